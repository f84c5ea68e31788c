"""Batteries as a device, and cars as the batteries that come and go."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...arrays import Bools, Floats
from ...errors import TermError
from ...scenario.rules import ChargingRules
from ...scenario.sessions import Sessions
from ..data import Day
from ..devices.base import Device, UnitStates
from ..devices.batteries import Batteries, batteries_of
from ..devices.efficiency import stored_kw
from ..devices.model import DeviceModel
from ..devices.solver import DeviceSolver
from ..devices.units import DeviceData
from ..terms.base import EVTerm
from .charging import steady_kw, until_full_kw
from .power_range import power_range_kw
from .rules import ShortfallPrice, under_rules
from .solver import CompiledSolver, restricted


class Storage(Device):
    """A device whose units are `Batteries`. A subclass writes `units`, and gets the model, the steps and the replay.

    Attributes:
        terms: What each battery wants. If all have coefficients, the step is compiled. Make it a class attribute or
            a property, since a config file cannot hold a field of terms.
        holds_reserve: Whether the batteries hold reserve for their aggregator. Only cars do.
    """

    terms: Sequence[EVTerm] = ()
    holds_reserve: bool = False

    def __post_init__(self) -> None:
        if not (isinstance(self.terms, list | tuple) and all(isinstance(term, EVTerm) for term in self.terms)):
            raise TermError(
                f"the terms of the device {self.name} must be a tuple of EV terms, not {self.terms!r}. "
                "Make them a class attribute without an annotation, or a property"
            )

    def model(self, data: DeviceData) -> DeviceModel:
        from .convex import storage_model

        return storage_model(restricted(data, self.terms), self.terms, self.holds_reserve)

    def solver(self, data: DeviceData) -> DeviceSolver:
        if data.cases == 1 and all(term.compiled for term in self.terms):
            if not data.units.depends_on_state:
                return CompiledSolver(data, self.terms)
            from .shooting_solver import ShootingSolver

            return ShootingSolver(data, self.terms)
        if data.cases > 1:
            from .reserve_solver import ReserveSolver, kernel_takes

            if kernel_takes(data, self.terms, self.holds_reserve):
                return ReserveSolver(data, self.terms)
        from .convex import ConvexStorageSolver

        return ConvexStorageSolver(data, self.terms, self.holds_reserve)

    def slow_parts(self, units: Any, day: Day, cases: int) -> list[str]:
        slow = [term.name for term in self.terms if not term.compiled]
        if slow or cases == 1:
            return slow
        from .reserve_solver import kernel_takes

        data = DeviceData(horizon=day.horizon, prices=day.prices, units=self.on_slots(units, day), cases=cases)
        return [] if kernel_takes(data, self.terms, self.holds_reserve) else ["reserve"]

    def baseline_kw(self, data: DeviceData) -> Floats:
        """Charge at the limit until the final energy is reached."""
        return until_full_kw(data.units, data.units.charge_limit, data.step_hours)

    def steady_kw(self, data: DeviceData) -> Floats:
        """Charge at the constant power that just reaches the final energy."""
        return steady_kw(data.units, data.step_hours)

    def power_range_kw(self, data: DeviceData, slots: Bools) -> tuple[Floats, Floats]:
        return power_range_kw(restricted(data, self.terms).batteries, data.step_hours)

    def initial_state(self, data: DeviceData) -> Floats:
        """The state is the stored energy, in kWh."""
        return data.units.initial_kwh

    def next_state(self, data: DeviceData, now: UnitStates, power_kw: Floats) -> Floats:
        batteries: Batteries = data.units
        rate_kw = stored_kw(power_kw, batteries.charge_efficiency[now.unit], batteries.discharge_efficiency[now.unit])
        return now.state + now.hours * rate_kw

    def limits_now_kw(self, data: DeviceData, now: UnitStates) -> tuple[Floats, Floats]:
        batteries: Batteries = data.units
        unit = now.unit
        connected_kw = batteries.connected_kw[now.entry]
        emptying_kw = (now.state - batteries.min_kwh[unit]) * batteries.discharge_efficiency[unit] / now.hours
        filling_kw = (batteries.max_kwh[unit] - now.state) / batteries.charge_efficiency[unit] / now.hours
        discharge_kw = np.clip(emptying_kw, 0, batteries.discharge_limit[now.entry] * connected_kw)
        charge_kw = np.clip(filling_kw, 0, batteries.charge_limit[now.entry] * connected_kw)
        return -discharge_kw, charge_kw

    def state_bounds(self, data: DeviceData) -> tuple[Floats, Floats]:
        return data.units.energy_bounds_kwh()


@dataclass(frozen=True, kw_only=True)
class Cars(Storage):
    """EVs. Their units are the scenario's sessions, which stay one row a car until they reach their shard.

    Attributes:
        rules: The fleet's.
        shortfall_price: With it, a car may leave short of its target.
        linked: Whether a session continues the one before it where both have the same `vehicle`.
    """

    terms: Sequence[EVTerm] = ()
    holds_reserve: bool = False
    rules: ChargingRules = field(default_factory=ChargingRules)
    shortfall_price: ShortfallPrice | None = None
    linked: bool = False

    @property
    def name(self) -> str:
        return "ev"

    def on_slots(self, units: Sessions, day: Day) -> Batteries:
        continues = None
        if self.linked and units.vehicle is not None:
            continues = np.append(False, units.vehicle[1:] == units.vehicle[:-1])
        batteries = batteries_of(units, day.horizon)
        return under_rules(batteries, units, self.rules, self.shortfall_price, continues, day.step_hours)
