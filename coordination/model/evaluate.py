"""The objective of schedules that no optimiser has made."""

from collections.abc import Callable, Iterator

import numpy as np

from ...agents.aggregator.problem import AggregatorProblems
from ...agents.devices.units import DeviceData
from ...agents.dso.problem import DSOProblem
from ...agents.shard import BatchSchedule, solver_of
from ...arrays import Floats
from .builder import SolutionBuilder
from .population import EVS, Cohort
from .problem import Problem
from .solution import Schedule, Solution, Status

Rule = Callable[[Cohort, DeviceData], Floats]
"""Gives the power of a batch of a cohort's units, by entry."""


def batches(problem: Problem, cohort: Cohort) -> Iterator[tuple[Cohort, DeviceData]]:
    """Lay out a cohort on the slots, a few thousand units at a time."""
    for part in cohort.parts():
        yield part, problem.batch(part).data(problem.day)


def evaluate(problem: Problem, schedule: Schedule) -> dict[str, float]:
    """Return the objective of the cars' schedule by layer, with other devices uncontrolled and no reserve held."""

    def power_kw(cohort: Cohort, data: DeviceData) -> Floats:
        if cohort.population == EVS:
            return schedule.power_kw[problem.entries_of(cohort)]
        return cohort.device.baseline_kw(data)

    _, layers = apply_rule(problem, power_kw)
    return layers


def solution_by_rule(problem: Problem, rule: Rule, status: Status = "baseline") -> Solution:
    """Return the solution in which every unit follows a rule, with its objective."""
    builder, layers = apply_rule(problem, rule)
    return builder.solution(status, layers)


def apply_rule(problem: Problem, rule: Rule) -> tuple[SolutionBuilder, dict[str, float]]:
    """Return the schedules that a rule gives, and their objective by layer."""
    builder = SolutionBuilder(problem)
    points, cases, slots = problem.shape
    ev_cost = 0.0
    for whole in problem.cohorts:
        for cohort, data in batches(problem, whole):
            power_kw = rule(cohort, data)
            ev_cost += solver_of(cohort.device, data).cost(power_kw)
            cells = data.units.aggregator[data.units.owner] * slots + data.units.slot
            total_kw = np.bincount(cells, power_kw, points * slots).astype(float).reshape(points, 1, slots)
            in_every_case = np.broadcast_to(power_kw, (cases, len(power_kw)))
            builder.add(cohort, BatchSchedule(in_every_case, np.broadcast_to(total_kw, problem.shape)))
    flexible_kw = builder.flexible_kw
    aggregators = AggregatorProblems(problem.aggregators, problem.aggregator_terms, cases)
    layers = {
        "ev": ev_cost,
        "aggregator": aggregators.evaluate(flexible_kw).cost,
        "dso": DSOProblem(problem.grid).linearise_at(flexible_kw).cost,
    }
    return builder, layers
