"""The options of each config group: the YAML files of the package and of the user's own folders."""

import importlib
import sys
from collections.abc import Sequence
from dataclasses import is_dataclass
from functools import cache
from pathlib import Path
from typing import Any

from ...errors import SettingError, nearest

CONF = Path(__file__).resolve().parents[2] / "conf"
_RELEASED_MODULES = frozenset(
    {
        "gridchorus.agents.aggregator_terms",
        "gridchorus.agents.battery_terms",
        "gridchorus.agents.dso_terms",
        "gridchorus.agents.ev_terms",
        "gridchorus.agents.price_risk",
        "gridchorus.agents.reserve",
        "gridchorus.agents.site",
        "gridchorus.agents.transformer",
        "gridchorus.coordination.algorithms",
    }
)
"""The modules that the first release's YAML files name. Users have copies of those files, and every class is public."""


def options(group: str, folders: Sequence[str] = ()) -> dict[str, Path]:
    """Return the YAML file of each option of a group, by name. A key that is no group has none."""
    if not group.isidentifier():
        return {}
    roots = [*map(Path, folders), CONF]
    return {path.stem: path for root in roots for path in sorted((root / group).glob("*.yaml"))}


def check_option(group: str, name: object, folders: Sequence[str] = ()) -> Path:
    """Return the file of an option, or refuse its name and offer the nearest."""
    known = options(group, folders)
    if str(name) not in known:
        hint = nearest(name, known)
        if "file" in known and Path(str(name)).suffix:
            hint = f" To read a file, give {group}=file {group}.path={name}."
        raise SettingError(f"{group}={name} is not known. Choose from {', '.join(sorted(known))}.{hint}")
    return known[str(name)]


def read_option(group: str, name: object, folders: Sequence[str] = ()) -> dict[str, Any]:
    """Return the keys and values of an option."""
    return read_yaml(check_option(group, name, folders))


def read_yaml(path: Path) -> dict[str, Any]:
    """Return the keys and values of a YAML file, with its interpolations unresolved."""
    # Imported here, since `--help` lists the options and must not wait for them.
    import yaml
    from omegaconf import OmegaConf
    from omegaconf.errors import OmegaConfBaseException

    try:
        tree = OmegaConf.to_container(OmegaConf.load(path))
    except OSError as error:
        raise SettingError(f"{path} cannot be read: {error.strerror or error}.") from None
    except (yaml.YAMLError, UnicodeDecodeError, OmegaConfBaseException) as error:
        raise SettingError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(tree, dict):
        raise SettingError(f"{path} must hold keys and their values.")
    return {str(name): value for name, value in tree.items()}


def locate(target: Any, base: Any, key: str, folders: Sequence[str] = ()) -> type:
    """Return the class that a `_target_` names.

    It must be a dataclass under `base`, a class or a tuple of them, so that a config calls nothing else.
    """
    found = target
    if not isinstance(target, type):
        module, _, name = str(target).rpartition(".")
        if module in _RELEASED_MODULES:
            module = "gridchorus"
        sys.path.extend(folder for folder in folders if folder not in sys.path)
        importlib.invalidate_caches()
        try:
            found = getattr(importlib.import_module(module), name)
        except Exception as error:
            raise SettingError(
                f"{key}: the class {target} cannot be loaded ({type(error).__name__}: {error}). "
                "A module of your own must lie in the folder given with --config-dir."
            ) from error
    if not (isinstance(found, type) and is_dataclass(found) and issubclass(found, base)):
        bases = base if isinstance(base, tuple) else (base,)
        names = " or ".join(kind.__name__ for kind in bases)
        raise SettingError(f"{key}: {target} must be a dataclass that derives from {names}.")
    return found


def target_of(kind: type) -> str:
    """Return the `_target_` of a class. A built-in one has its public name, which outlives a move of its module."""
    package = __name__.partition(".")[0]
    public = kind.__module__.startswith(f"{package}.") and getattr(sys.modules[package], kind.__name__, None) is kind
    return f"{package if public else kind.__module__}.{kind.__qualname__}"


@cache
def default_choice(group: str) -> Any:
    """Return the option, or the list of options, that conf/config.yaml chooses for a group, if any."""
    defaults = read_yaml(CONF / "config.yaml")["defaults"]
    return next((entry[group] for entry in defaults if isinstance(entry, dict) and group in entry), None)
