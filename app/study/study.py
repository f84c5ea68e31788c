"""From settings to a problem that is ready to be solved."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from ...agents.terms.objectives import Objectives
from ...arrays import Instants
from ...network.cases.build import load_network
from ...network.network import Network
from ...scenario.checks import check_scenario
from ...scenario.horizon import Horizon
from ...scenario.scenario import Scenario
from ...scenario.series import TimeSeries
from ..config.settings import Settings
from .inputs import Inputs, check_settings, horizon_of, read_inputs, regulation_signal
from .memory import check_memory
from .sources import Sources, open_sources

if TYPE_CHECKING:
    from ...coordination.model.problem import Problem
    from ...forecasting.training import Progress


@dataclass(frozen=True, repr=False)
class Study:
    """One horizon's scenario on a network, and the sources from which others can be drawn."""

    settings: Settings
    network: Network
    scenario: Scenario
    actual_departure: Instants
    """By session. The scenario holds the departure that the plan knows."""
    sources: Sources

    @property
    def objectives(self) -> Objectives:
        return self.settings.objectives

    @property
    def problem(self) -> Problem:
        from ...coordination.model.problem import Problem

        return Problem(self.scenario, self.network.feeder, self.objectives, model=self.settings.network.model)

    def at(self, horizon: Horizon) -> Study:
        """Another horizon, with the same files and the same trained forecaster."""
        return _study(self.settings, self.network, self.sources, horizon)

    def day(self, days_later: int) -> Study:
        return self.at(self.scenario.horizon.later(days_later))


def build_study(
    settings: Settings | None = None, progress: Progress | None = None, accepted: Callable[[], None] | None = None
) -> Study:
    """`progress` is told the share of the forecaster's training that is done, if it has to be trained.

    `accepted` is called once the settings and tables have passed, before the slow steps.
    """
    settings = settings or Settings()
    check_settings(settings)
    inputs = read_inputs(settings)
    horizon = horizon_of(settings, inputs)
    replayed = settings.fleet.mode == "replay"
    check_memory(settings, horizon, 0 if replayed else settings.fleet.size or 0)
    if isinstance(inputs.prices, TimeSeries):
        # Refused now, and not after the forecaster has been trained.
        inputs.prices.on(horizon)
    # A signal that cannot be read is refused now, and not after the plan has been made.
    regulation_signal(settings)
    if accepted:
        accepted()

    network = load_network(settings.network, settings.scale, settings.given.get("network"))
    cars = network.fleet_size if settings.fleet.size is None else settings.fleet.size
    check_memory(settings, horizon, 0 if replayed else cars, len(network.feeder))

    sources = open_sources(settings, network, inputs, horizon, progress)
    if horizon != horizon_of(settings, Inputs()):
        start = f"{horizon.times[0]:%Y-%m-%dT%H:%M}"
        note = f"The horizon is the last that the input covers: horizon.start={start} in {horizon.timezone}."
        sources = replace(sources, notes=(note, *sources.notes))
        settings = settings.replace({"horizon.start": start})
    return _study(settings, network, sources, horizon)


def _study(settings: Settings, network: Network, sources: Sources, horizon: Horizon) -> Study:
    prices = sources.prices(horizon)
    load, forecast_notes = sources.base_load(horizon)
    fleet = sources.fleet.on(horizon)
    notes = (*sources.notes, *forecast_notes, *fleet.notes)
    scenario = Scenario(horizon, sources.aggregators, fleet.sessions, load, prices, sources.ambient_c(horizon), notes)
    scenario = replace(scenario, pv_share=sources.pv_share(horizon))
    check_scenario(scenario)
    return Study(settings, network, scenario, fleet.actual_departure, sources)
