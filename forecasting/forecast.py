"""Forecasts of the uncontrollable load on a horizon's slots."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..arrays import Floats, Instants, Ints
from ..errors import DataError, SettingError
from ..notes import WarningNote
from ..scenario.horizon import Horizon
from ..scenario.series import TimeSeries
from .cache import load_or_train
from .model import TrainedModel, load_model
from .record import (
    DAY,
    MEMORY_DAYS,
    MINUTE,
    REACH_DAYS,
    Cases,
    Record,
    build_record,
    clock_text,
    edges_over,
    known_by,
    on_edges,
    weather_on,
)
from .settings import ForecastSettings
from .training import Progress, short_history_error, split_history
from .yesterday import repeat_yesterday

logger = logging.getLogger(__name__)

_TRAIN_AND_VALIDATION_SHARES = (0.85, 0.15)
_MOST_MISSING_WEATHER_SHARE = 0.25
_LEAST_RECENT_DAYS = 3
_WEATHER_LOOK_AHEAD = 120 * MINUTE
"""Some inputs look at the weather this long after their slot."""

_ProfilesAndNotes = tuple[list[Floats], list[str]]
"""The profiles are the point forecast, and then the low and the high quantile if they were asked for."""


@dataclass(frozen=True)
class Forecast:
    """The load expected over a horizon. Profiles are [column, slot], in the order of the load's columns."""

    power_kw: Floats
    low_kw: Floats | None
    """With `high_kw`, the quantiles 1 - confidence and confidence. Both are None unless a confidence is set."""
    high_kw: Floats | None
    actual_kw: Floats | None
    """What really happens, or None if the load does not cover the horizon."""
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Forecaster:
    """Forecasts any horizon of one load, in milliseconds. `prepare_forecaster` makes it."""

    load: TimeSeries
    weather: TimeSeries | None
    settings: ForecastSettings
    model: TrainedModel | None
    notes: tuple[str, ...] = ()

    def forecast(self, horizon: Horizon, now: pd.Timestamp | None = None) -> Forecast:
        """Forecast a horizon from the load measured by `now`, by default the horizon's start.

        Slots that have been measured by then hold the measurement.
        """
        if now is not None and now.tzinfo is None:
            raise SettingError(f"The moment of a forecast needs a time zone, and {now} has none.")
        moment = horizon.edges[0] if now is None else now.to_datetime64().astype("M8[ns]")
        confidence = self.settings.confidence
        levels = () if confidence is None else (1 - confidence, confidence)
        (power_kw, *band_kw), notes = self._profiles(horizon, moment, levels)
        low_kw = None
        high_kw = None
        if band_kw:
            low_kw, high_kw = band_kw
            low_kw = np.minimum(low_kw, power_kw)
            high_kw = np.maximum(high_kw, power_kw)
        actual_kw = on_edges(self.load, horizon.edges)
        return Forecast(
            power_kw=power_kw,
            low_kw=low_kw,
            high_kw=high_kw,
            actual_kw=None if np.isnan(actual_kw).any() else actual_kw,
            notes=(*self.notes, *notes),
        )

    def _profiles(self, horizon: Horizon, moment: np.datetime64, levels: tuple[float, ...]) -> _ProfilesAndNotes:
        """Forecast by the method that the settings name."""
        if self.settings.method == "perfect":
            actual_kw = np.array(list(self.load.on(horizon).values()))
            return [actual_kw] * (1 + len(levels)), []
        known = known_by(self.load, moment)
        if known is None:
            raise DataError(
                f"{self.load.source} has no load before {clock_text(moment, horizon.timezone)} to forecast from. "
                "Choose a later horizon.start, or use forecast=perfect."
            )
        if self.model is None:
            profiles, notes = repeat_yesterday(known, horizon, moment, levels)
        else:
            profiles, notes = self._predict(self.model, known, horizon, levels)
        if moment > horizon.edges[0]:
            measured_kw = on_edges(known, horizon.edges)
            profiles = [np.where(np.isnan(measured_kw), profile, measured_kw) for profile in profiles]
        return profiles, notes

    def _predict(
        self, model: TrainedModel, known: TimeSeries, horizon: Horizon, levels: tuple[float, ...]
    ) -> _ProfilesAndNotes:
        """Forecast on the model's own slots, and average that over the horizon's."""
        design = model.design
        _check_reach(known, horizon)
        edges = _model_edges(known, horizon, design.step_minutes)
        record = build_record(known, self.weather, design.weather, edges, horizon.timezone, design.holidays)
        slots = np.flatnonzero((edges[1:] > horizon.edges[0]) & (edges[:-1] < horizon.edges[-1]))
        prediction = model.predict(record, _cases_for(slots, record, known, horizon))

        notes = _gap_notes(slots, record, known, horizon)
        if levels and max(horizon.step_minutes, known.step_minutes) < design.step_minutes:
            notes.append(f"The band is for means over {design.step_minutes} minutes; shorter slots stray further.")
        # Load that has never been negative is not forecast to be.
        floor_kw = np.where((record.load_kw < 0).any(axis=1), -np.inf, 0)[:, None]
        shares = _overlaps(edges[slots[0] : slots[-1] + 2], horizon.edges)
        profiles = []
        for by_case_kw in (prediction.mean_kw, *map(prediction.quantile_kw, levels)):
            profile_kw = by_case_kw.reshape(len(known.columns), len(slots))
            profiles.append(np.maximum(profile_kw, floor_kw) @ shares)
        return profiles, notes


def prepare_forecaster(
    load: TimeSeries,
    weather: TimeSeries | None,
    horizon: Horizon,
    settings: ForecastSettings | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Forecaster:
    """Return a forecaster with the saved or cached model, or with one trained on the load before `horizon`.

    `load` has one column for each profile, in kW. `progress` is told the share of training done, if there is any.
    """
    settings = settings or ForecastSettings()
    settings.check()
    if not load.columns:
        raise DataError(f"{load.source} has no column of load to forecast.")
    if settings.method != "ann":
        return Forecaster(load=load, weather=weather, settings=settings, model=None)
    weather_ahead = weather_on(weather, horizon.edges)
    usable_weather = tuple(
        name for name, values in weather_ahead.items() if np.isnan(values).mean() <= _MOST_MISSING_WEATHER_SHARE
    )
    if settings.path is not None:
        logger.info("Reading the saved forecaster %s", settings.path)
        model = load_model(settings.path)
        notes = _check_saved_model(model, settings.path, usable_weather, horizon)
        return Forecaster(load=load, weather=weather, settings=settings, model=model, notes=notes)

    start = horizon.edges[0]
    known = known_by(load, start)
    if known is None:
        raise short_history_error(load, 0, clock_text(start, horizon.timezone))
    _check_reach(known, horizon)
    history = split_history(
        known, weather, horizon.timezone, horizon.step_minutes, settings, _TRAIN_AND_VALIDATION_SHARES, usable_weather
    )
    model, cache_notes = load_or_train(history, settings, seed, progress)
    notes = (*history.notes, *cache_notes)
    left_out = [name for name in weather_ahead if name not in usable_weather]
    if left_out:
        notes += (
            WarningNote(f"The forecast does without the weather's {', '.join(left_out)}: the horizon is not covered."),
        )
    return Forecaster(load=load, weather=weather, settings=replace(settings), model=model, notes=notes)


def _model_edges(known: TimeSeries, horizon: Horizon, step_minutes: int) -> Instants:
    """Return the edges of a model's slots over the horizon and over all the past that its inputs need."""
    last_reading = known.end[-1]
    start = horizon.edges[0]
    # Slots that match the meter's are filled by whole readings; finer readings can be fitted to the horizon's.
    anchor = last_reading if known.step_minutes >= step_minutes else start
    first = min(last_reading, start) - (MEMORY_DAYS + REACH_DAYS) * DAY
    return edges_over(first, horizon.edges[-1] + _WEATHER_LOOK_AHEAD, anchor, step_minutes)


def _cases_for(slots: Ints, record: Record, known: TimeSeries, horizon: Horizon) -> Cases:
    """Return a case for each profile and each of `slots`, or raise `DataError` if a profile lacks recent load.

    Each profile is forecast from its own last reading, and a slot missed before that from the slot's start.
    """
    measured = ~np.isnan(record.load_kw)
    columns, record_slots = measured.shape
    trailing_gap = measured[:, ::-1].argmax(axis=1)
    measured_end = np.where(measured.any(axis=1), record_slots - trailing_gap, 0)
    memory_slots = MEMORY_DAYS * record.per_day
    recent_counts = np.array(
        [row[max(0, end - memory_slots) : end].sum() for row, end in zip(measured, measured_end, strict=True)]
    )
    if recent_counts.min() < _LEAST_RECENT_DAYS * record.per_day:
        name = list(known.columns)[recent_counts.argmin()]
        raise DataError(
            f"{known.source}: '{name}' has {recent_counts.min() / record.per_day:.1f} days of load in the weeks before "
            f"{clock_text(horizon.edges[0], horizon.timezone)}. A forecast needs at least {_LEAST_RECENT_DAYS}, and "
            f"draws on {MEMORY_DAYS}. Choose another horizon.start, or complete the file."
        )
    earliest_end = int(measured_end.min())
    if slots[-1] - earliest_end >= REACH_DAYS * record.per_day:
        raise _out_of_reach_error(known, record.edges[earliest_end], horizon)
    column = np.repeat(np.arange(columns), len(slots))
    slot = np.tile(slots, columns)
    return Cases(column=column, origin=np.minimum(measured_end[column], slot), slot=slot)


def _gap_notes(slots: Ints, record: Record, known: TimeSeries, horizon: Horizon) -> list[str]:
    """Return notes on gaps in the last week's load, and in the weather over `slots`."""
    notes = []
    due_until = max(horizon.edges[0], known.end[-1])
    due_end = int(np.searchsorted(record.edges, due_until, "right")) - 1
    last_week_kw = record.load_kw[:, max(0, due_end - 7 * record.per_day) : due_end]
    missing = np.count_nonzero(np.isnan(last_week_kw))
    if missing:
        notes.append(
            WarningNote(
                f"{known.source} lacks {missing:,} values in the week before the forecast, which leans on other days."
            )
        )
    for name, in_gap in record.weather_gaps.items():
        gaps = np.count_nonzero(in_gap[slots])
        if gaps:
            notes.append(
                WarningNote(
                    f"The weather's {name} is missing in {gaps} slots of the horizon, and was taken from the hours "
                    "around them or the day before. The band does not allow for that."
                )
            )
    return notes


def _check_saved_model(
    model: TrainedModel, path: str, usable_weather: tuple[str, ...], horizon: Horizon
) -> tuple[str, ...]:
    """Raise `DataError` if a saved model's weather is missing, and return notes on where else it does not suit."""
    design = model.design
    lacking = [name for name in design.weather if name not in usable_weather]
    if lacking:
        raise DataError(
            f"The model in {path} needs the weather's {', '.join(lacking)} over the horizon. Give them in "
            "weather.path, or train a model with weather=none."
        )
    notes = []
    until = np.datetime64(design.trained_until, "ns")
    if until > horizon.edges[0]:
        notes.append(
            WarningNote(
                f"The model in {path} was trained on load up to {clock_text(until, horizon.timezone)}, past the "
                "horizon's start, so its forecast may be better than a real one."
            )
        )
    if design.timezone != horizon.timezone:
        notes.append(
            WarningNote(f"The model in {path} was trained for the zone {design.timezone}, not {horizon.timezone}.")
        )
    return tuple(notes)


def _check_reach(known: TimeSeries, horizon: Horizon) -> None:
    if horizon.edges[-1] - known.end[-1] > REACH_DAYS * DAY:
        raise _out_of_reach_error(known, known.end[-1], horizon)


def _out_of_reach_error(load: TimeSeries, last: np.datetime64, horizon: Horizon) -> DataError:
    return DataError(
        f"The last load known from {load.source} ends at {clock_text(last, horizon.timezone)} and the horizon at "
        f"{clock_text(horizon.edges[-1], horizon.timezone)}, but forecast=ann reaches {REACH_DAYS} days ahead at "
        "most. Choose an earlier horizon.start or fewer horizon.hours, or give more recent load."
    )


def _overlaps(edges: Instants, wanted_edges: Instants) -> Floats:
    """Return the share of each wanted slot that lies in each slot, as [slot, wanted slot]."""
    shared = np.minimum(edges[1:, None], wanted_edges[1:]) - np.maximum(edges[:-1, None], wanted_edges[:-1])
    return np.maximum(shared / np.diff(wanted_edges), 0)
