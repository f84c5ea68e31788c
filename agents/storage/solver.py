"""What the batteries' three steps share, and the compiled one for a single case."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...errors import TermError
from ..devices.batteries import Batteries
from ..devices.efficiency import total_stored_kw
from ..devices.solver import DeviceSolver, StepTotals, for_numba
from ..devices.units import DeviceData
from ..messages import PLANNED, EVBound, EVSignal, StepParameters
from ..terms.base import EVTerm
from ..terms.coefficients import EVCoefficients, weighted_sum
from ..terms.views import EVData
from . import kernel
from .directions import one_way


def restricted(data: DeviceData, terms: Sequence[EVTerm]) -> EVData:
    """Return the batteries as their terms see them, with the narrower limits that the terms set."""
    cars = EVData(data.horizon, data.prices, data.units)
    for term in terms:
        cars = replace(cars, batteries=term.restrict(cars))
    return cars


def own_prices(cars: EVData, terms: Sequence[EVTerm]) -> EVCoefficients:
    """Return the weighted sum of those terms that have coefficients."""
    zero = EVCoefficients(np.zeros(cars.horizon.slots), np.zeros(cars.horizon.slots))
    return weighted_sum(zero, ((term.weight, term.coefficients(cars)) for term in terms if term.compiled))


class StorageSolver(DeviceSolver):
    """Holds the batteries' limits in force, which fixing their directions narrows."""

    def __init__(self, data: DeviceData, terms: Sequence[EVTerm]) -> None:
        self.cars = restricted(data, terms)
        self.terms = terms
        self.prices = own_prices(self.cars, terms)
        batteries = self.cars.batteries
        super().__init__(replace(data, units=batteries), batteries.steady(data.step_hours))
        self._set_limits(batteries)

    def price_scale(self) -> float:
        return float(np.std(self.prices.charge_per_kwh)) + 2 * self.prices.quadratic_per_kwh

    def mixed(self, before: Floats, after: Floats, weight: float) -> Floats:
        """Mix the stored energy. A mean of charging and discharging powers would store more, and could overfill."""
        charge = super().mixed(np.maximum(before, 0), np.maximum(after, 0), weight)
        discharge = super().mixed(np.maximum(-before, 0), np.maximum(-after, 0), weight)
        return one_way(self.cars.batteries, charge, discharge)

    def fix_directions(self) -> None:
        """Each such battery keeps the direction in which its stored energy now moves."""
        self._set_limits(self.limits.fix_directions(self.simultaneous, self.power[PLANNED] < 0))

    def free_directions(self) -> None:
        self._set_limits(self.cars.batteries)

    def cost(self, power_kw: Floats) -> float:
        if all(term.compiled for term in self.terms):
            cost = compiled_cost(self.cars, kernel_costs(self.cars, self.prices), power_kw)
        else:
            from ..terms.convex import ev_cost

            cost = ev_cost(self.cars, self.terms, power_kw)
        batteries = self.cars.batteries
        if batteries.prices_departure:
            efficiencies = (batteries.charge_efficiency, batteries.discharge_efficiency)
            gain_kwh = total_stored_kw(batteries.offset, power_kw, *efficiencies) * self.data.step_hours
            cost += batteries.departure_cost(gain_kwh)
        return cost

    def _set_limits(self, batteries: Batteries) -> None:
        self.limits = batteries
        names = kernel.BatteryArrays._fields
        self.arrays = kernel.BatteryArrays(**{name: for_numba(getattr(batteries, name)) for name in names})


class CompiledSolver(StorageSolver):
    """Takes the whole step, sums included, in one pass of the exact kernel."""

    def __init__(self, data: DeviceData, terms: Sequence[EVTerm]) -> None:
        super().__init__(data, terms)
        self._costs = kernel_costs(self.cars, self.prices)
        self._departures = kernel_departures(self.cars.batteries)
        self._value = np.full(len(self.units), float(np.median(self._costs.charge_per_kwh)))

    def step(self, signal: EVSignal, parameters: StepParameters, power_kw: Floats, state_kw: Floats) -> StepTotals:
        self.simultaneous.fill(False)
        totals = kernel.step(
            self.arrays,
            self._costs,
            self._departures,
            self._memory(self._value),
            for_numba(signal.shift[:, PLANNED]),
            for_numba(signal.price_per_kwh[:, PLANNED]),
            float(parameters.ev_penalty),
            float(parameters.relaxation),
            power_kw[:, PLANNED],
            state_kw[:, PLANNED],
        )
        return StepTotals(*totals)

    def bound(self, price_per_kwh: Floats) -> EVBound:
        price = for_numba(price_per_kwh[:, PLANNED])
        slope = 1e-8 * max(np.abs(price).max() + np.abs(self._costs.charge_per_kwh).max(), 1e-6)
        memory = self._memory(self._value.copy())
        unused = np.zeros((1, 1))
        value, _, simultaneous = kernel.step(
            self.arrays, self._costs, self._departures, memory, price, price, slope, 0.0, unused, unused
        )
        return EVBound(value, simultaneous)

    def _memory(self, value: Floats) -> kernel.Memory:
        return kernel.Memory(
            state=self.state[PLANNED], power=self.power[PLANNED], value=value, simultaneous=self.simultaneous
        )


def compiled_cost(cars: EVData, costs: kernel.Costs, power_kw: Floats) -> float:
    """Return what a schedule of net powers, by entry, costs the cars."""
    batteries = cars.batteries
    level = np.abs(power_kw) / batteries.connected_kw
    discharging = power_kw < 0
    price = np.where(discharging, costs.discharge_per_kwh[batteries.slot], costs.charge_per_kwh[batteries.slot])
    per_kwh = (price + costs.quadratic_per_kwh * level) * level
    if costs.charge_extra.any() or costs.discharge_extra.any():
        row = np.minimum(batteries.owner, len(costs.knots) - 1)
        for piece in range(costs.charge_extra.shape[1]):
            start = costs.knots[row, piece]
            within = np.clip(level, start, costs.knots[row, piece + 1]) - start
            extra = np.where(discharging, costs.discharge_extra[row, piece], costs.charge_extra[row, piece])
            per_kwh += within * extra
    return float(per_kwh @ batteries.connected_kw) * costs.step_hours


def kernel_departures(batteries: Batteries) -> kernel.Departures:
    """Put the prices of the final energy in the kernels' form."""
    rows = len(batteries) if batteries.prices_departure else 1

    def given_or(values: Floats | None, default: float) -> Floats:
        return np.full(rows, default) if values is None else for_numba(values)

    return kernel.Departures(
        most_short_kwh=given_or(batteries.most_short_kwh, 0.0),
        short_per_kwh=given_or(batteries.short_per_kwh, 0.0),
        short_per_kwh2=given_or(batteries.short_per_kwh2, 1.0),
        surplus_per_kwh=given_or(batteries.surplus_per_kwh, 0.0),
    )


def kernel_costs(cars: EVData, prices: EVCoefficients) -> kernel.Costs:
    """Put prices in the kernel's form. Surcharges from zero power join the first piece; each other starts a piece."""
    rows = len(cars.batteries) if prices.surcharges else 1
    knots = [np.zeros(rows)]
    on_charge = [np.zeros(rows)]
    on_discharge = [np.zeros(rows)]
    for surcharge in prices.surcharges:
        charge = np.broadcast_to(surcharge.charge_per_kwh, rows)
        discharge = np.broadcast_to(surcharge.discharge_per_kwh, rows)
        if not np.any(surcharge.above_kw):
            on_charge[0] += charge
            on_discharge[0] += discharge
        elif (charge < 0).any() or (discharge < 0).any():
            raise TermError("an EV term is not convex: it has a negative surcharge above some power")
        else:
            knots.append(surcharge.above_kw / cars.batteries.rating_kw)
            on_charge.append(charge)
            on_discharge.append(discharge)
    order = np.argsort(np.array(knots).T, axis=1, kind="stable")

    def in_order(pieces: list[Floats]) -> Floats:
        return np.take_along_axis(np.array(pieces).T, order, axis=1)

    starts = in_order(knots)
    return kernel.Costs(
        charge_per_kwh=np.array(prices.charge_per_kwh, dtype=float),
        discharge_per_kwh=np.array(prices.discharge_per_kwh, dtype=float),
        quadratic_per_kwh=float(prices.quadratic_per_kwh),
        knots=np.ascontiguousarray(np.column_stack([starts, np.maximum(starts[:, -1], 1.0)])),
        charge_extra=np.ascontiguousarray(in_order(on_charge).cumsum(axis=1)),
        discharge_extra=np.ascontiguousarray(in_order(on_discharge).cumsum(axis=1)),
        step_hours=float(cars.step_hours),
    )
