"""The DSO's own problem. It takes the network model's compiled step if its terms allow that, and otherwise cvxpy."""

import logging
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...network.model import NetworkInputs, NetworkModel
from ...network.models import network_model
from ...network.prox import NetworkProx, QuadraticCost
from ..messages import Evaluation
from ..prox import ProxResult
from ..terms.base import DSOTerm
from ..terms.coefficients import DSOCoefficients, weighted_sum
from ..terms.views import DSOData
from ..tolerances import LIMIT_TOLERANCE, limit_widening
from .base import DSOModel, DSOStep

logger = logging.getLogger(__name__)

_NO_VIOLATION = -1e30
"""The worst excess in a network that has no limits."""


@dataclass(frozen=True)
class DSOInputs:
    """All that the DSO is given."""

    data: DSOData
    terms: tuple[DSOTerm, ...]
    model: str | NetworkModel
    """The network model, or the name of a built-in one."""
    node: Ints
    """The node of each connection point."""
    band: tuple[tuple[Floats, Floats], ...] = ()
    """Other base loads, in kW and kvar, under which the limits must hold."""
    cases: int = 1
    """Each case after the first adds a copy of all slots, in which the limits hold and nothing costs."""


class DSOProblem(DSOModel):
    """The DSO's cost within the network's limits. Loads are [point, case, slot], or [point, case * slot]."""

    def __init__(self, inputs: DSOInputs) -> None:
        model = network_model(inputs.model)
        super().__init__(inputs.data, inputs.terms, model.build(_network_inputs(inputs)))
        self._shape = (len(inputs.node), inputs.cases * inputs.data.horizon.slots)
        self._cost = _quadratic_cost(inputs)
        self._compiled_prox = None if self._cost is None else self.network.compiled_prox(self._cost)
        self._excess = np.zeros(0)
        self._term_excess = np.zeros(0)
        logger.debug("The DSO steps on the %s model %s", model.name, "compiled" if self._compiled_prox else "in cvxpy")

    def linearise_at(self, flexible_kw: Floats) -> Evaluation:
        """Return the cost and the worst violation at these loads, and make the network model exact there."""
        state = self.network.linearise_at(flexible_kw.reshape(self._shape))
        self._excess = state.excess
        violation = float((self._excess - self.widening).max(initial=_NO_VIOLATION))
        if self._cost is not None:
            cost = self.data.step_hours * self._cost.hourly(state.power_kw, state.squared_voltage, state.losses_kw)
            return Evaluation(cost, violation, 0.0, 0.0)
        from .convex import evaluate_terms

        terms = evaluate_terms(self, state)
        self._term_excess = terms.excess
        term_violation = float((terms.excess - self.term_widening).max(initial=terms.violation))
        return Evaluation(terms.cost, max(violation, term_violation), 0.0, 0.0)

    def relax_limits(self) -> None:
        """Widen the limits that the loads last given to `linearise_at` break, and make all limits hard again."""
        self.elastic_price = None
        if self._excess.size:
            self.widening = self.widening + limit_widening(self._excess - self.widening)
        if self._term_excess.size:
            self.term_widening = self.term_widening + limit_widening(self._term_excess - self.term_widening)

    def prox(self, point_kw: Floats, step_size: Floats, margin: float) -> ProxResult:
        """Minimise an hour's cost plus `(load − point_kw)² / (2·step_size)`, staying `margin` inside the limits."""
        shape = point_kw.shape
        point_kw = point_kw.reshape(self._shape)
        step_size = step_size.reshape(self._shape)
        if self._compiled_prox is not None:
            step = self._compiled_step(self._compiled_prox, point_kw, step_size, margin)
        else:
            from .convex import convex_step

            step = convex_step(self, point_kw, step_size, margin)

        if step.worst_excess - margin > LIMIT_TOLERANCE:
            # No load at all meets the limits.
            dual_value = np.inf
            margin_price = 0.0
        else:
            hours = self.data.step_hours
            payment = float((step.price_per_kwh * step.flexible_kw).sum())
            dual_value = step.cost - hours * (payment + margin * step.limit_price)
            margin_price = hours * step.limit_price
        return ProxResult(
            flexible_kw=step.flexible_kw.reshape(shape),
            price_per_kwh=step.price_per_kwh.reshape(shape),
            dual_value=dual_value,
            margin_price=margin_price,
        )

    def _compiled_step(self, prox: NetworkProx, point_kw: Floats, step_size: Floats, margin: float) -> DSOStep:
        """Take the network model's own proximal step."""
        hours = self.data.step_hours
        softness = 1 / (self.elastic_price * self.data.size_kw) if self.elastic_price else 0.0
        step = prox(point_kw, step_size, margin - self.widening, softness)
        return DSOStep(
            flexible_kw=point_kw - step_size * step.price_per_kwh,
            price_per_kwh=step.price_per_kwh,
            cost=hours * step.hourly_cost + hours * step.priced_excess,
            limit_price=step.limit_price,
            worst_excess=step.worst_excess,
        )


def _network_inputs(inputs: DSOInputs) -> NetworkInputs:
    """Return what the network model is built for, with the base loads repeated for each case."""

    def for_each_case(profile: Floats) -> Floats:
        return np.tile(profile, (inputs.cases, 1))

    return NetworkInputs(
        feeder=inputs.data.feeder,
        base_kw=for_each_case(inputs.data.base_kw),
        base_kvar=for_each_case(inputs.data.base_kvar),
        node=inputs.node,
        size_kw=inputs.data.size_kw,
        band=tuple((for_each_case(kw), for_each_case(kvar)) for kw, kvar in inputs.band),
    )


def _quadratic_cost(inputs: DSOInputs) -> QuadraticCost | None:
    """Return the weighted sum of the terms, or None if one of them has no coefficients."""
    if not all(term.compiled for term in inputs.terms):
        return None
    total = weighted_sum(DSOCoefficients(), ((term.weight, term.coefficients(inputs.data)) for term in inputs.terms))
    return QuadraticCost(
        slots=inputs.data.horizon.slots,
        voltage_quadratic=total.voltage_quadratic,
        voltage_linear=total.voltage_linear,
        power_quadratic=total.power_quadratic,
        power_linear=total.power_linear,
        losses_per_kwh=total.losses_per_kwh,
        constant=total.constant,
    )
