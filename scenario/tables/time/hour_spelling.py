"""Rewrites the odd spellings of hours: ranges such as `00 - 01`, marks on the repeated hour, and `H3Q2`."""

import re
from collections import Counter
from dataclasses import replace

from ..cells import map_distinct, matches, pc
from ..kinds import TIME_KINDS
from ..table import Table
from ..vocabulary import PERIOD, TIME

_CLOCK = r"(\d\d?)(?:[.h]?([0-5][05]))?"
_HOUR_RANGE = re.compile(
    rf"(?i)(?P<date>.*\d{{2}}[./-]\d{{2,4}},?\s+)?(?:kl\.?\s*)?{_CLOCK}h?\s*(?:[-–]|to|bis)\s*{_CLOCK}\s*(?:h|uhr|uur)?"
)
_HOUR_AND_QUARTER = re.compile(r"(?i)h?(\d\d?) ?q([1-4])")
# Both Python and Arrow read the patterns below. Clocks go back within a few hours of midnight.
_LETTERED = r"(?i)^(?:he|h|q|qh|sp|hour) ?(\d{1,3})$"
_NIGHT_MARK = r"((?:^|[^\d:.])(?:0?[0-4]|2[34])(?::\d\d){0,2}) ?\(?[ABXabx*]\)?($|:\d\d|[ \xa0]?[-–])"
_SUMMER_TIME_MARK = r"(\d) ?\(?(?:DST|STD|dst|(?:[Ss][ou]mmer|[Ww]inter)(?:zeit| ?time)?)\)?($|[ \xa0]?[-–])"


def with_plain_hours(table: Table) -> Table:
    """Return the table with its columns of hours in spellings that the rest of the reader knows."""
    changed = {}
    for name, kind in table.kinds.items():
        if kind not in ("text", *TIME_KINDS) and not table.says(name, f"{PERIOD}|{TIME}"):
            continue
        sample = table.sample(name)
        cells = table.cells[name]
        is_hours = kind in TIME_KINDS or table.says(name, f"{PERIOD}|{TIME}")
        # In 2:00a and 2:00p the letter is the half of the day.
        if is_hours and not table.first_rules and not any(re.search(r"(?i)\d ?p$", text) for text in sample):
            marked = matches(cells, f"{_NIGHT_MARK}|{_SUMMER_TIME_MARK}")
            if marked.any() and (kind in TIME_KINDS or not marked.all()):
                table.note(
                    f"Marks such as on {table.at(marked, name)} were taken for those of a repeated hour, whose passes "
                    "the order of the rows tells apart."
                )
                for pattern in (_NIGHT_MARK, _SUMMER_TIME_MARK, _NIGHT_MARK):  # A range may be marked at both ends.
                    cells = pc.replace_substring_regex(cells, pattern, r"\1\2")
                sample = [without_mark(text) for text in sample]
                changed[name] = cells
        if (
            kind == "text"
            and table.says(name, f"{PERIOD}|quarter")
            and all(re.match(_LETTERED, text) for text in sample)
        ):
            changed[name] = pc.replace_substring_regex(cells, _LETTERED, r"\1")
        lengths = Counter(_minutes_spanned(text) for text in sample)
        minutes, count = lengths.most_common(1)[0] if sample else (None, 0)
        # Under any other header, ranges such as 1-2 may be names or classes.
        are_only_times = count > 3 and minutes in (15, 30, 60) and not {"stamp", "clock"} & set(table.kinds.values())
        if minutes and count > len(sample) / 2 and (is_hours or are_only_times):
            changed[name] = map_distinct(cells, plain_hour)
    return replace(table, cells=table.cells | changed) if changed else table


def without_mark(text: str) -> str:
    """Return an hour without the mark that sets one pass of the repeated hour apart, as in `2B` or `02:00 DST`."""
    return re.sub(_NIGHT_MARK, r"\1\2", re.sub(_SUMMER_TIME_MARK, r"\1\2", text))


def plain_hour(text: str) -> str:
    """Spell `00 - 01` as `00:00 - 01:00`, and `H3Q2` as the quarter's number in the day. Other text stays as it is."""
    quarter = _HOUR_AND_QUARTER.fullmatch(text)
    if quarter:
        return str(4 * (int(quarter[1]) - 1) + int(quarter[2]))
    found = _HOUR_RANGE.fullmatch(text)
    if not found:
        return text
    start_hour, start_minute, end_hour, end_minute = found.groups("00")[1:]
    return f"{found['date'] or ''}{start_hour:0>2}:{start_minute} - {end_hour:0>2}:{end_minute}"


def _minutes_spanned(text: str) -> int | None:
    """Return the length of a range or a quarter that `plain_hour` respells, or None for any other text."""
    if _HOUR_AND_QUARTER.fullmatch(text):
        return 15
    found = _HOUR_RANGE.fullmatch(text)
    if not found or (found[3] is None) != (found[5] is None):  # 2024-01 is a month
        return None
    start_hour, start_minute, end_hour, end_minute = map(int, found.groups("0")[1:])
    if max(start_hour, end_hour) > 24:
        return None
    return (60 * (end_hour - start_hour) + end_minute - start_minute) % 1440
