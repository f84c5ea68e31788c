"""Played days: the plant, the policies and the settlement."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from operation_cases import at, evening, feeder, sessions

from gridchorus.coordination.model.problem import Problem
from gridchorus.operation.control.caps import caps_of
from gridchorus.operation.control.policies import POLICIES
from gridchorus.operation.control.replanning import window
from gridchorus.operation.settings import OperationSettings
from gridchorus.operation.simulation.experiment import Experiment, compare
from gridchorus.operation.simulation.limit_check import check_limits
from gridchorus.operation.simulation.plant import Plant, Realisation
from gridchorus.operation.simulation.run import Played, Steps
from gridchorus.operation.simulation.settlement import settle
from gridchorus.scenario.scenario import Prices

SETTINGS = OperationSettings(step_seconds=300)


def experiment(actual=None, **more):
    return Experiment(Realisation(actual or evening(1), **more), feeder(), lambda _: evening(0))


@cache
def played(policy):
    return experiment().run(replace(SETTINGS, policy=policy))


@pytest.mark.parametrize("policy", POLICIES)
def test_energy_and_money_add_up(policy):
    run = played(policy)
    fleet = evening(1).sessions
    evs = run.settlement.evs
    aggregators = run.settlement.aggregators
    totals = run.settlement.totals
    assert run.played.stored_kwh == pytest.approx(fleet.initial_kwh + 0.92 * evs["charged_kwh"])
    assert (run.played.stored_kwh <= fleet.target_kwh + 1e-6).all()
    assert totals["energy_cost"] == pytest.approx(
        0.5 * run.solution.ev_kw.sum(axis=0) @ evening(1).prices.import_per_kwh
    )
    for name in ("energy_cost", "deviation_charge", "wear_cost", "total_cost", "unmet_kwh"):
        assert evs[name].sum() == pytest.approx(totals[name]) == aggregators[name].sum()


def test_replanning_comes_near_perfect_foresight_within_the_limits():
    table = compare({policy: played(policy) for policy in POLICIES}).set_index("policy")
    assert table.loc["uncoordinated", "share_outside_limits"] > 0.1
    assert table.loc["perfect", "share_outside_limits"] == 0
    assert table.loc["replan", "share_outside_limits"] < 0.03
    assert table.loc["replan", "delivered_share"] > 0.99
    assert 0.85 < table.loc["replan", "improvement_share"] < 1


def test_changing_the_future_changes_nothing_before_it():
    actual = evening(1)
    slot = 4
    fleet = actual.sessions
    load = actual.load
    now = at(slot / 2)
    late = fleet.arrival > now
    future = np.arange(24) >= slot
    changed = replace(
        actual,
        sessions=replace(
            fleet,
            target_kwh=fleet.target_kwh + 9 * late,
            departure=np.maximum(fleet.arrival, now) + np.timedelta64(3, "h"),
        ),
        load=replace(load, power_kw=load.power_kw + 6 * future, reactive_kvar=load.reactive_kvar + future),
    )
    before = played("replan").played.steps
    after = experiment(changed, declared_departure=fleet.departure).run(SETTINGS).played.steps
    # The command for the step that starts at the change is given before the change can be measured.
    steps = slot * 6 + 1
    assert late.any() and before.ev_kw[:steps].any()
    assert (before.setpoint_kw[:steps] == after.setpoint_kw[:steps]).all()
    assert (before.ev_kw[:steps] == after.ev_kw[:steps]).all()
    assert (before.ev_kw[steps:] != after.ev_kw[steps:]).any()


def test_the_commitment_does_not_depend_on_the_cars_that_really_come():
    other = experiment(evening(2)).run(replace(SETTINGS, policy="day_ahead"))
    assert (other.played.committed_kw == played("replan").played.committed_kw).all()


def test_the_margin_protects_drivers_who_leave_before_they_said():
    actual = evening(1)
    falling = np.linspace(0.5, 0.1, 24)
    early = Experiment(
        Realisation(
            replace(actual, prices=Prices(falling, falling)), actual.sessions.departure + np.timedelta64(45, "m")
        ),
        feeder(),
        lambda _: replace(evening(0), prices=Prices(falling, falling)),
    )
    unmet = [
        early.run(replace(SETTINGS, departure_margin_minutes=minutes)).settlement.totals["unmet_kwh"]
        for minutes in (0, 60)
    ]
    assert unmet[0] > 10 and unmet[1] < 0.5


def test_where_no_plan_can_meet_the_limits_cars_do_not_wait_for_power_that_the_headroom_will_refuse():
    def overloaded(seed):
        day = evening(seed, count=14)
        fleet = replace(day.sessions, discharge_kw=day.sessions.charge_kw)
        return replace(day, sessions=fleet, load=replace(day.load, power_kw=1.7 * day.load.power_kw))

    run = Experiment(Realisation(overloaded(1)), feeder(), lambda _: overloaded(0)).run(SETTINGS)
    totals = run.settlement.totals
    assert run.played.plans["status"][0] == "infeasible"
    # Following these plans as they stand delivers 95%.
    assert totals["delivered_share"] > 0.99
    assert totals["hours_outside_limits"] <= totals["hours_outside_limits_without_evs"]


def test_lost_messages_cost_no_limit_and_little_energy():
    known_load = experiment(replace(evening(1), load=evening(0).load))
    totals = known_load.run(replace(SETTINGS, policy="least_laxity", message_loss=0.3)).settlement.totals
    assert totals["share_outside_limits"] == 0 and totals["lowest_voltage_pu"] < 0.971
    assert totals["delivered_share"] > 0.99


def test_a_car_reacts_late_and_stops_when_it_leaves_or_is_full():
    fleet = sessions([0, 0], [2.5 / 60, 1], [5, 5], charge_kw=6.0, max_kwh=[60, 20.2], aggregator=[0, 1])
    plant = Plant(Realisation(replace(evening(0), sessions=fleet)), 60, reaction_seconds=90)
    drawn = []
    for step in range(5):
        drawn.append(plant.advance(step, np.full(len(plant.measure(step, None).sessions), 9.0)))
    assert np.transpose(drawn) == pytest.approx(np.array([[0, 4.5, 3, 0, 0], [0, 4.5, 6, 1.5, 0]]))


def test_a_settlement_by_hand():
    scenario = window(evening(0), slice(2))
    load = replace(scenario.load, power_kw=np.array([[10.0, 10], [10, 70]]), reactive_kvar=np.zeros((2, 2)))
    fleet = sessions(0, 1, [5, 12], charge_kw=8.0, discharge_kw=8.0)
    scenario = replace(scenario, sessions=fleet, load=load, prices=Prices(np.array([0.2, 0.4]), np.array([0.1, 0.3])))
    plant = Plant(Realisation(scenario), 1800, 0)
    ev_kw = np.array(
        [(plant.measure(n, None), plant.advance(n, np.array(kw)))[1] for n, kw in enumerate([[8.0, 8], [-4.0, 8]])]
    )
    steps = Steps(ev_kw=ev_kw, setpoint_kw=ev_kw, baseline_kw=ev_kw, bid_kw=0 * ev_kw, regulation_kw=0 * ev_kw)
    record = Played(
        scenario=scenario,
        step_seconds=1800,
        meters=plant.meters,
        stored_kwh=plant.stored_kwh,
        steps=steps,
        committed_kw=np.array([[20.0, 20], [10, 70]]),
    )
    problem = Problem(scenario, feeder())
    limits = check_limits(record, feeder(), caps_of(problem))
    bill = settle(record, limits, problem, OperationSettings(deviation_per_kwh=0.1))

    assert bill.evs["energy_cost"].tolist() == pytest.approx([4 * 0.2 - 2 * 0.3, 4 * 0.2 + 4 * 0.4])
    assert bill.evs["wear_cost"].tolist() == pytest.approx([0.06 + 0.01 * (32 + 8) / 8, 0.08 + 0.01 * 64 / 8])
    assert bill.aggregators["deviation_kwh"].tolist() == pytest.approx([3 + 3, 0])
    assert bill.evs["deviation_charge"].tolist() == pytest.approx([0.6 * 6 / 14, 0.6 * 8 / 14])
    assert bill.evs["unmet_kwh"].tolist() == pytest.approx([3, 4])
    assert bill.totals["delivered_share"] == pytest.approx(1 - 3 / 13)
    assert (bill.totals["drivers_short"], bill.totals["unmet_share_max"]) == pytest.approx((1, 0.6))
    assert (bill.totals["hours_outside_limits"], bill.totals["hours_outside_limits_without_evs"]) == (0.5, 0.5)
    assert bill.aggregators["hours_outside_limits"].tolist() == [0, 0.5]
