"""Rewrites columns of times as text that `parse_stamps` can read: numbers, a user's format, and separate clocks."""

import re
import unicodedata

import numpy as np
import pandas as pd
import pyarrow as pa

from ....arrays import Floats
from ..cells import Cells, is_ascii, joined, map_distinct, matches, pc
from ..numbers import numbers
from ..table import Table

_EXCEL_DAYS_TO_1970 = 25569
_SECONDS_PER_COUNT = {"excel": 86400.0, "unix": 1.0, "unix_ms": 1e-3, "unix_us": 1e-6, "unix_ns": 1e-9}
_COMPACT_STAMP = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d\d){0,3}")


def has_strptime_format(table: Table) -> bool:
    """Return whether the user gave a `date_format` that describes text, and not a count of days or seconds."""
    return table.options.date_format not in (None, *_SECONDS_PER_COUNT)


def numeric_form(values: Floats) -> str | None:
    """Return how numbers of this size would stand for times: `compact` (20240131), `excel`, or a kind of `unix`."""
    median = float(np.median(values))
    if all(_COMPACT_STAMP.fullmatch(f"{value:.0f}") for value in values[:100]):
        return "compact"
    if 29000 < median < 66000:  # 1979 to 2080
        return "excel"
    for form, seconds in _SECONDS_PER_COUNT.items():
        if form != "excel" and 6e8 < median * seconds < 4e9:  # 1989 to 2096
            return form
    return None


def stamp_text(table: Table, names: list[str]) -> Cells:
    """Return one text a row, from a column of stamps or from a column of dates and one of times of day."""
    date_name = names[0]
    is_numeric = table.kinds[date_name] == "number"
    cells = _numeric_stamp_text(table, date_name) if is_numeric else table.cells[date_name]
    if len(names) > 1:
        clock_name = names[1]
        date = pc.replace_substring_regex(cells, r"[T ]+(0?0:00(:00(\.0+)?)?Z?|12:00(:00)? AM)$", "")
        clock = _clock_text(table, clock_name)
        has_both = table.filled(date_name) & table.filled(clock_name)
        cells = pc.if_else(has_both, joined(date, clock), "")
    if has_strptime_format(table) and not is_numeric:
        return apply_date_format(table, cells)
    if is_ascii(cells):
        return cells
    return map_distinct(cells, lambda text: unicodedata.normalize("NFKC", text))


def apply_date_format(table: Table, cells: Cells) -> Cells:
    """Rewrite stamps from the user's `strptime` format into ISO form. Those that do not fit it become `?`."""
    date_format = table.options.date_format or ""
    has_zone = "%z" in date_format or "%Z" in date_format
    try:
        times = pd.to_datetime(cells.to_pandas(), format=date_format, errors="coerce", utc=has_zone)
    except (ValueError, re.error) as error:
        raise table.setting_error(f"{table.key}.date_format cannot be used: {error}") from None
    iso = pa.array(times).cast(pa.large_string())
    return pc.if_else(pc.equal(cells, ""), "", iso.fill_null("?"))


def _clock_text(table: Table, name: str) -> Cells:
    """Return times of day with a colon, also from a share of a day, decimal hours, 1430 or 14.30."""
    cells = table.cells[name]
    if table.kinds[name] != "number":
        # A spreadsheet may have put its day zero before each time.
        return pc.replace_substring_regex(cells, r"^(1899-12-3\d|1900-01-01|1970-01-01)[T ]", "")
    if np.all(matches(cells, r"^(([01]?\d|2[0-4])\.[0-5]\d)?$")):
        return pc.replace_substring(cells, ".", ":")
    values = numbers(table, name)
    highest = np.nanmax(values)
    if highest <= 1:
        seconds = values * 86400
    elif highest <= 24:
        seconds = values * 3600
    else:
        hhmmss = values * 100 if highest <= 2400 else values
        minutes = hhmmss // 100 % 100
        seconds = hhmmss // 10000 * 3600 + minutes * 60 + hhmmss % 100
        seconds[minutes > 59] = np.nan
    whole_seconds = np.nan_to_num(seconds, nan=-1).round().astype(np.int64)
    return map_distinct(pa.array(whole_seconds).cast(pa.large_string()), _clock_from_seconds)


def _clock_from_seconds(text: str) -> str:
    """Spell seconds since midnight as a time of day. An unknown time, which comes as -1, gets an impossible hour."""
    hours, seconds_in_hour = divmod(int(text), 3600)
    minutes, seconds = divmod(seconds_in_hour, 60)
    if hours == -1:
        hours = 99
    return f"{hours}:{minutes:02}:{seconds:02}"


def _numeric_stamp_text(table: Table, name: str) -> Cells:
    """Spell a column of spreadsheet day numbers or Unix times as ISO stamps."""
    values = numbers(table, name)
    form = table.options.date_format
    if form not in _SECONDS_PER_COUNT:
        form = numeric_form(values[np.isfinite(values)])
    if form is None:
        raise table.error(f"the numbers in '{name}' are no known count of time. Set {table.key}.date_format.")
    if form == "compact":
        return table.cells[name]
    if form == "excel":
        table.note(f"'{name}' holds spreadsheet day numbers ({table.key}.date_format).")
        values = values - _EXCEL_DAYS_TO_1970
        zone = None
    else:
        table.note(f"'{name}' holds Unix times ({table.key}.date_format).")
        zone = "UTC"
    seconds = values * _SECONDS_PER_COUNT[form]
    in_range = np.abs(seconds) < 6e10
    times = pa.array(np.where(in_range, seconds, 0).round().astype("M8[s]"), pa.timestamp("s", zone))
    return pc.if_else(in_range, times.cast(pa.large_string()), table.cells[name])
