"""The DSO's problem in cvxpy.

It is the reference for a compiled step and the DSO's part of the central model. It is also the DSO's own step, if a
term has no coefficients or the network model has no compiled step.
"""

from dataclasses import fields
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from ...arrays import Floats
from ...network.model import ConvexFlow, NetworkState
from ..convex import ConvexModel, minimise, number, solved
from ..terms.convex import assess, limits_of, model_of
from ..terms.views import DSOView
from .base import DSOModel, DSOStep

_FALLBACK_ELASTIC_PRICE = 1e6
"""The price per kWh of the aggregators' size and squared excess, where no load at all meets the limits."""


class TermValues(NamedTuple):
    """What the DSO's terms make of one state of the network."""

    cost: float
    violation: float
    """The worst violation of their constraints."""
    excess: Floats
    """The excess over each of their own limits."""


def grid_model(problem: DSOModel, flexible_kw: cp.Expression) -> tuple[ConvexModel, ConvexFlow, cp.Expression]:
    """Return the cost and physics for [point, column] loads, the flow, and the excess over each limit as relaxed."""
    flow = problem.network.convex_form(flexible_kw)
    view = _view(problem, flow)
    cost, constraints = model_of(problem.terms, view)
    excess = cp.vec(flow.excess, order="C") - np.ravel(problem.widening)
    term_excess = _term_excess(problem, view)
    if term_excess:
        excess = cp.hstack([excess, cp.hstack(term_excess) - problem.term_widening])
    return ConvexModel(cost, [*flow.constraints.values(), *constraints]), flow, excess


def convex_step(problem: DSOModel, point_kw: Floats, step_size: Floats, margin: float) -> DSOStep:
    """Take the DSO's proximal step. The model changes with its linearisation, so it is built anew each time."""
    size_kw = problem.data.size_kw
    # In this unit the proximal term is a plain sum of squares, and a step size of zero fixes the load.
    unit_kw = np.sqrt(step_size * size_kw)
    move = cp.Variable(point_kw.shape)
    model, flow, excess = grid_model(problem, point_kw + cp.multiply(unit_kw, move))
    objective = model.cost / (size_kw * problem.data.step_hours) + cp.sum_squares(move) / 2

    within_limits = excess + margin <= 0
    hard = cp.Problem(cp.Minimize(objective), [within_limits, *model.constraints])
    if problem.elastic_price or not solved(hard, "the DSO"):
        violation = cp.Variable(excess.shape)
        within_limits = excess + margin <= violation / (problem.elastic_price or _FALLBACK_ELASTIC_PRICE) ** 0.5
        elastic = cp.Problem(
            cp.Minimize(objective + cp.sum_squares(violation) / 2), [within_limits, *model.constraints]
        )
        minimise(elastic, "the DSO", problem.terms)
    return DSOStep(
        flexible_kw=point_kw + unit_kw * np.asarray(move.value),
        price_per_kwh=size_kw * flow.price_by_point(),
        cost=number(model.cost),
        limit_price=size_kw * float(np.asarray(within_limits.dual_value).sum()),
        worst_excess=float(np.max(np.asarray(excess.value))) + margin,
    )


def evaluate_terms(problem: DSOModel, state: NetworkState) -> TermValues:
    """Evaluate the terms' cvxpy form at a state of the network."""
    view = _view(problem, state)
    excess = [np.asarray(each.value) for each in _term_excess(problem, view)]
    cost, violation = assess(problem.terms, view)
    return TermValues(cost, violation, np.concatenate([np.zeros(0), *excess]))


def _view(problem: DSOModel, state: ConvexFlow | NetworkState) -> DSOView:
    """Return what the terms see, which is the first case alone."""

    def first_case(values: cp.Expression | Floats) -> cp.Expression:
        part = values[: problem.data.horizon.slots]
        return part if isinstance(part, cp.Expression) else cp.Constant(part)

    return DSOView(
        **{field.name: getattr(problem.data, field.name) for field in fields(problem.data)},
        power_kw=first_case(state.power_kw),
        reactive_kvar=first_case(state.reactive_kvar),
        squared_voltage=first_case(state.squared_voltage),
        losses_kw=first_case(state.losses_kw),
    )


def _term_excess(problem: DSOModel, view: DSOView) -> list[cp.Expression]:
    """Return the excess over each of the terms' own limits, as a vector."""
    return [cp.vec(limit.excess, order="C") for limit in limits_of(problem.terms, view)]
