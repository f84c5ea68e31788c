"""Turns the values of a config into the fields of dataclasses, and back."""

import math
import numbers
import os
import types
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, fields, is_dataclass, replace
from datetime import date
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from ...errors import InputError, nearest

T = TypeVar("T")

_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text", dict: "a mapping"}


def field_names(kind: Any) -> list[str]:
    return [field.name for field in fields(kind) if field.init]


def unknown_key(prefix: str, name: str, known: Iterable[str]) -> InputError:
    keys = {key: f"{prefix}.{key}".lstrip(".") for key in known}
    close = nearest(name, keys) or next((f" Did you mean {key}?" for key in keys if key.startswith(f"{name}_")), "")
    hint = close.replace("mean ", f"mean {prefix}.") if prefix else close
    if not hint and keys:
        hint = f" {prefix or 'The top level'} has {', '.join(keys)}."
    return InputError(f"There is no key {f'{prefix}.{name}'.lstrip('.')}.{hint}")


def changed(instance: T, values: Mapping[str, Any], key: str) -> T:
    """A copy of a dataclass with these values. A mapping given for a section or a `dict` field is merged into it."""
    typed = {}
    for name, value in values.items():
        old = getattr(instance, name, None)
        if isinstance(value, Mapping) and isinstance(old, dict):
            value = {**old, **value}
        elif isinstance(value, Mapping) and is_dataclass(old):
            value = changed(old, value, f"{key}.{name}")
        typed[name] = value
    return replace(instance, **_typed(type(instance), typed, key))  # pyright: ignore[reportArgumentType]


def built(kind: type[T], values: Mapping[str, Any], key: str) -> T:
    typed = _typed(kind, values, key)
    for field in fields(kind):  # pyright: ignore[reportArgumentType]
        if field.init and field.default is field.default_factory is MISSING and field.name not in typed:
            raise InputError(f"{key}.{field.name} has no default, and needs a value.")
    try:
        return kind(**typed)
    except ValueError as error:
        raise InputError(str(error) if key in str(error) else f"{key}: {error}") from error


def _typed(kind: type, values: Mapping[str, Any], key: str) -> dict[str, Any]:
    known = field_names(kind)
    for name in values:
        if name not in known:
            raise unknown_key(key, str(name), known)
    hints = _hints(kind)
    return {name: coerce(value, hints.get(name, Any), f"{key}.{name}".lstrip(".")) for name, value in values.items()}


def _hints(kind: type) -> dict[str, Any]:
    try:
        return get_type_hints(kind)
    except NameError:
        # A name imported for type checkers only. Annotations that are not text still serve.
        return {field.name: field.type for field in fields(kind) if not isinstance(field.type, str)}


def coerce(value: Any, hint: Any, key: str) -> Any:
    """`value` as the type `hint`. Types that a config cannot spell are left to their class to check."""
    options = get_args(hint) if get_origin(hint) in (Union, types.UnionType) else (hint,)
    if value is None and type(None) in options:
        return None
    options = [option for option in options if option is not type(None)]
    for option in options:
        try:
            return _convert(value, option, key, alone=len(options) == 1)
        except TypeError:
            continue
    raise InputError(f"{key} must be {' or '.join(map(_describe, options))}, not {'null' if value is None else value}.")


def _convert(value: Any, hint: Any, key: str, alone: bool) -> Any:
    """Raises TypeError where the value is not of that kind."""
    kind, inner = get_origin(hint) or hint, get_args(hint)
    number = _is_number(value)
    several = _is_sequence(value)
    if kind is bool and isinstance(value, bool | np.bool_):
        return bool(value)
    if kind is float and number and not math.isnan(value):
        return float(value)
    if kind is int and number and float(value).is_integer():
        return int(value)
    if kind is str and isinstance(value, str | os.PathLike | date):
        return plain(value)
    if kind is str and number and alone:
        return str(value)
    if kind is Literal and value in inner:
        return value
    if kind is dict and isinstance(value, Mapping):
        return {str(name): coerce(item, inner[1] if inner else Any, f"{key}.{name}") for name, item in value.items()}
    if kind in (list, tuple) and (several or (alone and value is not None and not isinstance(value, Mapping))):
        item_hint = inner[0] if inner and set(inner) <= {inner[0], ...} else Any
        return kind(coerce(item, item_hint, key) for item in (value if several else [value]))
    if kind is np.ndarray and several:
        try:
            return np.asarray(value, dtype=float)
        except ValueError:
            raise TypeError from None
    if kind in (*_WORDS, Literal, list, tuple, np.ndarray):
        raise TypeError
    return value


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _is_sequence(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | Mapping)


def _describe(hint: Any) -> str:
    if get_origin(hint) is Literal:
        return " or ".join(map(str, get_args(hint)))
    return _WORDS.get(get_origin(hint) or hint, "a list")


def plain(value: Any) -> Any:
    """As YAML can hold it."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, Mapping):
        return {str(name): plain(item) for name, item in value.items()}
    if is_dataclass(value) and not isinstance(value, type):
        return {name: plain(getattr(value, name)) for name in field_names(value)}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, date):
        return value.isoformat()
    if to_list := getattr(value, "tolist", None):
        return plain(to_list())
    return str(value)


def nested(dotted: Mapping[str, Any]) -> dict[str, Any]:
    """{"a.b": 1} as {"a": {"b": 1}}."""
    tree: dict[str, Any] = {}
    for key, value in dotted.items():
        for part in reversed(key.split(".")):
            value = {part: value}
        tree = merged(tree, value)
    return tree


def merged(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    """Keys become text, since a bus called 675 is a number to YAML."""
    tree = {str(name): value for name, value in old.items()}
    for name, value in new.items():
        before = tree.get(str(name))
        tree[str(name)] = merged(before, value) if isinstance(before, Mapping) and isinstance(value, Mapping) else value
    return tree
