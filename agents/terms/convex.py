"""What the cvxpy forms of all three layers share."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from ...errors import InputError
from .base import Term

_SLACK = 1e-5
"""A term's constraint on a sum of EVs is met only in the limit. Within this share of its size it counts as met."""


class ConvexModel(NamedTuple):
    cost: cp.Expression
    constraints: list[cp.Constraint]


def model_of(terms: Sequence[Term], view: Any) -> ConvexModel:
    """The weighted sum of the terms, and their constraints."""
    cost, constraints = cp.Constant(0.0), []
    for term in terms:
        try:
            own, rules = cp.Constant(0.0) + term.cost(view), list(term.constraints(view))
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"the term {term.name} raised {type(error).__name__}: {error}") from error
        if own.size != 1:
            raise InputError(f"the cost of the term {term.name} must be one number, but has the shape {own.shape}")
        if not own.is_convex():
            raise InputError(f"the cost of the term {term.name} is not convex by cvxpy's rules")
        for number, rule in enumerate(rules, start=1):
            if not (isinstance(rule, cp.Constraint) and rule.is_dcp()):
                raise InputError(f"constraint {number} of the term {term.name} is not convex by cvxpy's rules")
        if cp.Problem(cp.Minimize(own), rules).is_mixed_integer():
            raise InputError(f"the term {term.name} is not convex: it has integer variables")
        if term.weight:
            cost = cost + term.weight * cp.sum(own)
        constraints += rules
    return ConvexModel(cost, constraints)


def solved(problem: cp.Problem, who: str, **options: Any) -> bool:
    """Solve with Clarabel. False if the constraints cannot be met."""
    with warnings.catch_warnings():
        # An inaccurate step costs an iteration at worst: the stopping rule checks the schedules themselves.
        warnings.simplefilter("ignore", UserWarning)
        try:
            problem.solve(solver=cp.CLARABEL, **options)
        except cp.SolverError:
            try:
                problem.solve(solver=cp.CLARABEL, **options | {"equilibrate_enable": False, "warm_start": False})
            except cp.SolverError as error:
                raise InputError(f"Clarabel failed on the problem of {who}; check the sizes of its weights") from error
    if problem.status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE):
        raise InputError(f"the objective of {who} has no minimum")
    return problem.status not in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE)


def minimise(problem: cp.Problem, who: str, terms: Sequence[Term], **options: Any) -> None:
    if not solved(problem, who, **options):
        raise InputError(f"{who} cannot meet the constraints of the terms {', '.join(term.name for term in terms)}")


def number(expression: Any) -> float:
    return float(np.sum(expression.value))


def assess(terms: Sequence[Term], view: Any) -> tuple[float, float]:
    """Cost and worst relative violation, for a view whose expressions are constants."""
    cost, constraints = model_of(terms, view)
    violation = -np.inf
    if cost.variables():
        # A term's own variables take their best values.
        inner = [rule for rule in constraints if rule.variables()]
        if not solved(cp.Problem(cp.Minimize(cost), inner), "a term with variables of its own"):
            return np.inf, np.inf
    for rule in constraints:
        if not rule.variables():
            size = max(1.0, *(float(np.abs(side.value).max()) for side in rule.args))
            violation = max(violation, float(np.max(rule.violation())) / size - _SLACK)
    return number(cost), violation
