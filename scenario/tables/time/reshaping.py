"""Reshapes tables whose times are spread over several columns, or packed two to a column."""

import re
from dataclasses import replace
from typing import NamedTuple

import pyarrow as pa

from .. import vocabulary
from ..cells import joined, matches, pc
from ..kinds import kind_of_cell
from ..table import Table
from .columns import Moment
from .stamps import time_kind

_WORD_RANGE = r"^(?P<start>.*\d.*?)\s+(?:-|–|to|bis)\s+(?P<end>.*\d.*)$"
_ISO_RANGE = r"^(?P<start>\d{4}-.*T.*)/(?P<end>\d{4}-.*T.*)$"
_CLOCK_RANGE = r"^(?P<start>(?:.*\s)?\d\d?:\d\d)\s?[-–~]\s?(?P<end>\d\d?:\d\d)$"
_STATED_DATE = re.compile(
    r"(?P<before>[^\d\n]{0,24})(?<!\d)(?P<date>\d{4}-\d\d-\d\d|\d\d?[./-]\d\d?[./-]\d{4})(?P<clock>[ T,-]+\d\d?:\d\d)?"
)
_ISSUED = f"{vocabulary.BOOKKEEPING}|creat|generat|print|download|emision|erstellt"


class SplitRange(NamedTuple):
    """A table in which a column of ranges has been split, and the columns that now hold their starts and ends."""

    table: Table
    start: Moment
    end: Moment


def with_stated_date(table: Table) -> Table:
    """Give a table with no dates the one date that stands above its header, apart from when it was issued."""
    if not table.preamble or {time_kind(table, name) for name in table.cells} & {"date", "stamp"}:
        return table
    dates = set()
    for found in _STATED_DATE.finditer(table.preamble):
        is_bookkeeping = found["clock"] or re.search(_ISSUED, vocabulary.plain(found["before"]))
        if not is_bookkeeping and kind_of_cell(found["date"]) == "date":
            dates.add(found["date"])
    if len(dates) != 1:
        return table
    (date,) = dates
    table.note(f"The date, {date}, comes from the text above the header.")
    return replace(
        table, cells={"stated date": pa.repeat(pa.scalar(date, pa.large_string()), len(table))} | table.cells
    )


def join_calendar_columns(table: Table) -> Table:
    """Join columns of year, month and day into a date, and columns of hour and minute into a time of day."""
    kinds = {time_kind(table, name) for name in table.cells}
    if "stamp" in kinds:
        return table
    date_parts = _numeric_columns(table, [vocabulary.YEAR, vocabulary.MONTH, vocabulary.DAY])
    clock_parts = _numeric_columns(table, [vocabulary.PERIOD, vocabulary.MINUTE])
    if date_parts and "date" not in kinds:
        table = _join_columns(table, date_parts, "-")
    if clock_parts and "clock" not in kinds and not _has_hour_24(table, *clock_parts):
        table = _join_columns(table, clock_parts, ":")
    return table


def _has_hour_24(table: Table, hour: str, minute: str) -> bool:
    """Return whether there is a time such as 24:15, which shows that the hours are numbered and not the clock's."""
    is_late = matches(table.cells[hour], "^24") & matches(table.cells[minute], "[1-9]")
    return bool(is_late.any()) and not table.first_rules


def _numeric_columns(table: Table, patterns: list[str]) -> list[str] | None:
    """Return a different column of numbers with a short name for each pattern, or None if there are too few."""
    candidates = [name for name, kind in table.kinds.items() if kind == "number" and len(table.words[name].split()) < 3]
    names = []
    for pattern in patterns:
        name = next((name for name in candidates if table.says(name, pattern)), None)
        if name is None or name in names:
            return None
        names.append(name)
    return names


def _join_columns(table: Table, names: list[str], between: str) -> Table:
    """Replace columns of whole numbers by a first column that joins them, each with at least two digits."""
    whole_numbers = [pc.replace_substring_regex(table.cells[name], r"[.,]0$", "") for name in names]
    padded = [pc.utf8_lpad(cells, 2, "0") for cells in whole_numbers]
    others = {name: cells for name, cells in table.cells.items() if name not in names}
    return replace(table, cells={between.join(names): joined(*padded, between=between)} | others)


def split_range(table: Table, names: list[str]) -> SplitRange | None:
    """Split a column such as `00:00 - 01:00` into a start and an end, or return None if it holds no ranges.

    `names` is that column alone, or a column of dates and then that column.
    """
    name = names[-1]
    stands_alone = len(names) == 1
    sample = [text.replace("\u00a0", " ") for text in table.sample(name)]
    for pattern in (_WORD_RANGE, _ISO_RANGE, _CLOCK_RANGE):
        found = [re.match(pattern, text) for text in sample]
        sample_ends = [match["end"] for match in found if match]
        # In 00:00-05:00 the second part is an offset if it hardly varies.
        is_offset = pattern == _CLOCK_RANGE and stands_alone and len(set(sample_ends)) < 3
        if len(sample_ends) <= len(sample) / 2 or is_offset:
            continue
        cells = pc.replace_substring(table.cells[name], "\u00a0", " ")
        parts = [part.fill_null("") for part in pc.extract_regex(cells, pattern).flatten()]
        starts, ends = [pc.replace_substring_regex(part, r"^(\d\d?)$", r"\1:00") for part in parts]
        end_name = f"{name}, second part"
        if stands_alone and kind_of_cell(sample_ends[0]) == "clock":
            # The end has no date of its own, so the start's date becomes a column that both share.
            date_name = f"{name}, date"
            date_names = [date_name]
            new_cells = {
                date_name: pc.replace_substring_regex(starts, r"[ T]\d\d?:\d\d.*", ""),
                name: pc.replace_substring_regex(starts, r"^.*?[ T](\d\d?:\d\d)", r"\1"),
                end_name: ends,
            }
        else:
            date_names = names[:-1]
            new_cells = {name: starts, end_name: ends}
        return SplitRange(
            table=replace(table, cells=table.cells | new_cells),
            start=Moment([*date_names, name]),
            end=Moment([*date_names, end_name]),
        )
    return None
