"""YAML files that users copied from the first release's conf/ name modules that have since moved."""

import pytest
import yaml

import gridchorus as gc

RELEASED = [
    ("aggregator", "connection_cap", "gridchorus.agents.aggregator_terms.ConnectionCap"),
    ("aggregator", "demand_charge", "gridchorus.agents.aggregator_terms.DemandCharge"),
    ("aggregator", "energy_cost", "gridchorus.agents.aggregator_terms.EnergyCost"),
    ("aggregator", "peak_shaving", "gridchorus.agents.aggregator_terms.PeakShaving"),
    ("aggregator", "price_risk", "gridchorus.agents.price_risk.PriceRisk"),
    ("aggregator", "reserve", "gridchorus.agents.reserve.Reserve"),
    ("aggregator", "site", "gridchorus.agents.site.Site"),
    ("aggregator", "tracking", "gridchorus.agents.aggregator_terms.Tracking"),
    ("coordination", "central", "gridchorus.coordination.algorithms.Central"),
    ("coordination", "constant", "gridchorus.coordination.algorithms.Constant"),
    ("coordination", "exchange", "gridchorus.coordination.algorithms.Exchange"),
    ("coordination", "nested", "gridchorus.coordination.algorithms.Nested"),
    ("coordination", "single_loop", "gridchorus.coordination.algorithms.SingleLoop"),
    ("coordination", "uncoordinated", "gridchorus.coordination.algorithms.Uncoordinated"),
    ("dso", "losses", "gridchorus.agents.dso_terms.Losses"),
    ("dso", "substation_flattening", "gridchorus.agents.dso_terms.SubstationFlattening"),
    ("dso", "transformer_ageing", "gridchorus.agents.transformer.TransformerAgeing"),
    ("dso", "voltage_deviation", "gridchorus.agents.dso_terms.VoltageDeviation"),
    ("ev", "carbon", "gridchorus.agents.ev_terms.Carbon"),
    ("ev", "charge_early", "gridchorus.agents.ev_terms.ChargeEarly"),
    ("ev", "cost", "gridchorus.agents.ev_terms.Cost"),
    ("ev", "rate_wear", "gridchorus.agents.battery_terms.RateWear"),
    ("ev", "v2g_offer", "gridchorus.agents.battery_terms.V2GOffer"),
    ("ev", "v2h", "gridchorus.agents.battery_terms.V2H"),
    ("ev", "wear", "gridchorus.agents.ev_terms.Wear"),
]


@pytest.mark.parametrize(("group", "name", "target"), RELEASED)
def test_a_copied_file_gives_the_same_object(cli, tmp_path, group, name, target):
    public = target.rpartition(".")[2]
    node = {"_target_": target} if group == "coordination" else {name: {"_target_": target}}
    (tmp_path / "mine" / group).mkdir(parents=True)
    (tmp_path / "mine" / group / "copy.yaml").write_text(yaml.safe_dump(node))
    (tmp_path / "saved.yaml").write_text(yaml.safe_dump({group: node}))
    built_in = gc.Settings().replace({group: name})

    for arguments in (("--config-dir", "mine", f"{group}=copy"), ("--config", "saved.yaml")):
        status, out, error = cli("run", *arguments, "--cfg")
        assert (status, error) == (0, "")
        assert yaml.safe_load(out)[group] == built_in.to_config()[group]

    from_folder = gc.Settings().replace({group: "copy"}, config_dirs="mine")
    for settings in (from_folder, gc.Settings().replace({group: node})):
        assert getattr(settings, group) == getattr(built_in, group)
        chosen = settings.coordination if group == "coordination" else getattr(settings, group)[name]
        assert type(chosen) is getattr(gc, public)


def test_python_plans_from_a_file_with_released_targets(tmp_path):
    (tmp_path / "saved.yaml").write_text(
        "ev: {wear: {_target_: gridchorus.agents.ev_terms.Wear, per_kwh: 0.1}}\n"
        "coordination: {_target_: gridchorus.coordination.algorithms.SingleLoop, order: thesis, relaxation: 1.0}"
    )
    small = {"forecast": "perfect", "fleet": {"size": 5}, "runtime": "local"}
    expected = gc.plan(ev=gc.Wear(per_kwh=0.1), coordination="thesis", **small)
    assert gc.plan(tmp_path / "saved.yaml", **small).objective == expected.objective
