"""Carries an earlier solution over to a problem, by session id, aggregator name and time."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...errors import InputError
from ..model.problem import Problem
from ..model.solution import Solution


@dataclass(frozen=True)
class Start:
    """Where the loop starts. By default: constant charging at no price."""

    power_kw: Floats | None = None
    """By entry of a schedule, NaN where the earlier run has nothing."""
    ev_price: Floats | None = None
    network_price: Floats | None = None
    penalty: float | None = None
    device_kw: dict[int, Floats] = field(default_factory=dict)
    """By a device's place in `Problem.devices`."""
    held: frozenset[str] = frozenset()
    """The aggregators and sessions, by name, that have fallen silent and keep these schedules."""


def start_from(earlier: Solution | None, problem: Problem) -> Start:
    if earlier is None:
        return Start()
    scenario = problem.scenario
    horizon, old = scenario.horizon, earlier.schedule
    later, rest = divmod(horizon.edges[0] - earlier.start, np.timedelta64(horizon.step_minutes, "m"))
    if rest or earlier.step_minutes != horizon.step_minutes:
        raise InputError(
            f"warm_start: the earlier run's {earlier.step_minutes}-minute slots from {earlier.start!s:.16} UTC do not "
            f"line up with these {horizon.step_minutes}-minute slots from {horizon.edges[0]!s:.16} UTC"
        )

    first, offset = problem.entries
    power = np.full(offset[-1], np.nan)
    match = pd.Index(old.session_id).get_indexer(pd.Index(scenario.sessions.session_id))
    if len(old.session_id):
        counts = np.diff(offset)
        at = np.arange(offset[-1]) + np.repeat(first + later - offset[:-1] - old.first_slot[match], counts)
        known = (at >= 0) & (at < np.repeat(np.diff(old.offset)[match] * (match >= 0), counts))
        power[known] = old.power_kw[(at + np.repeat(old.offset[match], counts))[known]]

    rows = pd.Index(earlier.aggregators).get_indexer(pd.Index(scenario.aggregators.name))
    slots = np.arange(horizon.slots) + later

    def moved(price: Floats | None) -> Floats | None:
        if price is None:
            return None
        known = (rows >= 0)[:, None] & (slots >= 0) & (slots < price.shape[1])
        planned = np.where(known, price[rows][:, np.clip(slots, 0, price.shape[1] - 1)], 0.0)
        return np.pad(planned, ((0, 0), (0, (problem.cases - 1) * horizon.slots)))

    if earlier.status == "infeasible":
        # Its prices and penalty grew against limits that could not be met.
        return Start(power)
    penalty = earlier.penalty if earlier.status == "optimal" else None
    return Start(power, moved(earlier.coordination_per_kwh), moved(earlier.network_per_kwh), penalty)
