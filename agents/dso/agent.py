"""The DSO agent. It knows the feeder and its base load, and of the fleet only each connection point's total."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ..acceleration import Accelerator, extrapolated
from ..messages import DSOReport, DSOSignal, Evaluation, StepParameters
from .problem import DSOInputs, DSOProblem


class DSO:
    """Takes the DSO's step of docs/mathematics.md.

    With `own_price` it steps from its own last price, not the aggregators', which is the thesis's update order.
    """

    def __init__(self, inputs: DSOInputs, own_price: bool = False, accelerator: Accelerator | None = None) -> None:
        self._problem = DSOProblem(inputs)
        self._shape = (len(inputs.node), inputs.cases, inputs.data.horizon.slots)
        self._own_price = own_price
        self._new_accelerator = accelerator
        self._dual_value = 0.0
        self._margin_price = 0.0
        self._start_again()

    def step(self, parameters: StepParameters, *signals: DSOSignal) -> DSOReport:
        """Find the loads within the limits that are cheapest near the aggregators' targets."""
        target_kw = self._gather(signals, "target_kw")
        step_size = self._gather(signals, "connected_kw") / parameters.dso_penalty
        price = self._gather(signals, "price_per_kwh")
        if self._own_price and self._price is not None:
            price = self._price

        prox = self._problem.prox(target_kw + step_size * price, step_size, parameters.margin)
        self._price = prox.price_per_kwh
        self._dual_value = prox.dual_value
        self._margin_price = prox.margin_price

        if self._own_price:
            state_kw = prox.flexible_kw - step_size * prox.price_per_kwh
        else:
            before_kw = target_kw - step_size * price
            state_kw = before_kw + parameters.relaxation * (prox.flexible_kw - target_kw)
            if self._accelerator is not None:
                state_kw = extrapolated(self._accelerator, before_kw, state_kw, parameters.instruction)
        return DSOReport(power_kw=prox.flexible_kw, state_kw=state_kw, price_per_kwh=prox.price_per_kwh)

    def doubt_infeasibility(self, parameters: StepParameters, *signals: DSOSignal) -> None:
        """If the last step found no load within the limits, try from the schedules. If that finds one, give no bound.

        A step from a target that lies absurdly far away, as noise can put it, ends slightly outside the limits.
        """
        if self._dual_value == np.inf and not self._problem.elastic_price:
            step_size = self._gather(signals, "connected_kw") / parameters.dso_penalty
            if self._problem.prox(self._gather(signals, "power_kw"), step_size, parameters.margin).dual_value < np.inf:
                self._dual_value = -np.inf

    def evaluate(self, *signals: DSOSignal) -> Evaluation:
        """Run the power flow for the EVs' own schedules, and linearise the network model there."""
        evaluation = self._problem.linearise_at(self._gather(signals, "power_kw"))
        return replace(evaluation, dual_value=self._dual_value, margin_price=self._margin_price)

    def make_limits_elastic(self, price: float) -> None:
        """Turn the limits into a steep cost, whose minimum is the least violation."""
        self._problem.elastic_price = price
        self._start_again()

    def relax_limits(self) -> None:
        """Widen the limits that the schedules last evaluated break."""
        self._problem.relax_limits()
        self._start_again()

    def _start_again(self) -> None:
        self._price: Floats | None = None
        self._accelerator = deepcopy(self._new_accelerator)

    def _gather(self, signals: tuple[DSOSignal, ...], profile: str) -> Floats:
        whole = np.zeros(self._shape)
        for signal in signals:
            whole[signal.points] = getattr(signal, profile)
        return whole
