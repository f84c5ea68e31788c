"""What the DSO may want."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Floats
from ..terms.base import DSOTerm
from ..terms.coefficients import DSOCoefficients
from ..terms.views import DSOData, DSOView

if TYPE_CHECKING:
    from cvxpy import Expression


@dataclass(frozen=True)
class VoltageDeviation(DSOTerm):
    """The mean squared deviation of the buses' voltages, times the aggregators' size.

    Attributes:
        weight: A price per kWh and pu².
        reference_pu: The voltage from which the deviation is measured.

    Raises:
        SettingError: If a setting is negative or not a finite number.
    """

    weight: float = 10.0
    reference_pu: float = 1.0

    def __post_init__(self) -> None:
        self.refuse_negative("weight", "reference_pu")

    @property
    def needs_feeder(self) -> bool:
        return True

    def cost(self, view: DSOView) -> Expression | float:
        import cvxpy as cp

        deviation = (view.squared_voltage[:, np.flatnonzero(view.feeder.limited)] - self.reference_pu**2) / 2
        return view.step_hours * self._per_bus(view) * cp.sum_squares(deviation)

    def coefficients(self, data: DSOData) -> DSOCoefficients:
        each = np.where(data.feeder.limited, self._per_bus(data) / 4, 0.0)
        reference = self.reference_pu**2
        return DSOCoefficients(
            voltage_quadratic=each, voltage_linear=-2 * reference * each, constant=reference**2 * float(each.sum())
        )

    def _per_bus(self, data: DSOData) -> float:
        return data.size_kw / max(int(data.feeder.limited.sum()), 1)


@dataclass(frozen=True)
class Losses(DSOTerm):
    """The energy lost in the resistance of lines and transformers.

    Attributes:
        weight: Its price per kWh.

    Raises:
        SettingError: If a setting is negative or not a finite number.
    """

    weight: float = 0.1

    @property
    def needs_feeder(self) -> bool:
        return True

    def cost(self, view: DSOView) -> Expression | float:
        import cvxpy as cp

        return view.step_hours * cp.sum(view.losses_kw)

    def coefficients(self, data: DSOData) -> DSOCoefficients:
        return DSOCoefficients(losses_per_kwh=1.0)


@dataclass(frozen=True)
class SubstationFlattening(DSOTerm):
    """The squared distance of each substation's supply from its mean base load, over its share of the size.

    Attributes:
        weight: A price per kWh.

    Raises:
        SettingError: If a setting is negative or not a finite number.
    """

    weight: float = 0.05

    def cost(self, view: DSOView) -> Expression | float:
        import cvxpy as cp

        roots = np.flatnonzero(view.feeder.parent < 0)
        mean = self._mean_kw(view)
        size = view.size_kw / len(roots)
        return view.step_hours * size * sum(cp.sum_squares((view.power_kw[:, n] - mean[n]) / size) for n in roots)

    def coefficients(self, data: DSOData) -> DSOCoefficients:
        is_root = data.feeder.parent < 0
        mean = self._mean_kw(data)
        each = np.where(is_root, is_root.sum() / data.size_kw, 0.0)
        return DSOCoefficients(power_quadratic=each, power_linear=-2 * mean * each, constant=float(each @ mean**2))

    def _mean_kw(self, data: DSOData) -> Floats:
        """Return the mean base load at and below each node."""
        mean = data.base_kw.mean(axis=0)
        for node, parent in reversed(list(enumerate(data.feeder.parent))):
            if parent >= 0:
                mean[parent] += mean[node]
        return mean
