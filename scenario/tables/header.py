"""Finds a table's header, from the kind of value that each column holds."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from .kinds import TIME_KINDS, Kind, is_missing, is_unit, kind_of_cell

_UNIT_ROW_CELL = re.compile(
    r"[\[(].*[\])]|.*(yy|hh:mm|jjjj).*|utc|date|time|text|units?|einheit|\W+|[a-z]{1,3}", re.IGNORECASE
)
_NOT_DATA = frozenset({"text", "empty"})
_COLUMNS_EXAMINED = 40
"""The first columns tell enough, and a table may have thousands."""
_MAX_DATA_ROWS_ABOVE = 8
"""Above a header stand at most a few dated lines; more of them are the table itself."""


@dataclass(frozen=True)
class Header:
    """The names of a table's columns, and where they were found."""

    names: list[str]
    line: int | None
    """The header's line in the file, or None if the file has no header."""
    cells: list[str]
    """The header's line as it stands in the file."""
    rows_before_data: int
    preamble: list[str]
    """The lines of text above the header."""


class _HeaderScore(NamedTuple):
    """How well a row would serve as the header. Scores compare field by field."""

    named_columns: int
    data_rows_below: int


def _is_unit_row(row: list[str]) -> bool:
    """Return whether every filled cell of a row is a unit, or says how its column is spelt."""
    for cell in row:
        if is_missing(cell) or _UNIT_ROW_CELL.fullmatch(cell):
            continue
        is_symbol = len(cell) < 12 and not re.search(r"[^\W\d]{4,}", cell)
        if not (is_symbol and is_unit(cell)):
            return False
    return True


def find_header(rows: list[list[str]], lines: list[int], given_line: int | None, first_rules: bool) -> Header:
    """Find the header among a file's first filled rows, which stand on `lines`.

    `given_line` is the header's line if the user gave it, and 0 if they said that there is none. With
    `first_rules`, the best row is taken even if it stands below other rows of data.
    """
    kinds: list[list[Kind]] = [[kind_of_cell(cell) for cell in row[:_COLUMNS_EXAMINED]] for row in rows]
    name_row = None
    if given_line is None:
        name_row = _row_of_numbered_intervals(rows, kinds)
        if name_row is None:
            name_row = _guess_header_row(kinds)
        if name_row and not first_rules:
            name_row = _first_like(rows, kinds, _above_damaged_row(kinds, name_row))
    elif given_line:
        name_row = lines.index(given_line)
    if name_row is None:
        first_data_row = next((index for index, row in enumerate(kinds) if set(row) - _NOT_DATA), 0)
        return Header(
            names=[""] * len(rows[0]),
            line=None,
            cells=[],
            rows_before_data=first_data_row,
            preamble=_preamble(rows[:first_data_row]),
        )

    # A row of units may stand under the names. The guess then finds that row, while a user gives the names' row.
    last_row = name_row
    if given_line is None:
        if name_row > 0 and _is_unit_row(rows[name_row]) and _names_all_units(rows[name_row - 1], rows[name_row]):
            name_row -= 1
    elif name_row + 1 < len(rows) and set(kinds[name_row + 1]) <= _NOT_DATA and _is_unit_row(rows[name_row + 1]):
        last_row += 1
    names = list(rows[name_row])
    names[0] = names[0].lstrip("# ")
    if last_row > name_row:
        names = _with_units(names, rows[last_row])

    # Names that repeat may be told apart by the line above, such as Start and End, each over its own Date and Time.
    first_row = name_row
    filled_names = [name for name in names if name]
    names_repeat = len(set(filled_names)) < len(filled_names)
    if name_row > 0 and names_repeat and lines[name_row - 1] == lines[name_row] - 1:
        first_row = name_row - 1
        names = _with_groups(names, rows[first_row])
    return Header(
        names=names,
        line=lines[name_row],
        cells=rows[name_row],
        rows_before_data=last_row + 1,
        preamble=_preamble(rows[:first_row]),
    )


def _names_all_units(names: list[str], units: list[str]) -> bool:
    """Return whether a row of names has one for every column, after the first, that has a unit."""
    if _filled_count(names) <= 1:
        return False
    return all(name or not unit for name, unit in zip(names[1:], units[1:], strict=True))


def _with_units(names: list[str], unit_row: list[str]) -> list[str]:
    """Put each column's unit after its name, in brackets."""
    units = [cell.strip("[]()") for cell in unit_row]
    return [f"{name} ({unit})" if unit.strip("-") else name for name, unit in zip(names, units, strict=True)]


def _with_groups(names: list[str], group_row: list[str]) -> list[str]:
    """Put before each name the nearest title that stands above it or further left."""
    full_names = []
    group = ""
    for name, title in zip(names, group_row, strict=True):
        group = title or group
        full_names.append(f"{group} {name}".strip() if name else title)
    return full_names


def _row_of_numbered_intervals(rows: list[list[str]], kinds: list[list[Kind]]) -> int | None:
    """Return the row that numbers a day's intervals from 1, over rows that have a name each but no date."""
    hours = [str(hour) for hour in range(1, 24)]
    for index, row in enumerate(rows[:-1]):
        numbers = [cell.removesuffix(".0") for cell in row[1:24]]
        if numbers == hours and kinds[index][0] in _NOT_DATA and kinds[index + 1][0] == "text":
            return index
    return None


def _guess_header_row(kinds: list[list[Kind]]) -> int | None:
    """Return the row that has text where later rows have times, and that data follows."""
    usual_kinds = _usual_kinds(kinds)
    used_columns = list(usual_kinds)
    # These columns tell a row of data from a row of text: those of times, or else the first of numbers.
    key_columns = [column for column, kind in usual_kinds.items() if kind in TIME_KINDS]
    if not key_columns:
        key_columns = [column for column, kind in usual_kinds.items() if kind == "number"][:1]
    if not key_columns:
        return max(range(len(kinds)), key=lambda index: kinds[index].count("text"))
    is_data = [any(row[column] not in _NOT_DATA for column in key_columns) for row in kinds]
    scores = _header_scores(kinds, is_data, used_columns)
    if not scores:
        return None
    best = max(scores, key=lambda index: scores[index])  # of equal rows, the first
    # A first row of data that lacks its times is not the header.
    while best > 0:
        row = kinds[best]
        above = kinds[best - 1]
        is_untimed_data = "number" in row and all(row[column] == "empty" for column in key_columns)
        above_is_names = "number" not in above and not is_data[best - 1] and above.count("text") >= len(used_columns)
        if not (is_untimed_data and above_is_names):
            break
        best -= 1
    return best


def _above_damaged_row(kinds: list[list[Kind]], header_row: int) -> int:
    """Return the header further up, if what looked like one is a row of data whose time cannot be read."""
    data = kinds[min(header_row + 1, len(kinds) - 1)]
    damaged = kinds[header_row]
    if sum(kind != usual for kind, usual in zip(damaged, data, strict=True)) != 1 or "number" not in damaged:
        return header_row
    above = next((index for index in reversed(range(header_row)) if kinds[index] not in (data, damaged)), None)
    return above if above is not None and data in kinds[above:header_row] else header_row


def _first_like(rows: list[list[str]], kinds: list[list[Kind]], header_row: int) -> int:
    """Return the first row that has a header's first name or most of its words, over rows of the same kinds."""
    words = set(" ".join(rows[header_row]).casefold().split())
    for index in range(header_row - 2):
        is_like = (
            kinds[index : index + 2] == kinds[header_row : header_row + 2] and kinds[index + 2] == kinds[index + 1]
        )
        shares_words = 2 * len(words & set(" ".join(rows[index]).casefold().split())) >= len(words)
        if is_like and (shares_words or rows[index][0].casefold() == rows[header_row][0].casefold()):
            return index
    return header_row


def _usual_kinds(kinds: list[list[Kind]]) -> dict[int, Kind]:
    """Return the commonest kind of each column that is used in the lower half of the rows."""
    body = kinds[(len(kinds) + 1) // 2 :] or kinds
    usual: dict[int, Kind] = {}
    for column, column_kinds in enumerate(zip(*body, strict=True)):
        counts = Counter(kind for kind in column_kinds if kind != "empty")
        if counts:
            usual[column], _ = counts.most_common(1)[0]
    return usual


def _header_scores(kinds: list[list[Kind]], is_data: list[bool], used_columns: list[int]) -> dict[int, _HeaderScore]:
    """Score each row of text that stands right above data and names at least half of the used columns."""

    def named_in(row: list[Kind]) -> int:
        return sum(row[column] != "empty" for column in used_columns)

    # The rows of a narrower table above, such as a legend, are not the data.
    is_wide_data = [data and 2 * named_in(row) >= len(used_columns) for data, row in zip(is_data, kinds, strict=True)]
    is_timed = [any(kind in TIME_KINDS for kind in row) for row in kinds]
    if any(is_timed):
        is_wide_data = [wide and timed for wide, timed in zip(is_wide_data, is_timed, strict=True)]
    scores = {}
    for index, row in enumerate(kinds[:-1]):
        if is_data[index] or not is_data[index + 1]:
            continue
        named = named_in(row)
        if not named and "text" not in row:
            continue
        if index > 0 and not is_data[index - 1]:  # a row of units is as good as the names above it
            named = max(named, named_in(kinds[index - 1]))
        if 2 * named < len(used_columns) or sum(is_wide_data[:index]) > _MAX_DATA_ROWS_ABOVE:
            continue
        if row[0] == "empty" and 0 in used_columns:  # an index often has no name
            named += 1
        below = is_data[index + 1 :]
        data_rows_below = len(kinds) if all(below) else below.index(False)
        scores[index] = _HeaderScore(named, min(data_rows_below, _MAX_DATA_ROWS_ABOVE + 1))
    return scores


def _preamble(rows: list[list[str]]) -> list[str]:
    """Return each row as a line of text. Facts laid out as a small table are also paired with their names."""
    lines = [" ".join(filter(None, row)) for row in rows]
    for above, below in pairwise(rows):
        if _filled_count(above) > 2:
            lines += [f"{name}: {value}" for name, value in zip(above, below, strict=True) if name and value]
    return lines


def _filled_count(row: list[str]) -> int:
    return len(row) - row.count("")
