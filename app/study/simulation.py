"""From settings to a trial: what really happens over the days, and what is expected of each beforehand."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...errors import InputError
from ...operation.control.replanning import window
from ...operation.dispatch.state import duration
from ...operation.regulation import SAMPLE_SECONDS
from ...operation.settings import OperationSettings
from ...operation.simulation.experiment import Experiment
from ...operation.simulation.plant import Realisation
from ...scenario.checks import check_scenario
from ...scenario.generation.fleet import FleetSource
from ...scenario.generation.stays import Fleet
from ...scenario.horizon import Horizon, to_clock
from ...scenario.scenario import BaseLoad, Scenario
from ...scenario.sessions import Sessions
from ...scenario.tables.options import TableOptions
from ..config.settings import Settings
from .inputs import check_settings, horizon_of, read_inputs
from .study import Study, build_study

if TYPE_CHECKING:
    from ...forecasting.training import Progress

_OTHER_SEEDS = 2**32
"""Added to the seed, it gives draws that no true fleet has."""
_WEEKS_BACK = 4
_SHORTEST_STAY = np.timedelta64(1, "s")


def build_experiment(settings: Settings, progress: Progress | None = None) -> tuple[Study, Experiment]:
    """The study of the first day, and the trial of all."""
    check_settings(settings)
    operation = settings.operation
    operation.check(settings.horizon.step_minutes)
    notes = []
    if settings.horizon.start is None and operation.days > 1:
        whole = settings.replace({"horizon.hours": settings.horizon.hours + 24 * (operation.days - 1)})
        start = f"{horizon_of(whole, read_inputs(settings)).times[0]:%Y-%m-%dT%H:%M}"
        settings = settings.replace({"horizon.start": start})
    signal = _read_signal(operation)
    study = build_study(settings, progress)
    sources, first = study.sources, study.scenario.horizon
    span = first.later(operation.days - 1).edges[-1] - first.edges[0]
    horizon = replace(first, slots=int(span // np.timedelta64(first.step_minutes, "m")))

    fleet, expected, fleet_notes = _fleets(sources.fleet, horizon)
    sources.load.profiles.on(horizon)
    load = sources.load.actual(horizon.edges)
    sessions, declared, declared_notes = _departures(fleet, horizon, operation, settings.seed)
    regulation, signal_notes = (None, ()) if signal is None else signal(horizon)
    notes += [*sources.notes, *sources.base_load(first)[1], *fleet.notes, *fleet_notes, *declared_notes, *signal_notes]
    prices, ambient_c = sources.prices(horizon), sources.ambient_c(horizon)
    scenario = Scenario(horizon, sources.aggregators, sessions, load, prices, ambient_c, tuple(notes))
    check_scenario(scenario)

    def outlook(ahead: Horizon) -> Scenario:
        slot = int(np.searchsorted(horizon.edges, ahead.edges[0]))
        forecast, forecast_notes = sources.base_load(ahead)
        known = window(scenario, slice(slot, slot + ahead.slots))
        return replace(known, sessions=expected(ahead), load=forecast, notes=forecast_notes)

    def refresh(ahead: Horizon, now: pd.Timestamp) -> BaseLoad:
        return sources.base_load(ahead, now)[0]

    # Only the ANN learns from the latest readings. Other forecasts are corrected by the controller itself.
    forecast = refresh if settings.forecast.method == "ann" else None
    truth = Realisation(scenario, declared, regulation)
    tools = study.objectives, settings.coordination, settings.network.model, settings.seed
    return study, Experiment(truth, study.network.feeder, outlook, forecast, *tools)


def _fleets(source: FleetSource, horizon: Horizon) -> tuple[Fleet, Callable[[Horizon], Sessions], tuple[str, ...]]:
    """The cars that really come, and a way to draw the expected ones that knows nothing of them."""
    if source.log is not None and source.log.declared_departure is not None:
        source = replace(source, settings=replace(source.settings, departure="declared"))
    other = replace(source, seed=source.seed + _OTHER_SEEDS, settings=replace(source.settings, unreachable="report"))
    log, notes = source.log, ()
    if log is not None and source.settings.mode == "replay":
        note = f"Plans expect the sessions of the same weekday in the latest of the past {_WEEKS_BACK} weeks with any."
        return source.on(horizon), lambda ahead: _weeks_before(other, ahead), (note,)
    if log is not None:
        if len(log) < 2:
            raise InputError(f"{log.source} needs at least 2 sessions: some to expect, and others that really come.")
        past, coming = np.array_split(np.argsort(log.arrival, kind="stable"), 2)
        source, other = replace(source, log=log.take(coming)), replace(other, log=log.take(past))
        notes = (f"Plans expect cars like the first {len(past):,} sessions of {log.source}; the rest really come.",)
    return source.on(horizon), lambda ahead: other.on(ahead).sessions, notes


def _weeks_before(source: FleetSource, horizon: Horizon) -> Sessions:
    assert source.log is not None
    for weeks in range(1, _WEEKS_BACK + 1):
        earlier = horizon.later(-7 * weeks)
        start, end = earlier.edges[[0, -1]]
        if end <= horizon.edges[0] and ((source.log.arrival >= start) & (source.log.arrival < end)).any():
            sessions, shift = source.on(earlier).sessions, horizon.edges[0] - start
            return replace(sessions, arrival=sessions.arrival + shift, departure=sessions.departure + shift)
    return replace(source, log=None, size=0, settings=replace(source.settings, kind="residential")).on(horizon).sessions


def _departures(
    fleet: Fleet, horizon: Horizon, settings: OperationSettings, seed: int
) -> tuple[Sessions, np.ndarray, tuple[str, ...]]:
    """Sessions with their actual departures, and the declared ones: a log's own, or the actual one plus an error."""
    sessions = fleet.sessions
    actual = np.maximum(fleet.actual_departure, sessions.arrival + _SHORTEST_STAY)
    guessed = np.abs(sessions.departure - actual) <= _SHORTEST_STAY
    error = np.random.default_rng([seed, _OTHER_SEEDS]).normal(0, settings.departure_error_minutes / 60, len(sessions))
    declared = np.where(guessed, np.maximum(actual + duration(error), sessions.arrival), sessions.departure)
    # A stay that is cut at the end is due just then, with no need for the controller's margin.
    end = horizon.edges[-1]
    declared = np.where(actual >= end, end + duration(settings.departure_margin_minutes / 60), declared)
    guessed &= actual < end
    note = (
        f"{guessed.sum():,} declared departures are synthetic: the actual one plus a normal error of "
        f"{settings.departure_error_minutes:g} min (operation.departure_error_minutes)."
    )
    return (
        replace(sessions, departure=actual),
        declared,
        (note,) * bool(guessed.any() and settings.departure_error_minutes),
    )


def _read_signal(settings: OperationSettings) -> Callable[[Horizon], tuple[Floats, tuple[str, ...]]] | None:
    market, step = settings.regulation, settings.step_seconds
    if market.path is None:
        return None
    if step > SAMPLE_SECONDS:
        raise InputError(
            f"Regulation is scored every {SAMPLE_SECONDS} s, so it needs operation.step_seconds={SAMPLE_SECONDS} or "
            f"less, not {step}."
        )
    from ...scenario.readers.regulation import read_regulation

    recorded = read_regulation(market.path, TableOptions(column=market.column), key="operation.regulation")

    def on(horizon: Horizon) -> tuple[Floats, tuple[str, ...]]:
        """Each step follows the latest value at its start, by time of day."""
        clock = to_clock(horizon.edges[:1], horizon.timezone)[0]
        first = ((clock - clock.astype("M8[D]")) / np.timedelta64(1, "s") - recorded.start_seconds) % 86400
        seconds = first + np.arange(0, horizon.slots * horizon.step_minutes * 60, step)
        index = (seconds // recorded.step_seconds).astype(np.int64)
        hours = len(recorded.signal) * recorded.step_seconds / 3600
        repeated = (f"The regulation signal is played by time of day, and repeats after {hours:.3g} h.",)
        return np.take(recorded.signal, index, mode="wrap"), (*recorded.notes, *repeated)

    return on
