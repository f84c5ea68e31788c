"""Decides a run's status. Only here does a converged model become an optimal schedule."""

import numpy as np
import pandas as pd

from ...notes import WarningNote
from ...scenario.rules import ChargingRules
from .evaluation import CheckedSchedule
from .replay import TOLERANCE_KWH, battery_faults

_LEAST_VIOLATING = (
    "The limits cannot all be met; this is the least-violating schedule. "
    "It prefers a shallow violation that lasts long to a deep one that is brief."
)
_TIGHTER_TOLERANCE = "A smaller `coordination.tolerance` holds the limits more closely."


def decide_status(checked: CheckedSchedule, violations: pd.DataFrame, algorithm: str, caveat: str) -> tuple[str, str]:
    """Return the result's status, and the reason if it is `infeasible` or `iteration_limit`."""
    solution = checked.solution
    if solution.status not in ("optimal", "infeasible", "iteration_limit"):
        return solution.status, ""
    shares = checked.scenario.rules.shares_shortage
    faults = " ".join(battery_faults(checked.replayed, solution.schedule.session_id, may_fall_short=shares))
    if solution.status == "iteration_limit":
        after = f" after {solution.history[-1].iteration:,} iterations" if solution.history else ""
        limits = "breaks limits" if len(violations) else "keeps every limit in AC, but may not be the best"
        advice = "`coordination.max_iterations` allows a longer run."
        return "iteration_limit", _join(f"Stopped{after} without converging. The schedule {limits}.", faults, advice)
    if solution.status == "infeasible":
        if len(violations):
            return "infeasible", _join(_LEAST_VIOLATING, faults, remedies(checked.scenario.rules, violations))
        opening = "The model's constraints cannot all be met, though this schedule keeps the network's limits in AC."
        return "infeasible", _join(opening, caveat, faults, remedies(checked.scenario.rules, violations))
    if faults:
        return "infeasible", _join("The model converged, but its schedule fails a replay of the batteries.", faults)
    if set(violations["kind"]) - {"cap", "export_cap"}:
        cause = _likely_cause(algorithm, caveat)
        return "infeasible", _join("The model converged, but its schedule fails the AC check.", cause)
    if len(violations):
        return "infeasible", _join("The model converged, but its schedule breaks a connection cap.", _TIGHTER_TOLERANCE)
    if not checked.ac.passed:
        doubt = checked.ac.violations[0].describe(checked.scenario.horizon.times)
        return "infeasible", f"The model converged, but the AC check cannot confirm its schedule: {doubt}."
    if (checked.replayed.avoidable_shortfall_kwh > TOLERANCE_KWH).any():
        return "curtailed", ""
    return "optimal", ""


def shortfall_notes(checked: CheckedSchedule) -> list[str]:
    """Return a note on the sessions that leave short of their targets, if any do."""
    shortfall_kwh = checked.replayed.shortfall_kwh
    count = np.count_nonzero(shortfall_kwh > TOLERANCE_KWH)
    if not count:
        return []
    worst = int(np.argmax(shortfall_kwh))
    name = checked.solution.schedule.session_id[worst]
    avoidable = (checked.replayed.avoidable_shortfall_kwh > TOLERANCE_KWH).any()
    cause = ", even when charging flat out"
    if avoidable:
        cause = ", to hold the limits" if checked.scenario.rules.shares_shortage else ""
    if count == 1:
        return [WarningNote(f"Session {name} leaves {shortfall_kwh[worst]:,.2f} kWh short of its target{cause}.")]
    return [
        WarningNote(
            f"{count:,} sessions leave short of their targets{cause}: {shortfall_kwh.sum():,.1f} kWh in all, "
            f"and at most {shortfall_kwh[worst]:,.2f} kWh (session {name})."
        )
    ]


def collapse_notes(uncoordinated: CheckedSchedule | None) -> list[str]:
    """Return a note on the slots in which uncoordinated charging has no power flow, if there are any."""
    if uncoordinated is None:
        return []
    count = np.count_nonzero(~uncoordinated.ac.flow.solved)
    return [f"Under uncoordinated charging the voltage collapses in {count} of the slots."] if count else []


def remedies(rules: ChargingRules, violations: pd.DataFrame) -> str:
    """Name the keys that let the drivers' targets give way to the limits."""
    sentences = []
    if not rules.shares_shortage:
        sentences.append("`fleet.shortage=share` puts the limits first, and shares the shortage among the drivers.")
    if not rules.above_target and {"export_cap", "overvoltage"} & set(violations["kind"]):
        sentences.append("`fleet.above_target=true` lets cars take up a surplus beyond their targets.")
    return _join(*sentences)


def _likely_cause(algorithm: str, caveat: str) -> str:
    """Say why a schedule that the model accepts may fail in AC, and which setting helps."""
    if algorithm == "exchange":
        return "The `exchange` algorithm does not see the network; `coordination=single_loop` does."
    return caveat or _TIGHTER_TOLERANCE


def _join(*sentences: str) -> str:
    return " ".join(sentence for sentence in sentences if sentence)
