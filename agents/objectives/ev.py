"""What an EV may want."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Floats
from ...errors import SettingError
from ..terms.base import EVTerm
from ..terms.coefficients import EVCoefficients, Surcharge
from ..terms.outcomes import Metered
from ..terms.views import EVData, EVView

if TYPE_CHECKING:
    from cvxpy import Expression


@dataclass(frozen=True)
class Cost(EVTerm):
    """Energy bought at the import price, less energy sold at the export price.

    Attributes:
        weight: The factor on the cost.

    Raises:
        SettingError: If a setting is negative or not a finite number.
    """

    def cost(self, view: EVView) -> Expression | float:
        bought = view.charge_kw @ view.prices.import_per_kwh[view.slot]
        sold = view.discharge_kw @ view.prices.export_per_kwh[view.slot]
        return view.step_hours * (bought - sold)

    def coefficients(self, data: EVData) -> EVCoefficients:
        return EVCoefficients(charge_per_kwh=data.prices.import_per_kwh, discharge_per_kwh=-data.prices.export_per_kwh)


@dataclass(frozen=True)
class Wear(EVTerm):
    """A price on each kWh in or out of the battery, and one that rises with the power.

    Attributes:
        weight: The factor on the cost.
        per_kwh: The price of each kWh at the plug, in either direction.
        quadratic_per_kwh: The further price of a kWh at the full rating. It falls in proportion to the power.

    Raises:
        SettingError: If a setting is negative or not a finite number.
    """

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
        return EVCoefficients(
            charge_per_kwh=self.per_kwh, discharge_per_kwh=self.per_kwh, quadratic_per_kwh=self.quadratic_per_kwh
        )

    def bill_lines(self, data: EVData, metered: Metered) -> dict[str, Floats]:
        cars = data.batteries
        by_energy = self.per_kwh * cars.total(metered.charged_kwh + metered.discharged_kwh)
        by_power = self.quadratic_per_kwh * cars.total(metered.squared_kw2h) / cars.rating_kw
        return {"wear_cost": by_energy + by_power}


@dataclass(frozen=True)
class ChargeEarly(EVTerm):
    """Net energy times the hours since the slot of arrival.

    Attributes:
        weight: A price per kWh and hour.

    Raises:
        SettingError: If a setting is negative or not a finite number.
    """

    weight: float = 0.005

    def cost(self, view: EVView) -> Expression | float:
        hours = (view.slot - view.batteries.first_slot[view.car]) * view.step_hours
        return view.step_hours * (view.power_kw @ hours)

    def coefficients(self, data: EVData) -> EVCoefficients:
        hours = np.arange(data.horizon.slots, dtype=np.float64) * data.step_hours
        arrival = hours[data.batteries.first_slot]
        since_arrival = Surcharge(charge_per_kwh=-arrival, discharge_per_kwh=arrival)
        return EVCoefficients(charge_per_kwh=hours, discharge_per_kwh=-hours, surcharges=(since_arrival,))


@dataclass(frozen=True)
class Carbon(EVTerm):
    """The emissions of the net energy. The prices must come with a carbon intensity.

    Attributes:
        weight: A price per kg.

    Raises:
        SettingError: If a setting is negative or not a finite number.
    """

    weight: float = 0.05

    def cost(self, view: EVView) -> Expression | float:
        return view.step_hours * (view.power_kw @ self._intensity(view)[view.slot])

    def coefficients(self, data: EVData) -> EVCoefficients:
        return EVCoefficients(charge_per_kwh=self._intensity(data), discharge_per_kwh=-self._intensity(data))

    def _intensity(self, data: EVData) -> Floats:
        if data.prices.carbon_kg_per_kwh is None:
            raise SettingError("the EV term carbon needs a carbon intensity, and the prices come with none")
        return data.prices.carbon_kg_per_kwh
