"""Puts stays that are known by time of day into a horizon, and cuts them at its edges."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats, Instants, Ints
from ..horizon import Horizon, from_clock, to_clock
from ..sessions import Sessions, join_sessions

HOUR = np.timedelta64(1, "h")
_SHORTEST_STAY = np.timedelta64(1, "s")
_CLOCK_CHANGE_HOURS = 2
"""No clock changes by more."""


@dataclass(frozen=True)
class FleetSessions:
    """A fleet's dated sessions as the plan knows them, when their cars really leave, and notes for the user."""

    sessions: Sessions
    actual_departure: Instants
    notes: tuple[str, ...] = ()


def random_of(seed: int, day: np.datetime64) -> np.random.Generator:
    """Return a new generator that depends only on the seed and the date."""
    days_since_1970 = int(day.astype("M8[D]").astype(np.int64))
    return np.random.default_rng([seed % 2**64, days_since_1970])


def overlapping_dates(horizon: Horizon, earliest_hour: float, latest_hour: float) -> list[np.datetime64]:
    """Return the dates whose stays may overlap a horizon, if all lie between two hours after their date's midnight.

    The date of the start comes first, then the later ones, and then the earlier ones from the latest back.
    """
    start, end = to_clock(horizon.edges[[0, -1]], horizon.timezone)
    today = start.astype("M8[D]")
    midnight_hours = (start - today) / HOUR
    days_back = math.floor((latest_hour + _CLOCK_CHANGE_HOURS - midnight_hours) / 24)
    days_on = math.floor(((end - today) / HOUR + _CLOCK_CHANGE_HOURS - earliest_hour) / 24)
    return [today + days for days in (0, *range(1, days_on + 1), *range(-1, -days_back - 1, -1))]


def overlapping_stays(
    horizon: Horizon, date: np.datetime64, arrival_hour: Floats, stay_hours: Floats
) -> tuple[Ints, Instants]:
    """Return which of a date's stays overlap a horizon, and their arrivals in UTC. Hours count from its midnight."""
    edges = horizon.edges[[0, -1]]
    start_hour, end_hour = (to_clock(edges, horizon.timezone) - date) / HOUR
    may_begin_in_time = arrival_hour < end_hour + _CLOCK_CHANGE_HOURS
    near = np.flatnonzero(may_begin_in_time & (arrival_hour + stay_hours > start_hour - _CLOCK_CHANGE_HOURS))
    arrival = from_clock(date + duration(arrival_hour[near]), horizon.timezone)
    inside = (arrival < edges[1]) & (departure_times(arrival, stay_hours[near]) > edges[0])
    return near[inside], arrival[inside]


def departure_times(arrival: Instants, stay_hours: Floats) -> Instants:
    """Return the ends of stays, which last at least a second."""
    return arrival + np.maximum(duration(stay_hours), _SHORTEST_STAY)


def day_starts(horizon: Horizon) -> list[np.datetime64]:
    """Return the local clock at the start of each day of a horizon. The 25th hour of a clock change starts no day."""
    first = to_clock(horizon.edges[:1], horizon.timezone)[0]
    days = max(math.ceil((horizon.hours - 1) / 24), 1)
    return [first + np.timedelta64(day, "D") for day in range(days)]


def arrival_times(arrival_hour: Floats, stay_hours: Floats, day_start: np.datetime64, timezone: str) -> Instants:
    """Return the UTC times of arrivals at these local hours.

    Each is on the date that puts most of its stay in the 24 hours from `day_start`, which is on the local clock.
    """
    midnight = day_start.astype("M8[D]")
    start_hour = (day_start - midnight) / HOUR
    hours_after_start = (arrival_hour - start_hour) % 24
    hours_inside = np.minimum(stay_hours, 24 - hours_after_start)
    hours_inside_if_earlier = np.minimum(hours_after_start - 24 + stay_hours, 24)
    # A stay of several days fills the day whenever it starts; moving it would lose its time of arrival.
    day_earlier = (hours_inside_if_earlier > hours_inside) & (stay_hours < 24)
    hours_after_midnight = start_hour + hours_after_start - np.where(day_earlier, 24, 0)
    return from_clock(midnight + duration(hours_after_midnight), timezone)


def duration(hours: Floats) -> np.ndarray:
    """Return hours as time differences, rounded to whole seconds."""
    return np.rint(hours * 3600).astype("m8[s]").astype("m8[ns]")


def join_days(days: list[FleetSessions]) -> FleetSessions:
    """Return several days' sessions together."""
    sessions = join_sessions([day.sessions for day in days])
    return FleetSessions(sessions, np.concatenate([day.actual_departure for day in days]))


def cut_to_horizon(fleet: FleetSessions, horizon: Horizon, edges: str = "overlap") -> FleetSessions:
    """Return the parts of the stays that lie in the horizon.

    A stay that crosses an edge is owed its energy in proportion to the time inside. Under the rule `overlap`,
    so is a car that comes to sell, since its morning and its evening are both in a day.
    """
    start = horizon.edges[0]
    end = horizon.edges[-1]
    sessions = fleet.sessions
    actual_departure = fleet.actual_departure
    notes = list(fleet.notes)

    inside = (sessions.departure > start) & (sessions.arrival < end)
    if edges == "overlap":
        inside &= actual_departure > start
    if not inside.all():
        notes.append(f"{(~inside).sum():,} of {len(inside):,} sessions lie outside the horizon and are left out.")
        sessions = sessions.take(inside)
        actual_departure = actual_departure[inside]

    arrival = np.maximum(sessions.arrival, start)
    departure = np.minimum(sessions.departure, end)
    need_kwh = sessions.target_kwh - sessions.initial_kwh
    if edges == "cut":
        need_kwh = np.maximum(need_kwh, 0)
    stay = np.subtract(sessions.departure, sessions.arrival)
    share_before = np.subtract(arrival, sessions.arrival) / stay
    share_after = np.subtract(sessions.departure, departure) / stay
    crossing = (share_before > 0) | (share_after > 0)
    if crossing.any() and edges == "overlap":
        notes.append(
            f"{crossing.sum():,} of {len(sessions):,} stays are cut at the horizon's edges, and are owed their energy "
            "in proportion to their time inside."
        )
    elif crossing.any():
        outside_kwh = need_kwh @ (share_before + share_after)
        notes.append(
            f"{crossing.sum():,} of {len(sessions):,} stays are cut at the horizon's edges, and their energy in "
            f"proportion: {outside_kwh:,.0f} of {need_kwh.sum():,.0f} kWh falls outside."
        )
    sessions = replace(
        sessions,
        arrival=arrival,
        departure=departure,
        initial_kwh=sessions.initial_kwh + share_before * need_kwh,
        target_kwh=sessions.target_kwh - share_after * need_kwh,
        uncut_arrival=sessions.arrival,
        uncut_departure=sessions.departure,
        uncut_initial_kwh=sessions.initial_kwh,
        uncut_target_kwh=sessions.target_kwh,
    )
    return FleetSessions(sessions, np.clip(actual_departure, arrival, end), tuple(notes))
