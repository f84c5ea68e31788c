"""Finds the horizon that the settings ask for and the input files allow."""

import numpy as np

from ...errors import DataError
from ...scenario.generation.synthetic import default_date
from ...scenario.horizon import Horizon, to_clock
from ...scenario.series import TimeSeries
from ..config.settings import Settings
from .inputs import InputTables

_DAY = np.timedelta64(1, "D")


def requested_horizon(settings: Settings) -> Horizon:
    """Return the horizon from `horizon.start`, or else that of the default day."""
    given = settings.horizon
    start = given.start or f"{default_date(given.timezone)}T{_default_hour(settings):02d}:00"
    return Horizon.local(start, given.timezone, given.hours, given.step_minutes)


def horizon_of(settings: Settings, inputs: InputTables) -> Horizon:
    """Return the requested horizon. If the files do not cover a default day, return the last that they all do."""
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

    if given.start or covered(horizon):
        return horizon

    spans = {table.source: (table.start[0], table.end[-1]) for table in series}
    if log is not None:
        spans[log.source] = (log.arrival.min(), log.departure.max())
    first_day = (max(start for start, _ in spans.values()) - horizon.edges[0]) // _DAY
    last_day = (min(end for _, end in spans.values()) - horizon.edges[0]) // _DAY
    # A day more at each end, since a clock change moves the edges.
    for days in range(last_day + 1, first_day - 2, -1):
        if covered(horizon.later(days)):
            return horizon.later(days)

    held = []
    for name, span in spans.items():
        start, end = to_clock(np.array(span), given.timezone).astype("M8[m]")
        held.append(f"{name} runs from {start} to {end}")
    raise DataError(
        f"The input does not cover any horizon of {given.hours:g} hours from {_default_hour(settings):02d}:00 in "
        f"{given.timezone}: {'; '.join(held)}. Give horizon.start, horizon.timezone and horizon.hours, or files that "
        "overlap."
    )


def start_key(horizon: Horizon) -> str:
    """Return the value of `horizon.start` that stands for a horizon."""
    return f"{horizon.times[0]:%Y-%m-%dT%H:%M}"


def _default_hour(settings: Settings) -> int:
    """Return an hour at which few of the fleet's cars are plugged in, since a day should begin then."""
    return 12 if settings.fleet.kind in ("residential", "apartments", "file") else 0
