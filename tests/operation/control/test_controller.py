"""The controller, stepped by hand as a user would."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from operation_cases import at, evening, feeder, sessions

from gridchorus.agents.objectives.aggregator import ConnectionCap, DemandCharge, PeakShaving, Tracking
from gridchorus.agents.objectives.ev import Cost, Wear
from gridchorus.agents.objectives.selection import Objectives, Varied
from gridchorus.coordination.runtime.local import LocalRuntime
from gridchorus.coordination.solve import solve
from gridchorus.errors import InputError
from gridchorus.network.balanced.power_flow import solve_power_flow
from gridchorus.network.models import LinearModel
from gridchorus.operation.control.controller import Controller
from gridchorus.operation.control.measurement import Measurement
from gridchorus.operation.control.replanning import fleet_to_plan
from gridchorus.operation.control.terms import carried_over, for_groups, with_commitment
from gridchorus.operation.settings import OperationSettings

NAMES = ("near", "far")


def table(count=2, **changes):
    columns = {
        "session_id": [f"ev{n}" for n in range(count)],
        "aggregator": [NAMES[n % 2] for n in range(count)],
        "departure": "2024-05-16T05:00Z",
        "stored_kwh": 20.0,
        "target_kwh": 40.0,
        "charge_kw": 7.0,
    }
    return pd.DataFrame(columns | changes)


def measured(minutes, cars, base_kw=None, silent=()):
    return Measurement.from_table(pd.Timestamp(at(minutes / 60), tz="UTC"), cars, NAMES, base_kw, silent=silent)


def committed(objectives=None, **settings):
    controller = Controller(feeder(), objectives, OperationSettings(**settings))
    controller.commit(evening(0))
    return controller


def lowest_voltage(base_kw, ev_kw):
    base = np.array([[0, *base_kw]])
    return solve_power_flow(feeder(), base + np.array([0, *ev_kw]), 0.2 * base).voltage_pu.min()


def test_a_user_steps_it_with_a_table_and_it_replans_once_a_slot():
    controller = committed()
    plans = []
    for minutes in (0, 1, 29, 30):
        commands = controller.step(measured(minutes, table(departure=["2024-05-15T20:00Z", "2024-05-16T05:00Z"])))
        plans.append(controller.plan)
    assert plans[0] is plans[1] is plans[2] and plans[3] is not plans[2]
    assert commands.to_series()["ev0"] == pytest.approx(7)


def test_it_works_with_no_cars_and_in_the_last_slot():
    controller = committed()
    assert len(controller.step(measured(0, pd.DataFrame())).power_kw) == 0
    assert controller.step(measured(11.6 * 60, table())).power_kw == pytest.approx([7, 7])


def test_a_rise_in_measured_load_cuts_even_urgent_cars_to_what_the_feeder_carries():
    controller = committed()
    cars = table(12, departure="2024-05-15T21:00Z")
    controller.step(measured(0, cars))
    commands = controller.step(measured(1, cars, [40, 40]))
    assert 0 < commands.power_kw.sum() < 12 * 7 / 2
    assert lowest_voltage([40, 40], commands.setpoint_kw) == pytest.approx(0.97, abs=6e-4)


def test_a_connection_cap_holds_in_real_time():
    controller = committed(
        Objectives(aggregator=[Varied(None, {"near": ConnectionCap(import_kw=40)})]), policy="least_laxity"
    )
    commands = controller.step(measured(1, table(12), [31, 5]))
    assert commands.setpoint_kw[0] == pytest.approx(9)


def test_a_silent_aggregator_keeps_to_a_safe_envelope_until_it_expires():
    controller = committed(policy="least_laxity", envelope_minutes=10)
    cars = table(30)
    base = evening(0).load.power_kw[:, 0]
    heard = controller.step(measured(1, cars, base)).setpoint_kw
    alone = controller.step(measured(2, cars, base, silent=NAMES)).setpoint_kw
    assert 0 < alone.sum() < heard.sum()
    assert lowest_voltage(1.1 * base, alone) >= 0.97
    mixed = controller.step(measured(10, cars, base, silent=["near"])).setpoint_kw
    assert mixed[0] == alone[0] and lowest_voltage(base, mixed) >= 0.97
    assert controller.step(measured(11, cars, base, silent=["near"])).setpoint_kw[0] == 0
    assert controller.step(measured(12, cars, base)).setpoint_kw == pytest.approx(heard)


def test_regulation_moves_the_setpoint_by_the_signal_times_the_bid():
    controller = committed()
    cars = table(4, discharge_kw=7.0, max_kwh=60.0)
    controller.reserve_kw[0] = 4.0
    controller.reserve_kw[1] = 2.0
    for minutes, signal, moved in ((0, 0.5, -2), (1, -1, 2)):
        commands = controller.step(measured(minutes, cars), signal)
        assert commands.setpoint_kw - commands.baseline_kw == pytest.approx([moved] * 2)


def test_bids_are_hourly_and_fixed_an_hour_ahead():
    controller = Controller(feeder(), bids=True)
    controller.commit(evening(0))
    first = controller.reserve_kw.copy()
    controller.step(measured(5.5 * 60, table(16, target_kwh=28.0, max_kwh=60.0)))
    assert first.any() and (first[..., ::2] == first[..., 1::2]).all()
    assert (controller.reserve_kw[..., :14] == first[..., :14]).all()
    assert (controller.reserve_kw[..., 14:16] != first[..., 14:16]).any()


def test_a_replan_with_nothing_new_keeps_the_commitment_and_a_warm_start_halves_its_work():
    outlook = evening(0)
    outlook = replace(outlook, sessions=replace(outlook.sessions, arrival=np.maximum(outlook.sessions.arrival, at(1))))
    controller = Controller(feeder())
    commitment = controller.commit(outlook)
    controller.step(measured(30, pd.DataFrame()))
    assert controller.plan.load_kw == pytest.approx(commitment.load_kw[:, 1:], abs=0.5)
    cold = solve(controller.plan.problem, controller.plan.algorithm, LocalRuntime(1))
    assert len(controller.plan.solution.history) <= len(cold.history) / 2


def test_the_fleet_of_a_replan_by_hand():
    # Relaxed, in a hurry, overdue, overdue and full, and staying past the horizon.
    here = sessions(0, [8, 4.5, 1, 1, 19], [7, 14, 7, 0, 16])
    expected = sessions([1, 3], [9, 9], [5, 5])
    fleet, kept = fleet_to_plan(here, here.initial_kwh, expected, at(2), at(10), margin_hours=1)
    assert kept.tolist() == [0, 1, 2, 4]
    assert fleet.session_id.tolist() == ["car 0", "car 1", "car 2", "car 4", "expected 1"]
    assert (fleet.departure == at([7, 4, 3, 10, 8])).all()
    assert fleet.target_kwh.tolist() == [27, 34, 27, 28, 25]


def test_terms_keep_their_meaning_as_the_horizon_shrinks():
    outlook = evening(0)
    objectives = Objectives(aggregator=[PeakShaving(), DemandCharge(0.3), Tracking(target_kw=np.arange(24.0))])
    carried = carried_over(objectives, outlook, 18, np.array([41.0, 42.0]))
    carried = with_commitment(carried, NAMES, np.ones((2, 6)), 0.1)
    shaving, demand, own, commitment = carried.of_aggregator("far")
    assert shaving.target_kw == pytest.approx(outlook.load.power_kw[1].mean())
    assert (demand.weight, demand.paid_kw) == pytest.approx((1.2, 42))
    assert own.target_kw.tolist() == [18, 19, 20, 21, 22, 23] and commitment.weight == 0.1
    grouped = Objectives(ev=[Cost(), Varied(Wear(), by_group={"taxi": None})])
    assert not for_groups(grouped, outlook).by_group


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"session_id": ["a", "a"]}, "session a: it is listed twice"),
        ({"aggregator": "675"}, "session ev0: its aggregator is none of near, far"),
        ({"stored_kwh": [1, "full"]}, "session ev1: stored_kwh is not a finite number"),
        ({"charge_kw": -7}, "charge_kw is negative"),
        ({"departure": "2024-05-16 05:00"}, "departure must be a time with its zone"),
        ({"charge_efficiency": 93}, "charge_efficiency must be above 0, at most 1"),
        ({"max_kwh": 30}, "target_kwh is above max_kwh"),
    ],
)
def test_a_bad_table_is_refused_by_session(changes, message):
    with pytest.raises(InputError, match=message):
        measured(0, table(**changes))


def test_misuse_is_named():
    with pytest.raises(InputError, match="call commit first"):
        Controller(feeder()).step(measured(0, table()))
    controller = committed(policy="least_laxity")
    controller.step(measured(5, table()))
    for now, signal, message in (
        (measured(4, table()), 0, "older than the last"),
        (measured(13 * 60, table()), 0, "outside the committed horizon"),
        (measured(6, table(), [1, 2, 3]), 0, "base_kw needs 2 values"),
        (measured(6, table()), np.nan, "from -1 to 1"),
    ):
        with pytest.raises(InputError, match=message):
            controller.step(now, signal)
    with pytest.raises(InputError, match="does not divide"):
        committed(step_seconds=7)


def test_commitments_replans_and_fallbacks_are_logged(caplog):
    with caplog.at_level(logging.INFO, "gridchorus.operation"):
        controller = committed(envelope_minutes=10)
        for minutes, silent in ((0, []), (1, ["far"]), (2, ["far"]), (11, ["far"]), (12, [])):
            controller.step(measured(minutes, table(), silent=silent))
    messages = [record.getMessage() for record in caplog.records if record.name.startswith("gridchorus.operation")]
    events = ("Commitment from", "Re-plan from", "far is silent, and keeps", "its cars stop", "far is heard again")
    for message, event in zip(messages, events, strict=True):
        assert event in message


def test_the_network_model_may_be_an_object():
    by_name = Controller(feeder(), model="linear").commit(evening(0))
    by_object = Controller(feeder(), model=LinearModel()).commit(evening(0))
    assert by_object.solution.objective == by_name.solution.objective
