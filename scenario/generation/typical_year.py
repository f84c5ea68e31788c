"""Lays the weather of a typical year over real years."""

import calendar
from dataclasses import replace

import numpy as np
import pandas as pd

from ..series import TimeSeries

_DAY = np.timedelta64(1, "D")
_FEBRUARY_28 = 58 * _DAY
"""The time from New Year to the start of that day."""


def repeated_yearly(series: TimeSeries, start: np.datetime64, end: np.datetime64) -> TimeSeries:
    """Return the series by its month, day and time of day in UTC, in every year from `start` to `end`.

    Where it has a date in several years, the first stands. A leap day repeats the day before it.
    """
    times = pd.Series(series.start).dt
    into_year = series.start - series.start.astype("M8[Y]")
    after_leap_day = np.asarray(times.is_leap_year & (times.month > 2))
    into_year = np.where(after_leap_day, into_year - _DAY, into_year)
    # A leap day now falls on 1 March. It comes last, so that it only fills the hours that a time zone leaves empty.
    order = np.argsort(np.asarray((times.month == 2) & (times.day == 29)), kind="stable")
    into_year, first = np.unique(into_year[order], return_index=True)
    own_rows = order[first]

    starts = []
    rows = []
    for year in np.arange(start.astype("M8[Y]"), end.astype("M8[Y]") + 1):
        if calendar.isleap(year.item().year):
            before = into_year < _FEBRUARY_28 + _DAY
            after = into_year >= _FEBRUARY_28
            starts += [year + into_year[before], year + into_year[after] + _DAY]
            rows += [own_rows[before], own_rows[after]]
        else:
            starts.append(year + into_year)
            rows.append(own_rows)
    new_start = np.concatenate(starts).astype("M8[ns]")
    row = np.concatenate(rows)
    new_end = new_start + (series.end - series.start)[row]
    new_end[:-1] = np.minimum(new_end[:-1], new_start[1:])
    columns = {name: values[row] for name, values in series.columns.items()}
    return replace(series, start=new_start, end=new_end, columns=columns)
