"""The forecast that tomorrow will be like today."""

import numpy as np

from ..arrays import Floats
from ..errors import DataError
from ..notes import WarningNote
from ..scenario.horizon import Horizon
from ..scenario.series import TimeSeries
from .record import DAY, MEMORY_DAYS, MINUTE, MINUTES_PER_DAY, clock_text, edges_over, on_edges

_SEARCHED_DAYS = 8
"""How many days of known load are searched for a value."""
_LEAST_DAYS_OF_ERRORS = 3


def repeat_yesterday(
    known: TimeSeries, horizon: Horizon, now: np.datetime64, levels: tuple[float, ...]
) -> tuple[list[Floats], list[str]]:
    """Forecast each slot as the load a whole number of days earlier, as few as is known.

    Return [column, slot] profiles, the forecast and then its quantile at each of `levels`, and notes.
    """
    power_kw, notes = _latest_known_day(known, horizon, now)
    if not levels:
        return [power_kw], notes
    quantiles_kw = power_kw + _error_quantiles_kw(known, horizon, now, levels)
    return [power_kw, *quantiles_kw], notes


def _latest_known_day(known: TimeSeries, horizon: Horizon, now: np.datetime64) -> tuple[Floats, list[str]]:
    """Return each slot's load on the latest day that has it, with a note if gaps made that an older day."""
    edges = horizon.edges
    power_kw = np.full((len(known.columns), horizon.slots), np.nan)
    days_ahead = max(0, int((edges[-1] - now) // DAY))
    substituted = 0
    for days in range(1, days_ahead + _SEARCHED_DAYS + 1):
        earlier_kw = on_edges(known, edges - days * DAY)
        taken = np.isnan(power_kw) & ~np.isnan(earlier_kw)
        power_kw[taken] = earlier_kw[taken]
        if days > 1:
            # A slot whose following day still lies ahead has met no gap.
            following_day_is_past = edges[1:] - (days - 1) * DAY <= now
            substituted += int(taken[:, following_day_is_past].sum())
        if not np.isnan(power_kw).any():
            break
    else:
        column, slot = map(int, np.argwhere(np.isnan(power_kw))[0])
        raise DataError(
            f"{known.source}: forecast=yesterday needs a day of load before the horizon, but "
            f"'{list(known.columns)[column]}' has none for the time of {clock_text(edges[slot], horizon.timezone)} in "
            "the week before. Choose another horizon.start, or use forecast=perfect."
        )
    if not substituted:
        return power_kw, []
    return power_kw, [
        WarningNote(f"{known.source} lacks {substituted:,} of yesterday's values; an earlier day's stand in.")
    ]


def _error_quantiles_kw(known: TimeSeries, horizon: Horizon, now: np.datetime64, levels: tuple[float, ...]) -> Floats:
    """Return the quantiles [level, column, slot] of the errors that this method made over the last weeks."""
    edges = horizon.edges
    past_edges = edges_over(now - MEMORY_DAYS * DAY, now, anchor=edges[0], step_minutes=horizon.step_minutes)
    past_kw = on_edges(known, past_edges)
    quantiles_kw = np.empty((len(levels), len(known.columns), horizon.slots))
    days_back = np.maximum((edges[1:] - now - MINUTE) // DAY + 1, 1)
    for days in np.unique(days_back):
        errors_kw = past_kw - on_edges(known, past_edges - days * DAY)
        fewest_errors = np.count_nonzero(~np.isnan(errors_kw), axis=1).min()
        if fewest_errors * horizon.step_minutes < _LEAST_DAYS_OF_ERRORS * MINUTES_PER_DAY:
            raise DataError(
                f"{known.source}: forecast.confidence needs at least {days + _LEAST_DAYS_OF_ERRORS} days of load "
                "before the horizon to measure the errors of forecast=yesterday. Choose a later horizon.start, or "
                "leave it unset."
            )
        quantiles_kw[:, :, days_back == days] = np.nanquantile(errors_kw, levels, axis=1)[:, :, None]
    return quantiles_kw
