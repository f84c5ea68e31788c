"""Measures how an agent's marginal cost moves with its power, from which a penalty rule can estimate curvature."""

from ..arrays import Floats
from .messages import Secant


class SecantMeter:
    """Remembers one point of a marginal cost curve. Only the three sums of a `Secant` leave it."""

    def __init__(self) -> None:
        self._last: tuple[Floats, Floats] | None = None

    def since_last(self, share: Floats, marginal_per_kwh: Floats, connected_kw: Floats) -> Secant:
        """Return the secant from the last point to this one, whose power is a share of the connected power."""
        last_share, last_marginal = self._last or (share, marginal_per_kwh)
        self._last = (share.copy(), marginal_per_kwh.copy())
        moved = share - last_share
        repriced = marginal_per_kwh - last_marginal
        return Secant(
            power=float((connected_kw * moved**2).sum()),
            price=float((connected_kw * repriced**2).sum()),
            product=float((connected_kw * moved * repriced).sum()),
        )


def is_due(steps: int, every: int) -> bool:
    """Return whether an agent that has taken `steps` steps measures in its next one. With `every` 0 it never does."""
    return every > 0 and steps % every == 0
