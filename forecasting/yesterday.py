"""The forecast that tomorrow will be like today."""

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..scenario.horizon import Horizon
from ..scenario.series import TimeSeries
from .record import DAY, MEMORY_DAYS, MINUTE, clock_text, edges_over, on_edges


def repeat_yesterday(
    known: TimeSeries, horizon: Horizon, now: np.datetime64, levels: tuple[float, ...]
) -> tuple[list[Floats], list[str]]:
    """The load a whole number of days earlier, as few as is known; then the quantiles at `levels`; and notes."""
    edges, columns = horizon.edges, len(known.columns)
    power_kw = np.full((columns, horizon.slots), np.nan)
    older = 0
    for days in range(1, max(0, int((edges[-1] - now) // DAY)) + 9):
        earlier = on_edges(known, edges - days * DAY, columns)
        taken = np.isnan(power_kw) & ~np.isnan(earlier)
        power_kw[taken] = earlier[taken]
        if days > 1:
            older += int(taken[:, edges[1:] - (days - 1) * DAY <= now].sum())
        if not np.isnan(power_kw).any():
            break
    else:
        column, slot = map(int, np.argwhere(np.isnan(power_kw))[0])
        raise InputError(
            f"{known.source}: forecast=yesterday needs a day of load before the horizon, but "
            f"'{list(known.columns)[column]}' has none for the time of {clock_text(edges[slot], horizon.timezone)} in "
            "the week before. Choose another horizon.start, or use forecast=perfect."
        )
    notes = [f"{known.source} lacks {older:,} of yesterday's values; an earlier day's stand in."] if older else []
    if not levels:
        return [power_kw], notes

    past = edges_over(now - MEMORY_DAYS * DAY, now, edges[0], horizon.step_minutes)
    history = on_edges(known, past, columns)
    quantiles = np.empty((len(levels), columns, horizon.slots))
    ahead = np.maximum((edges[1:] - now - MINUTE) // DAY + 1, 1)
    for days in np.unique(ahead):
        errors = history - on_edges(known, past - days * DAY, columns)
        if (~np.isnan(errors)).sum(axis=1).min() * horizon.step_minutes < 3 * 1440:
            raise InputError(
                f"{known.source}: forecast.confidence needs at least {days + 3} days of load before the horizon to "
                "measure the errors of forecast=yesterday. Choose a later horizon.start, or leave it unset."
            )
        quantiles[:, :, ahead == days] = np.nanquantile(errors, levels, axis=1)[:, :, None]
    return [power_kw, *(power_kw + quantiles)], notes
