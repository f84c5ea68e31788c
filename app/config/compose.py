"""Composes settings with Hydra: the groups' YAML files, an experiment, a saved config, then single keys."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ...conf.schema import Config
from ...errors import InputError
from .groups import CONF, check_option, options, read_yaml
from .settings import FORMAT_VERSION, Settings
from .terms import LAYERS
from .values import coerce, merged, nested

_Choices = tuple[tuple[str, tuple[str, ...]], ...]


def compose_settings(changes: Mapping[str, Any], saved: str | Path | None = None) -> Settings:
    """`changes` has dotted keys. `saved` is a YAML file, or a run folder, whose values stand in for the defaults."""
    base = _saved_config(Path(saved).expanduser()) if saved else {}
    changes = dict(changes)
    listed = [coerce(part.pop("config_dirs", None) or [], list[str], "config_dirs") for part in (changes, base)]
    folders = list(dict.fromkeys(str(Path(folder).expanduser().resolve()) for part in listed for folder in part))
    for folder in folders:
        if not Path(folder).is_dir():
            raise InputError(f"The config folder {folder} does not exist (--config-dir, config_dirs).")

    saved_choices, choices = _take_choices(base, folders), _take_choices(changes, folders)
    if "experiment" in choices and {*LAYERS, "coordination", "network"} <= set(base):
        raise InputError(f"experiment has no effect on {saved}, which is a whole config. Give one or the other.")
    chosen = tuple((saved_choices | choices).items())
    tree = _composed(chosen, folders) if folders else _built_in(chosen)
    for key, value in base.items():
        if key in choices:
            continue
        whole = isinstance(value, Mapping) and (key in LAYERS or "_target_" in value)
        tree = {**tree, key: value} if whole else merged(tree, nested({key: value}))
    values = _resolved(merged(tree, nested(changes)))
    for layer in LAYERS:
        if isinstance(values[layer], dict):
            # Setting a term that was not chosen is a mistake, and does not choose it.
            for name in set(values[layer]) - set(tree[layer]):
                values[f"{layer}.{name}"] = values[layer].pop(name)
    return Settings().replace(values, config_dirs=folders)


def _saved_config(path: Path) -> dict[str, Any]:
    path = path / "config.yaml" if path.is_dir() else path
    config = read_yaml(path)
    version = config.pop("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(f"{path} has format_version {version}, and this release reads {FORMAT_VERSION}.")
    if "defaults" in config:
        raise InputError(f"{path} has a defaults list. Save it as DIR/experiment/NAME.yaml, and give --config-dir DIR.")
    if any((path.parent / name).exists() for name in ("summary.json", "scores.json")):
        # A repeat gets a folder of its own.
        config |= {"out": None, "overwrite": False}
    return config


def _take_choices(values: dict[str, Any], folders: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """Removes the keys that choose options of a group, and returns them."""
    choices = {}
    for group in [key for key, value in values.items() if not isinstance(value, Mapping) and options(key, folders)]:
        value = values.pop(group)
        if value is None and group == "experiment":
            continue
        names = value if isinstance(value, list) and group in LAYERS else [value]
        choices[group] = tuple(dict.fromkeys("none" if name is None else str(name) for name in names)) or ("none",)
        for name in choices[group]:
            read_yaml(check_option(group, name, folders))
    return choices


@cache
def _built_in(choices: _Choices) -> Any:
    """A sweep composes the same groups many times. A user's files may change meanwhile, and the package's do not."""
    return _composed(choices, ())


def _composed(choices: _Choices, folders: Sequence[str]) -> Any:
    overrides = [f"{key}=[{','.join(names)}]" if key in LAYERS else f"{key}={names[0]}" for key, names in choices]
    quoted = ",".join("'file://{}'".format(folder.replace("'", "\\'")) for folder in folders)
    ConfigStore.instance().store(name="gridchorus_schema", node=Config)
    # The caller may be a Hydra application itself.
    callers, GlobalHydra.instance().hydra = GlobalHydra.instance().hydra, None
    try:
        with initialize_config_dir(str(CONF), version_base="1.3"), warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            return OmegaConf.to_container(compose("config", [*overrides, f"hydra.searchpath=[{quoted}]"]))
    except (HydraException, OmegaConfBaseException, ValueError) as error:
        raise InputError(f"The config cannot be composed: {_first_lines(error)}") from None
    finally:
        GlobalHydra.instance().hydra = callers


def _resolved(tree: dict[str, Any]) -> Any:
    try:
        return OmegaConf.to_container(OmegaConf.create(tree), resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        raise InputError(f"{error.full_key}: {_first_lines(error)}") from None


def _first_lines(error: BaseException) -> str:
    """Hydra and OmegaConf follow the cause with lines about their own types and search paths."""
    lines = [line.strip() for line in str(error).split("\n\n")[0].splitlines()]
    return " ".join(line for line in lines if not line.startswith(("object_type", "reference_type")))
