"""The price at which a shortage is shared. It follows from the terms, so that it outweighs money on any scale."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...agents.aggregator.problem import AggregatorProblems
from ...agents.data import AggregatorData, Day
from ...agents.dso.problem import DSOInputs, DSOProblem
from ...agents.shard import Batch
from ...agents.storage.device import Storage
from ...agents.storage.rules import ShortfallPrice
from ...agents.storage.solver import StorageSolver
from ...agents.terms.base import AggregatorTerm
from ...agents.terms.coefficients import AggregatorCoefficients, weighted_sum
from ...arrays import Floats
from ...scenario.scenario import Scenario

_OVER_MONEY = 10.0
"""The first kWh that a driver misses costs this many times the dearest kWh that the terms can charge for."""
_RISE = 10.0
"""Missing the whole need adds this many times that. It makes shares equal in spite of differences in cost."""
_FREE_PER_KWH = 0.05
"""Stands in where no term puts a price on energy."""


class ShortageScale(NamedTuple):
    """The most that a shortage can add to the objective, and to the price of a kWh. Both are zero if none is shared."""

    most_cost: float = 0.0
    most_per_kwh: float = 0.0


def shortage_scale(scenario: Scenario, price: ShortfallPrice | None) -> ShortageScale:
    """Return what it would cost if no car got anything."""
    if price is None:
        return ShortageScale()
    sessions = scenario.sessions
    need_kwh = np.maximum(sessions.target_kwh - sessions.initial_kwh, 0) / sessions.charge_efficiency
    priority = np.ones(len(sessions)) if sessions.priority is None else sessions.priority
    last_per_kwh = price.first_per_kwh + price.rise_per_kwh * priority
    return ShortageScale(most_cost=float(need_kwh @ last_per_kwh), most_per_kwh=float(last_per_kwh.max(initial=0)))


def shortfall_price(scenario: Scenario, dearest_per_kwh: float) -> ShortfallPrice:
    """Return the price of a shortfall, given the most that a kWh can cost in the objective."""
    rules = scenario.rules
    first_per_kwh = rules.shortfall_per_kwh
    if first_per_kwh is None:
        first_per_kwh = _OVER_MONEY * float(max(dearest_per_kwh, rules.above_target_per_kwh) or _FREE_PER_KWH)
    priority = scenario.sessions.priority
    usual_priority = 1.0 if priority is None or not len(priority) else float(np.median(priority))
    return ShortfallPrice(first_per_kwh=first_per_kwh, rise_per_kwh=_RISE * first_per_kwh / usual_priority)


def dearest_for_cars(samples: Iterable[Batch], day: Day) -> float:
    """Return the most that a kWh costs a car itself. A term without coefficients counts with its mean."""
    dearest = 0.0
    for sample in samples:
        cars = sample.device
        assert isinstance(cars, Storage)
        data = sample.data(day)
        solver = StorageSolver(data, cars.terms)
        prices = solver.prices
        own = max(np.abs(prices.charge_per_kwh).max(), np.abs(prices.discharge_per_kwh).max())
        own += 2 * prices.quadratic_per_kwh + sum(np.abs(each.charge_per_kwh).max() for each in prices.surcharges)
        if not all(term.compiled for term in cars.terms):
            power_kw = cars.baseline_kw(data)
            change = solver.cost(power_kw) - solver.cost(np.zeros(len(power_kw)))
            own += _per_kwh(change, power_kw.sum() * data.step_hours)
        dearest = max(dearest, float(own))
    return dearest


def dearest_for_aggregators(
    scenario: Scenario, aggregators: Sequence[AggregatorData], terms: Sequence[Sequence[AggregatorTerm]]
) -> float:
    """Return the most that a kWh costs an aggregator, were all its cars to charge steadily at once."""
    dearest = 0.0
    for data, own_terms, steady_kw in zip(aggregators, terms, _steady_kw(scenario), strict=True):
        parts = ((term.weight, term.coefficients(data)) for term in own_terms if term.compiled)
        total = weighted_sum(AggregatorCoefficients(), parts)
        load_kw = np.abs(data.base_kw) + steady_kw
        own = np.max(2 * total.quadratic * load_kw + np.abs(total.linear) + total.on_import)
        others = [term for term in own_terms if not term.compiled]
        if others:
            # One slot may bear all that a rise in every slot costs, as under a demand charge.
            problem = AggregatorProblems([data], [others], cases=1)
            flexible_kw = np.full(problem.base_kw.shape, steady_kw)
            rise_kw = 0.01 * (steady_kw + data.size_kw)
            change = problem.evaluate(flexible_kw + rise_kw).cost - problem.evaluate(flexible_kw).cost
            own += _per_kwh(change, rise_kw * data.step_hours)
        dearest = max(dearest, float(own))
    return dearest


def dearest_for_dso(scenario: Scenario, grid: DSOInputs) -> float:
    """Return what a kWh costs the DSO, as a mean over a load of a tenth of the aggregators' sizes."""
    if not grid.terms:
        return 0.0
    problem = DSOProblem(grid)
    flexible_kw = np.zeros((len(grid.node), grid.cases, scenario.horizon.slots))
    rise_kw = 0.1 * scenario.aggregators.size_kw
    change = problem.linearise_at(flexible_kw + rise_kw[:, None, None]).cost - problem.linearise_at(flexible_kw).cost
    return _per_kwh(change, rise_kw.sum() * scenario.horizon.hours)


def _steady_kw(scenario: Scenario) -> Floats:
    """Return, by aggregator, the sum of the constant powers that bring its cars to their targets."""
    sessions = scenario.sessions
    hours = (sessions.departure - sessions.arrival) / np.timedelta64(1, "h")
    power_kw = np.clip((sessions.target_kwh - sessions.initial_kwh) / hours, 0, sessions.charge_kw)
    return np.bincount(sessions.aggregator, power_kw, len(scenario.aggregators)).astype(float)


def _per_kwh(change: float, energy_kwh: float) -> float:
    return abs(change) / energy_kwh if energy_kwh > 0 and np.isfinite(change) else 0.0
