"""An aggregator's problem in cvxpy."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from ...arrays import Floats
from ..terms.base import AggregatorTerm
from ..terms.convex import assess, minimise, model_of, number
from ..terms.views import AggregatorData, AggregatorView


def aggregator_view(data: AggregatorData, flexible_kw: cp.Expression) -> AggregatorView:
    """`flexible_kw` is by column: one case, or three."""
    slots = data.horizon.slots
    planned = flexible_kw[:slots]
    up = down = cp.Constant(np.zeros(slots))
    if flexible_kw.size > slots:
        up, down = planned - flexible_kw[slots : 2 * slots], flexible_kw[2 * slots :] - planned
    return AggregatorView(**vars(data), flexible_kw=planned, up_kw=up, down_kw=down)


class ConvexAggregator:
    """The problem is built at the first step, and then only its parameters change."""

    def __init__(self, data: AggregatorData, terms: Sequence[AggregatorTerm], cases: int) -> None:
        self._data, self._terms, self._base = data, terms, np.tile(data.base_kw, cases)
        self._problem: cp.Problem | None = None

    def prox(
        self, centre_kw: Floats, compliance: Floats, low_kw: Floats, high_kw: Floats
    ) -> tuple[Floats, float, Floats]:
        """The load, its cost, and the price of the limits."""
        size, free = self._data.size_kw, compliance > 0
        limits = np.concatenate([self._base - low_kw, high_kw - self._base]) / size
        problem = self._problem or self._build(free, np.isfinite(limits))
        self._stiffness.value = np.sqrt(np.divide(size / 2, compliance, out=np.zeros(len(free)), where=free))
        self._centre.value = self._stiffness.value * centre_kw / size
        self._limits.value = np.where(np.isfinite(limits), limits, 1.0)
        minimise(problem, f"aggregator {self._data.name}", self._terms)
        load = np.where(free, size * np.asarray(self._share.value), 0.0) + self._base
        return load, number(self._cost), np.asarray(self._within.dual_value).reshape(2, -1).sum(axis=0)

    def assess(self, flexible_kw: Floats) -> tuple[float, float]:
        return assess(self._terms, aggregator_view(self._data, cp.Constant(flexible_kw)))

    def _build(self, free: np.ndarray, limited: np.ndarray) -> cp.Problem:
        """Powers are in units of the aggregator's size, and the objective is a price."""
        size, columns = self._data.size_kw, len(free)
        self._share, self._limits = cp.Variable(columns), cp.Parameter(2 * columns)
        self._stiffness, self._centre = cp.Parameter(columns), cp.Parameter(columns)
        self._cost, rules = model_of(self._terms, aggregator_view(self._data, size * self._share))
        self._within = cp.multiply(limited, cp.hstack([-self._share, self._share])) <= self._limits
        if not free.all():
            rules.append(self._share[~free] == 0)
        pull = cp.sum_squares(cp.multiply(self._stiffness, self._share) - self._centre)
        self._problem = cp.Problem(
            cp.Minimize(self._cost / (size * self._data.step_hours) + pull), [self._within, *rules]
        )
        return self._problem
