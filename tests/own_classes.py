"""Classes as a user would write them, on the public seams alone. `network/own_model.py` has the network model."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

import gridchorus as gc
from gridchorus import extend


@dataclass(frozen=True)
class HomeBattery(extend.Device):
    """Lossless batteries that start half full, end so, and pay for their energy and their wear."""

    each: int = 2
    capacity_kwh: float = 6.0
    rating_kw: float = 2.0
    wear_per_kwh: float = 0.005

    def units(self, aggregators):
        return extend.Units.all_day(aggregators, self.rating_kw, count=self.each)

    def model(self, data):
        power = cp.Variable((len(data.units), data.horizon.slots))
        energy = self.capacity_kwh / 2 + data.step_hours * cp.cumsum(power, axis=1)
        hourly = cp.sum(power @ data.prices.import_per_kwh) + self.wear_per_kwh * cp.sum(cp.abs(power))
        in_bounds = [cp.abs(power) <= self.rating_kw, energy >= 0, energy <= self.capacity_kwh]
        refilled = energy[:, -1] >= self.capacity_kwh / 2
        return extend.DeviceModel(cp.vec(power, order="C"), data.step_hours * hourly, [*in_bounds, refilled])

    def initial_state(self, data):
        return np.full(len(data.units), self.capacity_kwh / 2)

    def next_state(self, data, now, power_kw):
        return now.state + now.hours * power_kw

    def state_bounds(self, data):
        return 0.0, self.capacity_kwh


@dataclass(frozen=True)
class SupplyContract(gc.DSOTerm):
    """The substation may supply no more than the DSO has contracted."""

    limit_kw: float = 100.0

    def own_limits(self, view):
        return [extend.Limit("supply", view.power_kw[:, 0], self.limit_kw, size=self.limit_kw, unit="kW")]

    def findings(self, outcome):
        return extend.Findings(metrics={"unused_supply_kw": self.limit_kw - outcome.power_kw[:, 0].max()})


@dataclass
class Doubling(extend.PenaltyRule):
    """Boyd's rule (3.13): double or halve the penalties while one residual is much larger than the other."""

    ratio: float = 3.0
    until: int = 40

    def update(self, penalties, report, iteration):
        residuals = report.residuals
        if iteration < self.until and residuals.primal > self.ratio**2 * residuals.dual:
            return penalties.scaled(2)
        if iteration < self.until and residuals.dual > self.ratio**2 * residuals.primal:
            return penalties.scaled(0.5)
        return penalties


@dataclass
class Damping(extend.Accelerator):
    """Takes a share of each step, which is the same as a smaller relaxation."""

    share: float = 0.5

    def instruct(self, report):
        return self.share

    def extrapolate(self, before, after, instruction):
        return before + (self.share if instruction is None else instruction) * (after - before)


@dataclass
class Rounding(extend.Channel):
    """Rounds the states that EVs report."""

    step_kw: float = 1e-6

    def transmit(self, message, route):
        if route.direction != "from_evs":
            return message
        return replace(message, state_kw=self.step_kw * np.round(message.state_kw / self.step_kw))
