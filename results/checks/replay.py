"""Plays a schedule into every battery, from net power alone."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from ...arrays import Floats, Ints
from ...coordination.model.solution import Schedule
from ...errors import InputError
from ...scenario.scenario import Scenario

TOLERANCE_KW = 1e-4
TOLERANCE_KWH = 1e-3
_ROUND_OFF_KWH = 1e-6


@dataclass(frozen=True)
class Replay:
    """By session, except `ev_kw`, which is [aggregator, slot]. Charged and discharged energy are the grid's."""

    ev_kw: Floats
    charged_kwh: Floats
    discharged_kwh: Floats
    cost: Floats
    final_kwh: Floats
    shortfall_kwh: Floats
    beyond_charger_kw: Floats
    beyond_battery_kwh: Floats
    avoidable_shortfall_kwh: Floats
    """The part of the shortfall that charging flat out would have delivered."""


def replay(scenario: Scenario, schedule: Schedule) -> Replay:
    """One pass over the schedule that allocates nothing of its size."""
    cars, horizon = scenario.sessions, scenario.horizon
    _check_fit(scenario, schedule)
    start, step = horizon.edges[0], np.timedelta64(horizon.step_minutes, "m")
    arrival, departure = (cars.arrival - start) / step, (cars.departure - start) / step
    by_session = _matrix(
        arrival,
        departure,
        cars.charge_kw,
        cars.discharge_kw,
        cars.charge_efficiency,
        cars.discharge_efficiency,
        cars.initial_kwh,
        np.minimum(cars.min_kwh, cars.initial_kwh),
        np.maximum(cars.max_kwh, cars.initial_kwh),
    )
    ev_kw = np.zeros((len(scenario.aggregators), horizon.slots))
    charged, discharged, cost, final, beyond_charger, beyond_battery = _replay(
        np.asarray(schedule.power_kw, float),
        np.asarray(schedule.offset, np.int64),
        np.asarray(schedule.first_slot, np.int64),
        np.asarray(cars.aggregator, np.int64),
        by_session,
        _matrix(scenario.prices.import_per_kwh, scenario.prices.export_per_kwh),
        horizon.step_hours,
        ev_kw,
    )
    flat_out = cars.charge_kw * cars.charge_efficiency * (departure - arrival) * horizon.step_hours
    reachable = np.minimum(cars.target_kwh, cars.initial_kwh + flat_out)
    shortfall = np.where(cars.target_kwh - final > _ROUND_OFF_KWH, cars.target_kwh - final, 0.0)
    avoidable = np.maximum(reachable - final, 0.0)
    return Replay(ev_kw, charged, discharged, cost, final, shortfall, beyond_charger, beyond_battery, avoidable)


def battery_faults(played: Replay, session_id: np.ndarray) -> list[str]:
    """A sentence for each way in which cars could not follow their schedules or would leave short."""
    checks = (
        (played.beyond_charger_kw, TOLERANCE_KW, "kW", "beyond the charger's limit"),
        (played.beyond_battery_kwh, TOLERANCE_KWH, "kWh", "beyond the battery's bounds"),
        (played.avoidable_shortfall_kwh, TOLERANCE_KWH, "kWh", "short of a target within reach"),
    )
    faults = []
    for excess, tolerance, unit, what in checks:
        if count := np.count_nonzero(excess > tolerance):
            worst = int(np.argmax(excess))
            others = f" (the worst of {count:,} sessions)" if count > 1 else ""
            faults.append(f"Session {session_id[worst]} is {excess[worst]:.3g} {unit} {what}{others}.")
    return faults


def _matrix(*rows: Floats) -> Floats:
    return np.array(rows, dtype=float)


def _check_fit(scenario: Scenario, schedule: Schedule) -> None:
    """The compiled loop checks no index, so a schedule of another scenario must not reach it."""
    if not np.array_equal(schedule.session_id, scenario.sessions.session_id):
        raise InputError("the solution's sessions are not the scenario's, in the scenario's order")
    slots, first = np.diff(schedule.offset), schedule.first_slot
    packed = len(slots) == len(first) == len(scenario.sessions) and schedule.offset[0] == 0 and (slots >= 0).all()
    if not packed or schedule.offset[-1] != len(schedule.power_kw):
        raise InputError("the schedule's offsets do not match its sessions and powers")
    outside = (slots > 0) & ((first < 0) | (first + slots > scenario.horizon.slots))
    if outside.any():
        raise InputError(f"the schedule of session {schedule.session_id[np.argmax(outside)]} leaves the horizon")
    if not np.isfinite(schedule.power_kw.sum()):
        session = np.searchsorted(schedule.offset, np.argmin(np.isfinite(schedule.power_kw)), "right") - 1
        raise InputError(f"the schedule of session {schedule.session_id[session]} has a power that is not finite")


@njit(cache=True, error_model="numpy")
def _replay(
    power: Floats,
    offset: Ints,
    first_slot: Ints,
    aggregator: Ints,
    cars: Floats,
    prices: Floats,
    hours: float,
    ev_kw: Floats,
) -> Floats:
    out = np.empty((6, len(first_slot)))
    for i in range(len(first_slot)):
        arrival, departure, charge_kw, discharge_kw = cars[0, i], cars[1, i], cars[2, i], cars[3, i]
        gain, drain, stored, floor, ceiling = cars[4, i], 1 / cars[5, i], cars[6, i], cars[7, i], cars[8, i]
        charged = discharged = cost = beyond_charger = beyond_battery = 0.0
        for entry in range(offset[i], offset[i + 1]):
            slot, net = first_slot[i] + entry - offset[i], power[entry]
            share = max(min(departure, slot + 1.0) - max(arrival, float(slot)), 0.0)
            taken, given = max(net, 0.0) * hours, max(-net, 0.0) * hours
            charged += taken
            discharged += given
            cost += taken * prices[0, slot] - given * prices[1, slot]
            stored += taken * gain - given * drain
            beyond_charger = max(beyond_charger, net - charge_kw * share, -net - discharge_kw * share)
            beyond_battery = max(beyond_battery, stored - ceiling, floor - stored)
            ev_kw[aggregator[i], slot] += net
        out[0, i], out[1, i], out[2, i] = charged, discharged, cost
        out[3, i], out[4, i], out[5, i] = stored, beyond_charger, beyond_battery
    return out
