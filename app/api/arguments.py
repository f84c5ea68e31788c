"""Turns the arguments that all public functions share into settings."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from ...coordination.runtime.base import Runtime
from ...errors import SettingError
from ..config.compose import WHOLE_CONFIG, compose_settings
from ..config.containers import as_plain
from ..config.released import with_released_values
from ..config.settings import FORMAT_VERSION, Settings
from ..study.resuming import resumed_config, resumed_values

SettingsLike = Settings | Mapping[str, Any] | str | os.PathLike[str] | None
"""Settings; a mapping of keys, which may be dotted; a config from Hydra; or a run folder or YAML file."""


def settings_of(base: SettingsLike, changes: Mapping[str, Any]) -> Settings:
    """Return `base` with `changes` laid over it."""
    base = _as_settings_if_composed(base)
    changes = _all_changes(base, changes)
    if isinstance(base, Mapping):
        base = None
    if base is not None:
        resume = changes.get("resume", base.resume if isinstance(base, Settings) else None)
        changes = resumed_values(resume) | changes
    base = base or resumed_config(changes.get("resume"))
    if isinstance(base, Settings):
        if "experiment" in changes:
            raise SettingError("An experiment is a whole set of settings, and cannot be laid over other Settings.")
        return base.replace(changes)
    if base is None and "experiment" not in changes:
        return Settings().replace(changes)

    for_hydra = {key: changes.pop(key) for key in ("experiment", "config_dirs") if key in changes}
    if base is None:
        # The command line's default is Ray, and Python's is not.
        for_hydra["runtime"] = "local"
    return compose_settings(for_hydra, Path(base) if base else None).replace(changes)


def settings_and_runtime(base: SettingsLike, changes: Mapping[str, Any]) -> tuple[Settings, Runtime | None]:
    """Return the settings, and the caller's own runtime if the key `runtime` holds one."""
    base = _as_settings_if_composed(base)
    changes = _all_changes(base, changes)
    runtime = changes.pop("runtime") if isinstance(changes.get("runtime"), Runtime) else None
    return settings_of(None if isinstance(base, Mapping) else base, changes), runtime


def _as_settings_if_composed(base: Any) -> SettingsLike:
    """Return a whole config from Hydra as settings, so that `fleet={"size": 9}` keeps the fleet that it chose."""
    if isinstance(base, DictConfig) and WHOLE_CONFIG.issubset(base) and "experiment" not in base:
        return Settings().replace(_all_changes(base, {}))
    return base


def _all_changes(base: SettingsLike, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords, with the keys of `base` if that is a mapping."""
    if not isinstance(base, Mapping):
        return dict(changes)
    given: Any = base
    if isinstance(base, DictConfig):
        # Hydra's own node has values that are missing until a job runs.
        given = as_plain(OmegaConf.masked_copy(base, [str(key) for key in base if key != "hydra"]))
    keys = with_released_values(given)
    if keys.get("format_version") == FORMAT_VERSION:
        del keys["format_version"]
    return {**keys, **changes}
