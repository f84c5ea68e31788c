"""Turns an agent's terms into one cvxpy model, or into their value on a given schedule."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from ...arrays import Floats
from ...errors import TermError
from ..convex import ConvexModel, check_convex, number, solved
from ..devices.efficiency import stored_kw
from ..plugins import blaming, check_shape
from .base import DSOTerm, Term
from .limit import Limit
from .views import DSOView, EVData, EVView

_SLACK = 1e-5
"""A term's constraint on a sum of EVs is met only in the limit. Within this share of its size it counts as met."""


def model_of(terms: Sequence[Term], view: Any) -> ConvexModel:
    """Return the weighted sum of the terms, and their constraints."""
    cost = cp.Constant(0.0)
    constraints = []
    for term in terms:
        with blaming(f"the term {term.name}"):
            own_cost = cp.Constant(0.0) + term.cost(view)
            own_constraints = list(term.constraints(view))
        check_convex(own_cost, own_constraints, f"the term {term.name}")
        if term.weight:
            cost = cost + term.weight * cp.sum(own_cost)
        constraints += own_constraints
    return ConvexModel(cost, constraints)


def limits_of(terms: Sequence[DSOTerm], view: DSOView) -> list[Limit]:
    """Return the terms' own limits, or say what is wrong with one."""
    limits = []
    for term in terms:
        owner = f"the term {term.name}"
        with blaming(owner):
            own = term.own_limits(view)
        if not (isinstance(own, list | tuple) and all(isinstance(limit, Limit) for limit in own)):
            raise TermError(f"own_limits of {owner} must return a list of Limit, not {own!r}")
        for limit in own:
            _check_limit(limit, f"the limit {limit.name} of {owner}")
        limits += own
    return limits


def _check_limit(limit: Limit, what: str) -> None:
    if not (isinstance(limit.value, cp.Expression) and limit.value.is_convex()):
        raise TermError(f"the value of {what} must be an expression that is convex by cvxpy's rules")
    if not 0 < limit.size < np.inf:
        raise TermError(f"the size of {what} must be a finite number above zero, not {limit.size!r}")
    if np.ndim(limit.highest) or limit.highest is None:
        check_shape(limit.highest, limit.value.shape, f"the bound of {what}, if it is not one number,")
    if limit.elements and limit.value.shape[-1:] != (len(limit.elements),):
        raise TermError(f"{what} names {len(limit.elements)} elements, but its value has the shape {limit.value.shape}")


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
