"""Decides when the loop ends, and keeps its history."""

import math
import time
from typing import Literal

from ...agents.messages import Residuals, StepParameters
from ...agents.tolerances import LIMIT_TOLERANCE, RELAXATION_ROOM
from ..model.algorithms import Admm
from ..model.solution import Iteration
from .coordinator import Round, Team

Verdict = Literal["go_on", "done", "lock", "soften", "concede"]

_EVERY = 10
"""Iterations between lower bounds while the run is far from done."""
_HOPELESS = 10
"""Limits count as impossible once they provably cost this many times the objective and all energy within reach."""
_BREACH = 1e6
"""Times the usual price, on a squared violation: it then outweighs money down to about 1e-5 pu."""
_PATIENCE = 100
"""Iterations for finding the least violation, and again for the cheapest schedule that has it."""


class Referee:
    """A run is done when the EVs' own schedules meet the limits and a lower bound proves them within the tolerance."""

    def __init__(
        self, settings: Admm, team: Team, connected_kw: float, penalty: float, step_hours: float, began: float
    ) -> None:
        self._tolerance, self._team, self._began = settings.tolerance, team, began
        self._connected, self._price = max(connected_kw, 1e-300), penalty
        self._money = connected_kw * step_hours * penalty
        self._next_bound = 1
        self.hopeless_at = self._conceded_at = 0
        self.elastic_price = _BREACH * penalty
        self.locked = False
        self.history: list[Iteration] = []

    def allowed(self, latest: Round) -> float:
        """The tolerance in money. An objective that happens to be near zero is not what sets it."""
        return self._tolerance * max(abs(latest.objective), 0.01 * _gross(latest), 1e-3 * self._money, 1e-12)

    def judge(self, latest: Round, tuning: StepParameters) -> Verdict:
        """Where the limits prove impossible: soften them to find the least violation, concede that, and go on."""
        number, allowed, met = len(self.history) + 1, self.allowed(latest), latest.violation <= LIMIT_TOLERANCE
        if self.hopeless_at and not self._conceded_at:
            self.history.append(self._row(number, latest, tuning, math.nan))
            self._conceded_at = number * self._has_settled(number - self.hopeless_at)
            return "concede" if self._conceded_at else "go_on"

        bound, wasteful = math.nan, latest.wasteful
        unreachable = latest.dual_value == math.inf and not self.hopeless_at
        close = met and number >= self._next_bound and self._is_close(latest, tuning, allowed)
        if unreachable or close or number % _EVERY == 0:
            part = self._team.bound()
            bound, wasteful = part.value + latest.dual_value, wasteful + part.wasteful
            # Each bound costs as much as an iteration, so wait one for each tenfold that the gap still has to fall.
            self._next_bound = number + 1 + int(math.log10(min(max(abs(latest.objective - bound) / allowed, 1), 1e9)))
        self.history.append(self._row(number, latest, tuning, bound if math.isfinite(bound) else math.nan))

        # What a violation saves must not pass for accuracy.
        gap = abs(latest.objective - bound) + 2 * max(latest.violation, 0.0) * latest.margin_price
        if met and not latest.wasteful and gap <= allowed:
            return "done"
        if self._conceded_at and number >= self._conceded_at + _PATIENCE * (
            1 if latest.violation <= RELAXATION_ROOM else 2
        ):
            return "done"
        if not self.hopeless_at and bound - latest.objective > _HOPELESS * (_gross(latest) + self._money):
            self.hopeless_at = number
            return "soften"
        if wasteful and not math.isnan(bound) and self._size(_unrest(latest)) < 1e-3 * (1 + number / 50):
            self.locked = True
            return "lock"
        return "go_on"

    def _is_close(self, latest: Round, tuning: StepParameters, allowed: float) -> bool:
        """A guess, by the objective's last change, or in a first iteration by the money in the residuals."""
        if self.history:
            return abs(latest.objective - self.history[-1].objective) <= 5 * allowed
        return self._size(_unrest(latest)) ** 2 * self._money * tuning.ev_penalty / self._price <= allowed

    def _has_settled(self, iterations: int) -> bool:
        """Whether the schedules are as near to the limits as they can come. Under impossible caps a mismatch stays."""
        recent = [row.worst_violation for row in self.history[-_EVERY:]]
        agreed = self.history[-1].primal_residual < 1e-3 or iterations >= _PATIENCE / 2
        return iterations >= _PATIENCE or (iterations >= _EVERY and agreed and max(recent) <= 1.02 * min(recent))

    def _size(self, squares: float) -> float:
        return math.sqrt(squares / self._connected)

    def _row(self, number: int, latest: Round, tuning: StepParameters, bound: float) -> Iteration:
        def residuals(link: Residuals, penalty: float) -> tuple[float, float]:
            price = max(self._size(link.price), self._price)
            return self._size(link.mismatch), penalty * self._size(link.movement) / price

        ev, dso = residuals(latest.ev_link, tuning.ev_penalty), residuals(latest.dso_link, tuning.dso_penalty)
        return Iteration(
            iteration=number,
            objective=latest.objective,
            ev_objective=latest.layers["ev"],
            aggregator_objective=latest.layers["aggregator"],
            dso_objective=latest.layers["dso"],
            primal_residual=max(ev[0], dso[0]),
            dual_residual=max(ev[1], dso[1]),
            ev_primal_residual=ev[0],
            ev_dual_residual=ev[1],
            dso_primal_residual=dso[0],
            dso_dual_residual=dso[1],
            ev_penalty=tuning.ev_penalty,
            dso_penalty=tuning.dso_penalty,
            worst_violation=max(latest.violation, 0.0),
            lower_bound=bound,
            ev_solves=self._team.ev_solves,
            messages=self._team.messages,
            bytes=self._team.bytes,
            seconds=time.perf_counter() - self._began,
        )


def _gross(latest: Round) -> float:
    return sum(map(abs, latest.layers.values()))


def _unrest(latest: Round) -> float:
    return latest.ev_link.mismatch + latest.ev_link.movement
