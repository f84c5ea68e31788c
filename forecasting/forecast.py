"""Forecasts of the uncontrollable load on a horizon's slots."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..arrays import Floats, Instants
from ..errors import InputError
from ..scenario.horizon import Horizon
from ..scenario.series import TimeSeries
from .cache import trained
from .features import Cases
from .model import Model, load_model
from .record import (
    DAY,
    MEMORY_DAYS,
    MINUTE,
    REACH_DAYS,
    build_record,
    clock_text,
    edges_over,
    known_by,
    on_edges,
    weather_on,
)
from .settings import ForecastSettings
from .training import Progress, split_history, too_little
from .yesterday import repeat_yesterday

_Profiles = tuple[list[Floats], list[str]]
"""The point forecast, then the low and the high quantile if they were asked for; and notes."""


@dataclass(frozen=True)
class Forecast:
    """Profiles are [column, slot], in the order of the load's columns."""

    power_kw: Floats
    low_kw: Floats | None
    """With `high_kw`, the quantiles 1 - confidence and confidence. None unless a confidence is set."""
    high_kw: Floats | None
    actual_kw: Floats | None
    """What really happens. None unless the load covers the horizon."""
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Forecaster:
    """Forecasts any horizon of one load, in milliseconds. `prepare_forecaster` makes it."""

    load: TimeSeries
    weather: TimeSeries | None
    settings: ForecastSettings
    model: Model | None
    notes: tuple[str, ...] = ()

    def forecast(self, horizon: Horizon, now: pd.Timestamp | None = None) -> Forecast:
        """Uses only the load measured by `now`, by default the horizon's start. Slots measured by then hold that."""
        edges, columns = horizon.edges, len(self.load.columns)
        if now is not None and now.tzinfo is None:
            raise InputError(f"The moment of a forecast needs a time zone, and {now} has none.")
        moment = edges[0] if now is None else now.to_datetime64().astype("M8[ns]")
        confidence = self.settings.confidence
        levels = () if confidence is None else (1 - confidence, confidence)
        known = known_by(self.load, moment)
        if self.settings.method == "perfect":
            profiles, notes = [np.array(list(self.load.on(horizon).values()))] * (1 + len(levels)), []
        elif known is None:
            raise InputError(
                f"{self.load.source} has no load before {clock_text(moment, horizon.timezone)} to forecast from. "
                "Choose a later horizon.start, or use forecast=perfect."
            )
        else:
            if self.model is None:
                profiles, notes = repeat_yesterday(known, horizon, moment, levels)
            else:
                profiles, notes = self._predict(self.model, known, horizon, levels)
            if moment > edges[0]:
                measured = on_edges(known, edges, columns)
                profiles = [np.where(np.isnan(measured), profile, measured) for profile in profiles]
        power_kw, low_kw, high_kw = profiles[0], None, None
        if levels:
            low_kw, high_kw = np.minimum(profiles[1], power_kw), np.maximum(profiles[2], power_kw)
        actual_kw = on_edges(self.load, edges, columns)
        return Forecast(
            power_kw, low_kw, high_kw, None if np.isnan(actual_kw).any() else actual_kw, (*self.notes, *notes)
        )

    def _predict(self, model: Model, known: TimeSeries, horizon: Horizon, levels: tuple[float, ...]) -> _Profiles:
        design, wanted, zone = model.design, horizon.edges, horizon.timezone
        step = design.step_minutes * MINUTE
        # Slots that match the meter's are filled by whole readings; finer readings can be fitted to the horizon's.
        anchor = known.end[-1] if known.step_minutes >= design.step_minutes else wanted[0]
        first = min(known.end[-1], wanted[0]) - (MEMORY_DAYS + REACH_DAYS) * DAY
        if wanted[-1] - known.end[-1] > REACH_DAYS * DAY:
            raise _too_far(known, known.end[-1], horizon)
        # Some inputs look at the weather a little after their slot.
        edges = edges_over(first, wanted[-1] + 120 * MINUTE, anchor, design.step_minutes)
        record = build_record(known, self.weather, design.weather, edges, zone, design.holidays)
        slots = np.flatnonzero((edges[1:] > wanted[0]) & (edges[:-1] < wanted[-1]))

        # Each profile is forecast from its own last reading, and a slot missed before that from the slot's start.
        measured = ~np.isnan(record.load_kw)
        last = np.where(measured.any(axis=1), measured.shape[1] - measured[:, ::-1].argmax(axis=1), 0)
        column, slot = np.repeat(np.arange(len(last)), len(slots)), np.tile(slots, len(last))
        counts = np.array(
            [
                row[max(0, stop - MEMORY_DAYS * record.per_day) : stop].sum()
                for row, stop in zip(measured, last, strict=True)
            ]
        )
        if counts.min() < 3 * record.per_day:
            raise InputError(
                f"{known.source}: '{list(known.columns)[counts.argmin()]}' has {counts.min() / record.per_day:.1f} "
                f"days of load in the weeks before {clock_text(wanted[0], zone)}. A forecast needs at least 3, and "
                f"draws on {MEMORY_DAYS}. Choose another horizon.start, or complete the file."
            )
        if slots[-1] - last.min() >= REACH_DAYS * record.per_day:
            raise _too_far(known, edges[int(last.min())], horizon)
        prediction = model.predict(record, Cases(column, np.minimum(last[column], slot), slot))
        profiles = [prediction.mean_kw, *map(prediction.quantile_kw, levels)]

        notes = []
        due = min(int(np.searchsorted(edges, max(wanted[0], known.end[-1]), "right")) - 1, measured.shape[1])
        if missing := int((~measured[:, max(0, due - 7 * record.per_day) : due]).sum()):
            notes.append(
                f"{known.source} lacks {missing:,} values in the week before the forecast, which leans on other days."
            )
        for name in design.weather:
            if gaps := int(record.weather_gaps[name][slots].sum()):
                notes.append(
                    f"The weather's {name} is missing in {gaps} slots of the horizon, and was taken from the hours "
                    "around them or the day before. The band does not allow for that."
                )
        if levels and max(horizon.step_minutes, known.step_minutes) * MINUTE < step:
            notes.append(f"The band is for means over {design.step_minutes} minutes; shorter slots stray further.")
        # Load that has never been negative is not forecast to be.
        floor = np.where((record.load_kw < 0).any(axis=1), -np.inf, 0)[:, None]
        shares = _overlaps(edges[slots[0] : slots[-1] + 2], wanted)
        return [np.maximum(profile.reshape(len(last), -1), floor) @ shares for profile in profiles], notes


def prepare_forecaster(
    load: TimeSeries,
    weather: TimeSeries | None,
    horizon: Horizon,
    settings: ForecastSettings | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Forecaster:
    """Takes the saved or cached model, or trains one on the load before `horizon`.

    `load` has one column a profile, in kW. `progress` is told the share of training done, if there is any to do.
    """
    settings = settings or ForecastSettings()
    settings.check()
    if not load.columns:
        raise InputError(f"{load.source} has no column of load to forecast.")
    if settings.method != "ann":
        return Forecaster(load, weather, settings, None)
    start = horizon.edges[0]
    ahead = weather_on(weather, horizon.edges)
    usable = tuple(name for name, values in ahead.items() if np.isnan(values).mean() <= 0.25)
    if settings.path is not None:
        model = load_model(settings.path)
        return Forecaster(load, weather, settings, model, _fit_notes(model, settings.path, usable, horizon))
    known = known_by(load, start)
    if known is None:
        raise too_little(load, 0, clock_text(start, horizon.timezone))
    if horizon.edges[-1] - known.end[-1] > REACH_DAYS * DAY:
        raise _too_far(load, known.end[-1], horizon)
    history = split_history(known, weather, horizon.timezone, horizon.step_minutes, settings, (0.85, 0.15), usable)
    model, cache_notes = trained(history, settings, seed, progress)
    notes = [*history.notes, *cache_notes]
    if left_out := [name for name in ahead if name not in usable]:
        notes.append(f"The forecast does without the weather's {', '.join(left_out)}: the horizon is not covered.")
    return Forecaster(load, weather, replace(settings), model, tuple(notes))


def _fit_notes(model: Model, path: str, usable: tuple[str, ...], horizon: Horizon) -> tuple[str, ...]:
    """Where a saved model does not suit this use."""
    design, notes = model.design, []
    if lacking := [name for name in design.weather if name not in usable]:
        raise InputError(
            f"The model in {path} needs the weather's {', '.join(lacking)} over the horizon. Give them in "
            "weather.path, or train a model with weather=none."
        )
    until = np.datetime64(design.trained_until, "ns")
    if until > horizon.edges[0]:
        notes.append(
            f"The model in {path} was trained on load up to {clock_text(until, horizon.timezone)}, past the "
            "horizon's start, so its forecast may be better than a real one."
        )
    if design.timezone != horizon.timezone:
        notes.append(f"The model in {path} was trained for the zone {design.timezone}, not {horizon.timezone}.")
    return tuple(notes)


def _too_far(load: TimeSeries, last: np.datetime64, horizon: Horizon) -> InputError:
    return InputError(
        f"The last load known from {load.source} ends at {clock_text(last, horizon.timezone)} and the horizon at "
        f"{clock_text(horizon.edges[-1], horizon.timezone)}, but forecast=ann reaches {REACH_DAYS} days ahead at "
        "most. Choose an earlier horizon.start or fewer horizon.hours, or give more recent load."
    )


def _overlaps(edges: Instants, wanted: Instants) -> Floats:
    """[slot, wanted slot]: the share of each wanted slot that lies in each slot."""
    shared = np.minimum(edges[1:, None], wanted[1:]) - np.maximum(edges[:-1, None], wanted[:-1])
    return np.maximum(shared / np.diff(wanted), 0)
