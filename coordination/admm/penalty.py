"""Sets the penalties and the margin, and adapts them."""

import math
from dataclasses import replace

from ...agents.messages import StepParameters
from ...agents.tolerances import LIMIT_TOLERANCE, RELAXATION_ROOM
from ..model.algorithms import Admm, SingleLoop
from .coordinator import Round

_FALLBACK_PER_KWH = 0.05
"""Where no term says how large prices are."""
_WINDOW = 5
"""Iterations between changes of the penalties, at first. It grows with their number, so that they come to rest."""
_RANGE = 1e8
"""How far the penalties may move from where they start."""
_MARGIN_SHARE = 0.5
"""Of the tolerance, that aiming inside the limits may cost."""


class Tuner:
    """Balances the two ends' mismatch against the targets' movement. Both are shares of the connected power."""

    def __init__(self, settings: Admm, price_per_kwh: float) -> None:
        penalty = settings.penalty or price_per_kwh or _FALLBACK_PER_KWH
        # The thesis's order has three blocks, for which over-relaxation is not known to converge.
        relaxation = 1.0 if isinstance(settings, SingleLoop) and settings.order == "thesis" else settings.relaxation
        self._adaptive, self._widest = settings.adaptive, min(3 * settings.tolerance, 1e-3)
        self.first = self.tuning = StepParameters(penalty, settings.dso_penalty or penalty, relaxation, self._widest)
        self._seen: list[tuple[float, float, float]] = []
        self._changes, self._stalled = 0, False
        self._rises, self._floor = 0, 0.0

    def learn(self, latest: Round, allowed: float) -> None:
        """`allowed` is the tolerance, in money."""
        affordable = _MARGIN_SHARE * allowed / max(latest.margin_price, 1e-300)
        self.tuning = replace(self.tuning, margin=min(self._widest, 2 * self.tuning.margin + 1e-9, affordable))
        both = latest.ev_link + latest.dso_link
        self._seen.append((both.mismatch, both.movement, latest.violation))
        if self._adaptive and len(self._seen) >= _WINDOW + self._changes // 2:
            self._balance()
            self._seen = []

    def reset(self) -> None:
        """Start again, on limits that were conceded and so have little room."""
        self._widest = min(self._widest, RELAXATION_ROOM / 2)
        self.tuning = replace(self.first, margin=self._widest)
        self._seen, self._changes, self._stalled = [], 0, False
        self._rises, self._floor = 0, 0.0

    def _balance(self) -> None:
        mismatch, movement, violation = zip(*self._seen, strict=True)
        # A violation that does not shrink is waiting for prices to climb, which a higher penalty speeds up.
        stalled = min(violation) > LIMIT_TOLERANCE and violation[-1] > violation[0] / 2
        self._stalled = stalled or (self._stalled and violation[-1] > LIMIT_TOLERANCE)
        recent = len(mismatch) // 2
        ratio = math.sqrt((sum(mismatch[recent:]) + 1e-300) / (sum(movement[recent:]) + 1e-300))
        factor = min(max(math.sqrt(ratio * (2 if self._stalled else 1)), 0.1), 10)
        self._watch([sum(pair) for pair in zip(mismatch, movement, strict=True)])
        factor = max(factor, self._floor / self.tuning.ev_penalty)
        below, above = self.tuning.ev_penalty * factor, self.tuning.dso_penalty * factor
        if not 1 / 1.5 < factor < 1.5 and 1 / _RANGE < below / self.first.ev_penalty < _RANGE:
            self.tuning = replace(self.tuning, ev_penalty=below, dso_penalty=above)
            self._changes += 1

    def _watch(self, residuals: list[float]) -> None:
        """On a fixed convex problem the residual cannot grow. If it does, steps outrun the feeder's linear model."""
        half, penalty = len(residuals) // 2, self.tuning.ev_penalty
        least, later = min(residuals[:half]), residuals[half:]
        self._rises += penalty < self.first.ev_penalty and min(later) > least and max(later) > 1.5 * least
        if self._rises == 2:
            self._rises, self._floor = 0, 3 * penalty
