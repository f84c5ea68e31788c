"""How the package names and checks the classes that plug into its seams."""

import inspect
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import MISSING, fields
from typing import Any

import numpy as np

from ..errors import InputError, TermError


def snake_case(name: str) -> str:
    """Turn a class's name into a config name: `PeakShaving` becomes `peak_shaving`."""
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", name).lower()


def overrides(instance: object, base: type, method: str) -> bool:
    """Return whether an object has its own version of a base class's method."""
    return getattr(type(instance), method) is not getattr(base, method)


@contextmanager
def blaming(owner: str) -> Iterator[None]:
    """Turn an error in a user's code into a `TermError` that names `owner`, such as "the term wear"."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise TermError(f"{owner} raised {type(error).__name__}: {error}") from error


def check_defaults(instance: Any, owner: str) -> None:
    """Refuse a subclass that gives a field a new default, and is not a dataclass itself, so that it has no effect."""
    for field in fields(instance):
        setter = next((cls for cls in type(instance).__mro__ if field.name in vars(cls)), None)
        # In a class that came from another process, a default is only a copy of the field's.
        if setter is None or _declares(setter, field.name):
            continue
        if field.default is not MISSING and vars(setter)[field.name] is not field.default:
            raise TermError(
                f"{owner} sets a default for {field.name} that has no effect: put "
                f"@dataclass(frozen=True) above the class, and give {field.name} a type annotation"
            )


def _declares(cls: type, name: str) -> bool:
    """Return whether a class is itself a dataclass, and has a field of this name that it did not inherit."""
    return "__dataclass_fields__" in vars(cls) and name in inspect.get_annotations(cls)


def check_settings_are_fields(instance: Any, owner: str) -> None:
    """Refuse a class whose settings a config file would lose, or that `check_defaults` refuses."""
    check_defaults(instance, owner)
    known = {field.name for field in fields(instance)}
    lost = [name for name in inspect.signature(type(instance)).parameters if name not in known]
    if lost:
        raise TermError(f"{owner} takes {lost[0]}, which is no field: make the class a dataclass, with no __init__")


def check_shape(value: Any, shape: tuple[int, ...], what: str) -> None:
    """Refuse a value that is not an array or an expression of this shape. `what` is the subject of the message."""
    if value is None or np.shape(value) != shape:
        found = "None" if value is None else f"the shape {np.shape(value)}"
        raise TermError(f"{what} must have the shape {shape}, not {found}")
