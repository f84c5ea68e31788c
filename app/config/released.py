"""The values that keys had before they existed, by which a config that an earlier release stored keeps its scenario."""

from collections.abc import Mapping
from typing import Any

from .trees import merged, nested

RELEASED_VALUES: dict[str, Any] = {
    "horizon.edges": "cut",
    "fleet.link_stays": False,
    "fleet.split_weekends": False,
    "fleet.reader_version": 1,
    "load.by_bus": False,
    "load.reader_version": 1,
    "network.reactive_loads": False,
    "prices.reader_version": 1,
    "weather.reader_version": 1,
}
"""Each key whose default changes a scenario, with the value that gives the earlier rule.

A key belongs here only if `Settings.to_config` always writes it, since its absence is what dates a config.
"""

_STORED_SECTIONS = {"horizon", "network", "fleet", "load", "prices", "forecast", "links", "checkpoint", "operation"}


def lacking_values(config: Mapping[str, Any]) -> dict[str, Any]:
    """Return the released value of each dotted key that a stored config lacks, in the sections and terms that it has.

    A user's own few keys are no stored config, and take today's defaults for the rest.
    """
    if "format_version" not in config and not _STORED_SECTIONS.issubset(config):
        return {}
    lacking = {}
    for key, value in RELEASED_VALUES.items():
        *parents, name = key.split(".")
        section: Any = config
        for parent in parents:
            section = section.get(parent) if isinstance(section, Mapping) else None
        if isinstance(section, Mapping) and name not in section and key not in config:
            lacking[key] = value
    return lacking


def with_released_values(config: Mapping[str, Any]) -> dict[str, Any]:
    """Return a config with `lacking_values` filled in."""
    lacking = nested(lacking_values(config))
    return {**config, **merged({key: config[key] for key in lacking if key in config}, lacking)}
