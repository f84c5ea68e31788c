"""Turns what Hydra and OmegaConf give into plain values and short messages."""

from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ...errors import SettingError


def as_plain(value: Any) -> Any:
    """Return one of OmegaConf's containers as dicts and lists, with each `${key}` resolved. Other values stay."""
    return resolved(value) if OmegaConf.is_config(value) else value


def resolved(tree: Any) -> Any:
    """Return a tree with each `${key}` replaced by that key's value."""
    try:
        config = tree if OmegaConf.is_config(tree) else OmegaConf.create(tree)
        return OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        raise SettingError(f"{error.full_key}: {cause_of(error)}") from None


def cause_of(error: BaseException) -> str:
    """Return an error's cause, without the lines that Hydra and OmegaConf add about their types and search paths."""
    first_paragraph = str(error).split("\n\n")[0]
    lines = [line.strip() for line in first_paragraph.splitlines()]
    return " ".join(line for line in lines if not line.startswith(("object_type", "reference_type")))
