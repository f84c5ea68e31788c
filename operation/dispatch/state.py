"""The cars that are plugged in at one moment, and how far each can be moved in the next step."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...agents.devices.efficiency import plug_kw, stored_kw
from ...arrays import Bools, Floats, Ints
from ...scenario.rules import ChargingRules
from ...scenario.sessions import Sessions

HOUR = np.timedelta64(3600, "s")


class CarPowerLimits(NamedTuple):
    """The power that each car may draw in the next step. A negative power is a discharge.

    Attributes:
        least_kw: The least power allowed, which is zero or negative.
        urgent_kw: The least power that keeps the car's target in reach, held between the other two.
        most_kw: The most power allowed, which is zero or positive.
    """

    least_kw: Floats
    urgent_kw: Floats
    most_kw: Floats


@dataclass(frozen=True)
class PluggedInCars:
    """What a dispatcher knows of the cars that are plugged in at the start of a step.

    Every array has one value for each car, in the order of `sessions`. Powers are at the plug, positive for charging.

    Attributes:
        time: The start of the step, in UTC.
        step_seconds: How long the dispatched powers will hold.
        sessions: The cars' batteries, chargers, targets and aggregators. Its `departure` is the time by which a car
            should be ready, which the controller sets earlier than the declared departure by a margin.
        stored_kwh: The energy in each battery now.
        measured_kw: The power that each car was last measured to draw.
        planned_kw: The power that the latest plan gives each car for this step.
        regulating: Whether each car, or all of them, may discharge or pass its target further than its plan says.
        rules: The fleet's, which say whether a car may pass its target and how its power falls near full.
    """

    time: np.datetime64
    step_seconds: float
    sessions: Sessions
    stored_kwh: Floats
    measured_kw: Floats
    planned_kw: Floats
    regulating: Bools | bool = False
    rules: ChargingRules = field(default_factory=ChargingRules)

    def __len__(self) -> int:
        """Return the number of cars."""
        return len(self.sessions)

    @property
    def step_hours(self) -> float:
        """The length of the step, in hours."""
        return self.step_seconds / 3600

    @property
    def hours_left(self) -> Floats:
        """The hours until each car should be ready. They are negative for a car that has stayed past that time."""
        return (self.sessions.departure - self.time) / HOUR

    @property
    def missing_kwh(self) -> Floats:
        """The energy that each car has yet to draw from the grid to reach its target, losses included."""
        sessions = self.sessions
        to_store_kwh = np.maximum(sessions.target_kwh - self.stored_kwh, 0)
        return plug_kw(to_store_kwh, sessions.charge_efficiency, sessions.discharge_efficiency)

    @property
    def laxity_hours(self) -> Floats:
        """The hours that each car can wait before it must charge at full power. They are negative once it is late."""
        return self.hours_left - self.missing_kwh / np.maximum(self.sessions.charge_kw, 1e-9)

    def limits(self) -> CarPowerLimits:
        """Work out how far each car can be moved in this step, given its charger, its battery and its plan.

        Returns:
            Three arrays in kW, by car: the least power allowed, the least that keeps its target in reach, and the most.
        """
        sessions = self.sessions

        may_pass_target = (sessions.discharge_kw > 0) | self.rules.above_target
        planned_past_target_kw = np.where(may_pass_target, self.planned_kw, 0.0)
        useful_kw = np.maximum(self._power_to_reach(sessions.target_kwh), planned_past_target_kw)
        most_kw = np.minimum(self._power_to_reach(sessions.max_kwh), np.where(self.regulating, np.inf, useful_kw))
        most_kw = np.clip(most_kw, 0, sessions.charge_kw)

        planned_discharge_kw = np.clip(-self.planned_kw, 0, sessions.discharge_kw)
        most_discharge_kw = np.where(self.regulating, sessions.discharge_kw, planned_discharge_kw)
        least_kw = np.clip(self._power_to_reach(sessions.min_kwh), -most_discharge_kw, 0)

        later_hours = np.maximum(self.hours_left - self.step_hours, 0)
        storable_later_kwh = stored_kw(
            later_hours * sessions.charge_kw, sessions.charge_efficiency, sessions.discharge_efficiency
        )
        needed_kwh = sessions.target_kwh - storable_later_kwh
        taper = self.rules.taper(sessions)
        if taper is not None:
            fullest_kwh = self.stored_kwh + taper.most_kwh(self.stored_kwh, self.step_hours)
            most_kw = np.minimum(most_kw, self._power_to_reach(fullest_kwh))
            rate_kw = sessions.charge_kw * sessions.charge_efficiency
            needed_kwh = taper.least_kwh(sessions.target_kwh, rate_kw, later_hours)
        urgent_kw = np.clip(self._power_to_reach(needed_kwh), least_kw, most_kw)
        return CarPowerLimits(least_kw=least_kw, urgent_kw=urgent_kw, most_kw=most_kw)

    def _power_to_reach(self, energy_kwh: Floats) -> Floats:
        """Return the power at the plug that brings each battery to an energy in exactly one step."""
        rate_kw = (energy_kwh - self.stored_kwh) / self.step_hours
        return plug_kw(rate_kw, self.sessions.charge_efficiency, self.sessions.discharge_efficiency)


def sum_by_aggregator(aggregator: Ints, values: Floats, count: int) -> Floats:
    """Sum the cars' values by aggregator, for `count` aggregators."""
    return np.bincount(aggregator, values, count).astype(float, copy=False)


def fraction(part: Floats, whole: Floats) -> Floats:
    """Return `part / whole` held between 0 and 1, and 0 where the whole is not positive."""
    return np.clip(part / np.where(whole > 1e-12, whole, np.inf), 0, 1)


def duration(hours: Floats | float) -> np.ndarray:
    """Return hours as a timedelta, rounded up to a second."""
    return np.ceil(np.asarray(hours) * 3600 - 1e-6).astype("m8[s]")
