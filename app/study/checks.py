"""Refuses all settings that can be refused without reading a file."""

from ...errors import SettingError
from ...network.models import MODELS
from ...scenario.checks import check_choice, check_range
from ...scenario.generation.fleet import check_fleet_settings
from ...scenario.generation.settings import KINDS
from ...scenario.horizon import check_timezone
from ..config.settings import Settings
from .horizon import requested_horizon, time_of_planning
from .inputs import weather_kind
from .no_feeder import check_feeder_settings
from .resuming import check_resume


def check_settings(settings: Settings) -> None:
    """Raise an error that names the key if a value is out of range, or does not go with another."""
    for key in KINDS:
        _check_source(settings, key)
    check_choice("horizon.edges", settings.horizon.edges, ("overlap", "cut"))
    check_fleet_settings(settings.fleet)
    if settings.fleet.mode != "resample" and settings.fleet.kind != "file":
        raise SettingError(f"fleet.mode={settings.fleet.mode} needs a log: add fleet=file and fleet.path.")
    if isinstance(settings.network.model, str):
        check_choice("network.model", settings.network.model, tuple(MODELS))
    check_feeder_settings(settings)
    check_choice("runtime", settings.runtime.kind, ("ray", "local"))
    if settings.runtime.address and settings.runtime.kind != "ray":
        raise SettingError("runtime.address names a Ray cluster, so it needs runtime=ray.")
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
    requested_horizon(settings)
    time_of_planning(settings)


def _check_source(settings: Settings, key: str) -> None:
    """Check that a section which can come from a file has a path just when it does."""
    section = getattr(settings, key)
    kind = weather_kind(settings) if key == "weather" else section.kind
    check_choice(key, kind, KINDS[key])
    if kind == "file" and not section.path and key not in settings.given:
        raise SettingError(f"{key}=file needs {key}.path.")
    if kind != "file" and section.path:
        raise SettingError(f"{key}.path is set, but {key} is {kind}. Add {key}=file to read the file.")
    if section.timezone is not None:
        check_timezone(section.timezone, f"{key}.timezone")
