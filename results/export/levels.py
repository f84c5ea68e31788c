"""What a stretch may draw, and the nearest powers that give it its energy. The other kernels build on this.

An entry is one session in one slot. A stretch is a series of entries of one session that only charges or only
discharges. Powers here are magnitudes. An entry's power is its mean over the slot, and its setpoint is what the
charger holds while the car is there.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from ...arrays import Bools, Floats

SAME_KW = 1e-7
"""Setpoints that differ by no more than this belong to one period."""
_ROUND_OFF_KW = 1e-4


class Stretch(NamedTuple):
    """The bounds on the schedule of one stretch.

    Attributes:
        share: The part of each entry's slot for which the car is there. It is above zero.
        low_kw: The least setpoint that is not zero.
        high_kw: The greatest setpoint.
        total_kw: The sum that the entries' powers must have.
        periods: The most periods that it may take.
        must_stop: Whether it needs a last period at zero, so that rounding can end it on the second.
        end_kw: The most that the battery takes at the stretch's end. It is infinite unless the power falls near full.
        taper: How much more it takes for each kW that later entries are still to draw.
    """

    share: Floats
    low_kw: float
    high_kw: float
    total_kw: float
    periods: int
    must_stop: bool
    end_kw: float
    taper: float


@register_jitable
def is_part_slot(power_kw: float, share: float, low_kw: float) -> bool:
    """Return whether a power is too little to last, so that the car runs at the minimum and stops within the slot."""
    return 0 < power_kw < (low_kw - SAME_KW) * share


@register_jitable
def periods_and_starts(power_kw: Floats, stretch: Stretch, same_kw: float) -> tuple[int, int]:
    """Return how many periods a schedule takes, and how often the car starts in it."""
    periods = 0
    starts = 0
    held_kw = -1.0
    for entry in range(len(power_kw)):
        setpoint_kw = max(power_kw[entry] / stretch.share[entry], stretch.low_kw) if power_kw[entry] > 0 else 0.0
        if setpoint_kw > 0 and held_kw <= 0:
            starts += 1
        if abs(setpoint_kw - held_kw) > same_kw or (setpoint_kw > 0) != (held_kw > 0):
            periods += 1
            held_kw = setpoint_kw
        if is_part_slot(power_kw[entry], stretch.share[entry], stretch.low_kw):
            periods += 1
            held_kw = 0.0
    if stretch.must_stop and held_kw > 0:
        periods += 1
    return periods, starts


@register_jitable
def squared_distance(power_kw: Floats, wanted_kw: Floats) -> float:
    """Return the sum of the squared differences."""
    distance = 0.0
    for entry in range(len(power_kw)):
        distance += (power_kw[entry] - wanted_kw[entry]) ** 2
    return distance


@register_jitable
def shift_to_total(wanted: Floats, give: Floats, low: Floats, high: Floats, total: float, on: Bools) -> Floats:
    """Return the values that are `on` shifted to reach the total, with those at a bound pinned there.

    Each moves in proportion to its `give`. The bounds must admit the total.
    """
    values = np.zeros(len(wanted))
    free = on.copy()
    while True:
        lacking = total
        free_give = 0.0
        for index in range(len(wanted)):
            if free[index]:
                lacking -= wanted[index]
                free_give += give[index]
        if free_give == 0:
            return values
        shift = lacking / free_give
        net_clipped = 0.0
        for index in range(len(wanted)):
            if free[index]:
                shifted = wanted[index] + shift * give[index]
                values[index] = min(max(shifted, low[index]), high[index])
                net_clipped += values[index] - shifted
        if net_clipped == 0:
            return values

        # Only the bounds on the side that was clipped more are certain to hold in the end.
        for index in range(len(wanted)):
            if free[index] and (values[index] - (wanted[index] + shift * give[index])) * np.sign(net_clipped) > 0:
                total -= values[index]
                free[index] = False


@register_jitable
def spread(wanted_kw: Floats, stretch: Stretch, on: Bools, may_stop: Bools) -> tuple[Floats, float]:
    """Return the nearest schedule that draws in the entries that are `on`, and its squared distance.

    The minimum does not hold for the slot's mean where the car `may_stop` within the slot. The distance is infinite
    if those entries cannot give the stretch its energy.
    """
    entries = len(wanted_kw)
    low_kw = np.zeros(entries)
    high_kw = np.zeros(entries)
    give = np.zeros(entries)
    least_kw = 0.0
    most_kw = 0.0
    for entry in range(entries):
        if on[entry]:
            low_kw[entry] = 0.0 if may_stop[entry] else stretch.low_kw * stretch.share[entry]
            high_kw[entry] = stretch.high_kw * stretch.share[entry]
            give[entry] = 1.0
            least_kw += low_kw[entry]
            most_kw += high_kw[entry]
    if not admits(least_kw, most_kw, stretch.total_kw):
        return give, np.inf
    power_kw = shift_to_total(wanted_kw, give, low_kw, high_kw, stretch.total_kw, on)
    return power_kw, squared_distance(power_kw, wanted_kw)


@register_jitable
def under_taper(power_kw: Floats, stretch: Stretch) -> tuple[Floats, bool]:
    """Return a schedule with each period's setpoint cut to what the battery takes at its end, and whether that works.

    What is cut goes to earlier periods. If they have no room for it, the schedule is returned as it is.
    """
    share = stretch.share
    cut_kw = power_kw.copy()
    later_kw = 0.0
    carried_kw = 0.0
    stop = len(power_kw)
    while stop > 0:
        start = stop - 1
        setpoint_kw = power_kw[start] / share[start]
        length = share[start]
        while start > 0 and abs(power_kw[start - 1] / share[start - 1] - setpoint_kw) <= SAME_KW:
            start -= 1
            length += share[start]
        if setpoint_kw >= stretch.low_kw - SAME_KW:
            most_kw = min(max(stretch.end_kw + stretch.taper * later_kw, stretch.low_kw), stretch.high_kw)
            new_kw = min(setpoint_kw + carried_kw / length, most_kw)
            carried_kw += (setpoint_kw - new_kw) * length
            setpoint_kw = new_kw
            for entry in range(start, stop):
                cut_kw[entry] = new_kw * share[entry]
        later_kw += setpoint_kw * length
        stop = start
    return (cut_kw, True) if carried_kw <= _ROUND_OFF_KW else (power_kw, False)


@register_jitable
def admits(least: float, most: float, total: float) -> bool:
    """Return whether a total lies between two sums, up to their round-off."""
    return least * (1 - 1e-10) <= total <= most * (1 + 1e-10)
