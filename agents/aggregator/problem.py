"""Aggregators' own problems: in closed form where all terms have coefficients, otherwise in cvxpy."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ..messages import Evaluation
from ..prox import ProxResult
from ..terms.base import AggregatorTerm
from ..terms.coefficients import AggregatorCoefficients, weighted_sum
from ..terms.views import AggregatorData
from ..tolerances import LIMIT_TOLERANCE, limit_widening


class AggregatorProblems:
    """Arrays are [aggregator, column]. Costs fall on the planned case, and limits on every case."""

    def __init__(self, data: Sequence[AggregatorData], terms: Sequence[Sequence[AggregatorTerm]], cases: int) -> None:
        self.data, self.terms, self._hours = data, terms, data[0].step_hours
        slots = data[0].horizon.slots
        self.base_kw = np.tile([each.base_kw for each in data], cases)
        self.size_kw = np.array([[each.size_kw] for each in data])
        self.low_kw, self.high_kw = np.full(self.base_kw.shape, -np.inf), np.full(self.base_kw.shape, np.inf)
        self._coefficients = np.zeros((4, *self.base_kw.shape))
        self._convex = {}
        for row, (own, wants) in enumerate(zip(data, terms, strict=True)):
            for term in wants:
                low, high = (np.tile(np.broadcast_to(limit, slots), cases) for limit in term.limits_kw(own))
                self.low_kw[row], self.high_kw[row] = (
                    np.maximum(self.low_kw[row], low),
                    np.minimum(self.high_kw[row], high),
                )
            if (self.low_kw[row] > self.high_kw[row]).any():
                raise InputError(f"the terms of aggregator {own.name} set its lowest load above its highest")
            if all(term.compiled for term in wants):
                total = weighted_sum(
                    AggregatorCoefficients(), ((term.weight, term.coefficients(own)) for term in wants)
                )
                for kind, value in enumerate((total.quadratic, total.linear, total.on_import, total.constant)):
                    self._coefficients[kind, row, :slots] = value
            else:
                from .convex import ConvexAggregator

                self._convex[row] = ConvexAggregator(own, wants, cases)

    def price_scale(self, connected_kw: Floats) -> Floats:
        """By aggregator: how much the marginal cost varies, over the day and with the power of all connected cars."""
        quadratic, linear, on_import, _ = self._coefficients
        return (2 * quadratic * connected_kw).mean(axis=1) + (linear + on_import).std(axis=1)

    def prox(self, centre_kw: Floats, compliance: Floats, margin: float) -> ProxResult:
        """Minimise cost + (power − centre)² / (2·compliance), an hour, `margin` inside the limits."""
        quadratic, linear, on_import, _ = self._coefficients
        free, room = compliance > 0, np.minimum(margin * self.size_kw, (self.high_kw - self.low_kw) / 2)
        low, high = np.where(free, self.low_kw + room, -np.inf), np.where(free, self.high_kw - room, np.inf)
        damping, wish = 1 + 2 * quadratic * compliance, centre_kw + self.base_kw - compliance * linear
        wish = (wish - np.clip(wish, 0, compliance * on_import)) / damping
        load = np.clip(wish, low, high)
        stiffness = np.divide(1, compliance, out=np.zeros(load.shape), where=free)
        limit_price = np.abs(wish - load) * damping * stiffness
        price = 2 * quadratic * load + linear + on_import * (load > 0)
        cost = self._cost(load)
        for row, problem in self._convex.items():
            load[row], own, limit_price[row] = problem.prox(centre_kw[row], compliance[row], low[row], high[row])
            cost += own
        flexible = load - self.base_kw
        price = np.where(free, (centre_kw - flexible) * stiffness, price)
        dual_value = cost - self._hours * float((price * flexible + limit_price * room).sum())
        if (np.maximum(self.low_kw - load, load - self.high_kw) > LIMIT_TOLERANCE * self.size_kw)[~free].any():
            # A limit is broken where nothing is plugged in.
            dual_value = np.inf
        return ProxResult(flexible, price, dual_value, self._hours * float((limit_price * self.size_kw).sum()))

    def evaluation(self, flexible_kw: Floats) -> Evaluation:
        load = flexible_kw + self.base_kw
        cost, violation = (
            self._cost(load),
            float((np.maximum(self.low_kw - load, load - self.high_kw) / self.size_kw).max()),
        )
        for row, problem in self._convex.items():
            own, broken = problem.assess(flexible_kw[row])
            cost, violation = cost + own, max(violation, broken)
        return Evaluation(cost, violation, 0.0, 0.0)

    def relax_limits(self, flexible_kw: Floats) -> None:
        load = flexible_kw + self.base_kw
        self.low_kw = self.low_kw - self.size_kw * limit_widening((self.low_kw - load) / self.size_kw)
        self.high_kw = self.high_kw + self.size_kw * limit_widening((load - self.high_kw) / self.size_kw)

    def _cost(self, load_kw: Floats) -> float:
        quadratic, linear, on_import, constant = self._coefficients
        return self._hours * float(
            ((quadratic * load_kw + linear) * load_kw + on_import * np.maximum(load_kw, 0) + constant).sum()
        )
