"""Charging sessions, as arrays with one entry for each session."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from ..arrays import Bools, Floats, Instants, Ints

LABELS = ("charger", "connector", "uncut_arrival", "uncut_departure", "uncut_initial_kwh", "uncut_target_kwh")
"""The fields of `Sessions` on which no plan depends."""
_UNKNOWN = {"priority": 1.0, "vehicle": "", "charger": "", "connector": 0}


@dataclass(frozen=True)
class Sessions:
    """The stays of cars at chargers. Each field is an array with one entry for each session.

    Power is measured on the grid's side of the charger, and energy on the battery's side. The fields from `priority`
    on are optional, and None if nothing is known of them.

    Attributes:
        session_id: A unique identifier. They are all integers or all text.
        aggregator: The index of the session's aggregator among the scenario's.
        group: A text label, by which objective settings can differ.
        arrival: When the car is plugged in, as `datetime64[ns]` in UTC.
        departure: When the car leaves, as `datetime64[ns]` in UTC.
        charge_kw: The greatest charging power, in kW.
        discharge_kw: The greatest discharging power, in kW. It is positive, or zero without V2G.
        charge_efficiency: The share of the energy from the grid that is stored, above 0 and at most 1.
        discharge_efficiency: The share of the energy from the battery that reaches the grid, above 0 and at most 1.
            Only with `fleet.lossless_round_trip` is it greater: the inverse of the charging efficiency.
        initial_kwh: The energy in the battery on arrival, in kWh.
        target_kwh: The energy that the driver wants in the battery at departure, in kWh.
        min_kwh: The lower bound on the energy in the battery, in kWh. A car may arrive below it.
        max_kwh: The upper bound on the energy in the battery, in kWh. A car may arrive above it.
        priority: The weight of the driver's need where supply is short, above 0. None stands for 1.
        vehicle: Text that is the same for all stays of one car, or empty where the car is not known.
        charger: The name of the charger, or empty where it is not known.
        connector: The number of the connector on its charger, from 1, or 0 where it is not known.
        uncut_arrival: The arrival before the stay was cut at the horizon's edges.
        uncut_departure: The departure before that cut.
        uncut_initial_kwh: The energy in the battery at `uncut_arrival`, in kWh.
        uncut_target_kwh: The energy that the driver wants at `uncut_departure`, in kWh.
    """

    session_id: np.ndarray
    aggregator: Ints
    group: np.ndarray
    arrival: Instants
    departure: Instants
    charge_kw: Floats
    discharge_kw: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    initial_kwh: Floats
    target_kwh: Floats
    min_kwh: Floats
    max_kwh: Floats
    priority: Floats | None = None
    vehicle: np.ndarray | None = None
    charger: np.ndarray | None = None
    connector: Ints | None = None
    uncut_arrival: Instants | None = None
    uncut_departure: Instants | None = None
    uncut_initial_kwh: Floats | None = None
    uncut_target_kwh: Floats | None = None

    def __len__(self) -> int:
        return len(self.session_id)

    def take(self, which: Ints | Bools | slice) -> Self:
        """Select some of the sessions.

        Args:
            which: Their positions, a mask over all sessions, or a slice.

        Returns:
            Those sessions, in the order of `which`, with their identifiers unchanged.
        """
        return type(self)(**{name: values[which] for name, values in arrays_of(self).items()})


def arrays_of(sessions: Sessions) -> dict[str, np.ndarray]:
    """Return the fields that are not None, by name."""
    values = {field.name: getattr(sessions, field.name) for field in fields(sessions)}
    return {name: array for name, array in values.items() if array is not None}


def column_of(sessions: Sessions, name: str) -> np.ndarray:
    """Return a field, or for an optional one that is None the values that this stands for."""
    values = getattr(sessions, name)
    if values is not None:
        return values
    if name in _UNKNOWN:
        unknown = _UNKNOWN[name]
        return np.full(len(sessions), unknown, dtype=object if isinstance(unknown, str) else None)
    return getattr(sessions, name.removeprefix("uncut_"))


def without_labels(sessions: Sessions) -> Sessions:
    """Return the sessions without the fields of `LABELS`."""
    return replace(sessions, **dict.fromkeys(LABELS))


def join_sessions(parts: Sequence[Sessions]) -> Sessions:
    """Return several sets of sessions as one, which has each optional field that any of them has."""
    names = {name for part in parts for name in arrays_of(part)}
    return Sessions(**{name: np.concatenate([column_of(part, name) for part in parts]) for name in names})
