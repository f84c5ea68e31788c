"""Meters that name their bus are drawn there."""

import numpy as np
import pandas as pd
import pytest

import gridchorus as gc
from gridchorus.app.config.released import lacking_values
from gridchorus.network.cases.build import load_network
from gridchorus.scenario.readers.load import read_load

TIMES = pd.date_range("2025-03-03", periods=24, freq="h", tz="UTC")
DAY = {
    "forecast": "perfect",
    "horizon.start": "2025-03-03T00:00",
    "horizon.timezone": "UTC",
    "horizon.step_minutes": 60,
    "fleet.size": 5,
}


def meters(*buses, header="bus", times=TIMES):
    """Meter i draws 2 ** i kW, so that every sum shows which meters are in it."""
    parts = [{"time": times, header: bus, "meter": f"m{i}", "load_kw": 2.0**i} for i, bus in enumerate(buses)]
    return pd.concat(map(pd.DataFrame, parts), ignore_index=True)


def kw_by_bus(load, keys=()):
    study = gc.study(DAY | dict(keys), load=load)
    rows = study.scenario.load
    names = study.network.bus_names
    return {names[bus]: kw for bus, kw in zip(rows.bus, rows.power_kw.mean(axis=1).round(6), strict=True) if kw}


@pytest.mark.parametrize(
    ("header", "buses"),
    [("bus", ("652", "652", "611")), ("Bus ID", (652, 652, 611)), ("node", ("Bus 652", "652", "bus_611"))],
)
def test_several_meters_on_a_bus_add_up(header, buses):
    assert kw_by_bus(meters(*buses, header=header)) == {"652": 3, "611": 4}


def test_a_bus_may_be_given_by_index_in_a_column_of_any_name():
    index_of = {name: bus for bus, name in load_network().bus_names.items()}
    load = meters(index_of["611"], index_of["652"], header="where")
    assert kw_by_bus(load, {"load.columns.bus": "where"}) == {"611": 1, "652": 2}


def test_names_come_before_indices_unless_the_header_says_index():
    assert kw_by_bus(meters(5, 18), {"network": "case33bw"}) == {"5": 1, "18": 2}
    assert kw_by_bus(meters(5, 18, header="bus_index"), {"network": "case33bw"}) == {"6": 1, "19": 2}


def test_one_meter_is_not_taken_for_the_feeders_total():
    assert kw_by_bus(meters("611")) == {"611": 1}


def test_a_bus_without_load_or_aggregator_loads_the_feeder(tmp_path, check_run):
    result = gc.plan(DAY, load=meters("684", "652"))
    assert result.aggregators.base_kw.sum() == pytest.approx(2 * 24)
    assert result.buses.base_kw.sum() == pytest.approx(3 * 24)
    assert any("no aggregator at 684" in note for note in result.notes)
    check_run(result.save(tmp_path, report=False))


def test_a_column_may_be_named_after_a_bus_without_load():
    assert kw_by_bus(pd.DataFrame({"652": 1.0, "684": 2.0}, TIMES), {"load.unit": "kW"}) == {"652": 1, "684": 2}


def test_unknown_buses_are_named_with_the_key_that_mends():
    load = meters("652", "625", "x")
    with pytest.raises(gc.DataError, match=r"625, x\. .*load\.columns\.bus=none"):
        kw_by_bus(load)
    assert sum(kw_by_bus(load, {"load.columns.bus": "none"}).values()) == 7


def test_a_markets_nodes_are_no_buses():
    assert sum(kw_by_bus(meters("WEST", "EAST", header="node")).values()) == 3


def test_a_meter_with_two_buses_is_refused(tmp_path):
    load = meters("652", "611")
    load.loc[10:23, "bus"] = "675"
    with pytest.raises(gc.DataError, match=r"'m0' names more than one bus.*'652'.*'675'"):
        read_load(load)
    for half, rows in enumerate((load.time < TIMES[10], load.time >= TIMES[10])):
        load[rows].to_csv(tmp_path / f"{half}.csv", index=False)
    with pytest.raises(gc.DataError, match="'m0' at bus '675', and an earlier file has it at '652'"):
        read_load(tmp_path)


def test_meters_without_a_bus_are_dealt_out_and_named():
    load = meters("611", None, "611")
    load.loc[1:23, "bus"] = None  # The first row is enough.
    study = gc.study(DAY, load=load)
    assert study.scenario.load.power_kw.sum(axis=0) == pytest.approx(np.full(24, 7))
    assert kw_by_bus(load)["611"] in (5, 7)
    assert any("name no bus" in note and "m1" in note for note in study.scenario.notes)


def test_generation_stays_at_its_own_bus():
    load = meters("652", "611").replace({"meter": {"m0": "house", "m1": "solar"}})
    assert kw_by_bus(load) == {"652": 1, "611": -2}


def test_fitting_and_forecasting_keep_the_meters_in_place():
    load = meters("652", "652", "684", times=pd.date_range("2025-02-20", "2025-03-05", freq="h", tz="UTC"))
    factor = load_network().loads.peak_kw.sum() / 7
    fitted = kw_by_bus(load, {"load.fit": True, "forecast": "yesterday"})
    assert fitted == pytest.approx({"652": 3 * factor, "684": 4 * factor})


def test_without_by_bus_the_meters_are_homes():
    load = meters("652", "652", "611")[["time", "meter", "load_kw", "bus"]]
    assert kw_by_bus(load, {"load.by_bus": False}) == kw_by_bus(load.drop(columns="bus"))


def test_a_config_of_the_first_release_keeps_its_rules():
    stored = gc.Settings().to_config()
    del stored["load"]["by_bus"], stored["network"]["reactive_loads"]
    assert lacking_values(stored) == {"load.by_bus": False, "network.reactive_loads": False}
