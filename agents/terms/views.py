"""What an objective term sees: its agent's own data, and in a view also its decisions, as cvxpy expressions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Floats, Ints
from ...network.feeder import Feeder
from ...scenario.horizon import Horizon
from ...scenario.scenario import Prices
from ..devices.batteries import Batteries

if TYPE_CHECKING:
    from cvxpy import Expression


@dataclass(frozen=True)
class Day:
    """What every agent knows."""

    horizon: Horizon
    prices: Prices

    @property
    def step_hours(self) -> float:
        return self.horizon.step_hours


@dataclass(frozen=True)
class EVData(Day):
    """Some EVs. An entry is one car in one slot in which it is plugged in."""

    batteries: Batteries

    @property
    def slot(self) -> Ints:
        """The slot of each entry."""
        return self.batteries.slot

    @property
    def car(self) -> Ints:
        """The car of each entry."""
        return self.batteries.owner


@dataclass(frozen=True)
class EVView(EVData):
    """Expressions are vectors by entry. Cars are handed over in batches of any size, so a term must not link two."""

    charge_kw: Expression
    discharge_kw: Expression
    energy_kwh: Expression
    """Stored at the end of the slot."""
    up_kw: Expression
    """Reserve: by how much the power can be lowered on call. Zero unless the aggregator bids reserve."""
    down_kw: Expression

    @property
    def power_kw(self) -> Expression:
        return self.charge_kw - self.discharge_kw

    def per_car(self, entries: Expression) -> Expression:
        """Sum entries by car."""
        from cvxpy import Constant
        from scipy.sparse import csr_array

        return Constant(csr_array((np.ones(len(self.car)), (self.car, np.arange(len(self.car)))))) @ entries


@dataclass(frozen=True)
class AggregatorData(Day):
    """One aggregator. Profiles are by slot."""

    name: str
    size_kw: float
    """Nominal peak of the load it serves."""
    base_kw: Floats
    """Its uncontrollable load."""
    pv_share: Floats | None
    """What PV can give, as a share of its peak, where the weather says."""


@dataclass(frozen=True)
class AggregatorView(AggregatorData):
    flexible_kw: Expression
    """The sum of its EVs and devices, like the two reserves."""
    up_kw: Expression
    down_kw: Expression

    @property
    def load_kw(self) -> Expression:
        return self.flexible_kw + self.base_kw


@dataclass(frozen=True)
class Holdings:
    """The reserve that one aggregator's cars hold in the end, laid out by entry as in `Batteries`."""

    first_slot: Ints
    offset: Ints
    reserve_kw: Floats
    """[(up, down), entry]"""


@dataclass(frozen=True)
class DSOData(Day):
    """The feeder. Profiles are [slot, node]."""

    feeder: Feeder
    size_kw: float
    """The sum of the aggregators' sizes."""
    base_kw: Floats
    base_kvar: Floats
    ambient_c: Floats | None


@dataclass(frozen=True)
class DSOView(DSOData):
    power_kw: Expression
    """Arriving at each node through its branch. At a substation, its supply."""
    reactive_kvar: Expression
    squared_voltage: Expression
    losses_kw: Expression
    """By slot, in the branches' resistance. Convex."""
