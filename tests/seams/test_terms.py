"""A user's term has limits, figures and lines on a bill, as the built-in ones do."""

from dataclasses import dataclass

import pandas as pd
import pytest
from own_classes import SupplyContract

import gridchorus as gc
from gridchorus import extend


@pytest.fixture(scope="module")
def loose(day):
    return day.replace({"network.vmin": 0.9})


def test_its_limit_binds_and_holds_in_ac(loose, tmp_path, check_run):
    result = gc.plan(loose, dso=SupplyContract(limit_kw=50), out=tmp_path)
    assert result.status == "optimal" and 0 <= result.metrics["unused_supply_kw"] < 0.1
    assert (result.slots.load_kw + result.slots.losses_kw).max() == pytest.approx(50, abs=0.1)
    assert result.about.uncoordinated_metrics["unused_supply_kw"] < -10
    assert check_run(tmp_path).startswith("optimal")


def test_its_limit_is_checked_in_a_method_that_does_not_know_it(loose):
    result = gc.plan(loose, dso=SupplyContract(limit_kw=50), coordination="exchange")
    (row,) = result.violations.to_dict("records")
    assert result.status == "infeasible" and "the limit supply" in result.about.reason
    assert (row["kind"], row["limit"], row["unit"], row["base_alone"]) == ("supply", 50, "kW", False)
    assert row["excess"] == pytest.approx(-result.metrics["unused_supply_kw"])
    assert "beyond its limit of 50" in result._repr_html_()


def test_an_impossible_limit_is_broken_as_little_as_central_breaks_it(loose):
    settings = loose.replace({"horizon.step_minutes": 120}, dso=SupplyContract(limit_kw=35))
    loop, central = (gc.plan(settings, coordination=name) for name in ("single_loop", "central"))
    assert loop.status == central.status == "infeasible"
    squares = [((run.slots.load_kw + run.slots.losses_kw - 35).clip(lower=0) ** 2).sum() for run in (loop, central)]
    assert squares[0] == pytest.approx(squares[1], rel=0.01)
    assert loop.violations.kind.tolist() == ["supply"]


def test_findings_add_up_over_aggregators_and_cars(day):
    @dataclass(frozen=True)
    class Meter(gc.AggregatorTerm):
        def findings(self, outcome):
            frame = pd.DataFrame({"time": outcome.horizon.times, "cars_kw": outcome.ev_kw})
            table = extend.FindingsTable(frame, compared=("cars_kw",), title="Meters")
            return extend.Findings({"metered_kwh": outcome.load_kw.sum() * outcome.step_hours}, {"meters": table})

    @dataclass(frozen=True)
    class PlugFee(gc.EVTerm):
        def bill_lines(self, data, metered):
            return {"plug_fee": 0.5 + 0.1 * data.batteries.total(metered.charged_kwh)}

    result = gc.plan(day, ev=["cost", "wear", PlugFee()], aggregator=["peak_shaving", Meter()])
    assert result.metrics["metered_kwh"] == pytest.approx(result.aggregators.load_kw.sum())
    assert result.metrics["plug_fee"] == pytest.approx((0.5 + 0.1 * result.sessions.charged_kwh).sum())
    meters = result.tables["meters"]
    assert meters.cars_kw.tolist() == pytest.approx(result.slots.ev_kw.tolist())
    assert meters.uncoordinated_cars_kw.tolist() == pytest.approx(result.slots.uncoordinated_ev_kw.tolist())
    assert [section.title for section in result.about.sections] == ["Meters"]


def test_the_wear_cost_is_that_of_every_wear_term_before_its_weight(day):
    result = gc.plan(day, ev=[gc.Wear(weight=3), gc.RateWear(weight=3)])
    assert result.metrics["wear_cost"] == pytest.approx(result.about.layer_objectives["ev"] / 3)


def test_a_term_cannot_replace_a_standard_figure(day):
    class Fee(gc.EVTerm):
        def bill_lines(self, data, metered):
            return {"cost": data.batteries.total(metered.charged_kwh)}

    with pytest.raises(gc.TermError, match="reports cost, which every result has already"):
        gc.plan(day, ev=["cost", Fee()])


def test_tables_whose_labels_differ_are_stacked(day):
    class Peaks(gc.AggregatorTerm):
        def findings(self, outcome):
            frame = pd.DataFrame({"name": [outcome.name], "peak_kw": [outcome.load_kw.max()]})
            return extend.Findings(tables={"peaks": extend.FindingsTable(frame)})

    result = gc.plan(day, aggregator=["peak_shaving", Peaks()])
    expected = result.aggregators.groupby("aggregator", observed=True).load_kw.max().to_dict()
    assert result.tables["peaks"].set_index("name").peak_kw.to_dict() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("layer", "methods", "message"),
    [
        ("dso", {"own_limits": lambda self, view: view.power_kw <= 5}, "must return a list of Limit"),
        ("dso", {"own_limits": lambda self, view: [extend.Limit("a", view.losses_kw, 1, size=0)]}, "above zero"),
        ("dso", {"own_limits": lambda self, view: [extend.Limit("a", view.losses_kw, [1, 2], size=1)]}, r"\(24,\)"),
        ("dso", {"findings": lambda self, outcome: {"a": 1}}, "must return Findings"),
        ("ev", {"findings": lambda self, outcome: extend.Findings(notes="One.")}, "tuple of sentences"),
        ("ev", {"bill_lines": lambda self, data, metered: {"fee": metered.charged_kwh}}, "amount for each car"),
    ],
)
def test_a_faulty_hook_is_refused_by_name(day, layer, methods, message):
    term = type("Faulty", ({"dso": gc.DSOTerm, "ev": gc.EVTerm}[layer],), methods)()
    with pytest.raises(gc.TermError, match=f"term faulty.*{message}"):
        gc.plan(day, coordination="constant", **{layer: term})
