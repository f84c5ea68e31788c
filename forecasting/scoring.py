"""Trains on the first 70% of a load, validates on the next 15%, and scores forecasts of the last 15%."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Instants, Ints
from ..errors import InputError
from ..scenario.horizon import Horizon
from ..scenario.series import TimeSeries
from .cache import trained
from .features import Cases
from .model import Model, load_model
from .record import REACH_DAYS, Record, clock_text, weather_on
from .settings import ForecastSettings
from .training import History, Progress, informed, split_history

FORMAT_VERSION = 1
QUANTILES = np.arange(1, 20) / 20
"""The levels over which the pinball loss is averaged. The first and the last bound the 90% band."""


@dataclass(frozen=True, repr=False)
class ForecastEvaluation:
    """Forecasts of the test split, one entry a case, and their scores."""

    model: Model
    columns: tuple[str, ...]
    column: Ints
    time: Instants
    lead_hours: Floats
    actual_kw: Floats
    forecast_kw: dict[str, Floats]
    """By method: `ann`, `yesterday` and `last_week`."""
    low_kw: Floats
    """With `high_kw`, the network's 90% band."""
    high_kw: Floats
    scores: dict[str, Any]
    """As `scores.json` holds them."""
    notes: tuple[str, ...]

    def table(self) -> pd.DataFrame:
        """One row a method."""
        rows = {method: self.scores[method] for method in self.forecast_kw}
        return (
            pd.DataFrame(rows).T.reindex(columns=["rmse_kw", "wape", "mape", "pinball_kw", "coverage_90"]).astype(float)
        )

    def to_frame(self) -> pd.DataFrame:
        """One row a case."""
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


def evaluate_forecaster(
    load: TimeSeries,
    weather: TimeSeries | None,
    horizon: Horizon,
    settings: ForecastSettings | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> ForecastEvaluation:
    """Scores a forecast made on each test day at the clock time at which `horizon` starts, and as long as it.

    With `settings.path`, the saved model is scored and none is trained.
    """
    settings = replace(settings or ForecastSettings(), method="ann")
    settings.check()
    if horizon.hours > 24 * (REACH_DAYS - 1):
        raise InputError(f"horizon.hours is {horizon.hours:g}, but forecasts are scored up to a week ahead.")
    if settings.path is None:
        history = split_history(load, weather, horizon.timezone, horizon.step_minutes, settings, (0.7, 0.15))
        model, notes = trained(history, settings, seed, progress)
    else:
        model = load_model(settings.path)
        history, notes = _history_for(model, load, weather, horizon, settings)
    record, actual = history.record, history.record.load_kw

    asked = daily_cases(record, history.held_end, actual.shape[1], horizon)
    cases = _comparable(record, asked)
    held = _comparable(record, daily_cases(record, history.train_end, history.held_end, horizon))
    if not len(cases) or not len(held):
        raise InputError(f"{load.source} has too many gaps in its last 30% to score a forecast on.")
    if len(cases) < len(asked):
        notes += (
            f"{len(asked) - len(cases):,} of the {len(asked):,} test values are not scored: they, yesterday's or last "
            "week's are missing.",
        )
    if model.design.weather:
        notes += ("The weather is taken as known in advance, which flatters the scores unless it is a forecast.",)

    actual_kw = actual[cases.column, cases.slot]
    prediction = model.predict(record, cases)
    forecasts = {"ann": prediction.mean_kw}
    quantiles = {"ann": np.array([prediction.quantile_kw(level) for level in QUANTILES])}
    for method, days in (("yesterday", 1), ("last_week", 7)):
        forecasts[method] = _earlier(record, cases, days)
        errors = actual[held.column, held.slot] - _earlier(record, held, days)
        by_column = [errors[held.column == column] for column in range(len(actual))]
        margins = np.array([np.quantile(own if len(own) else errors, QUANTILES) for own in by_column])
        quantiles[method] = forecasts[method] + margins[cases.column].T

    scores: dict[str, Any] = {"format_version": FORMAT_VERSION}
    scores |= {method: score(actual_kw, forecasts[method], quantiles[method]) for method in forecasts}
    # The same information as `yesterday` has for a day's last slot, whatever the time of day.
    far = replace(cases, origin=cases.slot - record.per_day + 1)
    far = far[informed(record, far.column, far.origin)]
    misses = model.predict(record, far).mean_kw - actual[far.column, far.slot] if len(far) else None
    scores["ann"]["rmse_24h_ahead_kw"] = None if misses is None else float(np.sqrt(np.mean(misses**2)))
    scores["by_column"] = {
        name: {method: score(actual_kw[own], forecasts[method][own], quantiles[method][:, own]) for method in forecasts}
        for column, name in enumerate(history.columns)
        if (own := cases.column == column).any()
    }
    cuts = [f"{record.edges[at].astype('M8[s]')}+00:00" for at in (0, history.train_end, history.held_end, -1)]
    scores["split"] = {"train": cuts[:2], "validation": cuts[1:3], "test": cuts[2:], "test_values": len(cases)}
    scores["made_at"] = f"{horizon.times[0]:%H:%M} {horizon.timezone}"
    scores |= {"hours": horizon.hours, "step_minutes": record.step_minutes, "weather": list(model.design.weather)}
    return ForecastEvaluation(
        model,
        history.columns,
        cases.column,
        record.edges[cases.slot],
        (cases.slot - cases.origin) * record.step_minutes / 60,
        actual_kw,
        forecasts,
        quantiles["ann"][0],
        quantiles["ann"][-1],
        scores,
        (*history.notes, *notes),
    )


def score(actual_kw: Floats, forecast_kw: Floats, quantiles_kw: Floats) -> dict[str, float | None]:
    """`quantiles_kw` is [level, case], at `QUANTILES`. Shares are fractions; MAPE needs all load to be positive."""
    error, over = np.abs(forecast_kw - actual_kw), actual_kw - quantiles_kw
    return {
        "rmse_kw": float(np.sqrt(np.mean(error**2))),
        "wape": float(error.sum() / np.abs(actual_kw).sum()) if actual_kw.any() else None,
        "mape": float(np.mean(error / actual_kw)) if actual_kw.min() > 0 else None,
        "pinball_kw": float(np.mean(over * (QUANTILES[:, None] - (over < 0)))),
        "coverage_90": float(np.mean((over[0] >= 0) & (over[-1] <= 0))),
    }


def daily_cases(record: Record, first: int, stop: int, horizon: Horizon) -> Cases:
    """The slots from `first` to `stop` of every profile, once for each daily forecast that covers them."""
    start = horizon.start.tz_convert(horizon.timezone)
    wall = record.calendar.clock.to_numpy() - np.timedelta64(60 * start.hour + start.minute, "m")
    day = np.maximum.accumulate(wall.astype("M8[D]").astype(int))
    slot, parts = np.arange(first, stop), []
    for back in range(int(np.ceil(horizon.hours / 24))):
        origin = np.searchsorted(day, day[slot] - back)
        # Whole days are taken by the clock, so that the hour which a long day adds is scored too.
        within = (24 * (back + 1) <= horizon.hours) | (slot - origin < record.slots(horizon.hours))
        parts.append(np.array([origin[within], slot[within]]))
    origin, slot = np.tile(np.concatenate(parts, axis=1), len(record.load_kw))
    return Cases(np.repeat(np.arange(len(record.load_kw)), len(slot) // len(record.load_kw)), origin, slot)


def _earlier(record: Record, cases: Cases, days: int) -> Floats:
    """The load a multiple of `days` before, as few as were known at the origin."""
    period = days * record.per_day
    slot = cases.slot - ((cases.slot - cases.origin) // period + 1) * period
    return np.where(slot >= 0, record.load_kw[cases.column, slot.clip(0)], np.nan)


def _comparable(record: Record, cases: Cases) -> Cases:
    values = record.load_kw[cases.column, cases.slot] + _earlier(record, cases, 1) + _earlier(record, cases, 7)
    return cases[~np.isnan(values) & informed(record, cases.column, cases.origin)]


def _history_for(
    model: Model, load: TimeSeries, weather: TimeSeries | None, horizon: Horizon, settings: ForecastSettings
) -> tuple[History, tuple[str, ...]]:
    """The load on the saved model's own slots, holidays and weather."""
    design = model.design
    offered = weather_on(weather, horizon.edges)
    names = tuple(name for name in design.weather if name in offered)
    settings = replace(settings, holidays=design.holidays)
    history = split_history(load, weather, horizon.timezone, design.step_minutes, settings, (0.7, 0.15), names)
    if lacking := [name for name in design.weather if name not in history.design.weather]:
        raise InputError(f"The model in {settings.path} needs the weather's {', '.join(lacking)}: set weather.path.")
    if history.design.step_minutes != design.step_minutes:
        raise InputError(
            f"The model in {settings.path} forecasts slots of {design.step_minutes} minutes, and cannot be scored on "
            f"{load.source}, which has one value every {load.step_minutes:g}."
        )
    until = np.datetime64(design.trained_until, "ns")
    if until <= history.record.edges[history.held_end]:
        return history, ()
    return history, (
        f"The model was trained on load up to {clock_text(until, horizon.timezone)}, past the test's start.",
    )
