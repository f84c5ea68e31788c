"""Replays a schedule in every battery, from net power alone.

It shares no code with the agents' battery model, so that a fault in that model cannot hide itself.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit

from ...arrays import Floats, Ints
from ...coordination.model.solution import Schedule
from ...errors import DataError
from ...scenario.scenario import Scenario

TOLERANCE_KW = 1e-4
TOLERANCE_KWH = 1e-3
_ROUND_OFF_KWH = 1e-6


@dataclass(frozen=True)
class Replay:
    """What a schedule does to the batteries. Every field but `ev_kw` is by session."""

    ev_kw: Floats
    """The EVs' net power, as [aggregator, slot]."""
    charged_kwh: Floats
    """The energy drawn on the grid's side of the charger, where `discharged_kwh` is counted too."""
    discharged_kwh: Floats
    cost: Floats
    final_kwh: Floats
    shortfall_kwh: Floats
    beyond_charger_kw: Floats
    beyond_battery_kwh: Floats
    avoidable_shortfall_kwh: Floats
    """The part of the shortfall that charging flat out would have delivered."""


class _ReplayedCars(NamedTuple):
    """The arrays by session that the compiled loop reads. Times are counted in slots from the horizon's start."""

    arrival: Floats
    departure: Floats
    charge_kw: Floats
    discharge_kw: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    initial_kwh: Floats
    lowest_kwh: Floats
    highest_kwh: Floats
    taper_per_hour: Floats
    taper_end_kwh: Floats


class _ReplayTotals(NamedTuple):
    """The arrays by session that the compiled loop fills."""

    charged_kwh: Floats
    discharged_kwh: Floats
    cost: Floats
    final_kwh: Floats
    beyond_charger_kw: Floats
    beyond_battery_kwh: Floats
    flat_out_kwh: Floats
    """The energy at departure, had the car charged as fast as it can."""


def replay(scenario: Scenario, schedule: Schedule) -> Replay:
    """Replay a schedule in one pass, which allocates nothing of the schedule's size."""
    _check_belongs_to(scenario, schedule)
    sessions = scenario.sessions
    horizon = scenario.horizon
    step = np.timedelta64(horizon.step_minutes, "m")
    taper = scenario.rules.taper(sessions)
    cars = _ReplayedCars(
        arrival=_as_floats((sessions.arrival - horizon.edges[0]) / step),
        departure=_as_floats((sessions.departure - horizon.edges[0]) / step),
        charge_kw=_as_floats(sessions.charge_kw),
        discharge_kw=_as_floats(sessions.discharge_kw),
        charge_efficiency=_as_floats(sessions.charge_efficiency),
        discharge_efficiency=_as_floats(sessions.discharge_efficiency),
        initial_kwh=_as_floats(sessions.initial_kwh),
        lowest_kwh=_as_floats(np.minimum(sessions.min_kwh, sessions.initial_kwh)),
        highest_kwh=_as_floats(np.maximum(sessions.max_kwh, sessions.initial_kwh)),
        taper_per_hour=_as_floats(taper.per_hour) if taper else np.zeros(0),
        taper_end_kwh=_as_floats(taper.end_kwh) if taper else np.zeros(0),
    )
    totals = _ReplayTotals(**{name: np.empty(len(sessions)) for name in _ReplayTotals._fields})
    ev_kw = np.zeros((len(scenario.aggregators), horizon.slots))
    _replay_sessions(
        power_kw=np.asarray(schedule.power_kw, float),
        offset=np.asarray(schedule.offset, np.int64),
        first_slot=np.asarray(schedule.first_slot, np.int64),
        aggregator=np.asarray(sessions.aggregator, np.int64),
        cars=cars,
        import_per_kwh=_as_floats(scenario.prices.import_per_kwh),
        export_per_kwh=_as_floats(scenario.prices.export_per_kwh),
        step_hours=horizon.step_hours,
        totals=totals,
        ev_kw=ev_kw,
    )
    by_session = totals._asdict()
    reachable_kwh = np.minimum(sessions.target_kwh, by_session.pop("flat_out_kwh"))
    missing_kwh = sessions.target_kwh - totals.final_kwh
    return Replay(
        ev_kw=ev_kw,
        shortfall_kwh=np.where(missing_kwh > _ROUND_OFF_KWH, missing_kwh, 0.0),
        avoidable_shortfall_kwh=np.maximum(reachable_kwh - totals.final_kwh, 0.0),
        **by_session,
    )


def battery_faults(replayed: Replay, session_id: np.ndarray, may_fall_short: bool = False) -> list[str]:
    """Return a sentence for each way in which cars could not follow their schedules or would leave short."""
    checks = [
        (replayed.beyond_charger_kw, TOLERANCE_KW, "kW beyond the charger's limit"),
        (replayed.beyond_battery_kwh, TOLERANCE_KWH, "kWh beyond the battery's bounds"),
    ]
    if not may_fall_short:
        checks.append((replayed.avoidable_shortfall_kwh, TOLERANCE_KWH, "kWh short of a target within reach"))
    faults = []
    for excess, tolerance, fault in checks:
        count = np.count_nonzero(excess > tolerance)
        if count:
            worst = int(np.argmax(excess))
            others = f" (the worst of {count:,} sessions)" if count > 1 else ""
            faults.append(f"Session {session_id[worst]} is {excess[worst]:.3g} {fault}{others}.")
    return faults


def _as_floats(values: Floats) -> Floats:
    """Return a contiguous, writable copy in double precision, so that the loop is compiled for one type only."""
    return np.array(values, dtype=float)


def _check_belongs_to(scenario: Scenario, schedule: Schedule) -> None:
    """Refuse a schedule of another scenario, or a broken one. The compiled loop checks no index."""
    if not np.array_equal(schedule.session_id, scenario.sessions.session_id):
        raise DataError("the solution's sessions are not the scenario's, in the scenario's order")
    slots = np.diff(schedule.offset)
    first = schedule.first_slot
    packed = len(slots) == len(first) == len(scenario.sessions) and schedule.offset[0] == 0 and (slots >= 0).all()
    if not packed or schedule.offset[-1] != len(schedule.power_kw):
        raise DataError("the schedule's offsets do not match its sessions and powers")
    outside = (slots > 0) & ((first < 0) | (first + slots > scenario.horizon.slots))
    if outside.any():
        raise DataError(f"the schedule of session {schedule.session_id[np.argmax(outside)]} leaves the horizon")
    if not np.isfinite(schedule.power_kw.sum()):
        entry = np.argmin(np.isfinite(schedule.power_kw))
        session = np.searchsorted(schedule.offset, entry, "right") - 1
        raise DataError(f"the schedule of session {schedule.session_id[session]} has a power that is not finite")


@njit(cache=True, error_model="numpy")
def _replay_sessions(
    power_kw: Floats,
    offset: Ints,
    first_slot: Ints,
    aggregator: Ints,
    cars: _ReplayedCars,
    import_per_kwh: Floats,
    export_per_kwh: Floats,
    step_hours: float,
    totals: _ReplayTotals,
    ev_kw: Floats,
) -> None:
    """Fill `totals` for every session, and add its power to its aggregator's row of `ev_kw`."""
    for car in range(len(first_slot)):
        arrival = cars.arrival[car]
        departure = cars.departure[car]
        charge_kw = cars.charge_kw[car]
        discharge_kw = cars.discharge_kw[car]
        stored_per_drawn = cars.charge_efficiency[car]
        spent_per_fed = 1 / cars.discharge_efficiency[car]
        lowest_kwh = cars.lowest_kwh[car]
        highest_kwh = cars.highest_kwh[car]
        stored_kwh = cars.initial_kwh[car]
        flat_out_kwh = stored_kwh
        charged_kwh = 0.0
        discharged_kwh = 0.0
        cost = 0.0
        beyond_charger_kw = 0.0
        beyond_battery_kwh = 0.0
        for entry in range(offset[car], offset[car + 1]):
            slot = first_slot[car] + entry - offset[car]
            net_kw = power_kw[entry]
            plugged_in = max(min(departure, slot + 1.0) - max(arrival, float(slot)), 0.0)
            drawn_kwh = max(net_kw, 0.0) * step_hours
            fed_kwh = max(-net_kw, 0.0) * step_hours
            charged_kwh += drawn_kwh
            discharged_kwh += fed_kwh
            cost += drawn_kwh * import_per_kwh[slot] - fed_kwh * export_per_kwh[slot]
            stored_kwh += drawn_kwh * stored_per_drawn - fed_kwh * spent_per_fed
            most_kw = charge_kw
            fastest_kwh = charge_kw * stored_per_drawn * plugged_in * step_hours
            if len(cars.taper_end_kwh):
                end_kwh = cars.taper_end_kwh[car]
                most_kw = min(most_kw, cars.taper_per_hour[car] * max(end_kwh - stored_kwh, 0.0) / stored_per_drawn)
                per_slot = cars.taper_per_hour[car] * plugged_in * step_hours
                fastest_kwh = min(fastest_kwh, (end_kwh - flat_out_kwh) * per_slot / (1 + per_slot))
            flat_out_kwh += fastest_kwh
            beyond_charger_kw = max(
                beyond_charger_kw, net_kw - most_kw * plugged_in, -net_kw - discharge_kw * plugged_in
            )
            beyond_battery_kwh = max(beyond_battery_kwh, stored_kwh - highest_kwh, lowest_kwh - stored_kwh)
            ev_kw[aggregator[car], slot] += net_kw
        totals.charged_kwh[car] = charged_kwh
        totals.discharged_kwh[car] = discharged_kwh
        totals.cost[car] = cost
        totals.flat_out_kwh[car] = flat_out_kwh
        totals.final_kwh[car] = stored_kwh
        totals.beyond_charger_kw[car] = beyond_charger_kw
        totals.beyond_battery_kwh[car] = beyond_battery_kwh
