"""Columns of text as times on a wall clock, with the order of day and month settled for the whole file."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ....arrays import Bools, Ints
from ..numbers import numbers, report_unreadable
from ..stamp_spelling import CLOCK, parse_day, with_colon
from ..table import Table, is_ascii, joined, map_distinct, matches, pc
from ..text import Cells
from ..units import find_unit
from ..vocabulary import END, START, TIME

Times = Any
"""An array of datetime64 in microseconds, which unlike nanoseconds can hold an impossible year until it is reported."""

NAT = np.datetime64("NaT", "us")
HOUR, DAY = np.timedelta64(3600_000_000, "us"), np.timedelta64(86400_000_000, "us")
_NOT_TIME = r"meter|zahler|\b[km]?wh?\b|energ|load\b|demand|price|\bid\b|odo\b|odom|durat|\bsoc\b"
_EXCEL_DAYS_TO_1970 = 25569
_NUMERIC = {"excel": 86400.0, "unix": 1.0, "unix_ms": 1e-3, "unix_us": 1e-6, "unix_ns": 1e-9}


@dataclass(frozen=True)
class Stamps:
    name: str
    """The column that holds the date."""
    readings: dict[str, Times]
    """The wall time in each order of day, month and year."""
    zone: Ints
    """Index into `zones`, where an empty text means that the row names none."""
    zones: list[str]


def time_kind(table: Table, name: str) -> str | None:
    """`stamp`, `date` or `clock`, also for a column of numbers that its header and size show to be one."""
    kind = table.kinds[name]
    if kind in ("stamp", "date", "clock"):
        return kind
    if kind == "text" and table.options.date_format not in (None, *_NUMERIC):
        parsed = _with_format(table, pa.array(table.sample(name), pa.large_string()))
        return "stamp" if matches(parsed, r"^\d").mean() > 0.5 else None
    if kind == "number" and (table.says(name, f"{TIME}|{START}|{END}") or name == "1"):
        if table.says(name, _NOT_TIME):
            return None
        sample = [text.replace(",", ".") for text in table.sample(name)]
        values = np.array([float(text) for text in sample if re.fullmatch(r"\d+(\.\d*)?([eE][-+]?\d+)?", text)])
        values = values[np.isfinite(values)]
        form = _numeric_form(values) if len(values) else None
        if form == "compact":
            return "date" if np.median(values) < 1e8 else "stamp"
        # Stays in seconds are as large as a spreadsheet's day numbers, but spread over more than fifteen "years".
        if form == "excel" and (np.ptp(np.quantile(values, [0.1, 0.9])) > 5500 or find_unit(name, "duration")):
            return None
        if form is not None:
            return "date" if form == "excel" and np.all(values % 1 == 0) else "stamp"
    return None


def _numeric_form(values: np.ndarray) -> str | None:
    middle = float(np.median(values))
    if all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d\d){0,3}", f"{value:.0f}") for value in values[:100]):
        return "compact"
    if 29000 < middle < 66000:  # 1979 to 2080
        return "excel"
    return next((form for form, seconds in _NUMERIC.items() if form != "excel" and 6e8 < middle * seconds < 4e9), None)


def stamp_text(table: Table, names: list[str]) -> Cells:
    """One text a row, from a column of stamps or from a date and a time of day."""
    cells = _spelt_out(table, names[0])
    if len(names) > 1:
        date = pc.replace_substring_regex(cells, r"[T ]+(0?0:00(:00(\.0+)?)?Z?|12:00(:00)? AM)$", "")
        clock = clock_text(table, names[1])
        whole = table.filled(names[0]) & table.filled(names[1])
        cells = pc.if_else(whole, joined(date, clock), "")
    if table.options.date_format not in (None, *_NUMERIC) and table.kinds[names[0]] != "number":
        return _with_format(table, cells)
    return cells if is_ascii(cells) else map_distinct(cells, lambda text: unicodedata.normalize("NFKC", text))


def clock_text(table: Table, name: str) -> Cells:
    """A time of day with a colon, also from a share of a day, 1430 or 14.30."""
    cells = table.cells[name]
    if table.kinds[name] != "number":
        return pc.replace_substring_regex(cells, r"^(1899-12-3\d|1900-01-01|1970-01-01)[T ]", "")
    if np.all(matches(cells, r"^(([01]?\d|2[0-4])\.[0-5]\d)?$")):
        return pc.replace_substring(cells, ".", ":")
    values = numbers(table, name)
    if np.nanmax(values) <= 1:
        seconds = values * 86400
    elif np.nanmax(values) <= 24:
        seconds = values * 3600
    else:
        values = values * 100 if np.nanmax(values) <= 2400 else values
        seconds = values // 10000 * 3600 + values // 100 % 100 * 60 + values % 100
        seconds[values // 100 % 100 > 59] = np.nan
    whole = pa.array(np.nan_to_num(seconds, nan=-1).round().astype(np.int64)).cast(pa.large_string())
    return map_distinct(
        whole, lambda text: f"{int(text) // 3600}:{int(text) // 60 % 60:02}:{int(text) % 60:02}".replace("-1:", "99:")
    )


def _spelt_out(table: Table, name: str) -> Cells:
    if table.kinds[name] != "number":
        return table.cells[name]
    values, form = numbers(table, name), table.options.date_format
    if form not in _NUMERIC:
        form = _numeric_form(values[np.isfinite(values)])
    if form is None:
        raise table.error(f"the numbers in '{name}' are no known count of time. Set {table.key}.date_format.")
    if form == "compact":
        return table.cells[name]
    table.note(
        f"'{name}' holds {'spreadsheet day numbers' if form == 'excel' else 'Unix times'} ({table.key}.date_format)."
    )
    seconds = (values - _EXCEL_DAYS_TO_1970 * (form == "excel")) * _NUMERIC[form]
    known = np.abs(seconds) < 6e10
    times = pa.array(
        np.where(known, seconds, 0).round().astype("M8[s]"), pa.timestamp("s", None if form == "excel" else "UTC")
    )
    return pc.if_else(known, times.cast(pa.large_string()), table.cells[name])


def _with_format(table: Table, cells: Cells) -> Cells:
    form = table.options.date_format or ""
    try:
        times = pd.to_datetime(cells.to_pandas(), format=form, errors="coerce", utc="%z" in form or "%Z" in form)
    except (ValueError, re.error) as error:
        raise table.error(f"{table.key}.date_format cannot be used: {error}") from None
    spelt = pa.array(times).cast(pa.large_string())
    return pc.if_else(pc.equal(cells, ""), "", spelt.fill_null("?"))


def parse_stamps(table: Table, name: str, cells: Cells) -> Stamps:
    """Splits every cell at its time of day in one pass, then reads each distinct date and each distinct time once."""
    parts = pc.extract_regex(cells, CLOCK)
    if parts.null_count:
        odd = parts.is_null()
        cells = pc.replace_with_mask(cells, odd, map_distinct(cells.filter(odd), _with_clock))
        parts = pc.extract_regex(cells, CLOCK)
    date, clock, fraction, rest = (part.fill_null("") for part in parts.flatten())
    outside, clock = joined(date, rest, between="|").dictionary_encode(), clock.dictionary_encode()
    days, day = [parse_day(text) for text in outside.dictionary.to_pylist()], outside.indices.to_numpy()
    seconds = np.array([_seconds(text) for text in clock.dictionary.to_pylist()])[clock.indices.to_numpy()]
    half = np.array([np.nan if found.afternoon is None else found.afternoon for found in days], float)[day]
    seconds = np.where(np.isnan(half) | (seconds >= 13 * 3600), seconds, seconds % 43200 + 43200 * half)
    if pc.max(pc.binary_length(fraction)).as_py():
        seconds += pc.replace_substring_regex(fraction, "^[.,]?", "0.").cast(pa.float64()).to_numpy()
    since_midnight = (seconds * 1e6).round().astype("m8[us]")
    readings: dict[str, Times] = {}
    distinct: dict[bytes, Times] = {}
    for order in ("dmy", "mdy", "ymd"):
        dates = np.array([found.days.get(order) for found in days], "M8[D]")
        if dates.tobytes() not in distinct:
            distinct[dates.tobytes()] = dates[day] + since_midnight
        readings[order] = distinct[dates.tobytes()]
    zones, zone = np.unique([found.zone for found in days], return_inverse=True)
    return Stamps(name, readings, zone[day], zones.tolist())


def _with_clock(text: str) -> str:
    text = with_colon(text)
    return text if not text or re.match(CLOCK, text) else f"{text} 00:00"


def _seconds(clock: str) -> float:
    hours, minutes, seconds = (int(part or 0) for part in [*clock.split(":"), "", ""][:3])
    total = 3600 * hours + 60 * minutes + seconds
    return total if clock and minutes < 60 and seconds <= 60 and total <= 86400 else np.nan


def wall_times(
    table: Table, columns: list[Stamps], gaps: Callable[[list[Times]], Times], day_first: bool | None = None
) -> list[Times]:
    """The columns in the one order of day and month that fits. `gaps` gives spans that should be short."""
    order = _order(table, columns, gaps, day_first if table.options.day_first is None else table.options.day_first)
    for stamps in columns:
        filled = table.filled(stamps.name)
        bad = filled & np.isnat(stamps.readings[order])
        report_unreadable(table, stamps.name, bad, filled, "a date with a time", "date_format")
    return [stamps.readings[order] for stamps in columns]


def _order(table: Table, columns: list[Stamps], gaps: Callable[[list[Times]], Times], day_first: bool | None) -> str:
    if all(stamps.readings["dmy"] is stamps.readings["mdy"] is stamps.readings["ymd"] for stamps in columns):
        return "dmy"
    if day_first is not None:
        return "dmy" if day_first else "mdy"
    readings = {order: [stamps.readings[order] for stamps in columns] for order in ("dmy", "mdy", "ymd")}
    valid: dict[str, Bools] = {order: ~np.isnat(np.array(times)) for order, times in readings.items()}
    most = max(found.sum() for found in valid.values())
    orders = [order for order in readings if valid[order].sum() == most]
    settle = f"Set {table.key}.day_first to true or false"

    def place(cells: Bools) -> str:
        column = int(cells.any(axis=1).argmax())
        return table.at(cells[column], columns[column].name)

    only_day, only_month = valid["dmy"] & ~valid["mdy"], valid["mdy"] & ~valid["dmy"]
    if only_day.any() and only_month.any() and "ymd" not in orders:
        raise table.error(f"the day comes first on {place(only_day)} but the month on {place(only_month)}. {settle}.")
    differ = (
        np.any([np.array(readings[order]) != np.array(readings[orders[0]]) for order in orders], 0) & valid[orders[0]]
    )
    if not differ.any():
        return orders[0]
    # Read in the wrong order, the step over each midnight becomes a jump of a month or a year.
    jumps = {order: int(np.sum(np.abs(gaps(readings[order])) > 20 * DAY)) for order in orders}
    orders = [order for order in orders if jumps[order] == min(jumps.values())]
    reason = "in any other order, times that belong together would lie a month or more apart"
    example = next(text for stamps in columns for text in table.sample(stamps.name))
    if len(orders) > 1 and not re.match(r"\D*\d\d-\d\d-\d\d(?!\d)", example):
        orders, reason = [order for order in orders if order != "ymd"], "the year is seldom first in this spelling"
    if len(orders) > 1 and "dmy" in orders and re.match(r"\D*\d\d?\. ?\d\d?\.", example):
        orders, reason = ["dmy"], "that is the custom where dates have dots"
    if len(orders) > 1:
        year = f", or {table.key}.date_format if the year comes first" if "ymd" in orders else ""
        raise table.error(f"the date on {place(differ)} could have its day or its month first. {settle}{year}.")
    first = {"dmy": "day", "mdy": "month", "ymd": "year"}[orders[0]]
    table.note(f"Dates were read with the {first} first: {reason} ({table.key}.day_first).")
    return orders[0]
