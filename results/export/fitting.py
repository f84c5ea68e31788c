"""Fits a schedule to its chargers: whole seconds, whole levels, none below the minimum, and few enough periods.

An entry is one session in one slot. A level is one watt or a tenth of an ampere. A stretch is a series of entries of
one session that only charges or only discharges.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...agents.devices.min_current import least_when_on
from ...arrays import Bools, Floats, Ints
from ...errors import SettingError
from ..result import Result
from ..store.schedule_file import entries
from .chargers import Chargers
from .restarts import join_blocks
from .rounding import round_by_period, round_by_slot
from .stretches import (
    by_entry,
    dearest_pauses,
    drop_smallest,
    fewest_periods,
    find_stretches,
    pauses,
    share_periods,
    sums,
)
from .turns import Stretches, take_turns

_ROUND_OFF_KW = 5e-4
"""A power up to this is a solver's round-off, which would round to no watts."""
_EFFORTS = (0.2, 0.2, 0.5, 1.0)
"""The share of the missing load that a car aims at in each turn. A small one spreads the correction over many cars."""
_WORTH_A_RESTART = 0.02
"""A pause of the plan is kept if closing it would raise what the car pays by more than this share."""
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
        planned_kw: The planned mean power of each entry, without the solver's round-off, and without the stretches
            for which there are too few periods.
        planned_ev_kw: The plan's whole load, as [aggregator, slot].
        phases: The phases of each session's charger.
        step_kw: The power of one level, by session.
        slot_seconds: The length of a slot.
        lost_cycles: By session, whether it discharges less than planned because it has too few periods.

    Raises:
        SettingError: If a single period cannot give a car its energy at the minimum current.
    """

    def __init__(self, result: Result, chargers: Chargers) -> None:
        schedule = result.solution.schedule
        sessions = result.sessions
        self._result = result
        self._chargers = chargers
        self.slot_seconds = 60 * result.horizon.step_minutes
        self.session, self._slot = entries(schedule, 0, len(sessions))
        aggregator = pd.Index(result.solution.aggregators).get_indexer(pd.Index(sessions["aggregator"].astype(object)))
        # An entry's cell is its place in a flattened array of [aggregator, slot].
        self._cell = aggregator[self.session] * result.horizon.slots + self._slot

        self.start, self.end = _plugged_in_seconds(result, self.session, self._slot)
        has_power = (np.abs(schedule.power_kw) > _ROUND_OFF_KW) & (self.end > self.start)
        self._share = np.maximum((self.end - self.start) / self.slot_seconds, 1e-12)
        self.planned_kw = np.where(has_power, schedule.power_kw, 0.0)
        self.planned_ev_kw = self.by_aggregator(self.planned_kw)

        self.phases = chargers.phases_for(self._column("charge_kw"))
        self.step_kw = chargers.step_kw(self.phases)
        self._minimum_level = np.ceil(chargers.min_kw(self.phases) / self.step_kw - 1e-6)
        self.lost_cycles = np.zeros(len(sessions), bool)

        self._cuts = np.zeros(len(self.session), bool)
        self._stretches = self._find_stretches()
        if chargers.max_periods is not None:
            self._drop_cycles(chargers.max_periods)
        if chargers.min_current_a > 0:
            self._keep_dear_pauses()
        if chargers.max_periods is not None:
            most = min(chargers.max_periods, 2 * result.horizon.slots + 2)
            periods = share_periods(self.planned_kw, self._share, self._stretches, int(most))
            self._stretches = self._stretches._replace(periods=periods)

    @property
    def rated_below_minimum(self) -> int:
        """How many sessions use a charger whose rating is below the minimum current."""
        stretches = self._stretches
        _, high_level = self._level_bounds(stretches.session, stretches.high_kw)
        below = (self._minimum_level[stretches.session] > high_level) & (stretches.sign != 0)
        return len(np.unique(stretches.session[below]))

    def by_aggregator(self, power_kw: Floats) -> Floats:
        """Sum powers by entry into an array of [aggregator, slot]."""
        shape = self._result.solution.ev_kw.shape
        return np.bincount(self._cell, power_kw, math.prod(shape)).reshape(shape).astype(float)

    def stored_kw(self, power_kw: Floats) -> Floats:
        """Return the power into the battery that each entry's power at the plug gives."""
        charged_kw = power_kw * self._column("charge_efficiency")[self.session]
        return np.where(power_kw > 0, charged_kw, power_kw / self._column("discharge_efficiency")[self.session])

    def taken_kw(self, power_kw: Floats) -> Floats:
        """Return the most that each entry's battery takes at the entry's end. Without a taper it is infinite."""
        if "taper_end_kwh" not in self._result.sessions:
            return np.full(len(power_kw), np.inf)
        running_kwh = np.append(0.0, np.cumsum(self.stored_kw(power_kw))) * self._result.horizon.step_hours
        at_arrival_kwh = self._column("initial_kwh") - running_kwh[self._result.solution.schedule.offset[:-1]]
        room_kwh = (self._column("taper_end_kwh") - at_arrival_kwh)[self.session] - running_kwh[1:]
        return (
            np.maximum(room_kwh, 0) * (self._column("taper_per_hour") / self._column("charge_efficiency"))[self.session]
        )

    def move_energy(self, power_kw: Floats, missing_kw: Floats, may_stop: Bools, restart_cost: float) -> None:
        """Move energy between each car's slots until its charger can follow, changing both powers in place.

        Args:
            power_kw: The mean power of each entry.
            missing_kw: The load that is aimed at less the present load, as [aggregator, slot].
            may_stop: Where a car may use a part of a slot, as [aggregator, slot]. The minimum does not hold for the
                slot's mean there.
            restart_cost: By how much a restart must lessen the squared distance from the aim, in squares of the
                minimum power. If it is infinite, no stretch restarts.
        """
        by_cell = missing_kw.reshape(-1)
        may_stop = may_stop.reshape(-1)[self._cell]
        for effort in _EFFORTS:
            take_turns(
                power_kw, by_cell, self._stretches, self._share, self._cell, may_stop, float(restart_cost), effort
            )

    def join_blocks(self, power_kw: Floats, room_kw: Floats) -> Floats:
        """Return mean powers with as few restarts as fit into the room that the limits leave.

        `room_kw` is by how much each load may rise and fall, as [(rise, fall), aggregator, slot].
        """
        return join_blocks(power_kw, room_kw.reshape(2, -1), self._stretches, self._share, self._cell, self.step_kw)

    def rounded(self, power_kw: Floats) -> RoundedSchedule:
        """Round mean powers to levels. Too little energy for a whole slot at the minimum gets a part of one."""
        stretches = self._stretches
        low_level, high_level = self._level_bounds(stretches.session, stretches.high_kw)
        plugged_seconds = self.end - self.start
        step_kw = self.step_kw[self.session]
        entry_low_level = by_entry(low_level, stretches.first)
        level_seconds = np.abs(power_kw) * self.slot_seconds / step_kw
        seconds_at_minimum = np.floor(level_seconds / np.maximum(entry_low_level, 1) + 1e-3)
        on_seconds = np.where(entry_low_level > 0, np.minimum(seconds_at_minimum, plugged_seconds), plugged_seconds)
        on_seconds = on_seconds.astype(np.int64)
        exact = np.where(on_seconds > 0, level_seconds / np.maximum(on_seconds, 1), 0.0)
        if self._chargers.max_periods is None:
            magnitude = round_by_slot(exact, on_seconds, stretches.first, low_level, high_level)
        else:
            magnitude = round_by_period(
                exact, on_seconds, plugged_seconds, stretches.first, low_level, high_level, stretches.periods
            )
        level = magnitude * np.sign(power_kw).astype(np.int64)
        return RoundedSchedule(
            level=level,
            on_seconds=np.where(level == 0, plugged_seconds, on_seconds),
            power_kw=level * step_kw * on_seconds / self.slot_seconds,
        )

    def _column(self, name: str) -> Floats:
        return self._result.sessions[name].to_numpy(float)

    def _level_bounds(self, session: Ints, rating_kw: Floats) -> tuple[Floats, Floats]:
        """Return the least level above zero and the greatest, for stretches of these sessions and ratings."""
        # The rating is rounded up: a charger holds its own rating, and a car that charges flat out must lose nothing.
        high_level = np.ceil(rating_kw / self.step_kw[session] - 1e-6)
        return least_when_on(self._minimum_level[session], high_level), high_level

    def _find_stretches(self) -> Stretches:
        """Return the stretches of the planned power, with as many periods as they like."""
        first, sign = find_stretches(self.planned_kw, self.session, self._cuts)
        session = self.session[first[:-1]].astype(np.int64)
        rating_kw = np.where(sign < 0, self._column("discharge_kw")[session], self._column("charge_kw")[session])
        low_kw = self._level_bounds(session, rating_kw)[0] * self.step_kw[session]
        taper = np.zeros(len(session))
        if "taper_per_hour" in self._result.sessions:
            taper = self._column("taper_per_hour")[session] * self._result.horizon.step_hours
        return Stretches(
            first=first,
            session=session,
            sign=sign,
            low_kw=low_kw,
            high_kw=np.maximum(rating_kw, low_kw),
            periods=2 * np.diff(first) + 1,
            must_stop=self._chargers.unit == "A" and (self._chargers.max_periods or 1) > 1,
            end_kw=np.where(sign > 0, self.taken_kw(self.planned_kw)[first[1:] - 1], np.inf),
            taper=taper,
        )

    def _fewest_periods(self) -> Floats:
        """Return, by stretch, the periods that its whole session needs at least."""
        session = self._stretches.session
        return np.bincount(session, fewest_periods(self.planned_kw, self._share, self._stretches)).astype(float)[
            session
        ]

    def _drop_cycles(self, max_periods: int) -> None:
        """Take the smallest cycles out of each plan that turns round more often than its periods allow."""
        while True:
            session = self._stretches.session
            too_many = self._fewest_periods() > max_periods
            has_cycle = too_many & (np.bincount(session)[session] > 1)
            if not has_cycle.any():
                break
            self.lost_cycles[session[has_cycle]] = True
            drop_smallest(self.planned_kw, self.stored_kw(self.planned_kw), self._stretches, has_cycle)
            self._stretches = self._find_stretches()
        if too_many.any():
            name = self._result.solution.schedule.session_id[session[too_many][0]]
            raise SettingError(
                f"session {name} would get too much energy at the minimum current, and a single period cannot stop "
                "it: use --max-periods 2 or more, or leave out --min-current"
            )

    def _keep_dear_pauses(self) -> None:
        """Cut stretches at the plan's pauses until each can run without a restart for about what its plan costs."""
        slots = self._result.slots
        tariff = np.where(
            self.planned_kw < 0,
            slots["export_per_kwh"].to_numpy()[self._slot],
            slots["import_per_kwh"].to_numpy()[self._slot],
        )
        coordination = self._result.solution.coordination_per_kwh
        price = tariff if coordination is None else tariff + coordination.reshape(-1)[self._cell]
        each_alone = np.arange(len(price))
        nowhere = np.zeros(len(price), bool)
        while True:
            stretches = self._stretches
            first = stretches.first
            open_to_cuts = np.zeros(len(stretches.sign), bool)
            open_to_cuts[np.searchsorted(first, pauses(self.planned_kw, first)[0], "right") - 1] = True
            # A cut adds a stretch, and may make both parts need a stop.
            open_to_cuts &= self._fewest_periods() + 3 <= (self._chargers.max_periods or math.inf)
            unbroken_kw = self.planned_kw.copy()
            tried = stretches._replace(sign=np.where(open_to_cuts, stretches.sign, 0.0))
            take_turns(unbroken_kw, np.zeros(len(price)), tried, self._share, each_alone, nowhere, math.inf, 0.0)
            rise = sums((unbroken_kw - self.planned_kw) * price, first)
            too_dear = rise > _WORTH_A_RESTART * sums(np.abs(self.planned_kw * price), first) + 1e-12
            if not too_dear.any():
                return
            cost_per_kwh = price * by_entry(stretches.sign, first)
            resumes = dearest_pauses(np.abs(self.planned_kw), cost_per_kwh, self._share, stretches, too_dear)
            if self._chargers.max_periods is not None:
                resumes = resumes[np.unique(self.session[resumes], return_index=True)[1]]
            self._cuts[resumes] = True
            self._stretches = self._find_stretches()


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
