"""From settings to a problem that is ready to be solved."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from ...agents.objectives.selection import Objectives
from ...arrays import Instants
from ...network.cases.build import load_network
from ...network.network import Network
from ...scenario.checks import check_scenario
from ...scenario.edges import unequal_energy_notes
from ...scenario.horizon import Horizon
from ...scenario.rules import ChargingRules
from ...scenario.scenario import Scenario
from ...scenario.series import TimeSeries
from ..config.settings import Settings
from .caps import CapFiles
from .checks import check_settings
from .horizon import horizon_of, pinned_to_clock, requested_horizon, start_key, time_of_planning
from .inputs import read_inputs, regulation_signal
from .memory import check_memory
from .no_feeder import applicable_objectives, with_logged_meters
from .sources import Sources, fleet_size, open_sources

if TYPE_CHECKING:
    from ...coordination.model.problem import Problem
    from ...forecasting.training import Progress

logger = logging.getLogger(__name__)


@dataclass(frozen=True, repr=False)
class Study:
    """One horizon's scenario on a network, and the sources from which others can be drawn.

    `study` makes one. Edit it with `dataclasses.replace`, and `plan` solves it as it is.

    Attributes:
        settings: The settings that it was built from, with the `horizon.start` that the input files led to.
        network: The network, and the feeder that is planned on.
        scenario: The horizon, aggregators, sessions, forecast base load and prices.
        actual_departure: By session, the time in UTC at which the car really leaves. The scenario holds the departure
            that the plan knows.
        sources: The series, the fleet and the trained forecaster behind the scenario.
        cap_files: The files of connection caps that have been read so far.
    """

    settings: Settings
    network: Network
    scenario: Scenario
    actual_departure: Instants
    sources: Sources
    cap_files: CapFiles = field(default_factory=CapFiles)

    @property
    def objectives(self) -> Objectives:
        """The objective terms of the three layers, with what a file of caps holds in place of its path."""
        scenario = self.scenario
        objectives = applicable_objectives(self.settings)
        return self.cap_files.resolved(objectives, scenario.aggregators.name, scenario.horizon.timezone)

    @property
    def problem(self) -> Problem:
        """The scenario, feeder, objectives and network model, as an algorithm takes them."""
        from ...coordination.model.problem import Problem

        return Problem(
            scenario=self.scenario,
            feeder=self.network.feeder,
            objectives=self.objectives,
            model=self.settings.network.model,
            devices=tuple(self.settings.devices.values()),
        )

    def at(self, horizon: Horizon) -> Study:
        """Draw the study of another horizon, with the same files and the same trained forecaster.

        Args:
            horizon: The slots to plan.

        Returns:
            A new study. Edits of this one's scenario do not carry over.

        Raises:
            DataError: The input files do not cover the horizon.
        """
        return _draw_study(self.settings, self.network, self.sources, horizon, self.cap_files)

    def day(self, days_later: int) -> Study:
        """Draw the study of another day, as `at` does.

        Args:
            days_later: The number of days by which the horizon moves. It may be negative.

        Returns:
            A new study that starts at the same time on the local clock.

        Raises:
            DataError: The input files do not cover that day.
        """
        return self.at(self.scenario.horizon.later(days_later))


def build_study(
    settings: Settings | None = None, progress: Progress | None = None, accepted: Callable[[], None] | None = None
) -> Study:
    """Check the settings, read the input, load the network, and draw the scenario.

    `progress` is told the share of the forecaster's training that is done, if it has to be trained. `accepted` is
    called once the settings and tables have passed, before the slow steps.
    """
    settings = settings or Settings()
    check_settings(settings)
    settings = pinned_to_clock(settings)
    inputs = read_inputs(settings)
    horizon = horizon_of(settings, inputs)
    replayed = settings.fleet.mode != "resample"
    check_memory(settings, horizon, cars=0 if replayed else settings.fleet.size or 0)
    if isinstance(inputs.prices, TimeSeries):
        # Refused now, and not after the forecaster has been trained.
        inputs.prices.on(horizon)
    # A signal that cannot be read is refused now, and not after the plan has been made.
    regulation_signal(settings)
    cap_files = CapFiles()
    cap_files.check_cover(settings.objectives, horizon)
    if accepted:
        accepted()

    logger.info("Loading the network %s", settings.network.path or settings.network.name)
    network_settings, inputs = with_logged_meters(settings, inputs)
    network = load_network(network_settings, settings.scale, settings.given.get("network"))
    cars = 0 if replayed else fleet_size(settings, network)
    check_memory(settings, horizon, cars=cars, nodes=len(network.feeder))

    logger.info("Preparing the base load and its forecast (%s)", settings.forecast.method)
    sources = open_sources(settings, network, inputs, horizon, progress)
    if horizon != requested_horizon(settings):
        start = start_key(horizon)
        has_series = isinstance(inputs.load, TimeSeries) or isinstance(inputs.prices, TimeSeries)
        which = "the last that the input covers" if has_series or replayed else "on a day on which the log has its cars"
        note = f"The horizon is {which}: horizon.start={start} in {horizon.timezone}."
        sources = replace(sources, notes=(note, *sources.notes))
        settings = settings.replace({"horizon.start": start})
    return _draw_study(settings, network, sources, horizon, cap_files)


def _draw_study(settings: Settings, network: Network, sources: Sources, horizon: Horizon, cap_files: CapFiles) -> Study:
    prices = sources.prices(horizon)
    load, forecast_notes = sources.base_load(horizon)
    fleet = sources.fleet.on(horizon)
    scenario = Scenario(
        horizon=horizon,
        aggregators=sources.aggregators,
        sessions=fleet.sessions,
        load=load,
        prices=prices,
        ambient_c=sources.ambient_c(horizon),
        notes=(*sources.notes, *forecast_notes, *fleet.notes),
        pv_share=sources.pv_share(horizon),
        uncut_baseline=settings.horizon.edges == "overlap",
        rules=ChargingRules.of(settings.fleet),
        now=time_of_planning(settings) if settings.fleet.mode == "now" else None,
    )
    check_scenario(scenario)
    scenario = replace(scenario, notes=(*scenario.notes, *unequal_energy_notes(scenario)))
    logger.info(
        "The scenario has %d sessions at %d aggregators, over %d slots from %s",
        len(scenario.sessions),
        len(scenario.aggregators.name),
        horizon.slots,
        horizon.start,
    )
    return Study(
        settings=settings,
        network=network,
        scenario=scenario,
        actual_departure=fleet.actual_departure,
        sources=sources,
        cap_files=cap_files,
    )
