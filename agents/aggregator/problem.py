"""Aggregators' own problems: in closed form where all terms have coefficients, otherwise in cvxpy."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Floats
from ..data import AggregatorData
from ..messages import PLANNED, Evaluation
from ..prox import ProxResult
from ..terms.base import AggregatorTerm
from ..terms.caps import load_limits_kw
from ..terms.coefficients import AggregatorCoefficients, weighted_sum
from ..tolerances import LIMIT_TOLERANCE, limit_widening


class AggregatorProblems:
    """The problems of several aggregators, as [point, case, slot] arrays.

    Costs fall on the planned case, and limits on every case. A *flexible* load leaves out the base load.
    """

    def __init__(self, data: Sequence[AggregatorData], terms: Sequence[Sequence[AggregatorTerm]], cases: int) -> None:
        def in_every_case(profiles: Floats) -> Floats:
            return np.repeat(profiles[:, None], cases, axis=1)

        lowest_kw, highest_kw = load_limits_kw(data, terms)
        self.low_kw = in_every_case(lowest_kw)
        self.high_kw = in_every_case(highest_kw)
        self.base_kw = in_every_case(np.array([each.base_kw for each in data]))
        self.size_kw = np.array([each.size_kw for each in data]).reshape(-1, 1, 1)
        self._hours = data[0].step_hours
        self._quadratic = np.zeros(self.base_kw.shape)
        self._linear = np.zeros(self.base_kw.shape)
        self._on_import = np.zeros(self.base_kw.shape)
        self._constant = np.zeros(self.base_kw.shape)
        self._convex = {}
        for row, (own_data, own_terms) in enumerate(zip(data, terms, strict=True)):
            if all(term.compiled for term in own_terms):
                parts = ((term.weight, term.coefficients(own_data)) for term in own_terms)
                total = weighted_sum(AggregatorCoefficients(), parts)
                self._quadratic[row, PLANNED] = total.quadratic
                self._linear[row, PLANNED] = total.linear
                self._on_import[row, PLANNED] = total.on_import
                self._constant[row, PLANNED] = total.constant
            else:
                from .convex import ConvexAggregator

                self._convex[row] = ConvexAggregator(own_data, own_terms, cases)

    def price_scale(self, connected_kw: Floats) -> Floats:
        """Return, by aggregator, how much the marginal cost varies over the day and with all connected cars' power."""
        with_power = (2 * self._quadratic * connected_kw).mean(axis=(1, 2))
        return with_power + (self._linear + self._on_import).std(axis=(1, 2))

    def prox(self, point_kw: Floats, step_size: Floats, margin: float) -> ProxResult:
        """Minimise the cost of an hour plus (flexible load − point)² / (2·step size), `margin` inside the limits.

        The step size is zero where nothing is plugged in, and the load there stays at the point.
        """
        movable = step_size > 0
        inverse_step = np.divide(1, step_size, out=np.zeros(step_size.shape), where=movable)
        room_kw = np.minimum(margin * self.size_kw, (self.high_kw - self.low_kw) / 2)
        low_kw = np.where(movable, self.low_kw + room_kw, -np.inf)
        high_kw = np.where(movable, self.high_kw - room_kw, np.inf)

        curvature = 1 + 2 * self._quadratic * step_size
        shifted_kw = point_kw + self.base_kw - step_size * self._linear
        unlimited_kw = (shifted_kw - np.clip(shifted_kw, 0, step_size * self._on_import)) / curvature
        load_kw = np.clip(unlimited_kw, low_kw, high_kw)
        limit_price = np.abs(unlimited_kw - load_kw) * curvature * inverse_step
        own_price = 2 * self._quadratic * load_kw + self._linear + np.where(load_kw > 0, self._on_import, 0.0)
        cost = self._cost(load_kw)
        for row, problem in self._convex.items():
            solution = problem.prox(point_kw[row], step_size[row], low_kw[row], high_kw[row])
            load_kw[row] = solution.load_kw
            limit_price[row] = solution.limit_price
            cost += solution.cost

        flexible_kw = load_kw - self.base_kw
        price = np.where(movable, (point_kw - flexible_kw) * inverse_step, own_price)
        dual_value = cost - self._hours * float((price * flexible_kw + limit_price * room_kw).sum())
        if (self._excess_kw(load_kw) > LIMIT_TOLERANCE * self.size_kw)[~movable].any():
            # A limit is broken where nothing is plugged in.
            dual_value = np.inf
        return ProxResult(
            flexible_kw=flexible_kw,
            price_per_kwh=price,
            dual_value=dual_value,
            margin_price=self._hours * float((limit_price * self.size_kw).sum()),
        )

    def evaluate(self, flexible_kw: Floats) -> Evaluation:
        """Return the cost and the worst violation of a flexible load."""
        load_kw = flexible_kw + self.base_kw
        cost = self._cost(load_kw)
        violation = float((self._excess_kw(load_kw) / self.size_kw).max())
        for row, problem in self._convex.items():
            own_cost, own_violation = problem.assess(flexible_kw[row])
            cost += own_cost
            violation = max(violation, own_violation)
        return Evaluation(cost, violation)

    def relax_limits(self, flexible_kw: Floats) -> None:
        """Widen the limits that a flexible load breaks."""
        load_kw = flexible_kw + self.base_kw
        self.low_kw = self.low_kw - self.size_kw * limit_widening((self.low_kw - load_kw) / self.size_kw)
        self.high_kw = self.high_kw + self.size_kw * limit_widening((load_kw - self.high_kw) / self.size_kw)

    def _excess_kw(self, load_kw: Floats) -> Floats:
        return np.maximum(self.low_kw - load_kw, load_kw - self.high_kw)

    def _cost(self, load_kw: Floats) -> float:
        hourly = (self._quadratic * load_kw + self._linear) * load_kw + self._on_import * np.maximum(load_kw, 0)
        return self._hours * float((hourly + self._constant).sum())
