"""A battery that stays where it is."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..data import AggregatorData
from ..devices.batteries import Batteries
from ..terms.base import EVTerm
from .device import Storage


@dataclass(frozen=True, kw_only=True)
class StationaryBattery(Storage):
    """One battery at each aggregator. It is there throughout, and ends with at least what it had."""

    rating_kw: float
    efficiency: float
    """Each way."""
    min_kwh: float
    initial_kwh: float
    max_kwh: float
    terms: Sequence[EVTerm] = ()

    @property
    def name(self) -> str:
        return "battery"

    def units(self, aggregators: Sequence[AggregatorData]) -> Batteries:
        return Batteries.all_day(
            aggregators,
            self.rating_kw,
            charge_limit=1.0,
            discharge_limit=1.0,
            charge_efficiency=self.efficiency,
            discharge_efficiency=self.efficiency,
            initial_kwh=self.initial_kwh,
            min_kwh=self.min_kwh,
            max_kwh=self.max_kwh,
            final_min_kwh=self.initial_kwh,
            final_max_kwh=self.max_kwh,
        )
