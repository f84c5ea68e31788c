"""Reads the files and tables that the settings name. Each reader is imported only if there is something to read."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from ...errors import DataError
from ...notes import WarningNote
from ...scenario.generation.settings import PriceSettings
from ...scenario.series import TimeSeries
from ...scenario.tables.options import TableOptions
from ..config.settings import Settings

if TYPE_CHECKING:
    from ...operation.settings import OperationSettings
    from ...scenario.readers.regulation import RegulationSignal
    from ...scenario.readers.session_log import SessionLog
    from ...scenario.readers.tariff import Tariff

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class InputTables:
    """What has been read for a study. Each table is None unless it comes from a file or was given in memory."""

    load: TimeSeries | None = None
    weather: TimeSeries | None = None
    prices: TimeSeries | Tariff | None = None
    log: SessionLog | None = None
    notes: tuple[str, ...] = ()
    carbon: TimeSeries | None = None


def weather_kind(settings: Settings) -> str:
    """Return the option of `weather`. By default only synthetic load has weather."""
    if settings.weather.kind:
        return settings.weather.kind
    return "synthetic" if settings.load.kind == "synthetic" else "none"


def read_inputs(settings: Settings, keys: tuple[str, ...] = ("load", "weather", "prices", "fleet")) -> InputTables:
    """Read the tables of those sections among `keys` that have one."""
    readers = {"load": _read_load, "weather": _read_weather, "prices": _read_prices, "fleet": _read_log}
    tables: dict[str, Any] = {}
    for key, read in readers.items():
        section = getattr(settings, key)
        source = settings.given.get(key, section.path)
        if key in keys and section.kind == "file" and source is not None:
            logger.info("Reading %s from %s", key, section.path or "a table in memory")
            tables[key] = read(source, settings)
    if "prices" in keys and settings.prices.carbon_path:
        from ...scenario.readers.carbon import read_carbon

        tables["carbon"] = read_carbon(settings.prices.carbon_path, settings.prices)

    notes = [note for table in tables.values() for note in getattr(table, "notes", ())]
    if "weather" in tables and _weather_follows_load(settings):
        zone = settings.load.timezone
        notes.append(f"Weather stamps with no zone are read in the load's, {zone} (weather.timezone).")
    if "prices" in keys and settings.prices.kind != "flat" and settings.prices.per_kwh != PriceSettings.per_kwh:
        notes.append(WarningNote("prices.per_kwh has no effect without prices=flat."))
    if "fleet" in tables and settings.fleet.arrival_soc is not None:
        notes.append(WarningNote("fleet.arrival_soc has no effect on a log, where it follows from the energy."))
    return InputTables(
        load=tables.get("load"),
        weather=tables.get("weather"),
        prices=tables.get("prices"),
        log=tables.get("fleet"),
        notes=tuple(notes),
        carbon=tables.get("carbon"),
    )


def _read_load(source: Any, settings: Settings) -> TimeSeries:
    from ...scenario.readers.load import read_load

    options = settings.load
    if not options.by_bus:
        options = replace(options, columns={**options.columns, "bus": "none"})
    return read_load(source, options)


def _weather_follows_load(settings: Settings) -> bool:
    """Return whether the weather's time zone is taken from the load's."""
    return settings.weather.timezone is None and settings.load.timezone is not None


def _read_weather(source: Any, settings: Settings) -> TimeSeries:
    from ...scenario.readers.weather import read_weather

    options = settings.weather
    if _weather_follows_load(settings):
        options = replace(options, timezone=settings.load.timezone)
    return read_weather(source, options)


def _read_prices(source: Any, settings: Settings) -> TimeSeries | Tariff:
    from ...scenario.readers.prices import read_prices
    from ...scenario.readers.tariff import is_tariff, read_tariff

    if isinstance(source, str) and is_tariff(source):
        return read_tariff(source)
    options = settings.prices
    if options.carbon_path:
        options = replace(options, columns=options.columns | {"carbon": "none"})
    prices = read_prices(source, options)
    if "price_per_kwh" not in prices.columns:
        raise DataError(
            f"{prices.source} holds a carbon intensity and no price. Give it as prices.carbon_path, beside any prices."
        )
    if settings.prices.export_per_kwh is not None:
        # Gaps in a column that is not used must not stop the run.
        prices.columns.pop("export_per_kwh", None)
    return prices


def _read_log(source: Any, settings: Settings) -> SessionLog:
    from ...scenario.readers.session_log import LogUse, read_session_log

    fleet = settings.fleet
    use = LogUse(plugged_in=fleet.mode == "now", v2g=fleet.v2g, above_target=fleet.above_target)
    return read_session_log(source, fleet, use=use)


def read_signal(operation: OperationSettings) -> RegulationSignal | None:
    """Read the regulation signal, if one is given."""
    market = operation.regulation
    if market.path is None:
        return None
    from ...scenario.readers.regulation import read_regulation

    return read_regulation(market.path, TableOptions(column=market.column), key="operation.regulation")


def regulation_signal(settings: Settings) -> RegulationSignal | None:
    """Return the signal that a plan's reserve is played against, if it holds any and one is given."""
    if settings.operation.regulation.path is None:
        return None
    holds_reserve = any(term.bids_reserve for term in settings.objectives.every("aggregator"))
    return read_signal(settings.operation) if holds_reserve else None
