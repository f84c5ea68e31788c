"""Turns an agent's terms into one cvxpy model, or into their value on a given schedule."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from ...arrays import Floats
from ...errors import InputError, TermError
from ..convex import ConvexModel, check_convex, number, solved
from ..devices.efficiency import stored_kw
from .base import Term
from .views import EVData, EVView

_SLACK = 1e-5
"""A term's constraint on a sum of EVs is met only in the limit. Within this share of its size it counts as met."""


def model_of(terms: Sequence[Term], view: Any) -> ConvexModel:
    """Return the weighted sum of the terms, and their constraints."""
    cost = cp.Constant(0.0)
    constraints = []
    for term in terms:
        try:
            own_cost = cp.Constant(0.0) + term.cost(view)
            own_constraints = list(term.constraints(view))
        except InputError:
            raise
        except Exception as error:
            raise TermError(f"the term {term.name} raised {type(error).__name__}: {error}") from error
        check_convex(own_cost, own_constraints, f"the term {term.name}")
        if term.weight:
            cost = cost + term.weight * cp.sum(own_cost)
        constraints += own_constraints
    return ConvexModel(cost, constraints)


def assess(terms: Sequence[Term], view: Any) -> tuple[float, float]:
    """Return the cost and the worst relative violation, for a view whose expressions are constants."""
    cost, constraints = model_of(terms, view)
    if cost.variables():
        # A term's own variables take their best values.
        inner = [constraint for constraint in constraints if constraint.variables()]
        if not solved(cp.Problem(cp.Minimize(cost), inner), "a term with variables of its own"):
            return np.inf, np.inf
    violation = -np.inf
    for constraint in constraints:
        if not constraint.variables():
            size = max(1.0, *(float(np.abs(side.value).max()) for side in constraint.args))
            violation = max(violation, float(np.max(constraint.violation())) / size - _SLACK)
    return number(cost), violation


def ev_cost(cars: EVData, terms: Sequence[Term], power_kw: Floats) -> float:
    """Return what a schedule of net powers, by entry, costs the cars under their terms' cvxpy forms."""
    batteries = cars.batteries
    rate_kw = stored_kw(power_kw, batteries.charge_efficiency[cars.car], batteries.discharge_efficiency[cars.car])
    gained_kwh = np.concatenate([[0], np.cumsum(rate_kw) * cars.step_hours])
    energy_kwh = gained_kwh[1:] + (batteries.initial_kwh - gained_kwh[batteries.offset[:-1]])[cars.car]
    no_reserve = cp.Constant(np.zeros(len(power_kw)))
    view = EVView(
        **vars(cars),
        charge_kw=cp.Constant(np.maximum(power_kw, 0)),
        discharge_kw=cp.Constant(np.maximum(-power_kw, 0)),
        energy_kwh=cp.Constant(energy_kwh),
        up_kw=no_reserve,
        down_kw=no_reserve,
    )
    cost, _ = assess(terms, view)
    return cost
