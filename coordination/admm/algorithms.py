"""The ADMM loop of docs/mathematics.md, in its single, nested and two-layer forms."""

from dataclasses import dataclass, replace

from ..model.algorithm import Run, require
from ..model.solution import Solution
from .launch import run_admm
from .loop import Loop
from .partition import workload
from .settings import AdmmSettings


@dataclass(frozen=True)
class Admm(AdmmSettings):
    """A method that drives the agents. A subclass may replace `iterate`.

    Attributes:
        tolerance: The share of the objective by which an optimal schedule may, provably, be above the optimum.
        max_iterations: The run ends with the status `iteration_limit` after this many.
        relaxation: α, between 0 and 2.
        penalty: ρ: the price per kWh that moves a car by its whole rating. None derives it from the terms.
        dso_penalty: σ: the same between aggregators and the DSO, for all connected cars. None starts it at `penalty`.
        adaptive: False keeps both penalties where they start.
        penalty_rule: What adapts the penalties: a `PenaltyRule`, `spectral`, or by default `residual_balancing`.
        accelerator: What mixes each new iterate with earlier ones.
        channel: What every message passes.

    Raises:
        SettingError: If a setting is out of range.
    """

    def iterate(self, loop: Loop) -> None:
        """Take steps until the loop has finished. EVs and the DSO are the first block, and aggregators the second."""
        while not loop.finished:
            # x = argmin f(x) + λ·x + ρ/(2m)·(x − y)²
            loop.agents.step_evs(loop.parameters)
            # D = argmin h(D) − ν·D + σ/(2M)·(D − L)²
            loop.agents.step_dso(loop.parameters)
            # L = argmin g(L) + ρ/(2M)·(L − W)² + σ/(2M)·(L − U)², from which λ and ν follow
            report = loop.agents.step_aggregators(loop.parameters)
            # The certificate, then the next ρ, σ and margin
            loop.end_iteration(report)

    def prepare(self, run: Run) -> None:
        """Start the runtime's hosts."""
        run.runtime.prepare(*workload(run.problem))

    def solve(self, run: Run) -> Solution:
        """Host the agents, and call `iterate`: once, and again after each fault."""
        return run_admm(run, self, self.iterate)


@dataclass(frozen=True)
class SingleLoop(Admm):
    """EVs, aggregators and the DSO each take one step an iteration.

    Attributes:
        tolerance: The share of the objective by which an optimal schedule may, provably, be above the optimum.
        max_iterations: The run ends with the status `iteration_limit` after this many.
        relaxation: The over-relaxation, between 0 and 2.
        penalty: The price per kWh that moves a car by its whole rating. None derives it from the terms.
        dso_penalty: The same between aggregators and the DSO. None starts it at `penalty`.
        adaptive: False keeps both penalties where they start.
        order: `parallel`: EVs and the DSO at once, then aggregators. `thesis`: EVs, then aggregators, then the DSO.
        penalty_rule: A `gridchorus.extend.PenaltyRule`, `spectral`, or by default `residual_balancing`.
        accelerator: A `gridchorus.extend.Accelerator`.
        channel: A `gridchorus.extend.Channel` that every message passes.
        record: True keeps each iteration's messages as `result.iterates`.

    Raises:
        SettingError: If a setting is out of range.
    """

    order: str = "parallel"

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.order in ("parallel", "thesis"), "order", "parallel or thesis", self.order)

    @property
    def three_blocks(self) -> bool:
        """Whether the order is the thesis's."""
        return self.order == "thesis"


@dataclass(frozen=True)
class Nested(Admm):
    """EVs and aggregators iterate until they agree before each step of the DSO. Every EV step is an iteration.

    It has the settings of `SingleLoop`, apart from `order`.

    Attributes:
        inner_tolerance: The inner loop ends when its residual is this share of both links' after the DSO's step.
            At 1 it is the single loop.

    Raises:
        SettingError: If a setting is out of range.
    """

    max_iterations: int = 5000
    inner_tolerance: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.inner_tolerance > 0, "inner_tolerance", "positive", self.inner_tolerance)

    @property
    def takes_stale_messages(self) -> bool:
        """An inner loop is not known to converge with them."""
        return False

    def iterate(self, loop: Loop) -> None:
        """Step the DSO only when the inner loop has ended."""
        outer = None
        while not loop.finished:
            loop.agents.step_evs(loop.parameters)
            if outer is None:
                loop.agents.step_dso(loop.parameters)
            report = loop.agents.step_aggregators(loop.parameters)
            outer = outer or report
            inner_ends = report.ev_link.combined <= self.inner_tolerance**2 * outer.residuals.combined
            # An inner loop ends at rest, so only the residuals just after the DSO's step say how the penalties suit.
            for_penalties = replace(report, ev_link=outer.ev_link, dso_link=outer.dso_link, complete=inner_ends)
            loop.end_iteration(report, for_penalties)
            if inner_ends or loop.restarted:
                outer = None


@dataclass(frozen=True)
class Exchange(Admm):
    """EVs and aggregators alone. Neither the feeder's limits nor the DSO's terms count.

    It has the settings of `SingleLoop`, apart from `order`.

    Raises:
        SettingError: If a setting is out of range.
    """

    @property
    def has_dso(self) -> bool:
        """There is none."""
        return False
