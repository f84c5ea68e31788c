"""Rules that split each aggregator's setpoint among its cars, with no solver."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numba import njit

from ...arrays import Floats, Ints
from ...errors import InputError
from .state import PluggedInCars, fraction, total


class Dispatcher(ABC):
    """Subclass it and write `split`. One call serves all aggregators, and no car's power depends on another's fleet."""

    serves_urgent_first: ClassVar[bool] = True
    """Whether cars that can wait no longer get their power before `split` shares out the rest."""

    def dispatch(
        self, cars: PluggedInCars, setpoint_kw: Floats, limits: tuple[Floats, Floats, Floats] | None = None
    ) -> Floats:
        """Power by car for setpoints by aggregator. `limits` is `cars.limits()`, for a caller who has it already."""
        setpoint_kw = np.atleast_1d(np.asarray(setpoint_kw, dtype=float))
        owner, count = cars.sessions.aggregator, len(setpoint_kw)
        if not np.isfinite(setpoint_kw).all():
            raise InputError(f"the setpoint of aggregator {np.argmin(np.isfinite(setpoint_kw))} is not finite")
        if not len(cars):
            return np.zeros(0)
        if owner.max() >= count:
            raise InputError(f"a car belongs to aggregator {owner.max()}, but there are only {count} setpoints")
        low, urgent, high = limits or cars.limits()
        lowest = total(owner, low, count)
        setpoint_kw = np.clip(setpoint_kw, lowest, total(owner, high, count))
        if self.serves_urgent_first:
            # The setpoint may be all that the feeder can carry, so even urgent cars give way to it, pro rata.
            served = fraction(setpoint_kw - lowest, total(owner, urgent - low, count))
            low = low + served[owner] * (urgent - low)
        return np.clip(self.split(cars, low, high, setpoint_kw), low, high)

    @abstractmethod
    def split(self, cars: PluggedInCars, low_kw: Floats, high_kw: Floats, setpoint_kw: Floats) -> Floats:
        """Power by car, within its bounds. Each setpoint lies between the sums of its cars' bounds."""


@dataclass
class ScheduleFollowing(Dispatcher):
    """Meets the setpoint with the least `smoothing * (P - measured)² + (P - planned)²` (Rudnik 2022, 5.9)."""

    smoothing: float = 0.0

    def __post_init__(self) -> None:
        if not 0 <= self.smoothing < np.inf:
            raise InputError(f"smoothing must be zero or more, not {self.smoothing}")

    def split(self, cars: PluggedInCars, low_kw: Floats, high_kw: Floats, setpoint_kw: Floats) -> Floats:
        centre = (self.smoothing * cars.measured_kw + cars.planned_kw) / (self.smoothing + 1)
        return level(cars.sessions.aggregator, centre, np.ones(len(cars)), low_kw, high_kw, setpoint_kw)


@dataclass
class LaxityGroups(Dispatcher):
    """Fills priority groups in turn, and the last of them pro rata (Ngo 2022, section 2.4.3).

    Laxity and state of charge are each binned into `groups` levels, and a car takes the more pressing of its two.
    Cars with at most `urgent_hours` of laxity come before all groups.
    """

    groups: int = 10
    urgent_hours: float = 0.5

    def __post_init__(self) -> None:
        if self.groups < 1:
            raise InputError(f"groups must be at least 1, not {self.groups}")

    def split(self, cars: PluggedInCars, low_kw: Floats, high_kw: Floats, setpoint_kw: Floats) -> Floats:
        owner, laxity = cars.sessions.aggregator, cars.laxity_hours
        longest = np.zeros(len(setpoint_kw))
        np.maximum.at(longest, owner, laxity)
        ease = np.minimum(fraction(laxity, longest[owner]), fraction(cars.stored_kwh, cars.sessions.max_kwh))
        group = np.where(laxity <= self.urgent_hours, -1, np.minimum(np.floor(ease * self.groups), self.groups - 1))
        return _fill(owner, group, low_kw, high_kw, setpoint_kw)


@dataclass
class EarliestDeadline(Dispatcher):
    """Baseline: full power in order of departure."""

    serves_urgent_first: ClassVar[bool] = False

    def split(self, cars: PluggedInCars, low_kw: Floats, high_kw: Floats, setpoint_kw: Floats) -> Floats:
        return _fill(cars.sessions.aggregator, cars.hours_left, low_kw, high_kw, setpoint_kw)


@dataclass
class LeastLaxity(Dispatcher):
    """Baseline: full power in order of how long a car can still wait."""

    serves_urgent_first: ClassVar[bool] = False

    def split(self, cars: PluggedInCars, low_kw: Floats, high_kw: Floats, setpoint_kw: Floats) -> Floats:
        return _fill(cars.sessions.aggregator, cars.laxity_hours, low_kw, high_kw, setpoint_kw)


def _fill(owner: Ints, rank: Floats, low: Floats, high: Floats, setpoint: Floats) -> Floats:
    """Raise cars from `low` to `high`, lowest rank first and equal ranks together. No car discharges for another."""
    order = np.lexsort((rank, owner))
    idle = np.clip(0.0, low, high)
    power = low.copy()
    left = setpoint - total(owner, low, len(setpoint))
    for ceiling in (idle, high):
        _raise_in_order(order, owner, rank, power, ceiling, left)
    return power


@njit(cache=True)
def _raise_in_order(order: Ints, owner: Ints, rank: Floats, power: Floats, ceiling: Floats, left: Floats) -> None:
    start = 0
    while start < len(order):
        first, stop, room = order[start], start, 0.0
        while stop < len(order) and owner[order[stop]] == owner[first] and not rank[order[stop]] > rank[first]:
            room += ceiling[order[stop]] - power[order[stop]]
            stop += 1
        given = min(room, left[owner[first]])
        if given > 0:
            left[owner[first]] -= given
            for i in order[start:stop]:
                power[i] += (ceiling[i] - power[i]) * given / room
        start = stop


@njit(cache=True)
def level(owner: Ints, centre: Floats, slope: Floats, low: Floats, high: Floats, setpoint: Floats) -> Floats:
    """Water-filling: `clip(centre + slope * h)`, with the one `h` for each aggregator that meets its setpoint."""
    cars = len(owner)
    knots = np.concatenate(((low - centre) / slope, (high - centre) / slope))
    missing = setpoint.copy()
    for i in range(cars):
        missing[owner[i]] -= low[i]
    height, rise = np.full(len(setpoint), -np.inf), np.zeros(len(setpoint))
    for k in np.argsort(knots, kind="mergesort"):
        a = owner[k % cars]
        if missing[a] <= 0:
            continue
        gained = rise[a] * (knots[k] - height[a]) if rise[a] > 0 else 0.0
        height[a] = knots[k] if gained < missing[a] else height[a] + missing[a] / rise[a]
        missing[a] -= gained
        rise[a] += slope[k % cars] if k < cars else -slope[k % cars]
    return np.minimum(np.maximum(centre + slope * height[owner], low), high)
