"""Finds the columns that number the hours or periods of a day, and the times that those numbers stand for."""

import re
from typing import NamedTuple

import numpy as np

from ....arrays import Floats
from ..numbers import numbers
from ..table import Table
from ..vocabulary import END, PERIOD, TIME
from .columns import Moment

_MINUTES_A_DAY = 1440
_PERIODS_A_DAY = (24, 48, 96, 144, 288)
_PARTS_OF_AN_HOUR = (2, 4, 6, 12)
_PERIOD_CELL = re.compile(r"\d{1,4}([.,]0)?|0[.,]\d+|\d\d?\.\d\d")
_HOUR = r"hour|stunde|heure|hora|\b(ora|he|hr|hh|uur)\b"
_PART = r"interval|period|quarter|kwartier|viertel|cuarto|quarto|\b(q|qh|int|slot)\b"


class Periods(NamedTuple):
    """Each row's period within its day."""

    names: list[str]
    """The columns that number the periods."""
    index: Floats
    """The number of periods since midnight."""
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
        if table.says(name, _HOUR) and _part_column(table, start, name):
            return name
    return next((name for name in names if len(set(table.sample(name))) > 1), None)


def holds_times_of_day(table: Table, name: str) -> bool:
    """Return whether numbers are times such as 1430, 14.30 or a share of the day, and not the numbers of periods."""
    values = numbers(table, name)
    return bool(np.nanmax(values) > 300 or np.any(values % 1 > 0))


def periods_of(table: Table, start: Moment, name: str) -> Periods:
    """Return the periods that a column numbers, or the parts of its hours that a second column numbers."""
    part_name = _part_column(table, start, name)
    if part_name is None:
        return _numbered_in_day(table, name, table.options.interval_minutes)
    parts = numbers(table, part_name)
    if np.nanmax(parts) > max(_PARTS_OF_AN_HOUR):  # They run through the day, so the hour adds nothing.
        return _numbered_in_day(table, part_name, table.options.interval_minutes)._replace(names=[name, part_name])

    first_part = min(np.nanmin(parts), 1)
    count = np.nanmax(parts) - first_part + 1
    minutes = table.options.interval_minutes
    if minutes is None and count not in _PARTS_OF_AN_HOUR:
        raise table.question(
            f"'{part_name}' numbers {count:g} parts of an hour. Give their length as {table.key}.interval_minutes.",
            interval_minutes=5,
        )
    minutes = minutes or 60 / count
    hours = _numbered_in_day(table, name, 60)
    table.note(f"'{part_name}' numbers parts of {minutes:g} minutes within the hour ({table.key}.interval_minutes).")
    return Periods(names=[name, part_name], index=hours.index * 60 / minutes + parts - first_part, minutes=minutes)


def _part_column(table: Table, start: Moment, hour_name: str) -> str | None:
    """Return the column of small whole numbers that tells apart the rows of one hour, if there is one."""
    for name, kind in table.kinds.items():
        if kind != "number" or name in (hour_name, *start.names) or not table.says(name, _PART):
            continue
        if not all(re.fullmatch(r"\d{1,3}([.,]0)?", text) for text in table.sample(name)):
            continue
        columns = [table.cells[column][:2000].to_pylist() for column in (start.names[0], hour_name, name)]
        rows = set(zip(*columns, strict=True))
        # The quarter of the year, say, is the same in all of an hour's rows.
        if len(rows) >= 1.5 * len({row[:2] for row in rows}):
            return name
    return None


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
    return Periods(names=[name], index=periods - first, minutes=minutes)


def period_minutes(highest: float) -> float | None:
    """Return the length of a period that a day's highest number implies, or None if it fits no usual length."""
    for count in _PERIODS_A_DAY:
        # A day may be an hour short or long, and its periods may count from zero.
        per_hour = count // 24
        if count - per_hour - 1 <= highest <= count + per_hour:
            return _MINUTES_A_DAY / count
    return None
