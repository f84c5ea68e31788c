"""The term seam: the base classes of objective terms and constraints, one for each layer."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ...arrays import Floats
from ...errors import SettingError
from ...scenario.scenario import Prices
from ..data import AggregatorData, Day
from ..devices.base import Device
from ..devices.batteries import Batteries
from ..plugins import snake_case
from .coefficients import AggregatorCoefficients, DSOCoefficients, EVCoefficients, Profile, ReserveRules
from .limit import Limit
from .outcomes import AggregatorOutcome, AggregatorPast, DSOOutcome, EVOutcome, Findings, Metered, Past
from .views import AggregatorView, DSOData, DSOView, EVData, EVView, Holdings

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression


@dataclass(frozen=True)
class Term:
    """A term adds `weight` times its `cost` to its agent's objective, and its `constraints` to the agent's own.

    Both are written in cvxpy. A term may also give `coefficients` that say the same, again before the weight; an
    agent all of whose terms do needs no solver. Each field of a subclass becomes a config key.

    Attributes:
        weight: The factor on the cost, zero or more. Unless it is a tariff's price, it only steers the plan.

    Raises:
        SettingError: If the weight is negative or not a finite number.
    """

    weight: float = 1.0

    def __post_init__(self) -> None:
        self.refuse_negative("weight")

    @property
    def name(self) -> str:
        """What configs and messages call the term."""
        return snake_case(type(self).__name__)

    @property
    def compiled(self) -> bool:
        """Whether `coefficients` speaks for the whole term: a subclass that changes the cost must renew them."""
        if self.has_own("constraints") or self.has_own("own_limits"):
            return False
        for kind in type(self).__mro__:
            if kind in _LAYER_BASES or "coefficients" in vars(kind):
                return True
            if "cost" in vars(kind):
                break
        return False

    def has_own(self, method: str) -> bool:
        """Return whether the term replaces a method of its layer's base class."""
        base = next((kind for kind in type(self).__mro__ if kind in _LAYER_BASES), Term)
        return hasattr(base, method) and getattr(type(self), method) is not getattr(base, method)

    def refuse_negative(self, *settings: str) -> None:
        """Raise a `SettingError` unless each of the named fields is None or a finite number, zero or more."""
        for setting in settings:
            value = getattr(self, setting)
            if value is not None and not (isinstance(value, Real) and 0 <= float(value) < math.inf):
                raise SettingError(f"{self.name}.{setting} must be a finite number, zero or more, not {value!r}")

    def refuse_outside(self, *shares: str) -> None:
        """Raise a `SettingError` unless each of the named fields is None or a number from 0 to 1."""
        for setting in shares:
            value = getattr(self, setting)
            if value is not None and not (isinstance(value, Real) and 0 <= float(value) <= 1):
                raise SettingError(f"{self.name}.{setting} must be a share from 0 to 1, not {value!r}")

    def by_slot(self, setting: str, data: Day, least: float = -math.inf) -> Floats:
        """Return a field that holds one number, or one a slot, as a profile.

        Args:
            setting: The field's name.
            data: Any data or view, for its horizon.
            least: The lowest value that is allowed.

        Raises:
            SettingError: If the field has the wrong length, or a value that is not finite or is below `least`.
        """
        key = f"{self.name}.{setting}"
        slots = data.horizon.slots
        try:
            values = np.asarray(getattr(self, setting), dtype=float)
        except (TypeError, ValueError) as error:
            raise SettingError(f"{key} must hold numbers: {error}") from None
        if values.shape not in ((), (slots,)):
            raise SettingError(f"{key} needs one value, or one for each of the {slots} slots; it has {values.size}")
        bad = values[~(np.isfinite(values) & (values >= least))]
        if len(bad):
            bound = f" and at least {least:g}" if least > -math.inf else ""
            raise SettingError(f"{key} must be finite{bound}, unlike {bad[0]:g}")
        return values + np.zeros(slots)

    def cost(self, view: Any, /) -> Expression | float:
        """Return one convex number, in the prices' currency and before the weight."""
        return 0.0

    def constraints(self, view: Any, /) -> list[Constraint]:
        """Return convex constraints on the agent's decisions."""
        return []

    def findings(self, outcome: Any, /) -> Findings:
        """Return the figures, tables and notes that the term adds to a plan's result."""
        return Findings()

    def carry_over(self, past: Past, /) -> Term:
        """Return the term with which a re-plan of the remaining slots means what this one meant for all of them.

        Its fields that have a value for each slot are cut to the remaining slots already.
        """
        return self

    def check_replanning(self) -> None:
        """Raise a `SettingError` if the term, with these settings, would not hold across re-plans."""


@dataclass(frozen=True)
class EVTerm(Term):
    """What each EV wants. Its cost must be a sum over cars, and each constraint must be about one car.

    Attributes:
        weight: The factor on the cost, zero or more.
    """

    def cost(self, view: EVView, /) -> Expression | float:
        """Return the cars' cost over the horizon, as one convex number, before the weight."""
        return 0.0

    def constraints(self, view: EVView, /) -> list[Constraint]:
        """Return convex constraints on the cars. They hold exactly."""
        return []

    def coefficients(self, data: EVData, /) -> EVCoefficients:
        """Return the same cost as `cost` in the form that the compiled step takes."""
        return EVCoefficients()

    def reserve_rules(self) -> ReserveRules | None:
        """Return the term's cost and constraints on reserve, weight included, in the form of the compiled step."""
        return None

    def restrict(self, data: EVData, /) -> Batteries:
        """Return the batteries with narrower limits. Unlike `constraints`, this keeps the compiled path."""
        return data.batteries

    def at(self, aggregator: AggregatorData, /) -> EVTerm:
        """Return the term as the EVs of one aggregator have it."""
        return self

    def findings(self, outcome: EVOutcome, /) -> Findings:
        """Return the figures that the term adds to a plan's result, for a batch of cars of any size."""
        return Findings()

    def bill_lines(self, data: EVData, metered: Metered, /) -> dict[str, Floats]:
        """Return what each car pays, by the name of a line on its bill, such as `wear_cost`.

        Lines of one name add up. A plan reports each line's total among its metrics, and an operated day bills it.
        """
        return {}

    def cost_adjustment(self, data: EVData, metered: Metered, /) -> Floats:
        """Return by how much each car's energy costs more than at the import and export prices. A saving is negative.

        It is part of a plan's `cost`, and of a settlement's `energy_cost`.
        """
        return np.zeros(len(data.batteries))


@dataclass(frozen=True)
class AggregatorTerm(Term):
    """What each aggregator wants.

    Attributes:
        weight: The factor on the cost, zero or more.
    """

    bids_reserve: ClassVar[bool] = False
    """Whether its EVs hold reserve, which is then coordinated beside power."""

    def cost(self, view: AggregatorView, /) -> Expression | float:
        """Return the aggregator's cost over the horizon, as one convex number, before the weight."""
        return 0.0

    def constraints(self, view: AggregatorView, /) -> list[Constraint]:
        """Return convex constraints on the load. The cars' schedules meet them to a relative 1e-5."""
        return []

    def coefficients(self, data: AggregatorData, /) -> AggregatorCoefficients:
        """Return the same cost as `cost` in the form that has a closed-form step."""
        return AggregatorCoefficients()

    def limits_kw(self, data: AggregatorData, /) -> tuple[Profile, Profile]:
        """Return the lowest and the highest load, base load included: one value each, or one a slot.

        They are held exactly, or if that cannot be, broken as little as possible.
        """
        return -math.inf, math.inf

    def meter_prices(self, data: AggregatorData, /) -> Prices:
        """Return the prices at which the meter's energy is billed in `meter_cost`, if the term minimises that bill."""
        return data.prices

    def meter_lines(self, data: AggregatorData, load_kw: Floats, /) -> dict[str, float]:
        """Return what the meter's bill charges besides energy for a load by slot, by the name of the line.

        Lines of one name add up. Each is a metric of its own, and part of `meter_cost`.
        """
        return {}

    def fixed_kw(self, data: AggregatorData, /) -> dict[str, Floats]:
        """Return what the aggregator owns and cannot move, by name and slot.

        Agents plan with it as base load, and it is reported as `other_kw`.
        """
        return {}

    def devices(self, data: AggregatorData, /) -> tuple[Device, ...]:
        """Return the devices that come with the term at this aggregator. Their power is reported as `other_kw`."""
        return ()

    def ev_terms(self) -> tuple[EVTerm, ...]:
        """Return what the aggregator asks of each of its EVs."""
        return ()

    def bid_kw(self, data: AggregatorData, held: Holdings, /) -> Floats | None:
        """Return what it bids of the reserve that its cars hold in the end, as [(up, down), slot]."""
        return None

    def findings(self, outcome: AggregatorOutcome, /) -> Findings:
        """Return the figures, tables and notes that the term adds to a plan's result, for one aggregator."""
        return Findings()

    def carry_over(self, past: AggregatorPast, /) -> AggregatorTerm:  # pyright: ignore[reportIncompatibleMethodOverride]
        """Return the term that one aggregator has in a re-plan of the remaining slots."""
        return self


@dataclass(frozen=True)
class DSOTerm(Term):
    """What the DSO wants, within the feeder's limits.

    Attributes:
        weight: The factor on the cost, zero or more.
    """

    @property
    def needs_feeder(self) -> bool:
        """Whether the term means nothing under `network=none`, where the one node is the sum of the meters."""
        return False

    def cost(self, view: DSOView, /) -> Expression | float:
        """Return the DSO's cost over the horizon, as one convex number, before the weight."""
        return 0.0

    def constraints(self, view: DSOView, /) -> list[Constraint]:
        """Return convex constraints on the feeder's state. The cars' schedules meet them to a relative 1e-5."""
        return []

    def coefficients(self, data: DSOData, /) -> DSOCoefficients:
        """Return the same cost as `cost` in the form that the compiled step takes."""
        return DSOCoefficients()

    def own_limits(self, view: DSOView, /) -> list[Limit]:
        """Return limits of the term's own. Like the feeder's, they are held exactly and checked in AC."""
        return []

    def findings(self, outcome: DSOOutcome, /) -> Findings:
        """Return the figures, tables and notes that the term adds to a plan's result."""
        return Findings()


_LAYER_BASES = (EVTerm, AggregatorTerm, DSOTerm)
