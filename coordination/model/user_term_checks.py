"""Catches the slips in a user's own term that would otherwise give a wrong plan without a word."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints.nonpos import Inequality

from ...agents.aggregator.problem import AggregatorProblems
from ...agents.data import AggregatorData
from ...agents.dso.problem import DSOInputs, DSOProblem
from ...agents.plugins import check_defaults
from ...agents.storage.solver import compiled_cost, kernel_costs, own_prices
from ...agents.terms.base import AggregatorTerm, DSOTerm, EVTerm, Term
from ...agents.terms.convex import ev_cost, model_of
from ...agents.terms.views import EVData, EVView
from ...arrays import Floats
from ...errors import InputError, TermError

_LINK_ADVICE = (
    "but cars are handed over in batches of any size. Write it by entry or with view.per_car, or, if it is about "
    "a sum of cars, as an AggregatorTerm"
)


def check_class(term: Term) -> None:
    """Refuse a class with a default that has no effect, a misspelt method, or no method at all."""
    kind = type(term)
    check_defaults(term, f"the term {term.name}")
    base = next(each for each in (EVTerm, AggregatorTerm, DSOTerm) if isinstance(term, each))
    hooks = [name for name, value in vars(base).items() if callable(value) and not name.startswith("_")]
    unused = [name for name in hooks if not term.has_own(name)]
    for name in unused:
        slip = name[:-1] if name.endswith("s") else name + "s"
        if callable(getattr(kind, slip, None)):
            raise TermError(f"the term {term.name} has a method {slip}, which is never called. Did you mean {name}?")
    if unused == hooks:
        raise TermError(f"the term {term.name} does nothing: give it a method cost(view) or constraints(view)")


def check_ev_term(term: EVTerm, data: EVData) -> None:
    """On a few cars, refuse a term whose two forms differ, or that links one car to another."""
    cars = data.batteries
    term = replace(term, weight=1.0)
    charge, discharge, fill = np.random.default_rng(0).uniform(0.1, 0.9, (3, len(data.slot)))
    if term.compiled:
        power_kw = (2 * charge - 1) * cars.connected_kw
        costs = kernel_costs(data, own_prices(data, [term]))
        _compare(term, ev_cost(data, [term], power_kw), compiled_cost(data, costs, power_kw))
    if len(cars) < 2:
        return
    decisions = {
        "charge_kw": charge * cars.connected_kw,
        "discharge_kw": discharge * cars.connected_kw,
        "energy_kwh": cars.min_kwh[data.car] + fill * (cars.max_kwh - cars.min_kwh)[data.car],
        "up_kw": 0.1 * charge * cars.connected_kw,
        "down_kw": 0.1 * discharge * cars.connected_kw,
    }
    whole_cost, *whole = _measure(term, data, decisions, 0, len(cars))
    first_cost, *first = _measure(term, data, decisions, 0, 1)
    rest_cost, *rest = _measure(term, data, decisions, 1, len(cars))
    if _differ(whole_cost, first_cost + rest_cost):
        raise TermError(f"the cost of the term {term.name} links one car to another, {_LINK_ADVICE}")
    if len(whole) == len(first) == len(rest):
        for position, (together, apart) in enumerate(zip(whole, np.maximum(first, rest), strict=True), start=1):
            if _differ(together, apart):
                raise TermError(
                    f"constraint {position} of the term {term.name} links one car to another, {_LINK_ADVICE}"
                )


def _measure(term: EVTerm, data: EVData, decisions: dict[str, Floats], start: int, stop: int) -> list[float]:
    """Return, for some of the cars, the cost and then each constraint's worst excess. NaN where it has no value."""
    entries = slice(data.batteries.offset[start], data.batteries.offset[stop])
    constants = {name: cp.Constant(values[entries]) for name, values in decisions.items()}
    view = EVView(data.horizon, data.prices, data.batteries.part(start, stop), **constants)
    try:
        cost, constraints = model_of([term], view)
    except InputError:
        # A term need not work on so few cars, or with no variable in it.
        return [math.nan]
    with np.errstate(all="ignore"):
        values = list(_values(cost, constraints))
        return [math.nan if value is None else float(np.max(value, initial=-np.inf)) for value in values]


def _values(cost: cp.Expression, constraints: list[Any]) -> Iterator[Any]:
    yield None if cost.variables() else cost.value
    for constraint in constraints:
        if constraint.variables():
            yield None
        elif isinstance(constraint, Inequality):
            # An inequality's slack shows a link even where it is not broken.
            yield constraint.expr.value
        else:
            yield constraint.violation()


class _SlowAggregator(AggregatorTerm):
    """Costs nothing, and puts its aggregator on the cvxpy path."""

    def cost(self, view: Any) -> float:
        return 0.0


class _SlowDSO(DSOTerm):
    """Costs nothing, and puts the DSO on the cvxpy path."""

    def cost(self, view: Any) -> float:
        return 0.0


def check_aggregator_term(term: AggregatorTerm, data: AggregatorData) -> None:
    """Refuse a term whose two forms differ on a random load."""
    if not term.compiled:
        return
    term = replace(term, weight=1.0)
    flexible_kw = np.random.default_rng(0).uniform(-1, 1, (1, 1, data.horizon.slots)) * data.size_kw

    def cost(*terms: AggregatorTerm) -> float:
        return AggregatorProblems([data], [terms], cases=1).evaluate(flexible_kw).cost

    _compare(term, cost(term, _SlowAggregator()), cost(term))


def check_dso_term(term: DSOTerm, grid: DSOInputs) -> None:
    """Refuse a term whose two forms differ on a random load."""
    if not term.compiled:
        return
    term = replace(term, weight=1.0)
    points = len(grid.node)
    shares = np.random.default_rng(0).uniform(0, 0.1, (points, 1, grid.data.horizon.slots))
    flexible_kw = shares * grid.data.size_kw / points

    def cost(*terms: DSOTerm) -> float:
        return DSOProblem(replace(grid, terms=terms, cases=1)).linearise_at(flexible_kw).cost

    _compare(term, cost(term, _SlowDSO()), cost(term))


def _compare(term: Term, by_cost: float, by_coefficients: float) -> None:
    if _differ(by_cost, by_coefficients):
        raise TermError(
            f"the term {term.name} must say the same in cost and in coefficients, both before the weight. On a trial "
            f"schedule, cost gives {by_cost:.7g} and coefficients give {by_coefficients:.7g}"
        )


def _differ(one: float, other: float) -> bool:
    return math.isfinite(one + other) and not math.isclose(one, other, rel_tol=1e-6, abs_tol=1e-7)
