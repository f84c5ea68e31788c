"""Keeps the parameters of the next iteration: the penalties, the margin and the accelerator's instruction."""

from copy import deepcopy
from dataclasses import replace

from ...agents.messages import IterationReport, StepParameters
from ...agents.plugins import blaming
from ...agents.tolerances import RELAXATION_ROOM
from ...errors import TermError
from .penalty import Penalties, PenaltyRule, PenaltyStart
from .settings import AdmmSettings

_LARGEST_PENALTY = 1e100
"""Far beyond any use, and still safe to square."""
_MARGIN_SHARE = 0.5
"""The share of the tolerance that aiming inside the limits may cost."""


class ParameterSchedule:
    """Asks the penalty rule and the accelerator after each iteration, and sets the margin itself.

    Attributes:
        current: What the agents get in the next iteration.
    """

    def __init__(self, settings: AdmmSettings, rule: PenaltyRule, start: PenaltyStart) -> None:
        self._settings = settings
        self._rule = rule
        self._rule_name = f"the penalty rule {type(rule).__name__}"
        self._first = start
        self._widest_margin = min(3 * settings.tolerance, 1e-3)
        self._begin(start)

    def update(self, report: IterationReport, iteration: int, tolerance: float) -> None:
        """Learn from an iteration. `tolerance` is in money."""
        now = self.current
        margin = now.margin
        if report.complete:
            affordable = _MARGIN_SHARE * tolerance / max(report.margin_price, 1e-300)
            margin = min(self._widest_margin, 2 * margin + 1e-9, affordable)
        with blaming(self._rule_name):
            penalties = self._checked(self._rule.update(Penalties(now.ev_penalty, now.dso_penalty), report, iteration))
        instruction = None
        if self._accelerator is not None:
            with blaming(f"the accelerator {type(self._accelerator).__name__}"):
                instruction = self._accelerator.instruct(report)
        self.current = replace(
            now, ev_penalty=penalties.ev, dso_penalty=penalties.dso, margin=margin, instruction=instruction
        )

    def restart(self) -> None:
        """Start again, on limits that are elastic or relaxed and so have little room."""
        self._widest_margin = min(self._widest_margin, RELAXATION_ROOM / 2)
        self._begin(replace(self._first, saved=None, round_trip=1.0))

    def _begin(self, start: PenaltyStart) -> None:
        with blaming(self._rule_name):
            penalties = self._checked(self._rule.start(start))
        self._accelerator = deepcopy(self._settings.accelerator)
        self.current = StepParameters(
            ev_penalty=penalties.ev,
            dso_penalty=penalties.dso,
            relaxation=1.0 if self._settings.three_blocks else self._settings.relaxation,
            margin=self._widest_margin,
            secants_every=self._rule.secants_every,
        )

    def _checked(self, penalties: Penalties) -> Penalties:
        if isinstance(penalties, Penalties) and all(
            0 < each < _LARGEST_PENALTY for each in (penalties.ev, penalties.dso)
        ):
            return penalties
        raise TermError(
            f"{self._rule_name} must return Penalties above 0 and below {_LARGEST_PENALTY:g}, not {penalties!r}"
        )
