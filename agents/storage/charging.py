"""Charging without a plan: at a given level until the target is reached, and more slowly where the battery tapers."""

import numpy as np
from numba import njit

from ...arrays import Floats, Ints
from ..devices.batteries import Batteries

_BISECTIONS = 40


def until_full_kw(batteries: Batteries, level: Floats, step_hours: float) -> Floats:
    """Return the power of charging at a share of the connected power, by entry, until the final energy is reached."""
    power_kw = batteries.to_entries(batteries.rating_kw) * batteries.share
    power_kw *= level
    stored_per_kw = batteries.charge_efficiency * step_hours
    if batteries.taper_end_kwh is not None:
        room_kw = (batteries.taper_end_kwh - batteries.initial_kwh) / stored_per_kw
        _slow_down(batteries.offset, room_kw, batteries.taper_by_entry(step_hours), power_kw)
    _stop_when_full(batteries.offset, (batteries.final_min_kwh - batteries.initial_kwh) / stored_per_kw, power_kw)
    return power_kw


def steady_kw(batteries: Batteries, step_hours: float) -> Floats:
    """Return the power, by entry, of charging at the lowest level that reaches the final energy."""
    if batteries.taper_end_kwh is None:
        return until_full_kw(batteries, batteries.steady(step_hours), step_hours)
    need_kw = (batteries.final_min_kwh - batteries.initial_kwh) / (batteries.charge_efficiency * step_hours)
    low = np.zeros(len(batteries))
    high = np.ones(len(batteries))
    for _ in range(_BISECTIONS):
        level = (low + high) / 2
        power_kw = until_full_kw(batteries, batteries.to_entries(level) * batteries.charge_limit, step_hours)
        enough = batteries.total(power_kw) >= need_kw * (1 - 1e-12)
        low = np.where(enough, low, level)
        high = np.where(enough, level, high)
    return until_full_kw(batteries, batteries.to_entries(high) * batteries.charge_limit, step_hours)


@njit(cache=True)
def _slow_down(offset: Ints, room_kw: Floats, taper: Floats, power_kw: Floats) -> None:
    for battery in range(len(room_kw)):
        left = room_kw[battery]
        for entry in range(offset[battery], offset[battery + 1]):
            power_kw[entry] = min(power_kw[entry], taper[entry] * left)
            left -= power_kw[entry]


@njit(cache=True)
def _stop_when_full(offset: Ints, need_kw: Floats, power_kw: Floats) -> None:
    for battery in range(len(need_kw)):
        left = max(need_kw[battery], 0.0)
        for entry in range(offset[battery], offset[battery + 1]):
            power_kw[entry] = min(power_kw[entry], left)
            left -= power_kw[entry]
