"""Gives each interval a row, where a table has a row or a column for each day, as meter data often does."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple
from unicodedata import normalize

import numpy as np
import pyarrow as pa

from ..cells import is_filled
from ..kinds import kind_of_cell
from ..table import Table, listed
from ..units import find_unit
from ..vocabulary import GENERATION, LOAD, OWNER, PERIOD, PRICE, ZONE, plain
from .hour_spelling import plain_hour, without_mark
from .periods import period_minutes
from .stamps import time_kind

_HOURS_OF_SHORTEST_DAY = 23
_MINUTES_A_DAY = 1440
_HEADING = re.compile(r"(?i)(\D*)(\d(?:.*\d)?(?: ?[ap]\.?m\b\.?)?)(\D*)")
_FIRST_NUMBERED = re.compile(r"(?i)(h|he|hh|hr|hour|p|period|interval)?[ _]?\d{1,3}")
_INTERVAL_WORD = re.compile(
    r"(?i)(?<![^\W_])(half.?hour|hour|hora|heure|stunde|period[eo]?|interval|quarter|slot|time|ending|end|value|val|"
    r"wert|uur|ora|h[ehr]?|qh?|sp|int|min|[ptv]|時|时)(?![^\W_])"
)
_CONSUMER = r"home|house|haus|meter|bus|node|cust|client|user|site|building|flat|apart|feeder|aggregator|station|\bid\b"


class _Intervals(NamedTuple):
    """The columns of one quantity through the day."""

    names: list[str]
    headings: list[str]
    """Each column's time of day or its number, in a plain spelling."""
    are_numbered: bool


def unfold_days(table: Table) -> Table:
    """Return the table with a row for each interval, or as it is unless its rows are days and its columns intervals."""
    is_daily = (table.options.interval_minutes or 0) >= _MINUTES_A_DAY and not table.first_rules
    if len(table.cells) <= _HOURS_OF_SHORTEST_DAY or is_daily:
        return table
    groups = _alike_columns(table)
    grouped = {name for times in groups.values() for name in times}
    others = [name for name in table.cells if name not in grouped]
    other_kinds = {time_kind(table, name) for name in others}
    if "date" not in other_kinds or other_kinds & {"stamp", "clock"}:
        return table
    has_periods = any(table.says(name, PERIOD) and _may_number_periods(table, name) for name in others)
    quantities: dict[str, _Intervals] = {}
    for words, times in groups.items():
        intervals = _intervals(table, times)
        if intervals is None or not any(table.kinds[name] == "number" for name in times):
            continue
        quantity = _INTERVAL_WORD.sub("", words).strip(" _-.:")
        if not intervals.are_numbered or (not has_periods and _number_intervals(table, quantity, len(times))):
            quantities[quantity if re.search(r"\w", quantity) else "value"] = intervals
    if not quantities and not has_periods and not table.first_rules:
        quantities = _by_position(table)
    if not quantities:
        return table
    unfolded = {name for intervals in quantities.values() for name in intervals.names}
    return _unfolded(table, quantities, _labels_of_days(table, [name for name in others if name not in unfolded]))


def unfold_dates(table: Table) -> Table:
    """Return the table with a row for each date and interval, if its columns are dates and its rows have none."""
    dates = [name for name in table.cells if kind_of_cell(name) == "date"]
    if not dates or {time_kind(table, name) for name in table.cells} & {"date", "stamp"}:
        return table
    date, row = np.divmod(np.arange(len(dates) * len(table)), len(table))
    cells = {"day": pa.array(dates, pa.large_string()).take(date)}
    cells |= {name: column.take(row) for name, column in table.cells.items() if name not in dates}
    cells["value"] = pa.concat_arrays([table.cells[name] for name in dates])
    table.note(f"Each column from '{dates[0]}' to '{dates[-1]}' is a day.")
    return replace(table, cells=cells, lines=table.lines[row])


def _may_number_periods(table: Table, name: str) -> bool:
    """Return whether a column may say which period a row is, unlike one that gives every period's length."""
    return table.first_rules or (table.kinds[name] != "date" and len(set(table.sample(name))) > 1)


def _alike_columns(table: Table) -> dict[str, dict[str, str]]:
    """Return the groups of columns whose names differ only in a time or a number, and that time for each column."""
    groups: dict[str, dict[str, str]] = defaultdict(dict)
    for name in table.cells:
        if table.first_rules:
            if kind_of_cell(name) == "clock":
                groups[""][name] = name
            elif _FIRST_NUMBERED.fullmatch(name):
                groups["period"][name] = re.sub(r"\D", "", name)
            continue
        found = _HEADING.fullmatch(without_mark(re.sub(r" #\d$", "", normalize("NFKC", name))))
        if found:
            before, time, after = found.groups()
            words = f"{before.strip(' _-')} {after.strip(' _-')}".strip()
            # A column of names or dates that has no header is called by a number too.
            if words or table.kinds[name] in ("number", "empty"):
                groups[words][name] = plain_hour(time)
    return {words: times for words, times in groups.items() if len(times) >= _HOURS_OF_SHORTEST_DAY}


def _intervals(table: Table, times: dict[str, str]) -> _Intervals | None:
    """Return the times of day or the periods that the columns stand for, or None if their numbers are neither."""
    names = list(times)
    texts = list(times.values())
    clocks = [re.sub(r"^(\d\d?)[_h](\d\d)$", r"\1:\2", text) for text in texts]
    if all(kind_of_cell(text) == "clock" for text in clocks):
        if re.fullmatch(r"0?0:00(:00)?|12(:00)? ?[Aa][Mm]", clocks[-1]):
            clocks[-1] = "24:00"
        return _Intervals(names=names, headings=clocks, are_numbered=False)
    if not all(re.fullmatch(r"\d{1,4}([.,]\d+)?", text) for text in texts):
        return None
    values = np.array([float(text.replace(",", ".")) for text in texts])
    if table.first_rules or (np.all(values % 1 == 0) and values.min() <= 1 and values.max() <= len(values) + 1):
        return _Intervals(names=names, headings=[f"{value:g}" for value in values], are_numbered=True)

    # These are the minutes since midnight, if the numbers are hours, minutes, or clocks such as 1430 or 14.30.
    for minutes in (values * 60, values, values // 100 * 60 + values % 100, values // 1 * 60 + values % 1 * 100):
        whole_minutes = minutes.round().astype(int)
        if whole_minutes[-1] == 0:
            whole_minutes[-1] = _MINUTES_A_DAY
        steps = np.diff(np.unique(whole_minutes))
        if len(set(steps)) == 1 and steps[0] * (len(steps) + 1) == _MINUTES_A_DAY >= whole_minutes.max():
            clocks = [f"{minute // 60}:{minute % 60:02}" for minute in whole_minutes]
            return _Intervals(names=names, headings=clocks, are_numbered=False)
    return None


def _number_intervals(table: Table, quantity: str, count: int) -> bool:
    """Return whether columns that are called so, and numbered from 0 or 1, are clearly a day's intervals."""
    words = plain(quantity)
    if not words or table.options.interval_minutes is not None:
        return True
    is_quantity = find_unit(quantity, "energy") or re.search(f"{LOAD}|{GENERATION}|{PRICE}|read", words)
    return bool(is_quantity and period_minutes(count)) and not re.search(_CONSUMER, words)


def _by_position(table: Table) -> dict[str, _Intervals]:
    """Ask what as many numbered columns as a day has intervals are, and return them if the answer is intervals."""
    names = [name for name, kind in table.kinds.items() if kind == "number" and re.search(r"\d", name)]
    names = [name for name in names if not table.says(name, _CONSUMER) and time_kind(table, name) is None]
    minutes = period_minutes(len(names))
    if minutes is None:
        return {}
    if len(names) * (table.options.interval_minutes or 0) == _MINUTES_A_DAY:
        headings = [str(number) for number in range(1, len(names) + 1)]
        return {"value": _Intervals(names=names, headings=headings, are_numbered=True)}
    mend = f"set {table.key}.interval_minutes={minutes:g}" if len(names) * minutes == _MINUTES_A_DAY else "number them"
    raise table.question(
        f"each row is a day, and the {len(names)} columns from '{names[0]}' to '{names[-1]}' could be its intervals or "
        f"separate series. If they are intervals, {mend}; if not, set {table.key}.interval_minutes={_MINUTES_A_DAY}.",
        interval_minutes=minutes,
    )


def _labels_of_days(table: Table, names: list[str]) -> list[str]:
    """Return the columns that hold for each interval of a day, which a figure such as the day's total does not."""
    if table.first_rules:
        return names
    given = {*table.options.columns.values(), *table.roles.values()}
    figures = [name for name in names if table.kinds[name] == "number" and time_kind(table, name) is None]
    figures = [name for name in figures if name not in given and not table.says(name, f"{OWNER}|{ZONE}")]
    if figures:
        table.note(f"Figures for a whole day were not used: {listed(figures, 6)}.")
    return [name for name in names if name not in figures]


def _unfolded(table: Table, quantities: dict[str, _Intervals], labels: list[str]) -> Table:
    """Return a table with the labels, the interval, and a column for each quantity."""
    first, *_ = quantities.values()
    for intervals in quantities.values():
        if intervals.headings != first.headings:
            raise table.error(
                f"the columns from '{first.names[0]}' on and those from '{intervals.names[0]}' on divide the day "
                "differently. Save them as two files."
            )
    count = len(first.names)
    row, interval = np.divmod(np.arange(len(table) * count), count)
    cells = {name: table.cells[name].take(row) for name in labels}
    cells["period" if first.are_numbered else "time of day"] = pa.array(first.headings, pa.large_string()).take(
        interval
    )
    # Columns for the longest day of the year stand empty on all others.
    is_usual = [not first.are_numbered and first.headings.index(text) == at for at, text in enumerate(first.headings)]
    keep = np.array(is_usual)[interval]
    for quantity, intervals in quantities.items():
        values = pa.concat_arrays([table.cells[name] for name in intervals.names]).take(interval * len(table) + row)
        cells[quantity] = values
        keep |= is_filled(values)
    table.note(f"Each row is a day, with its intervals in the columns from '{first.names[0]}' to '{first.names[-1]}'.")
    table = replace(table, cells=cells, lines=table.lines[row])
    return table if keep.all() else table.take(keep)
