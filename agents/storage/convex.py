"""The EVs' problem in cvxpy: the kernel's reference, the central model's part, and the path of any other term."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import cvxpy as cp
import numpy as np

from ...arrays import Floats
from ..terms.base import EVTerm
from ..terms.convex import assess, minimise, model_of, number
from ..terms.views import EVData, EVView
from .solver import Cohort, Step

_ENTRIES_PER_BATCH = 1000
_WASTE = 1e-4
"""An interior-point solver leaves a little in both directions even where nothing is wasted."""


def battery_model(data: EVData, reserve: bool, limits: tuple[Any, Any]) -> tuple[EVView, list[cp.Constraint]]:
    """Variables and physics. `limits` are the charging and discharging limits in force, in kW by entry."""
    cars = data.batteries
    owner, first, last, entries = cars.owner, cars.offset[:-1], cars.offset[1:] - 1, len(cars.share)
    charge, discharge, energy = cp.Variable(entries), cp.Variable(entries), cp.Variable(entries)
    gain = data.step_hours * (
        cp.multiply(cars.charge_efficiency[owner], charge)
        - cp.multiply(1 / cars.discharge_efficiency[owner], discharge)
    )
    later = np.delete(np.arange(entries), first)
    low, high = cars.min_kwh[owner], cars.max_kwh[owner]
    low[last], high[last] = cars.final_min_kwh, cars.final_max_kwh
    constraints = [energy[first] == cars.initial_kwh + gain[first], *_between(energy, low, high)]
    if len(later):
        constraints.append(energy[later] == energy[later - 1] + gain[later])
    constraints += _between(charge, np.zeros(entries), limits[0]) + _between(discharge, np.zeros(entries), limits[1])
    up = down = cp.Constant(np.zeros(entries))
    if reserve:
        up, down = cp.Variable(entries, nonneg=True), cp.Variable(entries, nonneg=True)
        constraints += [
            charge - discharge + down <= cars.charge_limit * cars.connected_kw,
            discharge - charge + up <= cars.discharge_limit * cars.connected_kw,
        ]
    return EVView(data.horizon, data.prices, cars, charge, discharge, energy, up, down), constraints


def _between(variable: cp.Variable, low: Floats, high: Any) -> list[Any]:
    """Bounds that meet become equalities, which an interior-point solver takes far better."""
    if isinstance(high, cp.Parameter):
        return [variable >= low, variable <= high]
    fixed, free = np.flatnonzero(high <= low), np.flatnonzero(high > low)
    rules = [variable[fixed] == low[fixed]] if len(fixed) else []
    return rules + ([variable[free] >= low[free], variable[free] <= high[free]] if len(free) else [])


def cases_of(view: EVView, cases: int) -> list[cp.Expression]:
    return [view.power_kw, view.power_kw - view.up_kw, view.power_kw + view.down_kw][:cases]


def one_way(view: EVView) -> tuple[Floats, np.ndarray]:
    """The net power that stores the solved energies in one direction only, and the cars for which that differs."""
    cars = view.batteries
    charge, discharge = np.asarray(view.charge_kw.value), np.asarray(view.discharge_kw.value)
    into, out_of = cars.charge_efficiency[cars.owner], 1 / cars.discharge_efficiency[cars.owner]
    gain = into * charge - out_of * discharge
    power = gain / np.where(gain > 0, into, out_of)
    power = np.clip(power, -cars.discharge_limit * cars.connected_kw, cars.charge_limit * cars.connected_kw)
    return power, cars.total(np.minimum(charge, discharge) * (out_of - into)) > _WASTE * cars.rating_kw


def cost_at(data: EVData, terms: Sequence[EVTerm], power_kw: Floats) -> float:
    """What a schedule of net powers, by entry, costs the cars."""
    cars = data.batteries
    charge, discharge = np.maximum(power_kw, 0), np.maximum(-power_kw, 0)
    gain = charge * cars.charge_efficiency[cars.owner] - discharge / cars.discharge_efficiency[cars.owner]
    stored = np.concatenate([[0], np.cumsum(gain) * data.step_hours])
    energy = stored[1:] + (cars.initial_kwh - stored[cars.offset[:-1]])[cars.owner]
    values = (cp.Constant(value) for value in (charge, discharge, energy, 0 * charge, 0 * charge))
    return assess(terms, EVView(data.horizon, data.prices, cars, *values))[0]


class _Batch:
    """Some cars in one parametrised problem."""

    def __init__(self, data: EVData, terms: Sequence[EVTerm], cases: int, reserve: bool, cars: slice) -> None:
        offset = data.batteries.offset
        self.cars, self.entries = cars, slice(offset[cars.start], offset[cars.stop])
        part = data.batteries.part(cars.start, cars.stop)
        self.connected, self.rows = part.connected_kw, part.aggregator[part.owner]
        self.columns = part.slot + data.horizon.slots * np.arange(cases)[:, None]
        self.limits = cp.Parameter(len(self.connected)), cp.Parameter(len(self.connected))
        self.view, physics = battery_model(replace(data, batteries=part), reserve, self.limits)
        self.cost, rules = model_of(terms, self.view)
        self.powers = cp.vstack(cases_of(self.view, cases))
        self.price, self.penalty = cp.Parameter(self.powers.shape), cp.Parameter(nonneg=True)
        # The planned case is penalised as in the kernel: each direction by itself.
        squares = [self.view.charge_kw, self.view.discharge_kw, *cases_of(self.view, cases)[1:]]
        pull = sum(cp.square(each) @ (0.5 / self.connected) for each in squares)
        self.paid = data.step_hours * cp.sum(cp.multiply(self.price, self.powers))
        objective = self.cost + self.paid + self.penalty * (data.step_hours * pull)
        self.problem = cp.Problem(cp.Minimize(objective), physics + rules)


class ConvexCohort(Cohort):
    def __init__(
        self,
        data: EVData,
        terms: Sequence[EVTerm],
        start_kw: Floats | None = None,
        cases: int = 1,
        reserve: bool = False,
    ) -> None:
        super().__init__(data, terms, cases, start_kw)
        offset = self.data.batteries.offset
        cuts = [*np.flatnonzero(np.diff(offset[:-1] // _ENTRIES_PER_BATCH, prepend=-1)), len(offset) - 1]
        self._batches = [_Batch(self.data, terms, cases, reserve, slice(*pair)) for pair in pairwise(cuts)]

    def step(self, shift: Floats, price: Floats, penalty: float, relaxation: float, sums: Floats) -> Step:
        self.wasteful[:] = False
        cost = squared_step = 0.0
        for batch in self._batches:
            seen = price[batch.rows, batch.columns]
            target = self.state[:, batch.entries] + shift[batch.rows, batch.columns]
            delivered = self._solve(batch, seen - penalty * target, penalty)
            power = np.asarray(batch.powers.value) / batch.connected
            self.state[:, batch.entries] = target + seen / penalty + relaxation * (power - target)
            self.power[:, batch.entries] = delivered / batch.connected + (power - power[0])
            cost += number(batch.cost)
            squared_step += float(((power - target) ** 2 * batch.connected).sum())
        self.add_up(self.power, sums[0])
        self.add_up(self.state, sums[1])
        return Step(cost, squared_step, int(self.wasteful.sum()))

    def bound(self, price: Floats) -> Step:
        value = 0.0
        for batch in self._batches:
            self._solve(batch, price[batch.rows, batch.columns], 0.0)
            value += number(batch.cost) + number(batch.paid)
        return Step(value, 0.0, int(self.wasteful.sum()))

    def _solve(self, batch: _Batch, price: Floats, penalty: float) -> Floats:
        batch.price.value, batch.penalty.value = price, penalty
        batch.limits[0].value = self.fleet.charge_limit[batch.entries] * batch.connected
        batch.limits[1].value = self.fleet.discharge_limit[batch.entries] * batch.connected
        minimise(batch.problem, "an EV", self.terms)
        delivered, wasteful = one_way(batch.view)
        self.wasteful[batch.cars] |= wasteful
        return delivered
