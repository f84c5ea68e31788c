"""The objective of any schedule."""

from dataclasses import replace

import numpy as np

from ...agents.aggregator.problem import AggregatorProblems
from ...agents.dso.problem import DSOProblem
from ...agents.storage.solver import CompiledCohort
from ...arrays import Floats
from .builder import SolutionBuilder
from .problem import Problem
from .solution import Schedule

_CARS_AT_ONCE = 20_000
"""Keeps the temporary arrays small."""


def evaluate(problem: Problem, schedule: Schedule) -> dict[str, float]:
    """The objective by layer, with devices idle and no reserve held."""
    return assess(problem, schedule.power_kw)[1]


def assess(problem: Problem, power_kw: Floats) -> tuple[SolutionBuilder, dict[str, float]]:
    outcome, cost = SolutionBuilder(problem), 0.0
    count, slots = len(problem.aggregators), problem.scenario.horizon.slots
    for whole in problem.cars:
        for begin in range(0, len(whole.index), _CARS_AT_ONCE):
            cars = replace(whole, index=whole.index[begin : begin + _CARS_AT_ONCE])
            data, power = problem.members(cars).data(problem.day), power_kw[problem.entries_of(cars)]
            if all(term.compiled for term in cars.terms):
                cost += CompiledCohort(data, cars.terms).cost(power)
            else:
                from ...agents.storage.convex import cost_at

                cost += cost_at(data, cars.terms, power)
            total = np.bincount(data.batteries.aggregator[data.car] * slots + data.slot, power, count * slots)
            outcome.add(cars, power, np.tile(total.astype(float).reshape(count, slots), problem.cases))
    aggregators = AggregatorProblems(problem.aggregators, problem.aggregator_terms, problem.cases)
    grid = DSOProblem(problem.grid)
    return outcome, {
        "ev": cost,
        "aggregator": aggregators.evaluation(outcome.ev_kw).cost,
        "dso": grid.linearise_at(outcome.ev_kw).cost,
    }
