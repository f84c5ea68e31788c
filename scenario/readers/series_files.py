"""Reads a series that may come as several files, and joins its parts."""

import glob
import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ...arrays import Floats, Instants, Ints
from ...errors import DataError, SettingError
from ..series import TimeSeries
from ..tables.options import TableOptions
from ..tables.questions import interpreted
from ..tables.table import Source, Table, listed, read_table
from .meter_buses import merged_buses

logger = logging.getLogger(__name__)

_SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".bz2", ".xz", ".zip", ".xlsx", ".parquet", ".json", ".jsonl")
_LATER_SUFFIXES = (".xml", ".epw")
"""The first release passed over these in a folder."""


def read_series(
    path: Source | Sequence[str | Path],
    options: TableOptions | None,
    key: str,
    interpret: Callable[[Table], TimeSeries],
) -> TimeSeries:
    """Read each table with `interpret`, and return them as one series. `key` is the config group that messages name.

    `path` may be a folder, a pattern or a list, for a series that comes as a file a month.
    """
    if isinstance(path, pd.DataFrame | pd.Series):
        series = interpreted(read_table(path, options, key), interpret)
    else:
        paths = [path] if isinstance(path, str | Path) else path
        series = _read_files([Path(one).expanduser() for one in paths], options, key, interpret)
    logger.info("Read %d intervals of %s from %s.", len(series), key, series.source)
    return series


def _read_files(
    paths: list[Path], options: TableOptions | None, key: str, interpret: Callable[[Table], TimeSeries]
) -> TimeSeries:
    """Read and merge all the files that the paths stand for."""
    suffixes = _SUFFIXES if options and options.reader_version == 1 else (*_SUFFIXES, *_LATER_SUFFIXES)
    files = []
    for path in paths:
        # A path that stands for no file is kept, so that opening it gives the error.
        files += _files_at(path, suffixes) or [path]
    if not files:
        raise SettingError(f"{key}.path names no file.")
    parts = [interpreted(read_table(file, options, key), interpret) for file in files]
    if len(parts) == 1:
        return parts[0]
    # The same note on each of many files is told once, under the name of the first.
    notes = {}
    for file, part in zip(reversed(files), reversed(parts), strict=True):
        for note in part.notes:
            notes[note.removeprefix(f"{file.name}: ")] = note
    joined = f"{len(files)} files were joined, from {files[0].name} to {files[-1].name}."
    return replace(merge(parts), source=", ".join(map(str, paths)), notes=(joined, *notes.values()))


def _files_at(path: Path, suffixes: tuple[str, ...]) -> list[Path]:
    """Return a folder's tables apart from hidden and lock files, or the file itself, or a pattern's matches."""
    if path.is_dir():
        tables = [file for file in path.iterdir() if file.suffix.lower() in suffixes]
        return sorted(file for file in tables if not file.name.startswith((".", "~")))
    if path.exists():
        return [path]
    return sorted(map(Path, glob.glob(str(path))))  # noqa: PTH207 - it may be absolute


def merge(parts: list[TimeSeries]) -> TimeSeries:
    """Return the parts as one series on their finest common intervals. They may overlap only where they agree."""
    if len(parts) == 1:
        return parts[0]
    currencies = {part.currency for part in parts} - {None}
    if len(currencies) > 1:
        raise DataError(f"{listed(part.source for part in parts)} are not all in one currency.")
    buses = merged_buses(parts)
    edges = np.unique(np.concatenate([np.union1d(part.start, part.end) for part in parts]))
    covered = np.zeros(len(edges) - 1, bool)
    columns: dict[str, Floats] = {}
    categories: dict[str, tuple[str, ...]] = {}
    for part in parts:
        intervals, rows = _intervals_covered(part, edges)
        covered[intervals] = True
        for name, values in part.columns.items():
            merged = columns.setdefault(name, np.full(len(covered), np.nan))
            added = values[rows]
            if name in part.categories:
                categories[name] = tuple(dict.fromkeys(categories.get(name, ()) + part.categories[name]))
                added = _renumbered(added, part.categories[name], categories[name])
            differs = np.abs(added - merged[intervals]) > 1e-9
            if differs.any():
                time = pd.Timestamp(edges[int(intervals[differs][0])])
                raise DataError(
                    f"{part.source} and an earlier file give different values of '{name}' at "
                    f"{time:%Y-%m-%d %H:%M} UTC. Name only the files of one series."
                )
            merged[intervals] = np.where(np.isnan(added), merged[intervals], added)
    columns = {name: values[covered] for name, values in columns.items()}
    return replace(
        parts[0],
        start=edges[:-1][covered],
        end=edges[1:][covered],
        columns=columns,
        categories=categories,
        buses=buses,
        currency=next(iter(currencies), None),
        typical_year=all(part.typical_year for part in parts),
    )


def _intervals_covered(part: TimeSeries, edges: Instants) -> tuple[Ints, Ints]:
    """Return which of the intervals between the edges the part covers, and the part's own row for each of them."""
    first, last = np.searchsorted(edges, [part.start[0], part.end[-1]])
    rows = np.searchsorted(part.start, edges[first:last], "right") - 1
    inside = edges[first:last] < part.end[rows]
    return first + np.flatnonzero(inside), rows[inside]


def _renumbered(codes: Floats, own_labels: tuple[str, ...], all_labels: tuple[str, ...]) -> Floats:
    """Return codes that number `own_labels` as codes that number `all_labels`."""
    # A missing value becomes -1, which picks the NaN at the end.
    new_codes = np.array([*map(all_labels.index, own_labels), np.nan])
    return new_codes[np.nan_to_num(codes, nan=-1).astype(int)]
