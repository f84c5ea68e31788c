"""Everything that is to be scheduled, on the slots of one horizon."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Floats, Ints
from .horizon import Horizon
from .rules import ChargingRules
from .sessions import Sessions


@dataclass(frozen=True)
class Aggregators:
    """The aggregators of a scenario. Each field has one entry for each aggregator.

    Attributes:
        name: A unique name.
        bus: The index of the pandapower bus at which it is connected.
        size_kw: The nominal peak of the load that it serves, in kW. Totals are shared out in proportion to it, and it
            normalises the aggregator's objective terms.
    """

    name: tuple[str, ...]
    bus: Ints
    size_kw: Floats

    def __len__(self) -> int:
        return len(self.name)


@dataclass(frozen=True)
class BaseLoad:
    """The uncontrollable load, net of PV and positive when it is consumed.

    Each profile is an array [row, slot] of means over the slots. Several rows may share a bus.

    Attributes:
        bus: The index of each row's pandapower bus.
        aggregator: The index of the aggregator that serves each row, or -1 if none does.
        power_kw: The forecast of active power, which the plan assumes, in kW.
        reactive_kvar: The reactive power that goes with the forecast, in kvar.
        low_kw: The lower edge of the band of load for which the DSO holds its limits, in kW, or None.
        high_kw: The upper edge of that band, in kW, or None.
        actual_kw: The load that really comes, in kW, or None if it is not known. No agent sees it.
        low_kvar: The reactive power at the band's lower edge, in kvar, or None if it is the forecast's.
        high_kvar: The reactive power at the band's upper edge, in kvar, or None if it is the forecast's.
    """

    bus: Ints
    aggregator: Ints
    power_kw: Floats
    reactive_kvar: Floats
    low_kw: Floats | None = None
    high_kw: Floats | None = None
    actual_kw: Floats | None = None
    low_kvar: Floats | None = None
    high_kvar: Floats | None = None

    @property
    def band(self) -> dict[str, "BaseLoad"]:
        """The edges that the band has, under the names `high` and `low`, each as a load of its own."""
        edges = {}
        if self.high_kw is not None:
            edges["high"] = self._edge(self.high_kw, self.high_kvar)
        if self.low_kw is not None:
            edges["low"] = self._edge(self.low_kw, self.low_kvar)
        return edges

    def _edge(self, power_kw: Floats, reactive_kvar: Floats | None) -> "BaseLoad":
        if reactive_kvar is None:
            reactive_kvar = self.reactive_kvar
        return BaseLoad(bus=self.bus, aggregator=self.aggregator, power_kw=power_kw, reactive_kvar=reactive_kvar)


@dataclass(frozen=True)
class Prices:
    """What energy costs and earns. Each array has one entry for each slot.

    Attributes:
        import_per_kwh: The price of energy drawn from the grid, in `currency` per kWh.
        export_per_kwh: The price paid for energy fed into the grid, in `currency` per kWh.
        carbon_kg_per_kwh: The carbon intensity of the grid's energy, in kg of CO₂ per kWh, or None if it is not known.
        currency: The name or symbol of the money. It is only a label: nothing is converted.
    """

    import_per_kwh: Floats
    export_per_kwh: Floats
    carbon_kg_per_kwh: Floats | None = None
    currency: str = "$"


@dataclass(frozen=True)
class Scenario:
    """The sessions to schedule over one horizon, and the load, prices and weather around them.

    Attributes:
        horizon: The slots, which are the last axis of every profile.
        aggregators: The aggregators, to which the sessions and the base load refer by index.
        sessions: The charging sessions, all of which lie within the horizon.
        load: The uncontrollable load.
        prices: The prices of energy, and its carbon intensity.
        ambient_c: The air temperature in each slot, in °C, or None if it is not known.
        notes: What the user should know about how the input was read: defaults taken, rows left out, stays cut.
        pv_share: What PV can give in each slot, as a share of its peak, or None if it is not known. It is for sites;
            the base load has its own PV in it.
        rules: What the drivers' targets mean, and how power falls near full.
        uncut_baseline: Whether uncoordinated cars charge from their `uncut_arrival`, and beyond the share of their
            energy that a plan owes them by the horizon's end.
        now: The time in UTC at which the plan is made, if that is within the first slot. Nothing acts before it.
    """

    horizon: Horizon
    aggregators: Aggregators
    sessions: Sessions
    load: BaseLoad
    prices: Prices
    ambient_c: Floats | None = None
    notes: tuple[str, ...] = ()
    pv_share: Floats | None = None
    rules: ChargingRules = field(default_factory=ChargingRules)
    uncut_baseline: bool = False
    now: np.datetime64 | None = None

    @property
    def first_slot_share(self) -> float:
        """The share of the first slot that is still to come."""
        start, end = self.horizon.edges[:2]
        if self.now is None or not start <= self.now < end:
            return 1.0
        return float((end - self.now) / (end - start))
