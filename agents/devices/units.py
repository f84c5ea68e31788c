"""Where and when the units of a device are connected."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from ...arrays import Bools, Floats, Ints
from ..data import AggregatorData, Day


class UnitTable(Protocol):
    """A frozen dataclass with one row a unit, which can be shared out among shards. `Units` and `Sessions` are such."""

    @property
    def aggregator(self) -> Ints:
        """The row of each unit's aggregator."""
        ...

    def __len__(self) -> int: ...

    def take(self, index: Any, /) -> Self:
        """Return the units at an array or a slice of positions."""
        ...


@dataclass(frozen=True)
class Units:
    """A device's units on the slots of a horizon. An *entry* is one unit in one slot in which it is connected.

    A subclass adds the device's own arrays. They are by unit, unless `by_entry` names them.

    Attributes:
        aggregator: By unit: the row of its aggregator.
        first_slot: By unit: the slot of its first entry.
        offset: Unit `i` has the entries `offset[i]:offset[i + 1]`, one or more, for consecutive slots.
        rating_kw: By unit: the most that it draws or feeds in, above zero. The loop's penalty is relative to it.
        share: By entry: the share of the slot for which the unit is connected, above zero.
    """

    by_entry: ClassVar[tuple[str, ...]] = ("share",)

    aggregator: Ints
    first_slot: Ints
    offset: Ints
    rating_kw: Floats
    share: Floats

    @classmethod
    def all_day(
        cls, aggregators: Sequence[AggregatorData], rating_kw: Floats | float, count: Ints | int = 1, **arrays: Any
    ) -> Self:
        """Return units that are connected throughout the horizon.

        Args:
            aggregators: As `Device.units` is given them.
            rating_kw: One rating, or one a unit.
            count: How many units each aggregator has: one number, or one an aggregator.
            **arrays: The fields that a subclass adds. A number stands for all units, or for all entries.
        """
        slots = aggregators[0].horizon.slots
        rows = np.repeat(np.arange(len(aggregators)), count)
        for name, value in arrays.items():
            if name not in cls.__dataclass_fields__:
                raise TypeError(f"{cls.__name__} has no field {name}: it must be a @dataclass(frozen=True) with one")
            if np.ndim(value) == 0:
                arrays[name] = np.full(len(rows) * slots if name in cls.by_entry else len(rows), float(value))
        return cls(
            aggregator=rows,
            first_slot=np.zeros(len(rows), dtype=np.int64),
            offset=slots * np.arange(len(rows) + 1),
            rating_kw=np.zeros(len(rows)) + rating_kw,
            share=np.ones(len(rows) * slots),
            **arrays,
        )

    def __len__(self) -> int:
        return len(self.aggregator)

    @cached_property
    def owner(self) -> Ints:
        """The unit of each entry."""
        return np.repeat(np.arange(len(self)), np.diff(self.offset))

    @cached_property
    def slot(self) -> Ints:
        """The slot of each entry."""
        return np.arange(self.offset[-1]) + (self.first_slot - self.offset[:-1])[self.owner]

    @cached_property
    def connected_kw(self) -> Floats:
        """By entry: the rating times the share of the slot."""
        return self.to_entries(self.rating_kw) * self.share

    @cached_property
    def continues(self) -> Bools:
        """By unit: whether it is the unit before it, come back. Such units stay in one batch."""
        return np.zeros(len(self), dtype=bool)

    def requirements(self) -> dict[str, Bools]:
        """Return what the values must be, in words, and where they are so. A device's units are checked once."""
        return {
            "a finite rating_kw above zero": np.isfinite(self.rating_kw) & (self.rating_kw > 0),
            "a share above 0 and at most 1 in each entry": (self.share > 0) & (self.share <= 1),
        }

    def to_entries(self, by_unit: np.ndarray) -> np.ndarray:
        """Repeat each unit's value for each of its entries."""
        return np.repeat(by_unit, np.diff(self.offset))

    def total(self, entries: Floats) -> Floats:
        """Sum entries by unit."""
        return np.add.reduceat(entries, self.offset[:-1]) if len(self) else np.zeros(0)

    def take(self, index: Ints | slice, /) -> Self:
        """Return some of the units."""
        entries = entries_of(self.offset, index)
        arrays = {
            field.name: getattr(self, field.name)[entries if field.name in self.by_entry else index]
            for field in fields(self)
            if field.name != "offset" and getattr(self, field.name) is not None
        }
        counts = self.offset[1:][index] - self.offset[:-1][index]
        return type(self)(offset=np.append(0, np.cumsum(counts)), **arrays)

    def part(self, start: int, stop: int) -> Self:
        """Return the units from `start` up to `stop`."""
        return self.take(slice(start, stop))


@dataclass(frozen=True)
class DeviceData(Day):
    """A batch of a device's units. Batches have any size, so only `Units.continues` may link two units.

    Attributes:
        units: The batch, of the class that the device's `on_slots` returns.
        cases: 1, or 3 where some aggregator bids reserve.
    """

    units: Any
    cases: int = 1


def entries_of(offset: Ints, index: Ints | slice) -> Ints | slice:
    """Return the positions of some units' entries. A slice gives a slice, which copies nothing."""
    if isinstance(index, slice):
        start, stop, _ = index.indices(len(offset) - 1)
        return slice(offset[start], offset[stop])
    counts = offset[index + 1] - offset[index]
    return np.arange(counts.sum()) + np.repeat(offset[index] - (np.cumsum(counts) - counts), counts)
