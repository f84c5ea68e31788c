"""The cars that are plugged in at one moment, and how far each can be moved in the next step."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...scenario.sessions import Sessions

HOUR = np.timedelta64(3600, "s")


@dataclass(frozen=True)
class PluggedInCars:
    """What a dispatcher knows. In `sessions`, `departure` is the time by which a car should be ready."""

    time: np.datetime64
    step_seconds: float
    sessions: Sessions
    stored_kwh: Floats
    measured_kw: Floats
    planned_kw: Floats
    regulating: np.ndarray | bool = False
    """By car: whether it may discharge, or pass its target, further than its plan says."""

    def __len__(self) -> int:
        return len(self.sessions)

    @property
    def step_hours(self) -> float:
        return self.step_seconds / 3600

    @property
    def hours_left(self) -> Floats:
        return (self.sessions.departure - self.time) / HOUR

    @property
    def missing_kwh(self) -> Floats:
        """What each car has yet to draw from the grid."""
        return np.maximum(self.sessions.target_kwh - self.stored_kwh, 0) / self.sessions.charge_efficiency

    @property
    def laxity_hours(self) -> Floats:
        """How long each car can wait before it must charge flat out."""
        return self.hours_left - self.missing_kwh / np.maximum(self.sessions.charge_kw, 1e-9)

    def limits(self) -> tuple[Floats, Floats, Floats]:
        """By car: the least power allowed, the least that keeps its target in reach, and the most."""
        cars, planned = self.sessions, self.planned_kw
        # Only a car that can sell again is planned past its target.
        useful = np.maximum(self._power_to(cars.target_kwh), planned * (cars.discharge_kw > 0))
        most = np.minimum(self._power_to(cars.max_kwh), np.where(self.regulating, np.inf, useful))
        most = np.clip(most, 0, cars.charge_kw)

        deepest = np.where(self.regulating, cars.discharge_kw, np.clip(-planned, 0, cars.discharge_kw))
        least = np.clip(self._power_to(cars.min_kwh), -deepest, 0)
        later_kwh = np.maximum(self.hours_left - self.step_hours, 0) * cars.charge_kw * cars.charge_efficiency
        return least, np.clip(self._power_to(cars.target_kwh - later_kwh), least, most), most

    def _power_to(self, energy_kwh: Floats) -> Floats:
        rate = (energy_kwh - self.stored_kwh) / self.step_hours
        return np.where(rate > 0, rate / self.sessions.charge_efficiency, rate * self.sessions.discharge_efficiency)


def total(aggregator: Ints, values: Floats, count: int) -> Floats:
    """Sum the cars' values by aggregator."""
    return np.bincount(aggregator, values, count).astype(float, copy=False)


def fraction(part: Floats, whole: Floats) -> Floats:
    """`part / whole` held between 0 and 1, and 0 where there is no whole."""
    return np.clip(part / np.where(whole > 1e-12, whole, np.inf), 0, 1)


def duration(hours: Floats | float) -> np.ndarray:
    """Rounded up to a second."""
    return np.ceil(np.asarray(hours) * 3600 - 1e-6).astype("m8[s]")
