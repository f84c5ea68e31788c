"""Brings the arrivals and departures of a session log to UTC."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Bools, Floats
from ..tables.table import Table
from ..tables.time.columns import Moment
from ..tables.time.stamps import DAY, NAT, Times, wall_times
from ..tables.time.zone_names import zone_name, zone_named
from ..tables.time.zones import Instant, clocks, option_zone, to_utc, within_years, zone_column
from .session_durations import SECONDS_A_DAY, logged_duration_seconds

# Outside these years, a date is a placeholder or a fault: 0014, 1970, 2099.
_FIRST_YEAR = 1996
_LAST_YEAR = 2068
_SECOND = np.timedelta64(1_000_000, "us")


@dataclass(frozen=True)
class StayTimes:
    """The times of each row of a log, in UTC, or NaT where they are missing."""

    arrival: Times
    departure: Times
    declared_departure: Times | None
    impossible_year: Bools
    """The rows whose arrival or departure is NaT because its year cannot be right."""


def stay_times(table: Table, moments: dict[str, Moment]) -> StayTimes:
    """Read the columns that `stay_columns` found. A departure that is missing comes from the duration, if it can."""
    if "arrival" not in moments:
        return _departures_alone(table, moments)
    has_departure = "departure" in moments

    def stays(walls: list[Times]) -> Times:
        """Return the lengths of the stays, which are short if day and month are in the right order."""
        wall = dict(zip(moments, walls, strict=True))
        if has_departure:
            return wall["departure"] - wall["arrival"]
        return np.array([], "m8[us]")

    stamps = {role: moment.parse(table) for role, moment in moments.items()}
    walls = {}
    impossible_year = np.zeros(len(table), bool)
    for role, wall in zip(moments, wall_times(table, list(stamps.values()), stays), strict=True):
        impossible = ~np.isnat(wall) & ~within_years(wall, _FIRST_YEAR, _LAST_YEAR)
        walls[role] = np.where(impossible, NAT, wall)
        if role != "declared_departure":
            impossible_year |= impossible

    stay_seconds = (walls["departure"] - walls["arrival"]) / _SECOND if has_departure else None
    duration_seconds = logged_duration_seconds(table, stay_seconds)
    shares_date_column = has_departure and moments["departure"].names[0] == moments["arrival"].names[0]
    if shares_date_column:
        walls["departure"] = _on_own_day(table, walls["arrival"], walls["departure"], duration_seconds)

    arrival_zones = clocks(table, moments["arrival"].label)
    instants = {}
    for role, wall in walls.items():
        # An end with no zone of its own is on the same clock as the start.
        zones = clocks(table, moments[role].label) or arrival_zones
        instants[role] = to_utc(table, stamps[role], wall, zones[0] if zones else None)

    if has_departure:
        arrival, departure = _across_clock_changes(table, instants["arrival"], instants["departure"], duration_seconds)
        if duration_seconds is not None:
            mended = np.isnat(departure) & (duration_seconds > 0) & ~impossible_year
            if mended.any():
                table.note(f"Ends that were missing and come from '{table.roles['duration']}': {mended.sum():,}.")
                departure = np.where(mended, _later_by(arrival, duration_seconds), departure)
    else:
        assert duration_seconds is not None, "a log with neither departures nor durations is refused"
        arrival = instants["arrival"].early
        departure = _later_by(arrival, duration_seconds)
    declared = instants.get("declared_departure")
    return StayTimes(
        arrival=arrival,
        departure=departure,
        declared_departure=None if declared is None else declared.early,
        impossible_year=impossible_year,
    )


def _departures_alone(table: Table, moments: dict[str, Moment]) -> StayTimes:
    """Read a list of the cars that are plugged in, which need not say when they came."""
    stamps = {role: moment.parse(table) for role, moment in moments.items()}
    walls = wall_times(table, list(stamps.values()), lambda walls: np.diff(np.sort(walls[0][~np.isnat(walls[0])])))
    times = {}
    impossible_year = {}
    for (role, moment), wall in zip(moments.items(), walls, strict=True):
        impossible_year[role] = ~np.isnat(wall) & ~within_years(wall, _FIRST_YEAR, _LAST_YEAR)
        zones = clocks(table, moment.label)
        possible = np.where(impossible_year[role], NAT, wall)
        # In an hour that the clock repeats, the first pass is the safe one for a deadline.
        times[role] = to_utc(table, stamps[role], possible, zones[0] if zones else None).early
    return StayTimes(
        arrival=np.full(len(table), NAT),
        departure=times["departure"],
        declared_departure=times.get("declared_departure"),
        impossible_year=impossible_year["departure"],
    )


def _later_by(times: Times, seconds: Floats) -> Times:
    """Return the times so many whole seconds later, or NaT where that is decades and could overflow."""
    whole_seconds = np.where(np.abs(seconds) < 1e9, seconds, np.nan).round()
    return times + (whole_seconds * 1e6).astype("m8[us]")


def _on_own_day(table: Table, arrival: Times, departure: Times, duration_seconds: Floats | None) -> Times:
    """Move departures that have only a time of day, and so the arrival's date, to the day on which the stay ends."""
    days_later = np.where(departure < arrival, 1.0, 0.0)
    if duration_seconds is not None:
        days_by_duration = ((duration_seconds - (departure - arrival) / _SECOND) / SECONDS_A_DAY).round()
        days_later = np.where(np.abs(days_by_duration) < 1e4, days_by_duration, days_later)
    table.note(f"Ends have no date of their own; {np.sum(days_later > 0):,} were put on a later day than their start.")
    return departure + days_later.astype(np.int64) * DAY


def _across_clock_changes(
    table: Table, start: Instant, end: Instant, duration_seconds: Floats | None
) -> tuple[Times, Times]:
    """Return arrivals and departures in UTC, and note the sessions that touch an hour that is repeated or skipped.

    In a repeated hour each takes the first pass, unless the duration or the order of the two shows otherwise.
    """
    arrival = start.early.copy()
    departure = end.early.copy()
    rows = np.flatnonzero(start.repeated | end.repeated)
    if len(rows):
        # These are [pair of passes, row], with the earliest pair first so that it wins a tie.
        starts = np.array([start.early[rows], start.early[rows], start.late[rows], start.late[rows]])
        ends = np.array([end.early[rows], end.late[rows], end.early[rows], end.late[rows]])
        stay_seconds = (ends - starts) / _SECOND
        misfit = np.zeros(stay_seconds.shape)
        if duration_seconds is not None:
            misfit = np.nan_to_num(np.abs(stay_seconds - duration_seconds[rows]) // 600)
        best_pair = np.argmin(np.where(stay_seconds < 0, np.inf, misfit), axis=0)
        each_row = np.arange(len(rows))
        arrival[rows] = starts[best_pair, each_row]
        departure[rows] = ends[best_pair, each_row]
        table.note(
            f"Sessions that start or end in the hour that the clock repeats: {len(rows):,}, first "
            f"{table.at(int(rows[0]))}. "
            "Its first pass was taken unless the duration or the order of the two times shows otherwise."
        )
    skipped = start.skipped | end.skipped
    if skipped.any():
        table.warn(
            f"Sessions that start or end in the hour that the clock skips: {skipped.sum():,}, first "
            f"{table.at(skipped)}. "
            f"They were read as winter time; if there are many, check {table.key}.timezone."
        )
    return arrival, departure


def local_zone(table: Table, arrival: Moment) -> str | None:
    """Return the zone of the place: the user's, or the only one in a column of zones, or that of the arrivals."""
    zone = option_zone(table, "timezone")
    if zone is None:
        column = zone_column(table, arrival.names[0])
        if column:
            _, labels = table.labels(column)
            labels = [label for label in labels if label]
            if len(labels) == 1:
                zone = zone_named(labels[0])
    if zone is None:
        zones = clocks(table, arrival.label)
        if not zones:
            return None
        zone = zones[0]
    name = zone_name(zone)
    # A fixed offset, such as +01:00, is not the clock of a place.
    return None if ":" in name else name
