"""The stopping rule: decides when the loop ends, and keeps its history."""

import math
import time
from collections.abc import Sequence
from enum import Enum, auto

from ...agents.aggregator.agent import ProblemScale
from ...agents.messages import IterationReport, Residuals, StepParameters
from ...agents.tolerances import LIMIT_TOLERANCE, RELAXATION_ROOM
from ..model.shortage import ShortageScale
from ..model.solution import Iteration
from .coordinator import Coordinator

_BOUND_EVERY = 10
"""Iterations between lower bounds while the run is far from done."""
_INFEASIBLE = 10
"""Limits count as impossible once they provably cost this many times the objective and all energy within reach."""
_ELASTIC_PRICE = 1e6
"""Times the usual price, on a squared violation: it then outweighs money down to about 1e-5 pu."""
_STAGE_ITERATIONS = 100
"""For finding the least violation, and again for the cheapest schedule that has it."""


class Decision(Enum):
    """What the loop does after an iteration."""

    GO_ON = auto()
    STOP = auto()
    FIX_DIRECTIONS = auto()
    MAKE_LIMITS_ELASTIC = auto()
    RELAX_LIMITS = auto()


class StoppingRule:
    """A run is done when the EVs' own schedules meet the limits and a lower bound proves them within the tolerance.

    Where the limits prove impossible, it has them made elastic to find the least violation, and then relaxed by that.

    Attributes:
        history: One row for each iteration so far.
        infeasible_at: The iteration in which the limits proved impossible, or 0.
        directions_fixed: Whether some units are held to one direction a slot.
        elastic_price: The price that elastic limits get.
    """

    def __init__(
        self,
        tolerance: float,
        agents: Coordinator,
        scale: ProblemScale,
        step_hours: float,
        began: float,
        history: Sequence[Iteration],
        shortage: ShortageScale,
    ) -> None:
        self._tolerance = tolerance
        self._agents = agents
        self._began = began
        self._connected_kw = max(scale.connected_kw, 1e-300)
        self._usual_price = scale.price_per_kwh
        self._energy_value = scale.connected_kw * step_hours * scale.price_per_kwh
        self._dearest_shortage = shortage.most_cost
        self._next_bound_at = 1
        self._relaxed_at = 0
        self.history = list(history)
        self.infeasible_at = 0
        self.directions_fixed = False
        self.elastic_price = _ELASTIC_PRICE * max(scale.price_per_kwh, shortage.most_per_kwh)

    def allowed_gap(self, report: IterationReport) -> float:
        """Return the tolerance in money."""
        return self._tolerance * self.objective_scale(report)

    def objective_scale(self, report: IterationReport) -> float:
        """Return what the gap is a share of. An objective that happens to be near zero is not what sets it."""
        return max(abs(report.objective), 0.01 * _gross(report), 1e-3 * self._energy_value, 1e-12)

    def decide(self, report: IterationReport, parameters: StepParameters) -> Decision:
        """Add an iteration to the history, taking a lower bound if one is due, and say what follows."""
        iteration = len(self.history) + 1
        if self.infeasible_at and not self._relaxed_at:
            self._record(report, parameters, math.nan)
            if not self._least_violation_found(iteration - self.infeasible_at):
                return Decision.GO_ON
            self._relaxed_at = iteration
            return Decision.RELAX_LIMITS

        allowed = self.allowed_gap(report)
        bound = math.nan
        simultaneous = report.simultaneous
        if self._bound_is_due(report, parameters, iteration):
            of_evs = self._agents.bound()
            bound = of_evs.value + report.dual_value
            simultaneous += of_evs.simultaneous
            # Each bound costs as much as an iteration, so wait one for each tenfold that the gap still has to fall.
            times_allowed = min(max(abs(report.objective - bound) / allowed, 1), 1e9)
            self._next_bound_at = iteration + 1 + int(math.log10(times_allowed))
        self._record(report, parameters, bound if math.isfinite(bound) else math.nan)

        # What a violation saves must not pass for accuracy.
        gap = abs(report.objective - bound) + 2 * max(report.violation, 0.0) * report.margin_price
        if report.violation <= LIMIT_TOLERANCE and not report.simultaneous and gap <= allowed:
            return Decision.STOP
        last_stage = _STAGE_ITERATIONS if report.violation <= RELAXATION_ROOM else 2 * _STAGE_ITERATIONS
        if self._relaxed_at and iteration >= self._relaxed_at + last_stage:
            return Decision.STOP
        beyond_any_cost = _INFEASIBLE * (_gross(report) + self._energy_value) + self._dearest_shortage
        if not self.infeasible_at and bound - report.objective > beyond_any_cost:
            self.infeasible_at = iteration
            return Decision.MAKE_LIMITS_ELASTIC
        nearly_converged = self._norm(report.ev_link.combined) < 1e-3 * (1 + iteration / 50)
        if simultaneous and not math.isnan(bound) and nearly_converged:
            self.directions_fixed = True
            return Decision.FIX_DIRECTIONS
        return Decision.GO_ON

    def _bound_is_due(self, report: IterationReport, parameters: StepParameters, iteration: int) -> bool:
        limits_out_of_reach = report.dual_value == math.inf and not self.infeasible_at
        if limits_out_of_reach or iteration % _BOUND_EVERY == 0:
            return True
        if not report.violation <= LIMIT_TOLERANCE or iteration < self._next_bound_at:
            return False
        # A guess that the run is close: by the objective's last change, or at first by the money in the residuals.
        allowed = self.allowed_gap(report)
        if self.history:
            return abs(report.objective - self.history[-1].objective) <= 5 * allowed
        residual = self._norm(report.ev_link.combined)
        return residual**2 * self._energy_value * parameters.ev_penalty / self._usual_price <= allowed

    def _least_violation_found(self, iterations: int) -> bool:
        """Return whether the schedules are as near the limits as they get. Under impossible caps a residual stays."""
        if iterations >= _STAGE_ITERATIONS:
            return True
        recent = [row.worst_violation for row in self.history[-_BOUND_EVERY:]]
        agreed = self.history[-1].primal_residual < 1e-3 or iterations >= _STAGE_ITERATIONS / 2
        return iterations >= _BOUND_EVERY and agreed and max(recent) <= 1.02 * min(recent)

    def _norm(self, squares: float) -> float:
        return math.sqrt(squares / self._connected_kw)

    def _relative(self, link: Residuals, penalty: float) -> tuple[float, float]:
        """Return a link's primal residual over its connected power, and its dual residual over its price."""
        price = max(self._norm(link.price), self._usual_price)
        return self._norm(link.primal), penalty * self._norm(link.dual) / price

    def _record(self, report: IterationReport, parameters: StepParameters, bound: float) -> None:
        ev_primal, ev_dual = self._relative(report.ev_link, parameters.ev_penalty)
        dso_primal, dso_dual = self._relative(report.dso_link, parameters.dso_penalty)
        effort = self._agents.effort
        row = Iteration(
            iteration=len(self.history) + 1,
            objective=report.objective,
            ev_objective=report.layers["ev"],
            aggregator_objective=report.layers["aggregator"],
            dso_objective=report.layers["dso"],
            primal_residual=max(ev_primal, dso_primal),
            dual_residual=max(ev_dual, dso_dual),
            ev_primal_residual=ev_primal,
            ev_dual_residual=ev_dual,
            dso_primal_residual=dso_primal,
            dso_dual_residual=dso_dual,
            ev_penalty=parameters.ev_penalty,
            dso_penalty=parameters.dso_penalty,
            worst_violation=max(report.violation, 0.0),
            lower_bound=bound,
            ev_solves=effort.ev_solves,
            messages=effort.messages,
            bytes=effort.bytes,
            seconds=time.perf_counter() - self._began,
        )
        self.history.append(row)


def _gross(report: IterationReport) -> float:
    """Return the layers' absolute sum, in which costs and incomes do not cancel."""
    return sum(map(abs, report.layers.values()))
