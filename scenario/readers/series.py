"""What the readers of load, prices, weather and signals share: from a table's chosen columns to a time series."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from ...arrays import Bools, Floats, Ints
from ..series import TimeSeries
from ..tables.table import Table, listed
from ..tables.time.axis import Axis
from ..tables.time.intervals import Intervals, find_intervals, stray_rows
from ..tables.time.stamps import HOUR, time_kind
from ..tables.time.zone_names import zone_name
from ..tables.time.zones import option_zone
from ..tables.vocabulary import CALENDAR, FLAG, IDENTIFIER, OWNER, ZONE
from .meter_buses import at_bus, buses_of_rows
from .series_files import merge

_MOST_NOTES = 20
"""In a file of many meters, this many notes are enough to see what the other meters' would be."""


def value_columns(table: Table, axis: Axis) -> list[str]:
    """Return the columns of numbers that are not part of the time, nor the bus."""
    taken = (*axis.names, table.roles.get("bus"))
    numeric = [name for name, kind in table.kinds.items() if kind == "number" and name not in taken]
    return [name for name in numeric if time_kind(table, name) is None and not table.says(name, ZONE)]


def is_bookkeeping(table: Table, name: str) -> bool:
    """Return whether a column holds identifiers, flags, a part of the calendar, or the row numbers of pandas or R."""
    counts_rows = name == "1" and table.cells[name][:3].to_pylist() in (["0", "1", "2"], ["1", "2", "3"])
    return counts_rows or table.says(name, f"{IDENTIFIER}|{FLAG}|{CALENDAR}")


def chosen_columns(table: Table, axis: Axis) -> tuple[Table, Axis, list[str] | None]:
    """Apply the option `column`, and return the table, its axis, and the columns that it names or else None.

    Where series follow one another in rows, the option may name their labels. Then only their rows are returned.
    """
    option = table.options.column
    if option is None:
        return table, axis, None
    wanted = [str(option)] if isinstance(option, str | int) else [str(item) for item in option]
    if not any(table.matching(item) for item in wanted):
        rows = _rows_labelled(table, axis, wanted)
        if rows is not None:
            return table.take(rows), axis.take(rows), None
    names = []
    for item in wanted:
        matches = table.matching(item) if "*" in item else []
        matches = [name for name in matches if table.kinds[name] != "text"] or matches
        names += matches or [table.column(item, "column")]
    names = [name for name in dict.fromkeys(names) if name not in axis.names]
    if not names:
        raise table.error(f"{table.key}.column names no column of values.")
    return table, axis, names


def _rows_labelled(table: Table, axis: Axis, wanted: list[str]) -> Bools | None:
    """Return the rows that have a wanted label, in the first column that holds all of those, or None if none does."""
    if not wanted:
        return None
    for name in _label_columns(table, axis):
        codes, labels = table.labels(name)
        # A label such as `BZN|NO1` may also be named by its last part.
        spellings = [{label.casefold(), label.casefold().rpartition("|")[-1]} for label in labels]
        is_named = np.array([[item.casefold() in spelling for spelling in spellings] for item in wanted])
        if is_named.any(axis=1).all():
            return np.isin(codes, np.flatnonzero(is_named.any(axis=0)))
    # Messages name a series by all the labels that tell it apart.
    _, rows_by_label = _series_in_rows(table, axis)
    if not set(wanted) <= rows_by_label.keys():
        return None
    return np.isin(np.arange(len(table)), np.concatenate([rows_by_label[item] for item in wanted]))


def _label_columns(table: Table, axis: Axis) -> list[str]:
    """Return the columns that may say to which series a row belongs."""
    names = []
    for name, kind in table.kinds.items():
        if name in axis.names or table.says(name, f"{FLAG}|{ZONE}"):
            continue
        if kind == "text" or (kind == "number" and table.says(name, OWNER)):
            names.append(name)
    bus = table.roles.get("bus")
    if bus in table.cells:
        # The bus comes last, so that it tells series apart only where their meters do not.
        names = [*(name for name in names if name != bus), bus]
    return names


def _series_in_rows(table: Table, axis: Axis) -> tuple[list[str], dict[str, Ints]]:
    """Return the columns that tell the table's series apart, and the rows of each series by its label.

    There are several series only if stamps recur all through the file. Otherwise one series, with an empty label, has
    every row.
    """
    one_series = {"": np.arange(len(table))}
    # Rows have the same key if they agree in their stamp, and in all the columns that are taken so far.
    key, _ = pd.factorize(axis.wall)
    repeated_stamps = len(table) - key.max() - 1
    if repeated_stamps < 0.25 * len(table):
        return [], one_series

    taken = {}
    series_of_row = np.zeros(len(table), np.int64)
    for name in _label_columns(table, axis):
        codes, labels = table.labels(name)
        finer_key, _ = pd.factorize(key * len(labels) + codes)
        labels_recur = 2 * len(labels) <= len(table)
        tells_rows_apart = finer_key.max() + 1 > 1.2 * (key.max() + 1)
        if labels_recur and tells_rows_apart:
            taken[name] = (codes, labels)
            key = finer_key
            series_of_row, _ = pd.factorize(series_of_row * len(labels) + codes)
    if not taken:
        return [], one_series

    rows_by_label = {}
    boundaries = np.cumsum(np.bincount(series_of_row))[:-1]
    for rows in np.split(np.argsort(series_of_row, kind="stable"), boundaries):
        label = " ".join(labels[codes[rows[0]]] for codes, labels in taken.values())
        rows_by_label[label or "unnamed"] = rows
    return list(taken), rows_by_label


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
    """Put columns of values, one for each row of the table, on intervals in UTC.

    Args:
        table: The table, which takes the notes.
        axis: The times of its rows.
        columns: The values by name.
        amounts: The columns that hold totals over each interval. They become rates per hour.
        counters: Those among `amounts` that hold running totals.
        several: Whether the file may hold many series in rows, such as one for each meter. Their labels then name the
            columns of the result.
        readings: Whether a row is an instant, which is taken to hold until the next.
    """
    timed = ~np.isnat(axis.wall)
    if not timed.any():
        raise table.error(f"no row has a usable time in '{axis.label}'.")
    if not timed.all():
        table.warn(f"Rows with no time were left out: {np.sum(~timed):,}, first {table.at(~timed)}.")
        table = table.take(timed)
        axis = axis.take(timed)
        columns = _take(columns, timed)

    label_columns, rows_by_label = _series_in_rows(table, axis)
    filled = np.any([np.isfinite(values) for values in columns.values()], axis=0)
    rows_by_label = {label: rows for label, rows in rows_by_label.items() if filled[rows].any()}
    if not rows_by_label:
        raise table.error(f"there are no values in {listed(table.roles.get(name, name) for name in columns)}.")
    if len(rows_by_label) > 1 and not several:
        raise table.question(
            f"it holds {len(rows_by_label):,} series, told apart by {listed(label_columns)}: {listed(rows_by_label)}. "
            f"Choose one with {table.key}.column, or with {table.key}.where.",
            **({} if table.options.column else {"column": next(iter(rows_by_label))}),
        )
    if label_columns:
        table.note(f"The rows hold {len(rows_by_label):,} series with values, told apart by {listed(label_columns)}.")

    bus_by_label = buses_of_rows(table, rows_by_label)
    parts = []
    for label, rows in rows_by_label.items():
        part = table.take(rows) if label_columns else table
        if len(table.notes) > _MOST_NOTES:
            part = replace(part, notes=[])
        series = _one_series(
            part, axis.take(rows), _take(columns, rows), amounts=amounts, counters=counters, readings=readings
        )
        if label_columns and several:
            series = _named_by_label(series, label)
        if label in bus_by_label:
            series = replace(series, buses=at_bus(table, series.columns, bus_by_label[label]))
        parts.append(series)
    return merge(parts)


def _take(columns: dict[str, Floats], rows: Bools | Ints) -> dict[str, Floats]:
    return {name: values[rows] for name, values in columns.items()}


def _named_by_label(series: TimeSeries, label: str) -> TimeSeries:
    """Name a single column by the label, and put the label before the names of several."""
    if len(series.columns) == 1:
        (values,) = series.columns.values()
        return replace(series, columns={label: values})
    return replace(series, columns={f"{label} {name}": values for name, values in series.columns.items()})


def _one_series(
    table: Table,
    axis: Axis,
    columns: dict[str, Floats],
    *,
    amounts: Collection[str],
    counters: Collection[str],
    readings: bool,
) -> TimeSeries:
    """Do the work of `to_series` for rows that all have a time and belong to one series."""
    stray = stray_rows(table, axis.wall, np.array(list(columns.values())), are_amounts=bool(amounts))
    if stray.any():
        table = table.take(~stray)
        axis = axis.take(~stray)
        columns = _take(columns, ~stray)
    if counters and axis.end_wall is None:
        axis = replace(axis, side="start")
    intervals = find_intervals(table, axis, np.array(list(columns.values())), readings)
    start = intervals.start
    end = intervals.end
    columns = _take(columns, intervals.row)
    if intervals.shared.any():
        _share_repeated_hour(table, intervals, columns, amounts)
    if counters:
        if len(start) < 2:
            raise table.error("a running total needs at least two readings.")
        read_at = start if axis.end_wall is None else end
        start = read_at[:-1]
        end = read_at[1:]
        for name, values in columns.items():
            columns[name] = _rises(table, name, values) if name in counters else values[:-1]
    hours = (end - start) / HOUR
    means = {name: values / hours if name in amounts else values for name, values in columns.items()}

    given_zone = option_zone(table, "timezone")
    timezone = zone_name(given_zone) if given_zone else intervals.timezone
    if ":" in timezone:  # A fixed offset, such as +01:00, is not the clock of a place.
        timezone = "UTC"
    return TimeSeries(
        start=start.astype("M8[ns]"), end=end.astype("M8[ns]"), columns=means, source=str(table.path), timezone=timezone
    )


def _rises(table: Table, name: str, totals: Floats) -> Floats:
    """Return the rises of a running total, with NaN where it falls."""
    rises = np.diff(totals)
    falls = rises < 0
    if falls.any():
        table.warn(f"Intervals in which the running total '{name}' falls count as missing: {falls.sum():,}.")
    return np.where(falls, np.nan, rises)


def _share_repeated_hour(
    table: Table, intervals: Intervals, columns: dict[str, Floats], amounts: Collection[str]
) -> None:
    """Halve, in `columns`, the values that add up both passes of the hour that the clock repeats.

    A file with the same number of rows every day has one row for both passes.
    """

    def mean_size(rows: Bools) -> float:
        return float(np.nanmean(np.abs(np.nan_to_num([values[rows] for values in columns.values()]))))

    shared = intervals.shared
    adjacent = (np.roll(shared, 1) | np.roll(shared, -1)) & ~shared
    # Power that was worked out from such a row's energy is doubled too.
    doubled = "load" in table.roles and mean_size(shared) > 1.5 * mean_size(adjacent)
    halved = [name for name in columns if name in amounts or doubled]
    for name in halved:
        columns[name] = np.where(shared, columns[name] / 2, columns[name])
    treatment = "was split between its two passes" if halved else "serves for both passes"
    first_row = int(intervals.row[shared][0])
    table.note(f"The hour that the clock repeats is there only once, first on {table.at(first_row)}, and {treatment}.")


def note_missing(table: Table, series: TimeSeries) -> None:
    """Add a note to the table if any of the series' intervals lacks a value."""
    missing = {name: np.isnan(values) for name, values in series.columns.items() if np.isnan(values).any()}
    if missing:
        rows = np.any(list(missing.values()), axis=0)
        first = f"{pd.Timestamp(series.start[rows][0]):%Y-%m-%d %H:%M} UTC"
        table.warn(
            f"Intervals with no value in {listed(missing, 4)}: {rows.sum():,} of {len(rows):,}, first at {first}."
        )
