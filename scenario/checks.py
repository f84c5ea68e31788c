"""What sessions, scenarios and their settings must satisfy, checked once where they enter."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import fields

import numpy as np
import pandas as pd

from ..arrays import Bools
from ..errors import InputError, nearest
from .scenario import Scenario
from .sessions import Sessions

NAMED = 5


def listed(names: Sequence[object] | np.ndarray) -> str:
    """The first few names, and how many more there are."""
    more = f" and {len(names) - NAMED:,} more" if len(names) > NAMED else ""
    return ", ".join(map(str, names[:NAMED])) + more


def check_choice(key: str, value: object, choices: Iterable[str]) -> None:
    choices = list(choices)
    if value not in choices:
        raise InputError(f"{key}={value} is not known. Choose from {', '.join(choices)}.{nearest(value, choices)}")


def check_range(
    key: str, value: float | None, low: float = -math.inf, high: float = math.inf, *, above: bool = False
) -> None:
    """`above` leaves `low` itself out. None passes."""
    if value is None or (math.isfinite(value) and low <= value <= high and not (above and value == low)):
        return
    limits = [f"{'above' if above else 'at least'} {low:g}"] * (low > -math.inf) + [f"at most {high:g}"] * (
        high < math.inf
    )
    raise InputError(f"{key} must be {' and '.join(limits) or 'a finite number'}, not {value}.")


def check_sessions(sessions: Sessions, aggregators: int) -> None:
    """A car may arrive outside its bounds or above its target, and may be unable to reach its target."""

    def refuse(bad: Bools, cause: str) -> None:
        if bad.any():
            raise InputError(f"Session {listed(sessions.session_id[bad])}: {cause}.")

    for field in fields(sessions):
        values = getattr(sessions, field.name)
        if values.shape != (len(sessions),):
            raise InputError(f"Sessions: {field.name} has the shape {values.shape}, for {len(sessions)} sessions.")
        if values.dtype.kind == "M":
            refuse(np.isnat(values), f"{field.name} is missing")
        elif field.name.endswith(("_kw", "_kwh", "_efficiency")):
            refuse(~np.isfinite(values) | (values < 0), f"{field.name} is negative or not a number")
    refuse(pd.Index(sessions.session_id).duplicated(), "the id is used twice")
    refuse(sessions.departure <= sessions.arrival, "departure is not after arrival")
    refuse((sessions.aggregator < 0) | (sessions.aggregator >= aggregators), "there is no such aggregator")
    into, out_of = sessions.charge_efficiency, sessions.discharge_efficiency
    # Only `fleet.lossless_round_trip` goes above 1, to the very inverse of the charging efficiency.
    for efficiency in (into, np.where(np.abs(into * out_of - 1) < 1e-15, 1.0, out_of)):
        refuse((efficiency <= 0) | (efficiency > 1), "an efficiency must be above 0 and at most 1")
    refuse(sessions.min_kwh > sessions.max_kwh, "min_kwh is above max_kwh")
    refuse(sessions.target_kwh > np.maximum(sessions.max_kwh, sessions.initial_kwh), "target_kwh is above max_kwh")


def check_scenario(scenario: Scenario) -> None:
    horizon, sessions, load, prices = scenario.horizon, scenario.sessions, scenario.load, scenario.prices
    names = scenario.aggregators.name
    if not names or len(set(names)) < len(names):
        raise InputError("A scenario needs at least one aggregator, and each needs a name of its own.")
    check_sessions(sessions, len(names))
    outside = (sessions.arrival < horizon.edges[0]) | (sessions.departure > horizon.edges[-1])
    if outside.any():
        raise InputError(f"Session {listed(sessions.session_id[outside])}: the stay reaches outside the horizon.")
    if ((load.aggregator < -1) | (load.aggregator >= len(names))).any():
        raise InputError("The base load names an aggregator that does not exist.")
    for part, shape in ((load, (len(load.bus), horizon.slots)), (prices, (horizon.slots,))):
        for field in fields(part):
            values = getattr(part, field.name)
            if values is None or not field.name.endswith(("_kw", "_kvar", "_kwh")):
                continue
            name = f"{type(part).__name__}.{field.name}"
            if values.shape != shape:
                raise InputError(f"{name} has the shape {values.shape}, and needs {shape}.")
            if not np.isfinite(values).all():
                slot = np.nonzero(~np.isfinite(values))[-1].min()
                raise InputError(f"{name} has no finite value at {horizon.times[slot]:%Y-%m-%d %H:%M %Z}.")
