"""Dual decomposition: the subgradient method on the prices, with the schedules recovered by averaging."""

import math
from dataclasses import dataclass

from ..model.algorithm import require
from .agents import Agents
from .base import AgentMethod


@dataclass(frozen=True)
class DualDecomposition(AgentMethod):
    """Cars answer a price alone, and the price climbs where they ask for too much. Each car delivers its mean answer.

    Attributes:
        tolerance: The share of the objective by which an optimal schedule may, provably, be above the optimum.
        max_iterations: The run ends with the status `iteration_limit` after this many.
        step: By how much the price per kWh first rises where the load is too high by all connected power. None
            derives it from the terms.
        decay: In iteration k the step is `step` / k to this power, from 0 to 1.
        channel: A `gridchorus.extend.Channel` that every message passes.

    Raises:
        SettingError: If a setting is out of range.
    """

    step: float | None = None
    decay: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.step is None or 0 < self.step < math.inf, "step", "positive", self.step)
        require(0 <= self.decay <= 1, "decay", "from 0 to 1", self.decay)

    def iterate(self, agents: Agents) -> None:
        """Take projected subgradient steps on the aggregators' price μ and the DSO's price ν."""
        own_price, network_price = agents.first_prices
        for k in agents.iterations():
            # x = argmin f(x) + (μ + ν)·x. Its weight in the mean grows as k², so early answers fade.
            load_kw = agents.ask_evs(own_price + network_price, weight=3 / (k + 2))
            step = (self.step or agents.price_scale_per_kwh) / k**self.decay
            # μ += step·(Σx − L)/M, where L is the load that the aggregator wants at the new price. Likewise ν.
            own_price = agents.ask_aggregators(load_kw, own_price, step).price_per_kwh
            network_price = agents.ask_dso(load_kw, network_price, step).price_per_kwh
