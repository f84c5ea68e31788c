"""Rounds setpoints to whole levels, so that each stretch keeps its energy.

A level is one watt or a tenth of an ampere. Levels here are magnitudes, and energy is in levels times seconds.
"""

import numpy as np
from numba import njit
from numba.extending import register_jitable

from ...arrays import Floats, Ints

_SAME_LEVEL = 1e-3
"""Exact levels that differ by no more than this belong to one period. It is more than the fitting allows them."""


@njit(cache=True)
def round_by_slot(exact: Floats, seconds: Ints, first: Ints, low: Floats, high: Floats) -> Ints:
    """Round levels by entry to whole ones between `low` and `high`, which are by stretch. Zero stays zero.

    Each error is carried on. What the forward pass leaves over, a backward pass places where there is room.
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


@njit(cache=True)
def round_by_period(
    exact: Floats, seconds: Ints, plugged: Ints, first: Ints, low: Floats, high: Floats, most_periods: Ints
) -> Ints:
    """Round as `round_by_slot` does, but give all entries of a period one level.

    A step that is held for hours is too coarse for the energy. So where the periods allow it, a stretch is rounded up
    and stops early, which shortens its `seconds` in place.

    Args:
        exact: The level of each entry.
        seconds: How long each entry's level holds.
        plugged: How long the car is there in each entry.
        first: The first entry of each stretch, and the end of the last.
        low: The least level above zero, by stretch.
        high: The greatest level, by stretch.
        most_periods: How many periods each stretch may take.
    """
    level = np.zeros(len(exact), np.int64)
    for stretch in range(len(low)):
        entries = slice(first[stretch], first[stretch + 1])
        bounds = (low[stretch], high[stretch])
        _round_stretch(
            level[entries], exact[entries], seconds[entries], plugged[entries], bounds, most_periods[stretch]
        )
    return level


@register_jitable
def _round_stretch(
    level: Ints, exact: Floats, seconds: Ints, plugged: Ints, bounds: tuple[float, float], most_periods: int
) -> None:
    """Fill `level` for one stretch."""
    low, high = bounds
    period_of = np.zeros(len(exact), np.int64)
    # These are by period with power.
    duration = np.zeros(len(exact))
    energy = np.zeros(len(exact))
    drawing = 0
    rests = 0
    held = -1.0
    longest_entry = 0
    for entry in range(len(exact)):
        longest_entry = max(longest_entry, plugged[entry])
        if exact[entry] > 0:
            is_part = seconds[entry] < plugged[entry]
            setpoint = low if is_part else exact[entry]
            if held <= 0 or abs(setpoint - held) > _SAME_LEVEL:
                drawing += 1
                held = setpoint
            period_of[entry] = drawing - 1
            duration[drawing - 1] += seconds[entry]
            energy[drawing - 1] += exact[entry] * seconds[entry]
        if held != 0 and plugged[entry] > 0 and (exact[entry] == 0 or seconds[entry] < plugged[entry]):
            rests += 1
            held = 0.0

    # The longest period goes first, so that the error which remains is that of the shortest.
    rounded = np.zeros(len(exact))
    waiting = duration.copy()
    lacking = 0.0
    for _ in range(drawing):
        period = waiting.argmax()
        waiting[period] = 0
        rounded[period] = min(max(np.rint((energy[period] + lacking) / duration[period]), low), high)
        lacking += energy[period] - rounded[period] * duration[period]

    stops_early = abs(lacking) > longest_entry / 2 and (held == 0 or drawing + rests < most_periods)
    while stops_early and lacking > 0:
        shortest = -1
        for period in range(drawing):
            if rounded[period] < high and (shortest < 0 or duration[period] < duration[shortest]):
                shortest = period
        if shortest < 0:
            break
        rounded[shortest] += 1
        lacking -= duration[shortest]

    for entry in range(len(exact) - 1, -1, -1):
        if exact[entry] > 0:
            level[entry] = rounded[period_of[entry]]
        if stops_early and level[entry] > 0:
            cut = min(max(int(np.rint(-lacking / level[entry])), 0), seconds[entry])
            seconds[entry] -= cut
            lacking += cut * level[entry]
            stops_early = seconds[entry] == 0
            if stops_early:
                level[entry] = 0
