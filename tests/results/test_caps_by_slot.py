"""A connection cap that changes from slot to slot is checked, stored and drawn by slot."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from results_cases import day, evenly, ieee13

from gridchorus.results.checks.wording import describe
from gridchorus.results.result import Result

AGGREGATOR = 1
LOW_SLOT = 3
"""No car has arrived yet, so the load in this slot is the base load and whatever a test adds."""


@pytest.fixture(scope="module")
def scenario():
    return day(ieee13(), cars=5)


def base_kw(scenario):
    return scenario.load.power_kw[scenario.load.aggregator == AGGREGATOR].sum(axis=0)


def caps_low_in_one_slot(low_kw):
    caps_kw = np.full((5, 48), 900.0)
    caps_kw[AGGREGATOR, LOW_SLOT] = low_kw
    return caps_kw


def result_with(scenario, **changes):
    return Result.of(scenario, ieee13(), evenly(scenario, **changes))


def dashed_lines(axes):
    return [line for line in axes.lines if line.get_linestyle() == "--"]


def test_an_import_cap_is_broken_only_in_the_slot_where_it_is_low(scenario, tmp_path):
    load_kw = base_kw(scenario)[LOW_SLOT]
    caps_kw = caps_low_in_one_slot(load_kw - 7)
    result = result_with(scenario, import_cap_kw=caps_kw)
    loaded = Result.load(result.save(tmp_path / "run", report=False))
    # Other slots draw more and are within their caps, so no single cap for the whole day gives this answer.
    assert base_kw(scenario).max() > load_kw
    for each in (result, loaded):
        assert each.status == "infeasible"
        assert "connection cap" in each.reason
        (row,) = each.violations.itertuples()
        assert (row.kind, row.element, row.slots) == ("cap", "aggregator 675", 1)
        assert row.time == pd.Timestamp("2024-06-12 13:30", tz="Europe/Berlin")
        assert (row.value, row.limit, row.excess) == pytest.approx((load_kw, load_kw - 7, 7))
        assert f"above its connection cap of {load_kw - 7:g} kW" in describe(each.violations, 1)[0]
        np.testing.assert_array_equal(each.solution.import_cap_kw, caps_kw)
    pd.testing.assert_frame_equal(Result.of(scenario, ieee13(), loaded.solution).violations, result.violations)


def test_an_export_cap_is_broken_only_in_the_slot_where_it_is_low(scenario, tmp_path):
    other_kw = np.zeros((5, 48))
    other_kw[AGGREGATOR] = -base_kw(scenario) - 40
    caps_kw = caps_low_in_one_slot(25)
    result = result_with(scenario, other_kw=other_kw, details={"export_cap_kw": caps_kw})
    loaded = Result.load(result.save(tmp_path / "run", report=False))
    for each in (result, loaded):
        (row,) = each.violations.itertuples()
        assert (row.kind, row.slots, row.time) == ("export_cap", 1, scenario.horizon.times[LOW_SLOT])
        assert (row.value, row.limit, row.excess) == pytest.approx((40, 25, 15))
        np.testing.assert_array_equal(each.solution.details["export_cap_kw"], caps_kw)


def test_a_low_cap_that_is_kept_does_not_apply_to_the_other_slots(scenario):
    result = result_with(scenario, import_cap_kw=caps_low_in_one_slot(base_kw(scenario)[LOW_SLOT] + 1))
    assert result.status == "optimal"


def test_the_load_plot_draws_each_slots_cap_and_leaves_gaps_where_there_is_none(scenario):
    caps_kw = caps_low_in_one_slot(100)
    caps_kw[AGGREGATOR, [0, 47]] = np.inf
    caps_kw[0] = np.inf
    plot = result_with(scenario, import_cap_kw=caps_kw).plot
    _, uncapped, varying, level, *_ = plot.load().axes
    assert not dashed_lines(uncapped)
    (line,) = dashed_lines(varying)
    np.testing.assert_array_equal(line.get_ydata()[:-1], [np.nan, 900, 900, 100, *[900] * 43, np.nan])
    (line,) = dashed_lines(level)
    assert set(line.get_ydata()) == {900}


def test_the_site_plot_draws_the_sum_of_the_caps_by_slot(scenario):
    result = result_with(scenario, import_cap_kw=caps_low_in_one_slot(100))
    unused = dict.fromkeys(("pv_kw", "curtailed_kw", "fast_chargers_kw", "battery_kw", "battery_kwh"), 0.0)
    site = result.slots[["time", "base_kw", "ev_kw"]].assign(meter_kw=result.slots.load_kw, **unused)
    meter, _ = replace(result, tables=result.tables | {"site": site}).plot.site().axes
    (line,) = dashed_lines(meter)
    assert line.get_ydata()[:-1].tolist() == [4500, 4500, 4500, 3700, *[4500] * 44]
