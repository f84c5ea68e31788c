"""What is paid: by each car once its terms have had their say, and at each aggregator's meter."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ...agents.storage.device import Storage
from ...agents.terms.base import EVTerm
from ...agents.terms.bills import checked_adjustment, checked_meter_lines
from ...agents.terms.meter import billed_prices
from ...agents.terms.outcomes import EVOutcome, Metered
from ...agents.terms.views import EVData
from ...arrays import Floats
from ...coordination.model.evaluate import batches
from ...coordination.model.population import EVS, Cohort
from ...coordination.model.problem import Problem
from ...coordination.model.solution import Solution
from ...errors import TermError
from ..result import Result
from ..tables import BEFORE

_STANDARD = ("aggregator", "imported_kwh", "exported_kwh", "peak_kw", "import_cost", "export_payment", "meter_cost")


def with_bills(result: Result, problem: Problem, uncoordinated: Solution | None) -> Result:
    """Return the result with the cars' costs as their terms adjust them, and with the bills at the meters."""
    sessions = result.sessions
    bills = meter_bills(problem, _load_kw(problem, result.solution))
    taken = sorted(result.metrics.keys() & set(bill_totals(bills)))
    if taken:
        raise TermError(f"a term bills {', '.join(taken)}, which every result has already: choose another name")
    sessions = sessions.assign(cost=sessions["cost"] + _adjustments(problem, result.solution))
    metrics = _with_costs(result.about.metrics, sessions["cost"].to_numpy(), bills)
    about = replace(result.about, metrics=metrics)
    if uncoordinated is not None:
        sessions[BEFORE + "cost"] += _adjustments(problem, uncoordinated)
        before = meter_bills(problem, _load_kw(problem, uncoordinated))
        bills[BEFORE + "meter_cost"] = before["meter_cost"]
        metrics = _with_costs(about.uncoordinated_metrics, sessions[BEFORE + "cost"].to_numpy(), before)
        about = replace(about, uncoordinated_metrics=metrics)
    return replace(result, about=about, tables=result.tables | {"sessions": sessions, "meter_bills": bills})


def meter_bills(problem: Problem, load_kw: Floats) -> pd.DataFrame:
    """Return one row an aggregator: the bill for an [aggregator, slot] load, which its meter nets within each slot."""
    imported_kwh = np.maximum(load_kw, 0) * problem.day.step_hours
    exported_kwh = np.maximum(-load_kw, 0) * problem.day.step_hours
    import_cost = np.zeros(len(load_kw))
    export_payment = np.zeros(len(load_kw))
    lines: dict[str, Floats] = {}
    for row, (data, terms) in enumerate(zip(problem.aggregators, problem.aggregator_terms, strict=True)):
        prices = billed_prices(data, terms)
        import_cost[row] = imported_kwh[row] @ prices.import_per_kwh
        export_payment[row] = exported_kwh[row] @ prices.export_per_kwh
        for term in terms:
            if term.has_own("meter_lines"):
                for name, amount in checked_meter_lines(term, data, load_kw[row]).items():
                    if name in _STANDARD:
                        raise TermError(f"the term {term.name} cannot call a line {name}: every bill has that column")
                    lines.setdefault(name, np.zeros(len(load_kw)))[row] += amount
    return pd.DataFrame(
        {
            "aggregator": problem.scenario.aggregators.name,
            "imported_kwh": imported_kwh.sum(axis=1),
            "exported_kwh": exported_kwh.sum(axis=1),
            "peak_kw": load_kw.max(axis=1),
            "import_cost": import_cost,
            "export_payment": export_payment,
            **lines,
            "meter_cost": import_cost - export_payment + sum(lines.values()),
        }
    )


def bill_totals(bills: pd.DataFrame) -> dict[str, float]:
    """Return the total of `meter_cost` over some rows of `meter_bills`, and that of each line which terms add to it."""
    names = ["meter_cost", *(name for name in bills.columns if name not in _STANDARD)]
    return {name: float(bills[name].to_numpy().sum()) for name in names}


def cars_with(problem: Problem, *methods: str) -> Iterator[tuple[Cohort, list[EVTerm], EVData]]:
    """Yield each batch of the cars whose terms have one of the methods, with those terms."""
    for whole in problem.cohorts:
        if whole.population != EVS or not isinstance(whole.device, Storage):
            continue
        terms = [term for term in whole.device.terms if any(map(term.has_own, methods))]
        if terms:
            for cohort, data in batches(problem, whole):
                yield cohort, terms, EVData(horizon=data.horizon, prices=data.prices, batteries=data.units)


def planned_cars(
    problem: Problem, solution: Solution, *methods: str
) -> Iterator[tuple[Cohort, EVTerm, EVOutcome, Metered]]:
    """Yield each of those batches with each of those terms, its plan, and what its meters would count."""
    for cohort, terms, cars in cars_with(problem, *methods):
        power_kw = solution.schedule.power_kw[problem.entries_of(cohort)]
        outcome = EVOutcome(**vars(cars), power_kw=power_kw)
        metered = Metered.of_plan(cars, power_kw)
        for term in terms:
            yield cohort, term, outcome, metered


def _adjustments(problem: Problem, solution: Solution) -> Floats:
    """Return what each car's terms add to the cost of its energy."""
    amounts = np.zeros(len(problem.scenario.sessions))
    for cohort, term, outcome, metered in planned_cars(problem, solution, "cost_adjustment"):
        amounts[cohort.index] += checked_adjustment(term, outcome, metered)
    return amounts


def _load_kw(problem: Problem, solution: Solution) -> Floats:
    """Return all that passes each meter. The agents' base load holds what is fixed, and so does `other_kw`."""
    base_kw = np.array([data.base_kw for data in problem.aggregators]) - sum(problem.fixed_kw.values())
    return base_kw + solution.ev_kw + solution.other_kw


def _with_costs(metrics: dict[str, float], cost_by_car: Floats, bills: pd.DataFrame) -> dict[str, float]:
    """Return the metrics with those of money first."""
    costs = {"cost": float(cost_by_car.sum()), **bill_totals(bills)}
    return costs | {name: value for name, value in metrics.items() if name not in costs}
