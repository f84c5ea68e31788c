"""The inputs of a network that come from the weather and the calendar.

Saved models rely on the order of the inputs and on every constant here.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from .calendar import Calendar
from .gaps import WindowMeans, known_mean, ratio
from .record import DAY, Cases, Record, Singles

_COOLING_ABOVE_C = 22
_HEATING_BELOW_C = 16
_RIDGE_FACTOR = 1.1
_CHRISTMAS_FIRST_DAY = 358
_CHRISTMAS_LAST_DAY = 6


@dataclass(frozen=True)
class _WeatherColumn:
    """One quantity of the weather, prepared for look-up by slot."""

    values: Singles
    around: Singles
    """[window, slot]: the value itself, and its means over windows around and before the slot."""
    thermal_means: WindowMeans | None
    """The means over any other window, which only temperatures have."""


class WeatherInputs:
    """Builds the ensemble's inputs from the weather, which is taken as known in advance."""

    def __init__(self, record: Record) -> None:
        self._record = record
        thermal = {}
        celsius = record.weather.get("temperature_c")
        if celsius is not None:
            thermal = {
                "temperature_c": celsius,
                "cooling": (celsius - _COOLING_ABOVE_C).clip(0),
                "heating": (_HEATING_BELOW_C - celsius).clip(0),
            }
        self._columns = [self._prepare(values, name in thermal) for name, values in (record.weather | thermal).items()]

    def rows(self, cases: Cases, same_time: Ints, load_anomaly: Singles) -> Iterator[Floats]:
        """Yield the weather at each case's slot, and the weather under which its load inputs were measured.

        `same_time` holds the slots of those inputs, and `load_anomaly` how far the load in them was from its mean.
        Both are [day, case], with the latest day first.
        """
        record = self._record
        same_time = same_time.clip(0)
        lead_hours = cases.lead_hours(record.step_minutes)
        for column in self._columns:
            yield from column.around[:, cases.slot]
            by_day = column.values[same_time]
            usual = known_mean(by_day)
            # This profile's own response at this time of day, by ridge regression over the last weeks.
            past_anomaly = np.nan_to_num(by_day - usual)
            anomaly = column.values[cases.slot] - usual
            products = (past_anomaly * load_anomaly).sum(axis=0)
            squares = (past_anomaly**2).sum(axis=0)
            yield ratio(products * anomaly, _RIDGE_FACTOR * squares + anomaly**2)
            if column.thermal_means is None:
                continue
            yield by_day[0]
            yield known_mean(by_day[:7])
            yield usual
            yield column.thermal_means.before(cases.origin, record.per_day)
            # How the last two hours differed from the same hours of the week before.
            latest = column.thermal_means.before(record.daily_back(cases.origin, 8), record.slots(2))
            yield (latest[0] - known_mean(latest[1:])) * np.exp(-lead_hours / 4)

    def _prepare(self, values: Floats, thermal: bool) -> _WeatherColumn:
        record = self._record
        means = WindowMeans(values[None])
        slot_end = np.arange(len(values)) + 1
        # Buildings store heat for days. Slow means of other weather only help a network to learn days by heart.
        past_hours = (1, 3, 8, 24, 72) if thermal else (1, 3, 8)
        around = [
            values,
            means.before(slot_end + record.slots(0.5), record.slots(0.5)),
            means.before(slot_end + record.slots(2), record.slots(3)),
            *(means.before(slot_end, record.slots(hours)) for hours in past_hours),
        ]
        return _WeatherColumn(
            values=values.astype(np.float32),
            around=np.array(around, dtype=np.float32),
            thermal_means=means if thermal else None,
        )


def calendar_inputs(record: Record, seasonal: bool) -> Singles:
    """Return the ensemble's inputs from the time of day, the kind of day and the time of year, as [input, slot]."""
    calendar = record.calendar
    starts = record.edges[:-1]
    share_of_local_day = calendar.hour / 24
    share_of_utc_day = np.divide(np.subtract(starts, starts.astype("M8[D]")), DAY)
    day_off = calendar.day_off
    rows = [
        *_waves(share_of_local_day, (1, 2, 3, 4, 6, 8)),
        *_waves(share_of_utc_day, (1,)),
        *(calendar.weekday == day for day in range(7)),
        calendar.holiday,
        day_off,
        *(np.where(day_off, wave, 0) for wave in _waves(share_of_local_day, (1, 2))),
    ]
    if seasonal:
        day = calendar.day_of_year
        rows += _waves(day / 365.25, (1, 2))
        rows.append((day >= _CHRISTMAS_FIRST_DAY) | (day <= _CHRISTMAS_LAST_DAY))
    return np.array(rows, dtype=np.float32)


def thesis_calendar_inputs(calendar: Calendar, seasonal: bool) -> Singles:
    """Return the season, week, weekday, hour and half hour of Kiani's Table 7.1, counted from 1, as [input, slot]."""
    weekday = calendar.weekday + 1
    hour = calendar.hour // 1 + 1
    half_hour = calendar.hour // 0.5 + 1
    rows = [weekday, hour, half_hour]
    if seasonal:
        month = calendar.clock.to_numpy().astype("M8[M]").astype(int) % 12 + 1
        season = month % 12 // 3 + 1
        week = np.minimum((calendar.day_of_year + 6) // 7, 52)
        rows = [season, week, *rows]
    return np.array(rows, dtype=np.float32)


def _waves(share_of_period: Floats, harmonics: tuple[int, ...]) -> list[Floats]:
    """Return the sine and the cosine of each harmonic."""
    waves = []
    for harmonic in harmonics:
        angle = 2 * np.pi * harmonic * share_of_period
        waves += [np.sin(angle), np.cos(angle)]
    return waves
