"""Fair dispatch for real chargers, which have a minimum power and take time to react (Rudnik 2022, chapters 3-4)."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from ...agents.devices.efficiency import plug_kw
from ...agents.devices.min_current import least_when_on
from ...arrays import Bools, Floats, Ints
from ...errors import SettingError
from .filling import water_fill
from .rules import Dispatcher
from .state import HOUR, PluggedInCars, fraction, sum_by_aggregator
from .switching import SwitchingCosts, allocate

_CHANGE_KW = 0.1
"""A setpoint that moves by more than this counts as a new one, and is locked."""
_RESTING_INERTIA = 0.5
_MOST_BINARIES = 12


class _CarMemory(NamedTuple):
    """What the fair dispatcher remembers of each car."""

    setpoint_kw: Floats
    inertia: Floats
    """How much the car has been moved lately, from 0.5 to 1. The higher it is, the more another change costs."""
    locked_seconds: Floats
    """How much longer the car keeps its setpoint."""


class _OnRange(NamedTuple):
    """The range of each car's power while it is on, and whether it may not be switched off."""

    low_kw: Floats
    high_kw: Floats
    forced_on: Bools


@dataclass
class Fair(Dispatcher):
    """Keeps each car off or between `min_kw` and its rating, and minimises equation 3.15 within the setpoint.

    It remembers its cars from call to call, so use one instance for one fleet.

    Attributes:
        min_kw: The least power of a car that is on. The default is about 6 A at 230 V, the least that IEC 61851 can
            signal.
        lock_seconds: How long a car keeps a new setpoint while it reacts.
        memory_seconds: The time constant with which a car's last change is forgotten.
        tracking: The weight of missing the aggregator's setpoint.
        smoothing: The weight of changing a car's power.
        stopping: The weight of switching a car off. The thesis has this and the two weights above at 1.
        binaries: How many of an aggregator's most doubtful on/off choices are tried in every combination.
    """

    may_defer_urgent: ClassVar[bool] = True

    min_kw: float = 1.4
    lock_seconds: float = 20.0
    memory_seconds: float = 60.0
    tracking: float = 10.0
    smoothing: float = 1.0
    stopping: float = 10.0
    binaries: int = 6

    def __post_init__(self) -> None:
        for name in ("min_kw", "lock_seconds", "smoothing", "stopping"):
            if not 0 <= getattr(self, name) < np.inf:
                raise SettingError(f"{name} must be zero or more, not {getattr(self, name)}")
        for name in ("memory_seconds", "tracking"):
            if not 0 < getattr(self, name) < np.inf:
                raise SettingError(f"{name} must be positive, not {getattr(self, name)}")
        if not 1 <= self.binaries <= _MOST_BINARIES:
            raise SettingError(f"binaries must be from 1 to {_MOST_BINARIES}, not {self.binaries}")
        self._session_ids = pd.Index([])
        self._time = np.datetime64("NaT", "ns")
        self._memory = _CarMemory(setpoint_kw=np.zeros(0), inertia=np.zeros(0), locked_seconds=np.zeros(0))

    def split(self, cars: PluggedInCars, low_kw: Floats, high_kw: Floats, setpoint_kw: Floats) -> Floats:
        """Settle the discharge first, and then share the charging by need, as far as the chargers can follow."""
        aggregator = cars.sessions.aggregator
        count = len(setpoint_kw)
        session_ids = pd.Index(cars.sessions.session_id)
        memory = self._recall(cars, session_ids)

        discharge_kw = _discharge_kw(cars, low_kw, high_kw, setpoint_kw)
        wanted_kw = setpoint_kw - sum_by_aggregator(aggregator, discharge_kw, count)
        most_kw = np.where(discharge_kw < 0, 0, high_kw)
        urgent_kw = np.clip(low_kw, 0, most_kw)
        need = _need(cars)
        fair_kw = water_fill(aggregator, np.zeros(len(cars)), need, urgent_kw, most_kw, wanted_kw)

        allowed = self._on_range(aggregator, memory, urgent_kw, most_kw, wanted_kw)
        costs = self._costs(cars, memory, allowed, fair_kw, _relative_need(aggregator, need, count))
        power_kw = discharge_kw.copy()
        for index, own in enumerate(_cars_by_aggregator(aggregator, count)):
            own_costs = SwitchingCosts._make([values[own] for values in costs])
            power_kw[own] += allocate(own_costs, allowed.forced_on[own], wanted_kw[index], self.tracking, self.binaries)

        self._remember(cars, session_ids, memory, power_kw)
        return power_kw

    def _on_range(
        self, aggregator: Ints, memory: _CarMemory, urgent_kw: Floats, most_kw: Floats, wanted_kw: Floats
    ) -> _OnRange:
        """Return what the minimum power, the locks and the deadlines leave of each car's range."""
        count = len(wanted_kw)
        # A car that is nearly full tapers by itself, so the minimum does not hold for its last step.
        low_kw = least_when_on(np.maximum(urgent_kw, self.min_kw), most_kw)
        urgent = urgent_kw > 0
        locked = memory.locked_seconds > 0
        held_kw = np.where(urgent | (memory.setpoint_kw > 0), np.clip(memory.setpoint_kw, low_kw, most_kw), 0)
        least_unlocked_kw = np.where(urgent, low_kw, 0.0)
        least_kw = np.where(locked, held_kw, least_unlocked_kw)

        # The setpoint may be the feeder's limit: it overrides first the locks, then the urgent cars.
        locks_fit = sum_by_aggregator(aggregator, least_kw, count) <= wanted_kw + 1e-9
        urgent_cars_fit = sum_by_aggregator(aggregator, least_unlocked_kw, count) <= wanted_kw + 1e-9
        locked &= locks_fit[aggregator]
        urgent &= urgent_cars_fit[aggregator]
        return _OnRange(
            low_kw=np.where(locked, held_kw, low_kw),
            high_kw=np.where(locked, held_kw, most_kw),
            forced_on=urgent | locked,
        )

    def _costs(
        self, cars: PluggedInCars, memory: _CarMemory, allowed: _OnRange, fair_kw: Floats, relative_need: Floats
    ) -> SwitchingCosts:
        """Return each car's cost of leaving its fair share, of changing its power, and of being switched off."""
        measured_kw = np.maximum(cars.measured_kw, 0)
        change_weight = self.smoothing * memory.inertia
        weight = change_weight + 1
        preferred_kw = (change_weight * measured_kw + fair_kw) / weight
        stop_cost = np.where(memory.setpoint_kw > 0, self.stopping * relative_need * measured_kw**2, 0.0)
        return SwitchingCosts(
            preferred_kw=preferred_kw,
            weight=weight,
            low_kw=allowed.low_kw,
            high_kw=allowed.high_kw,
            off_cost=weight * preferred_kw**2 + stop_cost,
        )

    def _recall(self, cars: PluggedInCars, session_ids: pd.Index) -> _CarMemory:
        """Return the memory of these cars, aged to their time. A new car starts at rest at its measured power."""
        memory = _CarMemory(
            setpoint_kw=np.array(cars.measured_kw, dtype=float),
            inertia=np.full(len(cars), _RESTING_INERTIA),
            locked_seconds=np.zeros(len(cars)),
        )
        # This is false at the first call, and when the clock has gone back for another run.
        if cars.time >= self._time:
            seconds = (cars.time - self._time) / np.timedelta64(1, "s")
            decay = np.exp(-seconds / self.memory_seconds)
            rows = self._session_ids.get_indexer(session_ids)
            known = rows >= 0
            rows = rows[known]
            memory.setpoint_kw[known] = self._memory.setpoint_kw[rows]
            memory.inertia[known] = _RESTING_INERTIA + (self._memory.inertia[rows] - _RESTING_INERTIA) * decay
            memory.locked_seconds[known] = self._memory.locked_seconds[rows] - seconds
        return memory

    def _remember(self, cars: PluggedInCars, session_ids: pd.Index, memory: _CarMemory, power_kw: Floats) -> None:
        """Keep the new setpoints. A car whose setpoint changed is locked, and gains inertia by the size of the move."""
        changed = np.abs(power_kw - memory.setpoint_kw) > _CHANGE_KW
        move = fraction(np.abs(power_kw - cars.measured_kw), cars.sessions.charge_kw)
        self._session_ids = session_ids
        self._time = cars.time
        self._memory = _CarMemory(
            setpoint_kw=power_kw.copy(),
            inertia=np.where(changed, memory.inertia + move * (1 - memory.inertia), memory.inertia),
            locked_seconds=np.where(changed, self.lock_seconds, memory.locked_seconds),
        )


def _cars_by_aggregator(aggregator: Ints, count: int) -> list[Ints]:
    """Return the indices of each aggregator's cars."""
    order = np.argsort(aggregator, kind="stable")
    return np.split(order, np.searchsorted(aggregator[order], np.arange(1, count)))


def _need(cars: PluggedInCars) -> Floats:
    """Return the harmonic mean of the powers that a car needed on arrival and needs now, over its rating (3.7)."""
    sessions = cars.sessions
    stay_hours = np.maximum((sessions.departure - sessions.arrival) / HOUR, cars.step_hours)
    on_arrival_kwh = plug_kw(
        sessions.target_kwh - sessions.initial_kwh, sessions.charge_efficiency, sessions.discharge_efficiency
    )
    on_arrival_kw = np.maximum(on_arrival_kwh / stay_hours, 1e-6)
    now_kw = np.maximum(cars.missing_kwh / np.maximum(cars.hours_left, cars.step_hours), 1e-6)
    return 2 / (1 / on_arrival_kw + 1 / now_kw) / np.maximum(sessions.charge_kw, 1e-6)


def _relative_need(aggregator: Ints, need: Floats, count: int) -> Floats:
    """Return each car's need on a scale from 0.5, for none, to 1, for the greatest among its aggregator's cars."""
    greatest = np.zeros(count)
    np.maximum.at(greatest, aggregator, need)
    return 0.5 + need / (2 * greatest[aggregator])


def _discharge_kw(cars: PluggedInCars, low_kw: Floats, high_kw: Floats, setpoint_kw: Floats) -> Floats:
    """Return each car's discharge, as a power that is zero or negative.

    The method covers charging only. Cars discharge as planned, and more or less only where the setpoint demands it.
    """
    if not (low_kw < 0).any():
        return np.zeros(len(cars))
    aggregator = cars.sessions.aggregator
    count = len(setpoint_kw)
    deepest_kw = np.minimum(low_kw, 0)
    planned_kw = np.clip(cars.planned_kw, deepest_kw, 0)

    # The discharge shrinks to what the other cars can take up, and grows to what the urgent cars need.
    others_most_kw = sum_by_aggregator(aggregator, np.where(planned_kw == 0, high_kw, 0.0), count)
    urgent_kw = sum_by_aggregator(aggregator, np.maximum(low_kw, 0), count)
    total_kw = np.maximum(sum_by_aggregator(aggregator, planned_kw, count), setpoint_kw - others_most_kw)
    total_kw = np.minimum(total_kw, np.minimum(setpoint_kw - urgent_kw, 0))
    discharge_kw = water_fill(aggregator, planned_kw, np.ones(len(cars)), deepest_kw, np.zeros(len(cars)), total_kw)
    return np.where(discharge_kw < -1e-9, discharge_kw, 0)
