"""Finds the horizon that the settings ask for and the input files allow."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ...errors import DataError
from ...scenario.generation.fleet_resampling import week_of
from ...scenario.generation.synthetic import default_date
from ...scenario.horizon import Horizon, parse_time, to_clock
from ...scenario.series import TimeSeries
from ..config.settings import Settings
from .inputs import InputTables

_DAY = np.timedelta64(1, "D")
_BUSY_SHARE = 0.25
"""A default horizon avoids the kind of day on which a log has less than this share of the other kind's sessions."""


def pinned_to_clock(settings: Settings) -> Settings:
    """Return the settings with the present time in the place of `horizon.start=now`, so that they repeat the run.

    The horizon starts with the slot that is under way, so that its slots are those of tariffs and meters.
    """
    given = settings.horizon
    start = given.start or ("now" if settings.fleet.mode == "now" else "")
    if start.strip().lower() != "now":
        return settings
    present = _present().floor("min")
    # This refuses a zone or a step that makes no horizon.
    now = Horizon.local(present, given.timezone, given.hours, given.step_minutes).start.tz_convert(given.timezone)
    first_slot = now - pd.Timedelta(minutes=(60 * now.hour + now.minute) % given.step_minutes)
    times = {"horizon.start": first_slot, "horizon.now": now}
    return settings.replace({key: time.isoformat(timespec="minutes") for key, time in times.items()})


def _present() -> pd.Timestamp:
    return pd.Timestamp.now("UTC")


def time_of_planning(settings: Settings) -> np.datetime64 | None:
    """Return `horizon.now` in UTC, if it is set."""
    given = settings.horizon
    return None if given.now is None else parse_time(given.now, given.timezone, "horizon.now").to_datetime64()


def requested_horizon(settings: Settings) -> Horizon:
    """Return the horizon from `horizon.start`, or else that of the default day."""
    given = pinned_to_clock(settings).horizon
    start = given.start or f"{default_date(given.timezone)}T{_default_hour(settings):02d}:00"
    return Horizon.local(start, given.timezone, given.hours, given.step_minutes)


def horizon_of(settings: Settings, inputs: InputTables) -> Horizon:
    """Return the requested horizon. If the files do not cover a default day, return the last that they all do.

    Where a resampled log has few cars on some days of the week, a day with more goes first.
    """
    given = settings.horizon
    horizon = requested_horizon(settings)
    series = [table for table in (inputs.load, inputs.prices) if isinstance(table, TimeSeries)]
    log = inputs.log if settings.fleet.mode == "replay" else None

    def covered(candidate: Horizon) -> bool:
        edges = candidate.edges[[0, -1]]
        start, end = edges
        if log is not None and not ((log.arrival >= start) & (log.arrival < end)).any():
            return False
        return all(np.isfinite(values).all() for table in series for values in table.resample(edges).values())

    def busy_day_near(day: Horizon, direction: int) -> Horizon:
        is_busy = _busy_test(settings, inputs)
        week = (day.later(direction * days) for days in range(7))
        return next((candidate for candidate in week if is_busy(candidate) and covered(candidate)), day)

    if given.start:
        return horizon
    if covered(horizon):
        return busy_day_near(horizon, 1)

    spans = {table.source: (table.start[0], table.end[-1]) for table in series}
    if log is not None:
        spans[log.source] = (log.arrival.min(), log.departure.max())
    first_day = (max(start for start, _ in spans.values()) - horizon.edges[0]) // _DAY
    last_day = (min(end for _, end in spans.values()) - horizon.edges[0]) // _DAY
    # A day more at each end, since a clock change moves the edges.
    for days in range(last_day + 1, first_day - 2, -1):
        if covered(horizon.later(days)):
            return busy_day_near(horizon.later(days), -1)

    held = []
    for name, span in spans.items():
        start, end = to_clock(np.array(span), given.timezone).astype("M8[m]")
        held.append(f"{name} runs from {start} to {end}")
    raise DataError(
        f"The input does not cover any horizon of {given.hours:g} hours from {_default_hour(settings):02d}:00 in "
        f"{given.timezone}: {'; '.join(held)}. Give horizon.start, horizon.timezone and horizon.hours, or files that "
        "overlap."
    )


def _busy_test(settings: Settings, inputs: InputTables) -> Callable[[Horizon], bool]:
    """Return a test of whether the fleet has its cars in the first day of a horizon."""
    log = inputs.log
    if log is None or settings.fleet.mode != "resample":
        return lambda _: True
    week = week_of(log, log.timezone or settings.horizon.timezone, settings.fleet.split_weekends)

    def is_busy(horizon: Horizon) -> bool:
        slots = horizon.edges[:-1]
        first_day = slots[slots < slots[0] + _DAY]
        return all(week.on(time).share >= _BUSY_SHARE for time in to_clock(first_day[[0, -1]], horizon.timezone))

    return is_busy


def start_key(horizon: Horizon) -> str:
    """Return the value of `horizon.start` that stands for a horizon."""
    return f"{horizon.times[0]:%Y-%m-%dT%H:%M}"


def _default_hour(settings: Settings) -> int:
    """Return an hour at which few of the fleet's cars are plugged in, since a day should begin then."""
    return 12 if settings.fleet.kind in ("residential", "apartments", "file") else 0
