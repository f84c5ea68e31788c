"""Reads the files and tables that the settings name, and finds the horizon that they allow."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import InputError
from ...scenario.checks import check_choice, check_range
from ...scenario.generation.fleet import check_fleet_settings
from ...scenario.generation.settings import KINDS, PriceSettings
from ...scenario.generation.synthetic import default_date
from ...scenario.horizon import Horizon, check_timezone, to_clock
from ...scenario.series import TimeSeries
from ...scenario.tables.options import TableOptions
from ..config.settings import Settings
from .resuming import check_resume

if TYPE_CHECKING:
    from ...scenario.readers.regulation import RegulationSignal
    from ...scenario.readers.session_log import SessionLog
    from ...scenario.readers.tariff import Tariff

MODELS = ("lossy", "alpha", "linear")


@dataclass(frozen=True)
class Inputs:
    """Each is None unless it comes from a file or a table."""

    load: TimeSeries | None = None
    weather: TimeSeries | None = None
    prices: TimeSeries | Tariff | None = None
    log: SessionLog | None = None
    notes: tuple[str, ...] = ()


def weather_kind(settings: Settings) -> str:
    return settings.weather.kind or ("synthetic" if settings.load.kind == "synthetic" else "none")


def check_settings(settings: Settings) -> None:
    """All that can be refused without reading a file."""
    for key, kinds in KINDS.items():
        section = getattr(settings, key)
        kind = weather_kind(settings) if key == "weather" else section.kind
        check_choice(key, kind, kinds)
        if kind == "file" and not section.path and key not in settings.given:
            raise InputError(f"{key}=file needs {key}.path.")
        if kind != "file" and section.path:
            raise InputError(f"{key}.path is set, but {key} is {kind}. Add {key}=file to read the file.")
        if section.timezone is not None:
            check_timezone(section.timezone, f"{key}.timezone")
    check_fleet_settings(settings.fleet)
    if settings.fleet.mode == "replay" and settings.fleet.kind != "file":
        raise InputError("fleet.mode=replay needs a log: add fleet=file and fleet.path.")
    check_choice("network.model", settings.network.model, MODELS)
    check_choice("runtime", settings.runtime.kind, ("ray", "local"))
    if settings.runtime.address and settings.runtime.kind != "ray":
        raise InputError("runtime.address names a Ray cluster, so it needs runtime=ray.")
    settings.links.check()
    check_range("checkpoint.seconds", settings.checkpoint.seconds, 0)
    check_resume(settings)
    check_range("seed", settings.seed, 0, 2**32 - 1)
    check_range("scale", settings.scale, 0, above=True)
    check_range("max_memory_gb", settings.max_memory_gb, 0, above=True)
    check_range("load.factor", settings.load.factor, 0)
    for name in ("per_kwh", "adder_per_kwh", "export_per_kwh"):
        check_range(f"prices.{name}", getattr(settings.prices, name))
    settings.forecast.check()
    horizon_of(settings, Inputs())


def read_inputs(settings: Settings, keys: tuple[str, ...] = ("load", "weather", "prices", "fleet")) -> Inputs:
    def source(key: str) -> Any:
        section = getattr(settings, key)
        return settings.given.get(key, section.path) if key in keys and section.kind == "file" else None

    found: dict[str, Any] = {}
    notes = []
    if (path := source("load")) is not None:
        from ...scenario.readers.load import read_load

        found["load"] = read_load(path, settings.load)
    if (path := source("weather")) is not None:
        from ...scenario.readers.weather import read_weather

        options = settings.weather
        if options.timezone is None and settings.load.timezone is not None:
            options = replace(options, timezone=settings.load.timezone)
            notes.append(f"Weather stamps with no zone are read in the load's, {options.timezone} (weather.timezone).")
        found["weather"] = read_weather(path, options)
    if (path := source("prices")) is not None:
        from ...scenario.readers.prices import read_prices
        from ...scenario.readers.tariff import is_tariff, read_tariff

        tariff = isinstance(path, str) and is_tariff(path)
        found["prices"] = prices = read_tariff(path) if tariff else read_prices(path, settings.prices)
        if isinstance(prices, TimeSeries) and settings.prices.export_per_kwh is not None:
            # Gaps in a column that is not used must not stop the run.
            prices.columns.pop("export_per_kwh", None)
    if (path := source("fleet")) is not None:
        from ...scenario.readers.session_log import read_session_log

        found["log"] = read_session_log(path, settings.fleet)
    if "prices" in keys and settings.prices.kind != "flat" and settings.prices.per_kwh != PriceSettings.per_kwh:
        notes.append("prices.per_kwh has no effect without prices=flat.")
    if "log" in found and settings.fleet.arrival_soc is not None:
        notes.append("fleet.arrival_soc has no effect on a log, where it follows from the energy.")
    read_notes = [note for one in found.values() for note in getattr(one, "notes", ())]
    return Inputs(**found, notes=(*read_notes, *notes))


def regulation_signal(settings: Settings) -> RegulationSignal | None:
    """The signal that a plan's reserve is played against, if it holds any and one is given."""
    market = settings.operation.regulation
    if market.path is None or not any(term.bids_reserve for term in settings.objectives.every("aggregator")):
        return None
    from ...scenario.readers.regulation import read_regulation

    return read_regulation(market.path, TableOptions(column=market.column), key="operation.regulation")


def horizon_of(settings: Settings, inputs: Inputs) -> Horizon:
    """Without `horizon.start`: the default day if the files cover it, and otherwise the last day that they all do."""
    given = settings.horizon
    # A day should begin when few cars are plugged in.
    hour = 12 if settings.fleet.kind in ("residential", "apartments", "file") else 0
    start = given.start or f"{default_date(given.timezone)}T{hour:02d}:00"
    horizon = Horizon.local(start, given.timezone, given.hours, given.step_minutes)
    series = [one for one in (inputs.load, inputs.prices) if isinstance(one, TimeSeries)]
    log = inputs.log if settings.fleet.mode == "replay" else None

    def covered(horizon: Horizon) -> bool:
        edges = horizon.edges[[0, -1]]
        if log is not None and not ((log.arrival >= edges[0]) & (log.arrival < edges[1])).any():
            return False
        return all(np.isfinite(values).all() for one in series for values in one.resample(edges).values())

    if given.start or covered(horizon):
        return horizon
    spans = {one.source: (one.start[0], one.end[-1]) for one in series}
    if log is not None:
        spans[log.source] = (log.arrival.min(), log.departure.max())
    first, last = max(span[0] for span in spans.values()), min(span[1] for span in spans.values())
    earliest, latest = ((time - horizon.edges[0]) // np.timedelta64(1, "D") for time in (first, last))
    for days in range(latest + 1, earliest - 2, -1):
        if covered(horizon.later(days)):
            return horizon.later(days)
    held = "; ".join(
        "{} runs from {} to {}".format(name, *to_clock(np.array(span), given.timezone).astype("M8[m]"))
        for name, span in spans.items()
    )
    raise InputError(
        f"The input does not cover any horizon of {given.hours:g} hours from {hour:02d}:00 in {given.timezone}: "
        f"{held}. Give horizon.start, horizon.timezone and horizon.hours, or files that overlap."
    )
