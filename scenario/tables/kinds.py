"""Tells what kind of value a cell or a column holds: a number, a time, text or nothing."""

import re
import unicodedata
from collections import Counter
from typing import Literal

from .stamp_spelling import CLOCK, parse_date_part, with_colon
from .units import find_unit

Kind = Literal["empty", "number", "clock", "date", "stamp", "text"]
TIME_KINDS = ("clock", "date", "stamp")

MISSING = (
    *("na", "n/a", "n.a.", "n/e", "n/d", "n/v", "k.a.", "nan", "nat", "<na>", "null", "none", "nil", "\\n", "missing"),
    *("-", "--", "---", "–", "—", ".", "..", "?", "#n/a", "#nv", "#value!", "#div/0!", "#ref!", "#num!", "#name?"),
    *("-9999", "-9999.0", "-99999", "-999.9", "-9999.9"),
)
"""These mark a missing value, in lower case. -999 is not here: prices have been that low."""

_NUMBER = re.compile(r"[-+−–(]?[$€£¥]? ?[-−]?(\d[\d ,.'’]*|[.,]\d+)([eE][-+]?\d+)?[)-]?(?P<unit>\D{1,12})?")
_BARE_NUMBER = re.compile(r"[-+]?\d*[.,]?\d*([eE][-+]?\d+)?")
_RANGE_END = re.compile(r"\s(-|–|to|bis)\s.*|^\s*[-–/]\s*\d\d?:\d\d(:\d\d)?$")


def is_missing(text: str) -> bool:
    """Return whether a cell is empty or holds a mark for a missing value."""
    return not text or text.lower() in MISSING


def kind_of_cell(text: str) -> Kind:
    """Return the kind of value that one cell holds."""
    if text.replace(".", "", 1).isdecimal():  # most cells, so worth a short cut
        return "number"
    text = unicodedata.normalize("NFKC", text)
    if is_missing(text):
        return "empty"
    if len(text) > 90 or not any(letter.isdigit() for letter in text):
        return "text"
    if not _BARE_NUMBER.fullmatch(text):
        kind = _kind_of_time(text)
        if kind is not None:
            return kind
    number = _NUMBER.fullmatch(text)
    if number and (not number["unit"] or is_unit(number["unit"])):
        return "number"
    return "text"


def _kind_of_time(text: str) -> Kind | None:
    """Return whether a text is a stamp, a date or a time of day, or None if it is none of these."""
    parts = re.match(CLOCK, with_colon(text))
    if not parts:
        return "date" if parse_date_part(f"{text}|").epoch_days else None
    rest = _RANGE_END.sub("", parts["rest"])
    if parse_date_part(f"{parts['date']}|{rest}").epoch_days:
        return "stamp"
    if not re.search(r"\d|\w{4}", parts["date"]):
        return "clock"
    return None


def kind_of_column(sample: list[str]) -> Kind:
    """Return the kind of value that most of a column's filled cells hold."""
    counts = Counter[Kind](kind_of_cell(text) for text in sample)
    del counts["empty"]
    if not counts.total():
        return "empty"
    # Spreadsheets drop the time from a stamp at midnight, and add midnight to a date.
    if counts["stamp"] + counts["date"] > counts.total() / 2:
        return "stamp" if _has_time_besides_midnight(sample) else "date"
    kind, _ = counts.most_common(1)[0]
    return kind


def _has_time_besides_midnight(sample: list[str]) -> bool:
    """Return whether any of the stamps has a time of day other than 00:00 or 12:00 AM."""
    all_morning = all(text.upper().endswith("AM") for text in sample)
    midnight_characters = "120:" if all_morning else "0:"
    for text in sample:
        parts = re.match(CLOCK, with_colon(text))
        if parts and parts["clock"].strip(midnight_characters):
            return True
    return False


def is_unit(text: str) -> bool:
    """Return whether a text names a unit of any family that may stand beside a number."""
    return any(find_unit(f"({text})", family) for family in ("energy", "price", "duration", "weather", "currency"))
