"""Load, weather and calendar on the equal slots that a model works in."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..arrays import Bools, Floats, Instants, Ints
from ..errors import DataError
from ..scenario.series import TimeSeries
from .calendar import Calendar, calendar_of

Singles = NDArray[np.float32]

DAY = np.timedelta64(1, "D")
MINUTE = np.timedelta64(1, "m")
MINUTES_PER_DAY = 1440
MEMORY_DAYS = 28
"""How much load before a forecast's origin the features draw on."""
REACH_DAYS = 8
"""How far past the last measured load a model is trained to forecast: a week's horizon, a day late."""
STEP_MINUTES = (5, 10, 15, 20, 30, 60)
"""The lengths that a model's slots can have. Each divides an hour, so that a clock change moves whole slots."""

_LONGEST_INTERPOLATED_HOURS = 3


@dataclass(frozen=True)
class Record:
    """Everything that a model's inputs are made from, on equal slots. NaN marks what is unknown."""

    edges: Instants
    step_minutes: int
    load_kw: Floats
    """The profiles, as [column, slot]."""
    weather: dict[str, Floats]
    """The weather by name, with its gaps filled as far as they can be."""
    weather_gaps: dict[str, Bools]
    """Where each of those had a gap."""
    calendar: Calendar

    @property
    def per_day(self) -> int:
        """The number of slots in 24 hours."""
        return MINUTES_PER_DAY // self.step_minutes

    def slots(self, hours: float) -> int:
        """Return the number of slots nearest to a duration, and at least 1."""
        return max(1, round(hours * 60 / self.step_minutes))

    def daily_back(self, slot: Ints, days: int) -> Ints:
        """Return each slot and those 24, 48, ... hours before it, as [day, case] with `days` rows."""
        return slot - np.arange(days)[:, None] * self.per_day


@dataclass(frozen=True)
class Cases:
    """Values to forecast. Each case is the load of profile `column` in `slot`, given the slots before `origin`."""

    column: Ints
    origin: Ints
    slot: Ints

    def __len__(self) -> int:
        return len(self.slot)

    def __getitem__(self, which: slice | np.ndarray) -> "Cases":
        return Cases(column=self.column[which], origin=self.origin[which], slot=self.slot[which])

    def lead_hours(self, step_minutes: int) -> Floats:
        """Return the time from each origin to the start of its slot."""
        return (self.slot - self.origin) * step_minutes / 60


def model_step_minutes(load: TimeSeries, step_minutes: int) -> int:
    """Return the shortest step for a model that is no finer than the meter's or the plan's, up to an hour."""
    if load.step_minutes > 60:
        raise DataError(
            f"{load.source} has one value every {load.step_minutes:g} minutes, but forecast=ann needs one at least "
            "every hour. Give finer data, or use forecast=yesterday."
        )
    finest = max(load.step_minutes, step_minutes)
    return next((step for step in STEP_MINUTES if step >= finest), 60)


def known_by(series: TimeSeries, now: np.datetime64) -> TimeSeries | None:
    """Return the intervals that have ended by `now`, if any. One that is still running would tell of the future."""
    count = int(np.searchsorted(series.end, now, "right"))
    if not count:
        return None
    columns = {name: values[:count] for name, values in series.columns.items()}
    return replace(series, start=series.start[:count], end=series.end[:count], columns=columns)


def on_edges(series: TimeSeries, edges: Instants) -> Floats:
    """Return a series' means between edges as [column, slot], with NaN where they are unknown."""
    return _finite_or_nan(np.array(list(series.resample(edges).values())))


def edges_over(first: np.datetime64, last: np.datetime64, anchor: np.datetime64, step_minutes: int) -> Instants:
    """Return the edges of the fewest slots that cover `first` to `last` and are in step with `anchor`."""
    step = step_minutes * MINUTE
    first_step = (first - anchor) // step
    last_step = -((anchor - last) // step)  # This rounds up.
    return anchor.astype("M8[ns]") + np.arange(first_step, last_step + 1) * step


def build_record(
    load: TimeSeries, weather: TimeSeries | None, names: Sequence[str], edges: Instants, timezone: str, region: str
) -> Record:
    """Put the load, the weather's columns `names` and the holidays of `region` on the slots between `edges`."""
    step_minutes = int((edges[1] - edges[0]) // MINUTE)
    offered = weather_on(weather, edges)
    return Record(
        edges=edges,
        step_minutes=step_minutes,
        load_kw=on_edges(load, edges),
        weather={name: _fill_weather_gaps(offered[name], step_minutes) for name in names},
        weather_gaps={name: np.isnan(offered[name]) for name in names},
        calendar=calendar_of(edges[:-1], timezone, region),
    )


def weather_on(weather: TimeSeries | None, edges: Instants) -> dict[str, Floats]:
    """Return the weather in each slot as numbers, and with the dew point if that follows from other columns."""
    if weather is None:
        return {}
    columns = {name: _finite_or_nan(means) for name, means in weather.resample(edges).items()}
    for name, labels in weather.categories.items():
        # A gap becomes the label number -1, which picks the NaN at the end.
        index_by_label = np.array([*map(_condition_index, labels), np.nan])
        label_numbers = np.nan_to_num(columns[name], nan=-1).astype(int)
        columns[name] = index_by_label[label_numbers]
    if "dew_point_c" not in columns and "temperature_c" in columns and "humidity_percent" in columns:
        columns["dew_point_c"] = _dew_point_c(columns["temperature_c"], columns["humidity_percent"])
    return columns


def clock_text(time: np.datetime64, timezone: str) -> str:
    """Return an instant as local time, for a message."""
    return f"{pd.Timestamp(time, tz='UTC').tz_convert(timezone):%Y-%m-%d %H:%M %Z}"


def _finite_or_nan(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)


def _dew_point_c(temperature_c: Floats, humidity_percent: Floats) -> Floats:
    """Return the dew point by Magnus's formula, with Sonntag's constants."""
    gamma = np.log(humidity_percent.clip(1, 100) / 100) + 17.62 * temperature_c / (243.12 + temperature_c)
    return 243.12 * gamma / (17.62 - gamma)


def _condition_index(label: str) -> float:
    """Return the index that Kiani's thesis gives a weather condition, or NaN for an unknown one.

    Clear is 1, partly cloudy 2, overcast 3, rain 4, rain and overcast 5, and rain and partly cloudy 6. A label's
    number within a file depends on the file, so a saved model could not rely on that.
    """
    text = label.lower()
    try:
        return float(text)
    except ValueError:
        pass

    def mentions(*words: str) -> bool:
        return any(word in text for word in words)

    rain = mentions("rain", "shower", "drizzle", "storm", "snow", "sleet", "hail")
    if mentions("part", "scatter", "few", "broken"):
        return 6 if rain else 2
    if mentions("overcast", "cloud", "fog", "mist", "haz"):
        return 5 if rain else 3
    if rain:
        return 4
    if mentions("clear", "sun", "fair", "fine"):
        return 1
    return np.nan


def _fill_weather_gaps(values: Floats, step_minutes: int) -> Floats:
    """Interpolate over a short gap, and repeat the last day for up to `REACH_DAYS` of a long one."""
    missing = np.isnan(values)
    if missing.all() or not missing.any():
        return values
    slots = np.arange(len(values))
    known = np.flatnonzero(~missing)
    # A gap at either end cannot be interpolated, so it counts as endless.
    gap_lengths = np.concatenate([[np.inf], np.diff(known) - 1, [np.inf]])
    gap_minutes = gap_lengths[np.searchsorted(known, slots)] * step_minutes
    in_long_gap = missing & (gap_minutes > 60 * _LONGEST_INTERPOLATED_HOURS)
    interpolated = np.where(in_long_gap, np.nan, np.interp(slots, known, values[known]))
    time_of_day = slots % (MINUTES_PER_DAY // step_minutes)
    return pd.Series(interpolated).groupby(time_of_day).ffill(limit=REACH_DAYS).to_numpy()
