"""An aggregator that owns a site: PV, a battery and fast chargers behind one meter (Ngo 2022; Sarker 2016, ch. 5)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arrays import Floats
from ...errors import SettingError
from ...scenario.scenario import Prices
from ..data import AggregatorData
from ..devices.base import Device
from ..devices.curtailment import CurtailedGeneration
from ..devices.efficiency import stored_kw
from ..storage.stationary import StationaryBattery
from ..terms.base import AggregatorTerm
from ..terms.caps import between_caps_kw, normalise_caps
from ..terms.coefficients import AggregatorCoefficients, Profile
from ..terms.meter import convex_prices
from ..terms.outcomes import AggregatorOutcome, Findings, FindingsTable
from ..terms.views import AggregatorView
from .aggregator import EnergyCost, billed_twice
from .battery import RateWear
from .ev import Wear

if TYPE_CHECKING:
    from cvxpy import Expression

_EQUIPMENT = ("pv_kw", "curtailed_kw", "fast_chargers_kw", "battery_kw")

_BUSIEST_HOUR = 12.0
_BUSY_HOURS = 4.0
_BUSIEST_SHARE = 0.5
"""Fast chargers' default use is a bell with the times of the commercial fleet."""


@dataclass(frozen=True)
class Site(AggregatorTerm):
    """The bill at a site's meter, for its base load, EVs and equipment together.

    Attributes:
        weight: The factor on the cost.
        pv_kw: The PV's peak, at 1,000 W/m².
        pv_share: What is available of `pv_kw`: one value, or one a slot. By default it follows the weather.
        curtail: Whether PV may be turned down.
        battery_kwh: The battery's capacity. Zero is no battery.
        battery_kw: Its rating. The default empties it in two hours.
        battery_efficiency: Its efficiency, each way.
        min_soc: Its lowest state of charge, as a share of the capacity.
        max_soc: Its highest.
        initial_soc: Its state at the start. It ends with at least as much.
        battery_price_per_kwh: The price of its capacity, for wear that rises with the C-rate.
        battery_wear_per_kwh: One price on each kWh in or out, in place of that.
        fast_chargers: How many chargers there are whose load cannot be moved.
        fast_charger_kw: The rating of each.
        fast_charger_use: The share of them that is busy: one value, or one a slot. By default a half at most, at noon.
        import_kw: The most that the site may draw: one value, or one a slot.
        export_kw: The most that it may feed in, in the same way.
        buy_per_kwh: One value, or one a slot. The default is the scenario's import price.
        sell_per_kwh: One value, or one a slot. The default is the scenario's export price.
        sell_discount: The share of its size by which the selling price is lowered.
        matching_per_kwh: The weight of the squared gap between the PV and the flexible load, over the site's size.

    Raises:
        SettingError: If a setting is out of range, or at the start of a run if it sells for more than it buys in a
            slot in which it can do both.
    """

    pv_kw: float = 0.0
    pv_share: Any = None
    curtail: bool = True
    battery_kwh: float = 0.0
    battery_kw: float | None = None
    battery_efficiency: float = 0.95
    min_soc: float = 0.2
    max_soc: float = 0.95
    initial_soc: float = 0.5
    battery_price_per_kwh: float = 300.0
    battery_wear_per_kwh: float | None = None
    fast_chargers: int = 0
    fast_charger_kw: float = 50.0
    fast_charger_use: Any = None
    import_kw: Any = None
    export_kw: Any = None
    buy_per_kwh: Any = None
    sell_per_kwh: Any = None
    sell_discount: float = 0.0
    matching_per_kwh: float = 0.0

    def __post_init__(self) -> None:
        self.refuse_negative("weight", "pv_kw", "fast_chargers", "fast_charger_kw")
        normalise_caps(self)
        self.refuse_negative("battery_kwh", "battery_kw", "battery_price_per_kwh", "battery_wear_per_kwh")
        self.refuse_negative("matching_per_kwh")
        self.refuse_outside("battery_efficiency", "min_soc", "max_soc", "initial_soc", "sell_discount")
        if self.battery_efficiency == 0 or self.max_soc == 0:
            raise SettingError("site.battery_efficiency and site.max_soc must be above zero")
        if not self.min_soc <= self.initial_soc <= self.max_soc:
            raise SettingError(
                f"site.initial_soc ({self.initial_soc:g}) must lie from site.min_soc ({self.min_soc:g}) to "
                f"site.max_soc ({self.max_soc:g})"
            )
        if self.battery_kw and not self.battery_kwh:
            raise SettingError("site.battery_kw is set, but there is no battery without site.battery_kwh")

    def prices(self, data: AggregatorData) -> Prices:
        """Return the prices at which the site buys and sells."""
        buy = data.prices.import_per_kwh if self.buy_per_kwh is None else self.by_slot("buy_per_kwh", data)
        sell = data.prices.export_per_kwh if self.sell_per_kwh is None else self.by_slot("sell_per_kwh", data)
        sell = sell - self.sell_discount * np.abs(sell)
        return replace(data.prices, import_per_kwh=buy, export_per_kwh=sell)

    def meter_prices(self, data: AggregatorData) -> Prices:
        return self.prices(data)

    def cost(self, view: AggregatorView) -> Expression:
        import cvxpy as cp

        bill = EnergyCost().cost(replace(view, prices=self._convex_prices(view)))
        if not self.matching_per_kwh:
            return bill
        gap = (view.load_kw - self._inflexible_kw(view)) / view.size_kw
        return bill + self.matching_per_kwh * view.step_hours * view.size_kw * cp.sum_squares(gap)

    def coefficients(self, data: AggregatorData) -> AggregatorCoefficients:
        bill = EnergyCost().coefficients(replace(data, prices=self._convex_prices(data)))
        matching = self.matching_per_kwh / data.size_kw
        aim_kw = self._inflexible_kw(data)
        return AggregatorCoefficients(
            quadratic=matching,
            linear=bill.linear - 2 * matching * aim_kw,
            on_import=bill.on_import,
            constant=matching * aim_kw**2,
        )

    def limits_kw(self, data: AggregatorData) -> tuple[Profile, Profile]:
        return between_caps_kw(self, data)

    def fixed_kw(self, data: AggregatorData) -> dict[str, Floats]:
        fixed = {"pv": -self._available_kw(data)} if self.pv_kw else {}
        if self.fast_chargers:
            fixed["fast_chargers"] = self.fast_chargers * self.fast_charger_kw * self._use(data)
        return fixed

    def devices(self, data: AggregatorData) -> tuple[Device, ...]:
        devices: list[Device] = []
        rating_kw = self.battery_kwh / 2 if self.battery_kw is None else self.battery_kw
        if self.battery_kwh and rating_kw:
            wear = RateWear(battery_price_per_kwh=self.battery_price_per_kwh, max_soc=self.max_soc)
            if self.battery_wear_per_kwh is not None:
                wear = Wear(per_kwh=self.battery_wear_per_kwh, quadratic_per_kwh=0.0)
            battery = StationaryBattery(
                rating_kw=rating_kw,
                efficiency=self.battery_efficiency,
                min_kwh=self.battery_kwh * self.min_soc,
                initial_kwh=self.battery_kwh * self.initial_soc,
                max_kwh=self.battery_kwh * self.max_soc,
                terms=(wear,),
            )
            devices.append(battery)
        if self.curtail and self._available_kw(data).any():
            devices.append(CurtailedGeneration(self._available_kw(data)))
        return tuple(devices)

    def findings(self, outcome: AggregatorOutcome) -> Findings:
        """Several such terms at one aggregator share its meter, so only the first reports the equipment."""
        prices = self.prices(outcome)
        price_per_kwh = np.where(outcome.load_kw > 0, prices.import_per_kwh, prices.export_per_kwh)
        bill = {"site_cost": outcome.step_hours * float(outcome.load_kw @ price_per_kwh)}
        sites = [term for term in outcome.terms if isinstance(term, Site)]
        if sites[0] is not self:
            return Findings(metrics=bill)
        equipment = _equipment_findings(outcome, sites)
        return Findings(metrics=bill | dict(equipment.metrics), tables=equipment.tables, notes=billed_twice(outcome))

    def _convex_prices(self, data: AggregatorData) -> Prices:
        return convex_prices(data, self.prices(data), self.name, "site.buy_per_kwh or site.sell_per_kwh")

    def _inflexible_kw(self, data: AggregatorData) -> Floats:
        return data.base_kw + self._available_kw(data)

    def _available_kw(self, data: AggregatorData) -> Floats:
        if not self.pv_kw:
            return np.zeros(data.horizon.slots)
        if self.pv_share is not None:
            return self.pv_kw * self.by_slot("pv_share", data, least=0)
        if data.pv_share is None:
            raise SettingError(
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
            raise SettingError(f"site.fast_charger_use is a share from 0 to 1, unlike {use.max():g}")
        return use


def _equipment_findings(outcome: AggregatorOutcome, sites: list[Site]) -> Findings:
    """Return the profiles and the energies of all that is behind one aggregator's meter."""
    import pandas as pd

    hours = outcome.step_hours
    idle = np.zeros(outcome.horizon.slots)
    parts = {name: outcome.details.get(name, idle) for name in _EQUIPMENT}
    efficiency = max(sites, key=lambda site: site.battery_kwh).battery_efficiency
    gained_kwh = hours * np.cumsum(stored_kw(parts["battery_kw"], efficiency, efficiency))
    battery_kwh = sum(site.initial_soc * site.battery_kwh for site in sites) + gained_kwh
    columns = {
        "time": outcome.horizon.times,
        "base_kw": outcome.load_kw - outcome.ev_kw - outcome.other_kw,
        "ev_kw": outcome.ev_kw,
        **parts,
        "meter_kw": outcome.load_kw,
        "battery_kwh": battery_kwh,
    }
    compared = ("ev_kw", "curtailed_kw", "battery_kw", "meter_kw", "battery_kwh")
    metrics = {}
    if parts["pv_kw"].any():
        metrics["pv_kwh"] = -hours * parts["pv_kw"].sum()
        metrics["curtailed_kwh"] = hours * parts["curtailed_kw"].sum()
    if battery_kwh.any():
        metrics["site_battery_discharged_kwh"] = hours * np.maximum(-parts["battery_kw"], 0).sum()
    return Findings(metrics=metrics, tables={"site": FindingsTable(pd.DataFrame(columns), compared)})
