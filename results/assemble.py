"""Checks a solution and gathers all that a result holds."""

import math

import pandas as pd

from ..coordination.model.solution import Solution
from ..network.network import Network
from ..scenario.scenario import Scenario
from . import tables as make
from .checks.evaluation import play
from .checks.status import collapse_notes, judge, shortfall_notes
from .checks.violations import violations_table
from .metrics import measure
from .summary import Summary

_EFFORT = ("ev_solves", "messages", "bytes")


def assemble(
    scenario: Scenario, network: Network, solution: Solution, uncoordinated: Solution | None, algorithm: str, model: str
) -> tuple[Summary, dict[str, pd.DataFrame]]:
    outcome = play(scenario, network, solution, confirm=solution.status == "optimal")
    before = play(scenario, network, uncoordinated, confirm=False) if uncoordinated else None
    tables = {
        "sessions": make.sessions_table(outcome, before),
        "buses": make.buses_table(outcome),
        "aggregators": make.aggregators_table(outcome, before),
        "slots": make.slots_table(outcome, before),
        "flows": make.flows_table(outcome),
        "nodes": make.nodes_table(outcome, before),
        "history": make.history_table(solution.history),
        "violations": violations_table(outcome),
    }
    horizon, feeder = scenario.horizon, network.feeder
    setting = (horizon.step_hours, feeder.vmin, feeder.vmax)
    metrics_before = {}
    if before:
        metrics_before = measure(pd.DataFrame(make.session_totals(before)), make.slots_table(before, None), *setting)
    status, reason = judge(outcome, tables["violations"], algorithm, model)
    notes = (*scenario.notes, *network.notes, *solution.notes, *shortfall_notes(outcome), *collapse_notes(before))
    about = Summary(
        status=status,
        reason=reason,
        objective=float(solution.objective),
        iterations=int(solution.history[-1].iteration) if solution.history else 0,
        solve_seconds=float(solution.solve_seconds),
        effort={name: int(getattr(last, name)) for last in solution.history[-1:] for name in _EFFORT},
        lower_bound=_finite(solution.lower_bound),
        layer_objectives={layer: float(value) for layer, value in solution.layer_objectives.items()},
        metrics=measure(tables["sessions"], tables["slots"], *setting),
        uncoordinated_metrics=metrics_before,
        start=horizon.start.tz_convert(horizon.timezone).isoformat(),
        timezone=horizon.timezone,
        slots=int(horizon.slots),
        step_minutes=int(horizon.step_minutes),
        vmin=float(feeder.vmin),
        vmax=float(feeder.vmax),
        currency=scenario.prices.currency,
        network=network.name,
        algorithm=algorithm,
        model=model,
        sessions=len(scenario.sessions),
        aggregators=len(scenario.aggregators),
        model_status=solution.status,
        penalty=_finite(solution.penalty),
        details=tuple(solution.details),
        notes=tuple(dict.fromkeys(notes)),
        solver_notes=tuple(solution.notes),
    )
    return about, tables


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
