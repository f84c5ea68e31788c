"""Charging sessions, one array entry each."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from ..arrays import Bools, Floats, Instants, Ints


@dataclass(frozen=True)
class Sessions:
    """Power is on the grid's side of the charger, energy on the battery's side."""

    session_id: np.ndarray
    """Unique: all integers or all text."""
    aggregator: Ints
    """Index into the scenario's aggregators."""
    group: np.ndarray
    """A text label, by which objective settings can differ."""
    arrival: Instants
    departure: Instants
    charge_kw: Floats
    discharge_kw: Floats
    """Positive, or zero without V2G."""
    charge_efficiency: Floats
    discharge_efficiency: Floats
    initial_kwh: Floats
    target_kwh: Floats
    min_kwh: Floats
    max_kwh: Floats

    def __len__(self) -> int:
        return len(self.session_id)

    def take(self, which: Ints | Bools | slice) -> Self:
        return type(self)(**{field.name: getattr(self, field.name)[which] for field in fields(self)})
