"""The two tables of a race: a row for each run, and a row for each iteration of each run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ...agents.tolerances import LIMIT_TOLERANCE
from ...arrays import Floats
from ..many_runs import row_of
from ..summary import Summary
from ..tables import history_table

DayKey = tuple[str, int]
"""A day's label, and the seed with which it was drawn."""
KEYS = ["day", "seed", "algorithm"]
"""The columns that tell one run from another."""
_FIGURES = ("objective", "gap", "iterations", "solve_seconds", "cpu_seconds", "ev_solves", "messages", "bytes")
"""The figures that the table has even if no run gave them."""
_SMALLEST_SCALE = 1e-12


class RunKey(NamedTuple):
    """A run of a race."""

    day: DayKey
    algorithm: str


@dataclass(frozen=True)
class RunRecord:
    """What a race keeps of a run. One that failed has no summary, but an error."""

    about: Summary | None
    history: pd.DataFrame
    cpu_seconds: float = math.nan
    error: str = ""

    @classmethod
    def failed(cls, error: str) -> Self:
        """Return the record of a run that gave no result."""
        return cls(about=None, history=history_table(()), error=error)

    @property
    def status(self) -> str:
        """The result's status, or `failed`."""
        return self.about.status if self.about else "failed"

    @property
    def reason(self) -> str:
        """Why the run is not optimal, if there is more to say than its status."""
        return self.about.reason if self.about else self.error


class Optimum(NamedTuple):
    """A day's best objective, and what gaps are a share of if that is near zero."""

    objective: float
    scale: float | None = None


def optimum_of(reference: RunRecord, tolerance: float) -> tuple[Optimum | None, str]:
    """Return the optimum that a reference run gives, if any, and the end of a sentence on what is wrong with it.

    A run that fell short of its own tolerance still serves if it is provably within that of the algorithms.
    """
    about = reference.about
    if about is None or not (about.certified or (about.gap is not None and about.gap < tolerance)):
        return None, f"has no true gaps: its reference run ended as {reference.status}. {reference.reason}".rstrip()
    doubt = "" if about.certified else f"has a reference that ended unfinished, within {about.gap:.1e} of the optimum."
    return Optimum(about.objective, about.objective_scale), doubt


def race_tables(
    records: Mapping[RunKey, RunRecord], optima: Mapping[DayKey, Optimum] | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the table of runs and the long table of their iterations. With `optima`, both have true gaps."""
    rows = []
    histories = []
    for (day, algorithm), record in records.items():
        keys = dict(zip(KEYS, (*day, algorithm), strict=True))
        row = {**keys, "status": record.status, "reason": record.reason} | dict.fromkeys(_FIGURES, math.nan)
        if record.about:
            row |= row_of({}, record.about) | {"cpu_seconds": record.cpu_seconds}
        history = _with_certified_gap(record)
        if optima is not None:
            optimum = optima.get(day, Optimum(math.nan))
            scale = max(abs(optimum.objective), optimum.scale or _least_scale(records, day))
            history["true_gap"] = _gap(history, np.full(len(history), optimum.objective), scale)
            row["reference"] = optimum.objective
            row["true_gap"] = (row["objective"] - optimum.objective) / scale
        rows.append(row)
        histories.append(history.assign(**keys).loc[:, [*KEYS, *history.columns]])
    table = pd.DataFrame(rows)
    first = [name for name in (*KEYS, "status", "reason", "objective", "gap", "true_gap", "reference") if name in table]
    table = table.loc[:, [*first, *table.columns.drop(first)]]
    return table, pd.concat([each for each in histories if len(each)] or histories, ignore_index=True)


def _with_certified_gap(record: RunRecord) -> pd.DataFrame:
    """Return a run's history with `within_limits`, and with the `gap` to the best bound so far."""
    history = record.history.copy()
    history["within_limits"] = history["worst_violation"] <= LIMIT_TOLERANCE
    best_bound = np.fmax.accumulate(history["lower_bound"].to_numpy())
    if record.status == "infeasible":
        # Its own violations are those of limits that were relaxed, or of a model that the AC check refuted.
        history["within_limits"] = False
        best_bound = np.full(len(history), np.nan)
    least = _near_zero_scale(record.about) if record.about else None
    scale = np.maximum(history["objective"].abs().to_numpy(), least or _SMALLEST_SCALE)
    history["gap"] = _gap(history, best_bound, scale)
    return history


def _gap(history: pd.DataFrame, target: Floats, scale: Floats | float) -> Floats:
    """Return each iterate's relative distance from a target, or its violation if it has one that is larger.

    Breaking a limit lowers the objective, which can then pass through the optimum long before the run is done.
    """
    distance = np.abs(history["objective"].to_numpy() - target) / scale
    violation = np.where(history["within_limits"], 0.0, history["worst_violation"])
    return np.maximum(distance, violation)


def _near_zero_scale(about: Summary) -> float | None:
    """Return what a run's gap is a share of, if its objective is too near zero to be that."""
    scale = about.objective_scale
    return scale if scale and scale > abs(about.objective) * (1 + 1e-9) else None


def _least_scale(records: Mapping[RunKey, RunRecord], day: DayKey) -> float:
    """Return the scale of a day whose optimum is near zero, as the runs that solved it found it."""
    summaries = [record.about for key, record in records.items() if key.day == day and record.about]
    scales = [_near_zero_scale(about) for about in summaries if about.certified]
    return min(filter(None, scales), default=_SMALLEST_SCALE)
