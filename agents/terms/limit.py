"""A limit that a DSO term sets beside the feeder's own."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ...arrays import Floats

if TYPE_CHECKING:
    from cvxpy import Expression


@dataclass(frozen=True)
class Limit:
    """An upper bound on a convex expression. It is held exactly, or if that cannot be, broken as little as possible.

    Attributes:
        name: What the table of violations calls the limit.
        value: The limited quantity, by slot or as [slot, element]. One that is not for each slot of the horizon, such
            as a day's total, is reported at the first slot.
        highest: Its bound, in the same unit: one number, or an array of the shape of `value`.
        size: What the excess is measured against, in the same unit: usually the bound itself. Where limits must be
            broken, an excess of 1% of it weighs like 1% over a line's rating.
        unit: The unit of `value`, for the table of violations.
        elements: The names along the last axis of `value`, if that is not the slots.
        reason: The sentence with which a result explains that it breaks the limit.
    """

    name: str
    value: Expression
    highest: Floats | float
    size: float
    unit: str = ""
    elements: tuple[str, ...] = ()
    reason: str = ""

    @property
    def excess(self) -> Expression:
        """The excess over the bound, as a share of `size`."""
        return (self.value - self.highest) / self.size
