"""Cuts a schedule into stretches that only charge or only discharge, and shares each car's periods among them."""

import numpy as np
from numba import njit

from ...arrays import Bools, Floats, Ints
from .levels import SAME_KW
from .turns import Stretches

_STEP_KW = 1e-3
"""A smaller change of a planned setpoint is a solver's round-off, and asks for no period of its own."""


def find_stretches(power_kw: Floats, session: Ints, cuts: Bools) -> tuple[Ints, Floats]:
    """Return the first entry of each stretch and the end of the last, and the sign of each stretch's power.

    A stretch begins with its session, where the power turns round, and at each entry that `cuts` marks.
    """
    begins = cuts.copy()
    begins[:1] = True
    begins[1:] |= session[1:] != session[:-1]
    drawing = np.flatnonzero(power_kw)
    turns = (np.diff(np.sign(power_kw[drawing])) != 0) & (np.diff(session[drawing]) == 0)
    begins[drawing[1:][turns]] = True
    first = np.append(np.flatnonzero(begins), len(power_kw))
    return first, np.sign(sums(power_kw, first))


def sums(by_entry: Floats, first: Ints) -> Floats:
    """Return the sum over the entries of each stretch."""
    return np.add.reduceat(by_entry, first[:-1]) if len(by_entry) else np.zeros(0)


def by_entry(by_stretch: np.ndarray, first: Ints) -> np.ndarray:
    """Return each stretch's value for each of its entries."""
    return np.repeat(by_stretch, np.diff(first))


def fewest_periods(power_kw: Floats, share: Floats, stretches: Stretches) -> Ints:
    """Return the periods that each stretch needs at least: one with power, and one more if it has to stop."""
    first = stretches.first
    too_little = np.abs(sums(power_kw, first)) < (stretches.low_kw - SAME_KW) * sums(share, first)
    return np.where((too_little | stretches.must_stop) & (stretches.sign != 0), 2, 1)


def drop_smallest(power_kw: Floats, stored_kw: Floats, stretches: Stretches, too_many: Bools) -> None:
    """Remove the smallest stretch of some sessions in place, and take its stored energy out of a neighbour.

    The neighbour has the other sign and at least as much energy. So the battery ends where it did, and stays within
    the range that it had.

    Args:
        power_kw: The mean power of each entry.
        stored_kw: The power into the battery that this gives.
        stretches: The stretches, whose signs alternate within a session.
        too_many: By stretch, whether its session must lose one. Such a session has two or more.
    """
    size_kw = np.abs(sums(stored_kw, stretches.first))
    smallest = _greatest_of_each(stretches.session, -size_kw, too_many)
    has_next = np.append(stretches.session[1:] == stretches.session[:-1], False)
    neighbour = np.where(has_next[smallest], smallest + 1, smallest - 1)
    factor = np.ones(len(size_kw))
    factor[neighbour] = 1 - size_kw[smallest] / size_kw[neighbour]
    factor[smallest] = 0
    power_kw *= by_entry(np.where(factor < 1e-9, 0.0, factor), stretches.first)


def dearest_pauses(
    magnitude_kw: Floats, cost_per_kwh: Floats, share: Floats, stretches: Stretches, among: Bools
) -> Ints:
    """Return the entry at which the power resumes after the pause that is dearest to close, in the chosen stretches.

    A pause is closed either by drawing the minimum through it, or by moving the energy on its smaller side.
    """
    first = stretches.first
    resumes, paused_from = pauses(magnitude_kw, first)
    stretch = np.searchsorted(first, resumes, "right") - 1
    total_kw = sums(magnitude_kw, first)[stretch]
    mean_cost = sums(magnitude_kw * cost_per_kwh, first)[stretch] / total_kw

    def summed(values: Floats, start: Ints) -> Floats:
        running = np.append(0.0, np.cumsum(values))
        return running[resumes] - running[start]

    above_mean = summed(cost_per_kwh * share, paused_from) - mean_cost * summed(share, paused_from)
    before_kw = summed(magnitude_kw, first[stretch])
    moving = (
        np.minimum(before_kw, total_kw - before_kw) * np.maximum.reduceat(np.abs(cost_per_kwh), first[:-1])[stretch]
    )
    return resumes[
        _greatest_of_each(stretch, np.minimum(stretches.low_kw[stretch] * above_mean, moving), among[stretch])
    ]


def pauses(power_kw: Floats, first: Ints) -> tuple[Ints, Ints]:
    """Return the entry at which the power resumes after each pause inside a stretch, and the pause's first entry."""
    drawing = np.flatnonzero(power_kw)
    stretch = np.searchsorted(first, drawing, "right")
    paused = (np.diff(drawing) > 1) & (np.diff(stretch) == 0)
    return drawing[1:][paused], drawing[:-1][paused] + 1


def share_periods(power_kw: Floats, share: Floats, stretches: Stretches, most: int) -> Ints:
    """Return how many of its session's `most` periods each stretch may take."""
    first = stretches.first
    setpoint_kw = np.abs(power_kw) / share
    changes = np.abs(np.diff(setpoint_kw, prepend=0.0)) > _STEP_KW
    changes[first[:-1]] = True
    planned = sums(changes.astype(float), first)
    if stretches.must_stop:
        planned += np.where(setpoint_kw[first[1:] - 1] > 0, 1, 0)
    mean_kw = sums(np.abs(power_kw), first) / sums(share, first)
    variation = sums(share * (setpoint_kw - by_entry(mean_kw, first)) ** 2, first)
    periods = fewest_periods(power_kw, share, stretches)
    _hand_out(periods, planned, variation, stretches.session, most)
    return periods


@njit(cache=True)
def _hand_out(periods: Ints, planned: Floats, variation: Floats, session: Ints, most: int) -> None:
    """Add each session's spare periods one by one to the stretch that gains most, in place.

    A stretch's squared error falls about as its variation over the square of its periods, until it has all that its
    plan takes. What is then left is shared evenly.
    """
    start = 0
    while start < len(session):
        stop = start
        spare = most
        while stop < len(session) and session[stop] == session[start]:
            spare -= periods[stop]
            stop += 1
        for _ in range(spare):
            best = start
            most_gain = -np.inf
            for stretch in range(start, stop):
                count = periods[stretch]
                gain = (
                    variation[stretch] * (1 / count**2 - 1 / (count + 1) ** 2) if count < planned[stretch] else -count
                )
                if gain > most_gain:
                    best = stretch
                    most_gain = gain
            periods[best] += 1
        start = stop


def _greatest_of_each(group: Ints, value: Floats, among: Bools) -> Ints:
    """Return the index of the greatest value of each group, of those that `among` marks."""
    chosen = np.flatnonzero(among)
    in_order = chosen[np.lexsort((-value[chosen], group[chosen]))]
    return in_order[np.unique(group[in_order], return_index=True)[1]]
