"""Reads summary.json, and checks its format and its types."""

import math
from dataclasses import fields
from pathlib import Path
from typing import Any

from ...errors import StorageError
from ..summary import FORMAT_VERSION, Section, Summary
from .folder import SUMMARY
from .strict_json import read_json

_LATER_KEYS: dict[str, Any] = {"warnings": (), "objective_scale": None, "source_pu": None}
"""The keys that earlier run folders of the same format lack, and what they open with."""


def read_summary(folder: Path) -> tuple[Summary, list[str]]:
    """Return the summary of a finished run, and the names of the run's other files."""
    path = folder / SUMMARY
    if not folder.exists():
        raise StorageError(f"the run folder {folder} does not exist")
    if not folder.is_dir():
        raise StorageError(f"{folder} is not a folder")
    if not path.exists():
        raise StorageError(f"{folder} has no {SUMMARY}: it is not a run folder, or its run did not finish")
    stored = read_json(path)
    version = stored.get("format_version") if isinstance(stored, dict) else None
    if not isinstance(version, int):
        raise StorageError(f"{path} has no format_version: it is not the summary of a gridchorus run")
    if version > FORMAT_VERSION:
        raise StorageError(
            f"{path} has format_version {version}, and this gridchorus reads up to {FORMAT_VERSION}: upgrade gridchorus"
        )
    try:
        return _parse(stored), [str(name) for name in stored["files"]]
    except KeyError as error:
        raise StorageError(f"{path} is damaged: it lacks the key {error}") from error
    except (TypeError, ValueError, AttributeError) as error:
        raise StorageError(f"{path} is damaged: {error}") from error


def _parse(stored: dict[str, Any]) -> Summary:
    """Build the summary. Keys that this release does not know are ignored, so that a later one may add some."""
    stored = _LATER_KEYS | stored
    values = {field.name: stored[field.name] for field in fields(Summary)}
    for field in fields(Summary):
        value = values[field.name]
        if field.type is float:
            values[field.name] = _float_or_nan(value)
        elif field.type == dict[str, float]:
            values[field.name] = {name: _float_or_nan(number) for name, number in value.items()}
        elif field.type == tuple[str, ...]:
            values[field.name] = tuple(map(str, value))
        elif field.type in (int, str) and type(value) is not field.type:
            raise ValueError(f"{field.name} is {value!r}")
    values["sections"] = tuple(Section(**section | {"y": tuple(section["y"])}) for section in stored["sections"])
    return Summary(**values)


def _float_or_nan(value: Any) -> float:
    return math.nan if value is None else float(value)
