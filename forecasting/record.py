"""Load, weather and calendar on the equal slots that a model works in."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..arrays import Floats, Instants
from ..errors import InputError
from ..scenario.series import TimeSeries
from .calendar import Calendar, calendar_of

Singles = NDArray[np.float32]

DAY = np.timedelta64(1, "D")
MINUTE = np.timedelta64(1, "m")
MEMORY_DAYS = 28
"""How much load before a forecast's origin the features draw on."""
REACH_DAYS = 8
"""How far past the last measured load a model is trained to forecast: a week's horizon, a day late."""

_STEPS = (5, 10, 15, 20, 30, 60)
_BRIDGED_HOURS = 3


@dataclass(frozen=True)
class Record:
    """Profiles are [column, slot], with NaN for what is unknown."""

    edges: Instants
    step_minutes: int
    load_kw: Floats
    weather: dict[str, Floats]
    """Gaps are filled as far as they can be."""
    weather_gaps: dict[str, NDArray[np.bool_]]
    calendar: Calendar

    @property
    def per_day(self) -> int:
        return 1440 // self.step_minutes

    def slots(self, hours: float) -> int:
        return max(1, round(hours * 60 / self.step_minutes))


def model_step(load: TimeSeries, step_minutes: int) -> int:
    """No finer than the meter or the plan, and a divisor of an hour so that a clock change moves whole slots."""
    if load.step_minutes > 60:
        raise InputError(
            f"{load.source} has one value every {load.step_minutes:g} minutes, but forecast=ann needs one at least "
            "every hour. Give finer data, or use forecast=yesterday."
        )
    return next((step for step in _STEPS if step >= max(load.step_minutes, step_minutes)), 60)


def known_by(series: TimeSeries, now: np.datetime64) -> TimeSeries | None:
    """The intervals that have ended by `now`. The mean over one that is still running would tell of the future."""
    count = int(np.searchsorted(series.end, now, "right"))
    if not count:
        return None
    columns = {name: values[:count] for name, values in series.columns.items()}
    return replace(series, start=series.start[:count], end=series.end[:count], columns=columns)


def on_edges(series: TimeSeries | None, edges: Instants, columns: int) -> Floats:
    """[column, slot]."""
    if series is None:
        return np.full((columns, len(edges) - 1), np.nan)
    means = np.array(list(series.resample(edges).values()))
    return np.where(np.isfinite(means), means, np.nan)


def edges_over(first: np.datetime64, last: np.datetime64, anchor: np.datetime64, step_minutes: int) -> Instants:
    """The fewest slots that cover `first` to `last` and have an edge in step with `anchor`."""
    step = step_minutes * MINUTE
    return anchor.astype("M8[ns]") + np.arange((first - anchor) // step, -((anchor - last) // step) + 1) * step


def build_record(
    load: TimeSeries, weather: TimeSeries | None, names: Sequence[str], edges: Instants, timezone: str, region: str
) -> Record:
    """`names` are the weather columns to take."""
    step_minutes = int((edges[1] - edges[0]) // MINUTE)
    raw = weather_on(weather, edges)
    raw = {name: raw[name] for name in names}
    return Record(
        edges,
        step_minutes,
        on_edges(load, edges, len(load.columns)),
        {name: _filled(values, step_minutes) for name, values in raw.items()},
        {name: np.isnan(values) for name, values in raw.items()},
        calendar_of(edges[:-1], timezone, region),
    )


def weather_on(weather: TimeSeries | None, edges: Instants) -> dict[str, Floats]:
    """Numbers for each slot: the dew point where it follows from other columns, and labels as the thesis's index."""
    if weather is None:
        return {}
    columns = {name: np.where(np.isfinite(means), means, np.nan) for name, means in weather.resample(edges).items()}
    for name, labels in weather.categories.items():
        index = np.array([*map(_condition_index, labels), np.nan])
        columns[name] = index[np.nan_to_num(columns[name], nan=-1).astype(int)]
    if "dew_point_c" not in columns and {"temperature_c", "humidity_percent"} <= columns.keys():
        # Magnus's formula, with Sonntag's constants.
        celsius = columns["temperature_c"]
        gamma = np.log(columns["humidity_percent"].clip(1, 100) / 100) + 17.62 * celsius / (243.12 + celsius)
        columns["dew_point_c"] = 243.12 * gamma / (17.62 - gamma)
    return columns


def clock_text(time: np.datetime64, timezone: str) -> str:
    return f"{pd.Timestamp(time, tz='UTC').tz_convert(timezone):%Y-%m-%d %H:%M %Z}"


def _condition_index(label: str) -> float:
    """Clear 1, partly cloudy 2, overcast 3, rain 4, rain and overcast 5, rain and partly cloudy 6.

    A label's number within a file depends on the file, so a saved model could not rely on it.
    """
    text = label.lower()
    try:
        return float(text)
    except ValueError:
        pass
    partly = any(word in text for word in ("part", "scatter", "few", "broken"))
    covered = any(word in text for word in ("overcast", "cloud", "fog", "mist", "haz"))
    if any(word in text for word in ("rain", "shower", "drizzle", "storm", "snow", "sleet", "hail")):
        return 6 if partly else 5 if covered else 4
    if partly or covered:
        return 2 if partly else 3
    return 1 if any(word in text for word in ("clear", "sun", "fair", "fine")) else np.nan


def _filled(values: Floats, step_minutes: int) -> Floats:
    """Bridges a short gap with a line, and repeats the last day for up to a week of a long one."""
    missing = np.isnan(values)
    if missing.all() or not missing.any():
        return values
    known, slots = np.flatnonzero(~missing), np.arange(len(values))
    width = np.concatenate([[np.inf], np.diff(known) - 1, [np.inf]])[np.searchsorted(known, slots)]
    bridged = np.where(
        missing & (width * step_minutes > 60 * _BRIDGED_HOURS), np.nan, np.interp(slots, known, values[known])
    )
    return pd.Series(bridged).groupby(slots % (1440 // step_minutes)).ffill(limit=REACH_DAYS).to_numpy()
