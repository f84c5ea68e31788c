"""Chooses which of one aggregator's cars are on, and their powers: the mixed-integer step of the fair dispatcher.

The marginal value is half of what the objective gains from one more kW for the cars.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from ...arrays import Bools, Floats, Ints

_BALANCED_KW = 2e-9
_MOST_NEWTON_STEPS = 100


class SwitchingCosts(NamedTuple):
    """The costs by car. One that is on costs `weight * (P - preferred_kw)²`, for P from `low_kw` to `high_kw`."""

    preferred_kw: Floats
    weight: Floats
    low_kw: Floats
    high_kw: Floats
    off_cost: Floats


@njit(cache=True)
def allocate(costs: SwitchingCosts, forced_on: Bools, wanted_kw: float, tracking: float, binaries: int) -> Floats:
    """Return the powers that minimise the cars' costs plus `tracking * (wanted_kw - ΣP)²`, with ΣP at most `wanted_kw`.

    Each car is better on once the marginal value is above a threshold of its own. Cars are switched on in the order
    of their thresholds, and all combinations are tried for the `binaries` cars nearest to where that should stop.
    """
    if not len(forced_on):
        return np.zeros(0)
    free = np.flatnonzero(~forced_on & (costs.high_kw > 0))
    threshold = _thresholds(costs, free)
    free = free[np.argsort(threshold, kind="mergesort")]
    threshold = np.sort(threshold)

    on = forced_on.copy()
    fitting = _count_that_fit(costs, on, free, threshold, wanted_kw, tracking)
    start = max(0, min(fitting - binaries // 2, len(free) - binaries))
    on[free[:start]] = True
    on[free[start:]] = False
    return _best_combination(costs, on, free[start : start + binaries], wanted_kw, tracking)


@njit(cache=True)
def _thresholds(costs: SwitchingCosts, cars: Ints) -> Floats:
    """Return the marginal value above which each of the given cars is better on than off.

    It is half the least, over the car's range, of its extra cost for each kW.
    """
    preferred_kw = costs.preferred_kw[cars]
    weight = costs.weight[cars]
    off_cost = costs.off_cost[cars]
    best_kw = np.sqrt(np.maximum(preferred_kw**2 - off_cost / weight, 0))
    best_kw = np.minimum(np.maximum(best_kw, np.maximum(costs.low_kw[cars], 1e-9)), costs.high_kw[cars])
    return (weight * (best_kw - preferred_kw) ** 2 - off_cost) / (2 * best_kw)


@njit(cache=True)
def _count_that_fit(
    costs: SwitchingCosts, on: Bools, free: Ints, threshold: Floats, wanted_kw: float, tracking: float
) -> int:
    """Return by bisection how many of the `free` cars, in order, the wanted power switches on. It overwrites `on`."""
    power_kw = np.zeros(len(on))
    fewest = 0
    most = len(free)
    while fewest < most:
        middle = (fewest + most) // 2
        on[free[: middle + 1]] = True
        on[free[middle + 1 :]] = False
        drawn_kw, _ = _draw(costs, on, threshold[middle], power_kw)
        if drawn_kw + max(threshold[middle], 0) / tracking <= wanted_kw:
            fewest = middle + 1
        else:
            most = middle
    return fewest


@njit(cache=True)
def _best_combination(costs: SwitchingCosts, on: Bools, doubtful: Ints, wanted_kw: float, tracking: float) -> Floats:
    """Return the powers of the cheapest way to switch the `doubtful` cars, with all others as `on` has them."""
    power_kw = np.zeros(len(on))
    best_kw = np.zeros(len(on))
    least_cost = np.inf
    marginal_value = 0.0
    for combination in range(1 << len(doubtful)):
        for bit, car in enumerate(doubtful):
            on[car] = (combination >> bit) & 1 == 1
        least_drawn_kw, _ = _draw(costs, on, -np.inf, power_kw)
        if least_drawn_kw > wanted_kw + 1e-9:
            continue
        marginal_value = _balance(costs, on, wanted_kw, tracking, marginal_value, power_kw)
        cost = tracking * (wanted_kw - power_kw.sum()) ** 2
        for car in range(len(on)):
            if on[car]:
                cost += costs.weight[car] * (power_kw[car] - costs.preferred_kw[car]) ** 2
            else:
                cost += costs.off_cost[car]
        if cost < least_cost:
            least_cost = cost
            best_kw = power_kw.copy()
    return best_kw


@njit(cache=True)
def _draw(costs: SwitchingCosts, on: Bools, marginal_value: float, power_kw: Floats) -> tuple[float, float]:
    """Write each car's power at a marginal value into `power_kw`. Return their sum, and its slope in that value."""
    preferred_kw, weight, low_kw, high_kw, _ = costs
    drawn_kw = 0.0
    slope = 0.0
    for car in range(len(on)):
        if on[car]:
            power_kw[car] = min(max(preferred_kw[car] + marginal_value / weight[car], low_kw[car]), high_kw[car])
            drawn_kw += power_kw[car]
            if low_kw[car] < power_kw[car] < high_kw[car]:
                slope += 1 / weight[car]
        else:
            power_kw[car] = 0.0
    return drawn_kw, slope


@njit(cache=True)
def _balance(
    costs: SwitchingCosts, on: Bools, wanted_kw: float, tracking: float, marginal_value: float, power_kw: Floats
) -> float:
    """Return the marginal value at which the cars and the tracking error add up to the wanted power.

    It takes Newton steps from the given value inside a shrinking bracket, and leaves the cars' powers in `power_kw`.
    """
    lower = -np.max(costs.preferred_kw * costs.weight) - 1
    upper = tracking * max(wanted_kw, 0) + 1
    for _ in range(_MOST_NEWTON_STEPS):
        drawn_kw, slope = _draw(costs, on, marginal_value, power_kw)
        excess_kw = drawn_kw + max(marginal_value, 0) / tracking - wanted_kw
        if abs(excess_kw) < _BALANCED_KW:
            break
        if excess_kw > 0:
            upper = marginal_value
        else:
            lower = marginal_value
        if marginal_value >= 0:
            slope += 1 / tracking
        marginal_value = marginal_value - excess_kw / slope if slope > 0 else np.inf
        if not lower < marginal_value < upper:
            marginal_value = (lower + upper) / 2
    return marginal_value
