"""An aggregator that owns a site: PV, a battery and fast chargers behind one meter (Ngo 2022; Sarker 2016, ch. 5)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..scenario.scenario import Prices
from .devices.batteries import Batteries
from .terms.aggregator import EnergyCost
from .terms.base import AggregatorTerm, Device
from .terms.battery import RateWear
from .terms.coefficients import AggregatorCoefficients
from .terms.ev import Wear
from .terms.views import AggregatorData, AggregatorView

if TYPE_CHECKING:
    from cvxpy import Expression

_BUSIEST_HOUR, _BUSY_HOURS, _BUSIEST_SHARE = 12.0, 4.0, 0.5
"""Fast chargers' default use is a bell with the times of the commercial fleet."""


@dataclass(frozen=True)
class Site(AggregatorTerm):
    """The cost is the bill at the site's meter, for its base load, EVs and equipment together."""

    pv_kw: float = 0.0
    """At 1,000 W/m²."""
    pv_share: Any = None
    """Of `pv_kw`, what is available: one value, or one a slot. By default it follows the weather."""
    curtail: bool = True
    battery_kwh: float = 0.0
    battery_kw: float | None = None
    """The default empties it in two hours."""
    battery_efficiency: float = 0.95
    """Each way."""
    min_soc: float = 0.2
    max_soc: float = 0.95
    initial_soc: float = 0.5
    """It ends with at least as much."""
    battery_price_per_kwh: float = 300.0
    """For wear that rises with the C-rate."""
    battery_wear_per_kwh: float | None = None
    """One price on each kWh in or out, in place of that."""
    fast_chargers: int = 0
    fast_charger_kw: float = 50.0
    fast_charger_use: Any = None
    """The share of them that is busy: one value, or one a slot. By default it peaks at a half, at noon."""
    import_kw: float | None = None
    export_kw: float | None = None
    buy_per_kwh: Any = None
    """One value, or one a slot, like `sell_per_kwh`. The defaults are the scenario's import and export prices."""
    sell_per_kwh: Any = None
    sell_discount: float = 0.0
    """The share of its size by which the selling price is lowered."""
    matching_per_kwh: float = 0.0
    """The weight of the squared gap between the PV and the flexible load, over the aggregator's size."""

    def __post_init__(self) -> None:
        self.refuse_negative("weight", "pv_kw", "fast_chargers", "fast_charger_kw", "import_kw", "export_kw")
        self.refuse_negative("battery_kwh", "battery_kw", "battery_price_per_kwh", "battery_wear_per_kwh")
        self.refuse_negative("matching_per_kwh")
        self.refuse_outside("battery_efficiency", "min_soc", "max_soc", "initial_soc", "sell_discount")
        if self.battery_efficiency == 0 or self.max_soc == 0:
            raise InputError("site.battery_efficiency and site.max_soc must be above zero")
        if not self.min_soc <= self.initial_soc <= self.max_soc:
            raise InputError(
                f"site.initial_soc ({self.initial_soc:g}) must lie from site.min_soc ({self.min_soc:g}) to "
                f"site.max_soc ({self.max_soc:g})"
            )
        if self.battery_kw and not self.battery_kwh:
            raise InputError("site.battery_kw is set, but there is no battery without site.battery_kwh")

    def prices(self, data: AggregatorData) -> Prices:
        buy = data.prices.import_per_kwh if self.buy_per_kwh is None else self.by_slot("buy_per_kwh", data)
        sell = data.prices.export_per_kwh if self.sell_per_kwh is None else self.by_slot("sell_per_kwh", data)
        sell = sell - self.sell_discount * np.abs(sell)
        if (sell > buy + 1e-12).any():
            raise InputError(
                f"the site {data.name} would sell for more than it buys at "
                f"{data.horizon.times[np.argmax(sell - buy)]}, which is not convex: see site.buy_per_kwh and "
                "site.sell_per_kwh"
            )
        return replace(data.prices, import_per_kwh=buy, export_per_kwh=sell)

    def cost(self, view: AggregatorView) -> Expression:
        import cvxpy as cp

        bill = EnergyCost().cost(replace(view, prices=self.prices(view)))
        if not self.matching_per_kwh:
            return bill
        gap = (view.load_kw - self._inflexible_kw(view)) / view.size_kw
        return bill + self.matching_per_kwh * view.step_hours * view.size_kw * cp.sum_squares(gap)

    def coefficients(self, data: AggregatorData) -> AggregatorCoefficients:
        bill = EnergyCost().coefficients(replace(data, prices=self.prices(data)))
        each, aim = self.matching_per_kwh / data.size_kw, self._inflexible_kw(data)
        return AggregatorCoefficients(each, bill.linear - 2 * each * aim, bill.on_import, each * aim**2)

    def limits_kw(self, data: AggregatorData) -> tuple[float, float]:
        return (
            -math.inf if self.export_kw is None else -self.export_kw,
            math.inf if self.import_kw is None else self.import_kw,
        )

    def fixed_kw(self, data: AggregatorData) -> dict[str, Floats]:
        fixed = {"pv": -self._available_kw(data)} if self.pv_kw else {}
        if self.fast_chargers:
            fixed["fast_chargers"] = self.fast_chargers * self.fast_charger_kw * self._use(data)
        return fixed

    def devices(self, data: AggregatorData) -> tuple[Device, ...]:
        devices, size, slots = [], self.battery_kwh, data.horizon.slots
        if size and (power := size / 2 if self.battery_kw is None else self.battery_kw):
            energies = (size * soc for soc in (self.min_soc, self.initial_soc, self.max_soc))
            battery = _battery(np.full(slots, power), np.full(slots, power), self.battery_efficiency, *energies)
            wear = (
                RateWear(battery_price_per_kwh=self.battery_price_per_kwh, max_soc=self.max_soc)
                if self.battery_wear_per_kwh is None
                else Wear(per_kwh=self.battery_wear_per_kwh, quadratic_per_kwh=0.0)
            )
            devices.append(Device("battery", battery, (wear,)))
        if self.curtail and (available := self._available_kw(data)).any():
            # To curtail is to draw the PV's power into a store that has room for all of it.
            room = available.sum() * data.step_hours
            devices.append(Device("curtailed", _battery(available, np.zeros(slots), 1.0, 0.0, 0.0, room)))
        return tuple(devices)

    def _inflexible_kw(self, data: AggregatorData) -> Floats:
        return data.base_kw + self._available_kw(data)

    def _available_kw(self, data: AggregatorData) -> Floats:
        if not self.pv_kw:
            return np.zeros(data.horizon.slots)
        if self.pv_share is not None:
            return self.pv_kw * self.by_slot("pv_share", data, least=0)
        if data.pv_share is None:
            raise InputError(
                "site.pv_kw needs the sunshine in every slot: give weather with an irradiance column, "
                "weather=synthetic, or aggregator.site.pv_share"
            )
        return self.pv_kw * data.pv_share

    def _use(self, data: AggregatorData) -> Floats:
        if self.fast_charger_use is None:
            hour = np.array([time.hour + time.minute / 60 for time in data.horizon.times]) + data.step_hours / 2
            return _BUSIEST_SHARE * np.exp(-0.5 * ((hour % 24 - _BUSIEST_HOUR) / _BUSY_HOURS) ** 2)
        use = self.by_slot("fast_charger_use", data, least=0)
        if use.max() > 1:
            raise InputError(f"site.fast_charger_use is a share from 0 to 1, unlike {use.max():g}")
        return use


def _battery(
    charge_kw: Floats, discharge_kw: Floats, efficiency: float, low_kwh: float, start_kwh: float, high_kwh: float
) -> Batteries:
    """One that is there throughout, and ends with at least what it had. Its limits are by slot."""
    rating, first = float(max(charge_kw.max(), discharge_kw.max())), np.zeros(1, np.int64)

    def one(value: float) -> Floats:
        return np.full(1, float(value))

    return Batteries(
        aggregator=first,
        first_slot=first,
        offset=np.array([0, len(charge_kw)]),
        rating_kw=one(rating),
        share=np.ones(len(charge_kw)),
        charge_limit=charge_kw / rating,
        discharge_limit=discharge_kw / rating,
        charge_efficiency=one(efficiency),
        discharge_efficiency=one(efficiency),
        initial_kwh=one(start_kwh),
        min_kwh=one(low_kwh),
        max_kwh=one(high_kwh),
        final_min_kwh=one(start_kwh),
        final_max_kwh=one(high_kwh),
    )
