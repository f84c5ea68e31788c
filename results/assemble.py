"""Checks a solution and gathers all that a result holds."""

import logging
import math
from dataclasses import replace

import pandas as pd

from ..coordination.model.solution import Solution
from ..network.model import NetworkModel
from ..network.models import MODELS
from ..network.network import Network
from ..scenario.edges import uncoordinated_scenario
from ..scenario.scenario import Scenario
from .checks.evaluation import CheckedSchedule, check_schedule
from .checks.status import collapse_notes, decide_status, shortfall_notes
from .checks.violations import cap_excess_kw, violations_table
from .feeder_figures import without_feeder_columns, without_feeder_figures
from .iterates import ITERATES, iterates_table
from .metrics import measure
from .summary import Summary
from .tables import (
    aggregators_table,
    buses_table,
    flows_table,
    history_table,
    nodes_table,
    session_totals,
    sessions_table,
    slots_table,
)

logger = logging.getLogger(__name__)


def assemble(
    scenario: Scenario,
    network: Network,
    solution: Solution,
    uncoordinated: Solution | None,
    *,
    algorithm: str,
    model: str | NetworkModel,
) -> tuple[Summary, dict[str, pd.DataFrame]]:
    """Check a solution, and return its summary and its tables by name."""
    logger.info("Checking the schedules of %d sessions by a replay and in AC", len(scenario.sessions))
    checked = check_schedule(scenario, network, solution, confirm=solution.status == "optimal")
    before = None
    if uncoordinated is not None:
        before = check_schedule(uncoordinated_scenario(scenario), network, uncoordinated, confirm=False)
    tables = {
        "sessions": sessions_table(checked, before),
        "buses": buses_table(checked),
        "aggregators": aggregators_table(checked, before),
        "slots": slots_table(checked, before),
        "flows": flows_table(checked),
        "nodes": nodes_table(checked, before),
        "history": history_table(solution.history),
        "violations": violations_table(checked),
    }
    if solution.iterates is not None:
        tables[ITERATES] = iterates_table(solution.iterates, scenario.aggregators.name, scenario.horizon)
    uncoordinated_metrics = {}
    if before is not None:
        uncoordinated_metrics = _metrics(before, pd.DataFrame(session_totals(before)), slots_table(before, None))
    known_model = MODELS.get(model) if isinstance(model, str) else model
    status, reason = decide_status(checked, tables["violations"], algorithm, known_model.caveat if known_model else "")
    logger.info("The status is %s, and %d limits are broken", status, len(tables["violations"]))
    notes = (*scenario.notes, *network.notes, *solution.notes, *shortfall_notes(checked), *collapse_notes(before))
    horizon = scenario.horizon
    about = Summary(
        status=status,
        reason=reason,
        objective=float(solution.objective),
        iterations=int(solution.history[-1].iteration) if solution.history else 0,
        solve_seconds=float(solution.solve_seconds),
        effort=_effort(solution),
        lower_bound=_finite_or_none(solution.lower_bound),
        layer_objectives={layer: float(value) for layer, value in solution.layer_objectives.items()},
        metrics=_metrics(checked, tables["sessions"], tables["slots"]),
        uncoordinated_metrics=uncoordinated_metrics,
        start=horizon.start.tz_convert(horizon.timezone).isoformat(),
        timezone=horizon.timezone,
        slots=int(horizon.slots),
        step_minutes=int(horizon.step_minutes),
        vmin=float(network.feeder.vmin),
        vmax=float(network.feeder.vmax),
        source_pu=round(math.sqrt(network.feeder.gain[network.feeder.parent < 0][0]), 9),
        currency=scenario.prices.currency,
        network=network.name,
        algorithm=algorithm,
        model=model if isinstance(model, str) else model.name,
        sessions=len(scenario.sessions),
        aggregators=len(scenario.aggregators),
        model_status=solution.status,
        penalty=_finite_or_none(solution.penalty),
        objective_scale=_finite_or_none(solution.objective_scale),
        details=tuple(solution.details),
        notes=notes,
        solver_notes=tuple(solution.notes),
    )
    if not network.has_feeder:
        return _without_feeder(about, tables)
    return about, tables


def _without_feeder(about: Summary, tables: dict[str, pd.DataFrame]) -> tuple[Summary, dict[str, pd.DataFrame]]:
    """Leave out all that describes the node which stands in for a feeder. Its tables stay, with no rows."""
    about = replace(about, vmin=math.nan, vmax=math.nan)
    emptied = {name: tables[name].iloc[:0] for name in ("flows", "nodes")}
    return about, tables | emptied | {"slots": without_feeder_columns(tables["slots"])}


def _metrics(checked: CheckedSchedule, sessions: pd.DataFrame, slots: pd.DataFrame) -> dict[str, float]:
    feeder = checked.network.feeder
    step_hours = checked.scenario.horizon.step_hours
    metrics = measure(sessions, slots, step_hours, vmin=feeder.vmin, vmax=feeder.vmax)
    if checked.network.has_feeder:
        return metrics
    # The connection caps are the only limits there are.
    beyond_cap = cap_excess_kw(checked.base_kw + checked.flexible_kw, checked.solution).any(axis=0)
    return without_feeder_figures(metrics) | {"hours_outside_limits": float(beyond_cap.sum() * step_hours)}


def _effort(solution: Solution) -> dict[str, int]:
    """Return the totals of work and traffic, which only an algorithm that iterates counts."""
    if not solution.history:
        return {}
    last = solution.history[-1]
    return {"ev_solves": int(last.ev_solves), "messages": int(last.messages), "bytes": int(last.bytes)}


def _finite_or_none(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
