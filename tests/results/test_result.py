"""A result's checks, status, metrics and tables."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from results_cases import (
    HOUR,
    at_once,
    day,
    evenly,
    ieee13,
    plain_result,
    result_of,
    shares,
    solution_of,
    with_sessions,
)

from gridchorus.errors import InputError
from gridchorus.results import metrics
from gridchorus.results.checks.wording import describe
from gridchorus.results.result import Result
from gridchorus.results.summary import Section
from gridchorus.scenario.scenario import Prices


def one_car(**changes):
    """Plugged in from 12:30 to 15:00 of four hourly slots."""
    scenario = day(ieee13(), cars=1, slots=4, step=60, v2g=True)
    start = scenario.horizon.edges[:1]
    values = {
        "charge_kw": 8,
        "charge_efficiency": 0.9,
        "discharge_efficiency": 0.8,
        "initial_kwh": 20,
        "target_kwh": 25,
    }
    values = {name: np.array([float(value)]) for name, value in (values | changes).items()}
    scenario = with_sessions(scenario, arrival=start + HOUR * 0.5, departure=start + 3 * HOUR, **values)
    prices = Prices(np.array([0.1, 0.4, 0.2, 9]), np.array([0, 0.3, 0, 9]), np.array([0.5, 1, 0.25, 9]))
    return replace(scenario, prices=prices)


def played(scenario, power, status="optimal"):
    return Result.of(scenario, ieee13(), solution_of(scenario, np.array([[*power, 0.0]]), status))


def test_a_hand_worked_session():
    result = played(one_car(), [4, -2, 5])
    session = result.sessions.iloc[0]
    assert result.status == "optimal"
    assert session.final_kwh == pytest.approx(20 + 4 * 0.9 - 2 / 0.8 + 5 * 0.9)
    assert session.cost == pytest.approx(4 * 0.1 - 2 * 0.3 + 5 * 0.2)
    assert (session.charged_kwh, session.discharged_kwh, session.shortfall_kwh) == (9, 2, 0)
    assert result.metrics["carbon_kg"] == pytest.approx(4 * 0.5 - 2 + 5 * 0.25)
    assert result.schedule.time.dt.hour.tolist() == [12, 13, 14]


@pytest.mark.parametrize(
    ("changes", "power", "fault"),
    [
        ({}, [4.5, 0, 4], "0.5 kW beyond the charger's limit"),
        ({"target_kwh": 20}, [4, -5.25, 8], "0.25 kW beyond the charger's limit"),
        ({"max_kwh": 26}, [4, 6, -1], "3 kWh beyond the battery's bounds"),
        ({"min_kwh": 19}, [-2, 8, 1], "1.5 kWh beyond the battery's bounds"),
        ({}, [0, 0, 5], "0.5 kWh short of a target within reach"),
    ],
)
def test_a_schedule_that_a_battery_cannot_follow_is_not_optimal(changes, power, fault):
    result = played(one_car(**changes), power)
    assert (result.status, result.ok, result.gap) == ("infeasible", False, None)
    assert f"Session 0 is {fault}" in result.reason


def test_a_target_out_of_reach_is_a_note():
    result = played(one_car(target_kwh=50), [4, 8, 8])
    assert result.status == "optimal"
    assert result.metrics["unmet_kwh"] == pytest.approx(12)
    assert "Session 0 leaves 12.00 kWh short of its target, even when charging flat out." in result.notes


def test_network_figures_are_pandapowers():
    result = plain_result()
    slot = result.slots.loc[result.slots.lowest_voltage_pu.idxmin()]
    load = result.buses[result.buses.time == slot.time]
    net = pp.from_json_string(result.network_json)
    pp.create_loads(net, load.bus, (load.base_kw + load.ev_kw).to_numpy() / 1e3, load.base_kvar.to_numpy() / 1e3)
    pp.runpp(net, numba=False)
    assert result.metrics["lowest_voltage_pu"] == pytest.approx(net.res_bus.vm_pu.min(), abs=1e-6)
    assert slot.load_kw + slot.losses_kw == pytest.approx(1e3 * net.res_ext_grid.p_mw.sum(), abs=1e-2)
    assert slot.highest_loading_percent == pytest.approx(net.res_line.loading_percent.max(), abs=1e-3)
    flows = result.flows[result.flows.time == slot.time].merge(result.nodes[["node", "bus"]])
    assert flows.voltage_pu.to_numpy() == pytest.approx(net.res_bus.vm_pu[flows.bus].to_numpy(), abs=1e-6)


def test_tables_agree_with_each_other():
    result = plain_result()
    rows = result.schedule.merge(result.slots, on="time")
    assert metrics.cost(result.sessions) == pytest.approx((rows.power_kw * rows.import_per_kwh).sum() / 2)
    for table in (result.buses, result.aggregators):
        assert table.groupby("time").ev_kw.sum().to_numpy() == pytest.approx(result.slots.ev_kw.to_numpy())
    before = result.comparison["uncoordinated"]
    assert before.peak_kw == result.slots.uncoordinated_load_kw.max() > result.metrics["peak_kw"]
    assert before.hours_outside_limits == (result.slots.uncoordinated_lowest_voltage_pu < 0.97).sum() / 2 > 0


def test_the_schedules_are_checked_and_not_the_solvers_sum():
    scenario = day(ieee13())
    wishful = replace(at_once(scenario), status="optimal", ev_kw=evenly(scenario).ev_kw)
    assert Result.of(scenario, ieee13(), wishful).status == "infeasible"


@pytest.mark.parametrize(
    "names", [{"model": "linear"}, {"model": "alpha"}, {"algorithm": "exchange", "model": "lossy"}]
)
def test_a_converged_model_that_fails_in_ac_says_why(names):
    scenario = day(ieee13())
    result = Result.of(scenario, ieee13(), replace(at_once(scenario), status="optimal"), **names)
    assert result.status == "infeasible"
    assert "fails the AC check" in result.reason
    assert f"`{next(iter(names.values()))}`" in result.reason
    worst = result.violations.iloc[0]
    slot = result.slots.loc[result.slots.lowest_voltage_pu.idxmin()]
    assert (worst.kind, worst.time, worst.base_alone) == ("undervoltage", slot.time, False)
    assert worst.excess == pytest.approx(0.97 - slot.lowest_voltage_pu)
    sentence = describe(result.violations, 1)[0]
    assert sentence.startswith("Bus 652")
    assert f"{slot.time:%H:%M} CEST" in sentence
    assert "Base load alone keeps this limit" in sentence


def test_violations_of_base_load_alone_are_told_apart():
    result = result_of(day(ieee13(), cars=10, level=1.2))
    assert result.violations.base_alone.iloc[0]
    assert "Base load alone breaks this limit" in describe(result.violations, 1)[0]


def test_base_load_that_breaks_a_limit_at_another_time_is_mentioned():
    scenario = day(ieee13())
    power = scenario.load.power_kw.copy()
    power[:, 0] *= 6.5
    scenario = replace(scenario, load=replace(scenario.load, power_kw=power))
    result = Result.of(scenario, ieee13(), at_once(scenario))
    assert describe(result.violations, 1)[0].endswith("but breaks it in 1 other slot.")


def test_an_overload_names_its_branch():
    network = ieee13(vmin=0.5)
    feeder = replace(network.feeder, upper_rating_kva=network.feeder.upper_rating_kva / 10)
    worst = result_of(day(network), replace(network, feeder=feeder)).violations.iloc[0]
    assert (worst.kind, worst.unit, worst.limit) == ("overload", "%", 100)
    assert worst.element.startswith("line")


def test_a_collapse_is_not_hidden_in_the_metrics():
    result = result_of(day(ieee13(), cars=5, level=30))
    assert result.status == "infeasible"
    assert np.isnan(result.metrics["lowest_voltage_pu"])
    assert describe(result.violations, 3)[0].startswith("The voltage collapses")


def test_connection_caps_hold_in_their_own_direction():
    scenario = day(ieee13(), cars=5)
    solution = evenly(scenario, cap_kw=np.array([np.inf, 50, np.inf, np.inf, 1e3]))
    other = np.zeros_like(solution.other_kw)
    other[[0, 4], 3] = -400
    exports = np.where(np.arange(5)[:, None] == 0, 100, np.full_like(other, np.inf))
    result = Result.of(scenario, ieee13(), replace(solution, other_kw=other, details={"export_cap_kw": exports}))
    found = result.violations.set_index("kind")
    assert "connection cap" in result.reason
    assert found.element.to_dict() == {"cap": "aggregator 675", "export_cap": "aggregator 646"}
    assert found.excess.export_cap == pytest.approx(300 - scenario.load.power_kw[0, 3])
    assert found.base_alone.to_dict() == {"cap": True, "export_cap": False}


def test_a_limit_broken_only_at_the_edge_of_the_forecast_band_is_found():
    scenario = day(ieee13(), cars=5)
    scenario = replace(scenario, load=replace(scenario.load, high_kw=2.5 * scenario.load.power_kw))
    result = Result.of(scenario, ieee13(), evenly(scenario, "infeasible"))
    assert "under the forecast's high load" in describe(result.violations, 1)[0]


@pytest.mark.parametrize(("status", "ok"), [("iteration_limit", False), ("infeasible", False), ("baseline", True)])
def test_passing_the_check_promotes_no_status(status, ok):
    scenario = day(ieee13(), cars=5)
    result = Result.of(scenario, ieee13(), evenly(scenario, status))
    assert (result.status, result.ok, bool(result.reason)) == (status, ok, not ok)
    with pytest.raises(InputError, match="only the AC check"):
        result.extended(status="optimal")


def test_a_solution_of_another_scenario_is_refused():
    scenario = day(ieee13(), cars=5)
    broken = solution_of(scenario, np.where(shares(scenario) > 0, np.nan, 0), "optimal")
    others = {"sessions": evenly(day(ieee13(), cars=6)), "slots": evenly(day(ieee13(), 5, start="2024-06-13T12:00"))}
    for message, solution in {**others, "not finite": broken}.items():
        with pytest.raises(InputError, match=message):
            Result.of(scenario, ieee13(), solution)


@pytest.mark.parametrize(
    "extra",
    [
        {"tables": {"../up": pd.DataFrame()}},
        {"tables": {"sessions": pd.DataFrame()}},
        {"documents": {"summary": {}}},
        {"documents": {"odd": {"value": object()}}},
        {"sections": [Section("Lost", table="absent")]},
        {"sections": [Section("Lost", table="slots", chart="lines", y=("absent",))]},
    ],
)
def test_a_bad_extension_fails_when_it_is_made(extra):
    with pytest.raises(InputError):
        plain_result().extended(**extra)
