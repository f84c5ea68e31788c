"""The flexible units of a problem: the cars, and each other device."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...agents.data import AggregatorData, Day
from ...agents.devices.base import Device
from ...agents.devices.units import Units
from ...agents.plugins import blaming
from ...arrays import Bools, Ints
from ...errors import TermError

EVS = 0
"""The position of the cars among a problem's populations."""
_UNITS_AT_ONCE = 20_000
"""Keeps the temporary arrays small."""


@dataclass(frozen=True)
class Population:
    """All units of one device. They share one schedule, in which unit `i` has the entries `offset[i]:offset[i + 1]`."""

    name: str
    units: Any
    """A `UnitTable` whose `aggregator` counts among all of the problem's."""
    first_slot: Ints
    offset: Ints
    unit_id: np.ndarray | None = None
    """The names by which a user knows the units, if they have any."""
    run: Ints | None = None
    """By unit, if some continue others: a number that all units have which are linked so."""

    def named(self, names: Collection[str], aggregators: Sequence[str]) -> Bools:
        """Return which units, or their aggregators, are named. An aggregator goes before a unit of the same name."""
        named = np.array([name in names for name in aggregators])[self.units.aggregator]
        others = [name for name in names if name not in aggregators]
        if others and self.unit_id is not None:
            named |= np.isin(self.unit_id.astype(str), others)
        if self.run is not None:
            named = np.isin(self.run, self.run[named])
        return named


@dataclass(frozen=True)
class Cohort:
    """Units of one population that have the same settings, such as the cars with the same terms."""

    population: int
    device: Device
    index: Ints
    """The units' positions in their population. They are sorted, unless some continue others."""
    continues: Bools | None = None
    """Whether each unit is the one before it, come back. No part separates the two."""

    @property
    def selection(self) -> Ints | slice:
        """`index`, or if it has no gaps the slice that means the same, which copies nothing."""
        if self.continues is not None:
            return self.index
        first = int(self.index[0])
        last = int(self.index[-1])
        return slice(first, last + 1) if last - first + 1 == len(self.index) else self.index

    def part(self, which: Bools | slice) -> "Cohort":
        """Return some of the units, by their positions in the cohort, with all those that continue them."""
        if self.continues is None:
            return replace(self, index=self.index[which])
        chosen = np.zeros(len(self.index), dtype=bool)
        chosen[which] = True
        chosen = chosen[np.maximum.accumulate(np.where(self.continues, 0, np.arange(len(chosen))))]
        return replace(self, index=self.index[chosen], continues=self.continues[chosen])

    def parts(self) -> Iterator["Cohort"]:
        """Yield all the units, a few thousand at a time."""
        for begin in range(0, len(self.index), _UNITS_AT_ONCE):
            part = self.part(slice(begin, begin + _UNITS_AT_ONCE))
            if len(part.index):
                yield part


def population_of(device: Device, aggregators: Sequence[AggregatorData], rows: Ints, day: Day) -> Population:
    """Ask a device for its units at some aggregators, whose rows in the problem are `rows`, and check them."""
    with blaming(f"the device {device.name}"):
        table: Any = device.units(aggregators)
        units = device.on_slots(table, day)
    if device.name == "ev":
        raise TermError("a device cannot be called ev, which is what the cars are called")
    fault = _fault(units, len(aggregators), day.horizon.slots)
    if fault:
        raise TermError(f"the units of the device {device.name} {fault}")
    table = replace(table, aggregator=rows[table.aggregator])
    return Population(name=device.name, units=table, first_slot=units.first_slot, offset=units.offset)


def _fault(units: Any, aggregators: int, slots: int) -> str:
    """Return the end of a sentence that says what is wrong with a device's units, if anything is."""
    if not isinstance(units, Units):
        return f"must be Units, not a {type(units).__name__}"
    if np.shape(units.offset) != (len(units) + 1,) or units.offset[0] != 0:
        return "need an offset that starts at 0 and has one value more than there are units"
    for name in units.__dataclass_fields__.keys() - {"offset", "by_entry"}:
        length, each = (units.offset[-1], "entry") if name in units.by_entry else (len(units), "unit")
        if getattr(units, name) is None and units.__dataclass_fields__[name].default is None:
            continue
        if np.shape(getattr(units, name))[:1] != (length,):
            return f"need an array {name} with one value for each {each}, {length} in all"
    counts = np.diff(units.offset)
    if ((units.aggregator < 0) | (units.aggregator >= aggregators)).any():
        return f"must have aggregators from 0 to {aggregators - 1}"
    if ((counts < 1) | (units.first_slot < 0) | (units.first_slot + counts > slots)).any():
        return f"must each be connected for one slot or more, within the horizon's {slots}"
    for need, holds in units.requirements().items():
        if not np.all(holds):
            return f"need {need}"
    return ""
