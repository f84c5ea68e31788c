"""Generation that can be turned down."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Bools, Floats
from ..data import AggregatorData
from .base import Device, UnitStates
from .model import DeviceModel
from .solver import DeviceSolver, Response
from .units import DeviceData, Units


@dataclass(frozen=True)
class CurtailedGeneration(Device):
    """The generation that is given up, which counts as a load. The generation itself is part of the base load."""

    available_kw: Floats
    """By slot: what each aggregator's plant could generate."""

    @property
    def name(self) -> str:
        return "curtailed"

    def units(self, aggregators: Sequence[AggregatorData]) -> Units:
        return Units.all_day(aggregators, float(self.available_kw.max()))

    def model(self, data: DeviceData) -> DeviceModel:
        import cvxpy as cp

        # A share keeps an interior, which the solver needs, where nothing is available.
        share = cp.Variable(len(data.units.share))
        power_kw = cp.multiply(self.available_kw[data.units.slot], share)
        return DeviceModel(power_kw, constraints=[share >= 0, share <= 1])

    def solver(self, data: DeviceData) -> DeviceSolver:
        return _CurtailmentSolver(data, self.available_kw[data.units.slot] / data.units.connected_kw)

    def power_range_kw(self, data: DeviceData, slots: Bools) -> tuple[Floats, Floats]:
        return np.zeros(len(data.units.slot)), self.available_kw[data.units.slot]

    def limits_now_kw(self, data: DeviceData, now: UnitStates) -> tuple[Floats, Floats]:
        return np.zeros(len(now.entry)), self.available_kw[data.units.slot[now.entry]]


class _CurtailmentSolver(DeviceSolver):
    """Curtailing costs nothing and links no two slots, so the step is a clip."""

    def __init__(self, data: DeviceData, available: Floats) -> None:
        super().__init__(data, np.zeros(len(available)))
        self._available = available

    def prox(self, price: Floats, penalty: float) -> Response:
        mean_price = price.mean(axis=0)
        if penalty:
            power = np.clip(-mean_price / penalty, 0, self._available)
        else:
            power = np.where(mean_price < 0, self._available, 0.0)
        return Response(power=np.tile(power, (len(price), 1)), cost=0.0)

    def cost(self, power_kw: Floats) -> float:
        return 0.0
