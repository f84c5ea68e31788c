"""Hourly reserve bids that a plan can stand behind."""

import numpy as np

from ...agents.devices.batteries import batteries_of
from ...agents.terms.reserve_bids import hourly_least
from ...arrays import Bools, Floats
from ...coordination.model.solution import Solution
from ...scenario.scenario import Scenario
from ..grid.supervision import GridSupervisor
from ..settings import RegulationSettings
from .planner import Plan

_LEAST_KW = 0.1
_SUSTAINED_HOURS = 0.25
"""A car's room counts only as far as its battery could keep up the full move for this long."""


def _room_kw(scenario: Scenario, plan: Solution) -> tuple[Floats, Floats]:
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
    up = np.minimum(power + sessions.discharge_kw[car] * batteries.share, (stored - floor) / _SUSTAINED_HOURS)
    down = np.minimum(charge_kw - power, (batteries.max_kwh[car] - stored) / _SUSTAINED_HOURS)
    room = [np.zeros(plan.ev_kw.shape) for _ in range(2)]
    for summed, entries in zip(room, (up, down), strict=True):
        np.add.at(summed, (sessions.aggregator[car], batteries.slot), np.maximum(entries, 0) * (batteries.share == 1))
    return room[0], room[1]


def reserve_kw(plan: Plan, caps_kw: Floats, guard: GridSupervisor, market: RegulationSettings, slots: Bools) -> Floats:
    """Hourly bids as [(up, down), aggregator, slot], right for `slots`. `caps_kw` is as `replanning.caps_kw` gives.

    They are the plan's own if it has any, and else a share of its room to move within the caps and the feeder.
    """
    scenario, solution = plan.problem.scenario, plan.solution
    if "bid_up_kw" in solution.details:
        reserve = np.array([solution.details["bid_up_kw"], solution.details["bid_down_kw"]])
    else:
        floor, ceiling = caps_kw - plan.load_kw
        room = np.min([*_room_kw(scenario, solution), ceiling, -floor], axis=0).clip(0)
        for slot in np.flatnonzero(slots):
            base = scenario.load.power_kw[:, slot], scenario.load.reactive_kvar[:, slot]
            power = solution.ev_kw[:, slot]
            higher = guard.limit(base, power + room[:, slot], [power], []) - power
            room[:, slot] = power - guard.limit(base, power - higher, [], [power])
        reserve = hourly_least(scenario.horizon, np.array([room, room]) * market.share)
    reserve *= reserve > _LEAST_KW
    return reserve * (reserve.mean(axis=0).sum(axis=0) >= market.minimum_kw)
