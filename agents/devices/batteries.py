"""Batteries on the slots of a horizon: the units of cars and of other storage."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from numba import njit

from ...arrays import Bools, Floats, Ints
from ...scenario.horizon import Horizon
from ...scenario.sessions import Sessions
from .units import Units


@dataclass(frozen=True)
class Batteries(Units):
    """Batteries, with their limits and energies. `rating_kw` is the larger of the charging and discharging ratings.

    Attributes:
        charge_limit: By entry, as a share of the rating.
        discharge_limit: By entry, as a share of the rating.
        charge_efficiency: By battery, like all that follows: the share of the energy at the plug that is stored.
        discharge_efficiency: The share of the stored energy that reaches the plug.
        initial_kwh: The stored energy when it connects.
        min_kwh: The least stored energy at any time.
        max_kwh: The most stored energy at any time.
        final_min_kwh: The least stored energy when it leaves.
        final_max_kwh: The most stored energy when it leaves.
    """

    by_entry: ClassVar[tuple[str, ...]] = ("share", "charge_limit", "discharge_limit")

    charge_limit: Floats
    discharge_limit: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    initial_kwh: Floats
    min_kwh: Floats
    max_kwh: Floats
    final_min_kwh: Floats
    final_max_kwh: Floats

    def requirements(self) -> dict[str, Bools]:
        limits = np.array([self.charge_limit, self.discharge_limit])
        efficiencies = np.array([self.charge_efficiency, self.discharge_efficiency])
        at_start = np.diff([self.min_kwh, self.initial_kwh, self.max_kwh], axis=0)
        at_end = np.diff([self.min_kwh, self.final_min_kwh, self.final_max_kwh, self.max_kwh], axis=0)
        return super().requirements() | {
            "a charge_limit and a discharge_limit from 0 to 1, as shares of the rating": (limits >= 0) & (limits <= 1),
            "efficiencies above 0 and at most 1": (efficiencies > 0) & (efficiencies <= 1),
            "min_kwh <= initial_kwh <= max_kwh": at_start >= 0,
            "min_kwh <= final_min_kwh <= final_max_kwh <= max_kwh": at_end >= 0,
        }

    def within_reach(self, step_hours: float) -> Self:
        """Lower each final energy to what charging flat out can reach."""
        hours = _weighted_totals(self.offset, self.share, self.charge_limit) * step_hours
        reach_kwh = np.minimum(self.initial_kwh + hours * self.rating_kw * self.charge_efficiency, self.max_kwh)
        return replace(self, final_min_kwh=np.minimum(self.final_min_kwh, reach_kwh))

    def steady(self, step_hours: float) -> Floats:
        """Return the constant charging that just reaches the final energy, by entry, as a share of `connected_kw`."""
        most_kwh = _weighted_totals(self.offset, self.share, self.charge_limit) * step_hours * self.rating_kw
        need_kwh = np.maximum(self.final_min_kwh - self.initial_kwh, 0) / self.charge_efficiency
        level = np.divide(need_kwh, most_kwh, out=np.zeros(len(self)), where=most_kwh > 0)
        return self.to_entries(np.minimum(level, 1)) * self.charge_limit

    def energy_bounds_kwh(self) -> tuple[Floats, Floats]:
        """Return the least and the most stored energy at the end of each entry."""
        last = self.offset[1:] - 1
        low = self.min_kwh[self.owner]
        high = self.max_kwh[self.owner]
        low[last] = self.final_min_kwh
        high[last] = self.final_max_kwh
        return low, high

    def can_hold_reserve(self, step_hours: float) -> Bools:
        """Return the entries that can answer a call: whole slots, of batteries that need not charge flat out."""
        reach_kwh = self.total(self.charge_limit * self.connected_kw) * step_hours * self.charge_efficiency
        has_slack = self.initial_kwh + reach_kwh > self.final_min_kwh + 1e-9
        return (self.share == 1) & has_slack[self.owner]

    def fix_directions(self, batteries: Bools, discharging: Bools) -> Self:
        """Let some batteries only discharge at the entries `discharging`, and only charge at the others."""
        fixed = self.to_entries(batteries)
        return replace(
            self,
            charge_limit=np.where(fixed & discharging, 0.0, self.charge_limit),
            discharge_limit=np.where(fixed & ~discharging, 0.0, self.discharge_limit),
        )


def plugged_slots(sessions: Sessions, horizon: Horizon) -> tuple[Ints, Ints]:
    """Return each session's first slot, and the offsets of its entries."""
    start = horizon.edges[0]
    step = np.timedelta64(horizon.step_minutes, "m")
    first = (sessions.arrival - start) // step
    counts = -((start - sessions.departure) // step) - first
    return first, np.concatenate([[0], np.cumsum(counts)])


def batteries_of(sessions: Sessions, horizon: Horizon) -> Batteries:
    """Lay out sessions on the slots.

    A car that arrives outside its bounds may stay there, and one above its target may end anywhere between the two.
    """
    first, offset = plugged_slots(sessions, horizon)
    edges = horizon.edges
    step = np.timedelta64(horizon.step_minutes, "m")
    counts = np.diff(offset)
    share = np.ones(offset[-1])
    share[offset[:-1]] -= (sessions.arrival - edges[first]) / step
    share[offset[1:] - 1] -= (edges[first + counts] - sessions.departure) / step
    rating = np.maximum(np.maximum(sessions.charge_kw, sessions.discharge_kw), 1e-9)
    low = np.minimum(sessions.min_kwh, sessions.initial_kwh)
    high = np.maximum(sessions.max_kwh, sessions.initial_kwh)
    target = np.clip(sessions.target_kwh, low, high)
    batteries = Batteries(
        aggregator=sessions.aggregator.astype(np.int64),
        first_slot=first,
        offset=offset,
        rating_kw=rating,
        share=share,
        charge_limit=np.repeat(sessions.charge_kw / rating, counts),
        discharge_limit=np.repeat(sessions.discharge_kw / rating, counts),
        charge_efficiency=sessions.charge_efficiency.astype(float),
        discharge_efficiency=sessions.discharge_efficiency.astype(float),
        initial_kwh=sessions.initial_kwh.astype(float),
        min_kwh=low.astype(float),
        max_kwh=high.astype(float),
        final_min_kwh=target.astype(float),
        final_max_kwh=np.maximum(target, sessions.initial_kwh).astype(float),
    )
    return batteries.within_reach(horizon.step_hours)


@njit(cache=True, nogil=True)
def _weighted_totals(offset: Ints, weight: Floats, value: Floats) -> Floats:
    totals = np.zeros(len(offset) - 1)
    for battery in range(len(totals)):
        for entry in range(offset[battery], offset[battery + 1]):
            totals[battery] += weight[entry] * value[entry]
    return totals
