"""Finds which zone a table's stamps are in, and converts wall times to UTC."""

import datetime as dt
import re
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from ....arrays import Bools, Ints
from ..table import OpenQuestionError, Table
from ..vocabulary import END, START, ZONE
from .stamps import HOUR, NAT, Stamps, Times, time_kind
from .zone_names import ZONE_BY_ABBREVIATION, iana_zone, standard_time, stated_zones, zone_name, zone_named

_EPOCH = dt.datetime(1970, 1, 1)
_QUARTERS_A_DAY = 96
_STATED_OFFSET = re.compile(
    r"(?im)(?<!local )(?:(?:utc|gmt|tz|zone)[ _]?offset|offset (?:from|to) (?:utc|gmt)|^\W*offset(?=\W+[-+])"
    r"|time[ _]?zone|zeitzone|\btz\b)"
    r"[ _(\[]*(?:seconds|minutes|hours|sec|min|[sh])?[)\]:= ]+([-+]?\d+(?:[.:]\d+)?) ?(?:h|hours?)?$"
)
_WRITTEN_OFFSET = r"\b(?:UTC|GMT) ?[-+]\d\d?(?::?\d\d)?\b"
_SENTENCE_ON_TIMES = r"(?i:\b(?:hours?|times?|dates?|\w*stamps?)\b).*\b(?:are|in) ((?:\w+ ){0,3}\(?[A-Z]{3,4}\b)"
_LOCAL_STANDARD_TIME = r"(?<![A-Za-z])LST(?![A-Za-z])|(?i:local[ _]standard[ _]time)"


class UnstatedZoneError(OpenQuestionError):
    """Neither the file nor the options say which clock the stamps are on."""


@dataclass(frozen=True)
class Instant:
    """Wall times converted to UTC. `early` and `late` differ in the hour that the clock repeats."""

    early: Times
    late: Times
    skipped: Bools
    """Which times are in the hour that the clock skips. These are read as if it had not yet been put forward."""

    @property
    def repeated(self) -> Bools:
        """Which times are in the hour that the clock repeats."""
        return self.late > self.early


def option_zone(table: Table, setting: str) -> dt.tzinfo | None:
    """Return the zone that the user gave as `timezone` or `stamp_timezone`, whichever `setting` names."""
    text = getattr(table.options, setting)
    if text is None:
        return None
    # To the zone database CET is a clock with summer time, and that is what a user means by it.
    zone = iana_zone(text) or zone_named(text)
    if zone is None:
        raise table.setting_error(
            f"{table.key}.{setting} is '{text}', which is no time zone. Give one such as Europe/Oslo."
        )
    return zone


def clocks(table: Table, name: str, custom: str | None = None) -> list[dt.tzinfo]:
    """Return the zones that a column's bare stamps may be in. `custom` is the one that its publisher uses."""
    local = option_zone(table, "timezone")
    forced = option_zone(table, "stamp_timezone")
    if forced:
        return [forced]
    zones = stated_zones(name) or _zones_in_preamble(table)
    if not zones and custom:
        zones = [ZoneInfo(custom)]
    if not zones and local and not table.first_rules and re.search(_LOCAL_STANDARD_TIME, f"{name} {table.preamble}"):
        winter = standard_time(local, _year_of(table))
        table.note(f"Its stamps are in local standard time, {winter}, all year ({table.key}.stamp_timezone).")
        return [zone_named(winter) or local]
    if not zones:
        return [local] if local else []
    if local and zone_name(zones[0]) != zone_name(local):
        table.note(
            f"The file's own clock, {zone_name(zones[0])}, was used for its stamps, and not {table.key}.timezone; "
            f"{table.key}.stamp_timezone overrides it."
        )
    return list(zones)


def _year_of(table: Table) -> int:
    """Return the year in the first row's stamp, or a recent one where it has none in four digits."""
    cells = [text for name in table.cells if time_kind(table, name) for text in table.sample(name)[:1]]
    found = re.search(r"(?<!\d)(19|20)\d\d", " ".join(cells))
    return int(found[0]) if found else 2025


def _zones_in_preamble(table: Table) -> list[dt.tzinfo]:
    """Return the zones that the text above the header may mean. A fixed offset comes before the zone of the place."""
    zones: list[dt.tzinfo] = []
    for statement in re.findall(r"(?i)(?:time ?zone|zeitzone|times (?:are )?in)(?![_a-z])(.*)", table.preamble):
        zones = zones or stated_zones(statement)
    if table.first_rules:
        return zones
    offsets = [zone_named(_offset_text(text)) for text in _STATED_OFFSET.findall(table.preamble)]
    if not zones:
        # An offset after a time of day is that of the moment at which the file was made.
        lines = [line for line in table.preamble.split("\n") if not re.search(r"(?<![-+\d])\d\d?:\d\d", line)]
        offsets += [zone_named(text) for line in lines for text in re.findall(_WRITTEN_OFFSET, line)]
        for statement in re.findall(_SENTENCE_ON_TIMES, "\n".join(lines)):
            stated = stated_zones(statement)
            # The last is the fixed offset, which a name such as Eastern Standard Time spells out.
            zones = zones or (stated[-1:] if "standard" in statement.lower() else stated)
    return [*filter(None, offsets)][:1] + zones


def zone_column(table: Table, name: str) -> str | None:
    """Return the column that gives each row's zone. Of two, take the one for the same end of the interval as `name`."""
    candidates = [other for other in table.cells if _holds_zones(table, other)]
    side = END if table.says(name, END) else START
    return max(candidates, key=lambda other: table.says(other, side), default=None)


def _holds_zones(table: Table, name: str) -> bool:
    """Return whether both a column's name and its first cells show that it holds zones."""
    if not table.says(name, ZONE) or table.kinds[name] not in ("text", "clock", "number"):
        return False
    return any(zone_named(_offset_text(text)) for text in table.sample(name)[:5])


def _offset_text(text: str) -> str:
    """Spell a bare number in a column of zones as an offset. Its size shows whether it is hours, minutes or seconds."""
    is_number = re.fullmatch(r"[-+]?\d+([.,]\d+)?", text)
    if is_number and not re.fullmatch(r"[-+][01]\d{3}", text):  # +0100 is an offset already
        size = abs(float(text.replace(",", ".")))
        if size <= 14:
            total_minutes = size * 60
        elif size <= 14 * 60:
            total_minutes = size
        else:
            total_minutes = size / 60
        hours, minutes = divmod(round(total_minutes), 60)
        sign = "-" if text.startswith("-") else "+"
        return f"{sign}{hours:02}:{minutes:02}"
    if re.fullmatch(r"\d\d?:\d\d", text):
        return f"+{text}"
    return text


def to_utc(table: Table, stamps: Stamps, wall: Times, clock: dt.tzinfo | None) -> Instant:
    """Convert wall times to UTC. A row's own offset or zone holds, and `clock` serves the rows that have none."""
    codes, labels = _zone_labels(table, stamps)
    early = np.full(len(wall), NAT)
    late = np.full(len(wall), NAT)
    skipped = np.zeros(len(wall), bool)
    for code, label in enumerate(labels):
        rows = (codes == code) & ~np.isnat(wall)
        if not rows.any():
            continue
        zone = _zone_of_label(table, label, labels) if label else clock
        if zone is None:
            cause = f"'{label}' is no clear time zone" if label else "the file does not say which time zone it is in"
            raise UnstatedZoneError(
                f"{table.path}: in '{stamps.name}' on {table.at(rows, stamps.name)}, {cause}. Set {table.key}.timezone "
                "to a zone such as Europe/Oslo, UTC, or Etc/GMT-10 for UTC+10 all year.",
                trial={} if label else {"timezone": "UTC"},
            )
        instant = _localise(wall[rows], zone)
        early[rows] = instant.early
        late[rows] = instant.late
        skipped[rows] = instant.skipped
    return Instant(early=early, late=late, skipped=skipped)


def _zone_labels(table: Table, stamps: Stamps) -> tuple[Ints, list[str]]:
    """Return each row's index into the zones that the stamps or a column of zones name, and those zones as text."""
    is_stated = any(stamps.zones) or table.options.stamp_timezone is not None or stated_zones(stamps.name)
    column = None if is_stated else zone_column(table, stamps.name)
    if not column:
        return stamps.zone, stamps.zones
    codes, labels = table.labels(column)
    labels = [_offset_text(label) for label in labels]
    distinct = set(labels) - {""}
    if len(distinct) == 1:
        only = distinct.pop()
        if only in ZONE_BY_ABBREVIATION and only.endswith("DT"):
            # Some exports name the zone as it was on the day of the export.
            zone = ZONE_BY_ABBREVIATION[only]
            table.note(f"'{column}' says {only} in every row, and was read as the clock of {zone}.")
            labels = [zone if label else "" for label in labels]
    return codes, labels


def _zone_of_label(table: Table, label: str, labels: list[str]) -> dt.tzinfo | None:
    """Return the zone that one of the file's `labels` names.

    CST is in both China and America, and IST in India, Ireland and Israel: the user's zone tells which.
    """
    is_ambiguous = label.upper() == "CST" and "CDT" not in labels
    zone = None if is_ambiguous else zone_named(label)
    if zone:
        return zone
    local = option_zone(table, "stamp_timezone") or option_zone(table, "timezone")
    if label.upper() == "DST":
        return local
    for month in (1, 7):
        time = dt.datetime(2020, month, 15, tzinfo=local)
        if time.tzname() == label.upper():
            return dt.timezone(time.utcoffset() or dt.timedelta())
    return None


def _localise(wall: Times, zone: dt.tzinfo) -> Instant:
    """Convert wall times that are all in one zone to UTC."""
    # Clocks change on a quarter of an hour, so one look-up serves every time within the same quarter.
    quarter_numbers = (wall - np.datetime64(0, "us")) // np.timedelta64(15, "m")
    quarters, quarter_of_row = np.unique(quarter_numbers, return_inverse=True)
    # Most days have one offset throughout, and then one look-up serves the whole day.
    days, day_of_quarter = np.unique(quarters // _QUARTERS_A_DAY, return_inverse=True)
    midnights = [_EPOCH + dt.timedelta(days=int(day)) for day in days]
    longest_day = dt.timedelta(hours=25)
    offset_before = np.array([zone.utcoffset(time) for time in midnights], "m8[us]")[day_of_quarter]
    offset_after = np.array([zone.utcoffset(time + longest_day) for time in midnights], "m8[us]")[day_of_quarter]
    for index in np.flatnonzero(offset_before != offset_after):
        time = _EPOCH + dt.timedelta(minutes=15 * int(quarters[index]))
        offset_before[index] = zone.utcoffset(time)
        offset_after[index] = zone.utcoffset(time.replace(fold=1))
    skipped = offset_after > offset_before
    late_offset = np.where(skipped, offset_before, offset_after)
    return Instant(
        early=wall - offset_before[quarter_of_row],
        late=wall - late_offset[quarter_of_row],
        skipped=skipped[quarter_of_row],
    )


def within_years(wall: Times, first: int, last: int) -> Bools:
    """Return which times lie from the start of the year `first` to an hour before the end of the year `last`."""
    return (wall >= np.datetime64(str(first))) & (wall < np.datetime64(str(last + 1)) - HOUR)
