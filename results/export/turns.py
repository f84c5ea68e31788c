"""Moves each car's energy between slots until a charger can follow it.

Cars take turns. Each picks the allowed schedule nearest to its own plus whatever its aggregator is still missing, so
that one car's error is made up by the next, and the network sees nearly the load that was planned.

Energy stays within its stretch. Stored energy is monotone there and keeps its values at both ends, so the battery's
bounds cannot be broken.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from ...arrays import Bools, Floats, Ints
from ...compiling import njit_cached_with
from . import levels, min_current, periods
from .levels import SAME_KW, Stretch, is_part_slot, periods_and_starts, spread, squared_distance, under_taper
from .min_current import nearest_block, nearest_level_block, nearest_scattered
from .periods import merged

_WORTHWHILE_KW = 1e-5
"""An allowed schedule is given up only for one whose squared distance is less by the square of this."""
_LAST_RESORT = 1e9
"""This is added to the distance of a schedule that a nearly full battery cannot follow."""


class Stretches(NamedTuple):
    """All stretches of a schedule. The fields without a description are those of `Stretch`, by stretch.

    Attributes:
        first: The first entry of each stretch, and the end of the last.
        session: The session of each stretch.
        sign: The sign of each stretch's power. One with a sign of zero is left as it is.
    """

    first: Ints
    session: Ints
    sign: Floats
    low_kw: Floats
    high_kw: Floats
    periods: Ints
    must_stop: bool
    end_kw: Floats
    taper: Floats


@register_jitable
def stretch_at(stretches: Stretches, index: int, share: Floats, total_kw: float) -> Stretch:
    """Return the bounds of one stretch, given the shares of all entries and the sum of its powers."""
    return Stretch(
        share=share[stretches.first[index] : stretches.first[index + 1]],
        low_kw=stretches.low_kw[index],
        high_kw=stretches.high_kw[index],
        total_kw=total_kw,
        periods=stretches.periods[index],
        must_stop=stretches.must_stop,
        end_kw=stretches.end_kw[index],
        taper=stretches.taper[index],
    )


@njit_cached_with(levels, min_current, periods)
def take_turns(
    power_kw: Floats,
    missing_kw: Floats,
    stretches: Stretches,
    share: Floats,
    cell: Ints,
    may_stop: Bools,
    restart_cost: float,
    effort: float,
) -> None:
    """Give every stretch one turn, changing `power_kw` and `missing_kw` in place.

    Args:
        power_kw: The mean power of each entry.
        missing_kw: The load that is aimed at less the present load, for each aggregator and slot.
        stretches: The stretches and their bounds.
        share: The part of each entry's slot for which the car is there.
        cell: The index into `missing_kw` of each entry.
        may_stop: Whether the car may use a part of the slot, by entry.
        restart_cost: By how much a restart must lessen the squared distance, in squares of the minimum power.
        effort: The share of what is missing that each car tries to make up.
    """
    for index in range(len(stretches.sign)):
        start = stretches.first[index]
        stop = stretches.first[index + 1]
        sign = stretches.sign[index]
        own_kw = np.zeros(stop - start)
        wanted_kw = np.zeros(stop - start)
        for entry in range(start, stop):
            own_kw[entry - start] = sign * power_kw[entry]
            wanted_kw[entry - start] = sign * (power_kw[entry] + effort * missing_kw[cell[entry]])
        # A solver's round-off may put a plan a little above the rating.
        total_kw = min(own_kw.sum(), stretches.high_kw[index] * share[start:stop].sum())
        if total_kw <= 0:
            continue
        stretch = stretch_at(stretches, index, share, total_kw)
        best_kw = _best_schedule(own_kw, wanted_kw, stretch, may_stop[start:stop], restart_cost)
        for entry in range(start, stop):
            new_kw = sign * best_kw[entry - start]
            missing_kw[cell[entry]] += power_kw[entry] - new_kw
            power_kw[entry] = new_kw


@register_jitable
def _best_schedule(own_kw: Floats, wanted_kw: Floats, stretch: Stretch, may_stop: Bools, restart_cost: float) -> Floats:
    """Return the allowed schedule with the least squared distance plus cost of restarts, of the few that are tried."""
    entries = len(own_kw)
    is_allowed = periods_and_starts(own_kw, stretch, SAME_KW)[0] <= stretch.periods
    draws = np.zeros(entries, np.bool_)
    for entry in range(entries):
        is_allowed &= may_stop[entry] or not is_part_slot(own_kw[entry], stretch.share[entry], stretch.low_kw)
        draws[entry] = own_kw[entry] > 0 or stretch.low_kw == 0

    trials = [(own_kw, squared_distance(own_kw, wanted_kw) - _WORTHWHILE_KW**2 if is_allowed else np.inf)]
    trials.append(spread(wanted_kw, stretch, draws, may_stop))
    if stretch.low_kw > 0 or stretch.periods <= 3:
        level_kw = nearest_level_block(wanted_kw, stretch)
        trials.append((level_kw, squared_distance(level_kw, wanted_kw)))
        if stretch.low_kw > 0:
            trials.append(nearest_block(wanted_kw, stretch, level_kw))
    if stretch.end_kw < stretch.high_kw:
        trials.append(_clear_of_taper(wanted_kw, stretch))
    if stretch.low_kw > 0 and restart_cost < np.inf:
        trials.append(nearest_scattered(wanted_kw, stretch, may_stop))

    best_kw = own_kw
    least = np.inf
    for trial_kw, distance in trials:
        # Merging can only take a schedule further away.
        if distance >= least:
            continue
        taken, starts = periods_and_starts(trial_kw, stretch, SAME_KW)
        restarts_cost = restart_cost * (starts - 1) * stretch.low_kw**2 if starts > 1 and stretch.low_kw > 0 else 0.0
        if taken > stretch.periods and distance + restarts_cost < least:
            trial_kw, distance = merged(trial_kw, wanted_kw, stretch)
        if stretch.end_kw < stretch.high_kw and distance + restarts_cost < least:
            trial_kw, follows = under_taper(trial_kw, stretch)
            distance = squared_distance(trial_kw, wanted_kw) + (0.0 if follows else _LAST_RESORT)
        if distance + restarts_cost < least:
            best_kw = trial_kw
            least = distance + restarts_cost
    return best_kw


@register_jitable
def _clear_of_taper(wanted_kw: Floats, stretch: Stretch) -> tuple[Floats, float]:
    """Return a block at a setpoint that the battery takes to the end, or else at the lowest that gives the energy."""
    slow = Stretch(
        share=stretch.share,
        low_kw=stretch.low_kw,
        high_kw=max(stretch.end_kw, stretch.low_kw, stretch.total_kw / stretch.share.sum()),
        total_kw=stretch.total_kw,
        periods=stretch.periods,
        must_stop=stretch.must_stop,
        end_kw=stretch.end_kw,
        taper=stretch.taper,
    )
    power_kw = nearest_level_block(wanted_kw, slow)
    return power_kw, squared_distance(power_kw, wanted_kw)
