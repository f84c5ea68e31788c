"""Charging sessions, as arrays with one entry for each session."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from ..arrays import Bools, Floats, Instants, Ints


@dataclass(frozen=True)
class Sessions:
    """The stays of cars at chargers. Each field is an array with one entry for each session.

    Power is measured on the grid's side of the charger, and energy on the battery's side.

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

    def __len__(self) -> int:
        return len(self.session_id)

    def take(self, which: Ints | Bools | slice) -> Self:
        """Select some of the sessions.

        Args:
            which: Their positions, a mask over all sessions, or a slice.

        Returns:
            Those sessions, in the order of `which`, with their identifiers unchanged.
        """
        return type(self)(**{field.name: getattr(self, field.name)[which] for field in fields(self)})
