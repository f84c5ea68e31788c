"""The central solve: the reference for the loop."""

import logging
import math
import time
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import ClassVar

from ...agents.tolerances import LIMIT_TOLERANCE
from ...arrays import Floats
from ...notes import WarningNote
from ..admm.algorithms import SingleLoop
from ..model.algorithm import Algorithm, Run
from ..model.population import EVS
from ..model.solution import Iteration, Solution, Status
from ..runtime.local import LocalRuntime

logger = logging.getLogger(__name__)

_DIRECTIONS_FIXED = WarningNote(
    "Some cars would gain by charging and discharging at once, so each was held to the directions that the single loop "
    "chooses. The schedule is optimal for those directions."
)


@dataclass(frozen=True)
class Central(Algorithm):
    """One convex problem that holds everybody's data, solved again for each correction of the losses.

    Attributes:
        tolerance: The solves end once the model's objective is within a tenth of this share of the true one.
        max_iterations: The most solves.

    Raises:
        SettingError: If a setting is out of range.
    """

    bytes_per_car_and_slot: ClassVar[int] = 3000

    max_iterations: int = 20

    def prepare(self, run: Run) -> None:
        """Import cvxpy."""
        import_module(".central_model", __package__)

    def solve(self, run: Run) -> Solution:
        """Solve until the losses are right and no car charges and discharges at once. Each solve is an iteration."""
        from .central_model import CentralModel

        @cache
        def guide_kw() -> dict[int, Floats]:
            # Choosing directions is not convex, and the relaxed optimum's signs choose far worse than the loop does.
            with LocalRuntime() as runtime:
                guide = SingleLoop().solve(Run(run.problem, runtime))
            return {EVS: guide.schedule.power_kw, **guide.device_kw}

        began = time.perf_counter()
        model = CentralModel(run.problem)
        history: list[Iteration] = []
        limits_relaxed = False
        notes = ()
        while True:
            feasible = model.minimise_cost(precise=len(history) >= 2)
            if not feasible:
                model.minimise_violation()
            builder = model.schedules()
            layers, violation = model.linearise_at(builder.flexible_kw)
            row = _row(len(history) + 1, layers, violation, time.perf_counter() - began)
            history.append(row)
            logger.debug("Solve %d: objective %.9g, violation %.2g", row.iteration, row.objective, violation)

            directions_changed = feasible and model.fix_directions(guide_kw)
            if directions_changed:
                notes = (_DIRECTIONS_FIXED,)
            allowed = 0.1 * self.tolerance * max(abs(row.objective), 0.01 * sum(map(abs, layers.values())), 1e-6)
            # What a violation saves must not pass for accuracy.
            error = max(abs(row.objective - model.predicted_objective), violation * model.limit_price)
            accurate = error <= allowed
            converged = accurate and violation <= LIMIT_TOLERANCE and not directions_changed
            interrupted = run.callback is not None and run.callback(row)
            if interrupted or converged or len(history) >= self.max_iterations:
                break
            # The first solve's losses may be far off.
            if not feasible and len(history) > 1:
                model.relax_limits(builder.flexible_kw)
                limits_relaxed = True

        status: Status = "optimal" if converged else "iteration_limit"
        if limits_relaxed or not feasible:
            status = "infeasible"
        total_price, network_price = model.prices() if feasible else (None, None)
        return builder.solution(
            status,
            layers,
            history=tuple(history),
            coordination_per_kwh=total_price,
            network_per_kwh=network_price,
            notes=notes,
        )


def _row(iteration: int, layers: dict[str, float], violation: float, seconds: float) -> Iteration:
    """Return a row of the history. There are no links, so what describes them is NaN or zero."""
    return Iteration(
        iteration=iteration,
        objective=sum(layers.values()),
        ev_objective=layers["ev"],
        aggregator_objective=layers["aggregator"],
        dso_objective=layers["dso"],
        primal_residual=0.0,
        dual_residual=0.0,
        ev_primal_residual=math.nan,
        ev_dual_residual=math.nan,
        dso_primal_residual=math.nan,
        dso_dual_residual=math.nan,
        ev_penalty=math.nan,
        dso_penalty=math.nan,
        worst_violation=violation,
        lower_bound=math.nan,
        ev_solves=0,
        messages=0,
        bytes=0,
        seconds=seconds,
    )
