"""Recognises time zones by their names, abbreviations and offsets, and names them in turn."""

import datetime as dt
import re
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from ..vocabulary import spaced

_OFFSET_HOURS = {
    **{"UTC": 0, "GMT": 0, "Z": 0, "UT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2},
    **{"EET": 2, "EEST": 3, "MSK": 3, "SAST": 2, "JST": 9, "KST": 9, "SGT": 8, "HKT": 8, "BRT": -3, "HST": -10},
    **{"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "AKST": -9, "AKDT": -8},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
_ABBREVIATIONS_BY_ZONE = {
    "Europe/Brussels": "CET CEST MEZ MESZ",
    "Europe/Athens": "EET EEST",
    "Europe/Lisbon": "WET WEST",
    "Europe/London": "BST",
    "America/New_York": "EST EDT EPT ET",
    "America/Chicago": "CDT CPT",
    "America/Denver": "MST MDT MPT",
    "America/Los_Angeles": "PST PDT PPT",
    "Australia/Sydney": "AEST AEDT",
    "Pacific/Auckland": "NZST NZDT",
}
ZONE_BY_ABBREVIATION = {short: zone for zone, shorts in _ABBREVIATIONS_BY_ZONE.items() for short in shorts.split()}
"""This gives the zone, with its summer time, in which an abbreviation is used."""


@cache
def _iana_names() -> dict[str, str]:
    """Return the names in the zone database, each under its lower-case form."""
    return {name.lower(): name for name in available_timezones()}


def iana_zone(text: str) -> ZoneInfo | None:
    """Return the zone of the database that has this name, in whatever case it is written."""
    name = _iana_names().get(text.lower())
    return ZoneInfo(name) if name else None


def zone_named(text: str) -> dt.tzinfo | None:
    """Read an IANA zone, an offset such as +01:00 or UTC+1, or an abbreviation, which stands for a fixed offset."""
    text = text.strip()
    found = re.fullmatch(r"(?:UTC|GMT)? ?([-+])(\d\d?)(?::?([0-5]\d))?", text, re.IGNORECASE)
    if found:
        sign, hours, minutes = found.groups(default="0")
        if int(hours) >= 15:
            return None
        offset = dt.timedelta(hours=int(hours), minutes=int(minutes))
        return dt.timezone(offset if sign == "+" else -offset)
    abbreviation = text.upper()
    if abbreviation in _OFFSET_HOURS:
        return dt.timezone(dt.timedelta(hours=_OFFSET_HOURS[abbreviation]))
    if abbreviation in ZONE_BY_ABBREVIATION:
        return ZoneInfo(ZONE_BY_ABBREVIATION[abbreviation])
    return iana_zone(text)


def zone_name(zone: dt.tzinfo) -> str:
    """Return a name that the zone database knows, where it has one. Its Etc zones count westwards."""
    offset = zone.utcoffset(None) if isinstance(zone, dt.timezone) else None
    if offset is None or offset % dt.timedelta(hours=1):
        return str(zone)
    if not offset:
        return "UTC"
    return f"Etc/GMT{-offset // dt.timedelta(hours=1):+}"


def standard_time(zone: dt.tzinfo, year: int) -> str:
    """Return the name of a zone that keeps this zone's winter offset all year."""
    offsets = [zone.utcoffset(dt.datetime(year, month, 15)) or dt.timedelta() for month in (1, 7)]
    return zone_name(dt.timezone(min(offsets)))


def stated_zones(text: str) -> list[dt.tzinfo]:
    """Return the zones that a header may mean, likeliest first: 'CET' is written both with and without summer time."""
    for name in re.findall(r"[A-Za-z]+/[A-Za-z_/]+(?:[-+]\d+)?", text):
        zone = iana_zone(name)
        if zone:
            return [zone]
    offset = re.search(r"(?i)(?:UTC|GMT) ?[-+]\d\d?(?::?\d\d)?", text)
    zone = zone_named(offset[0]) if offset else None
    if zone:
        return [zone]
    words = re.findall("[A-Z]+", spaced(text).upper())
    abbreviations = _abbreviations(text, words)
    if not abbreviations:
        # A header in capitals only may run UTC together with another word.
        return [dt.UTC] if re.search(r"^UTC|UTC$", "".join(words)) else []

    zones: list[dt.tzinfo] = []
    with_summer_time = [ZONE_BY_ABBREVIATION[short] for short in abbreviations if short in ZONE_BY_ABBREVIATION]
    if with_summer_time:
        zones.append(ZoneInfo(with_summer_time[0]))
    # A pair such as CET/CEST rules out a fixed offset.
    if len(abbreviations) == 1 or not with_summer_time:
        fixed = zone_named(abbreviations[0])
        if fixed:
            zones.append(fixed)
    if abbreviations in (["AEST"], ["NZST"]):  # these more often mean standard time all year
        zones.reverse()
    return zones


def _abbreviations(text: str, words: list[str]) -> list[str]:
    """Return the abbreviations of zones in a header, whose upper-case words are given too."""
    # These are also ordinary words, so they count only in capitals and brackets.
    ordinary = {"Z", "UT", "ET", "WET", "WEST", "CST"}
    if words[:1] == ["EST"]:
        ordinary.add("EST")
    known = [word for word in words if word in _OFFSET_HOURS or word in ZONE_BY_ABBREVIATION]
    bracketed = re.findall(r"[(/](ET|WET|WEST)\b", text)
    return [word for word in known if word not in ordinary] + bracketed
