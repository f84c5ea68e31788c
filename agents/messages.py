"""All that agents tell each other. Profiles are [aggregator, column], and never those of one car.

A column is a slot. Where reserve is bid there are three cases side by side, each with all slots: the planned power, the
lowest that a call can bring, and the highest.
"""

from dataclasses import dataclass

from ..arrays import Floats, Ints


@dataclass(frozen=True)
class StepParameters:
    """From the coordinator to everyone."""

    ev_penalty: float
    dso_penalty: float
    relaxation: float
    margin: float
    """How far inside its limits an agent aims: in pu for a voltage, else as a share of the rating."""


@dataclass(frozen=True)
class EVIntroduction:
    """From a shard to its aggregators, once."""

    connected_kw: Floats
    """The sum of the ratings that are plugged in."""
    power_kw: Floats
    price_per_kwh: Floats
    """By aggregator: how much the cars' own prices vary, from which the first penalty follows."""


@dataclass(frozen=True)
class EVReport:
    """The primal message from a shard to its aggregators."""

    power_kw: Floats
    state_kw: Floats
    """The sum of the cars' Douglas-Rachford states."""
    cost: float
    squared_step: float
    """The cars' squared distances from their targets, each over its connected power."""
    wasteful: int
    """How many cars would have charged and discharged at once."""


@dataclass(frozen=True)
class EVSignal:
    """The dual message from aggregators to their EVs."""

    shift: Floats
    """From a car's state to its target, as a share of its connected power."""
    price_per_kwh: Floats
    marginal_per_kwh: Floats
    """What the aggregator and the DSO would each pay for a kWh less: the price at which the lower bound is taken."""


@dataclass(frozen=True)
class EVBound:
    """A shard's part of the lower bound."""

    value: float
    wasteful: int


@dataclass(frozen=True)
class DSOSignal:
    """From aggregators to the DSO."""

    aggregators: Ints
    connected_kw: Floats
    power_kw: Floats
    """What the EVs plan."""
    target_kw: Floats
    price_per_kwh: Floats


@dataclass(frozen=True)
class DSOReport:
    """From the DSO to all aggregators."""

    power_kw: Floats
    state_kw: Floats
    price_per_kwh: Floats
    """The DSO's marginal cost at `power_kw`."""


@dataclass(frozen=True)
class Evaluation:
    """From aggregators or the DSO to the coordinator: how the EVs' own schedules do at that layer."""

    cost: float
    violation: float
    """Beyond the limits, or beyond what has been conceded of them."""
    dual_value: float
    """The layer's part of the lower bound."""
    margin_price: float
    """What a unit of margin costs."""


@dataclass(frozen=True)
class Residuals:
    """Sums of squares on one link, each weighted by connected power. Powers are shares of it."""

    mismatch: float = 0.0
    """Between the two ends."""
    movement: float = 0.0
    """Of the targets, since the last iteration."""
    price: float = 0.0

    def __add__(self, other: "Residuals") -> "Residuals":
        return Residuals(self.mismatch + other.mismatch, self.movement + other.movement, self.price + other.price)


@dataclass(frozen=True)
class AggregatorReport:
    """From aggregators to the coordinator."""

    evaluation: Evaluation
    ev_cost: float
    wasteful: int
    ev_link: Residuals
    dso_link: Residuals
