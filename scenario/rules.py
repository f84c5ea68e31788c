"""The rules by which a whole fleet charges: what a target means, and how power falls near full."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ..arrays import Floats
from .sessions import Sessions


class Taper(NamedTuple):
    """By session: the battery takes at most `per_hour * (end_kwh - stored energy)` kW, on its own side."""

    per_hour: Floats
    end_kwh: Floats

    def most_kwh(self, stored_kwh: Floats, hours: Floats | float) -> Floats:
        """Return the most that each battery stores at a constant power, which must be allowed to the end."""
        per_step = self.per_hour * hours
        return np.maximum(self.end_kwh - stored_kwh, 0) * per_step / (1 + per_step)

    def least_kwh(self, target_kwh: Floats, rate_kw: Floats, hours: Floats) -> Floats:
        """Return the energy from which each battery just reaches a target in time, storing at most `rate_kw`."""
        per_hour = np.maximum(self.per_hour, 1e-12)
        left_kwh = np.maximum(self.end_kwh - target_kwh, 1e-12)
        tapered_hours = np.minimum(np.log(np.maximum(rate_kw / per_hour / left_kwh, 1)) / per_hour, hours)
        return self.end_kwh - left_kwh * np.exp(per_hour * tapered_hours) - rate_kw * (hours - tapered_hours)


@dataclass(frozen=True, kw_only=True)
class ChargingRules:
    """The keys of the group `fleet` that the planner and the checks need. `FleetSettings` explains each."""

    shortage: str = "break_limits"
    shortfall_per_kwh: float | None = None
    above_target: bool = False
    above_target_per_kwh: float = 0.0
    taper_soc: float | None = None
    taper_share: float = 0.2
    max_soc: float = 1.0

    @classmethod
    def of(cls, fleet: Any) -> Self:
        """Take the rules from a fleet's settings. What only a taper needs stays at its default without one."""
        names = ["shortage", "shortfall_per_kwh", "above_target", "above_target_per_kwh", "taper_soc"]
        if fleet.taper_soc is not None:
            names += ["taper_share", "max_soc"]
        return cls(**{name: getattr(fleet, name) for name in names})

    @property
    def shares_shortage(self) -> bool:
        """Whether the limits go before the drivers' targets."""
        return self.shortage == "share"

    def taper(self, sessions: Sessions) -> Taper | None:
        """Return how each session's power falls near full, or None if it does not."""
        if self.taper_soc is None:
            return None
        battery_kwh = np.maximum(sessions.max_kwh / self.max_soc, sessions.initial_kwh).clip(1e-9)
        span_kwh = battery_kwh * (1 - self.taper_soc) / (1 - self.taper_share)
        return Taper(
            per_hour=sessions.charge_kw * sessions.charge_efficiency / span_kwh,
            end_kwh=battery_kwh * self.taper_soc + span_kwh,
        )
