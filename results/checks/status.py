"""Decides a run's status. Only here does a converged model become an optimal schedule."""

import numpy as np
import pandas as pd

from .evaluation import CheckedSchedule
from .replay import TOLERANCE_KWH, battery_faults

_LEAST = (
    "The limits cannot all be met; this is the least-violating schedule. "
    "It prefers a shallow violation that lasts long to a deep one that is brief."
)
_APPROXIMATE = {
    "linear": "The `linear` network model leaves out losses; `network.model=lossy` includes them.",
    "alpha": "The `alpha` network model only approximates losses; `network.model=lossy` corrects them exactly.",
}


def judge(outcome: CheckedSchedule, violations: pd.DataFrame, algorithm: str, model: str) -> tuple[str, str]:
    """The status, and the reason for any but a good one."""
    solution = outcome.solution
    faults = " ".join(battery_faults(outcome.played, solution.schedule.session_id))
    if solution.status not in ("optimal", "infeasible", "iteration_limit"):
        return solution.status, ""
    if solution.status == "iteration_limit":
        count = f" after {solution.history[-1].iteration:,} iterations" if solution.history else ""
        limits = "breaks limits" if len(violations) else "keeps every limit in AC, but may not be the best"
        advice = "`coordination.max_iterations` allows a longer run."
        return "iteration_limit", _join(f"Stopped{count} without converging. The schedule {limits}.", faults, advice)
    if solution.status == "infeasible":
        if len(violations):
            return "infeasible", _join(_LEAST, faults)
        opening = "The model's constraints cannot all be met, though this schedule keeps the network's limits in AC."
        return "infeasible", _join(opening, _APPROXIMATE.get(model, ""), faults)
    if faults:
        return "infeasible", _join("The model converged, but its schedule fails a replay of the batteries.", faults)
    if set(violations["kind"]) - {"cap", "export_cap"}:
        return "infeasible", _join("The model converged, but its schedule fails the AC check.", _why(algorithm, model))
    if len(violations):
        return "infeasible", _join("The model converged, but its schedule breaks a connection cap.", _why("", ""))
    if not outcome.ac.passed:
        doubt = outcome.ac.violations[0].describe(outcome.scenario.horizon.times)
        return "infeasible", f"The model converged, but the AC check cannot confirm its schedule: {doubt}."
    return "optimal", ""


def shortfall_notes(outcome: CheckedSchedule) -> list[str]:
    shortfall = outcome.played.shortfall_kwh
    count = np.count_nonzero(shortfall > TOLERANCE_KWH)
    if not count:
        return []
    worst = int(np.argmax(shortfall))
    name = outcome.solution.schedule.session_id[worst]
    reachable = (outcome.played.avoidable_shortfall_kwh > TOLERANCE_KWH).any()
    cause = "" if reachable else ", even when charging flat out"
    if count == 1:
        return [f"Session {name} leaves {shortfall[worst]:,.2f} kWh short of its target{cause}."]
    return [
        f"{count:,} sessions leave short of their targets{cause}: {shortfall.sum():,.1f} kWh in all, "
        f"and at most {shortfall[worst]:,.2f} kWh (session {name})."
    ]


def collapse_notes(before: CheckedSchedule | None) -> list[str]:
    count = np.count_nonzero(~before.ac.flow.solved) if before else 0
    return [f"Under uncoordinated charging the voltage collapses in {count} of the slots."] if count else []


def _why(algorithm: str, model: str) -> str:
    if algorithm == "exchange":
        return "The `exchange` algorithm does not see the network; `coordination=single_loop` does."
    return _APPROXIMATE.get(model, "A smaller `coordination.tolerance` holds the limits more closely.")


def _join(*sentences: str) -> str:
    return " ".join(filter(None, sentences))
