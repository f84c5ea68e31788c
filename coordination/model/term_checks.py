"""Refuses terms that cannot work, before any agent starts."""

from dataclasses import replace

import numpy as np

from ...agents.storage.solver import CompiledCohort
from ...agents.terms.base import Term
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
    if problem.cases > 1 or not all(term.compiled and not _is_own(term) for term in every):
        _screen_convex(problem)
    if own_terms := [term for term in every if _is_own(term)]:
        _screen_own(problem, own_terms)


def _is_own(term: Term) -> bool:
    """Whether it is the user's. The tests vouch for those of the package."""
    return type(term).__module__.partition(".")[0] != __name__.partition(".")[0]


def _screen_own(problem: Problem, terms: list[Term]) -> None:
    from .user_term_checks import check_aggregator_term, check_class, check_dso_term, check_ev_term

    for term in terms:
        check_class(term)
    for cars in problem.cars:
        for term in filter(_is_own, cars.terms):
            check_ev_term(term, problem.members(replace(cars, index=cars.index[:_SAMPLE])).data(problem.day))
    # One aggregator for each term, as there may be thousands.
    pairs = zip(problem.aggregators, problem.aggregator_terms, strict=True)
    for term, own in {id(term): (term, own) for own, its in pairs for term in its if _is_own(term)}.values():
        check_aggregator_term(term, own)
    for term in filter(_is_own, problem.grid.terms):
        check_dso_term(term, problem.grid)


def _screen_convex(problem: Problem) -> None:
    import cvxpy as cp

    from ...agents.aggregator.convex import aggregator_view
    from ...agents.dso.convex import grid_model
    from ...agents.dso.problem import DSOProblem
    from ...agents.storage.convex import battery_model
    from ...agents.terms.convex import model_of

    columns = problem.cases * problem.scenario.horizon.slots
    for cars in problem.cars:
        data = problem.members(replace(cars, index=cars.index[:_SAMPLE])).data(problem.day)
        limit = np.ones(len(data.slot))
        model_of(cars.terms, battery_model(data, cars.reserve, (limit, limit))[0])
    for own, terms in zip(problem.aggregators, problem.aggregator_terms, strict=True):
        unproven = [term for term in terms if _is_own(term) or not term.compiled]
        model_of(unproven, aggregator_view(own, cp.Variable(columns)))
    if any(_is_own(term) or not term.compiled for term in problem.grid.terms):
        grid_model(DSOProblem(problem.grid), cp.Variable((len(problem.aggregators), columns)))
