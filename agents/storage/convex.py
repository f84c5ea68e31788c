"""The batteries' problem in cvxpy: the kernels' reference, the central model's part, and the path of any other term."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from ...arrays import Bools, Floats
from ..devices.batteries import Batteries
from ..devices.convex import ProxProblem, prox_problems, solve_prox
from ..devices.model import DeviceModel
from ..devices.solver import Response
from ..devices.units import DeviceData
from ..terms.base import EVTerm
from ..terms.convex import model_of
from ..terms.views import EVData, EVView
from .directions import one_way, simultaneous
from .solver import StorageSolver, kernel_departures, own_prices


@dataclass(frozen=True, kw_only=True)
class StorageModel(DeviceModel):
    """Batteries with separate charging and discharging. The two limits are those in force, in kW by entry."""

    cars: EVData
    view: EVView
    terms: Sequence[EVTerm]
    holds_reserve: bool
    charge_limit_kw: Any
    discharge_limit_kw: Any

    def cases_kw(self, cases: int) -> list[cp.Expression]:
        view = self.view
        return [view.power_kw, view.power_kw - view.up_kw, view.power_kw + view.down_kw][:cases]

    def penalised_kw(self, cases: int) -> list[cp.Expression]:
        """The planned case is penalised as in the kernel: each direction by itself."""
        return [self.view.charge_kw, self.view.discharge_kw, *self.cases_kw(cases)[1:]]

    def delivered_kw(self) -> Floats:
        batteries = self.cars.batteries
        return one_way(batteries, *self._solved_kw(), connected=batteries.connected_kw)

    def simultaneous(self) -> Bools:
        batteries = self.cars.batteries
        charge_kw, discharge_kw = self._solved_kw()
        prices = own_prices(self.cars, self.terms)
        return simultaneous(
            batteries, charge_kw / batteries.connected_kw, discharge_kw / batteries.connected_kw, prices
        )

    def fix_directions(self, units: Bools, feeding: Bools) -> DeviceModel:
        fixed = units[self.cars.car]
        charge_limit_kw = np.where(fixed & feeding, 0.0, self.charge_limit_kw)
        discharge_limit_kw = np.where(fixed & ~feeding, 0.0, self.discharge_limit_kw)
        return storage_model(self.cars, self.terms, self.holds_reserve, (charge_limit_kw, discharge_limit_kw))

    def _solved_kw(self) -> tuple[Floats, Floats]:
        return np.asarray(self.view.charge_kw.value), np.asarray(self.view.discharge_kw.value)


def storage_model(
    cars: EVData, terms: Sequence[EVTerm], holds_reserve: bool, limits_kw: tuple[Any, Any] | None = None
) -> StorageModel:
    """Build the variables, the physics and the terms. `limits_kw` stand in for the chargers' own limits."""
    batteries = cars.batteries
    entries = len(batteries.share)
    charger_kw = batteries.charge_limit * batteries.connected_kw
    discharger_kw = batteries.discharge_limit * batteries.connected_kw
    charge_limit_kw, discharge_limit_kw = limits_kw or (charger_kw, discharger_kw)

    charge = cp.Variable(entries)
    discharge = cp.Variable(entries)
    energy = cp.Variable(entries)
    gain = cars.step_hours * (
        cp.multiply(batteries.charge_efficiency[cars.car], charge)
        - cp.multiply(1 / batteries.discharge_efficiency[cars.car], discharge)
    )
    first = batteries.offset[:-1]
    later = np.delete(np.arange(entries), first)
    initial_energy = _initial_energy(batteries, energy - gain, energy)
    energy_bounds = _between(energy, *batteries.energy_bounds_kwh())
    energy_balance = [energy[later] == energy[later - 1] + gain[later]] if len(later) else []
    charging_limits = _between(charge, np.zeros(entries), charge_limit_kw)
    discharging_limits = _between(discharge, np.zeros(entries), discharge_limit_kw)

    up = cp.Constant(np.zeros(entries))
    down = cp.Constant(np.zeros(entries))
    reserve_limits = []
    if holds_reserve:
        up = cp.Variable(entries, nonneg=True)
        down = cp.Variable(entries, nonneg=True)
        reserve_limits = [charge - discharge + down <= charger_kw, discharge - charge + up <= discharger_kw]

    view = EVView(**vars(cars), charge_kw=charge, discharge_kw=discharge, energy_kwh=energy, up_kw=up, down_kw=down)
    cost, of_terms = model_of(terms, view)
    if batteries.prices_departure:
        departure_cost, departure = _departure(batteries, energy[batteries.offset[1:] - 1])
        cost = cost + departure_cost
        energy_bounds += departure
    if batteries.taper_end_kwh is not None:
        room_kwh = batteries.taper_end_kwh[cars.car] - (energy - gain)
        charging_limits.append(gain <= cp.multiply(batteries.taper_by_entry(cars.step_hours), room_kwh))
    physics = initial_energy + energy_bounds + energy_balance + charging_limits + discharging_limits + reserve_limits
    return StorageModel(
        power_kw=view.power_kw,
        cost=cost,
        constraints=physics + of_terms,
        cars=cars,
        view=view,
        terms=terms,
        holds_reserve=holds_reserve,
        charge_limit_kw=charge_limit_kw,
        discharge_limit_kw=discharge_limit_kw,
    )


def _initial_energy(batteries: Batteries, before: cp.Expression, after: cp.Expression) -> list[Any]:
    """Tie the energy before each stay's first entry to the initial energy, or to the end of the stay before it."""
    first = batteries.offset[:-1]
    continues = batteries.continues
    constraints: list[Any] = [before[first[~continues]] == batteries.initial_kwh[~continues]]
    if batteries.trip_kwh is not None and continues.any():
        constraints.append(before[first[continues]] == after[first[continues] - 1] - batteries.trip_kwh[continues])
    return constraints


def _departure(batteries: Batteries, final_kwh: cp.Expression) -> tuple[Any, list[Any]]:
    """Return the cost of the final energies, and the constraints that measure them from the targets."""
    prices = kernel_departures(batteries)
    last = np.flatnonzero(~batteries.goes_on)
    short = cp.Variable(len(last))
    surplus = cp.Variable(len(last))
    none = np.zeros(len(last))
    constraints = [
        final_kwh[last] == batteries.final_min_kwh[last] - short + surplus,
        *_between(short, none, prices.most_short_kwh[last]),
        *_between(surplus, none, (batteries.final_max_kwh - batteries.final_min_kwh)[last]),
    ]
    cost = short @ prices.short_per_kwh[last] + cp.square(short) @ (prices.short_per_kwh2[last] / 2)
    return cost - surplus @ prices.surplus_per_kwh[last], constraints


def _between(variable: cp.Variable, low: Floats, high: Any) -> list[Any]:
    """Bound a variable. Bounds that meet become equalities, which an interior-point solver takes far better."""
    if isinstance(high, cp.Parameter):
        return [variable >= low, variable <= high]
    fixed = np.flatnonzero(high <= low)
    free = np.flatnonzero(high > low)
    constraints: list[Any] = []
    if len(fixed):
        constraints.append(variable[fixed] == low[fixed])
    if len(free):
        constraints += [variable[free] >= low[free], variable[free] <= high[free]]
    return constraints


class ConvexStorageSolver(StorageSolver):
    """Solves the batteries' model. Their limits are parameters, so fixing directions builds nothing anew."""

    def __init__(self, data: DeviceData, terms: Sequence[EVTerm], holds_reserve: bool = False) -> None:
        super().__init__(data, terms)
        self._holds_reserve = holds_reserve

    def prox(self, price: Floats, penalty: float) -> Response:
        for each in self._problems:
            model = each.model
            assert isinstance(model, StorageModel)
            model.charge_limit_kw.value = self.limits.charge_limit[each.entries] * each.connected_kw
            model.discharge_limit_kw.value = self.limits.discharge_limit[each.entries] * each.connected_kw
        names = ", ".join(term.name for term in self.terms)
        return solve_prox(self._problems, price, penalty, "an EV", f"the terms {names}")

    @cached_property
    def _problems(self) -> list[ProxProblem]:
        def model(part: DeviceData) -> StorageModel:
            entries = len(part.units.share)
            limits_kw = (cp.Parameter(entries), cp.Parameter(entries))
            return storage_model(replace(self.cars, batteries=part.units), self.terms, self._holds_reserve, limits_kw)

        return list(prox_problems(self.data, model))
