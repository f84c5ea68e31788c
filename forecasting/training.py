"""Splits a history of load, and trains and calibrates a model on it."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Bools, Ints
from ..errors import DataError, SettingError
from ..notes import WarningNote
from ..scenario.series import TimeSeries
from .calendar import holiday_region
from .features import FeatureBatch, Features
from .model import LEAD_HOURS, LEVELS, Design, InputScaling, Layers, TrainedModel
from .record import (
    REACH_DAYS,
    Cases,
    Record,
    Singles,
    build_record,
    clock_text,
    edges_over,
    model_step_minutes,
    weather_on,
)
from .settings import MIN_HISTORY_DAYS, ForecastSettings

if TYPE_CHECKING:
    from .fitting import Examples

logger = logging.getLogger(__name__)

Progress = Callable[[float], None]
"""Is told the share of training that is done."""

WARM_UP_DAYS = 7
"""A slot is learnt from only if this much history lies before its forecast's origin."""

_ALL_SEASONS_DAYS = 330
_MOST_COLUMNS = 64
_MOST_CASES = {"ensemble": 110_000, "thesis": 40_000}
_HIDDEN = {"ensemble": (64, 64), "thesis": (10, 24)}
_MEMBERS = {"ensemble": 6, "thesis": 1}
_MOST_CALIBRATION_CASES = 40_000
_MOST_STOPPING_CASES = 10_000
_LEAST_CASES_PER_LEAD_CLASS = 200
_ORIGINS_PER_SLOT = 4
_SHORT_LEAD_SHARE = 0.85
_LARGEST_TARGET = 20
_PASSES = 20
_USUAL_STEP_LIMITS = (300, 2000)
_LEAST_STEPS = 20
_MOST_EPOCHS = 200
_MOST_THESIS_WEIGHTS = 5000


@dataclass(frozen=True)
class History:
    """A record cut in order of time: slots before `train_end` are learnt from, and those up to `held_end` held out."""

    design: Design
    columns: tuple[str, ...]
    record: Record
    train_end: int
    held_end: int
    notes: tuple[str, ...]


def split_history(
    load: TimeSeries,
    weather: TimeSeries | None,
    timezone: str,
    step_minutes: int,
    settings: ForecastSettings,
    shares: tuple[float, float],
    weather_names: tuple[str, ...] | None = None,
) -> History:
    """Put the load on a model's slots, and give `shares` of those after the warm-up to training and validation.

    `weather_names` are the weather's columns that may be used, by default all.
    """
    notes = []
    if len(load.columns) > _MOST_COLUMNS:
        notes.append(f"The forecaster learns from {_MOST_COLUMNS} of the {len(load.columns)} profiles, evenly spaced.")
        load = _sample_columns(load)
    step_minutes = model_step_minutes(load, step_minutes)
    edges = edges_over(load.start[0], load.end[-1], anchor=load.end[-1], step_minutes=step_minutes)
    region, region_notes = holiday_region(settings.holidays, timezone)
    names = sorted(weather_on(weather, edges) if weather_names is None else weather_names)
    record = build_record(load, weather, names, edges, timezone, region)

    measured = np.flatnonzero(~np.isnan(record.load_kw).all(axis=0))
    if len(measured) < MIN_HISTORY_DAYS * record.per_day:
        raise short_history_error(load, len(measured) / record.per_day, clock_text(edges[-1], timezone))
    usable = measured[WARM_UP_DAYS * record.per_day :]
    train_share, held_share = shares
    train_end = _end_of_share(usable, train_share)
    held_end = _end_of_share(usable, train_share + held_share)
    notes += region_notes
    notes += _load_gap_notes(load, record, measured, timezone)
    days = np.count_nonzero(measured < held_end) // record.per_day
    if days < _ALL_SEASONS_DAYS:
        notes.append(f"The forecaster learns from {days} days of load. In other seasons its band may be too narrow.")

    record, weather_notes = _drop_sparse_weather(record, measured, train_end)
    design = Design(
        kind=settings.model,
        step_minutes=step_minutes,
        timezone=timezone,
        holidays=region,
        weather=tuple(record.weather),
        seasonal=bool(np.count_nonzero(measured < train_end) >= 365 * record.per_day),
        trained_until=str(edges[held_end].astype("M8[s]")),
    )
    return History(
        design=design,
        columns=tuple(load.columns),
        record=record,
        train_end=train_end,
        held_end=held_end,
        notes=(*notes, *weather_notes),
    )


def short_history_error(load: TimeSeries, days: float, until: str) -> DataError:
    """Return the error for a load that has too few days to train on."""
    return DataError(
        f"{load.source} has {np.floor(days * 10) / 10:g} days of load before {until}, but training the forecaster "
        f"needs at least {MIN_HISTORY_DAYS}, and a year is better. Give more history. A plan can instead take a "
        "later horizon.start, a saved model (forecast.path), forecast=yesterday or forecast=perfect."
    )


def train(history: History, settings: ForecastSettings, seed: int, progress: Progress | None = None) -> TrainedModel:
    """Fit the networks on the history's first part. Stop them and calibrate the band on its second."""
    report = progress or (lambda _: None)
    report(0.0)
    design = history.design
    record = history.record
    random = np.random.default_rng(seed)
    train_cases = draw_cases(record, 0, history.train_end, _MOST_CASES[design.kind], random)
    held_cases = draw_cases(record, history.train_end, history.held_end, _MOST_CALIBRATION_CASES, random)
    stopping_cases = held_cases[:_MOST_STOPPING_CASES]
    logger.info(
        "Training the forecaster (%s) on %d cases up to %s", design.kind, len(train_cases), design.trained_until
    )

    features = Features(record, design.kind, design.seasonal)
    train_batch = features(train_cases)
    scaling = _input_scaling(train_batch.values)
    learnt = _examples(record, train_cases, train_batch, scaling)
    held = _examples(record, stopping_cases, features(stopping_cases), scaling)

    hidden = tuple(settings.hidden or _HIDDEN[design.kind])
    members = settings.members or _MEMBERS[design.kind]
    effort = settings.effort or 1.0
    seeds = random.integers(2**31, size=members).tolist()
    if design.kind == "thesis":
        layers = _fit_thesis_networks(learnt, held, hidden, effort, seeds, report)
    else:
        from .fitting import BATCH_SIZE, fit_adam

        known_values = np.count_nonzero(np.isfinite(record.load_kw[:, : history.train_end]))
        usual_steps = np.clip(_PASSES * known_values / BATCH_SIZE, *_USUAL_STEP_LIMITS)
        steps = max(_LEAST_STEPS, round(effort * usual_steps))
        layers = fit_adam(learnt, held, hidden, members, steps, seeds[0], report)

    uncalibrated = TrainedModel(design=design, scaling=scaling, layers=layers, errors=np.empty(0))
    model = _calibrate(uncalibrated, record, held_cases)
    logger.info("Trained the forecaster, and calibrated its band on %d cases", len(held_cases))
    report(1.0)
    return model


def draw_cases(record: Record, first: int, stop: int, most: int, random: np.random.Generator) -> Cases:
    """Draw measured slots in random order, each from a few random origins: mostly within a day, some a week before."""
    drawable = ~np.isnan(record.load_kw[:, first:stop])
    # A constant profile teaches nothing, and its errors of zero would narrow the band of the others.
    varies = np.fmax.reduce(record.load_kw, axis=1) > np.fmin.reduce(record.load_kw, axis=1)
    if varies.any():
        drawable[~varies] = False
    columns, slots = np.nonzero(drawable)
    picks = random.permutation(_ORIGINS_PER_SLOT * len(slots))[:most] % max(len(slots), 1)
    slot = slots[picks] + first
    short_lead = random.random(len(slot)) < _SHORT_LEAD_SHARE
    reach_slots = np.where(short_lead, record.slots(LEAD_HOURS[-1]), REACH_DAYS * record.per_day)
    cases = Cases(column=columns[picks], origin=slot - random.integers(reach_slots), slot=slot)
    cases = cases[has_enough_history(record, cases)]
    if len(cases) < record.per_day:
        raise DataError(
            "The load's history is too broken to train on: it needs runs of more than a week in which at least half "
            "of the values are known. Complete it, or use forecast=yesterday or forecast=perfect."
        )
    return cases


def has_enough_history(record: Record, cases: Cases) -> Bools:
    """Return whether each case's profile has had its warm-up by the origin, with half of the last week measured."""
    known_before = np.pad((~np.isnan(record.load_kw)).cumsum(axis=1), ((0, 0), (1, 0)))
    week_slots = WARM_UP_DAYS * record.per_day
    known = known_before[cases.column, cases.origin.clip(0)]
    known_in_week = known - known_before[cases.column, (cases.origin - week_slots).clip(0)]
    return (known >= week_slots) & (known_in_week >= week_slots / 2)


def _sample_columns(load: TimeSeries) -> TimeSeries:
    names = list(load.columns)
    chosen = np.linspace(0, len(names) - 1, _MOST_COLUMNS).round().astype(int)
    return replace(load, columns={names[index]: load.columns[names[index]] for index in chosen})


def _end_of_share(slots: Ints, share: float) -> int:
    """Return the slot that follows the first `share` of these slots."""
    return int(slots[round(share * len(slots)) - 1]) + 1


def _load_gap_notes(load: TimeSeries, record: Record, measured: Ints, timezone: str) -> list[str]:
    """Return a note if values are missing between the first and the last of the `measured` slots."""
    missing = np.isnan(record.load_kw[:, measured[0] : measured[-1] + 1])
    if not missing.any():
        return []
    first_gap = int(measured[0] + missing.any(axis=0).argmax())
    first = clock_text(record.edges[first_gap], timezone)
    return [
        f"{load.source} lacks {missing.sum():,} of the {missing.size:,} values in the forecaster's history, the first "
        f"at {first}. They are not learnt from, and as inputs they are replaced by that time's mean on other days."
    ]


def _drop_sparse_weather(record: Record, measured: Ints, train_end: int) -> tuple[Record, list[str]]:
    """Return the record without the weather that most measured training slots lack, and notes on all gaps."""
    kept = {}
    notes = []
    for name, values in record.weather.items():
        gaps = record.weather_gaps[name][measured]
        if gaps[measured < train_end].mean() > 0.5:
            notes.append(
                WarningNote(f"The forecast does without the weather's {name}, which most of the load's history lacks.")
            )
            continue
        kept[name] = values
        if gaps.any():
            notes.append(
                f"The weather's {name} is missing in {gaps.sum():,} slots of the history. Gaps of up to 3 hours were "
                "interpolated; longer ones repeat the day before, then take the mean."
            )
    return replace(record, weather=kept), notes


def _input_scaling(values: Singles) -> InputScaling:
    """Return the statistics of [case, feature] inputs. The limits lie one deviation beyond the extremes."""
    known = ~np.isnan(values)
    count = np.maximum(known.sum(axis=0), 1)
    mean = np.where(known, values, 0).sum(axis=0, dtype=float) / count
    centred = np.where(known, values - mean.astype(np.float32), 0)
    deviation = np.sqrt((centred**2).sum(axis=0, dtype=float) / count)
    return InputScaling(
        least=(mean + centred.min(axis=0) - deviation).astype(np.float32),
        most=(mean + centred.max(axis=0) + deviation).astype(np.float32),
        mean=mean.astype(np.float32),
        deviation=np.where(deviation > 1e-4, deviation, 1).astype(np.float32),
    )


def _examples(record: Record, cases: Cases, batch: FeatureBatch, scaling: InputScaling) -> "Examples":
    """Return the cases' standardised inputs, with the outputs that would have been right."""
    from .fitting import Examples

    target = (record.load_kw[cases.column, cases.slot] - batch.base_kw) / batch.scale_kw
    target = target.clip(-_LARGEST_TARGET, _LARGEST_TARGET)
    return Examples(inputs=scaling.standardise(batch.values), target=target.astype(np.float32))


def _fit_thesis_networks(
    learnt: "Examples", held: "Examples", hidden: tuple[int, ...], effort: float, seeds: list[int], report: Progress
) -> Layers:
    """Fit a network for each seed, one after another, and stack them as the members of one model."""
    from .levenberg_marquardt import fit_levenberg_marquardt

    widths = (learnt.inputs.shape[1], *hidden, 1)
    if sum((fan_in + 1) * fan_out for fan_in, fan_out in pairwise(widths)) > _MOST_THESIS_WEIGHTS:
        raise SettingError(f"forecast.hidden={list(hidden)} gives Levenberg-Marquardt over 5,000 weights to fit.")
    epochs = max(1, round(effort * _MOST_EPOCHS))
    networks: list[Layers] = []

    def report_member(done: float) -> None:
        report((len(networks) + done) / len(seeds))

    for seed in seeds:
        networks.append(fit_levenberg_marquardt(learnt, held, hidden, epochs, seed, report_member))
    layers = []
    for layer_by_member in zip(*networks, strict=True):
        weights, biases = zip(*layer_by_member, strict=True)
        layers.append((np.concatenate(weights), np.concatenate(biases)))
    return layers


def _calibrate(model: TrainedModel, record: Record, cases: Cases) -> TrainedModel:
    """Return the model with the quantiles of its errors on held-out cases, which is split conformal calibration."""
    prediction = model.predict(record, cases)
    error_kw = record.load_kw[cases.column, cases.slot] - prediction.mean_kw
    errors = error_kw / np.where(error_kw < 0, prediction.below_kw, prediction.above_kw)
    quantiles = []
    for lead_class in range(len(LEAD_HOURS) + 1):
        sample = errors[prediction.lead_class == lead_class]
        if len(sample) < _LEAST_CASES_PER_LEAD_CLASS:
            sample = errors
        quantiles.append(np.quantile(sample, LEVELS))
    return replace(model, errors=np.array(quantiles))
