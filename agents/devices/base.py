"""The device seam: the base class of everything flexible behind an aggregator's meter."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Bools, Floats, Ints
from ..data import AggregatorData, Day
from ..plugins import overrides, snake_case
from .model import DeviceModel
from .solver import DeviceSolver
from .units import DeviceData, Units, UnitTable


@dataclass(frozen=True)
class UnitStates:
    """Some units of a batch at one time.

    Attributes:
        unit: Their positions in the batch.
        entry: The entry that each is in.
        state: Each one's state, in the device's own unit, such as kWh or °C.
        hours: For how long the next power will hold.
    """

    unit: Ints
    entry: Ints
    state: Floats
    hours: float


@dataclass(frozen=True)
class Device:
    """A kind of flexible load or store. Its fields are its settings; what differs by unit is in its `Units`.

    A subclass must write `units` and `model`. With `solver` it needs no cvxpy in the loop. With the four methods on
    its state, its schedule is replayed independently of the model, and a plan that fails the replay is not optimal.
    """

    @property
    def name(self) -> str:
        """What tables and messages call the device."""
        return snake_case(type(self).__name__)

    def units(self, aggregators: Sequence[AggregatorData], /) -> UnitTable:
        """Return the units that these aggregators have. A unit's `aggregator` is a position in the sequence."""
        raise NotImplementedError(f"the device {self.name} needs a method units(aggregators)")

    def on_slots(self, units: Any, day: Day, /) -> Units:
        """Lay out a batch on the slots, in the shard that hosts it. `Units` need nothing; a compact table does."""
        return units

    def model(self, data: DeviceData, /) -> DeviceModel:
        """Return the batch's problem in cvxpy."""
        raise NotImplementedError(f"the device {self.name} needs a method model(data)")

    def solver(self, data: DeviceData, /) -> DeviceSolver | None:
        """Return the batch's own step. With None, the loop solves `model` in each iteration."""
        return None

    def slow_parts(self, units: Any, day: Day, cases: int, /) -> list[str]:
        """Return the names of whatever makes these units' step call cvxpy, which one thread at a time may do."""
        return [] if overrides(self, Device, "solver") else [self.name]

    def baseline_kw(self, data: DeviceData, /) -> Floats:
        """Return the power, by entry, that the units have without any control. By default they are idle."""
        return np.zeros(len(data.units.share))

    def steady_kw(self, data: DeviceData, /) -> Floats:
        """Return the power, by entry, under `coordination=constant`. The loop starts from it too."""
        return self.baseline_kw(data)

    def power_range_kw(self, data: DeviceData, slots: Bools, /) -> tuple[Floats, Floats]:
        """Return bounds on the power of each entry. They need only hold in the chosen `slots`.

        They tell whether a meter can run both ways. By default `model` is solved for them, twice for each such slot.
        """
        from .extremes import extreme_powers_kw

        return extreme_powers_kw(self.model(data), data, slots, f"the device {self.name}")

    def initial_state(self, data: DeviceData, /) -> Floats:
        """Return each unit's state when it connects. NaN stands for a device without a state."""
        return np.full(len(data.units), np.nan)

    def next_state(self, data: DeviceData, now: UnitStates, power_kw: Floats, /) -> Floats:
        """Return the states after `now.hours` at a power."""
        return now.state

    def limits_now_kw(self, data: DeviceData, now: UnitStates, /) -> tuple[Floats, Floats]:
        """Return the lowest and the highest power that the units can hold for `now.hours`."""
        connected_kw = data.units.connected_kw[now.entry]
        return -connected_kw, connected_kw

    def state_bounds(self, data: DeviceData, /) -> tuple[Floats | float, Floats | float]:
        """Return the lowest and the highest state that is allowed at the end of each entry."""
        return -np.inf, np.inf
