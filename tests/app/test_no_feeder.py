"""`network=none` plans behind meters, and `load=none` plans with no base load."""

import json
import re

import pandas as pd
import pytest

import gridchorus as gc

START = pd.Timestamp("2025-03-03", tz="UTC")
TIMES = pd.date_range(START, periods=6, freq="h")
DEPOT = {"network": "none", "load": "none", "horizon.step_minutes": 60, "fleet.size": 8}
FEEDER_WORDS = re.compile(r"(lowest|highest)[ _](ac )?(voltage|loading)|losses|on the feeder|power flow", re.IGNORECASE)


def vans(**columns):
    """Two lossless vans that each want 10 kWh from 01:00 to 05:00, when an hour costs 0.1, 0.2, 0.3 and 0.4."""
    fleet = pd.DataFrame({"arrival": TIMES[1], "departure": TIMES[5], "energy_kwh": [10.0, 10.0], **columns})
    return {
        "network": "none",
        "load": "none",
        "fleet": fleet.assign(charge_kw=11),
        "prices": pd.DataFrame({"price_per_kwh": [0.5, 0.1, 0.2, 0.3, 0.4, 0.5]}, TIMES),
        "horizon": {"start": "2025-03-03T00:00", "timezone": "UTC", "hours": 6, "step_minutes": 60},
        "fleet.mode": "replay",
        "fleet.charge_efficiency": 1,
        "ev": "cost",
        "aggregator": gc.ConnectionCap(import_kw=8),
    }


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("depot")
    return gc.plan(vans(), out=str(folder)), folder


def test_the_vans_fill_the_cheap_hours_up_to_the_cap(saved):
    result, _ = saved
    assert result.status == "optimal"
    assert result.metrics["cost"] == pytest.approx(8 * 0.1 + 8 * 0.2 + 4 * 0.3, abs=2e-3)
    assert result.comparison.loc["hours_outside_limits"].tolist() == [0, 1]


def test_the_run_folder_shows_no_feeder_and_loads_again(saved, check_run):
    result, folder = saved
    assert not (folder / "network.json").exists() and result.nodes.empty and result.flows.empty
    for text in ((folder / "report.html").read_text(), (folder / "summary.json").read_text(), *result.slots):
        assert not FEEDER_WORDS.findall(text)
    loaded = gc.Result.load(folder)
    assert loaded.summary == result.summary
    for draw in (loaded.plot.voltage, loaded.plot.feeder):
        with pytest.raises(gc.SettingError, match="network=none"):
            draw()
    check_run(folder)


def test_runs_are_compared_without_voltages(saved):
    figure = gc.compare({"first": saved[0], "second": saved[0]})
    assert not any(FEEDER_WORDS.search(axes.get_title("left")) for axes in figure.axes) and len(figure.axes) == 4


def test_an_export_checks_the_cap_again(saved, tmp_path):
    done = gc.export(gc.Result.load(saved[1]), tmp_path, ocpp="1.6", min_current_a=6)
    assert any("connection caps was repeated" in note for note in done.notes) and not done.violations


def test_a_files_meters_all_count_against_the_cap():
    load = pd.concat([pd.DataFrame({"time": TIMES, "meter": name, "bus": name, "load_kw": 1.0}) for name in "ab"])
    result = gc.plan(vans(), load=load, forecast="perfect")
    assert result.metrics["cost"] == pytest.approx(6 * 0.1 + 6 * 0.2 + 6 * 0.3 + 2 * 0.4, abs=2e-3)
    assert not any("load.fit" in note for note in result.notes)


@pytest.mark.parametrize("columns", [{"aggregator": ["yard", "gate"], "bus": ["7", "9"]}, {"bus": ["yard", "gate"]}])
def test_each_aggregator_of_a_log_has_its_own_meter(columns):
    cap = gc.Varied(None, by_aggregator={"yard": gc.ConnectionCap(import_kw=5)})
    result = gc.plan(vans(**columns), aggregator=cap)
    costs = result.sessions.groupby("aggregator", observed=True).cost.sum().to_dict()
    assert costs == pytest.approx({"gate": 1.0, "yard": 1.5}, abs=2e-3)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {
            "load": "synthetic",
            "forecast": "yesterday",
            "network.aggregators": ["a", "b"],
            "dso": "substation_flattening",
        },
        {"network": "ieee13"},
    ],
)
def test_the_loop_finds_the_central_optimum(keys):
    result = gc.plan(DEPOT | keys)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(gc.plan(DEPOT | keys, coordination="central").objective, rel=1e-4)
    assert (result.slots.base_kw != 0).any() == ("load" in keys)
    assert ("lowest_voltage_pu" in result.metrics) == ("network" in keys)


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"dso": ["losses", "transformer_ageing"]}, "dso.losses and dso.transformer_ageing"),
        ({"dso.voltage_deviation.weight": 3}, "dso.voltage_deviation"),
        ({"load.fit": True}, "load.fit"),
    ],
)
def test_what_needs_a_feeder_is_refused_by_name(keys, named):
    with pytest.raises(gc.SettingError, match=named):
        gc.study(DEPOT | keys)


def test_voltage_limits_are_said_to_have_no_effect():
    assert "network.vmin has no effect with network=none." in gc.study(DEPOT | {"network.vmin": 0.99}).network.notes


def test_a_day_is_operated():
    result = gc.operate(DEPOT | {"operation.step_seconds": 3600})
    assert result.status == "operated" and result.metrics["charged_kwh"] > 0
    names = [*result.metrics, *result.tables["steps"], json.dumps(result.documents)]
    assert not FEEDER_WORDS.findall(" ".join(names))
