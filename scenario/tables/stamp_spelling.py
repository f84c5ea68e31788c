"""Reads one date or time, in any of the ways in which it is spelt."""

import datetime as dt
import re
from dataclasses import dataclass, field
from functools import lru_cache

from .vocabulary import fold

CLOCK = r"^(?P<date>|.*?[^\d+])(?P<clock>\d\d?:\d\d?(?::\d\d)?)(?P<fraction>[.,]\d+|)(?P<rest>.*)$"
"""This pattern splits a stamp at its time of day. Both Python and Arrow read it."""

DATE_ORDERS = ("dmy", "mdy", "ymd")

_MONTH_STEMS = (
    "jan ene gen sty tammi янв led oca",
    "feb fev lut helmi фев uno sub",
    "mar mrz mrt maa maer мар bre",
    "apr avr abr kwi huhti апр dub nis",
    "may mai mei mag maj touko мая маи kve",
    "jun juin giu cze kesa июн haz",
    "jul juil lug lip heina июл tem",
    "aug aou ago sie elo авг srp agu",
    "sep set wrz syys сен zar eyl",
    "oct okt ott out paz loka окт rij eki",
    "nov lis marras ноя kas",
    "dec dez des dic gru joulu дек pro ara",
)
_MONTH_BY_STEM = {stem: month for month, stems in enumerate(_MONTH_STEMS, 1) for stem in stems.split()}
_STEMS_LONGEST_FIRST = sorted(_MONTH_BY_STEM, key=len, reverse=True)
_OTHER_CLOCKS = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"^((?:19|20)\d\d)(\d\d)(\d\d)[T:_ -]?(\d\d)(\d\d)(\d\d)(?=\D|$)", r"\1-\2-\3 \4:\5:\6"),
        (r"^((?:19|20)\d\d)(\d\d)(\d\d)[T:_ -]?(\d\d)(\d\d)(?=\D|$)", r"\1-\2-\3 \4:\5"),
        (r"^((?:19|20)\d\d)(\d\d)(\d\d)[T:_ -]?(\d\d)(?=Z|$)", r"\1-\2-\3 \4:00"),
        (r"^(\d+[-./]\d+[-./]\d+\D+)(\d\d?)[.-](\d\d)[.-](\d\d)(?!\d)", r"\1\2:\3:\4"),
        (r"^(\d+[-./]\d+[-./]\d+\D+)(\d\d?)\.?(\d\d)(?!\d)", r"\1\2:\3"),
        (r"^(\d+[-./]\d+[-./]\d+[T ])(\d\d?)(Z?)$", r"\1\2:00\3"),
        (r"(?<=\d{4})(\D+\d\d?)\.(\d\d)$", r"\1:\2"),
        (r"(?<!\d)(\d\d?) ?[h時时시] ?(\d\d?)(?:[分분]|$)", r"\1:\2"),
        (r"(?i)(?<!\S)(\d\d?) ?([ap]\.?m\b)", r"\1:00 \2"),
    )
]
_AFTERNOON = re.compile(r"(?i)(?<![a-z])p\.? ?m\b\.?|午後|下午|오후")
_MORNING = re.compile(r"(?i)(?<![a-z])a\.? ?m\b\.?|午前|上午|오전")
_OFFSET = re.compile(r"^\s*\(?(?:UTC|GMT)? ?([-+]\d\d?(?::?\d\d)?)(?![\d./-])")
_ZONE = re.compile(r"[A-Z][a-z]+/[A-Za-z_/+-]+\d*|\b(?:[A-Za-z]{1,4}[Tt]|UTC|utc|[Zz]|MES?Z|MSK)\b")
_NUMBERS_BUT_NO_DATE = re.compile(r"\d[A-Za-z]+\d|\d[,'] ?\d+[,.']\d|\d \d{3}[ ,.]\d|\d\.\d{3}\b")
_NUMBERED_NAME = re.compile(r"[A-Za-z][-_]?\d+[-_]\d+[-_]\d")  # such as CP-01-02-03
_EPOCH_ORDINAL = dt.date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class DatePart:
    """Everything in a stamp but the digits of its time of day."""

    epoch_days: dict[str, int] = field(default_factory=dict)
    """The days since 1970, for each of the `DATE_ORDERS` in which the date exists."""
    afternoon: bool | None = None
    """Whether the stamp says PM or AM, or None if it says neither."""
    zone: str = ""
    """The offset or the zone's name, as written."""


def with_colon(text: str) -> str:
    """Rewrite a time such as 10.30, 10h30 or 20240131T1030 so that `CLOCK` finds it."""
    if not re.search(r"(?<![\d+])\d\d?:\d", text):
        for pattern, replacement in _OTHER_CLOCKS:
            if pattern.search(text):
                return pattern.sub(replacement, text, count=1)
    return text


@lru_cache(maxsize=4096)
def parse_date_part(text: str) -> DatePart:
    """Read what stands before and after a stamp's time of day, joined by `|`."""
    afternoon = None
    if _AFTERNOON.search(text):
        afternoon = True
    elif _MORNING.search(text):
        afternoon = False
    before, _, after = _MORNING.sub("", _AFTERNOON.sub("", text)).partition("|")
    zone, after = _split_zone(after)
    unknown_words = re.sub(r"(?i)uhr|uur|hrs?|h|[\W\d]", "", after)
    if unknown_words and re.search(r"\d", before):
        return DatePart()  # an unknown word after the time may well be a zone
    return DatePart(epoch_days=_epoch_days(f"{before} {after}"), afternoon=afternoon, zone=zone)


def _split_zone(text: str) -> tuple[str, str]:
    """Return the zone in the text that follows a time of day, and the rest of that text."""
    offset = _OFFSET.match(text)
    if offset:
        # A name after an offset, as in GMT+0100 (CET), adds nothing.
        return offset[1], re.sub(r"[\[(].*|[A-Za-z]{3,4}$", "", text[offset.end() :])
    named = _ZONE.search(text)
    if not named:
        return "", text
    name = named[0]
    if _month(name) is not None and re.search(r"\d", text):  # Oct and Sept look like zones
        return "", text
    return name, text.replace(name, " ")


def _month(word: str) -> int | None:
    """Return the number of the month that a word names, in any of the known languages."""
    word = fold(word)
    return next((_MONTH_BY_STEM[stem] for stem in _STEMS_LONGEST_FIRST if word.startswith(stem)), None)


def _epoch_days(text: str) -> dict[str, int]:
    """Return a date's days since 1970, for each order of day, month and year in which it exists."""
    numbers = re.findall(r"[0-9]+", text)
    if len(numbers) == 1 and re.fullmatch(r"\s*(19|20)\d{6}[T\s]*", text):
        digits = numbers[0]
        numbers = [digits[:4], digits[4:6], digits[6:]]
    if len(numbers) == 2:
        days = dict.fromkeys(DATE_ORDERS, _epoch_day_with_month_name(text, numbers))
    elif len(numbers) == 3 and not _NUMBERS_BUT_NO_DATE.search(text) and not _NUMBERED_NAME.search(text):
        first, second, third = numbers
        if len(first) == 4:
            days = dict.fromkeys(DATE_ORDERS, _epoch_day(year=first, month=second, day=third))
        else:
            days = {
                "dmy": _epoch_day(day=first, month=second, year=third),
                "mdy": _epoch_day(month=first, day=second, year=third),
                "ymd": _epoch_day(year=first, month=second, day=third),
            }
    else:
        return {}
    return {order: day for order, day in days.items() if day is not None}


def _epoch_day_with_month_name(text: str, numbers: list[str]) -> int | None:
    """Return the days since 1970 of a date whose two numbers are its day and its year."""
    words = re.findall(r"[^\W\d_]{3,}", text)
    # The last such word counts, since a weekday may look like a month: mardi, martes.
    month = next(filter(None, map(_month, reversed(words))), None)
    if month is None:
        return None
    first, second = numbers
    if len(first) == 4:
        return _epoch_day(year=first, month=str(month), day=second)
    return _epoch_day(day=first, month=str(month), year=second)


def _epoch_day(*, year: str, month: str, day: str) -> int | None:
    """Return a date's days since 1970, or None if there is no such date. Two digits name a year from 1969 to 2068."""
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    full_year = int(year)
    if len(year) == 2:
        full_year += 2000 if full_year < 69 else 1900
    try:
        return dt.date(full_year, int(month), int(day)).toordinal() - _EPOCH_ORDINAL
    except ValueError:
        return None
