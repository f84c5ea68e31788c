"""All that agents tell each other and the coordinator. No message holds the profile of one car.

Profiles are [point, case, slot]. A *point* is a connection point to the feeder, of which each aggregator has one. There
is one *case*, the planned power, unless reserve is bid: then the lowest and the highest power that a call can bring
follow it. Symbols are those of docs/mathematics.md.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..arrays import Floats, Ints

PLANNED, LOWEST, HIGHEST = range(3)
"""The positions on the axis of cases."""


@dataclass(frozen=True)
class StepParameters:
    """From the coordinator to every agent, for one iteration."""

    ev_penalty: float
    """ρ, per kWh."""
    dso_penalty: float
    """σ, per kWh."""
    relaxation: float
    """α."""
    margin: float
    """How far inside its limits an agent aims: in pu for a voltage, else as a share of the rating."""
    instruction: Any = None
    """What the coordinator's copy of the accelerator tells the agents' copies."""
    secants_every: int = 0
    """The agents measure `Secants` in every so many of their steps. With 0 they never do."""


@dataclass(frozen=True)
class Secant:
    """How far a power and its marginal cost have moved since they were last measured.

    Each sum is weighted by connected power, and powers are shares of that. So `product / power` and `price / product`
    are both estimates of curvature, in the unit of a penalty.

    Attributes:
        power: The sum of the squared changes of power.
        price: The sum of the squared changes of marginal cost.
        product: The sum of the two changes' products.
    """

    power: float = 0.0
    price: float = 0.0
    product: float = 0.0

    def __add__(self, other: "Secant") -> "Secant":
        return Secant(
            power=self.power + other.power, price=self.price + other.price, product=self.product + other.product
        )

    @property
    def correlation(self) -> float:
        """The cosine between the two changes, or 0 if either is nil."""
        lengths = math.sqrt(self.power) * math.sqrt(self.price)
        return self.product / lengths if lengths > 0 else 0.0


@dataclass(frozen=True)
class Secants:
    """A `Secant` for each end of the two links.

    Attributes:
        evs: Of each unit's power, and of its own marginal cost there.
        dso: Of the DSO's load D, and of its marginal cost.
        ev_targets: Of each unit's target, and of the price λ.
        dso_targets: Of the aggregators' load L, and of −ν.
    """

    evs: Secant = Secant()
    dso: Secant = Secant()
    ev_targets: Secant = Secant()
    dso_targets: Secant = Secant()

    def __add__(self, other: "Secants") -> "Secants":
        return Secants(**{name: secant + getattr(other, name) for name, secant in vars(self).items()})


@dataclass(frozen=True)
class EVIntroduction:
    """From a shard to its aggregators, when the loop starts."""

    connected_kw: Floats
    """M: the sum of the ratings that are plugged in."""
    power_kw: Floats
    price_scale_per_kwh: Floats
    """By point: how much the cars' own prices vary, from which the first penalty follows."""


@dataclass(frozen=True)
class EVReport:
    """The primal message from a shard to its aggregators."""

    power_kw: Floats
    state_kw: Floats
    """W: the sum of the cars' Douglas-Rachford states."""
    cost: float
    squared_step: float
    """The cars' squared distances from their targets, each over its connected power."""
    simultaneous: int
    """How many cars would have charged and discharged at once."""
    secant: Secant | None = None
    """The newest, if a penalty rule asks for them."""
    squared_state_change: float = 0.0
    """How far the cars' states moved over that secant, as `Secant.power` measures it."""


def summed(reports: Sequence[EVReport]) -> EVReport:
    """Return the report that one shard would give for the units of several, without a secant."""
    return EVReport(
        power_kw=sum((report.power_kw for report in reports[1:]), reports[0].power_kw),
        state_kw=sum((report.state_kw for report in reports[1:]), reports[0].state_kw),
        cost=sum(report.cost for report in reports),
        squared_step=sum(report.squared_step for report in reports),
        simultaneous=sum(report.simultaneous for report in reports),
    )


@dataclass(frozen=True)
class EVSignal:
    """The dual message from aggregators to their EVs."""

    shift: Floats
    """s: from a car's state to its target, as a share of its connected power."""
    price_per_kwh: Floats
    """λ."""
    marginal_per_kwh: Floats
    """What the aggregator and the DSO would each pay for a kWh less: the price at which the lower bound is taken."""


@dataclass(frozen=True)
class EVBound:
    """A shard's part of the lower bound."""

    value: float
    simultaneous: int
    """How many cars would charge and discharge at once to reach it."""


@dataclass(frozen=True)
class DSOSignal:
    """From aggregators to the DSO."""

    points: Ints
    """The rows of the DSO's report that these profiles belong to."""
    connected_kw: Floats
    power_kw: Floats
    """What the EVs plan."""
    target_kw: Floats
    """L."""
    price_per_kwh: Floats
    """ν."""


@dataclass(frozen=True)
class DSOReport:
    """From the DSO to all aggregators."""

    power_kw: Floats
    """D."""
    state_kw: Floats
    """U."""
    price_per_kwh: Floats
    """The DSO's marginal cost at `power_kw`."""


@dataclass(frozen=True)
class Evaluation:
    """From aggregators or the DSO to the coordinator: how the EVs' own schedules do at that layer."""

    cost: float
    violation: float
    """The worst excess over a limit, or over what it has been relaxed to."""
    dual_value: float = 0.0
    """The layer's part of the lower bound."""
    margin_price: float = 0.0
    """What a unit of margin costs."""


@dataclass(frozen=True)
class Residuals:
    """Squared norms on one link, each weighted by connected power. Powers are shares of that power."""

    primal: float = 0.0
    """Of the mismatch between the link's two ends."""
    dual: float = 0.0
    """Of the targets' movement since the last iteration. Times the penalty, that is the dual residual."""
    price: float = 0.0
    """Of the link's price."""

    def __add__(self, other: "Residuals") -> "Residuals":
        return Residuals(primal=self.primal + other.primal, dual=self.dual + other.dual, price=self.price + other.price)

    @property
    def combined(self) -> float:
        """The sum of both residuals, which cannot grow on a fixed convex problem."""
        return self.primal + self.dual


@dataclass(frozen=True)
class AggregatorReport:
    """From aggregators to the coordinator."""

    evaluation: Evaluation
    ev_cost: float
    simultaneous: int
    ev_link: Residuals
    dso_link: Residuals
    secants: Secants | None = None


@dataclass(frozen=True)
class IterationReport:
    """All that the coordinator learns in an iteration. It holds no profile.

    Attributes:
        layers: The objective of the EVs' own schedules, by `ev`, `aggregator` and `dso`.
        violation: Their worst excess over a limit: in pu for a voltage, else as a share of the rating.
        dual_value: The aggregators' and the DSO's part of the lower bound.
        margin_price: What a unit of margin inside all limits costs.
        simultaneous: How many cars would have charged and discharged at once.
        ev_link: The residuals between EVs and aggregators.
        dso_link: The residuals between aggregators and the DSO.
        complete: Whether the iteration ends a whole step of the method. With an inner loop, or with messages that are
            lost or late, a step takes several iterations.
        secants: In the iterations in which the agents measured them, as `PenaltyRule.secants_every` asks.
        distortion: The squared error that channels put on the states that aggregators got, in the residuals' norm.
    """

    layers: dict[str, float]
    violation: float
    dual_value: float
    margin_price: float
    simultaneous: int
    ev_link: Residuals
    dso_link: Residuals
    complete: bool = True
    secants: Secants | None = None
    distortion: float = 0.0

    @property
    def objective(self) -> float:
        """The sum of the layers' objectives."""
        return sum(self.layers.values())

    @property
    def residuals(self) -> Residuals:
        """The residuals of both links together."""
        return self.ev_link + self.dso_link
