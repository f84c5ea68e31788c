"""Catches the slips in a user's own term that would otherwise give a wrong plan without a word."""

import math
from collections.abc import Iterator
from dataclasses import MISSING, fields, replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints.nonpos import Inequality

from ...agents.aggregator.problem import AggregatorProblems
from ...agents.dso.problem import DSOInputs, DSOProblem
from ...agents.storage.convex import cost_at
from ...agents.storage.solver import CompiledCohort
from ...agents.terms.base import AggregatorTerm, DSOTerm, EVTerm, Term
from ...agents.terms.convex import model_of
from ...agents.terms.views import AggregatorData, EVData, EVView
from ...arrays import Floats
from ...errors import InputError

_BASES = (EVTerm, AggregatorTerm, DSOTerm)


def check_class(term: Term) -> None:
    kind = type(term)
    for field in fields(term):
        if field.default is not MISSING and getattr(kind, field.name) is not field.default:
            raise InputError(
                f"the term {term.name} sets a default for {field.name} that has no effect: put "
                f"@dataclass(frozen=True) above the class, and give {field.name} a type annotation"
            )
    base = next(each for each in _BASES if isinstance(term, each))
    hooks = [name for name, value in vars(base).items() if callable(value) and not name.startswith("_")]
    unused = [name for name in hooks if getattr(kind, name) is getattr(base, name)]
    for name in unused:
        if hasattr(kind, slip := name[:-1] if name.endswith("s") else name + "s") and callable(getattr(kind, slip)):
            raise InputError(f"the term {term.name} has a method {slip}, which is never called. Did you mean {name}?")
    if unused == hooks:
        raise InputError(f"the term {term.name} does nothing: give it a method cost(view) or constraints(view)")


def check_ev_term(term: EVTerm, data: EVData) -> None:
    """`data` holds a few cars."""
    cars, term = data.batteries, replace(term, weight=1.0)
    level = np.random.default_rng(0).uniform(0.1, 0.9, (3, len(data.slot)))
    if term.compiled:
        power = (2 * level[0] - 1) * cars.connected_kw
        _compare(term, cost_at(data, [term], power), CompiledCohort(data, [term]).cost(power))
    if len(cars) < 2:
        return
    energy = cars.min_kwh[data.car] + level[2] * (cars.max_kwh - cars.min_kwh)[data.car]
    values = np.array([*(level[:2] * cars.connected_kw), energy, *(0.1 * level[:2] * cars.connected_kw)])
    whole, *parts = (_measure(term, data, values, *span) for span in ((0, len(cars)), (0, 1), (1, len(cars))))
    advice = (
        "but cars are handed over in batches of any size. Write it by entry or with view.per_car, or, if it is about "
        "a sum of cars, as an AggregatorTerm"
    )
    if _differ(whole[0], parts[0][0] + parts[1][0]):
        raise InputError(f"the cost of the term {term.name} links one car to another, {advice}")
    if len(whole) == len(parts[0]) == len(parts[1]):
        for number in range(1, len(whole)):
            if _differ(whole[number], np.maximum(parts[0][number], parts[1][number])):
                raise InputError(f"constraint {number} of the term {term.name} links one car to another, {advice}")


def _measure(term: EVTerm, data: EVData, values: Floats, start: int, stop: int) -> list[float]:
    """For some of the cars: the cost, then each constraint's worst excess. NaN where it has no value."""
    entries = slice(*data.batteries.offset[[start, stop]])
    view = EVView(data.horizon, data.prices, data.batteries.part(start, stop), *map(cp.Constant, values[:, entries]))
    try:
        cost, rules = model_of([term], view)
    except InputError:
        # A term need not work on so few cars, or with no variable in it.
        return [math.nan]
    with np.errstate(all="ignore"):
        return [math.nan if each is None else float(np.max(each, initial=-np.inf)) for each in _values(cost, rules)]


def _values(cost: cp.Expression, rules: list[Any]) -> Iterator[Any]:
    yield None if cost.variables() else cost.value
    for rule in rules:
        if rule.variables():
            yield None
        else:
            # An inequality's slack shows a link even where it is not broken.
            yield rule.expr.value if isinstance(rule, Inequality) else rule.violation()


class _SlowAggregator(AggregatorTerm):
    """Costs nothing, and puts its agent on the cvxpy path, like `_SlowDSO`."""

    def cost(self, view: Any) -> float:
        return 0.0


class _SlowDSO(DSOTerm):
    def cost(self, view: Any) -> float:
        return 0.0


def check_aggregator_term(term: AggregatorTerm, data: AggregatorData) -> None:
    if term.compiled:
        term = replace(term, weight=1.0)
        flexible = np.random.default_rng(0).uniform(-1, 1, (1, data.horizon.slots)) * data.size_kw
        paths = ([term, _SlowAggregator()], [term])
        _compare(term, *(AggregatorProblems([data], [terms], 1).evaluation(flexible).cost for terms in paths))


def check_dso_term(term: DSOTerm, grid: DSOInputs) -> None:
    if term.compiled:
        term, count = replace(term, weight=1.0), len(grid.node)
        flexible = (
            np.random.default_rng(0).uniform(0, 0.1, (count, grid.data.horizon.slots)) * grid.data.size_kw / count
        )
        paths = ((term, _SlowDSO()), (term,))
        _compare(
            term, *(DSOProblem(replace(grid, terms=terms, cases=1)).linearise_at(flexible).cost for terms in paths)
        )


def _compare(term: Term, by_cost: float, by_coefficients: float) -> None:
    if _differ(by_cost, by_coefficients):
        raise InputError(
            f"the term {term.name} must say the same in cost and in coefficients, both before the weight. On a trial "
            f"schedule, cost gives {by_cost:.7g} and coefficients give {by_coefficients:.7g}"
        )


def _differ(one: float, other: float) -> bool:
    return math.isfinite(one + other) and not math.isclose(one, other, rel_tol=1e-6, abs_tol=1e-7)
