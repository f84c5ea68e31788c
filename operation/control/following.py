"""What a plan asks of the cars that are really here, and what the feeder will not let them have."""

import numpy as np
import pandas as pd

from ...arrays import Floats
from ..dispatch.state import fraction, sum_by_aggregator
from ..grid.supervision import GridSupervisor, load_in_slot
from .caps import LoadCaps
from .measurement import Measurement
from .planner import Plan


def planned_by_car_kw(plan: Plan, now: Measurement, slot: int, step_seconds: float, own_schedules: bool) -> Floats:
    """Return each car's planned power for a step.

    With `own_schedules`, a car that the plan knows has its own power. All other cars take over the power of those
    that the plan expected, in proportion to their ratings.
    """
    sessions = now.sessions
    aggregator = sessions.aggregator
    total_kw = plan.solution.ev_kw[:, slot - plan.first_slot]
    count = len(total_kw)
    planned_kw = np.zeros(len(sessions))
    known = np.zeros(len(sessions), dtype=bool)
    if own_schedules:
        position = plan.plugged.get_indexer(pd.Index(sessions.session_id))
        known = position >= 0
        planned_kw[known] = plan.rates_kw(position[known], slot, now.time)

    spare_kw = total_kw - sum_by_aggregator(aggregator, planned_kw, count)
    rating_kw = np.where(spare_kw[aggregator] > 0, sessions.charge_kw, -sessions.discharge_kw)
    rating_kw = np.where(known, 0.0, rating_kw)
    share = fraction(np.abs(spare_kw), np.abs(sum_by_aggregator(aggregator, rating_kw, count)))
    missing_kwh = np.maximum(sessions.target_kwh - now.stored_kwh, 0)
    return planned_kw + np.minimum(rating_kw * share[aggregator], missing_kwh * 3600 / step_seconds)


def refused_later_kw(plan: Plan, caps: LoadCaps, supervisor: GridSupervisor) -> Floats:
    """Return the charging of a plan's later slots that curtailment will refuse, as power in its first, by aggregator.

    A plan that cannot meet the limits breaks them to fill the cars, but curtailment keeps them. Cars that waited or
    discharged for that plan would leave short, so they take the energy while the feeder has room.
    """
    count, slots = plan.solution.ev_kw.shape
    refused_kw = np.zeros(count)
    if plan.solution.status != "infeasible":
        return refused_kw
    room_kw = np.maximum(caps.highest_kw - plan.base_kw, 0)
    for slot in range(1, slots):
        base = load_in_slot(plan.problem.scenario.load, slot)
        wanted_kw = plan.solution.ev_kw[:, slot]
        capped_kw = np.minimum(wanted_kw, room_kw[:, slot])
        refused_kw += wanted_kw - supervisor.limit(base, capped_kw, down_kw=[np.zeros(count)], up_kw=[])
    return refused_kw
