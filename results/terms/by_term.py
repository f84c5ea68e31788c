"""Asks each term for its findings on a solution, and adds them up."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ...agents.plugins import blaming
from ...agents.terms.base import Term
from ...agents.terms.bills import checked_bill_lines
from ...agents.terms.outcomes import AggregatorOutcome, DSOOutcome, Findings, FindingsTable
from ...arrays import Floats
from ...coordination.model.problem import Problem
from ...coordination.model.solution import Solution
from ...errors import TermError
from ...network.network import Network
from ..checks.evaluation import check_in_ac
from .bills import planned_cars
from .reserve import RESERVE_PROFILES


def dso_findings(problem: Problem, network: Network, solution: Solution) -> list[Findings]:
    """Return the findings of each of the DSO's terms."""
    terms = [term for term in problem.objectives.dso if term.has_own("findings")]
    if not terms:
        return []
    outcome = dso_outcome(problem, network, solution.ev_kw + solution.other_kw)
    return [_findings_of(term, outcome) for term in terms]


def dso_outcome(problem: Problem, network: Network, flexible_kw: Floats) -> DSOOutcome:
    """Run the AC power flow with an [aggregator, slot] load on top of the scenario's base load."""
    flow = check_in_ac(problem.scenario, network, problem.scenario.load.power_kw, flexible_kw).flow
    squared_current = (flow.power_kw**2 + flow.reactive_kvar**2) / flow.squared_voltage
    return DSOOutcome(
        **vars(problem.grid.data),
        power_kw=flow.power_kw,
        reactive_kvar=flow.reactive_kvar,
        squared_voltage=flow.squared_voltage,
        losses_kw=squared_current @ network.feeder.resistance,
    )


def aggregator_findings(problem: Problem, solution: Solution) -> Findings:
    """Return the sum of the findings of all aggregators' terms."""
    found = []
    for row, terms in enumerate(problem.aggregator_terms):
        found += [
            _findings_of(term, _aggregator_outcome(problem, solution, row))
            for term in terms
            if term.has_own("findings")
        ]
    return _added(found)


def ev_findings(problem: Problem, solution: Solution) -> Findings:
    """Return the sum of the findings of all cars' terms, with the total of each line on the cars' bills."""
    return _added(_of_cars(problem, solution))


def _aggregator_outcome(problem: Problem, solution: Solution, row: int) -> AggregatorOutcome:
    data = problem.aggregators[row]
    # The agents' base load holds what is fixed, and so does `other_kw`.
    fixed_kw = sum(profiles[row] for profiles in problem.fixed_kw.values())
    details = {name: profiles[row] for name, profiles in solution.details.items()}
    if solution.status == "baseline":
        # A baseline takes no part in the reserve market, which is not the same as a bid that earns nothing.
        details = {name: profile for name, profile in details.items() if name not in RESERVE_PROFILES}
    return AggregatorOutcome(
        **vars(data),
        ev_kw=solution.ev_kw[row],
        other_kw=solution.other_kw[row],
        load_kw=data.base_kw - fixed_kw + solution.ev_kw[row] + solution.other_kw[row],
        details=details,
        terms=problem.aggregator_terms[row],
        ev_terms=problem.objectives.of_ev(data.name, None),
    )


def _of_cars(problem: Problem, solution: Solution) -> Iterator[Findings]:
    for _, term, outcome, metered in planned_cars(problem, solution, "findings", "bill_lines"):
        lines = checked_bill_lines(term, outcome, metered)
        yield Findings(metrics={name: float(np.sum(by_car)) for name, by_car in lines.items()})
        yield _findings_of(term, outcome)


def _added(parts: Iterable[Findings]) -> Findings:
    metrics: dict[str, float] = {}
    tables: dict[str, FindingsTable] = {}
    notes: list[str] = []
    notes_if_zero: dict[str, str] = {}
    for part in parts:
        for name, value in part.metrics.items():
            metrics[name] = metrics.get(name, 0.0) + value
        for name, table in part.tables.items():
            tables[name] = _added_tables(tables[name], table) if name in tables else table
        notes += part.notes
        notes_if_zero |= part.notes_if_zero
    return Findings(metrics=metrics, tables=tables, notes=tuple(dict.fromkeys(notes)), notes_if_zero=notes_if_zero)


def _added_tables(total: FindingsTable, more: FindingsTable) -> FindingsTable:
    """Add up the floats of two tables with the same labels, row by row, or else stack the tables."""
    floats = list(total.frame.select_dtypes("floating").columns)
    labels = total.frame.drop(columns=floats)
    if labels.empty or not labels.equals(more.frame.drop(columns=floats, errors="ignore")):
        return replace(total, frame=pd.concat([total.frame, more.frame], ignore_index=True))
    return replace(total, frame=total.frame.assign(**{name: total.frame[name] + more.frame[name] for name in floats}))


def _findings_of(term: Term, outcome: object) -> Findings:
    with blaming(f"findings of the term {term.name}"):
        findings = term.findings(outcome)
    if not isinstance(findings, Findings):
        raise TermError(f"findings of the term {term.name} must return Findings, not {findings!r}")
    return findings
