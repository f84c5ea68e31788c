"""What an objective term sees: its agent's own data, and in a view also its decisions, as cvxpy expressions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Floats, Ints
from ...network.feeder import Feeder
from ..data import AggregatorData, Day
from ..devices.batteries import Batteries

if TYPE_CHECKING:
    from cvxpy import Expression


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
    """Some EVs' decisions, as vectors by entry. Cars come in batches of any size, so a term must not link two."""

    charge_kw: Expression
    discharge_kw: Expression
    energy_kwh: Expression
    """The stored energy at the end of the slot."""
    up_kw: Expression
    """Reserve: by how much the power can be lowered on call. Zero unless the aggregator bids reserve."""
    down_kw: Expression

    @property
    def power_kw(self) -> Expression:
        """The net power, positive when charging."""
        return self.charge_kw - self.discharge_kw

    def per_car(self, entries: Expression) -> Expression:
        """Sum entries by car."""
        from cvxpy import Constant
        from scipy.sparse import csr_array

        count = len(self.car)
        return Constant(csr_array((np.ones(count), (self.car, np.arange(count))))) @ entries


@dataclass(frozen=True)
class AggregatorView(AggregatorData):
    """An aggregator's decisions, by slot. Each is the sum over its EVs and devices."""

    flexible_kw: Expression
    up_kw: Expression
    down_kw: Expression

    @property
    def load_kw(self) -> Expression:
        """The flexible load and the base load together."""
        return self.flexible_kw + self.base_kw


@dataclass(frozen=True)
class Holdings:
    """The reserve that one aggregator's cars hold in the end, laid out by entry as in `Batteries`."""

    first_slot: Ints
    offset: Ints
    reserve_kw: Floats
    """[(up, down), entry]."""


@dataclass(frozen=True)
class DSOData(Day):
    """The feeder and its base load. Profiles are [slot, node]."""

    feeder: Feeder
    size_kw: float
    """The sum of the aggregators' sizes."""
    base_kw: Floats
    base_kvar: Floats
    ambient_c: Floats | None
    """The air's temperature by slot, where the weather says."""


@dataclass(frozen=True)
class DSOView(DSOData):
    """The state of the feeder."""

    power_kw: Expression
    """What arrives at each node through its branch. At a substation, its supply."""
    reactive_kvar: Expression
    squared_voltage: Expression
    losses_kw: Expression
    """By slot, in the branches' resistance. It is convex."""
