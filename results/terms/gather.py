"""Adds to a result what its terms, its devices and its reserve have to report."""

from dataclasses import replace

import pandas as pd

from ...agents.terms.outcomes import Findings
from ...coordination.model.problem import Problem
from ...coordination.model.solution import Solution
from ...errors import TermError
from ...network.network import Network
from ...notes import WarningNote
from ...scenario.edges import uncoordinated_scenario
from ...scenario.rules import ChargingRules
from ..checks.status import remedies
from ..labels import count
from ..result import Result
from ..summary import Section
from ..tables import BEFORE
from .bills import with_bills
from .by_term import aggregator_findings, dso_findings, ev_findings
from .devices import device_schedules
from .limits import Breach, constraint_notes, limit_breaches, model_limit_notes
from .reserve import reserve_findings


def with_findings(result: Result, problem: Problem, network: Network, uncoordinated: Solution | None) -> Result:
    """Return the result with its terms' figures, beside those of uncoordinated charging, and their limits checked."""
    solution = result.solution
    result = with_bills(result, problem, uncoordinated)
    earlier = []
    if uncoordinated:
        earlier = _findings(replace(problem, scenario=uncoordinated_scenario(problem.scenario)), network, uncoordinated)
    tables_before = {name: table.frame for each in earlier for name, table in each.tables.items()}
    standard = {*result.metrics, *result.tables}
    for findings in _findings(problem, network, solution):
        taken = sorted(standard & {*findings.metrics, *findings.tables})
        if taken:
            raise TermError(f"a term reports {', '.join(taken)}, which every result has already: choose another name")
        result = _extended(result, findings, tables_before)
    metrics_before = {name: value for each in earlier for name, value in each.metrics.items()}
    result = result.extended(uncoordinated_metrics=metrics_before)

    if "site" in result.tables:
        result = result.extended(tables={"envelope": result.envelope})
    devices = device_schedules(problem, solution)
    if devices.table is not None:
        result = result.extended(tables={"device_schedule": devices.table})
    result = result.extended(notes=constraint_notes(problem, solution))
    breaches = [*limit_breaches(problem, network, solution), *devices.breaches]
    if breaches:
        result = _with_breaches(result, breaches, problem.scenario.rules)
    if len(result.violations):
        broken = count(len(result.violations), "limit")
        return result.extended(notes=[WarningNote(f"The schedule breaks {broken}: see the table `violations`.")])
    if solution.status == "infeasible":
        return result.extended(notes=model_limit_notes(problem, solution))
    return result


def _findings(problem: Problem, network: Network, solution: Solution) -> list[Findings]:
    return [
        *dso_findings(problem, network, solution),
        reserve_findings(problem, network, solution),
        aggregator_findings(problem, solution),
        ev_findings(problem, solution),
    ]


def _extended(result: Result, findings: Findings, tables_before: dict[str, pd.DataFrame]) -> Result:
    tables = {}
    sections = []
    for name, table in findings.tables.items():
        tables[name] = table.frame
        if table.compared and name in tables_before:
            tables[name] = table.frame.join(tables_before[name].loc[:, list(table.compared)].add_prefix(BEFORE))
        if table.title:
            sections.append(Section(title=table.title, text=table.text, table=name))
    if_zero = [note for metric, note in findings.notes_if_zero.items() if not findings.metrics.get(metric)]
    return result.extended(
        tables=tables, metrics=findings.metrics, notes=(*findings.notes, *if_zero), sections=sections
    )


def _with_breaches(result: Result, breaches: list[Breach], rules: ChargingRules) -> Result:
    """List the breaches among the violations. A plan that has one is not optimal."""
    about = result.about
    known = result.violations
    if about.certified or (about.status == "infeasible" and not len(known)):
        reasons = list(dict.fromkeys(each.reason for each in breaches))
        if about.model_status == "infeasible":
            reasons.append(remedies(rules, known))
        about = replace(about, status="infeasible", reason=" ".join(reasons).strip())
    rows = pd.DataFrame([each.row for each in breaches]).reindex(columns=known.columns).astype(known.dtypes.to_dict())
    table = pd.concat([known, rows], ignore_index=True) if len(known) else rows
    return replace(result, about=about, tables=result.tables | {"violations": table})
