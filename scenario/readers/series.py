"""From a table's chosen columns to a time series, and from several files to one."""

import glob
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ...arrays import Floats, Ints
from ...errors import InputError
from ..series import TimeSeries
from ..tables.options import TableOptions
from ..tables.table import Source, Table, listed, read_table
from ..tables.time.axis import Axis
from ..tables.time.intervals import Intervals, find_intervals
from ..tables.time.stamps import HOUR, time_kind
from ..tables.time.zones import option_zone, zone_name
from ..tables.vocabulary import CALENDAR, FLAG, IDENTIFIER, ZONE

_SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".bz2", ".xz", ".zip", ".xlsx", ".parquet", ".json", ".jsonl")


def value_columns(table: Table, axis: Axis) -> list[str]:
    """Columns of numbers that are not part of the time."""
    return [
        name
        for name, kind in table.kinds.items()
        if kind == "number" and name not in axis.names and time_kind(table, name) is None and not table.says(name, ZONE)
    ]


def is_bookkeeping(table: Table, name: str) -> bool:
    """An identifier, a quality flag, a part of the calendar, or the row numbers that pandas and R write."""
    counts_rows = name == "1" and table.cells[name][:3].to_pylist() in (["0", "1", "2"], ["1", "2", "3"])
    return counts_rows or table.says(name, f"{IDENTIFIER}|{FLAG}|{CALENDAR}")


def chosen_columns(table: Table, axis: Axis) -> tuple[Table, Axis, list[str] | None]:
    """What the option `column` names. Where series follow one another in rows, it may name their labels."""
    wanted = table.options.column
    if wanted is None:
        return table, axis, None
    wanted = [str(wanted)] if isinstance(wanted, str | int) else [str(item) for item in wanted]
    if not any(table.matching(item) for item in wanted):
        for name in _label_columns(table, axis):
            codes, labels = table.labels(name)
            folded = [{label.casefold(), label.casefold().rpartition("|")[2]} for label in labels]
            hits = np.array([[item.casefold() in label for label in folded] for item in wanted])
            if hits.size and hits.any(axis=1).all():
                rows = np.isin(codes, np.nonzero(hits)[1])
                return table.take(rows), axis.take(rows), None
    names = [
        name for item in wanted for name in ("*" in item and table.matching(item)) or [table.column(item, "column")]
    ]
    names = [name for name in dict.fromkeys(names) if name not in axis.names]
    if not names:
        raise table.error(f"{table.key}.column names no column of values.")
    return table, axis, names


def _label_columns(table: Table, axis: Axis) -> list[str]:
    names = [name for name in table.cells if name not in axis.names and not table.says(name, f"{FLAG}|{ZONE}")]
    owner = rf"{IDENTIFIER}|^(bus|node|aggregator|home|house|meter|site|station|zone|area|sequence)$"
    return [
        name
        for name in names
        if table.kinds[name] == "text" or (table.kinds[name] == "number" and table.says(name, owner))
    ]


def _groups(table: Table, axis: Axis) -> tuple[list[str], dict[str, Ints]]:
    """Where stamps recur all through the file, the columns that tell its series apart, and each one's rows."""
    keys = pd.factorize(axis.wall)[0]
    everything = {"": np.arange(len(table))}
    if len(table) - keys.max() - 1 < 0.25 * len(table):
        return [], everything
    used, group = [], np.zeros(len(table), np.int64)
    labels = {name: table.labels(name) for name in _label_columns(table, axis)}
    for name, (codes, texts) in labels.items():
        finer = pd.factorize(keys * len(texts) + codes)[0]
        if 2 * len(texts) <= len(table) and finer.max() + 1 > 1.2 * (keys.max() + 1):
            used.append(name)
            keys, group = finer, pd.factorize(group * len(texts) + codes)[0]
    if not used:
        return [], everything
    parts = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
    return used, {
        " ".join(labels[name][1][labels[name][0][rows[0]]] for name in used) or "unnamed": rows for rows in parts
    }


def to_series(
    table: Table,
    axis: Axis,
    columns: dict[str, Floats],
    *,
    amounts: Collection[str] = (),
    counters: Collection[str] = (),
    several: bool = False,
    readings: bool = False,
) -> TimeSeries:
    """`amounts` are totals over each interval, and `counters` running totals; both become rates per hour.
    With `several`, the file may hold many series in rows, such as one for each meter."""
    timed = ~np.isnat(axis.wall)
    if not timed.any():
        raise table.error(f"no row has a usable time in '{axis.label}'.")
    if not timed.all():
        table.note(f"Rows with no time were left out: {np.sum(~timed):,}, first {table.at(~timed)}.")
        table, axis, columns = (
            table.take(timed),
            axis.take(timed),
            {name: values[timed] for name, values in columns.items()},
        )
    by, groups = _groups(table, axis)
    filled = np.any([np.isfinite(values) for values in columns.values()], axis=0)
    groups = {label: rows for label, rows in groups.items() if filled[rows].any()}
    if not groups:
        raise table.error(f"there are no values in {listed(table.roles.get(name, name) for name in columns)}.")
    if len(groups) > 1 and not several:
        raise table.error(
            f"it holds {len(groups):,} series, told apart by {listed(by)}: {listed(groups)}. "
            f"Choose one with {table.key}.column, or with {table.key}.where."
        )
    if by:
        table.note(f"The rows hold {len(groups):,} series with values, told apart by {listed(by)}.")
    parts = []
    for label, rows in groups.items():
        part = table.take(rows) if by else table
        if len(table.notes) > 20:  # enough to see what the other meters' notes would be
            part = replace(part, notes=[])
        series = _one_series(
            part, axis.take(rows), {name: values[rows] for name, values in columns.items()}, amounts, counters, readings
        )
        names = {
            name: name if not (by and several) else label if len(columns) == 1 else f"{label} {name}"
            for name in columns
        }
        parts.append(replace(series, columns={names[name]: values for name, values in series.columns.items()}))
    return merge(parts)


def _one_series(
    table: Table,
    axis: Axis,
    columns: dict[str, Floats],
    amounts: Collection[str],
    counters: Collection[str],
    readings: bool,
) -> TimeSeries:
    if counters and axis.end_wall is None:
        axis = replace(axis, side="start")
    found = find_intervals(table, axis, np.array(list(columns.values())), readings)
    start, end = found.start, found.end
    means = {name: values[found.row] for name, values in columns.items()}
    if found.shared.any():
        _share_repeated_hour(table, found, means, amounts)
    if counters:
        if len(start) < 2:
            raise table.error("a running total needs at least two readings.")
        start, end = (start[:-1], start[1:]) if axis.end_wall is None else (end[:-1], end[1:])
        means = {
            name: _rises(table, name, values) if name in counters else values[:-1] for name, values in means.items()
        }
    hours = (end - start) / HOUR
    means = {name: values / hours if name in amounts else values for name, values in means.items()}
    local = option_zone(table, "timezone")
    zone = zone_name(local) if local else found.timezone
    return TimeSeries(
        start.astype("M8[ns]"), end.astype("M8[ns]"), means, str(table.path), "UTC" if ":" in zone else zone
    )


def _rises(table: Table, name: str, totals: Floats) -> Floats:
    rises = np.diff(totals)
    if np.any(rises < 0):
        table.note(f"Intervals in which the running total '{name}' falls count as missing: {np.sum(rises < 0):,}.")
    return np.where(rises < 0, np.nan, rises)


def _share_repeated_hour(table: Table, found: Intervals, columns: dict[str, Floats], amounts: Collection[str]) -> None:
    """A file with the same number of rows every day has one row for both passes of the repeated hour."""
    beside = (np.roll(found.shared, 1) | np.roll(found.shared, -1)) & ~found.shared
    inside, outside = (
        np.nanmean(np.abs(np.nan_to_num([values[rows] for values in columns.values()])))
        for rows in (found.shared, beside)
    )
    # Power that was worked out from such a row's energy is doubled too.
    doubled = table.roles.get("load") is not None and inside > 1.5 * outside
    halved = [name for name in columns if name in amounts or doubled]
    for name in halved:
        columns[name] = np.where(found.shared, columns[name] / 2, columns[name])
    how = "was split between its two passes" if halved else "serves for both passes"
    table.note(
        f"The hour that the clock repeats is there only once, first on {table.at(int(found.row[found.shared][0]))}, "
        f"and {how}."
    )


def note_missing(table: Table, series: TimeSeries) -> None:
    missing = {name: np.isnan(values) for name, values in series.columns.items() if np.isnan(values).any()}
    if missing:
        rows = np.any(list(missing.values()), axis=0)
        first = f"{pd.Timestamp(series.start[rows][0]):%Y-%m-%d %H:%M} UTC"
        table.note(
            f"Intervals with no value in {listed(missing, 4)}: {rows.sum():,} of {len(rows):,}, first at {first}."
        )


def merge(parts: list[TimeSeries]) -> TimeSeries:
    """One series on the finest common intervals. Parts may overlap only where they agree."""
    if len(parts) == 1:
        return parts[0]
    if len({part.currency for part in parts} - {None}) > 1:
        raise InputError(f"{listed(part.source for part in parts)} are not all in one currency.")
    edges = np.unique(np.concatenate([np.union1d(part.start, part.end) for part in parts]))
    covered, columns = np.zeros(len(edges) - 1, bool), {}
    categories: dict[str, tuple[str, ...]] = {}
    for part in parts:
        first, last = np.searchsorted(edges, [part.start[0], part.end[-1]])
        row = np.searchsorted(part.start, edges[first:last], "right") - 1
        inside = edges[first:last] < part.end[row]
        place, row = first + np.flatnonzero(inside), row[inside]
        covered[place] = True
        for name, values in part.columns.items():
            new, old = values[row], columns.setdefault(name, np.full(len(covered), np.nan))
            if name in part.categories:
                categories[name] = labels = tuple(dict.fromkeys(categories.get(name, ()) + part.categories[name]))
                codes = np.array([*map(labels.index, part.categories[name]), np.nan])
                new = codes[np.nan_to_num(new, nan=-1).astype(int)]
            if (clash := np.abs(new - old[place]) > 1e-9).any():
                raise InputError(
                    f"{part.source} and an earlier file give different values of '{name}' at "
                    f"{pd.Timestamp(edges[int(place[clash][0])]):%Y-%m-%d %H:%M} UTC. Name only the files of one "
                    f"series."
                )
            old[place] = np.where(np.isnan(new), old[place], new)
    columns = {name: values[covered] for name, values in columns.items()}
    return replace(parts[0], start=edges[:-1][covered], end=edges[1:][covered], columns=columns, categories=categories)


def read_series(
    path: Source | Sequence[str | Path],
    options: TableOptions | None,
    key: str,
    interpret: Callable[[Table], TimeSeries],
) -> TimeSeries:
    """`path` may be a folder, a pattern or a list, for a series that comes as a file a month."""
    if isinstance(path, pd.DataFrame | pd.Series):
        return interpret(read_table(path, options, key))
    given = [Path(one).expanduser() for one in ([path] if isinstance(path, str | Path) else path)]
    files, source = [file for one in given for file in _files(one) or [one]], ", ".join(map(str, given))
    if not files:
        raise InputError(f"{key}.path names no file.")
    parts = [interpret(read_table(file, options, key)) for file in files]
    if len(parts) == 1:
        return parts[0]
    # The same note on each of many files is told once.
    notes = {
        note.removeprefix(f"{file.name}: "): note
        for file, part in reversed(list(zip(files, parts, strict=True)))
        for note in part.notes
    }
    return replace(
        merge(parts),
        source=source,
        notes=(f"{len(files)} files were joined, from {files[0].name} to {files[-1].name}.", *notes.values()),
    )


def _files(path: Path) -> list[Path]:
    if path.is_dir():
        return sorted(file for file in path.iterdir() if file.suffix.lower() in _SUFFIXES and file.name[0] not in ".~")
    return [path] if path.exists() else sorted(map(Path, glob.glob(str(path))))  # noqa: PTH207 - it may be absolute
