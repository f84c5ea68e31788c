"""Fair dispatch for real chargers, which have a minimum power and take time to react (Rudnik 2022, chapters 3-4)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numba import njit

from ...arrays import Bools, Floats
from ...errors import InputError
from .rules import Dispatcher, level
from .state import HOUR, PluggedInCars, fraction, total

_CHANGE_KW = 0.1
_MOST_BINARIES = 12


@dataclass
class Fair(Dispatcher):
    """Each car is off or between `min_kw` and its rating. Minimises equation 3.15, never above the setpoint.

    It remembers its cars from call to call, so use one instance for one fleet.
    """

    min_kw: float = 1.4
    """6 A at 230 V, the least that IEC 61851 can signal."""
    lock_seconds: float = 20.0
    """How long a car keeps a new setpoint while it reacts."""
    memory_seconds: float = 60.0
    """Time constant with which a car's last change is forgotten."""
    tracking: float = 10.0
    smoothing: float = 1.0
    stopping: float = 10.0
    """Weight of switching a car off. The thesis has this and the two weights above at 1."""
    binaries: int = 6
    """How many of an aggregator's most doubtful on/off choices are tried in every combination."""

    def __post_init__(self) -> None:
        for name in ("min_kw", "lock_seconds", "smoothing", "stopping"):
            if not 0 <= getattr(self, name) < np.inf:
                raise InputError(f"{name} must be zero or more, not {getattr(self, name)}")
        for name in ("memory_seconds", "tracking"):
            if not 0 < getattr(self, name) < np.inf:
                raise InputError(f"{name} must be positive, not {getattr(self, name)}")
        if not 1 <= self.binaries <= _MOST_BINARIES:
            raise InputError(f"binaries must be from 1 to {_MOST_BINARIES}, not {self.binaries}")
        self._ids = pd.Index([])
        self._time = np.datetime64("NaT", "ns")
        self._memory = np.zeros((3, 0))

    def split(self, cars: PluggedInCars, low_kw: Floats, high_kw: Floats, setpoint_kw: Floats) -> Floats:
        owner, count = cars.sessions.aggregator, len(setpoint_kw)
        last, unrest, locked_for = self._recall(cars)
        discharge = _discharge(cars, low_kw, high_kw, setpoint_kw)
        wanted = setpoint_kw - total(owner, discharge, count)
        high = np.where(discharge < 0, 0, high_kw)
        floor = np.clip(low_kw, 0, high)
        need = _need(cars)
        fair = level(owner, np.zeros(len(cars)), need, floor, high, wanted)

        # A car that is nearly full tapers by itself, so the minimum does not hold for its last step.
        low = np.minimum(np.maximum(floor, self.min_kw), high)
        forced = floor > 0
        held = np.where(forced | (last > 0), np.clip(last, low, high), 0)
        locked = locked_for > 0
        least = np.where(locked, held, low * forced)
        # The setpoint may be the feeder's limit: it overrides first the locks, then the urgent cars.
        locked &= (total(owner, least, count) <= wanted + 1e-9)[owner]
        forced &= (total(owner, low * forced, count) <= wanted + 1e-9)[owner]
        low, high = np.where(locked, held, low), np.where(locked, held, high)

        neediest = np.zeros(count)
        np.maximum.at(neediest, owner, need)
        measured = np.maximum(cars.measured_kw, 0)
        inertia = self.smoothing * unrest
        stop_cost = self.stopping * (last > 0) * (0.5 + need / (2 * neediest[owner])) * measured**2
        centre = (inertia * measured + fair) / (inertia + 1)
        off_cost = (inertia + 1) * centre**2 + stop_cost
        power = discharge.copy()
        order = np.argsort(owner, kind="stable")
        for a, own in enumerate(np.split(order, np.searchsorted(owner[order], np.arange(1, count)))):
            curves = (centre[own], inertia[own] + 1, low[own], high[own])
            power[own] += allocate(
                curves, off_cost[own], (forced | locked)[own], wanted[a], self.tracking, self.binaries
            )

        changed = np.abs(power - last) > _CHANGE_KW
        unrest += changed * fraction(np.abs(power - cars.measured_kw), cars.sessions.charge_kw) * (1 - unrest)
        self._memory = np.stack([power, unrest, np.where(changed, self.lock_seconds, locked_for)])
        return power

    def _recall(self, cars: PluggedInCars) -> Floats:
        """By car: its last setpoint, how much it has been moved lately (0.5 to 1), and the seconds left of its lock."""
        memory = np.stack([cars.measured_kw, np.full(len(cars), 0.5), np.zeros(len(cars))])
        ids = pd.Index(cars.sessions.session_id)
        if cars.time >= self._time:
            seconds = (cars.time - self._time) / np.timedelta64(1, "s")
            last, unrest, locked_for = self._memory
            aged = np.stack([last, 0.5 + (unrest - 0.5) * np.exp(-seconds / self.memory_seconds), locked_for - seconds])
            before = self._ids.get_indexer(ids)
            memory[:, before >= 0] = aged[:, before[before >= 0]]
        self._ids, self._time = ids, cars.time
        return memory


def _need(cars: PluggedInCars) -> Floats:
    """Harmonic mean of the power that a car needed on arrival and the power it needs now, over its rating (3.7)."""
    sessions = cars.sessions
    stay = np.maximum((sessions.departure - sessions.arrival) / HOUR, cars.step_hours)
    at_first = np.maximum((sessions.target_kwh - sessions.initial_kwh) / sessions.charge_efficiency / stay, 1e-6)
    now = np.maximum(cars.missing_kwh / np.maximum(cars.hours_left, cars.step_hours), 1e-6)
    return 2 / (1 / at_first + 1 / now) / np.maximum(sessions.charge_kw, 1e-6)


def _discharge(cars: PluggedInCars, low: Floats, high: Floats, setpoint: Floats) -> Floats:
    """The method covers charging only. Cars discharge as planned, more or less only where the setpoint demands it."""
    if not (low < 0).any():
        return np.zeros(len(cars))
    owner, count = cars.sessions.aggregator, len(setpoint)
    urgent, low = np.maximum(low, 0), np.minimum(low, 0)
    planned = np.clip(cars.planned_kw, low, 0)
    others = planned == 0
    amount = np.maximum(total(owner, planned, count), setpoint - total(owner, high * others, count))
    amount = np.minimum(amount, np.minimum(setpoint - total(owner, urgent, count), 0))
    discharge = level(owner, planned, np.ones(len(cars)), low, np.zeros(len(cars)), amount)
    return np.where(discharge < -1e-9, discharge, 0)


Curves = tuple[Floats, Floats, Floats, Floats]
"""By car: `centre, weight, low, high`. Switched on, it costs `weight * (P - centre)²` for P from low to high."""


@njit(cache=True)
def allocate(curves: Curves, off_cost: Floats, forced: Bools, wanted: float, tracking: float, binaries: int) -> Floats:
    """Minimise the cars' costs plus `tracking * (wanted - ΣP)²`, with ΣP at most `wanted`.

    Given the marginal value of power, each car is better on above a threshold of its own. Cars are switched on in
    the order of their thresholds, and all combinations are tried for those nearest to where that should stop.
    """
    centre, weight, low, high = curves
    if not len(centre):
        return np.zeros(0)
    free = np.flatnonzero(~forced & (high > 0))
    # The threshold is half the least, over the car's range, of its extra cost for each kW.
    best = np.sqrt(np.maximum(centre[free] ** 2 - off_cost[free] / weight[free], 0))
    best = np.minimum(np.maximum(best, np.maximum(low[free], 1e-9)), high[free])
    threshold = (weight[free] * (best - centre[free]) ** 2 - off_cost[free]) / (2 * best)
    free, threshold = free[np.argsort(threshold, kind="mergesort")], np.sort(threshold)

    on, power = forced.copy(), np.zeros(len(centre))
    first, last = 0, len(free)
    while first < last:
        middle = (first + last) // 2
        on[free[: middle + 1]], on[free[middle + 1 :]] = True, False
        drawn = _draw(curves, on, threshold[middle], power)[0]
        if drawn + max(threshold[middle], 0) / tracking <= wanted:
            first = middle + 1
        else:
            last = middle
    start = max(0, min(first - binaries // 2, len(free) - binaries))
    doubtful = free[start : start + binaries]
    on[free[:start]], on[free[start:]] = True, False

    lowest, chosen, value = np.inf, np.zeros(len(centre)), 0.0
    for combination in range(1 << len(doubtful)):
        for bit, i in enumerate(doubtful):
            on[i] = (combination >> bit) & 1 == 1
        if _draw(curves, on, -np.inf, power)[0] > wanted + 1e-9:
            continue
        value = _balance(curves, on, wanted, tracking, value, power)
        cost = tracking * (wanted - power.sum()) ** 2
        for i in range(len(centre)):
            cost += weight[i] * (power[i] - centre[i]) ** 2 if on[i] else off_cost[i]
        if cost < lowest:
            lowest, chosen = cost, power.copy()
    return chosen


@njit(cache=True)
def _draw(curves: Curves, on: Bools, value: float, power: Floats) -> tuple[float, float]:
    """Write each car's power at a marginal value into `power`. Returns their sum and its slope."""
    centre, weight, low, high = curves
    drawn = slope = 0.0
    for i in range(len(centre)):
        power[i] = min(max(centre[i] + value / weight[i], low[i]), high[i]) if on[i] else 0.0
        drawn += power[i]
        if on[i] and low[i] < power[i] < high[i]:
            slope += 1 / weight[i]
    return drawn, slope


@njit(cache=True)
def _balance(curves: Curves, on: Bools, wanted: float, tracking: float, value: float, power: Floats) -> float:
    """The marginal value at which supply meets demand, by Newton steps inside a shrinking bracket."""
    below, above = -np.max(curves[0] * curves[1]) - 1, tracking * max(wanted, 0) + 1
    for _ in range(100):
        drawn, slope = _draw(curves, on, value, power)
        excess = drawn + max(value, 0) / tracking - wanted
        if abs(excess) < 2e-9:
            break
        below, above = (below, value) if excess > 0 else (value, above)
        slope += (value >= 0) / tracking
        value = value - excess / slope if slope > 0 else np.inf
        if not below < value < above:
            value = (below + above) / 2
    return value
