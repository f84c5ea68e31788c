"""Where a table's header is, told from what kind of value each column holds."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from .stamp_spelling import CLOCK, parse_day, with_colon
from .units import find_unit

Kind = Literal["empty", "number", "clock", "date", "stamp", "text"]

MISSING = (
    *("na", "n/a", "n.a.", "n/e", "n/d", "n/v", "k.a.", "nan", "nat", "<na>", "null", "none", "nil", "\\n", "missing"),
    *("-", "--", "---", "–", "—", ".", "..", "?", "#n/a", "#nv", "#value!", "#div/0!", "#ref!", "#num!", "#name?"),
    *("-9999", "-9999.0", "-99999", "-999.9", "-9999.9"),
)
"""In lower case. -999 is not here: prices have been that low."""

_NUMBER = re.compile(r"[-+−–(]?[$€£¥]? ?[-−]?(\d[\d ,.'’]*|[.,]\d+)([eE][-+]?\d+)?[)-]?(?P<unit>\D{1,12})?")
_TIMES = ("clock", "date", "stamp")


@dataclass(frozen=True)
class Header:
    names: list[str]
    line: int | None
    cells: list[str]
    """The header's line as it stands in the file."""
    rows: int
    """How many rows come before the data."""
    preamble: list[str]


def kind_of_cell(text: str) -> Kind:
    if text.replace(".", "", 1).isdecimal():  # most cells, so worth a short cut
        return "number"
    text = unicodedata.normalize("NFKC", text)
    if not text or text.lower() in MISSING:
        return "empty"
    if len(text) > 90 or not any(letter.isdigit() for letter in text):
        return "text"
    if not re.fullmatch(r"[-+]?\d*[.,]?\d*([eE][-+]?\d+)?", text):
        if found := re.match(CLOCK, with_colon(text)):
            rest = re.sub(r"\s(-|–|to|bis)\s.*|^\s*[-–/]\s*\d\d?:\d\d(:\d\d)?$", "", found["rest"])
            if parse_day(f"{found['date']}|{rest}").days:
                return "stamp"
            if not re.search(r"\d|\w{4}", found["date"]):
                return "clock"
        elif parse_day(f"{text}|").days:
            return "date"
    number = _NUMBER.fullmatch(text)
    return "number" if number and (not number["unit"] or _is_unit(number["unit"])) else "text"


def kind_of_column(sample: list[str]) -> Kind:
    kinds = Counter[Kind](kind_of_cell(text) for text in sample)
    del kinds["empty"]
    # Spreadsheets drop the time from a stamp at midnight, and add midnight to a date.
    if kinds["stamp"] + kinds["date"] > kinds.total() / 2:
        clocks = {found["clock"] for text in sample if (found := re.match(CLOCK, with_colon(text)))}
        midnight = "0:" if not all(text.upper().endswith("AM") for text in sample) else "120:"
        return "stamp" if any(clock.strip(midnight) for clock in clocks) else "date"
    return kinds.most_common(1)[0][0] if kinds.total() else "empty"


def _is_unit(text: str) -> bool:
    return any(find_unit(f"({text})", kind) for kind in ("energy", "price", "duration", "weather", "currency"))


def _is_unit_row(row: list[str]) -> bool:
    cells = [cell for cell in row if cell.lower() not in ("", *MISSING)]
    spelling = r"[\[(].*[\])]|.*(yy|hh:mm|jjjj).*|utc|date|time|text|units?|einheit|\W+|[a-z]{1,3}"
    units = [len(cell) < 12 and len(re.findall(r"[^\W\d]{4,}", cell)) == 0 and _is_unit(cell) for cell in cells]
    spelt = [re.fullmatch(spelling, cell, re.IGNORECASE) is not None for cell in cells]
    return all(unit or other for unit, other in zip(units, spelt, strict=True))


def find_header(rows: list[list[str]], lines: list[int], line: int | None) -> Header:
    """`rows` are the first that are not empty. `line` is the header's, if the user gave it."""
    # The first columns tell enough, and a table may have thousands.
    kinds: list[list[Kind]] = [[kind_of_cell(cell) for cell in row[:40]] for row in rows]
    place = _guess(kinds) if line is None else lines.index(line) if line else None
    if place is None:
        start = next((index for index, row in enumerate(kinds) if set(row) - {"text", "empty"}), 0)
        return Header([""] * len(rows[0]), None, [], start, _sentences(rows[:start]))
    last = place
    if line is None and place and _is_unit_row(rows[place]) and _fills(rows[place - 1], rows[place]):
        place -= 1
    elif line is not None and place + 1 < len(rows) and set(kinds[place + 1]) <= {"text", "empty"}:
        last += _is_unit_row(rows[place + 1])
    names = [rows[place][0].lstrip("# "), *rows[place][1:]]
    if last > place:
        units = [unit.strip("[]()") for unit in rows[last]]
        names = [f"{name} ({unit})" if unit.strip("-") else name for name, unit in zip(names, units, strict=True)]
    named, first = [name for name in names if name], place
    if place and len(set(named)) < len(named) and lines[place - 1] == lines[place] - 1:
        # Such as Start and End, each over its own Date and Time.
        first, group = place - 1, ""
        for index, cell in enumerate(rows[first]):
            group = cell or group
            names[index] = f"{group} {names[index]}".strip() if names[index] else cell
    return Header(names, lines[place], rows[place], last + 1, _sentences(rows[:first]))


def _fills(above: list[str], row: list[str]) -> bool:
    """Whether the row above names every column for which this row has a unit."""
    return sum(map(bool, above)) > 1 and all(name or not cell for name, cell in zip(above[1:], row[1:], strict=True))


def _guess(kinds: list[list[Kind]]) -> int | None:
    """The row that has text where later rows have times, and that data follows."""
    body = kinds[(len(kinds) + 1) // 2 :] or kinds
    usual = [Counter(kind for kind in column if kind != "empty").most_common(1) for column in zip(*body, strict=True)]
    used = {place: found[0][0] for place, found in enumerate(usual) if found}
    times = [place for place, kind in used.items() if kind in _TIMES]
    typed = times or [place for place, kind in used.items() if kind == "number"][:1]
    if not typed:
        return max(range(len(kinds)), key=lambda index: kinds[index].count("text"))
    is_data = [any(row[place] not in ("text", "empty") for place in typed) for row in kinds]
    candidates = []
    for index, row in enumerate(kinds[:-1]):
        filled = sum(row[place] != "empty" for place in used)
        if is_data[index] or not is_data[index + 1] or not (filled or row.count("text")):
            continue
        if index and not is_data[index - 1]:  # a row of units is as good as the names above it
            filled = max(filled, sum(kinds[index - 1][place] != "empty" for place in used))
        run = next((length for length, data in enumerate(is_data[index + 1 :]) if not data), len(kinds))
        # Above a header stand at most a few dated lines; more of them are the table itself.
        if 2 * filled >= len(used) and sum(is_data[:index]) <= 8:
            candidates.append((filled + (row[0] == "empty" and 0 in used), min(run, 9), -index))
    if not candidates:
        return None
    best = -max(candidates)[2]
    # A first row of data that lacks its times is not the header.
    while best and "number" in kinds[best] and "number" not in kinds[best - 1] and not is_data[best - 1]:
        if any(kinds[best][place] != "empty" for place in typed) or kinds[best - 1].count("text") < len(used):
            break
        best -= 1
    return best


def _sentences(rows: list[list[str]]) -> list[str]:
    """Each row as a line of text. Facts laid out as a small table of their own are also paired with their names."""
    lines = [" ".join(filter(None, row)) for row in rows]
    for above, below in pairwise(rows):
        if sum(map(bool, above)) > 2:
            lines += [f"{name}: {value}" for name, value in zip(above, below, strict=True) if name and value]
    return lines
