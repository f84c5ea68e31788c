"""Finds the columns that number the hours or periods of a day, and the times that those numbers stand for."""

import re
from typing import NamedTuple

import numpy as np

from ....arrays import Floats
from ..numbers import numbers
from ..table import Table
from ..vocabulary import END, OWNER, PERIOD, TIME
from .columns import Moment

_MINUTES_A_DAY = 1440
_PERIODS_A_DAY = (24, 48, 96, 144, 288)
_PARTS_OF_AN_HOUR = (2, 4, 6, 12)
_PERIOD_CELL = re.compile(r"\d{1,4}([.,]0)?|0[.,]\d+|\d\d?\.\d\d")
_HOUR = r"hour|stunde|heure|hora|\b(ora|he|hr|hh|uur)\b"
_PART = r"interval|period|quarter|kwartier|viertel|cuarto|quarto|minut|\b(q|qh|int|slot)\b"


class Periods(NamedTuple):
    """Each row's period within its day or its hour."""

    names: list[str]
    """The columns that number the periods."""
    elapsed: Floats
    """The number of periods since midnight or, for the parts of an hour, since its start."""
    minutes: float


def period_column(table: Table, start: Moment) -> str | None:
    """Return the column that numbers the hours or settlement periods beside a column of dates."""
    given = table.given("period")
    if given:
        return given[0]
    if given is not None or not start.date_only:
        return None
    names = [name for name in table.cells if name not in start.names and table.says(name, f"{PERIOD}|{TIME}")]
    names = [name for name in names if table.sample(name) and all(map(_PERIOD_CELL.fullmatch, table.sample(name)))]
    for name in names:
        if table.says(name, _HOUR) and _part_column(table, [start.names[0], name]):
            return name
    return next((name for name in names if len(set(table.sample(name))) > 1), None)


def holds_times_of_day(table: Table, name: str) -> bool:
    """Return whether numbers are times such as 1430, 14.30 or a share of the day, and not the numbers of periods."""
    values = numbers(table, name)
    return bool(np.nanmax(values) > 300 or np.any(values % 1 > 0))


def periods_of(table: Table, start: Moment, name: str) -> Periods:
    """Return the periods that a column numbers, or the parts of its hours that a second column numbers."""
    part_name = _part_column(table, [start.names[0], name])
    if part_name is None:
        return _numbered_in_day(table, name, table.options.interval_minutes)
    parts = parts_of_hours(table, [start.names[0], name])
    if parts is None:  # They run through the day, so the hour adds nothing.
        return _numbered_in_day(table, part_name, table.options.interval_minutes)._replace(names=[name, part_name])
    hours = _numbered_in_day(table, name, 60)
    return parts._replace(names=[name, part_name], elapsed=hours.elapsed * 60 / parts.minutes + parts.elapsed)


def parts_of_hours(table: Table, hour_names: list[str]) -> Periods | None:
    """Return each row's part of the hour that the named columns give, if another column numbers such parts."""
    name = _part_column(table, hour_names)
    if name is None:
        return None
    parts = numbers(table, name)
    stride = np.gcd.reduce(parts[np.isfinite(parts)].astype(int))
    if stride % 5 == 0:  # They are the minutes at which the parts start or end.
        parts = parts / stride
    parts = parts - min(np.nanmin(parts), 1)
    count = np.nanmax(parts) + 1
    if count > max(_PARTS_OF_AN_HOUR):
        return None
    if table.options.interval_minutes is None and count not in _PARTS_OF_AN_HOUR:
        raise table.question(
            f"'{name}' numbers {count:g} parts of an hour. Give their length as {table.key}.interval_minutes.",
            interval_minutes=5,
        )
    minutes = table.options.interval_minutes or 60 / count
    table.note(f"'{name}' numbers parts of {minutes:g} minutes within the hour ({table.key}.interval_minutes).")
    return Periods(names=[name], elapsed=parts, minutes=minutes)


def _part_column(table: Table, hour_names: list[str]) -> str | None:
    """Return the column of small whole numbers that tells apart the rows of one hour, if there is one."""
    for name, kind in table.kinds.items():
        if kind != "number" or name in hour_names or not table.says(name, _PART):
            continue
        if not all(re.fullmatch(r"\d{1,3}([.,]0)?", text) for text in table.sample(name)):
            continue
        # The quarter of the year is the same in all of an hour's rows, and a tariff's period in all of a meter's.
        labels = [other for other, kind in table.kinds.items() if _is_label(table, other, kind)]
        heads = {other: table.cells[other][:2000].to_pylist() for other in (*hour_names, *labels, name)}
        key = [cells for other, cells in heads.items() if other != name]
        if len(set(zip(*key, heads[name], strict=True))) >= 1.5 * len(set(zip(*key, strict=True))):
            return name
    return None


def _is_label(table: Table, name: str, kind: str) -> bool:
    """Return whether a column may say whose row it is, which one that counts the rows from the first does not."""
    counts_rows = table.cells[name][:4].to_pylist() in (["0", "1", "2", "3"], ["1", "2", "3", "4"])
    return kind == "text" or (table.says(name, OWNER) and not (counts_rows and table.says(name, "^(id|index)$")))


def _numbered_in_day(table: Table, name: str, minutes: float | None) -> Periods:
    """Return the periods that one column numbers from 0 or from 1. Their length is `minutes`, if that is known."""
    periods = numbers(table, name)
    lowest = np.nanmin(periods)
    highest = float(np.nanmax(periods))
    are_hours = table.says(name, _HOUR) and highest <= 25
    minutes = minutes or period_minutes(highest) or (60 if are_hours else None)
    if minutes is None:
        raise table.question(
            f"'{name}' numbers periods up to {highest:g}. Give their length as {table.key}.interval_minutes.",
            interval_minutes=1,
        )
    if are_hours and table.options.stamps is not None:
        counts_from_one = table.options.stamps == "end"
    else:
        reaches_end_of_day = highest >= _MINUTES_A_DAY / minutes
        opens_with_one = lowest == 1 and not table.first_rules
        says_end = table.says(name, rf"{END}|\bhe\b")
        counts_from_one = lowest > 0 and (reaches_end_of_day or opens_with_one or says_end or not are_hours)
    first = 1 if counts_from_one else 0
    table.note(
        f"'{name}' numbers periods of {minutes:g} minutes, and number {first} starts at midnight "
        f"({table.key}.interval_minutes, {table.key}.stamps)."
    )
    return Periods(names=[name], elapsed=periods - first, minutes=minutes)


def period_minutes(highest: float) -> float | None:
    """Return the length of a period that a day's highest number implies, or None if it fits no usual length."""
    for count in _PERIODS_A_DAY:
        # A day may be an hour short or long, and its periods may count from zero.
        per_hour = count // 24
        if count - per_hour - 1 <= highest <= count + per_hour:
            return _MINUTES_A_DAY / count
    return None
