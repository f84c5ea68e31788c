"""What a network is told about one slot of one profile, given only the load measured before the forecast's origin.

Load enters relative to the mean and spread of the four weeks before the origin, so one network serves profiles of
any size. NaN marks an unknown input; the model puts its training mean there. Saved models rely on the order of the
inputs and on every constant here.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints
from .covariates import WeatherInputs, calendar_inputs, thesis_calendar_inputs
from .gaps import WindowMeans, fill_gaps, known_mean, values_at
from .record import MEMORY_DAYS, Cases, Record, Singles

_CASES_PER_CHUNK = 8192
_RANKS_OF_TWO_WEEKS = [0, 3, 7, 10, 13]
"""The minimum, the quartiles and the maximum of 14 sorted days."""
_FADING_HOURS_BY_WINDOW = {0: 1.5, 2: 4, 6: 12, 24: 48}
"""How fast a surprise in the last so many hours fades with the lead. A window of 0 hours is the last slot."""


@dataclass(frozen=True)
class FeatureBatch:
    """A network's inputs as [case, feature]. Its output y for a case stands for `base_kw + scale_kw * y`."""

    values: Singles
    base_kw: Floats
    scale_kw: Floats


@dataclass(frozen=True)
class _PastLoad:
    """The load at each case's time of day on the days before its origin.

    Tables are [day, case] with the latest day first. Load without a unit is relative to `level_kw` and `scale_kw`.
    """

    level_kw: Floats
    scale_kw: Floats
    slots: Ints
    measured: Singles
    filled: Singles
    """`measured`, with `week_mean` in its gaps."""
    same_weekday: Singles
    """The rows of `filled` that lie a whole number of weeks before the slot."""
    week_mean: Singles
    four_week_mean: Singles

    def relative(self, load_kw: Floats) -> Floats:
        return (load_kw - self.level_kw) / self.scale_kw


class Features:
    """Builds a network's inputs from a record.

    `kind` is `ensemble` or `thesis`. `seasonal` adds the time of year, which misleads with under a year to learn from.
    """

    def __init__(self, record: Record, kind: str, seasonal: bool) -> None:
        self._record = record
        self._kind = kind
        self._seasonal = seasonal
        self._load_means = WindowMeans(record.load_kw)
        self._square_means = WindowMeans(record.load_kw**2)
        self._day_off = record.calendar.day_off

    def __call__(self, cases: Cases) -> FeatureBatch:
        """Return the inputs of all cases."""
        chunks = list(self.chunks(cases))
        return FeatureBatch(
            values=np.concatenate([chunk.values for chunk in chunks]),
            base_kw=np.concatenate([chunk.base_kw for chunk in chunks]),
            scale_kw=np.concatenate([chunk.scale_kw for chunk in chunks]),
        )

    def chunks(self, cases: Cases) -> Iterator[FeatureBatch]:
        """Yield the inputs in pieces that stay in the processor's cache, however many profiles there are."""
        build = self._thesis_batch if self._kind == "thesis" else self._ensemble_batch
        for first in range(0, len(cases), _CASES_PER_CHUNK):
            yield build(cases[first : first + _CASES_PER_CHUNK])

    def _thesis_batch(self, cases: Cases) -> FeatureBatch:
        """Return the inputs of Kiani's Table 7.1: the weather, the load 1, 2, 3 and 7 days before, and the time."""
        past = self._past_load(cases)
        rows = [
            *(values[cases.slot] for values in self._record.weather.values()),
            *past.filled[:3],
            past.same_weekday[0],
            *self._calendar[:, cases.slot],
        ]
        return FeatureBatch(values=np.array(rows, dtype=np.float32).T, base_kw=past.level_kw, scale_kw=past.scale_kw)

    def _ensemble_batch(self, cases: Cases) -> FeatureBatch:
        """Return the ensemble's inputs. Its networks learn the difference from a simple baseline forecast."""
        past = self._past_load(cases)
        baseline = (past.week_mean + past.four_week_mean) / 2
        latest_day_was_off = self._day_off[past.slots[0].clip(0)]
        load_anomaly = np.nan_to_num(past.measured - past.four_week_mean)
        rows = [
            baseline,
            *(load - baseline for load in self._same_time_statistics(cases, past)),
            past.filled.std(axis=0),
            np.arcsinh(past.level_kw / past.scale_kw),
            *(load - baseline for load in self._neighbouring_hours(cases, past)),
            *self._latest_hours(cases, past),
            latest_day_was_off,
            *self._weather.rows(cases, past.slots, load_anomaly),
            *self._calendar[:, cases.slot],
        ]
        base_kw = past.level_kw + past.scale_kw * baseline
        return FeatureBatch(values=np.array(rows, dtype=np.float32).T, base_kw=base_kw, scale_kw=past.scale_kw)

    def _past_load(self, cases: Cases) -> _PastLoad:
        """Return the load at each case's time of day over the four weeks before its origin."""
        memory_slots = MEMORY_DAYS * self._record.per_day
        level_kw = self._load_means.before(cases.origin, memory_slots, cases.column)
        variance = self._square_means.before(cases.origin, memory_slots, cases.column) - level_kw**2
        # The floor keeps a flat profile's rounding errors from being magnified into inputs.
        scale_kw = np.maximum(np.sqrt(np.maximum(variance, 0)), 1e-3 * np.abs(level_kw) + 1e-9)

        slots = self._same_clock_time(cases)
        measured_kw = values_at(self._record.load_kw, cases.column, slots)
        measured = ((measured_kw - level_kw) / scale_kw).astype(np.float32)
        four_week_mean = np.nan_to_num(known_mean(measured))
        week_mean = fill_gaps(known_mean(measured[:7]), four_week_mean)
        filled = fill_gaps(measured, week_mean)
        latest_same_weekday = (-self._days_back(cases)) % 7
        same_weekdays = latest_same_weekday + 7 * np.arange(4)[:, None]
        return _PastLoad(
            level_kw=level_kw,
            scale_kw=scale_kw,
            slots=slots,
            measured=measured,
            filled=filled,
            same_weekday=np.take_along_axis(filled, same_weekdays, axis=0),
            week_mean=week_mean,
            four_week_mean=four_week_mean,
        )

    def _days_back(self, cases: Cases) -> Ints:
        """Return the fewest whole days that lead from each slot to one before its origin."""
        return (cases.slot - cases.origin) // self._record.per_day + 1

    def _same_utc_time(self, cases: Cases, days: int) -> Ints:
        """Return the slot with the same time in UTC on each of the last days before the origin, as [day, case]."""
        latest = cases.slot - self._days_back(cases) * self._record.per_day
        return self._record.daily_back(latest, days)

    def _same_clock_time(self, cases: Cases) -> Ints:
        """Return the slot with the same local time on each of the last days before the origin, as [day, case]."""
        record = self._record
        by_utc = self._same_utc_time(cases, MEMORY_DAYS)
        offset_slots = record.calendar.offset_minutes // record.step_minutes
        by_clock = by_utc + offset_slots[cases.slot] - offset_slots[by_utc.clip(0)]
        return np.where(by_clock < cases.origin, by_clock, by_utc)

    def _same_time_statistics(self, cases: Cases, past: _PastLoad) -> list[Singles]:
        """Return single days, means and ranks of the load at the same time of day."""
        same_kind_of_day = self._day_off[past.slots.clip(0)] == self._day_off[cases.slot]
        on_like_days = np.where(same_kind_of_day, past.measured, np.nan)
        ranked = np.sort(past.filled[:14], axis=0)
        return [
            *past.filled[:3],
            past.same_weekday[0],
            past.same_weekday.mean(axis=0),
            past.week_mean,
            fill_gaps(known_mean(on_like_days), past.four_week_mean),
            fill_gaps(known_mean(on_like_days[:10]), past.four_week_mean),
            *ranked[_RANKS_OF_TWO_WEEKS],
        ]

    def _neighbouring_hours(self, cases: Cases, past: _PastLoad) -> Iterator[Floats]:
        """Yield the load around the same time of day, which is less noisy than one slot's."""
        hour = self._record.slots(1)
        # Each window is given by its end, counted from the slot's start, and by its length.
        hour_before = (0, hour)
        hour_after = (1 + hour, hour)
        two_hours_either_side = (1 + 2 * hour, 1 + 4 * hour)
        for end, length in (hour_before, hour_after, two_hours_either_side):
            stop = np.minimum(past.slots[:7] + end, cases.origin)
            by_day_kw = self._load_means.before(stop, length, cases.column)
            yield past.relative(by_day_kw[0])
            yield past.relative(known_mean(by_day_kw))
        # Solar panels and some timers ignore a clock change.
        by_utc_kw = values_at(self._record.load_kw, cases.column, self._same_utc_time(cases, 7))
        yield past.relative(known_mean(by_utc_kw))

    def _latest_hours(self, cases: Cases, past: _PastLoad) -> Iterator[Floats]:
        """Yield how the last hours differed from the same hours of the week before, and how long ago that will be."""
        record = self._record
        lead_hours = cases.lead_hours(record.step_minutes)
        fading = {window: np.exp(-lead_hours / hours) for window, hours in _FADING_HOURS_BY_WINDOW.items()}
        yield from fading.values()
        stops = record.daily_back(cases.origin, 8)
        for window_hours, fade in fading.items():
            by_day_kw = self._load_means.before(stops, record.slots(window_hours), cases.column)
            surprise = (by_day_kw[0] - known_mean(by_day_kw[1:])) / past.scale_kw
            yield surprise * fade
            if window_hours >= 6:
                yield surprise
        for days in (1, 3, 7):
            yield past.relative(self._load_means.before(cases.origin, days * record.per_day, cases.column))

    @cached_property
    def _weather(self) -> WeatherInputs:
        return WeatherInputs(self._record)

    @cached_property
    def _calendar(self) -> Singles:
        if self._kind == "thesis":
            return thesis_calendar_inputs(self._record.calendar, self._seasonal)
        return calendar_inputs(self._record, self._seasonal)
