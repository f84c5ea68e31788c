"""The lines that the cars' own terms put on their bills."""

from collections.abc import Iterator

import numpy as np

from ...agents.terms.base import EVTerm
from ...agents.terms.bills import checked_adjustment, checked_bill_lines
from ...agents.terms.outcomes import Metered
from ...agents.terms.views import EVData
from ...arrays import Floats
from ...coordination.model.population import Cohort
from ...coordination.model.problem import Problem
from ...errors import TermError
from ...results.terms.bills import cars_with
from .plant import Meters

_TAKEN_NAMES = frozenset(
    {
        *("session_id", "aggregator", "sessions", "switchings", "drivers_short", "delivered_share"),
        *("cost", "energy_cost", "deviation_charge", "regulation_payment", "total_cost", "objective_with_unmet"),
        *("charged_kwh", "discharged_kwh", "requested_kwh", "deliverable_kwh", "deviation_kwh", "losses_kwh"),
        *("unmet_kwh", "avoidable_unmet_kwh", "unmet_kwh_max"),
        *("unmet_share_mean", "unmet_share_std", "unmet_share_p95", "unmet_share_max"),
        *("hours_outside_limits", "share_outside_limits", "hours_outside_limits_without_evs"),
        *("lowest_voltage_pu", "highest_voltage_pu", "highest_loading_percent"),
        *("meter_cost", "demand_charge", "peak_kw", "peak_to_average", "carbon_kg", "regulation_score"),
    }
)
"""The other columns and totals of a settlement, and the metrics of any result, beside which the lines are listed."""


def bill_lines(problem: Problem, meters: Meters) -> dict[str, Floats]:
    """Return what each car pays by its own terms, by the name of the line. `wear_cost` is always the first."""
    count = len(problem.scenario.sessions)
    lines = {"wear_cost": np.zeros(count)}
    for cohort, term, cars, metered in _metered_cars(problem, meters, "bill_lines"):
        for name, amounts in checked_bill_lines(term, cars, metered).items():
            _check_name(term, name)
            lines.setdefault(name, np.zeros(count))[cohort.index] += amounts
    return lines


def cost_adjustments(problem: Problem, meters: Meters) -> Floats:
    """Return what each car's terms add to the cost of its energy."""
    amounts = np.zeros(len(problem.scenario.sessions))
    for cohort, term, cars, metered in _metered_cars(problem, meters, "cost_adjustment"):
        amounts[cohort.index] += checked_adjustment(term, cars, metered)
    return amounts


def _metered_cars(problem: Problem, meters: Meters, method: str) -> Iterator[tuple[Cohort, EVTerm, EVData, Metered]]:
    """Yield each batch of cars with each of its terms that has the method, and what the batch's meters counted."""
    for cohort, terms, cars in cars_with(problem, method):
        entries = problem.entries_of(cohort)
        metered = Metered(
            charged_kwh=meters.charged_kwh[entries],
            discharged_kwh=meters.discharged_kwh[entries],
            squared_kw2h=meters.squared_kw2h[entries],
        )
        for term in terms:
            yield cohort, term, cars, metered


def _check_name(term: EVTerm, name: str) -> None:
    if name in _TAKEN_NAMES:
        raise TermError(f"the EV term {term.name} cannot call a bill line {name}: another figure has that name")
