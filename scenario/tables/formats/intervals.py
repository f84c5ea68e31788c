"""What the formats with their own structure share: from runs of intervals to a table with a column for each series."""

import re
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ....arrays import Floats, Ints
from ....errors import DataError
from ..cells import Cells, pc
from ..options import TableOptions
from ..raw import Declared, RawTable
from .memory import check_size

_TEXT_BYTES_A_CELL = 8


class Readings(NamedTuple):
    """Values over intervals, whose edges are in seconds since 1970 in UTC. A missing value is NaN."""

    start: Ints
    end: Ints
    values: Floats

    @property
    def step_seconds(self) -> float:
        """The median length of an interval."""
        return float(np.median(self.end - self.start))

    def take(self, rows: Any) -> "Readings":
        """Return some of the intervals."""
        return Readings(start=self.start[rows], end=self.end[rows], values=self.values[rows])

    def between(self, edges: Ints) -> Floats:
        """Return the value from each edge to the next, or NaN. The run is in order, and has its edges among these."""
        row = np.maximum(np.searchsorted(self.start, edges[:-1], "right") - 1, 0)
        covered = (self.start[row] <= edges[:-1]) & (edges[:-1] < self.end[row])
        return np.where(covered, self.values[row], np.nan)


class OverlapError(DataError):
    """Two intervals of one series overlap, and are not mere repeats of each other."""


def joined(runs: Sequence[Readings], what: str) -> Readings:
    """Return the runs as one, in order and without repeats, or raise an `OverlapError` that speaks of `what`."""
    run = Readings(*(np.concatenate(field) for field in zip(*runs, strict=True)))
    run = run.take(np.lexsort((np.isnan(run.values), run.start)))
    same_interval = (run.start[1:] == run.start[:-1]) & (run.end[1:] == run.end[:-1])
    adds_nothing = (run.values[1:] == run.values[:-1]) | np.isnan(run.values[1:])
    run = run.take(np.concatenate([[True], ~(same_interval & adds_nothing)]))
    overlaps = run.start[1:] < run.end[:-1]
    if overlaps.any():
        raise OverlapError(f"{what} has two different values at {utc_text(run.start[1:][overlaps][0])}.")
    return run


def common_edges(runs: Collection[Readings]) -> Ints:
    """Return all the starts and ends of the runs, in order."""
    return np.unique(np.concatenate([np.union1d(run.start, run.end) for run in runs]))


def key_for(key: str, kind: str) -> str:
    """Return the config group for messages: the format's own kind, where `inspect` has not been told one."""
    return kind if key == "table" else key


def utc_text(seconds: int) -> str:
    """Spell an instant for a message."""
    return f"{np.datetime64(int(seconds), 's').astype('M8[m]')} UTC".replace("T", " ", 1)


def raw_from_runs(
    runs: dict[str, Readings], form: str, declared: Declared, notes: list[str], options: TableOptions, key: str
) -> RawTable:
    """Return a table with a column under each header, on the finest intervals. The values are means or prices.

    The headers state the units.
    """
    edges = common_edges(runs.values())
    check_size(len(edges) * (len(runs) + 5) * _TEXT_BYTES_A_CELL, options, key)
    values = [run.between(edges) for run in runs.values()]
    filled = np.isfinite(values).any(axis=0)
    if not filled.any():
        raise DataError(f"this is {form}, but it holds no values.")
    times = [_stamps(edges[:-1][filled]), _stamps(edges[1:][filled])]
    columns = [pa.array(each[filled], from_pandas=True).cast(pa.large_string()).fill_null("") for each in values]
    # The format's reader has done what these options ask, and they must not be applied to its result again.
    settled: dict[str, Any] = {"decimal": ".", "date_format": None, "interval_minutes": None}
    settled["columns"] = options.columns | {"time": "start", "end": "end", "period": "none"}
    if declared.kind == "load":
        settled |= {"column": options.column or list(runs), "unit": None, "cumulative": False}
    return RawTable(
        columns=[*times, *columns],
        lines=np.arange(1, filled.sum() + 1),
        form=form,
        names=["start", "end", *runs],
        notes=notes,
        declared=declared._replace(options=settled | declared.options),
    )


def _stamps(seconds: Ints) -> Cells:
    text = pa.array(seconds, pa.timestamp("s")).cast(pa.large_string())
    return pc.replace_substring_regex(text, r"^(\S+) (\S+)$", r"\1T\2Z")


def labelled_as(wanted: Any, labels: Collection[str]) -> list[str]:
    """Return the labels that a user's text stands for: the equal one, or else those that have all its words."""

    def words(text: str) -> set[str]:
        return set(re.split(r"[\s,]+", text.casefold().strip()))

    equal = [label for label in labels if words(label) == words(str(wanted))]
    return equal or [label for label in labels if words(str(wanted)) <= words(label)]
