"""From a history of load to a calibrated model."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Ints
from ..errors import InputError
from ..scenario.series import TimeSeries
from .calendar import holiday_region
from .features import Cases, Features
from .model import LEAD_HOURS, LEVELS, Design, Model, standardise
from .record import REACH_DAYS, Record, Singles, build_record, clock_text, edges_over, model_step, weather_on
from .settings import MIN_HISTORY_DAYS, ForecastSettings

Progress = Callable[[float], None]

WARM_UP_DAYS = 7
"""A slot is learnt from only if this much history lies before its forecast's origin."""

_ALL_SEASONS_DAYS = 330
_MOST_COLUMNS = 64
_MOST_CASES = {"ensemble": 110_000, "thesis": 40_000}
_HIDDEN = {"ensemble": (64, 64), "thesis": (10, 24)}
_MEMBERS = {"ensemble": 6, "thesis": 1}
_MOST_STEPS = 2000
_PASSES = 20
_MOST_EPOCHS = 200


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
    """`shares` of the slots after the warm-up go to training and validation. `weather_names` narrows the weather."""
    notes = []
    if len(load.columns) > _MOST_COLUMNS:
        names = list(load.columns)
        chosen = np.linspace(0, len(names) - 1, _MOST_COLUMNS).round().astype(int)
        load = replace(load, columns={names[index]: load.columns[names[index]] for index in chosen})
        notes.append(f"The forecaster learns from {_MOST_COLUMNS} of the {len(names)} profiles, evenly spaced.")
    step = model_step(load, step_minutes)
    edges = edges_over(load.start[0], load.end[-1], load.end[-1], step)
    region, region_notes = holiday_region(settings.holidays, timezone)
    offered = weather_on(weather, edges)
    names = sorted(offered if weather_names is None else weather_names)
    record = build_record(load, weather, names, edges, timezone, region)

    measured = np.flatnonzero(~np.isnan(record.load_kw).all(axis=0))
    if len(measured) < MIN_HISTORY_DAYS * record.per_day:
        raise too_little(load, len(measured) / record.per_day, clock_text(edges[-1], timezone))
    usable = measured[WARM_UP_DAYS * record.per_day :]
    train_end, held_end = (int(usable[round(share * len(usable)) - 1]) + 1 for share in np.cumsum(shares))
    notes += [*region_notes, *_gap_notes(load, record, measured, timezone)]
    if (days := (measured < held_end).sum() // record.per_day) < _ALL_SEASONS_DAYS:
        notes.append(f"The forecaster learns from {days} days of load. In other seasons its band may be too narrow.")

    for name in tuple(names):
        gaps = record.weather_gaps[name][measured]
        if gaps[measured < train_end].mean() > 0.5:
            names.remove(name)
            notes.append(f"The forecast does without the weather's {name}, which most of the load's history lacks.")
        elif gaps.any():
            notes.append(
                f"The weather's {name} is missing in {gaps.sum():,} slots of the history. Gaps of up to 3 hours were "
                "interpolated; longer ones repeat the day before, then take the mean."
            )
    record = replace(record, weather={name: record.weather[name] for name in names})
    seasonal = bool((measured < train_end).sum() >= 365 * record.per_day)
    until = str(edges[held_end].astype("M8[s]"))
    design = Design(settings.model, step, timezone, region, tuple(names), seasonal, until)
    return History(design, tuple(load.columns), record, train_end, held_end, tuple(notes))


def too_little(load: TimeSeries, days: float, until: str) -> InputError:
    return InputError(
        f"{load.source} has {np.floor(days * 10) / 10:g} days of load before {until}, but training the forecaster "
        f"needs at least {MIN_HISTORY_DAYS}, and a year is better. Give more history. A plan can instead take a "
        "later horizon.start, a saved model (forecast.path), forecast=yesterday or forecast=perfect."
    )


def train(history: History, settings: ForecastSettings, seed: int, progress: Progress | None = None) -> Model:
    """Fits the networks on the first part; stops them and calibrates the band on the second."""
    report = progress or (lambda _: None)
    report(0.0)
    from . import fitting

    design, record, kind = history.design, history.record, history.design.kind
    random = np.random.default_rng(seed)
    features = Features(record, kind, design.seasonal)
    cases = draw_cases(record, 0, history.train_end, _MOST_CASES[kind], random)
    held_cases = draw_cases(record, history.train_end, history.held_end, 40_000, random)
    inputs = features(cases)
    standard = _standard(inputs.values)
    learnt, held = (
        fitting.Examples(
            standardise(part.values, standard),
            ((record.load_kw[which.column, which.slot] - part.base_kw) / part.scale_kw).clip(-20, 20).astype("f4"),
        )
        for part, which in ((inputs, cases), (features(held_cases[:10_000]), held_cases[:10_000]))
    )

    hidden, members = tuple(settings.hidden or _HIDDEN[kind]), settings.members or _MEMBERS[kind]
    effort, seeds = settings.effort or 1.0, random.integers(2**31, size=members).tolist()
    if kind == "thesis":
        if sum(np.multiply((standard.shape[1] + 1, *np.add(hidden, 1)), (*hidden, 1))) > 5000:
            raise InputError(f"forecast.hidden={list(hidden)} gives Levenberg-Marquardt over 5,000 weights to fit.")
        epochs = max(1, round(effort * _MOST_EPOCHS))
        fits = [
            fitting.fit_levenberg_marquardt(
                learnt, held, hidden, epochs, seeds[n], lambda done, n=n: report((n + done) / members)
            )
            for n in range(members)
        ]
        layers = [
            (np.concatenate([weight for weight, _ in layer]), np.concatenate([bias for _, bias in layer]))
            for layer in zip(*fits, strict=True)
        ]
    else:
        values = np.isfinite(record.load_kw[:, : history.train_end]).sum()
        steps = max(20, round(effort * np.clip(_PASSES * values / 256, 300, _MOST_STEPS)))
        layers = fitting.fit_adam(learnt, held, hidden, members, steps, seeds[0], report)
    model = _calibrated(Model(design, standard, layers, np.empty(0)), record, held_cases)
    report(1.0)
    return model


def draw_cases(record: Record, first: int, stop: int, most: int, random: np.random.Generator) -> Cases:
    """Measured slots in random order, each from a few random origins: mostly within a day, some a week before."""
    # A constant profile teaches nothing, and its errors of zero would narrow the band of the others.
    varies = np.fmax.reduce(record.load_kw, axis=1) > np.fmin.reduce(record.load_kw, axis=1)
    column, slot = np.nonzero(~np.isnan(record.load_kw[:, first:stop]) & (varies | ~varies.any())[:, None])
    picks = random.permutation(4 * len(slot))[:most] % max(len(slot), 1)
    column, slot = column[picks], slot[picks] + first
    reach = np.where(random.random(len(slot)) < 0.85, record.slots(LEAD_HOURS[-1]), REACH_DAYS * record.per_day)
    cases = Cases(column, slot - random.integers(reach), slot)
    cases = cases[informed(record, cases.column, cases.origin)]
    if len(cases) < record.per_day:
        raise InputError(
            "The load's history is too broken to train on: it needs runs of more than a week in which at least half "
            "of the values are known. Complete it, or use forecast=yesterday or forecast=perfect."
        )
    return cases


def informed(record: Record, column: Ints, origin: Ints) -> Bools:
    """Whether a profile has had its warm-up by each origin, with at least half of the last week measured."""
    count = np.pad((~np.isnan(record.load_kw)).cumsum(axis=1), ((0, 0), (1, 0)))
    week, origin = WARM_UP_DAYS * record.per_day, origin.clip(0)
    known = count[column, origin]
    return (known >= week) & (known - count[column, (origin - week).clip(0)] >= week / 2)


def _standard(values: Singles) -> Singles:
    known = ~np.isnan(values)
    count = np.maximum(known.sum(axis=0), 1)
    mean = np.where(known, values, 0).sum(axis=0, dtype=float) / count
    centred = np.where(known, values - mean.astype(np.float32), 0)
    deviation = np.sqrt((centred**2).sum(axis=0, dtype=float) / count)
    least, most = mean + centred.min(axis=0) - deviation, mean + centred.max(axis=0) + deviation
    return np.array([least, most, mean, np.where(deviation > 1e-4, deviation, 1)], dtype=np.float32)


def _calibrated(model: Model, record: Record, cases: Cases) -> Model:
    """Split conformal calibration: a quantile is what that share of held-out errors stayed under."""
    prediction = model.predict(record, cases)
    error = record.load_kw[cases.column, cases.slot] - prediction.mean_kw
    error /= np.where(error < 0, prediction.below_kw, prediction.above_kw)
    by_lead = [error[prediction.lead == lead] for lead in range(len(LEAD_HOURS) + 1)]
    return replace(model, errors=np.array([np.quantile(own if len(own) >= 200 else error, LEVELS) for own in by_lead]))


def _gap_notes(load: TimeSeries, record: Record, measured: Ints, timezone: str) -> list[str]:
    missing = np.isnan(record.load_kw[:, measured[0] : measured[-1] + 1])
    if not missing.any():
        return []
    first = clock_text(record.edges[int(measured[0] + missing.any(axis=0).argmax())], timezone)
    return [
        f"{load.source} lacks {missing.sum():,} of the {missing.size:,} values in the forecaster's history, the first "
        f"at {first}. They are not learnt from, and as inputs they are replaced by that time's mean on other days."
    ]
