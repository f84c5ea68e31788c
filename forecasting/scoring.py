"""Trains on the first 70% of a load, validates on the next 15%, and scores forecasts of the last 15%."""

import logging
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Floats, Instants, Ints
from ..errors import DataError, SettingError
from ..notes import WarningNote
from ..scenario.horizon import Horizon
from ..scenario.series import TimeSeries
from .cache import load_or_train
from .gaps import values_at
from .model import TrainedModel, load_model
from .record import REACH_DAYS, Cases, Record, clock_text, weather_on
from .settings import ForecastSettings
from .training import History, Progress, has_enough_history, split_history

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1
QUANTILES = np.arange(1, 20) / 20
"""The levels over which the pinball loss is averaged. The first and the last bound the 90% band."""

_SHARES = (0.7, 0.15)
_NAIVE_DAYS_BACK = {"yesterday": 1, "last_week": 7}


@dataclass(frozen=True, repr=False)
class ForecastEvaluation:
    """Forecasts of the test split, and their scores. Each array has one entry for each forecast value, or case.

    Attributes:
        model: The trained networks.
        columns: The names of the load's profiles.
        column: Each case's index into `columns`.
        time: The start of each case's slot, in UTC.
        lead_hours: The time from the making of the forecast to that start.
        actual_kw: The measured load.
        forecast_kw: The forecasts by method: `ann`, `yesterday` and `last_week`.
        low_kw: The lower edge of the networks' 90% band.
        high_kw: Its upper edge.
        scores: The scores, as `scores.json` holds them.
        notes: What a reader of the scores should know.
    """

    model: TrainedModel
    columns: tuple[str, ...]
    column: Ints
    time: Instants
    lead_hours: Floats
    actual_kw: Floats
    forecast_kw: dict[str, Floats]
    low_kw: Floats
    high_kw: Floats
    scores: dict[str, Any]
    notes: tuple[str, ...]

    def table(self) -> pd.DataFrame:
        """Return the main scores.

        Returns:
            A row for each method, with `rmse_kw`, `pinball_kw` and the fractions `wape`, `mape` and `coverage_90`.
        """
        by_method = pd.DataFrame({method: self.scores[method] for method in self.forecast_kw}).T
        return by_method.reindex(columns=["rmse_kw", "wape", "mape", "pinball_kw", "coverage_90"]).astype(float)

    def to_frame(self) -> pd.DataFrame:
        """Return the forecasts of the test split.

        Returns:
            A row for each case, with its profile, local time and lead, the measured load, the forecasts and the band.
        """
        return pd.DataFrame(
            {
                "column": pd.Categorical(np.array(self.columns, dtype=object)[self.column]),
                "time": pd.DatetimeIndex(self.time, tz="UTC").tz_convert(self.model.design.timezone),
                "lead_hours": self.lead_hours,
                "actual_kw": self.actual_kw,
                **{f"{method}_kw": values for method, values in self.forecast_kw.items()},
                "low_kw": self.low_kw,
                "high_kw": self.high_kw,
            }
        )


class _MethodForecast(NamedTuple):
    """One method's forecast of each case, and its quantiles [level, case] at `QUANTILES`."""

    point_kw: Floats
    quantiles_kw: Floats


def evaluate_forecaster(
    load: TimeSeries,
    weather: TimeSeries | None,
    horizon: Horizon,
    settings: ForecastSettings | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> ForecastEvaluation:
    """Score a forecast made on each test day at the clock time at which `horizon` starts, and as long as it.

    With `settings.path`, the saved model is scored and none is trained.
    """
    settings = replace(settings or ForecastSettings(), method="ann")
    settings.check()
    if horizon.hours > 24 * (REACH_DAYS - 1):
        raise SettingError(f"horizon.hours is {horizon.hours:g}, but forecasts are scored up to a week ahead.")
    if settings.path is None:
        history = split_history(load, weather, horizon.timezone, horizon.step_minutes, settings, _SHARES)
        model, notes = load_or_train(history, settings, seed, progress)
    else:
        model = load_model(settings.path)
        history, notes = _history_for_saved_model(model, load, weather, horizon, settings)
    record = history.record

    test_cases = daily_cases(record, history.held_end, record.load_kw.shape[1], horizon)
    cases = _comparable(record, test_cases)
    held_cases = _comparable(record, daily_cases(record, history.train_end, history.held_end, horizon))
    if not len(cases) or not len(held_cases):
        raise DataError(f"{load.source} has too many gaps in its last 30% to score a forecast on.")
    if len(cases) < len(test_cases):
        notes += (
            f"{len(test_cases) - len(cases):,} of the {len(test_cases):,} test values are not scored: they, "
            "yesterday's or last week's are missing.",
        )
    if model.design.weather:
        notes += ("The weather is taken as known in advance, which flatters the scores unless it is a forecast.",)

    logger.info("Scoring the forecaster on %d test values", len(cases))
    prediction = model.predict(record, cases)
    ann = _MethodForecast(prediction.mean_kw, np.array([prediction.quantile_kw(level) for level in QUANTILES]))
    forecasts = {"ann": ann}
    for method, days in _NAIVE_DAYS_BACK.items():
        forecasts[method] = _naive_forecast(record, cases, held_cases, days)
    return ForecastEvaluation(
        model=model,
        columns=history.columns,
        column=cases.column,
        time=record.edges[cases.slot],
        lead_hours=cases.lead_hours(record.step_minutes),
        actual_kw=record.load_kw[cases.column, cases.slot],
        forecast_kw={method: forecast.point_kw for method, forecast in forecasts.items()},
        low_kw=ann.quantiles_kw[0],
        high_kw=ann.quantiles_kw[-1],
        scores=_all_scores(model, history, horizon, cases, forecasts),
        notes=(*history.notes, *notes),
    )


def score(actual_kw: Floats, forecast_kw: Floats, quantiles_kw: Floats) -> dict[str, float | None]:
    """Return the scores of one forecast, whose quantiles at `QUANTILES` are [level, case].

    Shares are fractions. MAPE is None unless all load is positive.
    """
    error_kw = np.abs(forecast_kw - actual_kw)
    above_quantile_kw = actual_kw - quantiles_kw
    levels = QUANTILES[:, None]
    pinball_slope = np.where(above_quantile_kw < 0, levels - 1, levels)
    in_band = (above_quantile_kw[0] >= 0) & (above_quantile_kw[-1] <= 0)
    return {
        "rmse_kw": float(np.sqrt(np.mean(error_kw**2))),
        "wape": float(error_kw.sum() / np.abs(actual_kw).sum()) if actual_kw.any() else None,
        "mape": float(np.mean(error_kw / actual_kw)) if actual_kw.min() > 0 else None,
        "pinball_kw": float(np.mean(above_quantile_kw * pinball_slope)),
        "coverage_90": float(np.mean(in_band)),
    }


def daily_cases(record: Record, first: int, stop: int, horizon: Horizon) -> Cases:
    """Return the slots from `first` to `stop` of every profile, once for each daily forecast that covers them."""
    start = horizon.start.tz_convert(horizon.timezone)
    shifted_clock = record.calendar.clock.to_numpy() - np.timedelta64(60 * start.hour + start.minute, "m")
    # These days begin when a forecast is made. The maximum keeps them in order when the clock is put back.
    forecast_day = np.maximum.accumulate(shifted_clock.astype("M8[D]").astype(int))
    slot = np.arange(first, stop)
    origins = []
    slots = []
    for days_back in range(int(np.ceil(horizon.hours / 24))):
        origin = np.searchsorted(forecast_day, forecast_day[slot] - days_back)
        # Whole days are taken by the clock, so that the hour which a long day adds is scored too.
        is_whole_day = 24 * (days_back + 1) <= horizon.hours
        covered = is_whole_day | (slot - origin < record.slots(horizon.hours))
        origins.append(origin[covered])
        slots.append(slot[covered])
    columns = len(record.load_kw)
    return Cases(
        column=np.repeat(np.arange(columns), sum(map(len, slots))),
        origin=np.tile(np.concatenate(origins), columns),
        slot=np.tile(np.concatenate(slots), columns),
    )


def _all_scores(
    model: TrainedModel, history: History, horizon: Horizon, cases: Cases, forecasts: dict[str, _MethodForecast]
) -> dict[str, Any]:
    """Return the content of `scores.json`, apart from its notes."""
    record = history.record
    actual_kw = record.load_kw[cases.column, cases.slot]

    def by_method(which: slice | np.ndarray) -> dict[str, Any]:
        return {
            method: score(actual_kw[which], forecast.point_kw[which], forecast.quantiles_kw[:, which])
            for method, forecast in forecasts.items()
        }

    def period(first_edge: int, last_edge: int) -> list[str]:
        return [f"{record.edges[edge].astype('M8[s]')}+00:00" for edge in (first_edge, last_edge)]

    overall = by_method(slice(None))
    overall["ann"]["rmse_24h_ahead_kw"] = _rmse_24h_ahead_kw(model, record, cases)
    by_column = {}
    for column, name in enumerate(history.columns):
        in_column = cases.column == column
        if in_column.any():
            by_column[name] = by_method(in_column)
    return {
        "format_version": FORMAT_VERSION,
        **overall,
        "by_column": by_column,
        "split": {
            "train": period(0, history.train_end),
            "validation": period(history.train_end, history.held_end),
            "test": period(history.held_end, -1),
            "test_values": len(cases),
        },
        "made_at": f"{horizon.times[0]:%H:%M} {horizon.timezone}",
        "hours": horizon.hours,
        "step_minutes": record.step_minutes,
        "weather": list(model.design.weather),
    }


def _rmse_24h_ahead_kw(model: TrainedModel, record: Record, cases: Cases) -> float | None:
    """Return the RMSE if every slot is forecast from no more than `yesterday` knows for a day's last slot."""
    ahead = replace(cases, origin=cases.slot - record.per_day + 1)
    ahead = ahead[has_enough_history(record, ahead)]
    if not len(ahead):
        return None
    error_kw = model.predict(record, ahead).mean_kw - record.load_kw[ahead.column, ahead.slot]
    return float(np.sqrt(np.mean(error_kw**2)))


def _naive_forecast(record: Record, cases: Cases, held_cases: Cases, days: int) -> _MethodForecast:
    """Repeat the load of `days` before, with the quantiles of each profile's errors on the held-out cases."""
    point_kw = _earlier_load_kw(record, cases, days)
    errors_kw = record.load_kw[held_cases.column, held_cases.slot] - _earlier_load_kw(record, held_cases, days)
    margins_kw = []
    for column in range(len(record.load_kw)):
        own_errors_kw = errors_kw[held_cases.column == column]
        margins_kw.append(np.quantile(own_errors_kw if len(own_errors_kw) else errors_kw, QUANTILES))
    return _MethodForecast(point_kw, point_kw + np.array(margins_kw)[cases.column].T)


def _earlier_load_kw(record: Record, cases: Cases, days: int) -> Floats:
    """Return the load the least multiple of `days` before each slot that lies before the origin."""
    period = days * record.per_day
    periods_back = (cases.slot - cases.origin) // period + 1
    return values_at(record.load_kw, cases.column, cases.slot - periods_back * period)


def _comparable(record: Record, cases: Cases) -> Cases:
    """Return the cases that were measured, and that every method can forecast."""
    comparable = has_enough_history(record, cases) & ~np.isnan(record.load_kw[cases.column, cases.slot])
    for days in _NAIVE_DAYS_BACK.values():
        comparable &= ~np.isnan(_earlier_load_kw(record, cases, days))
    return cases[comparable]


def _history_for_saved_model(
    model: TrainedModel, load: TimeSeries, weather: TimeSeries | None, horizon: Horizon, settings: ForecastSettings
) -> tuple[History, tuple[str, ...]]:
    """Return the load on a saved model's own slots, holidays and weather, with a note if it has seen the test split."""
    design = model.design
    offered = weather_on(weather, horizon.edges)
    names = tuple(name for name in design.weather if name in offered)
    settings = replace(settings, holidays=design.holidays)
    history = split_history(load, weather, horizon.timezone, design.step_minutes, settings, _SHARES, names)
    lacking = [name for name in design.weather if name not in history.design.weather]
    if lacking:
        raise DataError(f"The model in {settings.path} needs the weather's {', '.join(lacking)}: set weather.path.")
    if history.design.step_minutes != design.step_minutes:
        raise DataError(
            f"The model in {settings.path} forecasts slots of {design.step_minutes} minutes, and cannot be scored on "
            f"{load.source}, which has one value every {load.step_minutes:g}."
        )
    until = np.datetime64(design.trained_until, "ns")
    if until <= history.record.edges[history.held_end]:
        return history, ()
    note = WarningNote(
        f"The model was trained on load up to {clock_text(until, horizon.timezone)}, past the test's start."
    )
    return history, (note,)
