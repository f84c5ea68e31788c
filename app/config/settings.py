"""Everything that defines a run, as objects."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, is_dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

import pandas as pd
import yaml

from ...agents.objectives.selection import Objectives
from ...conf.schema import LAYERS, NAMED_LISTS, Config
from ...coordination.model.algorithm import Algorithm
from ...errors import SettingError
from ...scenario.tables.options import TableOptions
from .containers import as_plain
from .groups import default_choice, options, read_option
from .named_lists import build_list, stored_list
from .objects import built_from_node, changed, stored_fields, stored_node, unknown_key
from .trees import is_node, merged, nested, node_of, overridden
from .values import coerce, field_names, plain

FORMAT_VERSION = 1
INPUTS = ("network", "fleet", "load", "prices", "weather")
"""The sections that can come from a file, or from an object in memory."""
_SEVERAL_FILES = ("load", "prices", "weather")
"""The sections whose `path` may be a list."""

T = TypeVar("T")


def _build_algorithm(choice: Any, changes: Mapping[str, Any], folders: Sequence[str]) -> Algorithm:
    """Return the algorithm that an option's name, a node or an instance stands for, with `changes` laid over it."""
    if isinstance(choice, str):
        node = read_option("coordination", choice, folders)
    elif isinstance(choice, Mapping):
        node = choice
    elif isinstance(choice, Algorithm):
        node = node_of(choice)
    else:
        raise SettingError(f"coordination takes a name or an algorithm, such as SingleLoop(), not {choice!r}.")
    node = overridden(node, changes, "coordination")
    if not is_node(node):
        raise SettingError("coordination needs a _target_: the module and name of its class.")
    return built_from_node(node, Algorithm, "coordination", folders)


def _default_algorithm() -> Algorithm:
    return _build_algorithm(default_choice("coordination"), {}, ())


def _default_list(group: str) -> dict[str, Any]:
    return build_list(group, default_choice(group), {}, ())


def _with_default_lists(cls: type[T]) -> type[T]:
    """Declare each list of named objects again, with the choice in conf/config.yaml as its default."""
    for group in NAMED_LISTS:
        cls.__annotations__[group] = dict[str, Any]
        kw_only = Config.__dataclass_fields__[group].kw_only
        setattr(cls, group, field(default_factory=partial(_default_list, group), kw_only=bool(kw_only)))
    return cls


@dataclass
@_with_default_lists
class Settings(Config):
    """Everything that defines a run: the config's keys as fields.

    Make one with `Settings().replace(...)`, which checks what it is given. docs/configuration.md has every key.

    Attributes:
        out: The run folder. Nothing is written if it is None.
        overwrite: Whether a run that is already in `out` may be replaced.
        seed: The seed of everything random.
        scale: The factor on the homes, the EVs and the feeder's strength.
        max_memory_gb: The memory, in GB, above which a study is refused. None stands for the machine's.
        warm_start: A run folder or a `Result` whose schedule and prices the loop starts from.
        resume: The folder of an interrupted run to go on with.
        config_dirs: Folders with your own options, experiments and modules.
        horizon: The start, time zone, length and slots of the plan.
        network: The network, its voltage limits, and the model that the DSO plans with.
        fleet: The generated fleet, or the session log.
        load: The source of the base load.
        prices: The source of the prices.
        weather: The source of the weather.
        forecast: How the base load is forecast.
        runtime: Where the agents run.
        links: The loss and delay of messages.
        checkpoint: How often the loop saves its state.
        operation: How `operate` plays a day.
        ev: The EVs' objective terms, by name.
        aggregator: The aggregators' objective terms, by name.
        dso: The DSO's objective terms, by name.
        devices: The flexible devices besides the cars, by name.
        coordination: The algorithm, such as `SingleLoop()`.
        given: By section, the pandapower network or pandas table that stands in for its file.
    """

    coordination: Any = field(default_factory=_default_algorithm)
    given: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)

    @property
    def objectives(self) -> Objectives:
        """The terms of the three layers, without their names."""
        return Objectives(**{layer: tuple(getattr(self, layer).values()) for layer in LAYERS})

    def replace(self, changes: Mapping[str, Any] | None = None, /, **more: Any) -> Self:
        """Return a copy with keys changed, as in `replace({"fleet.size": 50}, network="case33bw")`.

        A group takes the name of an option or a mapping of its keys. An input also takes a `Path`, a pandas table or
        a pandapower network; a layer takes terms; `coordination` takes an algorithm.

        Args:
            changes: Values by the command line's keys, which may be dotted.
            **more: Values of top-level keys. They win over the same key in `changes`.

        Returns:
            The new settings. These stay as they are.

        Raises:
            SettingError: A key or an option is unknown, or a value is of the wrong kind.
        """
        changes = {key: as_plain(value) for key, value in {**as_plain(changes or {}), **more}.items()}
        choices = {key: value for key, value in changes.items() if "." not in key}
        details = nested({key: value for key, value in changes.items() if "." in key})
        settings = self
        # The user's folders come first, since the other keys may name options in them.
        for key in sorted({**choices, **details}, key=lambda key: key != "config_dirs"):
            if key not in field_names(Config):
                raise _unknown(self, key, details.get(key))
            choice = choices.get(key, getattr(settings, key))
            settings = settings._with(key, choice, details.get(key, {}))
        return settings

    def _with(self, key: str, choice: Any, details: dict[str, Any]) -> Self:
        """Return a copy in which a top-level key is `choice`, with the dotted keys `details` laid over it."""
        if key in NAMED_LISTS:
            return replace(self, **{key: build_list(key, choice, details, self.config_dirs)})
        if key == "coordination":
            if isinstance(choice, Mapping) and not is_node(choice):
                details = merged(choice, details)
                choice = self.coordination
            return replace(self, coordination=_build_algorithm(choice, details, self.config_dirs))
        if _is_section(self, key):
            return self._with_section(key, choice, details)
        if details:
            raise SettingError(f"{key} is one value, and has no key {key}.{next(iter(details))}.")
        if key == "config_dirs":
            choice = [_absolute(folder) for folder in coerce(choice, list[str], key)]
        return changed(self, {key: choice}, "")

    def _with_section(self, key: str, choice: Any, details: dict[str, Any]) -> Self:
        """Do what `_with` does for a section, and keep `given` in step with its `path`."""
        section = getattr(self, key)
        given = dict(self.given)
        from_file = {"name" if key == "network" else "kind": "file"}
        is_network = hasattr(choice, "ext_grid")
        if isinstance(choice, type(section)):
            section = choice
            values = {}
        elif key in INPUTS and (is_network or isinstance(choice, pd.DataFrame | pd.Series)):
            if is_network != (key == "network"):
                raise SettingError(f"{key} cannot be a {type(choice).__name__}.")
            given[key] = choice
            values = {**from_file, "path": None}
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
            raise SettingError(f"{key} has no options. Set its keys: {', '.join(field_names(section))}.")

        values = overridden(values, details, key)
        if key in _SEVERAL_FILES and values.get("path") is not None:
            values["path"] = coerce(values["path"], str | list[str], f"{key}.path")
        if values.get("path"):
            given.pop(key, None)
        return replace(self, **{key: changed(section, values, key, self.config_dirs)}, given=given)

    def to_config(self) -> dict[str, Any]:
        """Return the settings as `config.yaml` holds them.

        Returns:
            Plain mappings, lists and scalars, with absolute paths. Objects that were given in memory, and reading
            options that were not set, are left out.
        """
        return {"format_version": FORMAT_VERSION, **{key: self._stored(key) for key in field_names(Config)}}

    def to_yaml(self) -> str:
        """Return the text of `config.yaml`, from which `--config` repeats the run."""
        return yaml.safe_dump(self.to_config(), sort_keys=False, allow_unicode=True)

    def _stored(self, key: str) -> Any:
        value = getattr(self, key)
        if key in NAMED_LISTS:
            return stored_list(value)
        if key == "coordination":
            return stored_node(value)
        if key == "resume":
            return None
        if key in ("out", "warm_start"):
            return _absolute(value) if isinstance(value, str | os.PathLike) else None
        return _stored_section(value) if _is_section(self, key) else plain(value)


def _is_section(settings: Settings, key: str) -> bool:
    # A `Result` is a dataclass too.
    return key != "warm_start" and is_dataclass(getattr(settings, key))


def _stored_section(section: Any) -> dict[str, Any]:
    values = plain(stored_fields(section))
    if isinstance(section, TableOptions):
        unset = plain(TableOptions())
        del unset["reader_version"]  # A config that lacks it is taken for the first release's.
        values = {name: value for name, value in values.items() if name not in unset or unset[name] != value}
    for name in ("path", "carbon_path"):
        if values.get(name):
            values[name] = _absolute(values[name])
    return values


def _absolute(path: Any) -> Any:
    if isinstance(path, list):
        return [_absolute(one) for one in path]
    return str(Path(path).expanduser().resolve())


def _unknown(settings: Settings, key: str, details: Any) -> SettingError:
    """Return the error for an unknown top-level key. One of a section, such as `vmin`, is offered with the section."""
    keys = field_names(Config)
    sections = [name for name in keys if _is_section(settings, name)]
    homes = [f"{name}.{key}" for name in sections if key in field_names(getattr(settings, name))]
    if homes and not details:
        return SettingError(f"There is no key {key}. Did you mean {' or '.join(homes)}?")
    return unknown_key("", key, [*keys, "experiment"])
