"""Where the loop starts, and how an earlier solution carries over by session id, aggregator name and time."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ...agents.messages import PLANNED
from ...arrays import Floats
from ...errors import SettingError
from ..model.population import EVS
from ..model.problem import Problem
from ..model.solution import Schedule, Solution


@dataclass(frozen=True)
class Start:
    """Where the loop starts. By default each unit has its device's steady schedule, and there is no price."""

    power_kw: Mapping[int, Floats] = field(default_factory=dict)
    """By the position of a population: its schedule by entry, NaN where the earlier run has nothing."""
    ev_price: Floats | None = None
    """[point, case, slot], like `network_price`."""
    network_price: Floats | None = None
    penalty: float | None = None
    held: frozenset[str] = frozenset()
    """The aggregators and sessions, by name, that have fallen silent and keep these schedules."""


def start_from(earlier: Solution | None, problem: Problem) -> Start:
    """Return the start that an earlier solution gives, on slots that line up with the problem's."""
    if earlier is None:
        return Start()
    horizon = problem.scenario.horizon
    slots_later, rest = divmod(horizon.edges[0] - earlier.start, np.timedelta64(horizon.step_minutes, "m"))
    if rest or earlier.step_minutes != horizon.step_minutes:
        raise SettingError(
            f"warm_start: the earlier run's {earlier.step_minutes}-minute slots from {earlier.start!s:.16} UTC do not "
            f"line up with these {horizon.step_minutes}-minute slots from {horizon.edges[0]!s:.16} UTC"
        )
    power_kw = {EVS: _moved_schedule(earlier.schedule, problem, slots_later)}
    if earlier.status == "infeasible":
        # Its prices and penalty grew against limits that could not be met.
        return Start(power_kw)
    return Start(
        power_kw=power_kw,
        ev_price=_moved_price(earlier.coordination_per_kwh, earlier, problem, slots_later),
        network_price=_moved_price(earlier.network_per_kwh, earlier, problem, slots_later),
        penalty=earlier.penalty if earlier.status == "optimal" else None,
    )


def _moved_schedule(old: Schedule, problem: Problem, slots_later: int) -> Floats:
    cars = problem.populations[EVS]
    power_kw = np.full(cars.offset[-1], np.nan)
    if not len(old.session_id):
        return power_kw
    match = pd.Index(old.session_id).get_indexer(pd.Index(problem.scenario.sessions.session_id))
    counts = np.diff(cars.offset)
    old_counts = np.where(match >= 0, np.diff(old.offset)[match], 0)
    shift = cars.first_slot + slots_later - cars.offset[:-1] - old.first_slot[match]
    within_old_stay = np.arange(len(power_kw)) + np.repeat(shift, counts)
    known = (within_old_stay >= 0) & (within_old_stay < np.repeat(old_counts, counts))
    power_kw[known] = old.power_kw[(within_old_stay + np.repeat(old.offset[match], counts))[known]]
    return power_kw


def _moved_price(price: Floats | None, earlier: Solution, problem: Problem, slots_later: int) -> Floats | None:
    if price is None:
        return None
    rows = pd.Index(earlier.aggregators).get_indexer(pd.Index(problem.scenario.aggregators.name))
    slots = np.arange(problem.scenario.horizon.slots) + slots_later
    old_slots = price.shape[1]
    known = (rows >= 0)[:, None] & (slots >= 0) & (slots < old_slots)
    moved = np.zeros(problem.shape)
    moved[:, PLANNED] = np.where(known, price[rows][:, np.clip(slots, 0, old_slots - 1)], 0.0)
    return moved
