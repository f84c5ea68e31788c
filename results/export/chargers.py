"""What an export assumes of the chargers."""

import math
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from ...arrays import Floats, Ints
from ...errors import SettingError

_MOST_ON_ONE_PHASE_KW = 8.0


@dataclass(frozen=True)
class Chargers:
    """The steps in which the chargers are set, the least that they can hold, and how many periods they take.

    Attributes:
        unit: "W" for whole watts, or "A" for tenths of an ampere in each phase.
        min_current_a: Every charger is kept at zero, or at this current and above.
        voltage_v: The voltage from a phase to neutral.
        phases: The phases of every charger. None takes one for a rating of up to 8 kW, and three above.
        max_periods: The most periods in a profile, or None if there is no such limit.
    """

    unit: str = "W"
    min_current_a: float = 0.0
    voltage_v: float = 230.0
    phases: int | None = None
    max_periods: int | None = None

    def __post_init__(self) -> None:
        if self.unit not in ("W", "A"):
            raise SettingError(f"the unit is W or A, not {self.unit!r}")
        if not 0 <= self.min_current_a < math.inf:
            raise SettingError(f"the minimum current must be zero or more amperes, not {self.min_current_a}")
        if not 50 <= self.voltage_v <= 1500:
            raise SettingError(f"the voltage must be between 50 and 1500 volts, not {self.voltage_v}")
        if self.phases not in (None, 1, 2, 3):
            raise SettingError(f"a charger has 1, 2 or 3 phases, not {self.phases}")
        is_whole = isinstance(self.max_periods, Integral) and not isinstance(self.max_periods, bool)
        if self.max_periods is not None and not (is_whole and self.max_periods >= 1):
            raise SettingError(f"--max-periods must be a whole number of 1 or more, not {self.max_periods!r}")

    @property
    def need_fitting(self) -> bool:
        """Whether following them changes a plan by enough to matter. Whole watts alone do not."""
        return self.unit == "A" or self.min_current_a > 0 or self.max_periods is not None

    def phases_for(self, charge_kw: Floats) -> Ints:
        """Return the number of phases of chargers with these ratings."""
        if self.phases:
            return np.full(len(charge_kw), self.phases)
        return np.where(charge_kw > _MOST_ON_ONE_PHASE_KW, 3, 1)

    def step_kw(self, phases: Ints) -> Floats:
        """Return the power of one level, for chargers with these phases."""
        if self.unit == "A":
            return 0.1 * self._kw_per_ampere(phases)
        return np.full(len(phases), 1e-3)

    def min_kw(self, phases: Ints) -> Floats:
        """Return the power at the minimum current, for chargers with these phases."""
        return self.min_current_a * self._kw_per_ampere(phases)

    def _kw_per_ampere(self, phases: Ints) -> Floats:
        return phases.astype(np.float64) * self.voltage_v / 1e3
