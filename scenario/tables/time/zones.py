"""Which clock a table's stamps are on, and wall times as UTC."""

import datetime as dt
import re
from dataclasses import dataclass
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from ....arrays import Bools
from ....errors import InputError
from ..table import Table
from ..vocabulary import END, START, ZONE, spaced
from .stamps import HOUR, NAT, Stamps, Times

_HOURS = {
    **{"UTC": 0, "GMT": 0, "Z": 0, "UT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2},
    **{"EET": 2, "EEST": 3, "MSK": 3, "SAST": 2, "JST": 9, "KST": 9, "SGT": 8, "HKT": 8, "BRT": -3, "HST": -10},
    **{"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "AKST": -9, "AKDT": -8},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
_CLOCKS = {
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
_CLOCK_OF = {short: zone for zone, shorts in _CLOCKS.items() for short in shorts.split()}


class UnstatedZoneError(InputError):
    """Neither the file nor the options say which clock the stamps are on."""


@dataclass(frozen=True)
class Instant:
    """Wall times in UTC. `early` and `late` differ in the hour that the clock repeats."""

    early: Times
    late: Times
    skipped: Bools
    """In the hour that the clock skips. These are read as if it had not yet been put forward."""

    @property
    def repeated(self) -> Bools:
        return self.late > self.early


@cache
def _names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


def zone_named(text: str) -> dt.tzinfo | None:
    """An IANA zone, an offset such as +01:00 or UTC+1, or an abbreviation, which stands for a fixed offset."""
    text = text.strip()
    if found := re.fullmatch(r"(?:UTC|GMT)? ?([-+])(\d\d?)(?::?([0-5]\d))?", text, re.IGNORECASE):
        offset = dt.timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return dt.timezone(offset if found[1] == "+" else -offset) if int(found[2]) < 15 else None
    if text.upper() in _HOURS:
        return dt.timezone(dt.timedelta(hours=_HOURS[text.upper()]))
    name = _CLOCK_OF.get(text.upper()) or _names().get(text.lower())
    return ZoneInfo(name) if name else None


def option_zone(table: Table, setting: str) -> dt.tzinfo | None:
    text = getattr(table.options, setting)
    if text is None:
        return None
    # To the zone database CET is a clock with summer time, and that is what a user means by it.
    zone = ZoneInfo(_names()[text.lower()]) if text.lower() in _names() else zone_named(text)
    if zone is None:
        raise table.error(f"{table.key}.{setting} is '{text}', which is no time zone. Give one such as Europe/Oslo.")
    return zone


def zone_name(zone: dt.tzinfo) -> str:
    """A name that the zone database knows, where it has one. Its Etc zones count westwards."""
    offset = zone.utcoffset(None) if isinstance(zone, dt.timezone) else None
    if offset is None or offset % dt.timedelta(hours=1):
        return str(zone)
    return f"Etc/GMT{-offset // dt.timedelta(hours=1):+}" if offset else "UTC"


def stated_zones(text: str) -> list[dt.tzinfo]:
    """The clocks that a header may mean, likeliest first: 'CET' is written both with and without summer time."""
    for name in re.findall(r"[A-Za-z]+/[A-Za-z_/]+(?:[-+]\d+)?", text):
        if name.lower() in _names():
            return [ZoneInfo(_names()[name.lower()])]
    if (found := re.search(r"(?i)(?:UTC|GMT) ?[-+]\d\d?(?::?\d\d)?", text)) and (zone := zone_named(found[0])):
        return [zone]
    words = re.findall("[A-Z]+", spaced(text).upper())
    # These are also ordinary words, so they count only in capitals and brackets.
    common = {"Z", "UT", "ET", "WET", "WEST", "CST"} | ({"EST"} if words[:1] == ["EST"] else set())
    shorts = [word for word in words if (word in _HOURS or word in _CLOCK_OF) and word not in common]
    shorts += re.findall(r"[(/](ET|WET|WEST)\b", text)
    clock = next((ZoneInfo(_CLOCK_OF[short]) for short in shorts if short in _CLOCK_OF), None)
    fixed = zone_named(shorts[0]) if shorts else dt.UTC if re.search(r"^UTC|UTC$", "".join(words)) else None
    zones = [zone for zone in (clock, fixed if len(shorts) < 2 or clock is None else None) if zone]
    return zones[::-1] if shorts in (["AEST"], ["NZST"]) else zones


def clocks(table: Table, name: str, custom: str | None = None) -> list[dt.tzinfo]:
    """The zones that a column's bare stamps may be in. `custom` is the one that its publisher is known to use."""
    local = option_zone(table, "timezone")
    if forced := option_zone(table, "stamp_timezone"):
        return [forced]
    said = re.findall(r"(?i)(?:time ?zone|zeitzone|times (?:are )?in)(?![_a-z])(.*)", table.preamble)
    zones = (
        stated_zones(name) or next(filter(None, map(stated_zones, said)), []) or ([ZoneInfo(custom)] if custom else [])
    )
    if zones and local and zone_name(zones[0]) != zone_name(local):
        table.note(
            f"The file's own clock, {zone_name(zones[0])}, was used for its stamps, and not {table.key}.timezone; "
            f"{table.key}.stamp_timezone overrides it."
        )
    return zones or ([local] if local else [])


def zone_column(table: Table, name: str) -> str | None:
    """The column that gives each row's zone, and of two the one for the same end of the interval."""
    found = [
        other for other in table.cells if table.says(other, ZONE) and table.kinds[other] in ("text", "clock", "number")
    ]
    found = [other for other in found if any(zone_named(_offset_text(text)) for text in table.sample(other)[:5])]
    side = END if table.says(name, END) else START
    return max(found, key=lambda other: table.says(other, side), default=None)


def _offset_text(text: str) -> str:
    """A bare number in a column of zones is an offset: in hours, minutes or seconds, as its size shows."""
    if re.fullmatch(r"[-+]?\d+([.,]\d+)?", text) and not re.fullmatch(r"[-+][01]\d{3}", text):
        size = abs(float(text.replace(",", ".")))
        hours, minutes = divmod(round(size * 60 if size <= 14 else size if size <= 840 else size / 60), 60)
        return f"{'-' if text[0] == '-' else '+'}{hours:02}:{minutes:02}"
    return f"+{text}" if re.fullmatch(r"\d\d?:\d\d", text) else text


def to_utc(table: Table, stamps: Stamps, wall: Times, clock: dt.tzinfo | None) -> Instant:
    """A row's own offset or zone holds; `clock` serves the rows that have none."""
    codes, labels = stamps.zone, stamps.zones
    unstated = not any(labels) and table.options.stamp_timezone is None and not stated_zones(stamps.name)
    if unstated and (column := zone_column(table, stamps.name)):
        codes, labels = table.labels(column)
        labels = [_offset_text(label) for label in labels]
        if len(named := set(labels) - {""}) == 1 and (only := named.pop()) in _CLOCK_OF and only.endswith("DT"):
            # Some exports name the zone as it was on the day of the export.
            table.note(f"'{column}' says {only} in every row, and was read as the clock of {_CLOCK_OF[only]}.")
            labels = [label and _CLOCK_OF[only] for label in labels]
    early, late, skipped = np.full(len(wall), NAT), np.full(len(wall), NAT), np.zeros(len(wall), bool)
    for code, label in enumerate(labels):
        rows = (codes == code) & ~np.isnat(wall)
        if not rows.any():
            continue
        zone = _row_zone(table, label, labels) if label else clock
        if zone is None:
            cause = f"'{label}' is no clear time zone" if label else "the file does not say which time zone it is in"
            raise UnstatedZoneError(
                f"{table.path}: in '{stamps.name}' on {table.at(rows, stamps.name)}, {cause}. Set {table.key}.timezone "
                "to a zone such as Europe/Oslo, UTC, or Etc/GMT-10 for UTC+10 all year."
            )
        found = localise(wall[rows], zone)
        early[rows], late[rows], skipped[rows] = found.early, found.late, found.skipped
    return Instant(early, late, skipped)


def _row_zone(table: Table, label: str, labels: list[str]) -> dt.tzinfo | None:
    """CST is in both China and America, and IST in India, Ireland and Israel: the user's zone tells which."""
    if label.upper() == "CST" and "CDT" in labels:
        return zone_named(label)
    if label.upper() != "CST" and (zone := zone_named(label)):
        return zone
    local = option_zone(table, "stamp_timezone") or option_zone(table, "timezone")
    for month in (1, 7):
        time = dt.datetime(2020, month, 15, tzinfo=local)
        if time.tzname() == label.upper():
            return dt.timezone(time.utcoffset() or dt.timedelta())
    return None


def localise(wall: Times, zone: dt.tzinfo) -> Instant:
    # Clocks change on a quarter of an hour, so one look-up serves every time within the same quarter.
    quarter = np.timedelta64(15, "m")
    quarters, codes = np.unique((wall - np.datetime64(0, "us")) // quarter, return_inverse=True)
    times = [dt.datetime(1970, 1, 1) + dt.timedelta(days=int(day)) for day in np.unique(quarters // 96)]
    # Most days have one offset throughout, and then one look-up serves the whole day.
    ends = np.array([[zone.utcoffset(time), zone.utcoffset(time + dt.timedelta(hours=25))] for time in times], "m8[us]")
    before, after = ends.reshape(-1, 2)[np.searchsorted(np.unique(quarters // 96), quarters // 96)].T
    for place in np.flatnonzero(before != after):
        time = dt.datetime(1970, 1, 1) + dt.timedelta(minutes=15 * int(quarters[place]))
        before[place], after[place] = zone.utcoffset(time), zone.utcoffset(time.replace(fold=1))
    skipped = after > before
    return Instant(wall - before[codes], wall - np.where(skipped, before, after)[codes], skipped[codes])


def standard_time(zone: dt.tzinfo, year: int) -> str:
    """The name of the zone's winter offset, kept all year."""
    offsets = [zone.utcoffset(dt.datetime(year, month, 15)) or dt.timedelta() for month in (1, 7)]
    return zone_name(dt.timezone(min(offsets)))


def within_years(wall: Times, first: int, last: int) -> Bools:
    return (wall >= np.datetime64(str(first))) & (wall < np.datetime64(str(last + 1)) - HOUR)
