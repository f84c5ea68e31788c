"""Hashes a problem, so that a checkpoint is resumed only on the problem that it was made for.

The hashes are part of the checkpoint's format. So no private name goes into them as the code spells it: a record is
hashed under its name in `_STORED_NAMES`, and a renamed field keeps its old name as `metadata={"stored_as": ...}`.
"""

import hashlib
from collections.abc import Callable
from dataclasses import Field, fields, is_dataclass
from datetime import date
from pathlib import PurePath
from typing import Any

import numpy as np

from ...agents.objectives.selection import Objectives
from ...network.feeder import Feeder
from ...scenario.rules import ChargingRules
from ...scenario.scenario import Aggregators, Prices
from ...scenario.sessions import Sessions, without_labels
from .problem import Problem

_STORED_NAMES: dict[type, str] = {
    Aggregators: "Aggregators",
    ChargingRules: "ChargingRules",
    Feeder: "Feeder",
    Objectives: "Objectives",
    Prices: "Prices",
    Sessions: "Sessions",
}
"""Any other class is public or the user's own, and is hashed under its own name."""

_SETTINGS = ("objectives", "devices")
"""The parts that a resumed run reads back from `config.yaml`, where an array has become a list."""

_IsDefault = Callable[[Any, Field[Any]], bool]
_Spelling = Callable[[Any], Any]


def fingerprint_of(problem: Problem) -> dict[str, str]:
    """Return a hash of each part of the problem, under the name by which a user knows that part."""
    return _hashes(problem, _is_default, _as_config_holds)


def differing_parts(problem: Problem, stored: dict[str, str]) -> list[str]:
    """Return the names of the parts in which a problem differs from the one that has a stored fingerprint."""
    ours = fingerprint_of(problem)
    differing = [part for part in ours | stored if ours.get(part) != stored.get(part)]
    if not differing:
        return []
    # Earlier checkpoints of the same format hashed an array in a term by its bytes. The earliest also hashed a
    # sequence that was a copy of its default, as a config file gives.
    earlier = [_hashes(problem, is_default, _unchanged) for is_default in (_is_default, _is_default_itself)]
    return [part for part in differing if all(hashes.get(part) != stored.get(part) for hashes in earlier)]


def _hashes(problem: Problem, is_default: _IsDefault, spell_setting: _Spelling) -> dict[str, str]:
    scenario = problem.scenario
    load = scenario.load
    parts = {
        "horizon": scenario.horizon.edges,
        "sessions": without_labels(scenario.sessions),
        "load": (load.bus, load.power_kw, load.reactive_kvar, load.high_kw),
        "prices": scenario.prices,
        "weather": (scenario.ambient_c, scenario.pv_share),
        "aggregators": scenario.aggregators,
        "network": (problem.feeder, problem.model),
        "objectives": problem.objectives,
    }
    if scenario.rules != ChargingRules():
        parts["charging rules"] = scenario.rules
    if problem.devices:
        parts["devices"] = list(problem.devices)
    hashes = {}
    for name, part in parts.items():
        digest = hashlib.sha256()
        _feed(digest, part, is_default, spell_setting if name in _SETTINGS else _unchanged)
        hashes[name] = digest.hexdigest()
    return hashes


def _unchanged(value: Any) -> Any:
    return value


def _as_config_holds(value: Any) -> Any:
    """Return a numpy or pandas value as plain numbers, and a path or a date as text."""
    if isinstance(value, PurePath):
        return str(value)
    if isinstance(value, date):
        return value.isoformat()
    return value.tolist() if hasattr(value, "tolist") and not isinstance(value, type) else value


def _feed(digest: Any, value: Any, is_default: _IsDefault, spell: _Spelling) -> None:
    value = spell(value)
    if isinstance(value, np.ndarray):
        plain = "\0".join(map(str, value.ravel())).encode() if value.dtype == object else value.tobytes()
        digest.update(repr(value.shape).encode())
        digest.update(plain)
    elif is_dataclass(value) and not isinstance(value, type):
        name = _STORED_NAMES.get(type(value), type(value).__name__)
        _feed(digest, [name, _given_fields(value, is_default, spell)], is_default, spell)
    elif isinstance(value, dict):
        _feed(digest, sorted(value.items(), key=lambda item: str(item[0])), is_default, spell)
    elif isinstance(value, list | tuple):
        for item in (len(value), *value):
            _feed(digest, item, is_default, spell)
    elif isinstance(value, int | float | np.integer | np.floating):
        digest.update(f"{float(value)!r},".encode())
    else:
        # Any other object's repr may hold its address, which changes from run to run.
        digest.update(repr(value if isinstance(value, str) else type(value).__name__).encode())


def _given_fields(record: Any, is_default: _IsDefault, spell: _Spelling) -> dict[str, Any]:
    """Leave out fields at their defaults, so that a release which adds a setting still accepts older checkpoints."""
    return {
        field.metadata.get("stored_as", field.name): getattr(record, field.name)
        for field in fields(record)
        if not is_default(spell(getattr(record, field.name)), field)
    }


def _is_default(value: Any, field: Field[Any]) -> bool:
    """Return whether a value is its field's default, or a list or tuple of the same numbers or strings."""
    if isinstance(value, list | tuple) and isinstance(field.default, tuple):
        plain = all(isinstance(item, int | float | str) for item in value)
        if plain and tuple(value) == field.default:
            return True
    return _is_default_itself(value, field)


def _is_default_itself(value: Any, field: Field[Any]) -> bool:
    return value is field.default or (isinstance(value, int | float | str) and value == field.default)
