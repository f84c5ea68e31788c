"""The DSO's problem in cvxpy: the tree's reference, the central model's part, and the path of any other term."""

from __future__ import annotations

from typing import TYPE_CHECKING

import cvxpy as cp
import numpy as np
from scipy import sparse

from ...arrays import Floats
from ...network.balanced.convex import FlowModel, flow_model
from ..terms.convex import ConvexModel, assess, minimise, model_of, number, solved
from ..terms.views import DSOView

if TYPE_CHECKING:
    from .problem import DSOProblem

_BREACH_PRICE = 1e6
"""Per kWh of the aggregators' size and squared excess, where no load at all meets the limits."""


def grid_model(problem: DSOProblem, flexible_kw: cp.Expression) -> tuple[ConvexModel, FlowModel, cp.Expression]:
    """Cost and physics for [aggregator, column] loads, and each limit's excess over what is conceded."""
    grid, (columns, nodes) = problem.grid, problem.flow.base_kw.shape
    cells = (grid.node[:, None] + nodes * np.arange(columns)).ravel()
    placing = sparse.csr_array((np.ones(len(cells)), (cells, np.arange(len(cells)))), (columns * nodes, len(cells)))
    flow = flow_model(problem.flow, cp.Constant(placing) @ cp.vec(flexible_kw, order="C"), grid.data.size_kw)
    slots = grid.data.horizon.slots
    states = (each[:slots] for each in (flow.power_kw, flow.reactive_kvar, flow.squared_voltage, flow.losses_kw))
    view = DSOView(*vars(grid.data).values(), *states)
    cost, rules = model_of(grid.terms, view)
    excess = flow.excess - np.broadcast_to(problem.conceded, problem.excess.shape)[flow.limits]
    if own := _terms_excess(problem, view):
        excess = cp.hstack([excess, cp.hstack(own) - problem.terms_conceded])
    return ConvexModel(cost, flow.equations + rules), flow, excess


def _terms_excess(problem: DSOProblem, view: DSOView) -> list[cp.Expression]:
    return [cp.vec(limit.excess, order="C") for term in problem.grid.terms for limit in term.own_limits(view)]


def prox(
    problem: DSOProblem, centre_kw: Floats, compliance: Floats, margin: float
) -> tuple[Floats, Floats, float, float, float]:
    """Power, price, cost, the sum of the limits' prices, and the worst excess over the margin.

    The model changes with its losses, so it is built anew for each step.
    """
    grid = problem.grid
    size, hours = grid.data.size_kw, grid.data.step_hours
    move, reach = cp.Variable(centre_kw.shape), np.sqrt(compliance * size)
    (cost, rules), flow, excess = grid_model(problem, centre_kw + cp.multiply(reach, move))
    objective, within = cost / (size * hours) + cp.sum_squares(move) / 2, excess + margin <= 0
    if problem.elastic_price or not solved(cp.Problem(cp.Minimize(objective), [within, *rules]), "the DSO"):
        breach = cp.Variable(excess.shape)
        within = excess + margin <= breach / (problem.elastic_price or _BREACH_PRICE) ** 0.5
        minimise(
            cp.Problem(cp.Minimize(objective + cp.sum_squares(breach) / 2), [within, *rules]), "the DSO", grid.terms
        )
    price = size * flow.price_per_kw().T[grid.node]
    power, worst = centre_kw + reach * np.asarray(move.value), float(np.max(np.asarray(excess.value))) + margin
    return power, price, number(cost), size * float(np.asarray(within.dual_value).sum()), worst


def assess_state(problem: DSOProblem, state: Floats) -> tuple[float, float, Floats]:
    """The terms' cost, the worst violation of their constraints, and the excess over each of their limits."""
    data = problem.grid.data
    values = (*state.transpose(2, 0, 1), problem.flow.form.losses_kw(data.feeder, state))
    states = (cp.Constant(each[: data.horizon.slots]) for each in values)
    view = DSOView(*vars(data).values(), *states)
    excess = [np.asarray(each.value) for each in _terms_excess(problem, view)]
    return *assess(problem.grid.terms, view), np.concatenate([np.zeros(0), *excess])
