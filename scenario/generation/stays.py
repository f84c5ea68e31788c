"""Puts stays that are known by time of day into a horizon, and cuts them at its edges."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from ...arrays import Floats, Instants
from ..horizon import Horizon, from_clock, to_clock
from ..sessions import Sessions

HOUR = np.timedelta64(1, "h")


@dataclass(frozen=True)
class Fleet:
    """Sessions as the plan knows them, and when their cars really leave."""

    sessions: Sessions
    actual_departure: Instants
    notes: tuple[str, ...] = ()


def days_of(horizon: Horizon) -> list[np.datetime64]:
    """The local clock at the start of each day of a horizon. The 25th hour of a clock change starts no day."""
    first = to_clock(horizon.edges[:1], horizon.timezone)[0]
    return [first + np.timedelta64(day, "D") for day in range(max(math.ceil((horizon.hours - 1) / 24), 1))]


def place(hour: Floats, stay_hours: Floats, day: np.datetime64, timezone: str) -> Instants:
    """Arrivals at these local hours, each on the date that puts most of its stay in the 24 h from `day`."""
    midnight = day.astype("M8[D]")
    start = (day - midnight) / HOUR
    late = (hour - start) % 24
    inside, inside_a_day_earlier = np.minimum(stay_hours, 24 - late), np.minimum(late - 24 + stay_hours, 24)
    # A stay of several days fills the day whenever it starts; moving it would lose its time of arrival.
    earlier = (inside_a_day_earlier > inside) & (stay_hours < 24)
    return from_clock(midnight + duration(start + late - 24 * earlier), timezone)


def duration(hours: Floats) -> np.ndarray:
    return np.rint(hours * 3600).astype("m8[s]").astype("m8[ns]")


def join(fleets: list[Fleet]) -> Fleet:
    """Several days' fleets as one, with the sessions numbered from 0."""
    columns = {
        field.name: np.concatenate([getattr(fleet.sessions, field.name) for fleet in fleets])
        for field in fields(Sessions)
    }
    columns["session_id"] = np.arange(len(columns["session_id"]))
    return Fleet(Sessions(**columns), np.concatenate([fleet.actual_departure for fleet in fleets]))


def cut(fleet: Fleet, horizon: Horizon) -> Fleet:
    """A stay that crosses an edge is owed its energy in proportion to the time inside."""
    start, end = horizon.edges[[0, -1]]
    sessions, actual, notes = fleet.sessions, fleet.actual_departure, list(fleet.notes)
    inside = (sessions.departure > start) & (sessions.arrival < end)
    if not inside.all():
        notes.append(f"{(~inside).sum():,} of {len(inside):,} sessions lie outside the horizon and are left out.")
        sessions, actual = sessions.take(inside), actual[inside]
    arrival, departure = np.maximum(sessions.arrival, start), np.minimum(sessions.departure, end)
    need_kwh = np.maximum(sessions.target_kwh - sessions.initial_kwh, 0)
    stay = np.subtract(sessions.departure, sessions.arrival)
    before, after = np.subtract(arrival, sessions.arrival) / stay, np.subtract(sessions.departure, departure) / stay
    crossing = (before > 0) | (after > 0)
    if crossing.any():
        notes.append(
            f"{crossing.sum():,} of {len(sessions):,} stays are cut at the horizon's edges, and their energy in "
            f"proportion: {need_kwh @ (before + after):,.0f} of {need_kwh.sum():,.0f} kWh falls outside."
        )
    sessions = replace(
        sessions,
        arrival=arrival,
        departure=departure,
        initial_kwh=sessions.initial_kwh + before * need_kwh,
        target_kwh=sessions.target_kwh - after * need_kwh,
    )
    return Fleet(sessions, np.clip(actual, arrival, end), tuple(notes))
