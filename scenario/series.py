"""Values over intervals of time, as a file gives them, and their means over other slots."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..arrays import Floats, Instants
from ..errors import InputError
from .horizon import Horizon


@dataclass(frozen=True)
class TimeSeries:
    """Each value is a mean over its interval, or NaN. Intervals are in UTC, in order, and do not overlap."""

    start: Instants
    end: Instants
    columns: dict[str, Floats]
    source: str = "the series"
    """What messages call it: the file's path."""
    timezone: str = "UTC"
    """The clock of the place, as far as it is known."""
    currency: str | None = None
    categories: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """For a column of labels, such as a weather condition, the labels that its values number."""
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not len(self.start) or any(len(values) != len(self.start) for values in (self.end, *self.columns.values())):
            raise InputError(f"{self.source}: a series needs at least one interval, and a value for each.")
        if not (np.all(self.end > self.start) and np.all(self.start[1:] >= self.end[:-1])):
            raise InputError(f"{self.source}: intervals must have a length, be in order and not overlap.")

    def __len__(self) -> int:
        return len(self.start)

    @property
    def step_minutes(self) -> float:
        """The usual length of an interval."""
        return float(np.median((self.end - self.start) / np.timedelta64(1, "m")))

    def resample(self, edges: Instants) -> dict[str, Floats]:
        """Each column's mean between successive edges, so energy is conserved; NaN where any part is missing."""
        start, end, cuts = (times.astype("M8[ns]").astype(np.int64) for times in (self.start, self.end, edges))
        # Cut time into pieces that each lie in one slot and in one interval or gap. Summing a slot's own pieces
        # keeps the digits that differences of a running total would lose.
        near = slice(np.searchsorted(end, cuts[0], "right"), np.searchsorted(start, cuts[-1]))
        points = np.unique(np.concatenate([cuts, start[near], end[near]]).clip(cuts[0], cuts[-1]))
        row = np.maximum(np.searchsorted(start, points[:-1], "right") - 1, 0)
        covered = (start[row] <= points[:-1]) & (points[:-1] < end[row])
        first = np.searchsorted(points, cuts)
        share = np.diff(points) / np.repeat(np.diff(cuts), np.diff(first))
        middle = np.searchsorted(points, cuts[:-1] + np.diff(cuts) // 2, "right") - 1
        means = {}
        for name, values in self.columns.items():
            pieces = np.where(covered, values[row], np.nan)
            means[name] = pieces[middle] if name in self.categories else np.add.reduceat(pieces * share, first[:-1])
        return means

    def on(self, horizon: Horizon) -> dict[str, Floats]:
        """Each column on the horizon's slots, all of which it must cover."""
        means = self.resample(horizon.edges)
        for name, values in means.items():
            missing = np.isnan(values)
            if not missing.any():
                continue
            known = ~np.isnan(self.columns[name])
            held = "The column is empty."
            if known.any():
                first, last = (_clock(time, horizon) for time in (self.start[known][0], self.end[known][-1]))
                held = f"Its values run from {first} to {last}."
            raise InputError(
                f"{self.source} does not cover the horizon: '{name}' has no value for {missing.sum()} of its "
                f"{horizon.slots} slots, the first at {_clock(horizon.edges[missing.argmax()], horizon)}. {held} "
                "Choose another horizon.start or horizon.hours, or complete the file."
            )
        return means

    def to_frame(self) -> pd.DataFrame:
        """The columns, indexed by each interval's start in UTC."""
        frame = pd.DataFrame(self.columns, index=pd.DatetimeIndex(self.start, tz="UTC", name="time"))
        for name, labels in self.categories.items():
            codes = np.nan_to_num(self.columns[name], nan=-1).astype(int)
            frame[name] = np.array([*labels, None], dtype=object)[codes]
        return frame


def _clock(time: np.datetime64, horizon: Horizon) -> str:
    return f"{pd.Timestamp(time, tz='UTC').tz_convert(horizon.timezone):%Y-%m-%d %H:%M %Z}"
