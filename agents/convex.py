"""Solves the agents' cvxpy problems, and turns a solver's failures into errors that name the agent."""

import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from ..errors import SolverError, TermError


class ConvexModel(NamedTuple):
    """A cost to minimise, and the constraints that go with it."""

    cost: cp.Expression
    constraints: list[cp.Constraint]


def check_convex(cost: cp.Expression, constraints: list[Any], owner: str) -> None:
    """Refuse a model that is not convex. `owner` completes "the cost of", as in "the term wear"."""
    if cost.size != 1:
        raise TermError(f"the cost of {owner} must be one number, but has the shape {cost.shape}")
    if not cost.is_convex():
        raise TermError(f"the cost of {owner} is not convex by cvxpy's rules")
    for position, constraint in enumerate(constraints, start=1):
        if not (isinstance(constraint, cp.Constraint) and constraint.is_dcp()):
            raise TermError(f"constraint {position} of {owner} is not convex by cvxpy's rules")
    if cp.Problem(cp.Minimize(cost), constraints).is_mixed_integer():
        raise TermError(f"{owner} is not convex: it has integer variables")


def solved(problem: cp.Problem, who: str, **options: Any) -> bool:
    """Solve with Clarabel, and return whether the constraints can be met."""
    with warnings.catch_warnings():
        # An inaccurate step costs an iteration at worst: the stopping rule checks the schedules themselves.
        warnings.simplefilter("ignore", UserWarning)
        try:
            problem.solve(solver=cp.CLARABEL, **options)
        except cp.SolverError:
            try:
                problem.solve(solver=cp.CLARABEL, **options | {"equilibrate_enable": False, "warm_start": False})
            except cp.SolverError as error:
                raise SolverError(f"Clarabel failed on the problem of {who}; check the sizes of its weights") from error
    if problem.status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE):
        raise SolverError(f"the objective of {who} has no minimum")
    return problem.status not in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE)


def minimise(problem: cp.Problem, who: str, terms: Iterable[Any], **options: Any) -> None:
    """Solve a problem that must have a solution. The error names the `terms` whose constraints cannot be met."""
    if not solved(problem, who, **options):
        names = ", ".join(term.name for term in terms)
        raise SolverError(f"{who} cannot meet the constraints of the terms {names}")


def number(expression: Any) -> float:
    """Return the value of a solved expression or problem."""
    return float(np.sum(expression.value))
