"""Charging without coordination."""

import numpy as np
from numba import njit

from ...agents.devices.batteries import batteries_of
from ...arrays import Floats, Ints
from ..model.algorithms import Constant, Uncoordinated
from ..model.evaluate import assess
from ..model.problem import Problem
from ..model.solution import Solution


def run_baseline(problem: Problem, algorithm: Uncoordinated | Constant) -> Solution:
    outcome, layers = assess(problem, baseline_kw(problem, algorithm))
    return outcome.solution("baseline", layers)


def baseline_kw(problem: Problem, algorithm: Uncoordinated | Constant) -> Floats:
    """By entry of a schedule."""
    hours = problem.day.step_hours
    cars = batteries_of(problem.scenario.sessions, problem.scenario.horizon)
    power = np.repeat(cars.rating_kw, np.diff(cars.offset)) * cars.share
    power *= cars.steady(hours) if isinstance(algorithm, Constant) else cars.charge_limit
    _stop_when_full(cars.offset, (cars.final_min_kwh - cars.initial_kwh) / (cars.charge_efficiency * hours), power)
    return power


@njit(cache=True)
def _stop_when_full(offset: Ints, need_kw: Floats, power_kw: Floats) -> None:
    for i in range(len(need_kw)):
        left = max(need_kw[i], 0.0)
        for k in range(offset[i], offset[i + 1]):
            power_kw[k] = min(power_kw[k], left)
            left -= power_kw[k]
