"""From settings to an experiment: what really happens over the days, and what is expected of each beforehand."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Instants
from ...errors import DataError, SettingError
from ...notes import WarningNote
from ...operation.control.replanning import window
from ...operation.dispatch.state import duration
from ...operation.regulation import SAMPLE_SECONDS
from ...operation.settings import OperationSettings
from ...operation.simulation.experiment import Experiment
from ...operation.simulation.plant import Realisation
from ...scenario.checks import check_scenario
from ...scenario.generation.fleet import FleetSource
from ...scenario.generation.regulation import signal_by_step
from ...scenario.generation.stays import FleetSessions, cut_to_horizon
from ...scenario.horizon import Horizon
from ...scenario.rules import ChargingRules
from ...scenario.scenario import BaseLoad, Scenario
from ...scenario.sessions import Sessions, without_labels
from ..config.settings import Settings
from .checks import check_settings
from .horizon import horizon_of, pinned_to_clock, start_key
from .inputs import read_inputs, read_signal
from .study import Study, build_study

if TYPE_CHECKING:
    from ...forecasting.training import Progress
    from ...scenario.readers.regulation import RegulationSignal

_OTHER_SEEDS = 2**32
"""Added to the seed, it gives draws that no true fleet has."""
_WEEKS_BACK = 4
_SHORTEST_STAY = np.timedelta64(1, "s")


class _ActualAndExpected(NamedTuple):
    """The cars that really come, and a way to draw the expected ones that knows nothing of them."""

    actual: FleetSessions
    expected: Callable[[Horizon], Sessions]
    notes: tuple[str, ...]


class _Departures(NamedTuple):
    """Sessions with their actual departures, and the departures that their drivers declare."""

    sessions: Sessions
    declared: Instants
    notes: tuple[str, ...]


def build_experiment(settings: Settings, progress: Progress | None = None) -> tuple[Study, Experiment]:
    """Return the study of the first day, and the experiment of all days."""
    check_settings(settings)
    settings = pinned_to_clock(settings)
    operation = settings.operation
    operation.check(settings.horizon.step_minutes)
    settings = _with_start(settings)
    signal = _checked_signal(operation)
    study = build_study(settings, progress)
    sources = study.sources
    first_day = study.scenario.horizon
    span = first_day.later(operation.days - 1).edges[-1] - first_day.edges[0]
    horizon = replace(first_day, slots=int(span // np.timedelta64(first_day.step_minutes, "m")))

    fleets = _fleets(sources.fleet, horizon)
    # This refuses a load that does not cover all days.
    sources.load.profiles.on(horizon)
    load = sources.load.actual(horizon.edges)
    departures = _departures(fleets.actual, horizon, operation, settings.seed)
    _, load_notes = sources.base_load(first_day)
    notes = (*sources.notes, *load_notes, *fleets.actual.notes, *fleets.notes, *departures.notes)
    regulation = None
    if signal is not None:
        regulation = signal_by_step(signal, horizon, operation.step_seconds)
        hours = len(signal.signal) * signal.step_seconds / 3600
        repeats = f"The regulation signal is played by time of day, and repeats after {hours:.3g} h."
        notes = (*notes, *signal.notes, repeats)
    if departures.sessions.vehicle is not None:
        notes = (*notes, WarningNote("A vehicle's stays are linked in a plan only. In operation each has its target."))
    scenario = Scenario(
        horizon=horizon,
        aggregators=sources.aggregators,
        sessions=replace(departures.sessions, vehicle=None),
        load=load,
        prices=sources.prices(horizon),
        ambient_c=sources.ambient_c(horizon),
        notes=notes,
        uncut_baseline=study.scenario.uncut_baseline,
        rules=ChargingRules.of(settings.fleet),
    )
    check_scenario(scenario)

    def outlook(ahead: Horizon) -> Scenario:
        slot = int(np.searchsorted(horizon.edges, ahead.edges[0]))
        forecast, forecast_notes = sources.base_load(ahead)
        known = window(scenario, slice(slot, slot + ahead.slots))
        return replace(known, sessions=fleets.expected(ahead), load=forecast, notes=forecast_notes)

    def renewed_forecast(ahead: Horizon, now: pd.Timestamp) -> BaseLoad:
        forecast, _ = sources.base_load(ahead, now)
        return forecast

    return study, Experiment(
        realisation=Realisation(scenario=scenario, declared_departure=departures.declared, regulation=regulation),
        feeder=study.network.feeder,
        outlook=outlook,
        # Only the ANN learns from the latest readings. Other forecasts are corrected by the controller itself.
        forecast=renewed_forecast if settings.forecast.method == "ann" else None,
        objectives=study.objectives,
        algorithm=settings.coordination,
        model=settings.network.model,
        seed=settings.seed,
    )


def _with_start(settings: Settings) -> Settings:
    """Return the settings with a default start from which the input covers all days, and not only the first."""
    days = settings.operation.days
    if settings.horizon.start is not None or days == 1:
        return settings
    whole = settings.replace({"horizon.hours": settings.horizon.hours + 24 * (days - 1)})
    return settings.replace({"horizon.start": start_key(horizon_of(whole, read_inputs(settings)))})


def _fleets(source: FleetSource, horizon: Horizon) -> _ActualAndExpected:
    """Draw the actual cars, and keep the expected ones apart by another seed and another part of the log."""
    log = source.log
    if log is not None and log.declared_departure is not None:
        source = replace(source, settings=replace(source.settings, departure="declared"))
    other = replace(source, seed=source.seed + _OTHER_SEEDS, settings=replace(source.settings, unreachable="report"))
    if log is not None and source.settings.mode == "replay":
        note = f"Plans expect the sessions of the same weekday in the latest of the past {_WEEKS_BACK} weeks with any."
        return _ActualAndExpected(actual=source.on(horizon), expected=partial(_weeks_before, other), notes=(note,))
    if log is not None and source.settings.mode == "now":
        booked = source.on(horizon)
        return _ActualAndExpected(
            actual=booked, expected=lambda ahead: cut_to_horizon(booked, ahead).sessions, notes=()
        )
    notes = ()
    if log is not None:
        if len(log) < 2:
            raise DataError(f"{log.source} needs at least 2 sessions: some to expect, and others that really come.")
        past, coming = np.array_split(np.argsort(log.arrival, kind="stable"), 2)
        source = replace(source, part=coming)
        other = replace(other, part=past)
        notes = (f"Plans expect cars like the first {len(past):,} sessions of {log.source}; the rest really come.",)
    return _ActualAndExpected(actual=source.on(horizon), expected=lambda ahead: other.on(ahead).sessions, notes=notes)


def _weeks_before(source: FleetSource, horizon: Horizon) -> Sessions:
    """Return the log's sessions of the latest earlier week that has any, moved to the horizon, or else no sessions."""
    assert source.log is not None
    for weeks in range(1, _WEEKS_BACK + 1):
        earlier = horizon.later(-7 * weeks)
        start, end = earlier.edges[[0, -1]]
        if end <= horizon.edges[0] and ((source.log.arrival >= start) & (source.log.arrival < end)).any():
            sessions = without_labels(source.on(earlier).sessions)
            shift = horizon.edges[0] - start
            return replace(sessions, arrival=sessions.arrival + shift, departure=sessions.departure + shift)
    empty = replace(source, log=None, size=0, settings=replace(source.settings, kind="residential"))
    return empty.on(horizon).sessions


def _departures(fleet: FleetSessions, horizon: Horizon, settings: OperationSettings, seed: int) -> _Departures:
    """Return the departures. A declared one is the log's own, or else the actual one plus a normal error."""
    sessions = fleet.sessions
    actual = np.maximum(fleet.actual_departure, sessions.arrival + _SHORTEST_STAY)
    synthetic = np.abs(sessions.departure - actual) <= _SHORTEST_STAY
    generator = np.random.default_rng([seed, _OTHER_SEEDS])
    error_hours = generator.normal(0, settings.departure_error_minutes / 60, len(sessions))
    declared = np.where(synthetic, np.maximum(actual + duration(error_hours), sessions.arrival), sessions.departure)
    # A stay that is cut at the end is due just then, with no need for the controller's margin.
    end = horizon.edges[-1]
    declared = np.where(actual >= end, end + duration(settings.departure_margin_minutes / 60), declared)
    synthetic &= actual < end
    notes = ()
    if synthetic.any() and settings.departure_error_minutes:
        notes = (
            f"{synthetic.sum():,} declared departures are synthetic: the actual one plus a normal error of "
            f"{settings.departure_error_minutes:g} min (operation.departure_error_minutes).",
        )
    return _Departures(sessions=replace(sessions, departure=actual), declared=declared, notes=notes)


def _checked_signal(settings: OperationSettings) -> RegulationSignal | None:
    """Read the regulation signal, if one is given, once the steps are known to be short enough to follow it."""
    if settings.regulation.path is not None and settings.step_seconds > SAMPLE_SECONDS:
        raise SettingError(
            f"Regulation is scored every {SAMPLE_SECONDS} s, so it needs operation.step_seconds={SAMPLE_SECONDS} or "
            f"less, not {settings.step_seconds}."
        )
    return read_signal(settings)
