"""The lines that the cars' own terms put on their bills."""

from typing import cast

import numpy as np

from ...agents.storage.device import Cars
from ...agents.terms.base import EVTerm
from ...agents.terms.bills import checked_bill_lines
from ...agents.terms.outcomes import Metered
from ...agents.terms.views import EVData
from ...arrays import Floats
from ...coordination.model.evaluate import batches
from ...coordination.model.population import EVS
from ...coordination.model.problem import Problem
from ...errors import TermError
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
        *("peak_kw", "peak_to_average", "carbon_kg", "regulation_score"),
    }
)
"""The other columns and totals of a settlement, and the metrics of any result, beside which the lines are listed."""


def bill_lines(problem: Problem, meters: Meters) -> dict[str, Floats]:
    """Return what each car pays by its own terms, by the name of the line. `wear_cost` is always the first."""
    count = len(problem.scenario.sessions)
    lines = {"wear_cost": np.zeros(count)}
    for whole in problem.cohorts:
        if whole.population != EVS:
            continue
        terms = [term for term in cast(Cars, whole.device).terms if term.has_own("bill_lines")]
        if not terms:
            continue
        for cohort, data in batches(problem, whole):
            entries = problem.entries_of(cohort)
            cars = EVData(horizon=data.horizon, prices=data.prices, batteries=data.units)
            metered = Metered(
                charged_kwh=meters.charged_kwh[entries],
                discharged_kwh=meters.discharged_kwh[entries],
                squared_kw2h=meters.squared_kw2h[entries],
            )
            for term in terms:
                for name, amounts in checked_bill_lines(term, cars, metered).items():
                    _check_name(term, name)
                    lines.setdefault(name, np.zeros(count))[cohort.index] += amounts
    return lines


def _check_name(term: EVTerm, name: str) -> None:
    if name in _TAKEN_NAMES:
        raise TermError(f"the EV term {term.name} cannot call a bill line {name}: another figure has that name")
