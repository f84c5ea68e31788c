"""Reads columns of text as times on a wall clock, with the order of day and month settled for the whole file."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from ....arrays import Bools, Ints
from ..cells import Cells, any_filled, joined, map_distinct, matches, pc
from ..kinds import TIME_KINDS
from ..numbers import report_unreadable
from ..stamp_spelling import CLOCK, DATE_ORDERS, parse_date_part, with_colon
from ..table import Table
from ..units import find_unit
from ..vocabulary import END, START, TIME
from .damaged_dates import mended_dates
from .stamp_text import apply_date_format, has_strptime_format, numeric_form

Times = Any
"""An array of datetime64 in microseconds, which unlike nanoseconds can hold an impossible year until it is reported."""

NAT = np.datetime64("NaT", "us")
HOUR = np.timedelta64(3600_000_000, "us")
DAY = np.timedelta64(86400_000_000, "us")

_NOT_TIME = r"meter|zahler|\b[km]?wh?\b|energ|load\b|demand|price|\bid\b|odo\b|odom|durat|\bsoc\b"
_HALF_DAY_SECONDS = 12 * 3600
_FIRST_IN_ORDER = {"dmy": "day", "mdy": "month", "ymd": "year"}


@dataclass(frozen=True)
class Stamps:
    """A column of stamps, parsed in every order of day, month and year."""

    name: str
    """The column that holds the date."""
    readings: dict[str, Times]
    """The wall times in each of the `DATE_ORDERS`. Orders that give the same times share one array."""
    zone: Ints
    """Each row's index into `zones`."""
    zones: list[str]
    """The zones that the stamps name, as written. An empty text stands for the rows that name none."""


def time_kind(table: Table, name: str) -> str | None:
    """Return `stamp`, `date` or `clock` for a column of times, and None for any other.

    A column of numbers holds times if both its header and the size of its values say so.
    """
    kind = table.kinds[name]
    if kind in TIME_KINDS:
        return kind
    if kind == "text" and has_strptime_format(table):
        parsed = apply_date_format(table, pa.array(table.sample(name), pa.large_string()))
        return "stamp" if matches(parsed, r"^\d").mean() > 0.5 else None
    if kind == "number":
        # The first column of a file with no header is called 1.
        named_as_time = table.says(name, f"{TIME}|{START}|{END}") or name == "1"
        is_reading = table.says(name, r"(start|stop|end) (value|reading|count)") and not table.says(name, TIME)
        if named_as_time and not table.says(name, _NOT_TIME) and not is_reading:
            return _numeric_time_kind(table, name)
    return None


def _numeric_time_kind(table: Table, name: str) -> str | None:
    """Return `stamp` or `date` for a column of numbers whose size fits a count of time."""
    sample = [text.replace(",", ".") for text in table.sample(name)]
    values = np.array([float(text) for text in sample if re.fullmatch(r"\d+(\.\d*)?([eE][-+]?\d+)?", text)])
    values = values[np.isfinite(values)]
    form = numeric_form(values) if len(values) else None
    if form is None:
        return None
    if form == "compact":
        return "date" if np.median(values) < 1e8 else "stamp"
    if form == "excel":
        # Stays in seconds are as large as a spreadsheet's day numbers, but spread over more than fifteen "years".
        spread_days = np.ptp(np.quantile(values, [0.1, 0.9]))
        if spread_days > 5500 or find_unit(name, "duration"):
            return None
        if np.all(values % 1 == 0):
            return "date"
    return "stamp"


def parse_stamps(name: str, cells: Cells) -> Stamps:
    """Split every cell at its time of day in one pass, then read each distinct date and each distinct time once."""
    parts = pc.extract_regex(cells, CLOCK)
    if parts.null_count:
        no_clock = parts.is_null()
        cells = pc.replace_with_mask(cells, no_clock, map_distinct(cells.filter(no_clock), _with_clock))
        parts = pc.extract_regex(cells, CLOCK)
    date, clock, fraction, rest = (part.fill_null("") for part in parts.flatten())

    encoded_dates = joined(date, rest, between="|").dictionary_encode()
    date_parts = [parse_date_part(text) for text in encoded_dates.dictionary.to_pylist()]
    date_of_row = encoded_dates.indices.to_numpy()

    encoded_clocks = clock.dictionary_encode()
    clock_seconds = np.array([_seconds_since_midnight(text) for text in encoded_clocks.dictionary.to_pylist()])
    seconds = clock_seconds[encoded_clocks.indices.to_numpy()]
    says_am_or_pm = np.array([part.afternoon is not None for part in date_parts], bool)[date_of_row]
    if says_am_or_pm.any():
        half_day_start = np.array([_HALF_DAY_SECONDS if part.afternoon else 0 for part in date_parts])[date_of_row]
        on_twelve_hour_clock = says_am_or_pm & (seconds < 13 * 3600)
        seconds = np.where(on_twelve_hour_clock, seconds % _HALF_DAY_SECONDS + half_day_start, seconds)
    if any_filled(fraction):
        seconds = seconds + pc.replace_substring_regex(fraction, "^[.,]?", "0.").cast(pa.float64()).to_numpy()
    since_midnight = (seconds * 1e6).round().astype("m8[us]")

    readings: dict[str, Times] = {}
    times_by_dates: dict[bytes, Times] = {}
    for order in DATE_ORDERS:
        dates = np.array([part.epoch_days.get(order) for part in date_parts], "M8[D]")
        key = dates.tobytes()
        if key not in times_by_dates:
            times_by_dates[key] = dates[date_of_row] + since_midnight
        readings[order] = times_by_dates[key]
    zones, zone_of_date = np.unique([part.zone for part in date_parts], return_inverse=True)
    return Stamps(name=name, readings=readings, zone=zone_of_date[date_of_row], zones=zones.tolist())


def _with_clock(text: str) -> str:
    """Return a stamp with a time of day that `CLOCK` finds, which for a bare date is midnight."""
    text = with_colon(text)
    if not text or re.match(CLOCK, text):
        return text
    return f"{text} 00:00"


def _seconds_since_midnight(clock: str) -> float:
    """Return the seconds of a time such as 14:30 or 14:30:15, or NaN if no day has that time."""
    if not clock:
        return np.nan
    fields = [int(digits) for digits in clock.split(":")]
    if len(fields) == 2:
        fields.append(0)
    hours, minutes, seconds = fields
    total = 3600 * hours + 60 * minutes + seconds
    if minutes < 60 and seconds <= 60 and total <= 86400:
        return total
    return np.nan


def wall_times(
    table: Table, columns: list[Stamps], gaps: Callable[[list[Times]], Times], day_first: bool | None = None
) -> list[Times]:
    """Return the columns' wall times in the one order of day and month that fits them all.

    `gaps` takes the columns in some order, and returns spans that are short if that order is right. `day_first` is
    the publisher's custom, which the user's option overrides.
    """
    if table.options.day_first is not None:
        day_first = table.options.day_first
    if all(stamps.readings["dmy"] is stamps.readings["mdy"] is stamps.readings["ymd"] for stamps in columns):
        order = "dmy"
    elif day_first is not None:
        order = "dmy" if day_first else "mdy"
    else:
        order = _infer_order(table, columns, gaps)
    for stamps in columns:
        filled = table.filled(stamps.name)
        bad = filled & np.isnat(stamps.readings[order])
        report_unreadable(table, stamps.name, bad, filled, "a date with a time", "date_format")
    return mended_dates(table, columns[0].name, [stamps.readings[order] for stamps in columns])


def _infer_order(table: Table, columns: list[Stamps], gaps: Callable[[list[Times]], Times]) -> str:
    """Return the order of day, month and year that the dates themselves show, and refuse dates that show none."""
    readings = {order: [stamps.readings[order] for stamps in columns] for order in DATE_ORDERS}
    # These masks are [column, row].
    valid: dict[str, Bools] = {order: ~np.isnat(np.array(times)) for order, times in readings.items()}
    most_valid = max(mask.sum() for mask in valid.values())
    orders = [order for order in DATE_ORDERS if valid[order].sum() == most_valid]
    advice = f"Set {table.key}.day_first to true or false"

    def first_of(mask: Bools) -> str:
        column = int(mask.any(axis=1).argmax())
        return table.at(mask[column], columns[column].name)

    only_day_first = valid["dmy"] & ~valid["mdy"]
    only_month_first = valid["mdy"] & ~valid["dmy"]
    if only_day_first.any() and only_month_first.any() and "ymd" not in orders:
        raise table.question(
            f"the day comes first on {first_of(only_day_first)} but the month on {first_of(only_month_first)}. "
            f"{advice}.",
            day_first=True,
        )
    reference = np.array(readings[orders[0]])
    ambiguous = np.any([np.array(readings[order]) != reference for order in orders], axis=0) & valid[orders[0]]
    if not ambiguous.any():
        return orders[0]

    # Read in the wrong order, the step over each midnight becomes a jump of a month or a year.
    jumps = {order: int(np.sum(np.abs(gaps(readings[order])) > 20 * DAY)) for order in orders}
    orders = [order for order in orders if jumps[order] == min(jumps.values())]
    reason = "in any other order, times that belong together would lie a month or more apart"
    example = next(text for stamps in columns for text in table.sample(stamps.name))
    if len(orders) > 1 and not re.match(r"\D*\d\d-\d\d-\d\d(?!\d)", example):
        orders = [order for order in orders if order != "ymd"]
        reason = "the year is seldom first in this spelling"
    if len(orders) > 1 and "dmy" in orders and re.match(r"\D*\d\d?\. ?\d\d?\.", example):
        orders = ["dmy"]
        reason = "that is the custom where dates have dots"
    if len(orders) > 1:
        if "ymd" in orders:
            advice += f", or {table.key}.date_format if the year comes first"
        raise table.question(
            f"the date on {first_of(ambiguous)} could have its day or its month first. {advice}.", day_first=True
        )
    order = orders[0]
    table.note(f"Dates were read with the {_FIRST_IN_ORDER[order]} first: {reason} ({table.key}.day_first).")
    return order
