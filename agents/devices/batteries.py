"""Batteries on the slots of a horizon: what an EV agent schedules."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
from numba import njit

from ...arrays import Floats, Ints
from ...scenario.horizon import Horizon
from ...scenario.sessions import Sessions

_BY_ENTRY = ("share", "charge_limit", "discharge_limit")


@dataclass(frozen=True)
class Batteries:
    """An entry is one battery in one slot in which it is plugged in.

    Battery `i` has the entries `offset[i]:offset[i + 1]`, starting at slot `first_slot[i]`. `share`, `charge_limit` and
    `discharge_limit` are by entry, the rest by battery.
    """

    aggregator: Ints
    first_slot: Ints
    offset: Ints
    rating_kw: Floats
    """The larger of the charging and the discharging rating."""
    share: Floats
    """Of the slot, for which the battery is plugged in."""
    charge_limit: Floats
    """As a share of the rating, like `discharge_limit`."""
    discharge_limit: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    initial_kwh: Floats
    min_kwh: Floats
    max_kwh: Floats
    final_min_kwh: Floats
    final_max_kwh: Floats

    def __len__(self) -> int:
        return len(self.aggregator)

    @cached_property
    def owner(self) -> Ints:
        """The battery of each entry."""
        return np.repeat(np.arange(len(self)), np.diff(self.offset))

    @cached_property
    def slot(self) -> Ints:
        """The slot of each entry."""
        return np.arange(self.offset[-1]) + (self.first_slot - self.offset[:-1])[self.owner]

    @cached_property
    def connected_kw(self) -> Floats:
        """By entry: the rating times the share of the slot."""
        return self.rating_kw[self.owner] * self.share

    def total(self, entries: Floats) -> Floats:
        """Sum entries by battery."""
        return np.add.reduceat(entries, self.offset[:-1]) if len(self) else np.zeros(0)

    def part(self, start: int, stop: int) -> Self:
        entries = slice(self.offset[start], self.offset[stop])
        parts = {
            field.name: getattr(self, field.name)[entries if field.name in _BY_ENTRY else slice(start, stop)]
            for field in fields(self)
        }
        return type(self)(**parts | {"offset": self.offset[start : stop + 1] - self.offset[start]})

    def within_reach(self, step_hours: float) -> Self:
        """A battery that cannot reach its final energy charges flat out."""
        hours = _weighted_totals(self.offset, self.share, self.charge_limit) * step_hours
        reach = np.minimum(self.initial_kwh + hours * self.rating_kw * self.charge_efficiency, self.max_kwh)
        return replace(self, final_min_kwh=np.minimum(self.final_min_kwh, reach))

    def steady(self, step_hours: float) -> Floats:
        """By entry, as a share of `connected_kw`: the constant charging that just reaches the final energy."""
        most = _weighted_totals(self.offset, self.share, self.charge_limit) * step_hours * self.rating_kw
        need = np.maximum(self.final_min_kwh - self.initial_kwh, 0) / self.charge_efficiency
        level = np.divide(need, most, out=np.zeros(len(self)), where=most > 0)
        return np.repeat(np.minimum(level, 1), np.diff(self.offset)) * self.charge_limit


def plugged_slots(sessions: Sessions, horizon: Horizon) -> tuple[Ints, Ints]:
    """Each session's first slot, and the offsets of its entries."""
    start, step = horizon.edges[0], np.timedelta64(horizon.step_minutes, "m")
    first = (sessions.arrival - start) // step
    counts = -((start - sessions.departure) // step) - first
    return first, np.concatenate([[0], np.cumsum(counts)])


def batteries_of(sessions: Sessions, horizon: Horizon) -> Batteries:
    """A car that arrives outside its bounds may stay there, and one above its target may end anywhere between."""
    first, offset = plugged_slots(sessions, horizon)
    edges, step, counts = horizon.edges, np.timedelta64(horizon.step_minutes, "m"), np.diff(offset)
    share = np.ones(offset[-1])
    share[offset[:-1]] -= (sessions.arrival - edges[first]) / step
    share[offset[1:] - 1] -= (edges[first + counts] - sessions.departure) / step
    rating = np.maximum(np.maximum(sessions.charge_kw, sessions.discharge_kw), 1e-9)
    low, high = np.minimum(sessions.min_kwh, sessions.initial_kwh), np.maximum(sessions.max_kwh, sessions.initial_kwh)
    target = np.clip(sessions.target_kwh, low, high)
    return Batteries(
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
    ).within_reach(horizon.step_hours)


@njit(cache=True, nogil=True)
def _weighted_totals(offset: Ints, weight: Floats, value: Floats) -> Floats:
    totals = np.zeros(len(offset) - 1)
    for i in range(len(totals)):
        for k in range(offset[i], offset[i + 1]):
            totals[i] += weight[k] * value[k]
    return totals
