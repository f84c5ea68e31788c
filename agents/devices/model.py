"""A device's problem in cvxpy, as `central` and the loop's general step use it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arrays import Bools, Floats

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression


@dataclass(frozen=True)
class DeviceModel:
    """The convex model of a batch of units.

    Attributes:
        power_kw: By entry: the net power, affine in the model's variables. It is positive when consumed.
        cost: The units' own cost over the horizon, in the prices' currency. It counts in the `ev` layer.
        constraints: The physics and the limits.
    """

    power_kw: Expression
    cost: Any = 0.0
    constraints: Sequence[Constraint] = ()

    def cases_kw(self, cases: int) -> list[Expression]:
        """Return the power in each case. A device that holds no reserve has its planned power in all of them."""
        return [self.power_kw] * cases

    def penalised_kw(self, cases: int) -> list[Expression]:
        """Return the expressions on whose squares the loop's penalty falls."""
        return self.cases_kw(cases)

    def delivered_kw(self) -> Floats:
        """After a solve: return the power, by entry, that goes into the schedule."""
        return np.asarray(self.power_kw.value)

    def simultaneous(self) -> Bools | None:
        """After a solve: return, by unit, whether it charges and discharges at once. None if no unit can."""
        return None

    def fix_directions(self, units: Bools, feeding: Bools) -> DeviceModel:
        """Return the model in which some units only feed in at the entries `feeding`, and only draw at the others."""
        return self
