"""Finds the wall times of a table of values over time, in whichever layout it comes."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ....arrays import Bools, Ints
from ..cells import matches
from ..table import Table, listed
from ..vocabulary import END, START, plain
from .columns import Moment, find_moments, given_moment
from .day_rows import unfold_dates, unfold_days
from .hour_spelling import with_plain_hours
from .periods import Periods, holds_times_of_day, parts_of_hours, period_column, periods_of
from .publishers import Publisher, publisher_of
from .reshaping import join_calendar_columns, split_range, with_stated_date
from .stamps import DAY, HOUR, NAT, Stamps, Times, wall_times
from .zones import within_years

AXIS_ROLES = ("time", "end", "period")

_POSSIBLE_YEARS = (1900, 2200)
_SAYS_ENDS = (
    r"^(?!.*(start|begin|\d{4}))"  # A line such as `Billing period ending 2024-01-31` says nothing of the stamps.
    r".*((hour|interval|period) end(ing|ed)\b|\bend of (the |each |an? )?(\w+ )?(hour|interval|period))"
)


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
    publisher = publisher_of(table)
    if len(publisher.column_names) == len(table.cells):
        table = replace(table, cells=dict(zip(publisher.column_names, table.cells.values(), strict=True)))
    if table.first_rules:
        table = unfold_days(table)
    table = with_stated_date(unfold_dates(join_calendar_columns(table)))
    table = with_plain_hours(unfold_days(table))
    start, end = _start_and_end(table)
    period = period_column(table, start)
    # What looks like a column of periods may turn out to hold ranges or times of day.
    names = start.names if period is None else [start.names[0], period]
    split = split_range(table, names)
    if split is not None:
        table, start, end = split
    elif names != start.names and not table.given("period") and holds_times_of_day(table, names[-1]):
        start = Moment(names)
    if len(start.names) > 1:
        period = None

    moments = [start] if end is None else [start, end]
    stamps = [moment.parse(table) for moment in moments]
    has_time_of_day = not start.date_only or period is not None
    walls = _possible_wall_times(table, stamps, has_time_of_day, publisher)
    used_names = [name for moment in moments for name in moment.names]
    axis = Axis(label=start.label, stamps=stamps[0], wall=walls[0], names=used_names, timezone=publisher.timezone)
    table.roles["time"] = start.label
    if publisher.timezone and table.options.stamp_timezone is None:
        table.note(
            f"This is {publisher.name}'s layout, whose stamps are in {publisher.timezone} ({table.key}.stamp_timezone)."
        )

    if period:
        return table, _with_periods(table, axis, periods_of(table, start, period))
    side = "start" if end else table.options.stamps or _stated_side(table, start, axis.wall, publisher)
    are_hours = not start.date_only and not np.any(axis.wall[:2000] > axis.wall[:2000].astype("M8[h]"))
    parts = parts_of_hours(table, start.names) if are_hours and not table.first_rules else None
    if parts:
        table.roles["period"] = parts.names[0]
        step = np.timedelta64(round(parts.minutes * 60e6), "us")
        hour_start = axis.wall - HOUR if side == "end" else axis.wall
        wall = hour_start + parts.elapsed * step
        return table, replace(axis, wall=wall, names=[*axis.names, *parts.names], side="start", period=step)
    if end:
        table.roles["end"] = end.label
        start_wall, end_wall = walls
        if end.names[0] == start.names[0]:
            # With one date for both, an interval that runs over midnight would end before it starts.
            end_wall = np.where(end_wall <= start_wall, end_wall + DAY, end_wall)
        return table, replace(axis, side="start", end_stamps=stamps[-1], end_wall=end_wall)
    return table, replace(axis, side=side)


def _start_and_end(table: Table) -> tuple[Moment, Moment | None]:
    """Return the columns that give each row's time, and those that give its end if there are any."""
    start = given_moment(table, "time")
    end = given_moment(table, "end")
    if start is not None:
        return start, end
    moments = [moment for moment in find_moments(table) if not end or moment.names != end.names]
    moments = [moment for moment in moments if table.filled(moment.names[0]).mean() > 0.5]
    if not moments:
        raise table.question(
            f"no column gives a date and time. Name it with {table.key}.columns.time (and its spelling with "
            f"{table.key}.date_format) among {listed(table.cells)}."
        )

    def varies(moment: Moment) -> bool:
        return len(set(table.sample(moment.names[-1]))) > 1

    def rank(moment: Moment) -> tuple[bool, ...]:
        return not moment.date_only, varies(moment), moment.side != "end", moment.states_zone(table)

    start = max(moments, key=rank)
    if start.side != "end" and table.given("end") is None:
        ends = [moment for moment in moments if moment.side == "end" and moment.date_only == start.date_only]
        if varies(start) and not table.first_rules:  # The end of the whole export may stand in every row.
            ends = list(filter(varies, ends))
        end = max(ends, key=lambda moment: moment.states_zone(table) == start.states_zone(table), default=None)
    return start, end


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
        table.warn(
            f"Rows with an impossible year were left out: {impossible.sum():,}, "
            f"first {table.at(impossible, stamps[0].name)}."
        )
    return [np.where(within_years(wall, *_POSSIBLE_YEARS), wall, NAT) for wall in walls]


def _stated_side(table: Table, moment: Moment, wall: Times, publisher: Publisher) -> str | None:
    """Return whether a row's only stamp is a `start` or an `end`, if the publisher's custom or the file says."""
    if publisher.ends_up_to_minutes:
        steps = np.diff(np.unique(wall[~np.isnat(wall)])).astype("m8[m]").astype(float)
        if not len(steps) or np.median(steps) <= publisher.ends_up_to_minutes:
            return "end"
    if moment.says(table, END):
        return "end"
    if moment.says(table, START):
        return "start"
    if not table.first_rules and any(re.search(_SAYS_ENDS, plain(line)) for line in table.preamble.split("\n")):
        return "end"
    cells = table.cells[moment.names[-1]]
    if matches(cells, r"(^|[ T])24:00").any() and not matches(cells, r"(^|[ T])0?0:00").any():
        return "end"
    return None


def _with_periods(table: Table, axis: Axis, periods: Periods) -> Axis:
    """Add to an axis of dates the start of each row's period."""
    table.roles["period"] = " + ".join(periods.names)
    step = np.timedelta64(round(periods.minutes * 60e6), "us")
    wall = axis.wall + periods.elapsed * step
    return replace(axis, wall=wall, names=[*axis.names, *periods.names], side="start", period=step, day=axis.wall)
