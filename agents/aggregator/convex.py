"""An aggregator's problem in cvxpy. Its vectors hold the cases one after another, each with all slots."""

from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from ...arrays import Bools, Floats
from ..convex import minimise, number
from ..data import AggregatorData
from ..terms.base import AggregatorTerm
from ..terms.convex import assess, model_of
from ..terms.views import AggregatorView


class ConvexStep(NamedTuple):
    """The solution of one aggregator's proximal step. Arrays are [case, slot]."""

    load_kw: Floats
    cost: float
    limit_price: Floats


def aggregator_view(data: AggregatorData, flexible_kw: cp.Expression) -> AggregatorView:
    """Return what the aggregator's terms see of a flexible load with one case, or three."""
    slots = data.horizon.slots
    planned = flexible_kw[:slots]
    if flexible_kw.size == slots:
        no_reserve = cp.Constant(np.zeros(slots))
        return AggregatorView(**vars(data), flexible_kw=planned, up_kw=no_reserve, down_kw=no_reserve)
    lowest = flexible_kw[slots : 2 * slots]
    highest = flexible_kw[2 * slots :]
    return AggregatorView(**vars(data), flexible_kw=planned, up_kw=planned - lowest, down_kw=highest - planned)


class ConvexAggregator:
    """One aggregator. Its problem is built at the first step, and then only its parameters change."""

    def __init__(self, data: AggregatorData, terms: Sequence[AggregatorTerm], cases: int) -> None:
        self._data = data
        self._terms = terms
        self._base_kw = np.tile(data.base_kw, cases)
        self._problem: cp.Problem | None = None

    def prox(self, point_kw: Floats, step_size: Floats, low_kw: Floats, high_kw: Floats) -> ConvexStep:
        """Take the step of `AggregatorProblems.prox`, on [case, slot] arrays."""
        size_kw = self._data.size_kw
        step = step_size.ravel()
        movable = step > 0
        limits = np.concatenate([self._base_kw - low_kw.ravel(), high_kw.ravel() - self._base_kw]) / size_kw
        problem = self._problem or self._build(movable, np.isfinite(limits))
        weight = np.sqrt(np.divide(size_kw / 2, step, out=np.zeros(len(step)), where=movable))
        self._weight.value = weight
        self._weighted_point.value = weight * point_kw.ravel() / size_kw
        self._limits.value = np.where(np.isfinite(limits), limits, 1.0)
        minimise(problem, f"aggregator {self._data.name}", self._terms)
        load_kw = np.where(movable, size_kw * np.asarray(self._share.value), 0.0) + self._base_kw
        limit_price = np.asarray(self._within_limits.dual_value).reshape(2, *point_kw.shape).sum(axis=0)
        return ConvexStep(load_kw=load_kw.reshape(point_kw.shape), cost=number(self._cost), limit_price=limit_price)

    def assess(self, flexible_kw: Floats) -> tuple[float, float]:
        """Return the terms' cost and worst violation at a [case, slot] flexible load."""
        return assess(self._terms, aggregator_view(self._data, cp.Constant(flexible_kw.ravel())))

    def _build(self, movable: Bools, limited: Bools) -> cp.Problem:
        """Powers are in units of the aggregator's size, and the objective is a price."""
        size_kw = self._data.size_kw
        self._share = cp.Variable(len(movable))
        self._limits = cp.Parameter(len(limited))
        self._weight = cp.Parameter(len(movable))
        self._weighted_point = cp.Parameter(len(movable))
        self._cost, of_terms = model_of(self._terms, aggregator_view(self._data, size_kw * self._share))
        self._within_limits = cp.multiply(limited, cp.hstack([-self._share, self._share])) <= self._limits
        nothing_plugged_in = [] if movable.all() else [self._share[~movable] == 0]
        distance = cp.sum_squares(cp.multiply(self._weight, self._share) - self._weighted_point)
        objective = cp.Minimize(self._cost / (size_kw * self._data.step_hours) + distance)
        self._problem = cp.Problem(objective, [self._within_limits, *of_terms, *nothing_plugged_in])
        return self._problem
