"""Chooses the slots in which a stretch draws power, where a charger is either off or at a minimum and above."""

import math

import numpy as np
from numba.extending import register_jitable

from ...arrays import Bools, Floats
from .levels import Stretch, admits, spread

_COUNTS_TRIED = 2
"""How many numbers of slots with power are tried on either side of the likeliest."""
_MOVES = ((-1, 0), (1, 0), (0, -1), (0, 1), (-1, -1), (1, 1))
"""The steps by which a block's first entry and its end are moved in the search for a nearer one."""


@register_jitable
def nearest_level_block(wanted_kw: Floats, stretch: Stretch) -> Floats:
    """Return the nearest schedule that starts once and holds one setpoint.

    There is one for every stretch that may take two periods. It stops within a slot only where whole slots cannot
    give the energy.
    """
    share = stretch.share
    entries = len(share)
    total_kw = stretch.total_kw
    needs_part_slot = stretch.low_kw > 0 and total_kw // stretch.low_kw < math.ceil(total_kw / stretch.high_kw - 1e-9)
    # The first of each pair is for blocks of whole slots, and the second for those that stop within one.
    least = [np.inf, np.inf]
    first = [0, 0]
    setpoint_kw = [total_kw / share.sum(), stretch.low_kw]
    for start in range(entries):
        length = 0.0
        squares = 0.0
        overlap_kw = 0.0
        for last in range(start, entries):
            if not admits(stretch.low_kw * (length + share[last]), np.inf, total_kw):
                rest_kw = total_kw - stretch.low_kw * length
                distance = stretch.low_kw * (stretch.low_kw * squares - 2 * overlap_kw)
                distance += rest_kw * (rest_kw - 2 * wanted_kw[last])
                if distance < least[1] and _has_periods_for(stretch, start, last):
                    least[1] = distance
                    first[1] = start
                break
            length += share[last]
            squares += share[last] ** 2
            overlap_kw += share[last] * wanted_kw[last]
            level_kw = total_kw / length
            distance = level_kw * (level_kw * squares - 2 * overlap_kw)
            fits = admits(0.0, stretch.high_kw, level_kw) and _has_periods_for(stretch, start, last + 1)
            if fits and distance < least[0]:
                least[0] = distance
                first[0] = start
                setpoint_kw[0] = level_kw

    kind = 1 if least[1] < least[0] and (needs_part_slot or least[0] == np.inf) else 0
    power_kw = np.zeros(entries)
    left_kw = total_kw
    for entry in range(first[kind], entries):
        power_kw[entry] = min(setpoint_kw[kind] * share[entry], left_kw * (1 + 1e-9))
        left_kw -= power_kw[entry]
        if left_kw <= 1e-12 * total_kw:
            break
    return power_kw


@register_jitable
def nearest_block(wanted_kw: Floats, stretch: Stretch, level_block_kw: Floats) -> tuple[Floats, float]:
    """Return a near schedule of whole slots that starts once, and its squared distance, which may be infinite.

    The search starts from the slots of `level_block_kw`, and moves the block's ends while that brings it nearer.
    """
    entries = len(wanted_kw)
    start = entries
    stop = 0
    for entry in range(entries):
        if level_block_kw[entry] > 0:
            start = min(start, entry)
            stop = entry + 1
    best_kw, least = _block(wanted_kw, stretch, start, stop)
    moved = True
    while moved:
        moved = False
        for earlier, later in _MOVES:
            trial_kw, distance = _block(wanted_kw, stretch, start + earlier, stop + later)
            if distance < least:
                best_kw = trial_kw
                least = distance
                start += earlier
                stop += later
                moved = True
    return best_kw, least


@register_jitable
def nearest_scattered(wanted_kw: Floats, stretch: Stretch, may_stop: Bools) -> tuple[Floats, float]:
    """Return a near schedule that may restart at will, and its squared distance, which is infinite if none is found."""
    entries = len(wanted_kw)
    # Slots are switched on in the order of what that adds to the squared distance.
    cost_of_on = np.zeros(entries)
    likeliest = 0
    for entry in range(entries):
        low_kw = 0.0 if may_stop[entry] else stretch.low_kw * stretch.share[entry]
        cost_of_on[entry] = max(low_kw - wanted_kw[entry], 0.0) ** 2 - wanted_kw[entry] ** 2
        if cost_of_on[entry] < 0:
            likeliest += 1
    order = np.zeros(entries, np.int64)
    fewest = entries + 1
    most = 0
    least_kw = 0.0
    most_kw = 0.0
    for place in range(entries):
        entry = cost_of_on.argmin()
        cost_of_on[entry] = np.inf
        order[place] = entry
        least_kw += 0.0 if may_stop[entry] else stretch.low_kw * stretch.share[entry]
        most_kw += stretch.high_kw * stretch.share[entry]
        if admits(least_kw, most_kw, stretch.total_kw):
            fewest = min(fewest, place + 1)
            most = place + 1
    likeliest = min(max(likeliest, fewest), most)

    best_kw = wanted_kw
    least = np.inf
    on = np.zeros(entries, np.bool_)
    for place in range(min(likeliest + _COUNTS_TRIED, most)):
        on[order[place]] = True
        if place + 1 >= likeliest - _COUNTS_TRIED:
            trial_kw, distance = spread(wanted_kw, stretch, on, may_stop)
            if distance < least:
                best_kw = trial_kw
                least = distance
    return best_kw, least


@register_jitable
def _block(wanted_kw: Floats, stretch: Stretch, start: int, stop: int) -> tuple[Floats, float]:
    """Return the nearest schedule that draws from `start` up to `stop`, and its squared distance."""
    entries = len(wanted_kw)
    if not (0 <= start < stop <= entries and _has_periods_for(stretch, start, stop)):
        return wanted_kw, np.inf
    on = np.zeros(entries, np.bool_)
    for entry in range(start, stop):
        on[entry] = True
    return spread(wanted_kw, stretch, on, np.zeros(entries, np.bool_))


@register_jitable
def _has_periods_for(stretch: Stretch, start: int, stop: int) -> bool:
    """Return whether the stretch has a period for a block from `start` up to `stop`, and for the rests around it."""
    periods = 1
    if start > 0:
        periods += 1
    if stop < len(stretch.share) or stretch.must_stop:
        periods += 1
    return periods <= stretch.periods
