"""What an EV may want."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from .base import EVTerm
from .coefficients import EVCoefficients, Surcharge
from .views import EVData, EVView

if TYPE_CHECKING:
    from cvxpy import Expression


@dataclass(frozen=True)
class Cost(EVTerm):
    """Energy bought at the import price, less energy sold at the export price."""

    def cost(self, view: EVView) -> Expression | float:
        bought = view.charge_kw @ view.prices.import_per_kwh[view.slot]
        sold = view.discharge_kw @ view.prices.export_per_kwh[view.slot]
        return view.step_hours * (bought - sold)

    def coefficients(self, data: EVData) -> EVCoefficients:
        return EVCoefficients(data.prices.import_per_kwh, -data.prices.export_per_kwh)


@dataclass(frozen=True)
class Wear(EVTerm):
    """A price on each kWh in or out, and one that rises with the power, to `quadratic_per_kwh` at the full rating."""

    per_kwh: float = 0.01
    quadratic_per_kwh: float = 0.01

    def __post_init__(self) -> None:
        self.refuse_negative("weight", "per_kwh", "quadratic_per_kwh")

    def cost(self, view: EVView) -> Expression | float:
        import cvxpy as cp

        wear = self.per_kwh * cp.sum(view.charge_kw + view.discharge_kw)
        if self.quadratic_per_kwh:
            price = self.quadratic_per_kwh / view.batteries.connected_kw
            wear = wear + cp.square(view.charge_kw) @ price + cp.square(view.discharge_kw) @ price
        return view.step_hours * wear

    def coefficients(self, data: EVData) -> EVCoefficients:
        return EVCoefficients(self.per_kwh, self.per_kwh, self.quadratic_per_kwh)


@dataclass(frozen=True)
class ChargeEarly(EVTerm):
    """Net energy times the hours since the slot of arrival. The weight is a price per kWh and hour."""

    weight: float = 0.005

    def cost(self, view: EVView) -> Expression | float:
        hours = (view.slot - view.batteries.first_slot[view.car]) * view.step_hours
        return view.step_hours * (view.power_kw @ hours)

    def coefficients(self, data: EVData) -> EVCoefficients:
        hours = np.arange(data.horizon.slots, dtype=np.float64) * data.step_hours
        arrival = hours[data.batteries.first_slot]
        return EVCoefficients(hours, -hours, surcharges=(Surcharge(0.0, -arrival, arrival),))


@dataclass(frozen=True)
class Carbon(EVTerm):
    """The emissions of the net energy. The weight is a price per kg."""

    weight: float = 0.05

    def cost(self, view: EVView) -> Expression | float:
        return view.step_hours * (view.power_kw @ self._intensity(view)[view.slot])

    def coefficients(self, data: EVData) -> EVCoefficients:
        return EVCoefficients(self._intensity(data), -self._intensity(data))

    def _intensity(self, data: EVData) -> Floats:
        if data.prices.carbon_kg_per_kwh is None:
            raise InputError("the EV term carbon needs a carbon intensity, and the prices come with none")
        return data.prices.carbon_kg_per_kwh
