"""The state of the ADMM loop, and all that happens between two iterations. The steps are in `Admm.iterate`."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace

from ...agents.aggregator.agent import ProblemScale
from ...agents.messages import IterationReport, StepParameters
from ...errors import TermError
from ...notes import WarningNote
from ..model.algorithm import Run
from ..model.shortage import shortage_scale
from ..model.solution import Iteration, Solution, Status
from .checkpoint import Checkpoint
from .coordinator import Coordinator
from .parameters import ParameterSchedule
from .penalty import Penalties, PenaltyRule, PenaltyStart
from .settings import AdmmSettings
from .stopping import Decision, StoppingRule
from .warm_start import Start

logger = logging.getLogger(__name__)

_FALLBACK_PER_KWH = 0.05
"""The first penalty where no term says how large prices are."""

_DIRECTIONS_FIXED = WarningNote(
    "Some cars would gain by charging and discharging at once, so each was held to one direction a slot. The "
    "schedule is optimal for those directions; the lower bound holds for any."
)


class Loop:
    """What a method drives. It steps `agents` with `parameters`, and hands each report to `end_iteration`.

    The history, the certificate, checkpoints and the stages of an infeasible day then come by themselves.

    Attributes:
        agents: It has `step_evs`, `step_dso` and `step_aggregators`.
        finished: Whether the method must return.
        restarted: Whether the agents have just started, or started again, with no prices.
    """

    def __init__(
        self,
        run: Run,
        settings: AdmmSettings,
        agents: Coordinator,
        rule: PenaltyRule,
        checkpoint: Checkpoint,
        began: float,
        after_iteration: Callable[["Loop"], bool],
    ) -> None:
        self.agents = agents
        self.finished = False
        self.restarted = True
        self._max_iterations = settings.max_iterations
        self._after_iteration = after_iteration
        self._converged = False
        self._report: IterationReport | None = None

        scale = agents.open(checkpoint.start)
        penalty = settings.penalty or checkpoint.start.penalty or scale.price_per_kwh or _FALLBACK_PER_KWH
        saved = checkpoint.parameters
        start = PenaltyStart(
            first=Penalties(ev=penalty, dso=settings.dso_penalty or penalty),
            given=bool(settings.penalty or settings.dso_penalty),
            saved=Penalties(ev=saved.ev_penalty, dso=saved.dso_penalty) if saved else None,
            round_trip=run.links.round_trip,
            connected_kw=scale.connected_kw,
        )
        self._schedule = ParameterSchedule(settings, rule, start)
        self._stopping = StoppingRule(
            tolerance=settings.tolerance,
            agents=agents,
            scale=ProblemScale(scale.connected_kw, scale.price_per_kwh or penalty),
            step_hours=run.problem.day.step_hours,
            began=began,
            history=checkpoint.history,
            shortage=shortage_scale(run.problem.scenario, run.problem.shortfall_price),
        )

    @property
    def parameters(self) -> StepParameters:
        """The penalties, the relaxation and the margin of the next iteration."""
        return self._schedule.current

    @property
    def history(self) -> list[Iteration]:
        """One row for each iteration so far."""
        return self._stopping.history

    def end_iteration(self, report: IterationReport, for_penalties: IterationReport | None = None) -> None:
        """Check the certificate, and either finish or prepare the next iteration.

        Args:
            report: What `agents.step_aggregators` returned.
            for_penalties: What the penalty rule should see, if not `report` itself.
        """
        self._report = report
        self.restarted = False
        decision = self._stopping.decide(report, self.parameters)
        iteration = len(self.history)
        logger.debug("Iteration %d: objective %.9g, violation %.2g", iteration, report.objective, report.violation)
        interrupted = self._after_iteration(self)
        self._converged = decision is Decision.STOP
        if self._converged or interrupted or iteration >= self._max_iterations:
            self.finished = True
            return

        self._schedule.update(for_penalties or report, iteration, self._stopping.allowed_gap(report))
        if decision is Decision.FIX_DIRECTIONS:
            logger.info("Iteration %d: cars that charge and discharge at once get one direction a slot", iteration)
            self.agents.fix_directions()
        elif decision is Decision.MAKE_LIMITS_ELASTIC:
            logger.info("Iteration %d: the limits cannot all be met, so the least violation is sought", iteration)
            self.agents.make_limits_elastic(self._stopping.elastic_price)
            self._restart()
        elif decision is Decision.RELAX_LIMITS:
            logger.info("Iteration %d: the limits are relaxed to the least violation", iteration)
            self.agents.relax_limits()
            self._restart()

    def solution(self) -> Solution:
        """Gather the schedules, with their status, prices and lower bound."""
        report = self._report
        if report is None:
            raise TermError("iterate must step the agents, and call loop.end_iteration at least once")
        status = self._status()
        builder = self.agents.deliver()
        # A step's cost is that of charging and discharging at once, where a car wanted to. No schedule does so.
        ev_cost = self.agents.delivered_cost() if report.simultaneous else None
        if ev_cost is not None:
            report = replace(report, layers=report.layers | {"ev": ev_cost})
            self.history[-1] = replace(self.history[-1], objective=report.objective, ev_objective=ev_cost)
        bound = self.history[-1].lower_bound
        directions_fixed = self._stopping.directions_fixed
        if directions_fixed:
            self.agents.free_directions()
        if directions_fixed or math.isnan(bound):
            bound = self.agents.bound().value + report.dual_value
        total_price, network_price = self.agents.prices()
        return builder.solution(
            status,
            report.layers,
            history=tuple(self.history),
            lower_bound=bound if status != "infeasible" and math.isfinite(bound) else None,
            coordination_per_kwh=total_price,
            network_per_kwh=network_price,
            penalty=self.parameters.ev_penalty,
            objective_scale=self._stopping.objective_scale(report),
            notes=(_DIRECTIONS_FIXED,) if directions_fixed else (),
        )

    def _status(self) -> Status:
        if self._stopping.infeasible_at:
            return "infeasible"
        return "optimal" if self._converged else "iteration_limit"

    def _restart(self) -> None:
        self.agents.open(Start())
        self._schedule.restart()
        self.restarted = True
