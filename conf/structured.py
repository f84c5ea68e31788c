"""Hands the schema to Hydra, under the name by which config.yaml asks for it."""

from dataclasses import field, fields, is_dataclass, make_dataclass
from functools import cache
from typing import Any, get_args, get_type_hints

from hydra.core.config_store import ConfigStore
from omegaconf import DictConfig, OmegaConf

from .schema import Config


def register_schema() -> None:
    """Put the schema into Hydra's store."""
    schema = OmegaConf.structured(hydra_schema(Config))
    _open_mappings(schema)
    ConfigStore.instance().store(name="gridchorus_schema", node=schema)


@cache
def hydra_schema(section: type) -> type:
    """Return a dataclass as OmegaConf can take it. It knows no union with a dataclass, so such fields become `Any`."""
    hints = get_type_hints(section)
    redeclared = []
    for key in fields(section):
        hint = hints[key.name]
        if isinstance(hint, type) and is_dataclass(hint):
            if hydra_schema(hint) is not hint:
                redeclared.append((key.name, hydra_schema(hint), field(default_factory=hydra_schema(hint))))
        elif any(is_dataclass(member) for member in get_args(hint)):
            redeclared.append((key.name, Any, field(default=key.default)))
    return make_dataclass(section.__name__, redeclared, bases=(section,)) if redeclared else section


def _open_mappings(section: DictConfig) -> None:
    """Let `ev.wear.per_kwh=0.02` do without Hydra's `+`. An option's file names a class, which checks its own keys."""
    for _, value in section.items_ex(resolve=False):
        if not isinstance(value, DictConfig):
            continue
        if is_dataclass(OmegaConf.get_type(value)):
            _open_mappings(value)
        else:
            OmegaConf.set_struct(value, False)
