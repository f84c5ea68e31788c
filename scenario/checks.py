"""What sessions, scenarios and their settings must satisfy, checked once where they enter."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import fields

import numpy as np
import pandas as pd

from ..arrays import Bools
from ..errors import DataError, SettingError, nearest
from .horizon import Horizon
from .scenario import BaseLoad, Prices, Scenario
from .sessions import Sessions, arrays_of

_MOST_LISTED = 5


def listed(names: Sequence[object] | np.ndarray) -> str:
    """Return the first few names for a message, and how many more there are."""
    text = ", ".join(map(str, names[:_MOST_LISTED]))
    if len(names) > _MOST_LISTED:
        text += f" and {len(names) - _MOST_LISTED:,} more"
    return text


def check_choice(key: str, value: object, choices: Iterable[str]) -> None:
    """Raise a `SettingError` unless the value of the config key is one of the choices."""
    choices = list(choices)
    if value not in choices:
        raise SettingError(f"{key}={value} is not known. Choose from {', '.join(choices)}.{nearest(value, choices)}")


def check_range(
    key: str, value: float | None, low: float = -math.inf, high: float = math.inf, *, above: bool = False
) -> None:
    """Raise a `SettingError` unless the value of the config key is None, or is finite and from `low` to `high`.

    With `above`, the value must not equal `low`.
    """
    if value is None:
        return
    meets_low = value > low if above else value >= low
    if math.isfinite(value) and meets_low and value <= high:
        return
    limits = []
    if low > -math.inf:
        limits.append(f"above {low:g}" if above else f"at least {low:g}")
    if high < math.inf:
        limits.append(f"at most {high:g}")
    raise SettingError(f"{key} must be {' and '.join(limits) or 'a finite number'}, not {value}.")


def check_sessions(sessions: Sessions, aggregators: int) -> None:
    """Raise a `DataError` that names the sessions with the first fault found, given the number of aggregators.

    It is no fault if a car arrives outside its bounds or above its target, or is unable to reach its target.
    """

    def refuse(faulty: Bools, cause: str) -> None:
        if faulty.any():
            raise DataError(f"Session {listed(sessions.session_id[faulty])}: {cause}.")

    for name, values in arrays_of(sessions).items():
        if values.shape != (len(sessions),):
            raise DataError(f"Sessions: {name} has the shape {values.shape}, for {len(sessions)} sessions.")
        if values.dtype.kind == "M":
            refuse(np.isnat(values), f"{name} is missing")
        elif name.endswith(("_kw", "_kwh", "_efficiency")):
            refuse(~np.isfinite(values) | (values < 0), f"{name} is negative or not a number")
    if sessions.priority is not None:
        refuse(~np.isfinite(sessions.priority) | (sessions.priority <= 0), "priority must be a number above 0")
    if sessions.connector is not None:
        refuse(sessions.connector < 0, "connector must be a number from 1, or 0 where it is not known")
    refuse(pd.Index(sessions.session_id).duplicated(), "the id is used twice")
    refuse(sessions.departure <= sessions.arrival, "departure is not after arrival")
    refuse((sessions.aggregator < 0) | (sessions.aggregator >= aggregators), "there is no such aggregator")
    # Only `fleet.lossless_round_trip` goes above 1, to the very inverse of the charging efficiency.
    lossless = np.abs(sessions.charge_efficiency * sessions.discharge_efficiency - 1) < 1e-15
    for efficiency in (sessions.charge_efficiency, np.where(lossless, 1.0, sessions.discharge_efficiency)):
        refuse((efficiency <= 0) | (efficiency > 1), "an efficiency must be above 0 and at most 1")
    refuse(sessions.min_kwh > sessions.max_kwh, "min_kwh is above max_kwh")
    refuse(sessions.target_kwh > np.maximum(sessions.max_kwh, sessions.initial_kwh), "target_kwh is above max_kwh")


def check_scenario(scenario: Scenario) -> None:
    """Raise a `DataError` unless the scenario's parts are valid and fit its horizon and its aggregators."""
    horizon = scenario.horizon
    sessions = scenario.sessions
    load = scenario.load
    names = scenario.aggregators.name
    if not names or len(set(names)) < len(names):
        raise DataError("A scenario needs at least one aggregator, and each needs a name of its own.")
    check_sessions(sessions, len(names))
    outside = (sessions.arrival < horizon.edges[0]) | (sessions.departure > horizon.edges[-1])
    if outside.any():
        raise DataError(f"Session {listed(sessions.session_id[outside])}: the stay reaches outside the horizon.")
    if ((load.aggregator < -1) | (load.aggregator >= len(names))).any():
        raise DataError("The base load names an aggregator that does not exist.")
    _check_profiles(load, (len(load.bus), horizon.slots), horizon)
    _check_profiles(scenario.prices, (horizon.slots,), horizon)


def _check_profiles(record: BaseLoad | Prices, shape: tuple[int, ...], horizon: Horizon) -> None:
    """Check that each of the record's profiles has the shape, whose last axis is the slot, and is finite."""
    for field in fields(record):
        values = getattr(record, field.name)
        if values is None or not field.name.endswith(("_kw", "_kvar", "_kwh")):
            continue
        name = f"{type(record).__name__}.{field.name}"
        if values.shape != shape:
            raise DataError(f"{name} has the shape {values.shape}, and needs {shape}.")
        if not np.isfinite(values).all():
            *_, slots = np.nonzero(~np.isfinite(values))
            raise DataError(f"{name} has no finite value at {horizon.times[slots.min()]:%Y-%m-%d %H:%M %Z}.")
