"""The DSO's own problem: on the tree where all terms have coefficients, otherwise in cvxpy."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...network.balanced.distflow import DistFlow
from ...network.balanced.tree_qp import tree_of
from ...network.balanced.tree_qp_limits import Slots, solve_within_limits
from ..messages import Evaluation
from ..prox import ProxResult
from ..terms.base import DSOTerm
from ..terms.coefficients import DSOCoefficients, weighted_sum
from ..terms.views import DSOData
from ..tolerances import LIMIT_TOLERANCE, limit_widening


@dataclass(frozen=True)
class DSOInputs:
    """All that the DSO is given."""

    data: DSOData
    terms: tuple[DSOTerm, ...]
    model: str
    node: Ints
    """Of each aggregator."""
    band: tuple[tuple[Floats, Floats], ...] = ()
    """Other base loads, in kW and kvar, under which the limits must hold."""
    cases: int = 1


class DSOProblem:
    """Each case adds a copy of all slots, in which the limits hold and nothing costs."""

    def __init__(self, grid: DSOInputs) -> None:
        self.grid, data = grid, grid.data
        (base_kw, base_kvar), *band = (
            (np.tile(kw, (grid.cases, 1)), np.tile(kvar, (grid.cases, 1)))
            for kw, kvar in ((data.base_kw, data.base_kvar), *grid.band)
        )
        self.flow = DistFlow(data.feeder, grid.model, base_kw, base_kvar, band)
        self.conceded: Floats | float = 0.0
        self.elastic_price: float | None = None
        """If set, the limits are a cost: half this price on each squared excess, for each kWh of the size."""
        self.excess = np.zeros((*base_kw.shape, 4))
        self.terms_conceded: Floats | float = 0.0
        self._terms_excess = np.zeros(0)
        self._compiled = all(term.compiled for term in grid.terms)
        terms = grid.terms if self._compiled else ()
        self._costs = weighted_sum(DSOCoefficients(), ((term.weight, term.coefficients(data)) for term in terms))
        self._tree = tree_of(data.feeder, self.flow.shunt_kva)
        self._active = np.zeros(self.excess.shape, dtype=bool)

    def linearise_at(self, flexible_kw: Floats) -> Evaluation:
        """How [aggregator, column] loads do. The model's losses are corrected there."""
        state, self.excess = self.flow.linearise_at(self._by_node(flexible_kw))
        violation = float((self.excess - self.conceded).max())
        if self._compiled:
            return Evaluation(self._cost(state), violation, 0.0, 0.0)
        from .convex import assess_state

        cost, broken, self._terms_excess = assess_state(self, state)
        broken = float((self._terms_excess - self.terms_conceded).max(initial=broken))
        return Evaluation(cost, max(violation, broken), 0.0, 0.0)

    def relax_limits(self) -> None:
        self.elastic_price = None
        self.conceded = self.conceded + limit_widening(self.excess - self.conceded)
        if len(self._terms_excess):
            self.terms_conceded = self.terms_conceded + limit_widening(self._terms_excess - self.terms_conceded)

    def prox(self, centre_kw: Floats, compliance: Floats, margin: float) -> ProxResult:
        """Minimise cost + (power − centre)² / (2·compliance), an hour, `margin` inside the limits."""
        hours, flow = self.grid.data.step_hours, self.flow
        if self._compiled:
            offset = flow.form.offset + (margin - self.conceded)
            loads = flow.base_kw + self._by_node(centre_kw), flow.base_kvar
            softness = 1 / (self.elastic_price * self.grid.data.size_kw) if self.elastic_price else 0.0
            costs = self._by_node(compliance), self._hessians()
            slots = Slots(flow.form.current, *loads, *costs, flow.form.gradient, offset, softness)
            state, nodal, limit_price, slack, worst = solve_within_limits(self._tree, slots, self._active)
            price, cost = nodal.T[self.grid.node], self._cost(state) + hours * slack
            power = centre_kw - compliance * price
        else:
            from .convex import prox

            power, price, cost, limit_price, worst = prox(self, centre_kw, compliance, margin)
        if worst - margin > LIMIT_TOLERANCE:
            # No load at all meets the limits.
            return ProxResult(power, price, np.inf, 0.0)
        return ProxResult(
            power, price, cost - hours * (float((price * power).sum()) + margin * limit_price), hours * limit_price
        )

    def _by_node(self, profiles: Floats) -> Floats:
        columns, nodes = self.flow.base_kw.shape
        cells = self.grid.node[:, None] + nodes * np.arange(columns)
        return (
            np.bincount(cells.ravel(), profiles.ravel(), columns * nodes)
            .astype(float, copy=False)
            .reshape(columns, nodes)
        )

    def _cost(self, state: Floats) -> float:
        costs, data = self._costs, self.grid.data
        slots = data.horizon.slots
        power, voltage = state[:slots, :, 0], state[:slots, :, 2]
        hourly = ((costs.voltage_quadratic * voltage + costs.voltage_linear) * voltage).sum() + slots * costs.constant
        hourly += ((costs.power_quadratic * power + costs.power_linear) * power).sum()
        if np.any(costs.losses_per_kwh):
            hourly += (costs.losses_per_kwh * self.flow.form.losses_kw(data.feeder, state)[:slots]).sum()
        return data.step_hours * float(hourly)

    def _hessians(self) -> Floats:
        """The cost in the form that `solve_slot` takes."""
        costs, data = self._costs, self.grid.data
        whole = np.zeros((*self.flow.base_kw.shape, 9))
        cost = whole[: data.horizon.slots]
        cost[..., 0], cost[..., 5] = 2 * costs.power_quadratic, 2 * costs.voltage_quadratic
        cost[..., 6], cost[..., 8] = costs.power_linear, costs.voltage_linear
        if np.any(costs.losses_per_kwh):
            point = self.flow.form.point[: len(cost)]
            price = np.reshape(costs.losses_per_kwh, (-1, 1)) * np.maximum(data.feeder.resistance, 0)
            p, q, bend = point[..., 0] / point[..., 2], point[..., 1] / point[..., 2], 2 * price / point[..., 2]
            for entry, value in ((0, bend), (2, bend), (3, -bend * p), (4, -bend * q), (5, bend * (p**2 + q**2))):
                cost[..., entry] += value
            for entry, value in ((6, 2 * p), (7, 2 * q), (8, -(p**2) - q**2)):
                cost[..., entry] += price * value
        return whole
