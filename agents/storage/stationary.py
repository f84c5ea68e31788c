"""A battery that stays where it is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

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
        each = np.ones(len(aggregators))
        whole_rating = np.ones(len(aggregators) * aggregators[0].horizon.slots)
        return Batteries.all_day(
            aggregators,
            self.rating_kw,
            charge_limit=whole_rating,
            discharge_limit=whole_rating,
            charge_efficiency=self.efficiency * each,
            discharge_efficiency=self.efficiency * each,
            initial_kwh=self.initial_kwh * each,
            min_kwh=self.min_kwh * each,
            max_kwh=self.max_kwh * each,
            final_min_kwh=self.initial_kwh * each,
            final_max_kwh=self.max_kwh * each,
        )
