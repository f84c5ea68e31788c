"""Fits a schedule to its chargers: whole seconds, whole levels, and no level between zero and the minimum.

An entry is one session in one slot. A level is one watt or a tenth of an ampere. A stretch is a series of entries of
one session that only charges or only discharges.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from numba import njit

from ...agents.devices.min_current import least_when_on
from ...arrays import Bools, Floats, Ints
from ..result import Result
from ..store.schedule_file import entries
from .chargers import Chargers
from .min_current import find_stretches, take_turns

_ROUND_OFF_KW = 5e-4
"""A power up to this is a solver's round-off, which would round to no watts."""
_TURNS = 4
_NANOSECONDS = 10**9


class RoundedSchedule(NamedTuple):
    """Each entry's level, the seconds for which it holds, and the mean power over the slot that results."""

    level: Ints
    on_seconds: Ints
    power_kw: Floats


class ScheduleFitter:
    """A result's schedule with the bounds that the chargers set, and the two steps that bring it within them.

    Attributes:
        session: The session of each entry.
        start: When the car is first there in each entry, in seconds since 1970 in UTC.
        end: When it is last there, likewise.
        planned_kw: The planned mean power of each entry, without the solver's round-off.
        phases: The phases of each session's charger.
        step_kw: The power of one level, by session.
        slot_seconds: The length of a slot.
        rated_below_minimum: How many sessions use a charger whose rating is below the minimum current.
    """

    def __init__(self, result: Result, chargers: Chargers) -> None:
        schedule = result.solution.schedule
        sessions = result.sessions
        self.slot_seconds = 60 * result.horizon.step_minutes
        self.session, slot = entries(schedule, 0, len(sessions))
        aggregator = pd.Index(result.solution.aggregators).get_indexer(pd.Index(sessions["aggregator"].astype(object)))
        # An entry's cell is its place in a flattened array of [aggregator, slot].
        self._cell = aggregator[self.session] * result.horizon.slots + slot
        self._cells_shape = result.solution.ev_kw.shape

        self.start, self.end = _plugged_in_seconds(result, self.session, slot)
        self._plugged_share = (self.end - self.start) / self.slot_seconds
        has_power = (np.abs(schedule.power_kw) > _ROUND_OFF_KW) & (self._plugged_share > 0)
        self.planned_kw = np.where(has_power, schedule.power_kw, 0.0)

        charge_kw = sessions["charge_kw"].to_numpy()
        discharge_kw = sessions["discharge_kw"].to_numpy()
        self.phases = chargers.phases_for(charge_kw)
        self.step_kw = chargers.step_kw(self.phases)

        # All arrays from here on are by stretch.
        self._first, session, self._sign = find_stretches(self.planned_kw, np.asarray(schedule.offset, np.int64))
        step_kw = self.step_kw[session]
        self._rating_kw = np.where(self._sign < 0, discharge_kw[session], charge_kw[session])
        # The rating is rounded up: a charger holds its own rating, and a car that charges flat out must lose nothing.
        self._high_level = np.ceil(self._rating_kw / step_kw - 1e-6)
        minimum_level = np.ceil(chargers.min_kw(self.phases)[session] / step_kw - 1e-6)
        self._low_level = least_when_on(minimum_level, self._high_level)
        self._low_kw = self._low_level * step_kw
        below_minimum = (minimum_level > self._high_level) & (self._sign != 0)
        self.rated_below_minimum = len(np.unique(session[below_minimum]))

    def by_aggregator(self, power_kw: Floats) -> Floats:
        """Sum powers by entry into an array of [aggregator, slot]."""
        sums = np.bincount(self._cell, power_kw, math.prod(self._cells_shape))
        return sums.reshape(self._cells_shape).astype(float)

    def move_energy(self, power_kw: Floats, missing_kw: Floats, partial: Bools) -> None:
        """Move energy between each car's slots until it keeps the minimum, changing both powers in place.

        Args:
            power_kw: The mean power of each entry.
            missing_kw: The load that is aimed at less the present load, as [aggregator, slot].
            partial: Where a car may use a part of a slot, as [aggregator, slot]. The minimum does not hold for the
                slot's mean there.
        """
        high_kw = self._by_entry(self._rating_kw) * self._plugged_share
        low_kw = least_when_on(self._by_entry(self._low_kw) * self._plugged_share, high_kw)
        low_kw[partial.reshape(-1)[self._cell]] = 0
        for _ in range(_TURNS):
            take_turns(power_kw, low_kw, high_kw, self._cell, self._first, self._sign, missing_kw.reshape(-1))

    def rounded(self, power_kw: Floats) -> RoundedSchedule:
        """Round mean powers to levels. Too little energy for a whole slot at the minimum gets a part of one."""
        plugged_seconds = self.end - self.start
        step_kw = self.step_kw[self.session]
        low_level = self._by_entry(self._low_level)
        level_seconds = np.abs(power_kw) * self.slot_seconds / step_kw
        seconds_at_minimum = np.floor(level_seconds / np.maximum(low_level, 1) + 1e-3)
        on_seconds = np.where(low_level > 0, np.minimum(seconds_at_minimum, plugged_seconds), plugged_seconds)
        on_seconds = on_seconds.astype(np.int64)
        exact_level = np.where(on_seconds > 0, level_seconds / np.maximum(on_seconds, 1), 0.0)
        magnitude = _round_stretches(exact_level, on_seconds, self._first, self._low_level, self._high_level)
        level = magnitude * np.sign(power_kw).astype(np.int64)
        return RoundedSchedule(
            level=level,
            on_seconds=np.where(level == 0, plugged_seconds, on_seconds),
            power_kw=level * step_kw * on_seconds / self.slot_seconds,
        )

    def _by_entry(self, by_stretch: Floats) -> Floats:
        return np.repeat(by_stretch, np.diff(self._first))


def _plugged_in_seconds(result: Result, session: Ints, slot: Ints) -> tuple[Ints, Ints]:
    """Return the start and the end of the car's presence in each entry, in seconds since 1970 in UTC.

    A stay is widened to whole seconds, so that no level has to exceed the rating to deliver its energy.
    """
    arrival_ns = result.sessions["arrival"].to_numpy("M8[ns]").view(np.int64)
    departure_ns = result.sessions["departure"].to_numpy("M8[ns]").view(np.int64)
    arrival = arrival_ns // _NANOSECONDS
    departure = (departure_ns + _NANOSECONDS - 1) // _NANOSECONDS
    edges = result.horizon.edges.astype("M8[s]").view(np.int64)
    start = np.maximum(edges[slot], arrival[session])
    end = np.minimum(edges[slot + 1], departure[session])
    return start, np.maximum(end, start)


@njit(cache=True)
def _round_stretches(exact: Floats, seconds: Ints, first: Ints, low: Floats, high: Floats) -> Ints:
    """Round magnitudes by entry to whole levels between `low` and `high`, which are by stretch. Zero stays zero.

    Each error is carried on, so that a stretch keeps its energy. What the forward pass leaves over, a backward pass
    places where there is room.
    """
    level = np.zeros(len(exact), np.int64)
    for stretch in range(len(low)):
        carried = 0.0
        for entry in range(first[stretch], first[stretch + 1]):
            if exact[entry] > 0:
                nearest = np.rint(exact[entry] + carried / seconds[entry])
                level[entry] = min(max(nearest, low[stretch]), high[stretch])
                carried += (exact[entry] - level[entry]) * seconds[entry]
        for entry in range(first[stretch + 1] - 1, first[stretch] - 1, -1):
            if exact[entry] > 0:
                change = min(max(np.rint(carried / seconds[entry]), -1.0), 1.0)
                if low[stretch] <= level[entry] + change <= high[stretch]:
                    level[entry] += change
                    carried -= change * seconds[entry]
    return level
