"""Checks one value of a config against a field's type with pydantic, and turns values into what YAML can hold."""

import math
import numbers
import os
import types
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields, is_dataclass
from datetime import date
from functools import lru_cache, partial
from pathlib import Path
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import numpy as np
import pandas as pd
from pydantic import (
    BeforeValidator,
    Field,
    GetPydanticSchema,
    StrictBool,
    StrictStr,
    Tag,
    TypeAdapter,
    ValidationError,
    WrapValidator,
)
from pydantic_core import PydanticCustomError, core_schema

from ...errors import SettingError

_WORDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    dict: "a mapping",
    Path: "a path",
}
_EXPLAINED = "explained"
"""The type of the pydantic errors that are worded for the user."""
_ALTERNATIVE = "<alternative>"
"""Labels the members of a union, so that an error's location tells them from the names in a mapping."""


def coerce(value: Any, hint: Any, key: str) -> Any:
    """Return `value` as the type `hint`, or raise a `SettingError` that names `key` and the cause.

    Types that a config cannot spell are left to their class to check.
    """
    try:
        return _adapter(hint, repr(hint)).validate_python(value)
    except ValidationError as error:
        fault = next(fault for fault in error.errors() if fault["type"] == _EXPLAINED)
        names = [part for part in fault["loc"] if isinstance(part, str) and part != _ALTERNATIVE]
        raise SettingError(f"{'.'.join([key, *names])} {fault['msg']}.") from None


def alternatives(hint: Any) -> tuple[Any, ...]:
    """Return the members of a union, or else the type alone."""
    return get_args(hint) if get_origin(hint) in (Union, types.UnionType) else (hint,)


@lru_cache(maxsize=256)
def _adapter(hint: Any, spelling: str) -> TypeAdapter[Any]:
    """Return the validator of a type. `spelling` keeps `int | float` apart from `float | int`, which equals it."""
    return TypeAdapter(_annotation(hint))


def _annotation(hint: Any) -> Any:
    """Return the pydantic type that tries a hint's alternatives in their order, and words the error if none fits."""
    kinds = [kind for kind in alternatives(hint) if kind is not types.NoneType]
    members = [_member(kind, alone=len(kinds) == 1) for kind in kinds]
    if types.NoneType in alternatives(hint):
        members.insert(0, None)
    tagged = tuple(Annotated[member, Tag(_ALTERNATIVE)] for member in members)
    either = Union[tagged]  # noqa: UP007
    if get_origin(either) is Union:
        either = Annotated[either, Field(union_mode="left_to_right")]
    expected = " or ".join(map(_describe, kinds))
    return Annotated[either, WrapValidator(partial(_explain, expected))]


def _member(hint: Any, alone: bool) -> Any:
    """Return the pydantic type of one alternative.

    An alternative that stands `alone` is more lenient: text then takes a number, and a list takes a single item.
    """
    kind = get_origin(hint) or hint
    inner = get_args(hint)
    if kind is bool:
        return Annotated[StrictBool, BeforeValidator(_python_bool)]
    if kind in (int, float):
        return Annotated[kind, BeforeValidator(_number)]
    if kind is str:
        return Annotated[StrictStr, BeforeValidator(partial(_text, alone))]
    if kind is Literal:
        return hint
    if kind is dict:
        item = _annotation(inner[1] if inner else Any)
        return Annotated[dict[str, item], BeforeValidator(_text_keys)]
    if kind in (list, tuple):
        uniform = inner and set(inner) <= {inner[0], ...}
        item = _annotation(inner[0] if uniform else Any)
        return Annotated[list[item] if kind is list else tuple[item, ...], BeforeValidator(partial(_items, alone))]
    if kind is np.ndarray:
        return Annotated[Any, BeforeValidator(_array)]
    if kind is pd.Series:
        return Annotated[Any, BeforeValidator(_series)]
    if kind is Path:
        return Annotated[Any, BeforeValidator(_path)]
    if isinstance(kind, type) and is_dataclass(kind):
        # Left to itself, pydantic would look into the dataclass's fields.
        return Annotated[Any, GetPydanticSchema(lambda *_: core_schema.is_instance_schema(kind))]
    return Any


def _explain(expected: str, value: Any, validate: Callable[[Any], Any]) -> Any:
    """Validate a value, and word the error unless one of the value's items has done so."""
    try:
        return validate(value)
    except ValidationError as error:
        if any(fault["type"] == _EXPLAINED for fault in error.errors()):
            raise
        context = {"expected": expected, "given": "null" if value is None else str(value)}
        raise PydanticCustomError(_EXPLAINED, "must be {expected}, not {given}", context) from None


def _describe(hint: Any) -> str:
    kind = get_origin(hint) or hint
    if kind is Literal:
        return " or ".join(map(str, get_args(hint)))
    if isinstance(kind, type) and is_dataclass(kind):
        return f"an instance of {kind.__name__} or a node with a _target_"
    return _WORDS.get(kind, "a list")


def _python_bool(value: Any) -> Any:
    return bool(value) if isinstance(value, np.bool_) else value


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _number(value: Any) -> int | float:
    """Refuse text, truth values and NaN, all of which pydantic would take for numbers."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not _is_number(value) or math.isnan(value):
        raise ValueError("not a number")
    # pydantic makes no `int` of a float beyond 64 bits. Zero stays a float, which keeps its sign.
    whole = float(value).is_integer() and value != 0
    return int(value) if whole else float(value)


def _text(alone: bool, value: Any) -> Any:
    """Spell paths and dates as text, and numbers too, since a bus called 675 is a number to YAML."""
    if isinstance(value, str | os.PathLike | date | np.datetime64):
        return plain(value)
    return str(value) if alone and _is_number(value) else value


def _text_keys(value: Any) -> Any:
    return {str(name): item for name, item in value.items()} if isinstance(value, Mapping) else value


def _items(alone: bool, value: Any) -> list[Any]:
    no_axis = isinstance(value, np.ndarray) and value.ndim == 0
    if value is None or isinstance(value, Mapping) or no_axis:
        raise ValueError("not a list")
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(value)
    if not alone:
        raise ValueError("not a list")
    return [value]


def _array(value: Any) -> np.ndarray:
    if not isinstance(value, Iterable) or isinstance(value, str | Mapping):
        raise ValueError("not a list")
    try:
        return np.asarray(value, dtype=float)
    except TypeError as error:
        raise ValueError("not a list of numbers") from error


def _path(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise ValueError("not a path")
    return Path(value)


def _series(value: Any) -> pd.Series:
    """Return a series as it is, or make one from a list or from what `stored_series` gives."""
    if isinstance(value, pd.Series):
        return value
    if not isinstance(value, Mapping):
        return pd.Series(_items(False, value))
    if not {"index", "values"} <= value.keys():
        raise ValueError("not a series")
    index = value["index"]
    if "timezone" in value:
        index = pd.to_datetime(index, utc=True, format="ISO8601").tz_convert(value["timezone"])
    return pd.Series(value["values"], index=index)


def stored_series(series: pd.Series) -> dict[str, Any]:
    """Return a series with its index, as YAML can hold it. An index of times also gives its time zone."""
    stored = {"index": plain(series.index), "values": plain(series)}
    if isinstance(series.index, pd.DatetimeIndex):
        stored["timezone"] = series.index.tz and str(series.index.tz)
    return stored


def field_names(kind: Any) -> list[str]:
    """Return the names of the fields that a dataclass's constructor takes."""
    return [field.name for field in fields(kind) if field.init]


def is_instance(value: Any) -> bool:
    """Return whether a value is an instance of a dataclass, and not the class itself."""
    return is_dataclass(value) and not isinstance(value, type)


def plain(value: Any) -> Any:
    """Return a value as the mappings, lists and scalars that YAML can hold."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, Mapping):
        return {str(name): plain(item) for name, item in value.items()}
    if is_instance(value):
        return {name: plain(getattr(value, name)) for name in field_names(value)}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, np.datetime64):
        return plain(pd.Timestamp(value))
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    return str(value)
