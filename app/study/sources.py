"""The series and the fleet behind a study, from which the scenario of any horizon is drawn."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from ...arrays import Floats, Instants
from ...forecasting.forecast import Forecaster, prepare_forecaster
from ...network.network import Network
from ...scenario.generation.base_load import LoadModel, Sites, measured_load, synthetic_load
from ...scenario.generation.fleet import FleetSource
from ...scenario.generation.synthetic import SyntheticWorld
from ...scenario.horizon import Horizon
from ...scenario.scenario import Aggregators, BaseLoad, Prices
from ...scenario.series import TimeSeries
from ..config.settings import Settings
from .inputs import Inputs, check_settings, horizon_of, read_inputs, weather_kind

if TYPE_CHECKING:
    from ...forecasting.training import Progress
    from ...scenario.readers.tariff import Tariff

DAY = np.timedelta64(1, "D")
SYNTHETIC_DAYS = 365
"""Of generated load and weather, before the first horizon and after it."""


@dataclass(frozen=True)
class Sources:
    """Files are read and the forecaster is trained once. Every method takes any horizon that they cover."""

    settings: Settings
    aggregators: Aggregators
    fleet: FleetSource
    load: LoadModel
    weather: TimeSeries | None
    price_source: TimeSeries | Tariff | None
    forecaster: Forecaster
    notes: tuple[str, ...]

    def base_load(self, horizon: Horizon, now: pd.Timestamp | None = None) -> tuple[BaseLoad, tuple[str, ...]]:
        """As forecast at `now`, by default the horizon's start, and the forecast's notes."""
        forecast = self.forecaster.forecast(horizon, now)
        load = self.load.base_load(forecast.power_kw, forecast.low_kw, forecast.high_kw, forecast.actual_kw)
        return load, forecast.notes

    def prices(self, horizon: Horizon) -> Prices:
        settings, source = self.settings.prices, self.price_source
        start, end = horizon.edges[[0, -1]]
        columns = SyntheticWorld(start, end, horizon.timezone, self.settings.seed).prices().on(horizon)
        currency = None
        if source is not None:
            if not isinstance(source, TimeSeries):
                source = source.series(start, end, settings.timezone or horizon.timezone)
            columns, currency = (columns if settings.synthetic_carbon else {}) | source.on(horizon), source.currency
        price = np.full(horizon.slots, settings.per_kwh) if settings.kind == "flat" else columns["price_per_kwh"]
        export = columns.get("export_per_kwh", price)
        return Prices(
            import_per_kwh=price + settings.adder_per_kwh,
            export_per_kwh=export if settings.export_per_kwh is None else np.full(len(price), settings.export_per_kwh),
            carbon_kg_per_kwh=columns.get("carbon_kg_per_kwh"),
            currency=settings.currency or currency or "$",
        )

    def ambient_c(self, horizon: Horizon) -> Floats | None:
        """None unless the weather has a temperature in every slot."""
        values = self.weather.resample(horizon.edges).get("temperature_c") if self.weather else None
        return values if values is not None and np.isfinite(values).all() else None

    def pv_share(self, horizon: Horizon) -> np.ndarray | None:
        """None unless the weather is synthetic or has an irradiance in every slot. PV peaks at 1,000 W/m²."""
        if weather_kind(self.settings) == "synthetic":
            world = SyntheticWorld(horizon.edges[0], horizon.edges[-1], horizon.timezone, self.settings.seed)
            return world.series({"pv": world.pv()}, "the synthetic sunshine").on(horizon)["pv"]
        values = self.weather.resample(horizon.edges).get("irradiance_w_per_m2") if self.weather else None
        return np.maximum(values, 0) / 1000 if values is not None and np.isfinite(values).all() else None


def open_sources(
    settings: Settings, network: Network, inputs: Inputs, horizon: Horizon, progress: Progress | None = None
) -> Sources:
    points, served = network.loads, network.aggregated
    aggregator = np.full(len(points.bus), -1)
    aggregator[served] = np.arange(len(served))
    sites = Sites(points.name, points.bus, aggregator, points.peak_kw, points.generation_kw, points.kvar_per_kw)
    # An aggregator at a bus without load, such as a depot, counts as one of the usual size.
    size_kw = points.peak_kw[served]
    usual_kw = size_kw[size_kw > 0].mean() if (size_kw > 0).any() else settings.network.home_kw * settings.scale
    aggregators = Aggregators(
        tuple(points.name[index] for index in served), points.bus[served], np.where(size_kw > 0, size_kw, usual_kw)
    )

    span = SYNTHETIC_DAYS * DAY
    world = SyntheticWorld(horizon.edges[0] - span, horizon.edges[-1] + span, horizon.timezone, settings.seed)
    if inputs.load is not None:
        load = measured_load(inputs.load, sites, fit=settings.load.fit, scale=settings.scale)
    elif settings.load.kind == "simbench":
        load = LoadModel(sites, *_simbench_profiles(network, world))
    else:
        load = synthetic_load(world, sites)
    load = replace(load, shares=load.shares * settings.load.factor)
    weather = world.weather() if weather_kind(settings) == "synthetic" else inputs.weather

    size = network.fleet_size if settings.fleet.size is None else settings.fleet.size
    return Sources(
        settings,
        aggregators,
        FleetSource(settings.fleet, aggregators, size, settings.seed, inputs.log),
        load,
        weather,
        inputs.prices,
        prepare_forecaster(load.profiles, weather, horizon, settings.forecast, settings.seed, progress),
        (*_synthetic_note(settings), *inputs.notes, *load.notes),
    )


def forecast_inputs(settings: Settings) -> tuple[TimeSeries, TimeSeries | None, tuple[str, ...]]:
    """The whole load, a file's in its own kW, then the weather and notes. Synthetic load spans three years."""
    check_settings(settings)
    inputs = read_inputs(settings, ("load", "weather"))
    horizon = horizon_of(settings, Inputs())
    load, end = inputs.load, horizon.edges[0]
    start, end = (end - 3 * SYNTHETIC_DAYS * DAY, end) if load is None else (load.start[0], load.end[-1])
    world = SyntheticWorld(start, end, horizon.timezone, settings.seed)
    notes = inputs.notes
    if settings.load.kind == "simbench":
        from ...network.cases.build import load_network

        network = load_network(settings.network, net=settings.given.get("network"))
        # SimBench has one year, and a repeat of it would put test days among those trained on.
        profiles, shares = _simbench_profiles(network, replace(world, start=end - (SYNTHETIC_DAYS - 7) * DAY))
        total_kw = shares.sum(axis=0) @ np.array(list(profiles.columns.values()))
        load = replace(profiles, columns={"total": total_kw})
    elif load is None:
        load, notes = world.series(world.neighbourhoods_kw(), "the synthetic load"), (*notes, "The load is synthetic.")
    return load, world.weather() if weather_kind(settings) == "synthetic" else inputs.weather, notes


def _simbench_profiles(network: Network, world: SyntheticWorld) -> tuple[TimeSeries, csr_array]:
    """The standard profiles over the world's span, and [load point, profile] kW of each."""
    from ...network.cases.simbench_profiles import standard_profiles

    start, end = (pd.to_datetime(time, utc=True) for time in (world.start, world.end))
    profiles, size_kw = standard_profiles(network, start, end, timezone=world.timezone)
    times: Instants = pd.DatetimeIndex(profiles.index).tz_localize(None).to_numpy("M8[ns]")
    # In kW for the whole grid, so that the forecaster's errors and messages are too.
    total_kw = np.abs(size_kw).sum(axis=0)
    used = np.flatnonzero(total_kw)
    columns = {str(profiles.columns[index]): total_kw[index] * profiles.to_numpy()[:, index] for index in used}
    series = TimeSeries(times, np.add(times, np.timedelta64(15, "m")), columns, "the SimBench profiles", world.timezone)
    return series, csr_array(size_kw[:, used] / total_kw[used])


def _synthetic_note(settings: Settings) -> tuple[str, ...]:
    made = {
        "the fleet": settings.fleet.kind != "file",
        "base load": settings.load.kind == "synthetic",
        "prices": settings.prices.kind == "synthetic",
        "weather": weather_kind(settings) == "synthetic",
        "carbon intensity": settings.prices.kind == "file" and settings.prices.synthetic_carbon,
    }
    names = [name for name, synthetic in made.items() if synthetic]
    return (f"Synthetic, from seed {settings.seed}: {', '.join(names)}.",) if names else ()
