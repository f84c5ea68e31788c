"""Hourly reserve bids that a plan can stand behind."""

import numpy as np

from ...agents.devices.batteries import Batteries, batteries_of
from ...agents.devices.efficiency import stored_kw
from ...agents.objectives.reserve_bids import hourly_least, hourly_to_slots, market_hours
from ...arrays import Bools, Floats
from ...scenario.horizon import Horizon
from ..dispatch.state import duration
from ..grid.supervision import GridSupervisor, load_in_slot
from ..settings import RegulationSettings
from .caps import LoadCaps
from .planner import Plan

_LEAST_KW = 0.1
_SUSTAINED_HOURS = 0.25
"""A car's room counts only as far as its battery could keep up the full move for this long."""
_GATE_CLOSURE_HOURS = 1
"""A bid is final this long before its hour starts."""
_REVISED_AHEAD_HOURS = 3
"""A re-plan revises the bids that start sooner than this. Later re-plans see to the others."""


def slots_to_revise(horizon: Horizon, now: np.datetime64) -> Bools:
    """Return the slots whose bids a re-plan at this time revises."""
    hour_starts = hourly_to_slots(horizon, horizon.edges[market_hours(horizon)])
    return (hour_starts >= now + duration(_GATE_CLOSURE_HOURS)) & (hour_starts < now + duration(_REVISED_AHEAD_HOURS))


def bids_kw(plan: Plan, caps: LoadCaps, supervisor: GridSupervisor, market: RegulationSettings, slots: Bools) -> Floats:
    """Return hourly bids as [(up, down), aggregator, slot of the plan]. They are right only for `slots`.

    They are the plan's own if it has any, and else a share of its room to move within the caps and the feeder.
    """
    details = plan.solution.details
    if "bid_up_kw" in details:
        bid_kw = np.array([details["bid_up_kw"], details["bid_down_kw"]])
    else:
        room_kw = _room_both_ways_kw(plan, caps, supervisor, slots)
        bid_kw = hourly_least(plan.problem.scenario.horizon, np.array([room_kw, room_kw]) * market.share)
    bid_kw = np.where(bid_kw > _LEAST_KW, bid_kw, 0.0)
    total_kw = bid_kw.mean(axis=0).sum(axis=0)
    return np.where(total_kw >= market.minimum_kw, bid_kw, 0.0)


def _room_both_ways_kw(plan: Plan, caps: LoadCaps, supervisor: GridSupervisor, slots: Bools) -> Floats:
    """Return how far the EV power can move either way, as [aggregator, slot]. The feeder is checked in `slots` only."""
    up_kw, down_kw = _cars_room_kw(plan)
    load_kw = plan.load_kw
    room_kw = np.min([up_kw, down_kw, caps.highest_kw - load_kw, load_kw - caps.lowest_kw], axis=0).clip(0)
    for slot in np.flatnonzero(slots):
        base = load_in_slot(plan.problem.scenario.load, int(slot))
        planned_kw = plan.solution.ev_kw[:, slot]
        highest_kw = supervisor.limit(base, planned_kw + room_kw[:, slot], down_kw=[planned_kw], up_kw=[])
        rise_kw = highest_kw - planned_kw
        lowest_kw = supervisor.limit(base, planned_kw - rise_kw, down_kw=[], up_kw=[planned_kw])
        room_kw[:, slot] = planned_kw - lowest_kw
    return room_kw


def _cars_room_kw(plan: Plan) -> tuple[Floats, Floats]:
    """Return how far the planned EV power could fall (reserve up) and rise (reserve down), as [aggregator, slot]."""
    scenario = plan.problem.scenario
    sessions = scenario.sessions
    slot_hours = scenario.horizon.step_hours
    batteries = batteries_of(sessions, scenario.horizon)
    car = batteries.owner
    power_kw = plan.solution.schedule.power_kw
    charge_kw = sessions.charge_kw[car] * batteries.share
    discharge_kw = sessions.discharge_kw[car] * batteries.share

    def gain_kwh(plug_kw: Floats) -> Floats:
        return stored_kw(plug_kw, batteries.charge_efficiency[car], batteries.discharge_efficiency[car]) * slot_hours

    stored_kwh = sessions.initial_kwh[car] + _running_total(batteries, gain_kwh(power_kw))
    most_gain_kwh = gain_kwh(charge_kw)
    storable_later_kwh = batteries.total(most_gain_kwh)[car] - _running_total(batteries, most_gain_kwh)
    # Below this energy a car could no longer reach its target.
    floor_kwh = np.maximum(batteries.final_min_kwh[car] - storable_later_kwh, batteries.min_kwh[car])
    up_kw = np.minimum(power_kw + discharge_kw, (stored_kwh - floor_kwh) / _SUSTAINED_HOURS)
    down_kw = np.minimum(charge_kw - power_kw, (batteries.max_kwh[car] - stored_kwh) / _SUSTAINED_HOURS)

    def of_cars_present_throughout(room_kw: Floats) -> Floats:
        counted_kw = np.where(batteries.share == 1, np.maximum(room_kw, 0), 0.0)
        total_kw = np.zeros(plan.solution.ev_kw.shape)
        np.add.at(total_kw, (sessions.aggregator[car], batteries.slot), counted_kw)
        return total_kw

    return of_cars_present_throughout(up_kw), of_cars_present_throughout(down_kw)


def _running_total(batteries: Batteries, entries: Floats) -> Floats:
    """Return for each entry the sum of its battery's entries up to and including it."""
    summed = np.cumsum(entries)
    before_battery = np.concatenate([[0], summed])[batteries.offset[:-1]]
    return summed - before_battery[batteries.owner]
