"""The ways in which one date or time is spelt."""

import datetime as dt
import re
from dataclasses import dataclass, field
from functools import lru_cache

from .vocabulary import fold

CLOCK = r"^(?P<date>|.*?[^\d+])(?P<clock>\d\d?:\d\d?(?::\d\d)?)(?P<fraction>[.,]\d+|)(?P<rest>.*)$"
"""Splits a stamp at its time of day. Both Python and Arrow read it."""

_MONTHS = (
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
_MONTH_OF = sorted(
    ((stem, month) for month, stems in enumerate(_MONTHS, 1) for stem in stems.split()), key=lambda pair: -len(pair[0])
)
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
_EPOCH = dt.date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class Day:
    """Everything in a stamp but the digits of its time."""

    days: dict[str, int] = field(default_factory=dict)
    """Since 1970, for each order (`dmy`, `mdy`, `ymd`) in which the date exists."""
    afternoon: bool | None = None
    zone: str = ""


def with_colon(text: str) -> str:
    """Rewrites a time such as 10.30, 10h30 or 20240131T1030 so that `CLOCK` finds it."""
    if not re.search(r"(?<![\d+])\d\d?:\d", text):
        for pattern, replacement in _OTHER_CLOCKS:
            if pattern.search(text):
                return pattern.sub(replacement, text, count=1)
    return text


@lru_cache(maxsize=4096)
def parse_day(text: str) -> Day:
    """Reads what stands before and after the time of day, joined by `|`."""
    afternoon = True if _AFTERNOON.search(text) else False if _MORNING.search(text) else None
    before, _, after = _MORNING.sub("", _AFTERNOON.sub("", text)).partition("|")
    zone = ""
    if offset := _OFFSET.match(after):
        zone, after = offset[1], re.sub(r"[\[(].*|[A-Za-z]{3,4}$", "", after[offset.end() :])
    elif (named := _ZONE.search(after)) and (_month(named[0]) is None or not re.search(r"\d", after)):
        zone, after = named[0], after.replace(named[0], " ")
    if re.search(r"\d", before) and re.sub(r"(?i)uhr|uur|hrs?|h|[\W\d]", "", after):
        return Day()  # an unknown word after the time may well be a zone
    return Day(_days(f"{before} {after}"), afternoon, zone)


def _month(word: str) -> int | None:
    word = fold(word)
    return next((month for stem, month in _MONTH_OF if word.startswith(stem)), None)


def _days(text: str) -> dict[str, int]:
    numbers = re.findall(r"[0-9]+", text)
    if len(numbers) == 1 and re.fullmatch(r"\s*(19|20)\d{6}[T\s]*", text):
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(numbers) == 2:
        # The last such word, since a weekday may look like a month: mardi, martes.
        months = [month for word in re.findall(r"[^\W\d_]{3,}", text) if (month := _month(word))]
        if not months:
            return {}
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        orders = dict.fromkeys(("dmy", "mdy", "ymd"), (year, str(months[-1]), day))
    elif len(numbers) == 3 and not re.search(r"\d[A-Za-z]+\d|\d[,'] ?\d+[,.']\d|\d \d{3}[ ,.]\d|\d\.\d{3}\b", text):
        first, second, third = numbers
        if re.search(r"[A-Za-z][-_]?\d+[-_]\d+[-_]\d", text):
            return {}  # a name, such as CP-01-02-03
        if len(first) == 4:
            orders = dict.fromkeys(("dmy", "mdy", "ymd"), (first, second, third))
        else:
            orders = {"dmy": (third, second, first), "mdy": (third, first, second), "ymd": (first, second, third)}
    else:
        return {}
    days = {order: _day_number(*parts) for order, parts in orders.items()}
    return {order: day for order, day in days.items() if day is not None}


def _day_number(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        return dt.date(century + int(year), int(month), int(day)).toordinal() - _EPOCH
    except ValueError:
        return None
