"""Finds the length of each stay in a session log, in whatever unit or spelling it has."""

import re
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ..tables.cells import map_distinct, matches, pc
from ..tables.numbers import given_unit, quantity, report_unreadable
from ..tables.table import Table
from ..tables.units import Unit, find_unit
from ..tables.vocabulary import CHARGING, DECLARED, DURATION, MONEY, PLUG, fold
from .session_columns import find_columns

SECONDS_A_DAY = 86400
_SECONDS_IN = {"seconds": 1, "minutes": 60, "hours": 3600, "days": SECONDS_A_DAY}
_WITH_COLONS = (
    r"(?:(?P<days>\d+)(?: ?d[a-z]*\.? ?|[.: ](?=\d+:\d+:)))?"
    r"(?P<first>\d+):(?P<second>\d\d?)(?::(?P<third>\d\d?(?:\.\d+)?))?(?: ?h)?"
)


def logged_duration_seconds(table: Table, stay_seconds: Floats | None) -> Floats | None:
    """Return the durations that the log states, or None if it has departures and no durations that agree with them.

    `stay_seconds` are the times from arrival to departure on the file's clock, or None if the log has no departures.
    """
    name = _duration_column(table)
    if stay_seconds is None:
        if name is None:
            raise table.question(
                f"no column gives the end of a stay. Name one with {table.key}.columns.departure or "
                f"{table.key}.columns.duration."
            )
        table.roles["duration"] = name
        return _column_seconds(table, name, None)
    if name is None:
        return None

    # Beside an end, a duration only helps, and only if it measures the same thing. So its faults are not reported.
    try:
        seconds = _column_seconds(replace(table, notes=[]), name, stay_seconds)
    except ValueError:
        return None
    # It may differ by whole days where the end has no date, and by an hour where the clock changed.
    half_day = SECONDS_A_DAY // 2
    difference = np.abs((seconds - stay_seconds + half_day) % SECONDS_A_DAY - half_day)
    agrees = (difference < 180) | (np.abs(difference - 3600) < 180)
    if agrees.sum() <= 0.8 * np.isfinite(difference).sum():
        return None
    table.roles["duration"] = name
    return seconds


def _duration_column(table: Table) -> str | None:
    """Return the column of durations, if there is one. Time plugged in comes first, and time spent charging last."""
    unwanted = f"{DECLARED}|idle|avail|{MONEY}|categ"
    names = find_columns(table, "duration", DURATION, unwanted, kinds=("number", "clock", "text"))
    if table.given("duration") is None:
        names = [name for name in names if any(re.search(r"\d", text) for text in table.sample(name))]
    return max(names, key=lambda name: (table.says(name, PLUG), not table.says(name, CHARGING)), default=None)


def _column_seconds(table: Table, name: str, stay_seconds: Floats | None) -> Floats:
    """Return a column of durations in seconds. If it states no unit, the stays or else its own values decide it."""
    given = given_unit(table, "duration", "duration")
    if table.kinds[name] != "number" or matches(table.cells[name], r"\d ?[dhm][a-z]* ?\d").any():
        return _text_column_seconds(table, name, given)
    values, unit = quantity(table, name, "duration", given)
    if unit is not None:
        return values * unit.scale
    if not np.any(values > 0):
        return np.full(len(values), np.nan)
    if stay_seconds is not None:
        comparable = (values > 0) & (stay_seconds > 0)
        if comparable.any():
            ratio = np.median(stay_seconds[comparable] / values[comparable])
            return values * min(_SECONDS_IN.values(), key=lambda scale: abs(np.log(scale / ratio)))
    return values * _SECONDS_IN[_unit_from_size(table, name, values)]


def _unit_from_size(table: Table, name: str, values: Floats) -> str:
    """Return the one unit in which the median stay lasts from 20 minutes to 14 hours, and refuse if there is none."""

    def gives_whole_seconds(unit: str) -> bool:
        return np.nanmax(np.abs((values * _SECONDS_IN[unit] + 0.5) % 1 - 0.5)) < 1e-3

    median = float(np.median(values[values > 0]))
    # A median of 18 is as likely in minutes, at a rapid charger, as in hours.
    longest_seconds = 3600 * (20 if table.first_rules else 14)
    units = [unit for unit, scale in _SECONDS_IN.items() if 20 * 60 <= median * scale <= longest_seconds]
    # A spreadsheet counts in days, which shows as whole seconds only when they are read so.
    if gives_whole_seconds("days") and not gives_whole_seconds("hours") and median < 4:
        units = ["days"]
    if len(units) != 1:
        raise table.question(
            f"'{name}' states no unit. Set {table.key}.units.duration to s, min, h or days.", units={"duration": "min"}
        )
    (unit,) = units
    table.note(
        f"'{name}' states no unit and was read as {unit}, since its median is {median:g} ({table.key}.units.duration)."
    )
    return unit


def _text_column_seconds(table: Table, name: str, given: Unit | None) -> Floats:
    """Return the seconds of durations in text. 1:30 is in hours unless the header or `given` says minutes."""
    header_says_minutes = re.search(r"(?i)(?<!h:)(?<!h)mm?:ss", name) is not None
    in_minutes = header_says_minutes or (given is not None and given.name == "min")
    as_numbers = map_distinct(table.cells[name], lambda text: str(_parse_seconds(text, in_minutes)))
    seconds = pc.cast(as_numbers, "float64").to_numpy()
    filled = table.filled(name)
    report_unreadable(table, name, filled & np.isnan(seconds), filled, "a duration", "columns.duration")
    return seconds


def _parse_seconds(text: str, in_minutes: bool) -> float:
    """Return the seconds of 1:30:00, 1:30, `2 days 01:30:00`, `1h 30m` or PT1H30M, or NaN for any other text.

    With `in_minutes`, 1:30 is a minute and a half.
    """
    text = fold(text).replace(",", ".")
    match = re.fullmatch(_WITH_COLONS, text)
    if match:
        days = float(match["days"] or 0)
        leading = 60 * float(match["first"]) + float(match["second"])
        if in_minutes and not match["third"]:
            return SECONDS_A_DAY * days + leading
        return SECONDS_A_DAY * days + leading * 60 + float(match["third"] or 0)

    text = re.sub(r"^p(\d+d)?t?", r"\1", text)  # This leaves 1h30m of ISO 8601's PT1H30M.
    if not re.fullmatch(r"(\d+(\.\d+)? ?[a-z]+[. ]*)+", text):
        return np.nan
    parts_seconds = []
    for number, word in re.findall(r"(\d+(?:\.\d+)?) ?([a-z]+)[. ]*", text):
        unit = find_unit(word, "duration")
        if unit is None:
            return np.nan
        parts_seconds.append(float(number) * unit.scale)
    return sum(parts_seconds)
