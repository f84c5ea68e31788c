"""Reads EnergyPlus weather files (EPW).

Eight lines of header come before the rows. A row's hour, from 1 to 24, names the end of its interval on the place's
standard time, with no summer time.
"""

import calendar
import csv
import io
import re

import numpy as np
import pandas as pd

from ....arrays import Floats, Ints
from ....errors import DataError
from ..options import TableOptions
from ..raw import Declared, RawTable
from .intervals import Readings, joined, raw_from_runs

_LOCATION = re.compile(rb"\s*LOCATION,", re.IGNORECASE)
_DATA_PERIODS = re.compile(rb"^DATA PERIODS,[^,\n]*, *(\d+)[^\n]*\n", re.IGNORECASE | re.MULTILINE)
_TYPICAL_SOURCE = re.compile(r"TMY|IWEC|CWEC|SWEC|CSWD|CTZ|RMY|\bTRY|ISHRAE|IGDG|Meteonorm|\bMN\d", re.IGNORECASE)
_FIELDS = {
    "dry bulb temperature (°C)": (6, 99.9),
    "dew point (°C)": (7, 99.9),
    "relative humidity (%)": (8, 999),
    # The file has the Wh/m² of an hour, which are the mean W/m².
    "global horizontal irradiance (W/m²)": (13, 9999),
    "wind speed (m/s)": (21, 999),
    "cloud cover (tenths)": (22, 99),
    "visibility (km)": (24, 9999),
}
"""For each column, the index of its field and the value from which it is missing."""
_UNLIMITED_VISIBILITY_KM = 777.7
_FEWEST_FIELDS = 7
_USED_FIELDS = 25


def is_epw(text: bytes) -> bool:
    """Return whether a text is an EPW file, and not a table whose first column is a location."""
    return bool(_LOCATION.match(text) and _DATA_PERIODS.search(text[:200_000]))


def raw_from_epw(text: bytes, options: TableOptions, key: str) -> RawTable:
    """Return the weather on intervals in UTC. A typical year, whose months are of different years, gets one year."""
    periods = _DATA_PERIODS.search(text)
    assert periods is not None
    location = next(csv.reader([text.lstrip().partition(b"\n")[0].decode()]))
    offset_hours = _offset_hours(location)
    fields, lines = _fields(text[periods.end() :], first_line=text[: periods.end()].count(b"\n") + 1)
    year, month, day, hour = fields[:, :4].T.astype(np.int64)
    notes = [f"EPW hours name the end of each interval, on standard time: UTC{offset_hours:+g}."]

    new_year = (month[:-1] == 12) & (month[1:] == 1) & (np.diff(year) == 1)
    mixes_years = bool(((np.diff(year) != 0) & ~new_year).any()) or not 1900 <= year[0] <= 2200
    is_typical = mixes_years or bool(_TYPICAL_SOURCE.search(",".join(location[4:5])))
    if mixes_years:
        year = np.full(len(year), _one_year(int(year[0]), month, day))
    if is_typical:
        notes.append(
            f"This is a typical year. It is shown as {year[0]}, and a run takes it for any year ({key}.typical_year)."
        )
    step_seconds = 3600 // max(min(int(periods[1]), 60), 1)
    start = _standard_seconds(year, month, day, hour, step_seconds, lines) - round(3600 * offset_hours)

    runs = {}
    for header, (index, missing_from) in _FIELDS.items():
        values = np.where(fields[:, index] >= missing_from, np.nan, fields[:, index])
        if header.startswith("visibility"):
            values[values == _UNLIMITED_VISIBILITY_KM] = np.nan
        if np.isfinite(values).any():
            runs[header] = joined([Readings(start=start, end=start + step_seconds, values=values)], "the EPW file")
    if not runs:
        raise DataError("this is EPW, but all its values are marked as missing.")
    declared = Declared(kind="weather", options={}, typical_year=is_typical)
    return raw_from_runs(runs, "EPW", declared, notes, options, key)


def _offset_hours(location: list[str]) -> float:
    """Return the zone's offset from UTC. It is the last field but one, since a name may hold a comma."""
    while location and not location[-1].strip():
        location = location[:-1]
    try:
        offset_hours = float(location[max(len(location) - 2, 8)])
    except (ValueError, IndexError):
        offset_hours = np.nan
    if not -12 <= offset_hours <= 14:
        raise DataError("this is EPW, but the ninth field of its LOCATION line is no offset from UTC in hours.")
    return offset_hours


def _fields(body: bytes, first_line: int) -> tuple[Floats, Ints]:
    """Return the rows' numbers as [row, field], with NaN for a field that is empty or absent, and their lines."""
    rows = []
    lines = []
    for line, content in enumerate(io.BytesIO(body), first_line):
        cells = content.split(b",")[:_USED_FIELDS]
        if not content.strip(b", \t\n"):
            continue
        row = np.full(_USED_FIELDS, np.nan)
        try:
            if len(cells) < _FEWEST_FIELDS:
                raise ValueError
            cells[5] = b""  # the flags of sources and uncertainty
            row[:4] = np.array([int(cell) for cell in cells[:4]], np.int16)
            row[4 : len(cells)] = [float(cell.strip() or b"nan") for cell in cells[4:]]
        except (ValueError, OverflowError):
            raise DataError(f"this is EPW, but line {line} is cut short or has text in place of a number.") from None
        rows.append(row)
        lines.append(line)
    if not rows:
        raise DataError("this is EPW, but it has no rows below its header.")
    return np.array(rows), np.array(lines)


def _one_year(first: int, month: Ints, day: Ints) -> int:
    """Return the first row's year, or the last before it that has a 29 February just if the rows do."""
    year = first if 1900 <= first <= 2200 else 2001
    if not month.min() <= 2 <= month.max():
        return year
    has_leap_day = bool(((month == 2) & (day == 29)).any())
    while calendar.isleap(year) != has_leap_day:
        year -= 1
    return year


def _standard_seconds(year: Ints, month: Ints, day: Ints, hour: Ints, step_seconds: int, lines: Ints) -> Ints:
    """Return the start of each row's interval, in seconds since 1970 on standard time."""
    dates = pd.to_datetime(pd.DataFrame({"year": year, "month": month, "day": day}), errors="coerce").to_numpy("M8[s]")
    impossible = np.isnat(dates) | (hour < 1) | (hour > 24)
    if impossible.any():
        raise DataError(f"this is EPW, but line {lines[impossible][0]} has no possible date and hour from 1 to 24.")
    hour_start = dates.astype(np.int64) + 3600 * (hour - 1)
    # Writers differ in what the minute means, so rows within an hour are counted.
    within_hour = pd.Series(hour_start).groupby(hour_start).cumcount().to_numpy()
    return hour_start + within_hour * step_seconds
