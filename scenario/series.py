"""Values over intervals of time, as a file gives them, and their means over other slots."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Floats, Instants, Ints
from ..errors import DataError
from .horizon import Horizon


class MeterBuses(NamedTuple):
    """The buses that the meters of a load file name.

    Attributes:
        header: The file's column that names them.
        certain: Whether that column is known to speak of the network, and not perhaps of a market's nodes.
        by_column: For each of the series' columns that has a bus, its name or index as the file spells it.
    """

    header: str
    certain: bool
    by_column: dict[str, str]


@dataclass(frozen=True)
class TimeSeries:
    """Named columns of values over intervals that are in order and do not overlap, but may leave gaps.

    Attributes:
        start: The start of each interval, in UTC.
        end: The end of each interval, in UTC.
        columns: For each name, the mean over each interval, or NaN where it is missing.
        source: What messages call the series, usually the file's path.
        timezone: The clock of the place, as far as it is known.
        currency: The money in which any prices are, if it is known.
        categories: For a column of labels, such as a weather condition, the labels that its values number.
        notes: What the user should know about how the series was read.
        buses: In a load, where its meters say that they are, or None if they do not.
        typical_year: Whether the file says that its weather is that of no year in particular.
    """

    start: Instants
    end: Instants
    columns: dict[str, Floats]
    source: str = "the series"
    timezone: str = "UTC"
    currency: str | None = None
    categories: dict[str, tuple[str, ...]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    buses: MeterBuses | None = None
    typical_year: bool = False

    def __post_init__(self) -> None:
        count = len(self.start)
        if count == 0 or any(len(values) != count for values in (self.end, *self.columns.values())):
            raise DataError(f"{self.source}: a series needs at least one interval, and a value for each.")
        if not (np.all(self.end > self.start) and np.all(self.start[1:] >= self.end[:-1])):
            raise DataError(f"{self.source}: intervals must have a length, be in order and not overlap.")

    def __len__(self) -> int:
        return len(self.start)

    @property
    def step_minutes(self) -> float:
        """The median length of an interval, in minutes."""
        return float(np.median((self.end - self.start) / np.timedelta64(1, "m")))

    def resample(self, edges: Instants) -> dict[str, Floats]:
        """Return each column's mean between successive edges, so that energy is conserved.

        A mean is NaN if any part of its slot is missing. A column of labels takes its value in the middle of the slot.
        """
        start_ns = _nanoseconds(self.start)
        end_ns = _nanoseconds(self.end)
        edges_ns = _nanoseconds(edges)

        # Cut time into pieces that each lie in one slot and in one interval or gap. Summing a slot's own pieces
        # keeps the digits that differences of a running total would lose.
        overlapping = slice(np.searchsorted(end_ns, edges_ns[0], "right"), np.searchsorted(start_ns, edges_ns[-1]))
        cuts_ns = np.concatenate([edges_ns, start_ns[overlapping], end_ns[overlapping]])
        cuts_ns = np.unique(cuts_ns.clip(edges_ns[0], edges_ns[-1]))
        piece_start_ns = cuts_ns[:-1]
        interval = np.maximum(np.searchsorted(start_ns, piece_start_ns, "right") - 1, 0)
        covered = (start_ns[interval] <= piece_start_ns) & (piece_start_ns < end_ns[interval])

        slot_length_ns = np.diff(edges_ns)
        first_piece = np.searchsorted(cuts_ns, edges_ns)
        middle_piece = np.searchsorted(cuts_ns, edges_ns[:-1] + slot_length_ns // 2, "right") - 1
        share_of_slot = np.diff(cuts_ns) / np.repeat(slot_length_ns, np.diff(first_piece))
        means = {}
        for name, values in self.columns.items():
            pieces = np.where(covered, values[interval], np.nan)
            if name in self.categories:
                means[name] = pieces[middle_piece]
            else:
                means[name] = np.add.reduceat(pieces * share_of_slot, first_piece[:-1])
        return means

    def on(self, horizon: Horizon) -> dict[str, Floats]:
        """Return each column's means over the horizon's slots, and raise a `DataError` if any is missing."""
        means = self.resample(horizon.edges)
        for name, values in means.items():
            missing = np.isnan(values)
            if missing.any():
                first_missing = _local_text(horizon.edges[missing.argmax()], horizon.timezone)
                raise DataError(
                    f"{self.source} does not cover the horizon: '{name}' has no value for {missing.sum()} of its "
                    f"{horizon.slots} slots, the first at {first_missing}. {self._extent(name, horizon.timezone)} "
                    "Choose another horizon.start or horizon.hours, or complete the file."
                )
        return means

    def to_frame(self) -> pd.DataFrame:
        """Return the columns as a table, indexed by each interval's start in UTC."""
        frame = pd.DataFrame(self.columns, index=pd.DatetimeIndex(self.start, tz="UTC", name="time"))
        for name, labels in self.categories.items():
            # A missing value becomes -1, which picks the None at the end.
            codes = np.nan_to_num(self.columns[name], nan=-1).astype(int)
            frame[name] = np.array([*labels, None], dtype=object)[codes]
        return frame

    def _extent(self, name: str, timezone: str) -> str:
        """Return a sentence that says from when to when the column has values."""
        known = ~np.isnan(self.columns[name])
        if not known.any():
            return "The column is empty."
        first = _local_text(self.start[known][0], timezone)
        last = _local_text(self.end[known][-1], timezone)
        return f"Its values run from {first} to {last}."


def _nanoseconds(times: Instants) -> Ints:
    return times.astype("M8[ns]").astype(np.int64)


def _local_text(time: np.datetime64, timezone: str) -> str:
    return f"{pd.Timestamp(time, tz='UTC').tz_convert(timezone):%Y-%m-%d %H:%M %Z}"
