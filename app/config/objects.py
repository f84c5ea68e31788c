"""Builds dataclasses from the values of a config, changes them, and turns them back into values.

A field that is declared as `Base | None` or `str | Base`, with `Base` a dataclass, holds a part. It takes an instance,
which is kept as it is, or a node whose `_target_` derives from `Base`. It is stored as such a node.
"""

import inspect
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import MISSING, Field, fields, is_dataclass, replace
from functools import lru_cache
from pathlib import Path
from types import NoneType, SimpleNamespace
from typing import Any, get_origin, get_type_hints

import pandas as pd

from ...errors import InputError, SettingError, nearest
from .groups import locate, target_of
from .trees import TARGET, is_node, node_of, overridden
from .values import alternatives, coerce, field_names, is_instance, plain, stored_series


def built(kind: Any, values: Mapping[str, Any], key: str, folders: Sequence[str] = ()) -> Any:
    """Return an instance of the dataclass `kind`. `key` is its place in the config, for messages."""
    defaults = {field.name: field for field in fields(kind) if field.init}
    _refuse_unknown(kind, values, key)
    typed = {}
    for name, value in values.items():
        current = default_of(defaults[name]) if isinstance(value, Mapping) else None
        typed[name] = _field_value(value, hints_of(kind).get(name, Any), current, _below(key, name), folders)
    for name, field in defaults.items():
        if name not in typed and field.default is MISSING and field.default_factory is MISSING:
            raise SettingError(f"{key}.{name} has no default, and needs a value.")
    try:
        return kind(**typed)
    except ValueError as error:
        kind_of_error = type(error) if isinstance(error, InputError) else SettingError
        raise kind_of_error(str(error) if key in str(error) else f"{key}: {error}") from error


def built_from_node(node: Mapping[str, Any], base: Any, key: str, folders: Sequence[str] = ()) -> Any:
    """Return the object that a node describes. Its class must derive from `base`."""
    values = dict(node)
    kind = locate(values.pop(TARGET), base, key, folders)
    return built(kind, values, key, folders)


def changed(instance: Any, values: Mapping[str, Any], key: str, folders: Sequence[str] = ()) -> Any:
    """Return a copy of a dataclass with these values. A mapping for a section, a part or a `dict` is merged into it."""
    _refuse_unknown(type(instance), values, key)
    hints = hints_of(type(instance))
    typed = {}
    for name, value in values.items():
        current = getattr(instance, name)
        if isinstance(value, Mapping) and isinstance(current, dict):
            value = {**current, **value}
        typed[name] = _field_value(value, hints.get(name, Any), current, _below(key, name), folders)
    return replace(instance, **typed)


def _field_value(value: Any, hint: Any, current: Any, key: str, folders: Sequence[str]) -> Any:
    """Return what a field holds once it is given `value`. `current` is what it would hold otherwise."""
    bases = dataclasses_in(hint)
    kinds = [get_origin(kind) or kind for kind in alternatives(hint)]
    if bases and isinstance(value, str) and value == "none" and NoneType in kinds and str not in kinds:
        return None
    if not bases or not isinstance(value, Mapping):
        return coerce(value, hint, key)
    if is_node(value):
        return built_from_node(value, bases, key, folders)
    if is_instance(current):
        return built_from_node(overridden(node_of(current), value, key), bases, key, folders)
    if dict in kinds:
        return coerce(value, hint, key)
    if len(kinds) == 1:
        return built(bases[0], value, key, folders)
    raise SettingError(f"{key} needs a _target_: the module and name of its class.")


def stored_fields(instance: Any) -> dict[str, Any]:
    """Return the fields of a dataclass as `config.yaml` holds them, with each that is marked `is_path` absolute."""
    hints = hints_of(type(instance))
    stored = {name: _stored(getattr(instance, name), hints.get(name, Any)) for name in field_names(instance)}
    for field in fields(instance):
        if field.metadata.get("is_path") and stored.get(field.name):
            stored[field.name] = str(Path(stored[field.name]).expanduser().resolve())
    return stored


def stored_node(instance: Any) -> dict[str, Any]:
    """Return the node of a dataclass as `config.yaml` holds it."""
    return {TARGET: target_of(type(instance)), **stored_fields(instance)}


def _stored(value: Any, hint: Any = Any) -> Any:
    if is_instance(value) and dataclasses_in(hint):
        # A section's class follows from its field.
        return stored_fields(value) if type(value) is hint else stored_node(value)
    if isinstance(value, pd.Series) and pd.Series in alternatives(hint):
        return stored_series(value)
    if isinstance(value, dict):
        return {name: _stored(item) for name, item in value.items()}
    return target_of(value) if isinstance(value, type) else plain(value)


def dataclasses_in(hint: Any) -> tuple[type, ...]:
    """Return the dataclasses among the alternatives of a type."""
    kinds = [get_origin(kind) or kind for kind in alternatives(hint)]
    return tuple(kind for kind in kinds if isinstance(kind, type) and is_dataclass(kind))


@lru_cache(maxsize=256)
def hints_of(kind: type) -> dict[str, Any]:
    """Return the types of a class's fields, without those that name something imported for type checkers only."""
    hints = {}
    for owner in reversed(kind.__mro__):
        module = getattr(sys.modules.get(owner.__module__), "__dict__", {})
        for name, annotation in inspect.get_annotations(owner).items():
            hints.pop(name, None)
            if name in field_names(kind):
                # One at a time, so that a name which cannot be resolved costs only its own field.
                holder = SimpleNamespace(__annotations__={name: annotation})
                with suppress(NameError):
                    hints |= get_type_hints(holder, dict(vars(owner)), module)
    return hints


def default_of(field: Field[Any]) -> Any:
    """Return a field's default, or `MISSING`."""
    return field.default if field.default_factory is MISSING else field.default_factory()


def unknown_key(section: str, name: str, known: Iterable[str]) -> SettingError:
    """Return the error for a key that `section` lacks. It offers the nearest key, or else lists them all."""
    known = list(known)
    longer = [key for key in known if key.startswith(f"{name}_")]
    hint = nearest(name, known)
    if not hint and longer:
        hint = f" Did you mean {longer[0]}?"
    if hint and section:
        hint = hint.replace("mean ", f"mean {section}.")
    if not hint and known:
        hint = f" {section or 'The top level'} has {', '.join(known)}."
    return SettingError(f"There is no key {_below(section, name)}.{hint}")


def _refuse_unknown(kind: type, names: Iterable[str], key: str) -> None:
    known = field_names(kind)
    for name in names:
        if name not in known:
            raise unknown_key(key, str(name), known)


def _below(key: str, name: str) -> str:
    return f"{key}.{name}" if key else name
