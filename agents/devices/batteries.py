"""Batteries on the slots of a horizon: the units of cars and of other storage."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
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
        final_min_kwh: The least stored energy when it leaves: its target.
        final_max_kwh: The most stored energy when it leaves.
        most_short_kwh: How far below its target it may leave. Like all that follows, it is None where it has no use.
        short_per_kwh: The price of the first kWh that is missing.
        short_per_kwh2: By how much that price rises with each kWh, above zero.
        surplus_per_kwh: The value of each kWh above the target.
        taper_per_hour: It stores at most this times the kWh that are left to `taper_end_kwh`, in kW.
        taper_end_kwh: The stored energy at which it would take no more power, above `max_kwh`.
        trip_kwh: Where it is the battery before it, come back: the energy used in between. Otherwise NaN. The trip
            then replaces its own initial energy and the other's target, which only the baselines still go by.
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
    _: KW_ONLY
    most_short_kwh: Floats | None = None
    short_per_kwh: Floats | None = None
    short_per_kwh2: Floats | None = None
    surplus_per_kwh: Floats | None = None
    taper_per_hour: Floats | None = None
    taper_end_kwh: Floats | None = None
    trip_kwh: Floats | None = None

    @cached_property
    def continues(self) -> Bools:
        if self.trip_kwh is None:
            return np.zeros(len(self), dtype=bool)
        return np.isfinite(self.trip_kwh) & (np.arange(len(self)) > 0)

    @property
    def goes_on(self) -> Bools:
        """By battery: whether the next one continues it."""
        return np.roll(self.continues, -1)

    @property
    def prices_departure(self) -> bool:
        """Whether the energy with which a battery leaves has a cost or a value."""
        return self.most_short_kwh is not None or self.surplus_per_kwh is not None

    @property
    def depends_on_state(self) -> bool:
        """Whether a slot's limit or a stay's start depends on the energy that was stored before."""
        return self.taper_end_kwh is not None or self.trip_kwh is not None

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
        low[last] = self.final_min_kwh if self.most_short_kwh is None else self.final_min_kwh - self.most_short_kwh
        high[last] = self.final_max_kwh
        if self.trip_kwh is not None:
            later = np.flatnonzero(self.continues)
            low[last[later - 1]] = np.maximum(self.min_kwh[later - 1], self.min_kwh[later] + self.trip_kwh[later])
            high[last[later - 1]] = np.minimum(self.max_kwh[later - 1], self.max_kwh[later] + self.trip_kwh[later])
        return low, high

    def start_kwh(self, gain_kwh: Floats) -> Floats:
        """Return the stored energy with which each battery connects, given what each gains while it is connected."""
        if self.trip_kwh is None:
            return self.initial_kwh
        change_kwh = np.cumsum(np.where(self.continues, np.roll(gain_kwh, 1) - self.trip_kwh, 0.0))
        first_stay = np.maximum.accumulate(np.where(self.continues, 0, np.arange(len(self))))
        return self.initial_kwh[first_stay] + change_kwh - change_kwh[first_stay]

    def departure_cost(self, gain_kwh: Floats) -> float:
        """Return the cost of leaving below the targets less the value of leaving above, given what each gains."""
        above_kwh = self.start_kwh(gain_kwh) + gain_kwh - self.final_min_kwh
        cost = 0.0
        if self.most_short_kwh is not None and self.short_per_kwh is not None and self.short_per_kwh2 is not None:
            short_kwh = np.clip(-above_kwh, 0, self.most_short_kwh)
            cost += short_kwh @ (self.short_per_kwh + self.short_per_kwh2 * short_kwh / 2)
        if self.surplus_per_kwh is not None:
            cost -= np.maximum(above_kwh, 0) @ self.surplus_per_kwh
        return float(cost)

    def taper_by_entry(self, step_hours: float) -> Floats:
        """Return the most that each entry stores, as a share of the way from its first energy to `taper_end_kwh`.

        A slot's power is constant, so it must still be allowed at the slot's end.
        """
        assert self.taper_per_hour is not None
        per_slot = self.to_entries(self.taper_per_hour) * self.share * step_hours
        return per_slot / (1 + per_slot)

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
