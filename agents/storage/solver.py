"""Cars that have the same terms, and their step on the compiled path."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ..terms.base import EVTerm
from ..terms.coefficients import EVCoefficients, weighted_sum
from ..terms.views import EVData
from . import kernel as ev_kernel


class Step(NamedTuple):
    cost: float
    squared_step: float
    wasteful: int


def restricted(data: EVData, terms: Sequence[EVTerm]) -> EVData:
    for term in terms:
        data = replace(data, batteries=term.restrict(data))
    return data


def own_prices(data: EVData, terms: Sequence[EVTerm]) -> EVCoefficients:
    """The sum of those terms that have coefficients."""
    zero = EVCoefficients(np.zeros(data.horizon.slots), np.zeros(data.horizon.slots))
    return weighted_sum(zero, ((term.weight, term.coefficients(data)) for term in terms if term.compiled))


class Cohort:
    """Holds what both paths share. `state` and `power` are [case, entry], as shares of the connected power."""

    def __init__(self, data: EVData, terms: Sequence[EVTerm], cases: int, start_kw: Floats | None) -> None:
        self.data, self.terms = restricted(data, terms), terms
        batteries = self.data.batteries
        self.fleet = ev_kernel.BatteryArrays(
            *(np.require(getattr(batteries, name), requirements=("C", "W")) for name in ev_kernel.BatteryArrays._fields)
        )
        self._limits = self.fleet.charge_limit, self.fleet.discharge_limit
        power = batteries.steady(data.step_hours)
        if start_kw is not None:
            power = np.where(np.isnan(start_kw), power, start_kw / batteries.connected_kw)
        self.power = power[None] if cases == 1 else np.tile(power, (cases, 1))
        self.state = self.power.copy()
        self.wasteful = np.zeros(len(batteries), dtype=bool)
        self.prices = own_prices(self.data, terms)

    def step(self, shift: Floats, price: Floats, penalty: float, relaxation: float, sums: Floats) -> Step:
        """Answer an aggregator's signal, and add the powers and states to `sums[0]` and `sums[1]`."""
        raise NotImplementedError

    def bound(self, price: Floats) -> Step:
        """The least that the cars can pay at a price, their own terms included."""
        raise NotImplementedError

    def add_up(self, shares: Floats, total: Floats) -> None:
        """Add [case, entry] shares of the connected power to [aggregator, column] kW."""
        slots = self.data.horizon.slots
        for case, entries in enumerate(shares):
            part = np.zeros((len(total), slots))
            ev_kernel.add_up(self.fleet, entries, part)
            total[:, case * slots : (case + 1) * slots] += part

    def lock(self) -> None:
        """Give each wasteful car one direction a slot from now on: the one in which its stored energy moves."""
        locked, falling = np.repeat(self.wasteful, np.diff(self.fleet.offset)), self.power[0] < 0
        self.fleet = self.fleet._replace(
            charge_limit=np.where(locked & falling, 0.0, self.fleet.charge_limit),
            discharge_limit=np.where(locked & ~falling, 0.0, self.fleet.discharge_limit),
        )

    def unlock(self) -> None:
        self.fleet = self.fleet._replace(charge_limit=self._limits[0], discharge_limit=self._limits[1])

    def cases_kw(self) -> Floats:
        """By entry, or [case, entry] where there are several cases."""
        return self.power_kw() if len(self.power) == 1 else self.power * self.data.batteries.connected_kw

    def power_kw(self) -> Floats:
        """The planned power, by entry."""
        power = np.repeat(self.fleet.rating_kw, np.diff(self.fleet.offset))
        power *= self.fleet.share
        power *= self.power[0]
        return power


class CompiledCohort(Cohort):
    def __init__(self, data: EVData, terms: Sequence[EVTerm], start_kw: Floats | None = None) -> None:
        super().__init__(data, terms, 1, start_kw)
        self._costs = _kernel_costs(self.data, self.prices)
        self._value = np.full(len(self.wasteful), float(np.median(self._costs.charge_per_kwh)))

    def step(self, shift: Floats, price: Floats, penalty: float, relaxation: float, sums: Floats) -> Step:
        self.wasteful[:] = False
        memory = ev_kernel.Memory(self.state[0], self.power[0], self._value, self.wasteful)
        return Step(*ev_kernel.step(self.fleet, self._costs, memory, shift, price, penalty, relaxation, sums))

    def bound(self, price: Floats) -> Step:
        slope = 1e-8 * max(np.abs(price).max() + np.abs(self._costs.charge_per_kwh).max(), 1e-6)
        memory = ev_kernel.Memory(self.state[0], self.power[0], self._value.copy(), self.wasteful)
        return Step(*ev_kernel.step(self.fleet, self._costs, memory, price, price, slope, 0.0, np.zeros((2, 1, 1))))

    def cost(self, power_kw: Floats) -> float:
        """What a schedule of net powers, by entry, costs the cars."""
        batteries, costs = self.data.batteries, self._costs
        level, selling = np.abs(power_kw) / batteries.connected_kw, power_kw < 0
        price = np.where(selling, costs.discharge_per_kwh[batteries.slot], costs.charge_per_kwh[batteries.slot])
        each = (price + costs.quadratic_per_kwh * level) * level
        if costs.charge_extra.any() or costs.discharge_extra.any():
            row = np.minimum(batteries.owner, len(costs.knots) - 1)
            for piece in range(costs.charge_extra.shape[1]):
                within = np.clip(level, costs.knots[row, piece], costs.knots[row, piece + 1]) - costs.knots[row, piece]
                each += within * np.where(selling, costs.discharge_extra[row, piece], costs.charge_extra[row, piece])
        return float(each @ batteries.connected_kw) * costs.step_hours


def _kernel_costs(data: EVData, prices: EVCoefficients) -> ev_kernel.Costs:
    """Surcharges from zero power join the first piece; each other one starts a piece."""
    cars = len(data.batteries) if prices.surcharges else 1
    knots, extras = [np.zeros(cars)], [np.zeros((2, cars))]
    for each in prices.surcharges:
        extra = np.array([np.broadcast_to(value, cars) for value in (each.charge_per_kwh, each.discharge_per_kwh)])
        if not np.any(each.above_kw):
            extras[0] += extra
        elif (extra < 0).any():
            raise InputError("an EV term is not convex: it has a negative surcharge above some power")
        else:
            knots.append(each.above_kw / data.batteries.rating_kw)
            extras.append(extra)
    order = np.argsort(np.array(knots).T, axis=1, kind="stable")
    starts = np.take_along_axis(np.array(knots).T, order, axis=1)
    charge, discharge = (
        np.ascontiguousarray(np.take_along_axis(side, order, axis=1).cumsum(axis=1))
        for side in np.array(extras).transpose(1, 2, 0)
    )
    return ev_kernel.Costs(
        np.array(prices.charge_per_kwh, dtype=float),
        np.array(prices.discharge_per_kwh, dtype=float),
        float(prices.quadratic_per_kwh),
        np.ascontiguousarray(np.column_stack([starts, np.maximum(starts[:, -1], 1.0)])),
        charge,
        discharge,
        float(data.step_hours),
    )
