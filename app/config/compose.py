"""Composes settings with Hydra: the groups' YAML files, an experiment, a saved config, then single keys."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from hydra import version as hydra_version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from ...conf.schema import LAYERS, NAMED_LISTS
from ...errors import SettingError, StorageError, nearest
from .containers import cause_of, resolved
from .groups import CONF, check_option, options, read_option, read_yaml
from .overrides import ADD, REMOVE
from .released import with_released_values
from .settings import FORMAT_VERSION, Settings
from .trees import is_node, nested, overridden
from .values import coerce

_Choices = tuple[tuple[str, tuple[str, ...]], ...]
"""Pairs of a group and its chosen options, in a form that can be a cache's key."""
JOB_NAME = "gridchorus"
_PRIMARY = "config"
WHOLE_CONFIG = {*LAYERS, "coordination", "network"}
"""A file with all these keys leaves nothing for an experiment to choose."""


def compose_settings(changes: Mapping[str, Any], saved: str | Path | None = None) -> Settings:
    """Return the command line's defaults, with `saved` and then `changes` laid over them.

    `changes` has dotted keys, and under `+ev` and `~ev` the options that a list gains and loses. `saved` is a YAML
    file, or a run folder.
    """
    base, primary = read_saved(saved)
    changes = dict(changes)
    folders = config_folders(changes.pop("config_dirs", None), base.pop("config_dirs", None))
    saved_choices = _take_choices(base, folders)
    choices = _take_choices(changes, folders)
    if "experiment" in choices and WHOLE_CONFIG.issubset(base):
        raise SettingError(f"experiment has no effect on {saved}, which is a whole config. Give one or the other.")

    tree = _tree_of(saved_choices | choices, folders, primary)
    for key, value in base.items():
        if key in choices:
            continue
        if is_node(value) or (key in NAMED_LISTS and isinstance(value, Mapping)):
            tree = {**tree, key: value}
        else:
            tree = overridden(tree, nested({key: value}))
    for group in NAMED_LISTS:
        if isinstance(tree.get(group), Mapping):
            tree = {**tree, group: _edit_list(tree[group], group, changes, folders)}

    values = resolved(overridden(tree, nested(changes)))
    for group in NAMED_LISTS:
        if isinstance(values.get(group), dict):
            # Setting an entry that was not chosen is a mistake, and does not choose it.
            for name in set(values[group]) - set(tree.get(group, ())):
                values[f"{group}.{name}"] = values[group].pop(name)
    return Settings().replace(values, config_dirs=folders)


def read_saved(saved: str | Path | None) -> tuple[dict[str, Any], str]:
    """Return the keys of a YAML file or a run folder, and the name of the config that Hydra composes under them.

    A file with a defaults list is that config itself, so its only key is the folder in which Hydra finds it.
    """
    if not saved:
        return {}, _PRIMARY
    path = Path(saved).expanduser()
    if path.is_dir():
        path = path / "config.yaml"
    config = with_released_values(read_yaml(path))
    version = config.pop("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise StorageError(f"{path} has format_version {version}, and this release reads {FORMAT_VERSION}.")
    if "defaults" in config:
        if path.stem == _PRIMARY or path.suffix != ".yaml" or _PRIMARY not in (config["defaults"] or ()):
            raise SettingError(
                f"{path} has a defaults list. Start that with `- config`, the package's, and call the file NAME.yaml "
                "with another name. Or save it as DIR/experiment/NAME.yaml, and give --config-dir DIR."
            )
        return {"config_dirs": [path.parent]}, path.stem
    if any((path.parent / name).exists() for name in ("summary.json", "scores.json")):
        # A repeat gets a folder of its own.
        config |= {"out": None, "overwrite": False}
    return config, _PRIMARY


def config_folders(*lists: Any) -> list[str]:
    """Return the folders in some values of `config_dirs` as absolute paths, each once."""
    folders = []
    for listed in lists:
        for given in coerce(listed or [], list[str], "config_dirs"):
            folder = Path(given).expanduser().resolve()
            if not folder.is_dir():
                raise SettingError(f"The config folder {folder} does not exist (--config-dir, config_dirs).")
            folders.append(str(folder))
    return list(dict.fromkeys(folders))


def _edit_list(entries: Mapping[str, Any], group: str, changes: dict[str, Any], folders: Sequence[str]) -> Any:
    """Return a list's entries with the options of `+group` and without those of `~group`. Both keys are removed."""
    entries = dict(entries)
    added = changes.pop(f"{ADD}{group}", [])
    if added:
        choices = _take_choices({group: added}, folders)
        for name, node in _tree_of(choices, folders)[group].items():
            # An entry that is there already keeps its keys.
            if not isinstance(entries.get(name), Mapping):
                entries[name] = node
    for name in dict.fromkeys(map(str, changes.pop(f"{REMOVE}{group}", []))):
        # An option of the user's may give its entries other names than its own.
        is_option = name not in entries and name in options(group, folders)
        names = entries.keys() & (read_option(group, name, folders) if is_option else {name})
        if not names:
            noun = NAMED_LISTS[group].noun
            raise SettingError(
                f"{REMOVE}{group}={name} has nothing to remove. The {noun}s of {group} are: "
                f"{', '.join(entries) or 'none'}.{nearest(name, entries)}"
            )
        entries = {kept: node for kept, node in entries.items() if kept not in names}
    return entries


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


def _tree_of(choices: Mapping[str, tuple[str, ...]], folders: Sequence[str], primary: str = _PRIMARY) -> Any:
    chosen = tuple(choices.items())
    return _composed(chosen, folders, primary) if folders else _composed_from_package(chosen)


@cache
def _composed_from_package(choices: _Choices) -> Any:
    """Compose once for a whole sweep. A user's files may change meanwhile, but the package's do not."""
    return _composed(choices, (), _PRIMARY)


def prepare_hydra(folders: Sequence[str]) -> ConfigSearchPath:
    """Set Hydra's version and resolvers, and return where it looks for configs: the package, then the folders."""
    hydra_version.setbase("1.3")
    setup_globals()
    path = create_config_search_path(str(CONF))
    for folder in folders:
        path.prepend("config-dir", f"file://{folder}", anchor=SearchPathQuery(provider="schema"))
    return path


def _composed(choices: _Choices, folders: Sequence[str], primary: str) -> Any:
    """Return the tree that Hydra composes from the chosen options, with its interpolations unresolved."""
    overrides = []
    for group, names in choices:
        overrides.append(f"{group}=[{','.join(names)}]" if group in NAMED_LISTS else f"{group}={names[0]}")

    # A loader of its own leaves the caller's Hydra alone, if the caller is a Hydra application.
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            loader = ConfigLoaderImpl(prepare_hydra(folders))
            config = loader.load_configuration(primary, [f"hydra.job.name={JOB_NAME}", *overrides], RunMode.RUN)
    except (HydraException, OmegaConfBaseException, ValueError) as error:
        raise SettingError(f"The config cannot be composed: {cause_of(error)}") from None
    with open_dict(config):
        del config["hydra"]
    return OmegaConf.to_container(config)
