"""Refuses terms that cannot work, before any agent starts."""

from dataclasses import replace

import numpy as np

from ..agents.cohort import CompiledCohort
from .problem import Problem

_SAMPLE = 3


def screen(problem: Problem) -> None:
    """Build every term on a few cars, on each aggregator and on the feeder."""
    sessions, names = problem.scenario.sessions, problem.scenario.aggregators.name
    labels = set()
    if problem.objectives.by_group:
        labels = {str(group) for group in sessions.group}
        labels |= {f"{name}/{label}" for name in names for label in labels}
    problem.objectives.check_names(names, labels)

    for cars in problem.cars:
        data = problem.members(replace(cars, index=cars.index[:_SAMPLE])).data(problem.day)
        CompiledCohort(data, [term for term in cars.terms if term.compiled])
    for own, terms in zip(problem.aggregators, problem.aggregator_terms, strict=True):
        for term in terms:
            term.limits_kw(own)
            term.coefficients(own)
    every = [term for layer in ("ev", "aggregator", "dso") for term in problem.objectives.every(layer)]
    if problem.cases > 1 or not all(term.compiled for term in every):
        _screen_convex(problem)


def _screen_convex(problem: Problem) -> None:
    import cvxpy as cp

    from ..agents.aggregator_convex import aggregator_view
    from ..agents.convex import model_of
    from ..agents.dso_convex import grid_model
    from ..agents.dso_problem import DSOProblem
    from ..agents.ev_convex import battery_model

    columns = problem.cases * problem.scenario.horizon.slots
    for cars in problem.cars:
        data = problem.members(replace(cars, index=cars.index[:_SAMPLE])).data(problem.day)
        limit = np.ones(len(data.slot))
        model_of(cars.terms, battery_model(data, cars.reserve, (limit, limit))[0])
    for own, terms in zip(problem.aggregators, problem.aggregator_terms, strict=True):
        model_of([term for term in terms if not term.compiled], aggregator_view(own, cp.Variable(columns)))
    if not all(term.compiled for term in problem.grid.terms):
        grid_model(DSOProblem(problem.grid), cp.Variable((len(problem.aggregators), columns)))
