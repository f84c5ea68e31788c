"""The series and the fleet behind a study, from which the scenario of any horizon is drawn."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from ...arrays import Floats, Instants
from ...errors import SettingError
from ...forecasting.forecast import Forecaster, prepare_forecaster
from ...forecasting.settings import ForecastSettings
from ...network.network import Network
from ...scenario.generation.base_load import LoadModel, measured_load, no_load, synthetic_load
from ...scenario.generation.fleet import FleetSource
from ...scenario.generation.placement import NO_AGGREGATOR, Sites
from ...scenario.generation.synthetic import SyntheticSeries
from ...scenario.generation.typical_year import repeated_yearly
from ...scenario.horizon import Horizon
from ...scenario.scenario import Aggregators, BaseLoad, Prices
from ...scenario.series import TimeSeries
from ..config.settings import Settings
from .checks import check_settings
from .horizon import requested_horizon, time_of_planning
from .inputs import InputTables, read_inputs, weather_kind

if TYPE_CHECKING:
    from ...forecasting.training import Progress
    from ...scenario.readers.tariff import Tariff

DAY = np.timedelta64(1, "D")
SYNTHETIC_DAYS = 365
"""The days of generated load and weather before the first horizon, and after it."""
_PEAK_IRRADIANCE_W_PER_M2 = 1000


@dataclass(frozen=True)
class Sources:
    """The series and the fleet behind a study.

    Files are read and the forecaster is trained once. Every method takes any horizon that they cover.
    """

    settings: Settings
    aggregators: Aggregators
    fleet: FleetSource
    load: LoadModel
    weather: TimeSeries | None
    price_source: TimeSeries | Tariff | None
    forecaster: Forecaster
    notes: tuple[str, ...]
    carbon: TimeSeries | None = None

    def base_load(self, horizon: Horizon, now: pd.Timestamp | None = None) -> tuple[BaseLoad, tuple[str, ...]]:
        """Return the base load as it is forecast at `now`, by default the horizon's start, and the forecast's notes."""
        forecast = self.forecaster.forecast(horizon, now)
        load = self.load.base_load(forecast.power_kw, forecast.low_kw, forecast.high_kw, forecast.actual_kw)
        return load, forecast.notes

    def prices(self, horizon: Horizon) -> Prices:
        """Return the import and export prices, and the carbon intensity if there is one."""
        settings = self.settings.prices
        source = self.price_source
        columns = self._synthetic(horizon).prices().on(horizon)
        currency = None
        if source is not None:
            if not isinstance(source, TimeSeries):
                source = source.series(horizon.edges[0], horizon.edges[-1], settings.timezone or horizon.timezone)
            kept = columns if settings.synthetic_carbon else {}
            columns = kept | source.on(horizon)
            currency = source.currency
        if self.carbon is not None:
            columns |= self.carbon.on(horizon)
        price = np.full(horizon.slots, settings.per_kwh) if settings.kind == "flat" else columns["price_per_kwh"]
        export = columns.get("export_per_kwh", price)
        if settings.export_per_kwh is not None:
            export = np.full(len(price), settings.export_per_kwh)
        return Prices(
            import_per_kwh=price + settings.adder_per_kwh,
            export_per_kwh=export,
            carbon_kg_per_kwh=columns.get("carbon_kg_per_kwh"),
            currency=settings.currency or currency or "$",
        )

    def ambient_c(self, horizon: Horizon) -> Floats | None:
        """Return the air temperature by slot, or None unless the weather has one in every slot."""
        return self._weather_column(horizon, "temperature_c")

    def pv_share(self, horizon: Horizon) -> np.ndarray | None:
        """Return PV's share of its peak power by slot.

        It is None unless the weather is synthetic or has an irradiance in every slot.
        """
        if weather_kind(self.settings) == "synthetic":
            generated = self._synthetic(horizon)
            return generated.series({"pv": generated.pv()}, "the synthetic sunshine").on(horizon)["pv"]
        irradiance = self._weather_column(horizon, "irradiance_w_per_m2")
        return None if irradiance is None else np.maximum(irradiance, 0) / _PEAK_IRRADIANCE_W_PER_M2

    def _weather_column(self, horizon: Horizon, name: str) -> Floats | None:
        values = self.weather.resample(horizon.edges).get(name) if self.weather else None
        return values if values is not None and np.isfinite(values).all() else None

    def _synthetic(self, horizon: Horizon) -> SyntheticSeries:
        return SyntheticSeries(
            start=horizon.edges[0], end=horizon.edges[-1], timezone=horizon.timezone, seed=self.settings.seed
        )


def fleet_size(settings: Settings, network: Network) -> int:
    """Return the number of sessions a day, unless a log is replayed."""
    return network.fleet_size if settings.fleet.size is None else settings.fleet.size


def open_sources(
    settings: Settings, network: Network, inputs: InputTables, horizon: Horizon, progress: Progress | None = None
) -> Sources:
    """Place the load and the aggregators on the network, generate what no file gives, and prepare the forecaster."""
    sites = _sites(network)
    aggregators = _aggregators(settings, network)
    margin = SYNTHETIC_DAYS * DAY
    generated = SyntheticSeries(
        start=horizon.edges[0] - margin, end=horizon.edges[-1] + margin, timezone=horizon.timezone, seed=settings.seed
    )
    if inputs.load is not None:
        load = measured_load(
            inputs.load,
            sites,
            fit=settings.load.fit,
            scale=settings.scale,
            bus_names=network.bus_names,
            sized=network.has_feeder,
        )
    elif settings.load.kind == "simbench":
        profiles, shares = _simbench_profiles(network, generated)
        load = LoadModel(sites=sites, profiles=profiles, shares=shares)
    elif settings.load.kind == "none":
        load = no_load(generated, sites)
    else:
        load = synthetic_load(generated, sites)
    load = load.times(settings.load.factor)
    # No load at all leaves nothing to forecast.
    forecast = ForecastSettings(method="perfect") if settings.load.kind == "none" else settings.forecast
    weather = _weather(settings, inputs, generated)
    fleet = FleetSource(
        settings=settings.fleet,
        aggregators=aggregators,
        size=fleet_size(settings, network),
        seed=settings.seed,
        log=inputs.log,
        edges=settings.horizon.edges,
        now=time_of_planning(settings),
    )
    return Sources(
        settings=settings,
        aggregators=aggregators,
        fleet=fleet,
        load=load,
        weather=weather,
        price_source=inputs.prices,
        carbon=inputs.carbon,
        forecaster=prepare_forecaster(load.profiles, weather, horizon, forecast, settings.seed, progress),
        notes=(*_synthetic_note(settings), *inputs.notes, *load.notes),
    )


def _sites(network: Network) -> Sites:
    """Return the network's load points, each with the index of its aggregator."""
    points = network.loads
    aggregator = np.full(len(points.bus), NO_AGGREGATOR)
    aggregator[network.aggregated] = np.arange(len(network.aggregated))
    return Sites(
        name=points.name,
        bus=points.bus,
        aggregator=aggregator,
        peak_kw=points.peak_kw,
        generation_kw=points.generation_kw,
        kvar_per_kw=points.kvar_per_kw,
        fixed_kvar=points.fixed_kvar,
    )


def _aggregators(settings: Settings, network: Network) -> Aggregators:
    """Return the aggregators. One at a bus without load, such as a depot, counts as one of the usual size."""
    points = network.loads
    served = network.aggregated
    size_kw = points.peak_kw[served]
    has_load = size_kw > 0
    usual_kw = size_kw[has_load].mean() if has_load.any() else settings.network.home_kw * settings.scale
    return Aggregators(
        name=tuple(points.name[index] for index in served),
        bus=points.bus[served],
        size_kw=np.where(has_load, size_kw, usual_kw),
    )


def _weather(settings: Settings, inputs: InputTables, generated: SyntheticSeries) -> TimeSeries | None:
    if weather_kind(settings) == "synthetic":
        return generated.weather()
    weather = inputs.weather
    is_typical = settings.weather.typical_year
    if weather is None or not (weather.typical_year if is_typical is None else is_typical):
        return weather
    start = generated.start if inputs.load is None else min(generated.start, inputs.load.start[0])
    return repeated_yearly(weather, start, generated.end)


def forecast_inputs(settings: Settings) -> InputTables:
    """Return the whole load, a file's in its own kW, with the weather. Synthetic load spans three years."""
    check_settings(settings)
    if settings.load.kind == "none":
        raise SettingError("load=none leaves nothing to forecast. Choose load=file, load=synthetic or load=simbench.")
    inputs = read_inputs(settings, ("load", "weather"))
    horizon = requested_horizon(settings)
    load = inputs.load
    notes = inputs.notes
    if load is None:
        end = horizon.edges[0]
        start = end - 3 * SYNTHETIC_DAYS * DAY
    else:
        start = load.start[0]
        end = load.end[-1]
    generated = SyntheticSeries(start=start, end=end, timezone=horizon.timezone, seed=settings.seed)
    if settings.load.kind == "simbench":
        from ...network.cases.build import load_network

        network = load_network(settings.network, net=settings.given.get("network"))
        # SimBench has one year, and a repeat of it would put test days among those trained on.
        profiles, shares = _simbench_profiles(network, replace(generated, start=end - (SYNTHETIC_DAYS - 7) * DAY))
        total_kw = shares.sum(axis=0) @ np.array(list(profiles.columns.values()))
        load = replace(profiles, columns={"total": total_kw})
    elif load is None:
        load = generated.series(generated.neighbourhoods_kw(), "the synthetic load")
        notes = (*notes, "The load is synthetic.")
    return InputTables(load=load, weather=_weather(settings, inputs, generated), notes=notes)


def _simbench_profiles(network: Network, generated: SyntheticSeries) -> tuple[TimeSeries, csr_array]:
    """Return the standard profiles over the generated series' span, and the [load point, profile] shares of each."""
    from ...network.cases.simbench_profiles import standard_profiles

    start = pd.to_datetime(generated.start, utc=True)
    end = pd.to_datetime(generated.end, utc=True)
    profiles, size_kw = standard_profiles(network, start, end, timezone=generated.timezone)
    times: Instants = pd.DatetimeIndex(profiles.index).tz_localize(None).to_numpy("M8[ns]")
    # In kW for the whole grid, so that the forecaster's errors and messages are too.
    total_kw = np.abs(size_kw).sum(axis=0)
    used = np.flatnonzero(total_kw)
    series = TimeSeries(
        start=times,
        end=np.add(times, np.timedelta64(15, "m")),
        columns={str(profiles.columns[index]): total_kw[index] * profiles.to_numpy()[:, index] for index in used},
        source="the SimBench profiles",
        timezone=generated.timezone,
    )
    return series, csr_array(size_kw[:, used] / total_kw[used])


def _synthetic_note(settings: Settings) -> tuple[str, ...]:
    """Return the note that says which inputs are generated, if any are."""
    prices = settings.prices
    made = {
        "the fleet": settings.fleet.kind != "file",
        "base load": settings.load.kind == "synthetic",
        "prices": settings.prices.kind == "synthetic",
        "weather": weather_kind(settings) == "synthetic",
        "carbon intensity": prices.kind == "file" and prices.synthetic_carbon and not prices.carbon_path,
    }
    names = [name for name, synthetic in made.items() if synthetic]
    return (f"Synthetic, from seed {settings.seed}: {', '.join(names)}.",) if names else ()
