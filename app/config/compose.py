"""Composes settings with Hydra: the groups' YAML files, an experiment, a saved config, then single keys."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import field, fields, make_dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ...conf.schema import LAYERS, NAMED_LISTS, Config
from ...errors import SettingError, StorageError
from .groups import CONF, check_option, options, read_yaml
from .objects import dataclasses_in, default_of, hints_of, stored_node
from .released import with_released_values
from .settings import FORMAT_VERSION, Settings
from .trees import is_node, nested, overridden
from .values import coerce, is_instance

_Choices = tuple[tuple[str, tuple[str, ...]], ...]
"""Pairs of a group and its chosen options, in a form that can be a cache's key."""
_WHOLE_CONFIG = {*LAYERS, "coordination", "network"}
"""A file with all these keys leaves nothing for an experiment to choose."""


def compose_settings(changes: Mapping[str, Any], saved: str | Path | None = None) -> Settings:
    """Return the command line's defaults, with `saved` and then `changes` laid over them.

    `changes` has dotted keys. `saved` is a YAML file, or a run folder.
    """
    base = _saved_config(Path(saved).expanduser()) if saved else {}
    changes = dict(changes)
    folders = _take_folders(changes, base)
    saved_choices = _take_choices(base, folders)
    choices = _take_choices(changes, folders)
    if "experiment" in choices and _WHOLE_CONFIG.issubset(base):
        raise SettingError(f"experiment has no effect on {saved}, which is a whole config. Give one or the other.")

    chosen = tuple((saved_choices | choices).items())
    tree = _composed(chosen, folders) if folders else _composed_from_package(chosen)
    for key, value in base.items():
        if key in choices:
            continue
        if is_node(value) or (key in NAMED_LISTS and isinstance(value, Mapping)):
            tree = {**tree, key: value}
        else:
            tree = overridden(tree, nested({key: value}))

    values = _resolved(overridden(tree, nested(changes)))
    for group in NAMED_LISTS:
        if isinstance(values[group], dict):
            # Setting an entry that was not chosen is a mistake, and does not choose it.
            for name in set(values[group]) - set(tree[group]):
                values[f"{group}.{name}"] = values[group].pop(name)
    return Settings().replace(values, config_dirs=folders)


@cache
def hydra_schema(section: type) -> type:
    """Return a dataclass as OmegaConf can take it. It knows no union with a dataclass, so such fields become `Any`."""
    redeclared = []
    for key in fields(section):
        hint = hints_of(section).get(key.name, Any)
        bases = dataclasses_in(hint)
        if bases == (hint,) and hydra_schema(hint) is not hint:
            redeclared.append((key.name, hydra_schema(hint), field(default_factory=hydra_schema(hint))))
        elif bases and bases != (hint,):
            redeclared.append((key.name, Any, field(default_factory=partial(_as_value, default_of(key)))))
    return make_dataclass(section.__name__, redeclared, bases=(section,)) if redeclared else section


def _as_value(default: Any) -> Any:
    return stored_node(default) if is_instance(default) else default


def _saved_config(path: Path) -> dict[str, Any]:
    """Read a YAML file of keys, or a run folder's."""
    if path.is_dir():
        path = path / "config.yaml"
    config = with_released_values(read_yaml(path))
    version = config.pop("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise StorageError(f"{path} has format_version {version}, and this release reads {FORMAT_VERSION}.")
    if "defaults" in config:
        raise SettingError(
            f"{path} has a defaults list. Save it as DIR/experiment/NAME.yaml, and give --config-dir DIR."
        )
    if any((path.parent / name).exists() for name in ("summary.json", "scores.json")):
        # A repeat gets a folder of its own.
        config |= {"out": None, "overwrite": False}
    return config


def _take_folders(*configs: dict[str, Any]) -> list[str]:
    """Remove `config_dirs` from each config, and return the folders as absolute paths, each once."""
    folders = []
    for config in configs:
        for given in coerce(config.pop("config_dirs", None) or [], list[str], "config_dirs"):
            folder = Path(given).expanduser().resolve()
            if not folder.is_dir():
                raise SettingError(f"The config folder {folder} does not exist (--config-dir, config_dirs).")
            folders.append(str(folder))
    return list(dict.fromkeys(folders))


def _take_choices(values: dict[str, Any], folders: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """Remove the keys that choose options of a group, and return them."""
    groups = [key for key, value in values.items() if not isinstance(value, Mapping) and options(key, folders)]
    choices = {}
    for group in groups:
        value = values.pop(group)
        if value is None and group == "experiment":
            continue
        given = value if isinstance(value, list) and group in NAMED_LISTS else [value]
        names = ["none" if name is None else str(name) for name in given]
        choices[group] = tuple(dict.fromkeys(names)) or ("none",)
        for name in choices[group]:
            # Hydra's own errors would name neither the nearest option nor the broken file.
            read_yaml(check_option(group, name, folders))
    return choices


@cache
def _composed_from_package(choices: _Choices) -> Any:
    """Compose once for a whole sweep. A user's files may change meanwhile, but the package's do not."""
    return _composed(choices, ())


def _composed(choices: _Choices, folders: Sequence[str]) -> Any:
    """Return the tree that Hydra composes from the chosen options, with its interpolations unresolved."""
    overrides = []
    for group, names in choices:
        overrides.append(f"{group}=[{','.join(names)}]" if group in NAMED_LISTS else f"{group}={names[0]}")
    escaped = [folder.replace("'", "\\'") for folder in folders]
    search_path = ",".join(f"'file://{folder}'" for folder in escaped)
    overrides.append(f"hydra.searchpath=[{search_path}]")

    ConfigStore.instance().store(name="gridchorus_schema", node=hydra_schema(Config))
    # The caller may be a Hydra application itself.
    callers_hydra = GlobalHydra.instance().hydra
    GlobalHydra.instance().hydra = None
    try:
        with initialize_config_dir(str(CONF), version_base="1.3"), warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            return OmegaConf.to_container(compose("config", overrides))
    except (HydraException, OmegaConfBaseException, ValueError) as error:
        raise SettingError(f"The config cannot be composed: {_cause(error)}") from None
    finally:
        GlobalHydra.instance().hydra = callers_hydra


def _resolved(tree: dict[str, Any]) -> Any:
    """Return a tree with each `${key}` replaced by that key's value."""
    try:
        return OmegaConf.to_container(OmegaConf.create(tree), resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        raise SettingError(f"{error.full_key}: {_cause(error)}") from None


def _cause(error: BaseException) -> str:
    """Return an error's cause, without the lines that Hydra and OmegaConf add about their types and search paths."""
    first_paragraph = str(error).split("\n\n")[0]
    lines = [line.strip() for line in first_paragraph.splitlines()]
    return " ".join(line for line in lines if not line.startswith(("object_type", "reference_type")))
