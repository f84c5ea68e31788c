"""Sets of slots: those in a window of the local clock, and how a message names some."""

from functools import lru_cache

import numpy as np
import pandas as pd

from ...arrays import Bools
from ...scenario.horizon import Horizon

_MOST_SPANS = 6


@lru_cache(maxsize=16)
def slots_in_window(horizon: Horizon, from_hour: float, to_hour: float, days: tuple[int, ...]) -> Bools:
    """Return the slots of which any minute lies in a span of the local clock, on one of `days`, with Monday as 1.

    The span runs over midnight if it ends before it starts. As in a tariff, each minute goes by its own date.
    """
    minutes = pd.date_range(horizon.start, periods=horizon.slots * horizon.step_minutes, freq="min")
    clock = minutes.tz_convert(horizon.timezone).to_series().dt
    minute = (60 * clock.hour + clock.minute).to_numpy()
    begun = minute >= round(60 * from_hour)
    not_over = minute < round(60 * to_hour)
    in_hours = begun & not_over if from_hour < to_hour else begun | not_over
    inside = in_hours & np.isin(clock.isocalendar().day, days)
    by_slot = np.asarray(inside.reshape(horizon.slots, -1).any(axis=1))
    by_slot.flags.writeable = False
    return by_slot


def named_slots(horizon: Horizon, chosen: Bools) -> str:
    """Say how many slots are chosen, and from when to when each run of them lasts on the local clock."""
    edges = pd.DatetimeIndex(horizon.edges, tz="UTC").tz_convert(horizon.timezone)
    runs = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    spans = []
    for first, stop in runs[:_MOST_SPANS]:
        start, end = edges[[first, stop]]
        until = f"{end:%H:%M}" if end.date() == start.date() else f"{end:%Y-%m-%d %H:%M}"
        spans.append(f"{start:%Y-%m-%d %H:%M} to {until}")
    if len(runs) > _MOST_SPANS:
        spans.append("and later")
    return f"{np.count_nonzero(chosen):,} of the {horizon.slots:,} slots ({', '.join(spans)}, {horizon.timezone} time)"
