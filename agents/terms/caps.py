"""The limits that an aggregator's terms put on its load."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from ...arrays import Floats
from ...errors import SettingError, TermError
from ..data import AggregatorData, Day
from .base import AggregatorTerm, Term
from .coefficients import Profile


def load_limits_kw(
    aggregators: Sequence[AggregatorData], terms: Sequence[Sequence[AggregatorTerm]]
) -> tuple[Floats, Floats]:
    """Return the lowest and the highest load that all of each aggregator's terms allow, as [aggregator, slot].

    The limits include the base load, and are infinite where no term sets one. They are on each slot's mean, so in a
    slot that is under way they leave only the room that the time to come can use.
    """
    shape = (len(aggregators), aggregators[0].horizon.slots)
    lowest = np.full(shape, -np.inf)
    highest = np.full(shape, np.inf)
    for row, (data, own_terms) in enumerate(zip(aggregators, terms, strict=True)):
        for term in own_terms:
            low, high = term.limits_kw(data)
            lowest[row] = np.maximum(lowest[row], low)
            highest[row] = np.minimum(highest[row], high)
        if (lowest[row] > highest[row]).any():
            raise TermError(f"the terms of aggregator {data.name} set its lowest load above its highest")
        if data.first_slot_share < 1:
            for limit_kw in (lowest[row], highest[row]):
                limit_kw[0] = data.base_kw[0] + data.first_slot_share * (limit_kw[0] - data.base_kw[0])
    return lowest, highest


def normalise_caps(term: Term) -> None:
    """Check a term's fields `import_kw` and `export_kw`, and make each None, a float, or a tuple of floats by slot.

    So caps are equal, and have the same hash in a checkpoint, whether they came as a list, an array or from YAML.
    """
    for setting in ("import_kw", "export_kw"):
        given = getattr(term, setting)
        if given is None:
            continue
        key = f"{term.name}.{setting}"
        if isinstance(given, np.ndarray):
            given = given.tolist()
        if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
            caps_kw = _cap_kw(given, key, "")
        else:
            caps_kw = tuple(_cap_kw(value, key, f" in slot {slot}") for slot, value in enumerate(given))
        object.__setattr__(term, setting, caps_kw)


def _cap_kw(value: Any, key: str, where: str) -> float:
    if value is None:
        return math.inf
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value) >= 0:
        raise SettingError(f"{key} must be a number, zero or more, or a list with one a slot, not {value!r}{where}")
    return float(value)


def between_caps_kw(term: Term, day: Day) -> tuple[Profile, Profile]:
    """Return the lowest and the highest load under the caps of a term, which `normalise_caps` has checked."""

    def cap_kw(setting: str) -> Profile:
        value = getattr(term, setting)
        if not isinstance(value, tuple):
            return math.inf if value is None else value
        if len(value) != day.horizon.slots:
            raise SettingError(
                f"{term.name}.{setting} needs one value, or one for each of the {day.horizon.slots} slots; "
                f"it has {len(value)}"
            )
        return np.array(value)

    return -cap_kw("export_kw"), cap_kw("import_kw")
