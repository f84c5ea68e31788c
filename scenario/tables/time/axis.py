"""Finds the wall times of a table of values over time, in whichever layout it comes."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ....arrays import Bools, Ints
from ..cells import matches
from ..numbers import numbers
from ..table import Table, listed
from ..vocabulary import END, PERIOD, START, TIME
from .columns import Moment, find_moments, given_moment
from .publishers import Publisher, publisher_of
from .reshaping import join_calendar_columns, split_range, unfold_days
from .stamps import DAY, NAT, Stamps, Times, wall_times
from .zones import within_years

AXIS_ROLES = ("time", "end", "period")

_POSSIBLE_YEARS = (1900, 2200)
_MINUTES_A_DAY = 1440
_PERIODS_A_DAY = (24, 48, 96, 144, 288)
_PERIOD_CELL = re.compile(r"\d{1,4}([.,]0)?|0[.,]\d+|\d\d?\.\d\d|\d\d? ?[-–] ?\d\d?h?")
_UNKNOWN_PUBLISHER = Publisher(name="", header_patterns=())


@dataclass(frozen=True)
class Axis:
    """A table's times on the wall clock, one a row."""

    label: str
    """The columns that hold the stamps, as messages show them."""
    stamps: Stamps
    wall: Times
    names: list[str]
    """All the columns that the axis was made from."""
    side: str | None = None
    """Whether `wall` is an interval's `start` or `end`, if anything says."""
    end_stamps: Stamps | None = None
    end_wall: Times | None = None
    """The end of each row's interval, where the table states both ends."""
    period: np.timedelta64 | None = None
    """The length of a period, where rows are numbered within their day."""
    day: Times | None = None
    """The midnight that each row's period is counted from, where rows are numbered."""
    timezone: str | None = None
    """The zone that the table's publisher is known to use."""

    def take(self, rows: Bools | Ints) -> "Axis":
        """Return the axis of these rows."""
        taken = {}
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                taken[name] = value[rows]
            elif isinstance(value, Stamps):
                taken[name] = replace(value, zone=value.zone[rows])
        return replace(self, **taken)


def find_axis(table: Table) -> tuple[Table, Axis]:
    """Return the table, reshaped to one row a stamp if it was not, and its times."""
    if table.options.stamps not in (None, "start", "end"):
        raise table.setting_error(f"{table.key}.stamps must be 'start' or 'end'.")
    table = join_calendar_columns(unfold_days(table))
    start, end = _start_and_end(table)
    period = _period_column(table, start)
    # What looks like a column of periods may turn out to hold ranges or times of day.
    names = start.names if period is None else [start.names[0], period]
    split = split_range(table, names)
    if split is not None:
        table, start, end = split
    elif names != start.names and not table.given("period") and _holds_times_of_day(table, names[-1]):
        start = Moment(names)
    if len(start.names) > 1:
        period = None

    publisher = publisher_of(table) or _UNKNOWN_PUBLISHER
    moments = [start] if end is None else [start, end]
    stamps = [moment.parse(table) for moment in moments]
    has_time_of_day = not start.date_only or period is not None
    walls = _possible_wall_times(table, stamps, has_time_of_day, publisher)
    used_names = [name for moment in moments for name in moment.names]
    if period:
        used_names.append(period)
    axis = Axis(label=start.label, stamps=stamps[0], wall=walls[0], names=used_names, timezone=publisher.timezone)
    table.roles["time"] = start.label
    if publisher.timezone and table.options.stamp_timezone is None:
        table.note(
            f"This is {publisher.name}'s layout, whose stamps are in {publisher.timezone} ({table.key}.stamp_timezone)."
        )

    if period:
        return table, _with_periods(table, axis, period)
    if end:
        table.roles["end"] = end.label
        start_wall, end_wall = walls
        if end.names[0] == start.names[0]:
            # With one date for both, an interval that runs over midnight would end before it starts.
            end_wall = np.where(end_wall <= start_wall, end_wall + DAY, end_wall)
        return table, replace(axis, side="start", end_stamps=stamps[-1], end_wall=end_wall)
    return table, replace(axis, side=table.options.stamps or publisher.stamps or _stated_side(table, start))


def _start_and_end(table: Table) -> tuple[Moment, Moment | None]:
    """Return the columns that give each row's time, and those that give its end if there are any."""
    start = given_moment(table, "time")
    end = given_moment(table, "end")
    if start is not None:
        return start, end
    moments = [moment for moment in find_moments(table) if not end or moment.names != end.names]
    moments = [moment for moment in moments if table.filled(moment.names[0]).mean() > 0.5]
    if not moments:
        raise table.error(
            f"no column gives a date and time. Name it with {table.key}.columns.time (and its spelling with "
            f"{table.key}.date_format) among {listed(table.cells)}."
        )

    def rank(moment: Moment) -> tuple[bool, ...]:
        varies = len(set(table.sample(moment.names[-1]))) > 1
        return not moment.date_only, varies, moment.side != "end", moment.states_zone(table)

    start = max(moments, key=rank)
    if start.side != "end" and table.given("end") is None:
        ends = [moment for moment in moments if moment.side == "end" and moment.date_only == start.date_only]
        end = max(ends, key=lambda moment: moment.states_zone(table) == start.states_zone(table), default=None)
    return start, end


def _period_column(table: Table, start: Moment) -> str | None:
    """Return the column that numbers the hours or settlement periods beside a column of dates."""
    given = table.given("period")
    if given:
        return given[0]
    if given is not None or not start.date_only:
        return None
    for name in table.cells:
        if name in start.names or not table.says(name, f"{PERIOD}|{TIME}"):
            continue
        sample = table.sample(name)
        if len(set(sample)) > 1 and all(map(_PERIOD_CELL.fullmatch, sample)):
            return name
    return None


def _holds_times_of_day(table: Table, name: str) -> bool:
    """Return whether numbers are times such as 1430, 14.30 or a share of the day, and not the numbers of periods."""
    values = numbers(table, name)
    return bool(np.nanmax(values) > 300 or np.any(values % 1 > 0))


def _possible_wall_times(
    table: Table, stamps: list[Stamps], has_time_of_day: bool, publisher: Publisher
) -> list[Times]:
    """Return the wall times of the starts, and of the ends if there are any, with NaT for an impossible year."""

    def steps(walls: list[Times]) -> Times:
        # Bare dates may rightly lie a month apart, so their steps say nothing about the order of day and month.
        return np.diff(walls[0]) if has_time_of_day else np.zeros(0, "m8[us]")

    walls = wall_times(table, stamps, steps, publisher.day_first)
    impossible = ~np.isnat(walls[0]) & ~within_years(walls[0], *_POSSIBLE_YEARS)
    if impossible.any():
        table.note(
            f"Rows with an impossible year were left out: {impossible.sum():,}, "
            f"first {table.at(impossible, stamps[0].name)}."
        )
    return [np.where(within_years(wall, *_POSSIBLE_YEARS), wall, NAT) for wall in walls]


def _stated_side(table: Table, moment: Moment) -> str | None:
    """Return whether a row's only stamp is a `start` or an `end`, if its header or a day that ends at 24:00 says."""
    if moment.says(table, END):
        return "end"
    if moment.says(table, START):
        return "start"
    cells = table.cells[moment.names[-1]]
    if matches(cells, r"(^|[ T])24:00").any() and not matches(cells, r"(^|[ T])0?0:00").any():
        return "end"
    return None


def _with_periods(table: Table, axis: Axis, name: str) -> Axis:
    """Add to an axis of dates the start of each row's period, which the named column numbers within the day."""
    table.roles["period"] = name
    periods = numbers(table, name)
    lowest = np.nanmin(periods)
    highest = float(np.nanmax(periods))
    are_hours = table.says(name, r"hour|stunde|heure|hora|\b(ora|he|hr|hh|uur)\b") and highest <= 25
    minutes = table.options.interval_minutes or _period_minutes(highest, are_hours)
    if minutes is None:
        raise table.error(
            f"'{name}' numbers periods up to {highest:g}. Give their length as {table.key}.interval_minutes."
        )
    if are_hours and table.options.stamps is not None:
        counts_from_one = table.options.stamps == "end"
    else:
        reaches_end_of_day = highest >= _MINUTES_A_DAY / minutes
        counts_from_one = lowest > 0 and (reaches_end_of_day or not are_hours or table.says(name, rf"{END}|\bhe\b"))
    first = 1 if counts_from_one else 0
    table.note(
        f"'{name}' numbers periods of {minutes:g} minutes, and number {first} starts at midnight "
        f"({table.key}.interval_minutes, {table.key}.stamps)."
    )
    step = np.timedelta64(round(minutes * 60e6), "us")
    return replace(axis, wall=axis.wall + (periods - first) * step, side="start", period=step, day=axis.wall)


def _period_minutes(highest: float, are_hours: bool) -> float | None:
    """Return the length of a period that the highest number implies, or None if it fits no usual length."""
    for count in _PERIODS_A_DAY:
        # A day may be an hour short or long, and its periods may count from zero.
        per_hour = count // 24
        if count - per_hour - 1 <= highest <= count + per_hour:
            return _MINUTES_A_DAY / count
    return 60 if are_hours else None
