"""Quantiles of the gap over many runs, and the performance profile of Dolan and Moré."""

from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...errors import SettingError, nearest
from .tables import KEYS

EFFORTS = {
    "iterations": ("iterations", "iteration"),
    "messages": ("messages", "messages"),
    "bytes": ("bytes", "bytes"),
    "seconds": ("solve_seconds", "seconds"),
    "ev_solves": ("ev_solves", "ev_solves"),
}
"""Each measure of effort, with its column in the table of runs and in the history."""
SOLVED = ("optimal", "curtailed")
_MOST_POINTS = 2000
"""Every run has its own seconds and bytes, so a curve through all of them could have millions of points."""


def gap_column(table: pd.DataFrame) -> str:
    """Return the gap by which a race is judged: the true one if it had a reference."""
    return "true_gap" if "reference" in table else "gap"


def judged_runs(table: pd.DataFrame) -> pd.DataFrame:
    """Return the runs that can have a gap, which leaves out the days whose reference failed."""
    return table.loc[table["reference"].notna()] if "reference" in table else table


def gap_quantiles(table: pd.DataFrame, history: pd.DataFrame, against: str, band: float) -> pd.DataFrame:
    """Return the median and the band of each algorithm's gap and violation. `Race.quantiles` has the rules."""
    _, effort = _columns(against)
    if not 0 <= band <= 1:
        raise SettingError(f"band is the share of the runs that it holds, from 0 to 1, not {band!r}.")
    shares = {"low": (1 - band) / 2, "median": 0.5, "high": (1 + band) / 2}
    judged = judged_runs(table)
    histories = dict(list(history.groupby(KEYS, sort=False)))
    names = ["algorithm", against, *shares, *(f"violation_{name}" for name in shares), "within_limits"]
    frames = []
    for algorithm, runs in judged.groupby("algorithm", sort=False):
        own: list[Any] = [histories.get(key, history.iloc[:0]) for key in runs.set_index(KEYS).index]
        points = _points(np.concatenate([run[effort].to_numpy() for run in own]))
        gaps = np.array([_held(run, effort, gap_column(table), points) for run in own])
        violations = np.array([_held(run, effort, "worst_violation", points) for run in own])
        within = np.array([_held(run, effort, "within_limits", points) == 1 for run in own])
        columns = [points]
        columns += [_quantile(values, share) for values in (gaps, violations) for share in shares.values()]
        frames.append(pd.DataFrame(dict(zip(names, [algorithm, *columns, within.mean(axis=0)], strict=True))))
    frames = [frame for frame in frames if len(frame)]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=pd.Index(names))


def performance_ratios(table: pd.DataFrame, history: pd.DataFrame, against: str, gap: float | None) -> pd.DataFrame:
    """Return each run's effort over the least on its day, as [day and seed, algorithm]. A failure's is infinite."""
    total, effort = _columns(against)
    if gap is None:
        runs = table.set_index(KEYS)
        efforts = runs[total].where(runs["status"].isin(SOLVED))
    elif not gap > 0:
        raise SettingError(f"gap must be positive, or None for each run's own end, not {gap!r}.")
    else:
        runs = judged_runs(table).set_index(KEYS)
        reached = history.loc[history["within_limits"] & (history[gap_column(table)] <= gap)]
        efforts = reached.groupby(KEYS)[effort].min().reindex(runs.index)
    days = runs.index.droplevel("algorithm").unique()
    algorithms = runs.index.unique("algorithm")
    by_day = pd.DataFrame(efforts.astype(float).unstack("algorithm")).reindex(index=days, columns=algorithms)
    # The central solve sends no messages. Beside zero, any number is infinitely worse.
    uncounted = (by_day == 0).any() & ~(by_day > 0).any()
    by_day = by_day.loc[:, ~uncounted]
    least = by_day.min(axis=1)
    return by_day.div(least, axis=0).mask(by_day.eq(least, axis=0), 1.0).fillna(np.inf)


def profile_shares(ratios: pd.DataFrame) -> pd.DataFrame:
    """Return the share of the days that each algorithm solves within each ratio that occurs, as [ratio, algorithm]."""
    values = ratios.to_numpy(dtype=float)
    steps = np.union1d(values[np.isfinite(values)], [1.0])
    solved = [np.searchsorted(np.sort(column), steps, side="right") for column in values.T]
    shares = np.reshape(solved, (len(ratios.columns), len(steps))).T / max(len(ratios), 1)
    return pd.DataFrame(shares, index=pd.Index(steps, name="ratio"), columns=ratios.columns)


def _columns(against: str) -> tuple[str, str]:
    if against not in EFFORTS:
        raise SettingError(f"against must be one of {', '.join(EFFORTS)}, not {against!r}.{nearest(against, EFFORTS)}")
    return EFFORTS[against]


def _points(efforts: Floats) -> Floats:
    """Return the efforts at which any run has a new iterate, or of too many, some that are evenly spread in ratio."""
    points = np.unique(efforts[efforts > 0])
    if len(points) <= _MOST_POINTS:
        return points
    wanted = np.geomspace(points[0], points[-1], _MOST_POINTS)
    return points[np.unique(np.searchsorted(points, wanted).clip(max=len(points) - 1))]


def _held(run: pd.DataFrame, effort: str, column: str, points: Floats) -> Floats:
    """Return the value of a run's latest iterate at each point. It is infinite while there is none."""
    values = np.concatenate([[np.inf], run[column].to_numpy(dtype=float)])
    latest = np.searchsorted(run[effort].to_numpy(), points, side="right")
    return np.where(np.isnan(values), np.inf, values)[latest]


def _quantile(values: Floats, share: float) -> Floats:
    """Return a quantile of each column as numpy interpolates it, but infinite where numpy's would be NaN."""
    ordered = np.sort(values, axis=0)
    position = round(share * (len(values) - 1), 9)
    below = ordered[int(position)]
    weight = position % 1
    if not weight:
        return below
    return (1 - weight) * below + weight * ordered[int(position) + 1]
