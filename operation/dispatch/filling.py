"""Two ways to raise cars from their lower bounds until their aggregator's setpoint is met: by rank, or all together.

Setpoints are by aggregator. Every other array is by car, and `aggregator` gives the index of each car's setpoint.
"""

import numpy as np
from numba import njit

from ...arrays import Floats, Ints
from .state import sum_by_aggregator


def fill_by_rank(aggregator: Ints, rank: Floats, low_kw: Floats, high_kw: Floats, setpoint_kw: Floats) -> Floats:
    """Return the powers that result from raising the cars of the lowest rank first, and equal ranks together.

    All cars stop discharging before any starts to charge, so that no car discharges for another.
    """
    order = np.lexsort((rank, aggregator))
    idle_kw = np.clip(0.0, low_kw, high_kw)
    power_kw = low_kw.copy()
    left_kw = setpoint_kw - sum_by_aggregator(aggregator, low_kw, len(setpoint_kw))
    for ceiling_kw in (idle_kw, high_kw):
        _raise_in_order(order, aggregator, rank, power_kw, ceiling_kw, left_kw)
    return power_kw


@njit(cache=True)
def _raise_in_order(
    order: Ints, aggregator: Ints, rank: Floats, power_kw: Floats, ceiling_kw: Floats, left_kw: Floats
) -> None:
    """Move power from `left_kw`, by aggregator, to `power_kw`, both in place. Cars of one rank share it pro rata."""
    start = 0
    while start < len(order):
        first = order[start]
        stop = start
        room_kw = 0.0
        # With `not >` in place of `==`, a rank of NaN cannot stall the loop.
        while (
            stop < len(order) and aggregator[order[stop]] == aggregator[first] and not rank[order[stop]] > rank[first]
        ):
            room_kw += ceiling_kw[order[stop]] - power_kw[order[stop]]
            stop += 1
        given_kw = min(room_kw, left_kw[aggregator[first]])
        if given_kw > 0:
            left_kw[aggregator[first]] -= given_kw
            for car in order[start:stop]:
                power_kw[car] += (ceiling_kw[car] - power_kw[car]) * given_kw / room_kw
        start = stop


@njit(cache=True)
def water_fill(
    aggregator: Ints, preferred_kw: Floats, slope: Floats, low_kw: Floats, high_kw: Floats, setpoint_kw: Floats
) -> Floats:
    """Return `preferred_kw + slope * level` within the bounds, at the level that meets each aggregator's setpoint."""
    cars = len(aggregator)
    # The levels at which each car leaves its lower bound, and then those at which each meets its upper bound.
    breakpoints = np.concatenate(((low_kw - preferred_kw) / slope, (high_kw - preferred_kw) / slope))
    missing_kw = setpoint_kw.copy()
    for car in range(cars):
        missing_kw[aggregator[car]] -= low_kw[car]

    level = np.full(len(setpoint_kw), -np.inf)
    total_slope = np.zeros(len(setpoint_kw))
    for point in np.argsort(breakpoints, kind="mergesort"):
        car = point % cars
        own = aggregator[car]
        if missing_kw[own] <= 0:
            continue
        gained_kw = 0.0
        if total_slope[own] > 0:
            gained_kw = total_slope[own] * (breakpoints[point] - level[own])
        if gained_kw < missing_kw[own]:
            level[own] = breakpoints[point]
        else:
            level[own] += missing_kw[own] / total_slope[own]
        missing_kw[own] -= gained_kw
        if point < cars:
            total_slope[own] += slope[car]
        else:
            total_slope[own] -= slope[car]
    return np.minimum(np.maximum(preferred_kw + slope * level[aggregator], low_kw), high_kw)
