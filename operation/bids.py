"""Hourly reserve bids that a plan can stand behind."""

import numpy as np

from ..agents.batteries import batteries_of
from ..arrays import Floats, Ints
from ..coordination.solution import Solution
from ..scenario.horizon import Horizon
from ..scenario.scenario import Scenario

SUSTAINED_HOURS = 0.25
"""A car's room counts only as far as its battery could keep up the full move for this long."""


def market_hours(horizon: Horizon) -> Ints:
    """By slot: a number that is the same within each hour of the local clock, and rises from one to the next."""
    offset = horizon.times[0].utcoffset()
    local = horizon.edges[:-1] + np.timedelta64(offset or 0, "us")
    return local.astype("M8[h]").astype(np.int64)


def room_kw(scenario: Scenario, plan: Solution) -> tuple[Floats, Floats]:
    """By how much the planned EV power could go down (reserve up) and up (reserve down), as [aggregator, slot]."""
    sessions, hours = scenario.sessions, scenario.horizon.step_hours
    batteries = batteries_of(sessions, scenario.horizon)
    car, power = batteries.owner, plan.schedule.power_kw

    def running(entries: Floats) -> Floats:
        summed = np.cumsum(entries)
        return summed - np.concatenate([[0], summed])[batteries.offset[:-1]][car]

    charge_kw = sessions.charge_kw[car] * batteries.share
    gain = np.where(power > 0, power * sessions.charge_efficiency[car], power / sessions.discharge_efficiency[car])
    stored = sessions.initial_kwh[car] + running(gain * hours)
    reach = charge_kw * sessions.charge_efficiency[car] * hours
    floor = np.maximum(
        batteries.final_min_kwh[car] - (batteries.total(reach)[car] - running(reach)), batteries.min_kwh[car]
    )
    up = np.minimum(power + sessions.discharge_kw[car] * batteries.share, (stored - floor) / SUSTAINED_HOURS)
    down = np.minimum(charge_kw - power, (batteries.max_kwh[car] - stored) / SUSTAINED_HOURS)
    room = np.zeros((2, *plan.ev_kw.shape))
    for summed, entries in zip(room, (up, down), strict=True):
        np.add.at(summed, (sessions.aggregator[car], batteries.slot), np.maximum(entries, 0) * (batteries.share == 1))
    return room[0], room[1]


def hourly_least(values: Floats, hours: Ints) -> Floats:
    """Each slot's value, on the last axis, lowered to the least of its market hour."""
    _, starts, which = np.unique(hours, return_index=True, return_inverse=True)
    return np.minimum.reduceat(values, starts, axis=-1)[..., which]
