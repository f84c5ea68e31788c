"""The spectral penalty of adaptive ADMM (Xu, Figueiredo and Goldstein, 2017)."""

import math
from dataclasses import dataclass

from ...agents.messages import IterationReport, Secant
from ..model.algorithm import require
from .penalty import Penalties, PenaltyRule


@dataclass
class SpectralPenalty(PenaltyRule):
    """Sets the penalties to the geometric mean of the two blocks' curvatures, as Barzilai-Borwein steps estimate them.

    One block is the EVs and the DSO, and the other the aggregators. Both penalties change by the same factor.

    Attributes:
        every: The number of iterations between two estimates.
        correlation: A block's estimate counts only if its changes of power and of price correlate by more than this.
        settling: In iteration k the penalties change by a factor of at most 1 + settling / k², so they come to rest.

    Raises:
        SettingError: If a setting is out of range.
    """

    every: int = 2
    correlation: float = 0.2
    settling: float = 1e4

    def __post_init__(self) -> None:
        require(self.every >= 1, "penalty_rule.every", "at least 1", self.every)
        require(0 <= self.correlation < 1, "penalty_rule.correlation", "at least 0 and below 1", self.correlation)
        require(0 <= self.settling < math.inf, "penalty_rule.settling", "zero or more, and finite", self.settling)

    @property
    def secants_every(self) -> int:
        """The agents measure whenever an estimate is due."""
        return self.every

    def update(self, penalties: Penalties, report: IterationReport, iteration: int) -> Penalties:
        """Return the penalties that the report's secants suggest, or the present ones if none can be trusted."""
        secants = report.secants
        if secants is None:
            return penalties
        ratio = penalties.dso / penalties.ev
        blocks = (_joined(secants.evs, secants.dso, ratio), _joined(secants.ev_targets, secants.dso_targets, ratio))
        trusted = [_curvature(block) for block in blocks if block.correlation > self.correlation]
        if not trusted:
            return penalties
        factor = math.prod(trusted) ** (1 / len(trusted)) / penalties.ev
        most = 1 + self.settling / iteration**2
        return penalties.scaled(min(max(factor, 1 / most), most))


def _joined(on_ev_link: Secant, on_dso_link: Secant, ratio: float) -> Secant:
    """Return a block's secant over both links, with the DSO's scaled so that the EVs' penalty serves for it too."""
    return on_ev_link + Secant(
        power=on_dso_link.power * ratio, price=on_dso_link.price / ratio, product=on_dso_link.product
    )


def _curvature(secant: Secant) -> float:
    """Return the hybrid of the steepest-descent and the minimum-gradient estimate."""
    steepest_descent = secant.price / secant.product
    minimum_gradient = secant.product / secant.power
    if 2 * minimum_gradient > steepest_descent:
        return minimum_gradient
    return steepest_descent - minimum_gradient / 2
