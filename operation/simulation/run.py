"""Plays one day or many against the truth."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from ...agents.devices.batteries import batteries_of
from ...arrays import Bools, Floats
from ...coordination.model.solution import Solution
from ...errors import InputError
from ...scenario.horizon import Horizon
from ...scenario.scenario import BaseLoad, Scenario
from ..control.controller import Controller
from ..control.planner import Plan
from ..control.replanning import on_slots, window
from .plant import ON_KW, Meters, Plant, Realisation

_REPLAN_COLUMNS = ("slot", "commitment", "status", "iterations", "solve_seconds", "cars", "expected_cars")


@dataclass(frozen=True)
class Steps:
    """EV power as it happened, and the fields of `Commands` behind it, as [step, aggregator]."""

    ev_kw: Floats
    setpoint_kw: Floats
    baseline_kw: Floats
    bid_kw: Floats
    regulation_kw: Floats


@dataclass(frozen=True)
class Played:
    """The record of a play."""

    scenario: Scenario
    step_seconds: int
    meters: Meters
    stored_kwh: Floats
    """By session, when it left."""
    steps: Steps
    committed_kw: Floats | None = None
    """Load with base load, as [aggregator, slot]."""
    committed_ev_kw: Floats | None = None
    plans: pd.DataFrame | None = None
    """One row for each commitment and re-plan."""
    notes: tuple[str, ...] = ()

    @property
    def steps_per_slot(self) -> int:
        return self.scenario.horizon.step_minutes * 60 // self.step_seconds

    def by_slot(self, steps: Floats | Bools) -> Floats:
        """Means of [step, column], as [column, slot]."""
        return steps.reshape(-1, self.steps_per_slot, steps.shape[1]).mean(axis=1).T


def play(
    truth: Realisation,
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
    scenario, settings, objectives = truth.scenario, controller.settings, controller.objectives
    horizon, count = scenario.horizon, len(scenario.aggregators)
    settings.check(horizon.step_minutes)
    per_slot = horizon.step_minutes * 60 // settings.step_seconds
    signal = np.zeros(horizon.slots * per_slot) if truth.regulation is None else truth.regulation
    if len(signal) != horizon.slots * per_slot:
        raise InputError(f"the regulation signal has {len(signal)} values for {horizon.slots * per_slot} steps")
    world = Plant(truth, settings.step_seconds, settings.reaction_seconds)
    random = np.random.default_rng(seed % 2**64)
    steps = Steps(*np.zeros((len(fields(Steps)), len(signal), count)))
    committed, plans, notes = np.zeros((2, count, horizon.slots)), [], []

    def log(plan: Plan, slot: int) -> None:
        solution, cars = plan.solution, len(plan.plugged)
        outcome = (solution.status, len(solution.history), solution.solve_seconds)
        plans.append((slot, plan is controller.commitment, *outcome, cars, len(plan.problem.scenario.sessions) - cars))

    for first, stop in _days(horizon):
        reach = slice(first, stop + int(np.ceil(settings.lookahead_hours / horizon.step_hours)))
        ahead = window(scenario, reach).horizon
        for step in range(first * per_slot, stop * per_slot):
            slot, within = divmod(step, per_slot)
            now = world.measure(step, random.random(count) < settings.message_loss if settings.message_loss else None)
            if (slot, within) == (first, 0):
                expected = outlook(ahead)
                notes += expected.notes
                if plan := controller.commit(expected, now, on_slots(objectives, horizon.slots, reach)):
                    committed[:, :, first:stop] = np.array([plan.load_kw, plan.solution.ev_kw])[:, :, : stop - first]
                    log(plan, slot)
            elif not within and forecast and controller.policy.replans:
                controller.refresh(forecast(ahead, horizon.start + (now.time - horizon.edges[0])))
            before = controller.plan
            commands = controller.step(now, signal[step])
            if controller.plan is not None and controller.plan is not before:
                log(controller.plan, slot)
            steps.ev_kw[step] = world.advance(step, commands.power_kw)
            for name in ("setpoint_kw", "baseline_kw", "bid_kw", "regulation_kw"):
                getattr(steps, name)[step] = getattr(commands, name)
            if watch and within == per_slot - 1:
                watch(slot, controller)

    played = Played(
        scenario, settings.step_seconds, world.meters, world.stored_kwh, steps, notes=tuple(dict.fromkeys(notes))
    )
    if not plans:
        return played
    table = pd.DataFrame(plans, columns=pd.Index(_REPLAN_COLUMNS))
    table.insert(0, "time", horizon.times[table.pop("slot").to_numpy()])
    return replace(played, committed_kw=committed[0], committed_ev_kw=committed[1], plans=table)


def as_planned(scenario: Scenario, solution: Solution) -> Played:
    """The record of a plan that comes true, with one step a slot."""
    batteries, hours = batteries_of(scenario.sessions, scenario.horizon), scenario.horizon.step_hours
    power = solution.schedule.power_kw
    charged, discharged = np.maximum(power, 0) * hours, np.maximum(-power, 0) * hours
    before = np.roll(power, 1)
    before[batteries.offset[:-1]] = 0
    switchings = ((np.abs(power) > ON_KW) != (np.abs(before) > ON_KW)).astype(float)
    meters = Meters(charged, discharged, power**2 * hours / batteries.share, np.abs(power - before), switchings)
    stored = (
        batteries.initial_kwh
        + batteries.total(charged) * batteries.charge_efficiency
        - batteries.total(discharged) / batteries.discharge_efficiency
    )
    ev_kw = solution.ev_kw.T
    steps = Steps(ev_kw, ev_kw, ev_kw, 0 * ev_kw, 0 * ev_kw)
    failed = () if solution.status in ("optimal", "baseline") else (f"The plan ended as {solution.status}.",)
    return Played(scenario, scenario.horizon.step_minutes * 60, meters, stored, steps, notes=solution.notes + failed)


def _days(horizon: Horizon) -> list[tuple[int, int]]:
    """The first slot of each day on the local clock, and the one after its last."""
    starts = np.array([horizon.later(day).edges[0] for day in range(int(horizon.hours / 23) + 1)])
    firsts = [slot for slot in np.unique(np.searchsorted(horizon.edges, starts)).tolist() if slot < horizon.slots]
    return list(zip(firsts, [*firsts[1:], horizon.slots], strict=True))
