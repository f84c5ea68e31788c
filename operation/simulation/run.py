"""Plays one day or many: the controller in a loop with the plant."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ...agents.devices.batteries import batteries_of
from ...agents.devices.efficiency import total_stored_kw
from ...agents.terms.outcomes import Metered
from ...agents.terms.views import EVData
from ...arrays import Bools, Floats
from ...coordination.model.solution import Solution
from ...errors import DataError
from ...notes import WarningNote
from ...scenario.horizon import Horizon
from ...scenario.scenario import BaseLoad, Scenario
from ..control.controller import Controller
from ..control.measurement import Commands
from ..control.planner import SOUND_STATUSES, Plan
from ..control.replanning import window
from ..control.terms import on_slots
from .plant import Meters, Plant, Realisation, switched

_SHORTEST_DAY_HOURS = 23


@dataclass(frozen=True)
class Steps:
    """EV power as it happened, and the fields of `Commands` behind it, as [step, aggregator]."""

    ev_kw: Floats
    setpoint_kw: Floats
    baseline_kw: Floats
    bid_kw: Floats
    regulation_kw: Floats

    def record(self, step: int, commands: Commands, ev_kw: Floats) -> None:
        """Fill in one step."""
        self.ev_kw[step] = ev_kw
        self.setpoint_kw[step] = commands.setpoint_kw
        self.baseline_kw[step] = commands.baseline_kw
        self.bid_kw[step] = commands.bid_kw
        self.regulation_kw[step] = commands.regulation_kw


@dataclass(frozen=True)
class Played:
    """The record of the played days.

    Attributes:
        scenario: The actual load and sessions.
        step_seconds: The length of a step.
        meters: What the chargers counted.
        stored_kwh: The energy of each session when it left.
        steps: The aggregators' powers in each step.
        committed_kw: The committed load, base load included, as [aggregator, slot]. None without a commitment.
        committed_ev_kw: The EVs' part of it.
        plans: One row for each commitment and re-plan.
        notes: What the user should know about the forecasts and plans.
    """

    scenario: Scenario
    step_seconds: int
    meters: Meters
    stored_kwh: Floats
    steps: Steps
    committed_kw: Floats | None = None
    committed_ev_kw: Floats | None = None
    plans: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()

    @property
    def steps_per_slot(self) -> int:
        """The number of steps in a slot."""
        return self.scenario.horizon.step_minutes * 60 // self.step_seconds

    def by_slot(self, steps: Floats | Bools) -> Floats:
        """Return the slot means of [step, column] values, as [column, slot]."""
        return steps.reshape(-1, self.steps_per_slot, steps.shape[1]).mean(axis=1).T


def play(
    realisation: Realisation,
    controller: Controller,
    outlook: Callable[[Horizon], Scenario],
    forecast: Callable[[Horizon, pd.Timestamp], BaseLoad] | None = None,
    seed: int = 0,
    watch: Callable[[int, Controller], None] | None = None,
) -> Played:
    """Commit at the start of each day and step the controller through it.

    `outlook(horizon)` gives what is expected at a horizon's start, and `forecast(horizon, now)` a later forecast of
    its load. `watch` is called after each slot, with its number and the controller.
    """
    scenario = realisation.scenario
    settings = controller.settings
    horizon = scenario.horizon
    count = len(scenario.aggregators)
    settings.check(horizon.step_minutes)
    steps_per_slot = horizon.step_minutes * 60 // settings.step_seconds
    lookahead_slots = int(np.ceil(settings.lookahead_hours / horizon.step_hours))
    signal = _signal(realisation, horizon.slots * steps_per_slot)
    plant = Plant(realisation, settings.step_seconds, settings.reaction_seconds)
    random = np.random.default_rng(seed % 2**64)
    steps = Steps(**{field.name: np.zeros((len(signal), count)) for field in fields(Steps)})
    committed_kw = np.zeros((count, horizon.slots))
    committed_ev_kw = np.zeros((count, horizon.slots))
    plan_rows = []
    notes: list[str] = []

    for first, stop in _days(horizon):
        planned_slots = slice(first, stop + lookahead_slots)
        planned_horizon = window(scenario, planned_slots).horizon
        for step in range(first * steps_per_slot, stop * steps_per_slot):
            slot, step_in_slot = divmod(step, steps_per_slot)
            silent = random.random(count) < settings.message_loss if settings.message_loss else None
            now = plant.measure(step, silent)
            if step == first * steps_per_slot:
                expected = outlook(planned_horizon)
                notes += expected.notes
                objectives = on_slots(controller.objectives, horizon.slots, planned_slots)
                commitment = controller.commit(expected, now, objectives)
                if commitment is not None:
                    committed_kw[:, first:stop] = commitment.load_kw[:, : stop - first]
                    committed_ev_kw[:, first:stop] = commitment.solution.ev_kw[:, : stop - first]
                    plan_rows.append(_plan_row(commitment, slot, is_commitment=True))
            elif step_in_slot == 0 and forecast and controller.policy.replans:
                controller.refresh(forecast(planned_horizon, horizon.start + (now.time - horizon.edges[0])))

            previous_plan = controller.plan
            commands = controller.step(now, signal[step])
            if controller.plan is not None and controller.plan is not previous_plan:
                plan_rows.append(_plan_row(controller.plan, slot, is_commitment=False))
            steps.record(step, commands, ev_kw=plant.advance(step, commands.power_kw))
            if watch and step_in_slot == steps_per_slot - 1:
                watch(slot, controller)

    played = Played(
        scenario=scenario,
        step_seconds=settings.step_seconds,
        meters=plant.meters,
        stored_kwh=plant.stored_kwh,
        steps=steps,
        notes=tuple(dict.fromkeys(notes)),
    )
    if not plan_rows:
        return played
    plans = pd.DataFrame(plan_rows)
    plans.insert(0, "time", horizon.times[plans.pop("slot").to_numpy()])
    return replace(played, committed_kw=committed_kw, committed_ev_kw=committed_ev_kw, plans=plans)


def as_planned(scenario: Scenario, solution: Solution) -> Played:
    """Return the record of a plan that comes true, with one step a slot."""
    horizon = scenario.horizon
    batteries = batteries_of(scenario.sessions, horizon)
    power_kw = solution.schedule.power_kw
    before_kw = np.roll(power_kw, 1)
    before_kw[batteries.offset[:-1]] = 0
    metered = Metered.of_plan(EVData(horizon=horizon, prices=scenario.prices, batteries=batteries), power_kw)
    meters = Meters(
        charged_kwh=metered.charged_kwh,
        discharged_kwh=metered.discharged_kwh,
        squared_kw2h=metered.squared_kw2h,
        moved_kw=np.abs(power_kw - before_kw),
        switchings=switched(before_kw, power_kw).astype(float),
    )
    gain_kwh = total_stored_kw(
        batteries.offset, power_kw * horizon.step_hours, batteries.charge_efficiency, batteries.discharge_efficiency
    )
    ev_kw = solution.ev_kw.T
    zero_kw = np.zeros(ev_kw.shape)
    notes = solution.notes
    if solution.status not in SOUND_STATUSES:
        notes += (WarningNote(f"The plan ended as {solution.status}."),)
    return Played(
        scenario=scenario,
        step_seconds=horizon.step_minutes * 60,
        meters=meters,
        stored_kwh=batteries.initial_kwh + gain_kwh,
        steps=Steps(ev_kw=ev_kw, setpoint_kw=ev_kw, baseline_kw=ev_kw, bid_kw=zero_kw, regulation_kw=zero_kw),
        notes=notes,
    )


def _signal(realisation: Realisation, steps: int) -> Floats:
    """Return the regulation signal by step, which is zero if there is none."""
    if realisation.regulation is None:
        return np.zeros(steps)
    if len(realisation.regulation) != steps:
        raise DataError(f"the regulation signal has {len(realisation.regulation)} values for {steps} steps")
    return realisation.regulation


def _plan_row(plan: Plan, slot: int, is_commitment: bool) -> dict[str, Any]:
    return {
        "slot": slot,
        "commitment": is_commitment,
        "status": plan.solution.status,
        "iterations": len(plan.solution.history),
        "solve_seconds": plan.solution.solve_seconds,
        "cars": len(plan.plugged),
        "expected_cars": len(plan.problem.scenario.sessions) - len(plan.plugged),
    }


def _days(horizon: Horizon) -> list[tuple[int, int]]:
    """Return the first slot of each day on the local clock, and the one after its last."""
    most_days = int(horizon.hours / _SHORTEST_DAY_HOURS) + 1
    starts = np.array([horizon.later(day).edges[0] for day in range(most_days)])
    firsts = np.unique(np.searchsorted(horizon.edges, starts))
    return list(pairwise([*firsts[firsts < horizon.slots].tolist(), horizon.slots]))
