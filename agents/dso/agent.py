"""The DSO agent. It knows the feeder and its base load, and of the fleet only each aggregator's total."""

from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ..messages import DSOReport, DSOSignal, Evaluation, StepParameters
from .problem import DSOInputs, DSOProblem


class DSO:
    """With `own_price` it steps from its own last price, not the aggregators', which is the thesis's update order."""

    def __init__(self, grid: DSOInputs, own_price: bool = False) -> None:
        self._problem, self._own_price = DSOProblem(grid), own_price
        self._shape = (len(grid.node), grid.cases * grid.data.horizon.slots)
        self._price: Floats | None = None
        self._dual_value = self._margin_price = 0.0

    def step(self, tuning: StepParameters, *signals: DSOSignal) -> DSOReport:
        """Find the loads within the limits that are cheapest near the aggregators' targets."""
        target, price = self._gather(signals, "target_kw"), self._gather(signals, "price_per_kwh")
        compliance = self._gather(signals, "connected_kw") / tuning.dso_penalty
        if self._own_price and self._price is not None:
            price = self._price
        choice = self._problem.prox(target + compliance * price, compliance, tuning.margin)
        power, self._price, self._dual_value, self._margin_price = choice
        if self._own_price:
            return DSOReport(power, power - compliance * self._price, self._price)
        return DSOReport(power, target - compliance * price + tuning.relaxation * (power - target), self._price)

    def assess(self, *signals: DSOSignal) -> Evaluation:
        """Run the power flow for the EVs' own schedules, and correct the model's losses from it."""
        evaluation = self._problem.linearise_at(self._gather(signals, "power_kw"))
        return replace(evaluation, dual_value=self._dual_value, margin_price=self._margin_price)

    def soften(self, elastic_price: float) -> None:
        """Turn the limits into a steep cost, whose minimum is the least violation."""
        self._problem.elastic_price, self._price = elastic_price, None

    def relax_limits(self) -> None:
        """Widen the limits that the schedules last assessed break."""
        self._problem.relax_limits()
        self._price = None

    def _gather(self, signals: tuple[DSOSignal, ...], profile: str) -> Floats:
        whole = np.zeros(self._shape)
        for signal in signals:
            whole[signal.aggregators] = getattr(signal, profile)
        return whole
