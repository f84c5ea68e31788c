"""The base classes of objective terms and constraints, one for each layer."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ..devices.batteries import Batteries
from .coefficients import AggregatorCoefficients, DSOCoefficients, EVCoefficients, Profile
from .limit import Limit
from .views import AggregatorData, AggregatorView, Day, DSOData, DSOView, EVData, EVView, Holdings

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression


@dataclass(frozen=True)
class Term:
    """A term adds `weight` times its `cost` to its agent's objective, and its `constraints` to the agent's own.

    Both are written in cvxpy. A term may also give `coefficients` that say the same, again before the weight; an
    agent all of whose terms do needs no solver.
    """

    weight: float = 1.0

    def __post_init__(self) -> None:
        self.refuse_negative("weight")

    @property
    def name(self) -> str:
        return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", type(self).__name__).lower()

    @property
    def compiled(self) -> bool:
        """Whether `coefficients` speaks for the whole term: a subclass that changes the cost must renew them."""
        bases = (EVTerm, AggregatorTerm, DSOTerm)
        if all(type(self).constraints is not base.constraints for base in bases):
            return False
        if isinstance(self, DSOTerm) and type(self).own_limits is not DSOTerm.own_limits:
            return False
        for kind in type(self).__mro__:
            if kind in bases or "coefficients" in vars(kind):
                return True
            if "cost" in vars(kind):
                break
        return False

    def refuse_negative(self, *settings: str) -> None:
        for setting in settings:
            value = getattr(self, setting)
            if value is not None and not (isinstance(value, int | float) and 0 <= value < math.inf):
                raise InputError(f"{self.name}.{setting} must be a finite number, zero or more, not {value!r}")

    def refuse_outside(self, *shares: str) -> None:
        for setting in shares:
            value = getattr(self, setting)
            if value is not None and not (isinstance(value, int | float) and 0 <= value <= 1):
                raise InputError(f"{self.name}.{setting} must be a share from 0 to 1, not {value!r}")

    def by_slot(self, setting: str, data: Day, least: float = -math.inf) -> Floats:
        """A setting that holds one number or one a slot, as a profile."""
        key, slots = f"{self.name}.{setting}", data.horizon.slots
        try:
            values = np.asarray(getattr(self, setting), dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"{key} must hold numbers: {error}") from None
        if values.shape not in ((), (slots,)):
            raise InputError(f"{key} needs one value, or one for each of the {slots} slots; it has {values.size}")
        if len(bad := values[~(np.isfinite(values) & (values >= least))]):
            bound = f" and at least {least:g}" if least > -math.inf else ""
            raise InputError(f"{key} must be finite{bound}, unlike {bad[0]:g}")
        return values + np.zeros(slots)

    def cost(self, view: Any, /) -> Expression | float:
        return 0.0

    def constraints(self, view: Any, /) -> list[Constraint]:
        return []


@dataclass(frozen=True)
class EVTerm(Term):
    """What each EV wants."""

    def cost(self, view: EVView, /) -> Expression | float:
        return 0.0

    def constraints(self, view: EVView, /) -> list[Constraint]:
        return []

    def coefficients(self, data: EVData, /) -> EVCoefficients:
        return EVCoefficients()

    def restrict(self, data: EVData, /) -> Batteries:
        """The batteries with narrower limits. Unlike `constraints`, this keeps the compiled path."""
        return data.batteries

    def at(self, aggregator: AggregatorData, /) -> EVTerm:
        """The term as the EVs of one aggregator have it."""
        return self


@dataclass(frozen=True)
class Device:
    """Something flexible that an aggregator owns. It is scheduled like an EV, and its power counts as `other_kw`."""

    name: str
    batteries: Batteries
    terms: tuple[EVTerm, ...] = ()


@dataclass(frozen=True)
class AggregatorTerm(Term):
    """What each aggregator wants."""

    bids_reserve: ClassVar[bool] = False
    """Whether its EVs hold reserve, which is then coordinated beside power."""

    def cost(self, view: AggregatorView, /) -> Expression | float:
        return 0.0

    def constraints(self, view: AggregatorView, /) -> list[Constraint]:
        return []

    def coefficients(self, data: AggregatorData, /) -> AggregatorCoefficients:
        return AggregatorCoefficients()

    def limits_kw(self, data: AggregatorData, /) -> tuple[Profile, Profile]:
        """Lowest and highest load. They are held exactly, or if that cannot be, broken as little as possible."""
        return -math.inf, math.inf

    def fixed_kw(self, data: AggregatorData, /) -> dict[str, Floats]:
        """What it owns and cannot move, by name. Agents plan with it as base load, and it is reported as `other_kw`."""
        return {}

    def devices(self, data: AggregatorData, /) -> tuple[Device, ...]:
        return ()

    def ev_terms(self) -> tuple[EVTerm, ...]:
        """What the aggregator asks of each of its EVs."""
        return ()

    def bid_kw(self, data: AggregatorData, held: Holdings, /) -> Floats | None:
        """[(up, down), slot]: what it bids of the reserve that its cars hold in the end."""
        return None


@dataclass(frozen=True)
class DSOTerm(Term):
    """What the DSO wants, within the feeder's limits."""

    def cost(self, view: DSOView, /) -> Expression | float:
        return 0.0

    def constraints(self, view: DSOView, /) -> list[Constraint]:
        return []

    def coefficients(self, data: DSOData, /) -> DSOCoefficients:
        return DSOCoefficients()

    def own_limits(self, view: DSOView, /) -> list[Limit]:
        """Limits of the term's own. They are held like the feeder's."""
        return []
