"""How a day is operated: the keys under `operation`."""

import math
from dataclasses import dataclass, field, fields

from ..errors import InputError

_POLICY_NAMES = ("uncoordinated", "earliest_deadline", "least_laxity", "day_ahead", "replan", "perfect")
DISPATCHERS = ("schedule_following", "fair", "laxity_groups", "earliest_deadline", "least_laxity")


@dataclass
class RegulationSettings:
    """A regulation signal to follow, and what following it pays."""

    path: str | None = None
    """The recorded signal. Without one, nothing is bid."""
    column: str | None = None
    share: float = 0.5
    """Of the plan's room to move both ways, the part that is bid where the plan holds no reserve of its own."""
    minimum_kw: float = 0.0
    """The market's smallest bid, for all aggregators together."""
    capacity_price: float = 25.0
    """Per MW held for an hour."""
    mileage_price: float = 1.0
    """Per MW moved."""


@dataclass
class OperationSettings:
    """docs/operating.md explains each key."""

    policy: str = "replan"
    compare: bool = False
    days: int = 1
    step_seconds: int = 60
    dispatcher: str | None = None
    """None takes the policy's own."""
    min_kw: float = 1.4
    lock_seconds: float = 20.0
    lookahead_hours: float = 6.0
    replan_tolerance: float = 1e-3
    departure_margin_minutes: float = 60.0
    correction: float = 0.5
    deviation_weight: float = 1.0
    margin_pu: float = 2e-4
    margin_loading: float = 0.005
    envelope_minutes: float = 15.0
    envelope_margin: float = 0.1

    departure_error_minutes: float = 30.0
    reaction_seconds: float = 0.0
    message_loss: float = 0.0

    deviation_per_kwh: float = 0.027
    unmet_per_kwh: float = 0.5
    regulation: RegulationSettings = field(default_factory=RegulationSettings)

    def check(self, slot_minutes: int = 0) -> None:
        """Raise `InputError` for a value that cannot be used with slots of this length."""
        for prefix, group in (("operation", self), ("operation.regulation", self.regulation)):
            for name in (entry.name for entry in fields(group) if entry.type in (int, float)):
                value = getattr(group, name)
                most = 1 if name in ("correction", "message_loss", "margin_pu", "margin_loading", "share") else math.inf
                if not (isinstance(value, int | float) and math.isfinite(value) and 0 <= value <= most):
                    allowed = "from 0 to 1" if most == 1 else "zero or more"
                    raise InputError(f"{prefix}.{name} must be {allowed}, not {value!r}")
        for name, choices in (("policy", _POLICY_NAMES), ("dispatcher", (None, *DISPATCHERS))):
            if getattr(self, name) not in choices:
                known = ", ".join(filter(None, choices))
                raise InputError(f"operation.{name} must be one of {known}, not {getattr(self, name)!r}")
        for name in ("days", "step_seconds"):
            if getattr(self, name) < 1 or getattr(self, name) % 1:
                raise InputError(f"operation.{name} must be a whole number of at least 1, not {getattr(self, name)}")
        if not 0 < self.replan_tolerance < 1:
            raise InputError(f"operation.replan_tolerance must be between 0 and 1, not {self.replan_tolerance}")
        if slot_minutes * 60 % self.step_seconds:
            raise InputError(
                f"operation.step_seconds={self.step_seconds} does not divide the {slot_minutes}-minute slot"
            )
