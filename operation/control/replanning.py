"""The scenario of a re-plan: the rest of a committed horizon, with the cars that are here and those still expected."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...agents.devices.efficiency import stored_kw
from ...arrays import Floats, Instants, Ints
from ...scenario.scenario import Scenario
from ...scenario.sessions import Sessions, column_of, join_sessions, without_labels
from ..dispatch.state import HOUR, duration

_LONGEST_CHARGE_HOURS = 1e4
"""Keeps the time at which a very slow charger is done within the range of a timestamp."""


def window(scenario: Scenario, slots: slice) -> Scenario:
    """Return some of a scenario's slots. Its sessions are left for the caller to replace."""
    horizon = scenario.horizon
    first, stop, _ = slots.indices(horizon.slots)
    start = horizon.start + pd.Timedelta(minutes=first * horizon.step_minutes)

    def cut_arrays(record: object, but: tuple[str, ...] = ()) -> dict[str, Any]:
        arrays = {name: value for name, value in vars(record).items() if isinstance(value, np.ndarray)}
        return {name: array[..., slots] for name, array in arrays.items() if name not in but}

    return replace(
        scenario,
        horizon=replace(horizon, start=start, slots=stop - first),
        load=replace(scenario.load, **cut_arrays(scenario.load, but=("bus", "aggregator"))),
        prices=replace(scenario.prices, **cut_arrays(scenario.prices)),
        notes=(),
        **cut_arrays(scenario),
    )


def fleet_to_plan(
    plugged: Sessions,
    stored_kwh: Floats,
    expected: Sessions,
    now: np.datetime64,
    end: np.datetime64,
    margin_hours: float,
) -> tuple[Sessions, Ints]:
    """Return the cars that are here, then those yet to come, each to be ready a margin before it says it will leave.

    A car that stays beyond the horizon's `end` is owed its energy pro rata. The second value tells which of `plugged`
    are in the fleet. One that is past its time and full is not.
    """
    here = replace(plugged, arrival=np.full(len(plugged), now), initial_kwh=stored_kwh)
    coming = expected.take((expected.arrival > now) & (expected.arrival < end))
    fleet = _joined(here, coming)
    missing_kwh = np.maximum(fleet.target_kwh - fleet.initial_kwh, 0)
    only_expected = np.arange(len(fleet)) >= len(here)
    ready = _ready_times(fleet, missing_kwh, only_expected, end, margin_hours)

    stay_hours = (ready - fleet.arrival) / HOUR
    share_beyond = np.maximum((ready - end) / HOUR, 0) / np.maximum(stay_hours, 1e-9)
    fleet = replace(fleet, departure=np.minimum(ready, end), target_kwh=fleet.target_kwh - share_beyond * missing_kwh)
    kept = fleet.departure > fleet.arrival
    return fleet.take(kept), np.flatnonzero(kept[: len(plugged)])


def weighted_by_progress(plugged: Sessions, stored_kwh: Floats) -> Sessions:
    """Return the cars with priorities under which a re-plan shares out their whole needs, not what is left of them."""
    whole_kwh = plugged.target_kwh - plugged.initial_kwh
    left_kwh = plugged.target_kwh - stored_kwh
    share_left = np.divide(left_kwh, whole_kwh, out=np.ones(len(plugged)), where=(left_kwh > 0) & (whole_kwh > 0))
    return replace(plugged, priority=column_of(plugged, "priority") * np.clip(share_left, 0.02, 50))


def _joined(here: Sessions, coming: Sessions) -> Sessions:
    """Return both fleets as one, under names that keep a real car apart from an expected one."""
    names = [f"car {name}" for name in here.session_id] + [f"expected {name}" for name in coming.session_id]
    joined = join_sessions([without_labels(here), without_labels(coming)])
    # An expected stay is a guess, so no car that is here may put off its charging until then.
    return replace(joined, session_id=np.array(names, dtype=object), vehicle=None)


def _ready_times(
    fleet: Sessions, missing_kwh: Floats, only_expected: np.ndarray, end: np.datetime64, margin_hours: float
) -> Instants:
    """Return when each car is to be ready. The margin shrinks where the car could not be full by then."""
    rate_kw = stored_kw(fleet.charge_kw, fleet.charge_efficiency, fleet.discharge_efficiency)
    charge_hours = np.minimum(missing_kwh / np.where(rate_kw > 0, rate_kw, np.inf), _LONGEST_CHARGE_HOURS)
    full = fleet.arrival + duration(charge_hours)
    # A driver who is overdue may leave at any moment, and so may stay for as long as the car needs.
    overdue = fleet.departure <= fleet.arrival
    earliest = np.where(overdue, full, np.minimum(full, fleet.departure))
    ready = np.maximum(fleet.departure - duration(margin_hours), earliest)
    # A car that is only expected should not make a plan infeasible: it keeps half its slack, and all of it where its
    # departure is just the horizon's end.
    no_time = np.timedelta64(0, "ns")
    slack = np.where(fleet.departure < end, np.maximum(fleet.departure - full, no_time), no_time)
    return np.where(only_expected, np.maximum(ready, fleet.departure - slack // 2), ready)
