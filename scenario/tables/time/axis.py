"""The wall times of a table of values over time, in whichever layout it comes."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from ..header import kind_of_cell
from ..numbers import numbers
from ..table import Table, joined, listed, matches, pc
from ..vocabulary import DAY as DAY_WORD
from ..vocabulary import END, MINUTE, MONTH, PERIOD, START, TIME, YEAR
from .columns import Moment, find_moments, given_moment
from .stamps import DAY, NAT, Stamps, Times, time_kind, wall_times
from .zones import within_years

AXIS_ROLES = ("time", "end", "period")
_RANGES = (
    r"^(?P<a>.*\d.*?)\s+(?:-|–|to|bis)\s+(?P<b>.*\d.*)$",
    r"^(?P<a>\d{4}-.*T.*)/(?P<b>\d{4}-.*T.*)$",
    r"^(?P<a>(?:.*\s)?\d\d?:\d\d)\s?[-–~]\s?(?P<b>\d\d?:\d\d)$",
    r"^(?P<a>\d\d?)\s?[-–]\s?(?P<b>\d\d?)h?$",
)
_PERIODS_A_DAY = (24, 48, 96, 144, 288)


@dataclass(frozen=True)
class Publisher:
    """What a publisher's files do not say about themselves."""

    name: str
    marks: tuple[str, ...]
    """Patterns that its headers all match."""
    timezone: str | None = None
    stamps: str | None = None
    day_first: bool | None = None


_PUBLISHERS = (
    Publisher("AEMO", (r"^settlement ?date", r"^(rrp|total ?demand)"), "Etc/GMT-10", "end"),
    Publisher("ENTSO-E", (r"^mtu\b", r"day ?ahead|load"), day_first=True),
    Publisher(
        "SMARD",
        (r"originalauflosung|berechnete ?auflosung|original ?resolution|calculated ?resolution",),
        "Europe/Berlin",
    ),
)


@dataclass(frozen=True)
class Axis:
    """Wall times, one a row."""

    label: str
    stamps: Stamps
    wall: Times
    names: list[str]
    """The columns that it was made from."""
    side: str | None = None
    """Whether `wall` is an interval's `start` or `end`, if anything says."""
    end_stamps: Stamps | None = None
    end_wall: Times | None = None
    period: np.timedelta64 | None = None
    """The length of a period, where rows are numbered within their day."""
    day: Times | None = None
    timezone: str | None = None

    def take(self, rows: np.ndarray) -> "Axis":
        times = {name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        stamps = {
            name: replace(value, zone=value.zone[rows])
            for name, value in vars(self).items()
            if isinstance(value, Stamps)
        }
        return replace(self, **times, **stamps)


def publisher_of(table: Table) -> Publisher | None:
    for publisher in _PUBLISHERS:
        if all(any(table.says(name, mark) for name in table.cells) for mark in publisher.marks):
            return publisher
    return None


def find_axis(table: Table) -> tuple[Table, Axis]:
    """The table, reshaped to one row a stamp if it was not, and its times."""
    if table.options.stamps not in (None, "start", "end"):
        raise table.error(f"{table.key}.stamps must be 'start' or 'end'.")
    table = _with_date(_unfold_days(table))
    start, end = _moments(table)
    period = _period_column(table, start)
    table, start, end = _split_range(table, start if period is None else Moment([start.names[0], period]), end, start)
    period = period if len(start.names) == 1 else None
    publisher = publisher_of(table) or Publisher("", ())
    stamps = [moment.parse(table) for moment in (start, end) if moment]
    timed = not start.date_only or period is not None
    walls = wall_times(table, stamps, lambda walls: np.diff(walls[0] if timed else walls[0][:0]), publisher.day_first)
    odd = ~np.isnat(walls[0]) & ~within_years(walls[0], 1900, 2200)
    if odd.any():
        table.note(f"Rows with an impossible year were left out: {odd.sum():,}, first {table.at(odd, start.names[0])}.")
    walls = [np.where(within_years(wall, 1900, 2200), wall, NAT) for wall in walls]
    names = [*start.names, *(end.names if end else []), *([period] if period else [])]
    axis = Axis(start.label, stamps[0], walls[0], names, timezone=publisher.timezone)
    table.roles["time"] = start.label
    if publisher.timezone and table.options.stamp_timezone is None:
        table.note(
            f"This is {publisher.name}'s layout, whose stamps are in {publisher.timezone} ({table.key}.stamp_timezone)."
        )
    if period:
        return table, _numbered(table, axis, period)
    if end:
        table.roles["end"] = end.label
        same_date = end.names[0] == start.names[0]
        end_wall = np.where(same_date & (walls[1] <= walls[0]), walls[1] + DAY, walls[1])
        return table, replace(axis, side="start", end_stamps=stamps[1], end_wall=end_wall)
    said = "end" if start.says(table, END) else "start" if start.says(table, START) else None
    last, first = (matches(table.cells[start.names[-1]], rf"(^|[ T]){hour}:00").any() for hour in ("24", "0?0"))
    return table, replace(
        axis, side=table.options.stamps or publisher.stamps or said or ("end" if last and not first else None)
    )


def _moments(table: Table) -> tuple[Moment, Moment | None]:
    start, end = given_moment(table, "time"), given_moment(table, "end")
    if start is None:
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
        ends = [moment for moment in moments if moment.side == "end" and moment.date_only == start.date_only]
        if start.side != "end" and table.given("end") is None:
            end = max(ends, key=lambda moment: moment.states_zone(table) == start.states_zone(table), default=None)
    return start, end


def _period_column(table: Table, start: Moment) -> str | None:
    """Beside a date, the column that numbers its hours or settlement periods."""
    given = table.given("period")
    if given is not None or not start.date_only:
        return given[0] if given else None
    names = [name for name in table.cells if name not in start.names and table.says(name, f"{PERIOD}|{TIME}")]
    return next((name for name in names if _numbers_periods(table, name)), None)


def _numbers_periods(table: Table, name: str) -> bool:
    sample = table.sample(name)
    return len(set(sample)) > 1 and all(
        re.fullmatch(r"\d{1,4}([.,]0)?|0[.,]\d+|\d\d?\.\d\d|\d\d? ?[-–] ?\d\d?h?", text) for text in sample
    )


def _split_range(table: Table, trial: Moment, end: Moment | None, start: Moment) -> tuple[Table, Moment, Moment | None]:
    """Parts a column such as `00:00 - 01:00` into a start and an end. `trial` is `start` with its period, if any."""
    name = trial.names[-1]
    sample = [text.replace("\u00a0", " ") for text in table.sample(name)]
    for pattern in _RANGES:
        found = [match for text in sample if (match := re.match(pattern, text))]
        # In 00:00-05:00 the second part is an offset if it hardly varies.
        is_offset = pattern is _RANGES[2] and len(trial.names) == 1 and len({match["b"] for match in found}) < 3
        if len(found) <= len(sample) / 2 or is_offset:
            continue
        cells = pc.replace_substring(table.cells[name], "\u00a0", " ")
        parts = [part.fill_null("") for part in pc.extract_regex(cells, pattern).flatten()]
        parts = [pc.replace_substring_regex(part, r"^(\d\d?)$", r"\1:00") for part in parts]
        last = f"{name}, second part"
        if len(trial.names) == 1 and kind_of_cell(found[0]["b"]) == "clock":
            date = f"{name}, date"
            day = pc.replace_substring_regex(parts[0], r"[ T]\d\d?:\d\d.*", "")
            clock = pc.replace_substring_regex(parts[0], r"^.*?[ T](\d\d?:\d\d)", r"\1")
            table = replace(table, cells=table.cells | {date: day, name: clock, last: parts[1]})
            return table, Moment([date, name]), Moment([date, last])
        table = replace(table, cells=table.cells | {name: parts[0], last: parts[1]})
        return table, Moment(trial.names), Moment([*trial.names[:-1], last])
    if trial.names != start.names and not table.given("period"):
        values = numbers(table, name)
        if np.nanmax(values) > 300 or np.any(values % 1 > 0):  # 1430, 14.30, or a share of the day
            return table, trial, end
    return table, start, end


def _numbered(table: Table, axis: Axis, name: str) -> Axis:
    table.roles["period"] = name
    period = numbers(table, name)
    lowest, highest = np.nanmin(period), np.nanmax(period)
    whole_days = [count for count in _PERIODS_A_DAY if count - count // 24 - 1 <= highest <= count + count // 24]
    hourly = table.says(name, r"hour|stunde|heure|hora|\b(ora|he|hr|hh|uur)\b") and highest <= 25
    minutes = table.options.interval_minutes or (1440 / whole_days[0] if whole_days else 60 if hourly else None)
    if minutes is None:
        raise table.error(
            f"'{name}' numbers periods up to {highest:g}. Give their length as {table.key}.interval_minutes."
        )
    from_one = lowest > 0 and (highest >= 1440 / minutes or not hourly or table.says(name, f"{END}|\\bhe\\b"))
    first = int(from_one if table.options.stamps is None or not hourly else table.options.stamps == "end")
    table.note(
        f"'{name}' numbers periods of {minutes:g} minutes, and number {first} starts at midnight "
        f"({table.key}.interval_minutes, {table.key}.stamps)."
    )
    step = np.timedelta64(round(minutes * 60e6), "us")
    return replace(axis, wall=axis.wall + (period - first) * step, side="start", period=step, day=axis.wall)


def _with_date(table: Table) -> Table:
    """Joins columns of year, month and day, and of hour and minute."""

    def numeric(pattern: str) -> str | None:
        names = [name for name, kind in table.kinds.items() if kind == "number" and len(table.words[name].split()) < 3]
        return next((name for name in names if table.says(name, pattern)), None)

    def text(name: str) -> pa.Array:
        return pc.utf8_lpad(pc.replace_substring_regex(table.cells[name], r"[.,]0$", ""), 2, "0")

    kinds = {time_kind(table, name) for name in table.cells}
    if "stamp" in kinds:
        return table
    groups = {"-": [numeric(YEAR), numeric(MONTH), numeric(DAY_WORD)], ":": [numeric(PERIOD), numeric(MINUTE)]}
    for between, found in groups.items():
        names = [name for name in found if name]
        if len(set(names)) == len(found) and ("date" if between == "-" else "clock") not in kinds:
            cells = {name: cells for name, cells in table.cells.items() if name not in names}
            table = replace(table, cells={between.join(names): joined(*map(text, names), between=between)} | cells)
    return table


def _unfold_days(table: Table) -> Table:
    """Meter data often has a row for each day and a column for each of its intervals."""
    clocks = [name for name in table.cells if kind_of_cell(name) == "clock"]
    numbered = [
        name for name in table.cells if re.fullmatch(r"(?i)(h|he|hh|hr|hour|p|period|interval)?[ _]?\d{1,3}", name)
    ]
    names = clocks if len(clocks) >= 23 else numbered
    kinds = {time_kind(table, name) for name in table.cells if name not in names}
    if len(names) < 23 or "date" not in kinds or kinds & {"stamp", "clock"}:
        return table
    if names is numbered and any(table.says(name, PERIOD) for name in table.cells if name not in names):
        return table
    heads = [re.sub(r"\D", "", name) for name in names] if names is numbered else list(names)
    if names is clocks and re.fullmatch(r"0?0:00(:00)?", heads[-1]):
        heads[-1] = "24:00"
    row, place = np.divmod(np.arange(len(table) * len(names)), len(names))
    cells = {name: cells.take(row) for name, cells in table.cells.items() if name not in names}
    cells["time of day" if names is clocks else "period"] = pa.array(heads, pa.large_string()).take(place)
    cells["value"] = pa.concat_arrays([table.cells[name] for name in names]).take(place * len(table) + row)
    table.note(f"Each row is a day, with its intervals in the columns from '{names[0]}' to '{names[-1]}'.")
    table = replace(table, cells=cells, lines=table.lines[row])
    # Columns for the longest day of the year stand empty on all others.
    return table.take(table.filled("value")) if names is numbered else table
