"""The rules that set the ADMM penalties, and adapt them."""

import logging
import math
from dataclasses import dataclass

from ...agents.messages import IterationReport
from ...agents.tolerances import LIMIT_TOLERANCE

logger = logging.getLogger(__name__)

_WINDOW = 5
"""Steps between changes of the penalties, at first. It grows with their number, so that they come to rest."""
_NOISE_FLOOR = 10
"""A squared mismatch below this many times the channels' own error is put down to that error."""
_RANGE = 1e8
"""How far the penalties may move from where they start."""
_ABOVE_PRICE = 100
"""How far they may rise above the link's price. Higher ones turn each move of the margin into a jump of the price."""


@dataclass(frozen=True)
class Penalties:
    """The two penalties. Each is the price per kWh that moves a link's power by all of its connected power.

    Attributes:
        ev: ρ, between EVs and aggregators.
        dso: σ, between aggregators and the DSO.
    """

    ev: float
    dso: float

    def scaled(self, factor: float) -> "Penalties":
        """Return both penalties times a factor."""
        return Penalties(ev=self.ev * factor, dso=self.dso * factor)


@dataclass(frozen=True)
class PenaltyStart:
    """What a rule knows when the loop starts.

    Attributes:
        first: The penalties from the settings, from a warm start, or else from the terms' prices.
        given: Whether the settings name one.
        saved: Where they were when the run was interrupted, if it goes on from there.
        round_trip: The mean number of iterations from one step of an EV to its next. It is 1 on perfect links.
        connected_kw: The connected power, summed over points and slots. The residuals' norms are weighted by it.
    """

    first: Penalties
    given: bool = False
    saved: Penalties | None = None
    round_trip: float = 1.0
    connected_kw: float = 1.0


@dataclass
class PenaltyRule:
    """Chooses the penalties. Each run gets its own copy, which may keep what it likes on `self`.

    The loop converges for any rule whose penalties come to rest. This base class holds them where they start.
    """

    @property
    def secants_every(self) -> int:
        """Above 0, `report.secants` is measured in every so many iterations. It costs three more arrays a car."""
        return 0

    def start(self, start: PenaltyStart) -> Penalties:
        """Return the first penalties. It is called again after a fault, and for each stage of an infeasible day."""
        return start.saved or start.first

    def update(self, penalties: Penalties, report: IterationReport, iteration: int) -> Penalties:
        """Return the penalties of the next iteration, from those of the iteration that `report` is about."""
        return penalties


@dataclass
class FixedPenalties(PenaltyRule):
    """Holds the penalties that the settings or the terms give, whatever an interrupted run had reached."""

    def start(self, start: PenaltyStart) -> Penalties:
        return start.first


@dataclass
class ResidualBalancing(PenaltyRule):
    """Balances the primal against the dual residual (Boyd et al. 2011, 3.4.1), over a window of steps."""

    def __post_init__(self) -> None:
        self._eased_for: float | None = None

    def start(self, start: PenaltyStart) -> Penalties:
        self._first = start.first.ev
        self._connected_kw = max(start.connected_kw, 1e-300)
        self._window: list[IterationReport] = []
        self._changes = 0
        self._stalled = False
        self._rises = 0
        self._floor = 0.0
        if start.saved:
            return start.saved
        if start.round_trip > 1 and not start.given:
            # A target that is out of date should pull less, and the DSO's has crossed twice as many links.
            lag = start.round_trip
            self._eased_for = lag
            return Penalties(ev=start.first.ev * (1 / math.sqrt(lag)), dso=start.first.dso * (1 / lag))
        return start.first

    def update(self, penalties: Penalties, report: IterationReport, iteration: int) -> Penalties:
        lag = self._eased_for
        if lag and iteration >= 2 * lag and report.violation > LIMIT_TOLERANCE:
            # A limit that is still broken after two round trips needs its price to climb, which low penalties slow.
            penalties = Penalties(ev=penalties.ev * math.sqrt(lag), dso=penalties.dso * lag)
            self._eased_for = None
        if report.complete:
            self._window.append(report)
        if len(self._window) >= _WINDOW + self._changes // 2:
            penalties = self._balanced(penalties)
            self._window = []
        return penalties

    def _balanced(self, penalties: Penalties) -> Penalties:
        # A violation that does not shrink is waiting for prices to climb, which a higher penalty speeds up.
        violations = [report.violation for report in self._window]
        if min(violations) > LIMIT_TOLERANCE and violations[-1] > violations[0] / 2:
            self._stalled = True
        elif violations[-1] <= LIMIT_TOLERANCE:
            self._stalled = False

        recent = [report.residuals for report in self._window[len(self._window) // 2 :]]
        primal = sum(residuals.primal for residuals in recent)
        dual = sum(residuals.dual for residuals in recent)
        if primal < _NOISE_FLOOR * sum(report.distortion for report in self._window[len(self._window) // 2 :]):
            # No penalty removes this mismatch, and a higher one would turn more of the noise into prices.
            return penalties
        ratio = math.sqrt((primal + 1e-300) / (dual + 1e-300))
        if self._stalled:
            ratio *= 2
        price = math.sqrt(self._window[-1].ev_link.price / self._connected_kw)
        factor = self._factor(ratio, penalties.ev, price)
        if not self._stalled:
            # Where a limit pins the load, the targets stand still and the primal residual always leads.
            factor = min(factor, max(_ABOVE_PRICE * max(price, self._first) / penalties.ev, 1))

        balanced = penalties.scaled(factor)
        if 1 / 1.5 < factor < 1.5 or not 1 / _RANGE < balanced.ev / self._first < _RANGE:
            return penalties
        self._changes += 1
        logger.debug("The penalties change by a factor of %.3g, to %.3g and %.3g", factor, balanced.ev, balanced.dso)
        return balanced

    def _factor(self, ratio: float, penalty: float, price: float) -> float:
        """Return by what to multiply the penalties, given the primal over the dual residual and the link's price."""
        self._raise_floor_if_growing(penalty < self._first, penalty)
        return max(min(max(math.sqrt(ratio), 0.1), 10), self._floor / penalty)

    def _raise_floor_if_growing(self, low: bool, penalty: float) -> None:
        """On a fixed convex problem the residual cannot grow. If it does, steps outrun the feeder's linear model."""
        residuals = [report.residuals.combined for report in self._window]
        half = len(residuals) // 2
        least = min(residuals[:half])
        later = residuals[half:]
        if low and min(later) > least and max(later) > 1.5 * least:
            self._rises += 1
        if self._rises == 2:
            self._rises = 0
            self._floor = 3 * penalty


@dataclass
class ShortageBalancing(ResidualBalancing):
    """Residual balancing for a fleet that may be short, whose prices then climb far above the terms' own.

    The curvature that the feeder's linear model lacks grows with the price, so the penalty must keep pace with it.
    """

    def start(self, start: PenaltyStart) -> Penalties:
        self._short = False
        return super().start(start)

    def _factor(self, ratio: float, penalty: float, price: float) -> float:
        last = self._window[-1]
        self._short = self._short or price > 3 * self._first
        if not self._short:
            return super()._factor(ratio, penalty, price)
        if last.violation < 1e-3:
            # What is left is to move energy between slots of nearly one price, which a lower penalty does sooner.
            ratio /= 3
        self._raise_floor_if_growing(penalty < 30 * price, penalty)
        lowest = max(self._floor, price * (1.5 if last.violation > 1e-2 else 0.5))
        return max(min(max(math.sqrt(ratio), 0.1), 10), lowest / penalty)
