"""Rules that split each aggregator's setpoint among its cars, with no solver."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...arrays import Floats
from ...errors import SettingError
from .filling import fill_by_rank, water_fill
from .state import PluggedInCars, fraction, sum_by_aggregator


class Dispatcher(ABC):
    """A rule that shares each aggregator's setpoint among its cars, at every step of an operated day.

    Subclass it and write `split`. One call serves all aggregators, but a car's power should depend only on the cars
    and the setpoint of its own aggregator.

    Attributes:
        serves_urgent_first: Whether cars that can wait no longer get their power before `split` shares out the rest.
            If so, that power is part of the lower bounds that `split` is given.
        may_defer_urgent: Whether `split` may give an urgent car less than that bound, as it must where a charger
            has a minimum power that does not fit into the setpoint.
    """

    serves_urgent_first: ClassVar[bool] = True
    may_defer_urgent: ClassVar[bool] = False

    def dispatch(
        self, cars: PluggedInCars, setpoint_kw: Floats, limits: tuple[Floats, Floats, Floats] | None = None
    ) -> Floats:
        """Share the setpoints among the cars by `split`, and hold each car within its limits.

        Args:
            cars: The cars that are plugged in, of all aggregators.
            setpoint_kw: The total EV power asked of each aggregator. One that its cars cannot reach is moved to the
                nearest that they can.
            limits: The value of `cars.limits()`, for a caller who has it already.

        Returns:
            The power of each car in kW, negative for a discharge.

        Raises:
            SettingError: A setpoint is not finite, or a car's aggregator has none.
        """
        setpoint_kw = np.atleast_1d(np.asarray(setpoint_kw, dtype=float))
        aggregator = cars.sessions.aggregator
        count = len(setpoint_kw)
        if not np.isfinite(setpoint_kw).all():
            raise SettingError(f"the setpoint of aggregator {np.argmin(np.isfinite(setpoint_kw))} is not finite")
        if not len(cars):
            return np.zeros(0)
        if aggregator.max() >= count:
            raise SettingError(f"a car belongs to aggregator {aggregator.max()}, but there are only {count} setpoints")

        least_kw, urgent_kw, high_kw = limits or cars.limits()
        lowest_total_kw = sum_by_aggregator(aggregator, least_kw, count)
        setpoint_kw = np.clip(setpoint_kw, lowest_total_kw, sum_by_aggregator(aggregator, high_kw, count))
        low_kw = least_kw
        if self.serves_urgent_first:
            # The setpoint may be all that the feeder can carry, so even urgent cars give way to it, pro rata.
            served = fraction(setpoint_kw - lowest_total_kw, sum_by_aggregator(aggregator, urgent_kw - least_kw, count))
            low_kw = least_kw + served[aggregator] * (urgent_kw - least_kw)
        power_kw = self.split(cars, low_kw, high_kw, setpoint_kw)
        return np.clip(power_kw, least_kw if self.may_defer_urgent else low_kw, high_kw)

    @abstractmethod
    def split(self, cars: PluggedInCars, low_kw: Floats, high_kw: Floats, setpoint_kw: Floats) -> Floats:
        """Choose the power of each car, so that each aggregator's cars add up to its setpoint.

        Args:
            cars: The cars that are plugged in, at least one. `cars.sessions.aggregator` indexes `setpoint_kw`.
            low_kw: The least power of each car, negative where it may discharge.
            high_kw: The most power of each car.
            setpoint_kw: The total EV power asked of each aggregator. It lies between the sums of its cars' bounds.

        Returns:
            The power of each car in kW. `dispatch` clips it to the bounds, and does not correct the sums.
        """


@dataclass
class ScheduleFollowing(Dispatcher):
    """Meets the setpoint with the least `smoothing * (P - measured)² + (P - planned)²` (Rudnik 2022, 5.9)."""

    smoothing: float = 0.0

    def __post_init__(self) -> None:
        if not 0 <= self.smoothing < np.inf:
            raise SettingError(f"smoothing must be zero or more, not {self.smoothing}")

    def split(self, cars: PluggedInCars, low_kw: Floats, high_kw: Floats, setpoint_kw: Floats) -> Floats:
        """Shift all cars of an aggregator by the same amount from the powers that they prefer."""
        preferred_kw = (self.smoothing * cars.measured_kw + cars.planned_kw) / (self.smoothing + 1)
        return water_fill(cars.sessions.aggregator, preferred_kw, np.ones(len(cars)), low_kw, high_kw, setpoint_kw)


@dataclass
class LaxityGroups(Dispatcher):
    """Fills priority groups in turn, and the last of them pro rata (Ngo 2022, section 2.4.3).

    Laxity and state of charge are each binned into `groups` levels, and a car takes the more pressing of its two.
    Cars with at most `urgent_hours` of laxity come before all groups.
    """

    groups: int = 10
    urgent_hours: float = 0.5

    def __post_init__(self) -> None:
        if self.groups < 1:
            raise SettingError(f"groups must be at least 1, not {self.groups}")

    def split(self, cars: PluggedInCars, low_kw: Floats, high_kw: Floats, setpoint_kw: Floats) -> Floats:
        """Serve the cars in the order of their groups."""
        aggregator = cars.sessions.aggregator
        laxity_hours = cars.laxity_hours
        longest_hours = np.zeros(len(setpoint_kw))
        np.maximum.at(longest_hours, aggregator, laxity_hours)
        relative_laxity = fraction(laxity_hours, longest_hours[aggregator])
        state_of_charge = fraction(cars.stored_kwh, cars.sessions.max_kwh)
        group = np.floor(np.minimum(relative_laxity, state_of_charge) * self.groups)
        group = np.minimum(group, self.groups - 1)
        rank = np.where(laxity_hours <= self.urgent_hours, -1, group)
        return fill_by_rank(aggregator, rank, low_kw, high_kw, setpoint_kw)


@dataclass
class EarliestDeadline(Dispatcher):
    """A baseline that gives full power in the order of departure."""

    serves_urgent_first: ClassVar[bool] = False

    def split(self, cars: PluggedInCars, low_kw: Floats, high_kw: Floats, setpoint_kw: Floats) -> Floats:
        """Serve first the cars that leave first."""
        return fill_by_rank(cars.sessions.aggregator, cars.hours_left, low_kw, high_kw, setpoint_kw)


@dataclass
class LeastLaxity(Dispatcher):
    """A baseline that gives full power in the order of how long a car can still wait."""

    serves_urgent_first: ClassVar[bool] = False

    def split(self, cars: PluggedInCars, low_kw: Floats, high_kw: Floats, setpoint_kw: Floats) -> Floats:
        """Serve first the cars with the least laxity."""
        return fill_by_rank(cars.sessions.aggregator, cars.laxity_hours, low_kw, high_kw, setpoint_kw)
