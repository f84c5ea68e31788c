"""Everything that defines a run, as objects."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, is_dataclass, replace
from pathlib import Path
from typing import Any, Self

import pandas as pd
import yaml

from ...agents.terms.objectives import Objectives
from ...conf.schema import Config
from ...errors import InputError
from ...scenario.tables.options import TableOptions
from .groups import default_choice, options, read_option
from .terms import LAYERS, build_algorithm, build_terms, node_of, plain_node
from .values import changed, coerce, field_names, merged, nested, plain, unknown_key

FORMAT_VERSION = 1
INPUTS = ("network", "fleet", "load", "prices", "weather")
"""The sections that can come from a file, or from an object in memory."""


def _default(group: str) -> Any:
    choice = default_choice(group)
    return build_terms(group, choice, {}, ()) if group in LAYERS else build_algorithm(choice, {}, ())


@dataclass
class Settings(Config):
    """The config's keys as fields. `ev`, `aggregator` and `dso` map names to terms, and `coordination` is an algorithm.

    Make one with `Settings().replace(...)`, which checks what it is given.
    """

    ev: dict[str, Any] = field(default_factory=lambda: _default("ev"))
    aggregator: dict[str, Any] = field(default_factory=lambda: _default("aggregator"))
    dso: dict[str, Any] = field(default_factory=lambda: _default("dso"))
    coordination: Any = field(default_factory=lambda: _default("coordination"))
    given: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)
    """By section: the pandapower network or pandas table that stands in for its file."""

    @property
    def objectives(self) -> Objectives:
        return Objectives(*(tuple(getattr(self, layer).values()) for layer in LAYERS))

    def replace(self, changes: Mapping[str, Any] | None = None, /, **more: Any) -> Self:
        """A copy with the command line's keys changed, as in `replace({"fleet.size": 50}, network="case33bw")`.

        A group takes the name of an option or a mapping of its keys. An input also takes a `Path`, a pandas table or
        a pandapower network; a layer takes terms; `coordination` takes an algorithm.
        """
        changes = {**(changes or {}), **more}
        choices = {key: value for key, value in changes.items() if "." not in key}
        details = nested({key: value for key, value in changes.items() if "." in key})
        keys = field_names(Config)
        settings = self
        for key in sorted({**choices, **details}, key=lambda key: key != "config_dirs"):
            if key not in keys:
                raise _unknown(self, key, details.get(key))
            settings = settings._with(key, choices.get(key, getattr(settings, key)), details.get(key, {}))
        return settings

    def _with(self, key: str, choice: Any, details: dict[str, Any]) -> Self:
        old = getattr(self, key)
        if key in LAYERS:
            return replace(self, **{key: build_terms(key, choice, details, self.config_dirs)})
        if key == "coordination":
            if isinstance(choice, Mapping) and "_target_" not in choice:
                choice, details = old, merged(choice, details)
            return replace(self, coordination=build_algorithm(choice, details, self.config_dirs))
        if is_dataclass(old) and key != "warm_start":
            return self._with_section(key, choice, details)
        if details:
            raise InputError(f"{key} is one value, and has no key {key}.{next(iter(details))}.")
        if key == "config_dirs":
            choice = [_absolute(folder) for folder in coerce(choice, list[str], key)]
        return changed(self, {key: choice}, "")

    def _with_section(self, key: str, choice: Any, details: dict[str, Any]) -> Self:
        section, given = getattr(self, key), dict(self.given)
        from_file = {"name" if key == "network" else "kind": "file"}
        if isinstance(choice, type(section)):
            section, values = choice, {}
        elif key in INPUTS and (isinstance(choice, pd.DataFrame | pd.Series) or hasattr(choice, "ext_grid")):
            if hasattr(choice, "ext_grid") != (key == "network"):
                raise InputError(f"{key} cannot be a {type(choice).__name__}.")
            given[key], values = choice, {**from_file, "path": None}
        elif isinstance(choice, Mapping):
            values = choice
        elif key in INPUTS and (isinstance(choice, os.PathLike) or Path(str(choice)).suffix):
            values = {**from_file, "path": choice}
        elif options(key, self.config_dirs):
            values = read_option(key, "none" if choice is None else choice, self.config_dirs)
            if key in INPUTS and choice != "file":
                given.pop(key, None)
                values = {"path": None, **values}
        else:
            raise InputError(f"{key} has no options. Set its keys: {', '.join(field_names(section))}.")
        values = merged(values, details)
        if (path := values.get("path")) is not None and key in ("load", "prices", "weather"):
            values["path"] = coerce(path, str | list[str], f"{key}.path")
        if values.get("path"):
            given.pop(key, None)
        return replace(self, **{key: changed(section, values, key)}, given=given)

    def to_config(self) -> dict[str, Any]:
        """As `config.yaml` holds it, with absolute paths. Reading options that were not set are left out."""
        config: dict[str, Any] = {"format_version": FORMAT_VERSION}
        unset = plain(TableOptions())
        for key in field_names(Config):
            value = getattr(self, key)
            if key in LAYERS:
                value = {name: plain_node(node_of(term)) for name, term in value.items()}
            elif key == "coordination":
                value = plain_node(node_of(value))
            elif key == "resume":
                value = None
            elif key in ("out", "warm_start"):
                value = _absolute(value) if isinstance(value, str | os.PathLike) else None
            elif isinstance(value, TableOptions):
                value = {name: item for name, item in plain(value).items() if unset.get(name, ...) != item}
            else:
                value = plain(value)
            if key not in LAYERS and isinstance(value, dict) and value.get("path"):
                value["path"] = _absolute(value["path"])
            config[key] = value
        return config

    def to_yaml(self) -> str:
        return yaml.safe_dump(self.to_config(), sort_keys=False, allow_unicode=True)


def _absolute(path: Any) -> Any:
    return [_absolute(one) for one in path] if isinstance(path, list) else str(Path(path).expanduser().resolve())


def _unknown(settings: Settings, key: str, details: Any) -> InputError:
    """A key at the wrong level, such as `vmin`, is offered with its section."""
    keys = field_names(Config)
    homes = [
        f"{name}.{key}"
        for name in keys
        if is_dataclass(section := getattr(settings, name)) and key in field_names(section)
    ]
    if homes and not details:
        return InputError(f"There is no key {key}. Did you mean {' or '.join(homes)}?")
    return unknown_key("", key, [*keys, "experiment"])
