"""How a day is operated: the keys under `operation`."""

import math
from dataclasses import dataclass, field, fields
from numbers import Real

from ..errors import SettingError

_POLICY_NAMES = ("uncoordinated", "earliest_deadline", "least_laxity", "day_ahead", "replan", "perfect")
DISPATCHERS = ("schedule_following", "fair", "laxity_groups", "earliest_deadline", "least_laxity")
_AT_MOST_ONE = ("correction", "message_loss", "margin_pu", "margin_loading", "share")


@dataclass
class RegulationSettings:
    """A regulation signal to follow, and what following it pays.

    Attributes:
        path: The file of the recorded signal. Without one, nothing is bid.
        column: The signal's column in that file.
        share: The part of the plan's room to move both ways that is bid, where the plan holds no reserve of its own.
        minimum_kw: The market's smallest bid, for all aggregators together.
        capacity_price: The payment for each MW that is held for an hour.
        mileage_price: The payment for each MW that is moved.
    """

    path: str | None = None
    column: str | None = None
    share: float = 0.5
    minimum_kw: float = 0.0
    capacity_price: float = 25.0
    mileage_price: float = 1.0


@dataclass
class OperationSettings:
    """How a day is planned, dispatched, played and settled. docs/operating.md has the details.

    Attributes:
        policy: The name of the rule that chooses the aggregators' setpoints.
        compare: Whether all policies are played and compared.
        days: How many days are played without a break.
        step_seconds: The time between dispatches. It must divide the slot.
        dispatcher: The name of the rule that shares a setpoint among the cars. None takes the policy's own.
        min_kw: The least power of a car that is on, for the fair dispatcher.
        lock_seconds: How long a car keeps a new setpoint, for the fair dispatcher.
        lookahead_hours: How far a re-plan looks beyond the committed day.
        replan_tolerance: The solver's tolerance in a re-plan.
        departure_margin_minutes: How long before its declared departure a car is to be ready.
        correction: The share of the load's error that the cars cancel between re-plans.
        deviation_weight: The weight of the commitment in a re-plan, as a multiple of `deviation_per_kwh`.
        margin_pu: How far inside the voltage limits curtailment ends.
        margin_loading: How far below the ratings curtailment ends, as a share of the rating.
        envelope_minutes: How long a fallback envelope lasts.
        envelope_margin: The load error that a fallback envelope allows for, as a share of the forecast's peak.
        departure_error_minutes: The standard deviation of synthetic declared departures, in a played day.
        reaction_seconds: The delay before a car follows a command, in a played day.
        message_loss: The chance that an aggregator's link to the DSO is down in a step, in a played day.
        deviation_per_kwh: The settlement's price for a deviation from the commitment.
        unmet_per_kwh: The settlement's price for energy that a driver could have had and did not get.
        regulation: The regulation signal and its prices.
    """

    policy: str = "replan"
    compare: bool = False
    days: int = 1
    step_seconds: int = 60
    dispatcher: str | None = None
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
        """Raise `SettingError` for a value that cannot be used with slots of this length. Zero stands for any."""
        _check_ranges("operation", self)
        _check_ranges("operation.regulation", self.regulation)
        if self.policy not in _POLICY_NAMES:
            raise SettingError(f"operation.policy must be one of {', '.join(_POLICY_NAMES)}, not {self.policy!r}")
        if self.dispatcher is not None and self.dispatcher not in DISPATCHERS:
            raise SettingError(f"operation.dispatcher must be one of {', '.join(DISPATCHERS)}, not {self.dispatcher!r}")
        for name in ("days", "step_seconds"):
            value = getattr(self, name)
            if value < 1 or value % 1 != 0:
                raise SettingError(f"operation.{name} must be a whole number of at least 1, not {value}")
        if not 0 < self.replan_tolerance < 1:
            raise SettingError(f"operation.replan_tolerance must be between 0 and 1, not {self.replan_tolerance}")
        if slot_minutes * 60 % self.step_seconds != 0:
            raise SettingError(
                f"operation.step_seconds={self.step_seconds} does not divide the {slot_minutes}-minute slot"
            )


def _check_ranges(prefix: str, settings: OperationSettings | RegulationSettings) -> None:
    """Raise `SettingError` for a numeric key that is negative or not finite, or that is a share above 1."""
    for key in fields(settings):
        if key.type not in (int, float):
            continue
        if key.name in _AT_MOST_ONE:
            most = 1
            allowed = "from 0 to 1"
        else:
            most = math.inf
            allowed = "zero or more"
        value = getattr(settings, key.name)
        if not (isinstance(value, Real) and math.isfinite(value) and 0 <= float(value) <= most):
            raise SettingError(f"{prefix}.{key.name} must be {allowed}, not {value!r}")
