"""One stretch of days on which policies are played, settled and compared."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...agents.devices.batteries import batteries_of
from ...agents.terms.objectives import Objectives
from ...coordination.admm.algorithms import SingleLoop
from ...coordination.model.algorithm import Algorithm
from ...coordination.model.evaluate import evaluate
from ...coordination.model.problem import Problem
from ...coordination.model.solution import Schedule, Solution
from ...coordination.runtime.base import Runtime
from ...coordination.runtime.local import LocalRuntime
from ...coordination.solve import solve
from ...network.feeder import Feeder
from ...scenario.horizon import Horizon
from ...scenario.scenario import BaseLoad, Scenario
from ..control.controller import Controller
from ..control.replanning import caps_kw
from ..dispatch.rules import Dispatcher
from ..settings import OperationSettings
from .limit_check import Limits, check_limits
from .plant import Realisation
from .run import Played, as_planned, play
from .settlement import Settlement, settle

_COMPARED = (
    "energy_cost",
    "total_cost",
    "peak_kw",
    "unmet_kwh",
    "delivered_share",
    "hours_outside_limits",
    "share_outside_limits",
    "objective_with_unmet",
)


@dataclass(frozen=True)
class Operated:
    """A policy's record, its bill, and what the cars did as a schedule of slot means."""

    played: Played
    limits: Limits
    settlement: Settlement
    solution: Solution


@dataclass(frozen=True)
class Experiment:
    """`outlook` and `forecast` are as `play` takes them."""

    truth: Realisation
    feeder: Feeder
    outlook: Callable[[Horizon], Scenario]
    forecast: Callable[[Horizon, pd.Timestamp], BaseLoad] | None = None
    objectives: Objectives = Objectives()  # noqa: RUF009 (frozen, like the algorithm)
    algorithm: Algorithm = SingleLoop()  # noqa: RUF009
    model: str = "lossy"
    seed: int = 0

    @property
    def problem(self) -> Problem:
        """What a planner with perfect foresight would solve."""
        return Problem(self.truth.scenario, self.feeder, self.objectives, self.model)

    def run(
        self,
        settings: OperationSettings,
        runtime: Runtime | None = None,
        dispatcher: Dispatcher | None = None,
        watch: Callable[[int, Controller], None] | None = None,
    ) -> Operated:
        """Play and settle `settings.policy`. `watch` is called after each slot."""
        scenario, runtime = self.truth.scenario, runtime or LocalRuntime(1)
        settings.check(scenario.horizon.step_minutes)
        caps = caps_kw(scenario, self.objectives)
        if settings.policy == "perfect":
            plan = solve(self.problem, self.algorithm, runtime)
            played, seconds = as_planned(scenario, plan), plan.solve_seconds
        else:
            tools = {"algorithm": self.algorithm, "runtime": runtime, "model": self.model, "dispatcher": dispatcher}
            bids = self.truth.regulation is not None
            controller = Controller(self.feeder, self.objectives, settings, bids=bids, **tools)
            played = play(self.truth, controller, self.outlook, self.forecast, self.seed, watch)
            seconds = 0.0 if played.plans is None else float(played.plans["solve_seconds"].to_numpy().sum())
        schedule = _schedule(played)
        layers = evaluate(self.problem, schedule)
        ev_kw, horizon = played.by_slot(played.steps.ev_kw), scenario.horizon
        solution = Solution(
            status="baseline",
            start=horizon.edges[0],
            step_minutes=horizon.step_minutes,
            aggregators=scenario.aggregators.name,
            schedule=schedule,
            ev_kw=ev_kw,
            other_kw=np.zeros(ev_kw.shape),
            objective=sum(layers.values()),
            layer_objectives=layers,
            solve_seconds=seconds,
            import_cap_kw=caps[1],
        )
        limits = check_limits(played, self.feeder, self.objectives)
        settlement = settle(played, limits, self.objectives, settings)
        # Energy that a policy failed to deliver must not count as a saving.
        objective = solution.objective + settings.unmet_per_kwh * settlement.totals["avoidable_unmet_kwh"]
        settlement = replace(settlement, totals=settlement.totals | {"objective_with_unmet": objective})
        return Operated(played, limits, settlement, solution)


def compare(runs: Mapping[str, Operated]) -> pd.DataFrame:
    """One row a policy. `improvement_share` is its part of what perfect foresight gains on uncoordinated charging."""
    table = pd.DataFrame(
        {"policy": policy, **{name: run.settlement.totals[name] for name in _COMPARED}} for policy, run in runs.items()
    )
    if {"uncoordinated", "perfect"} <= set(runs):
        worst, best = (
            runs[policy].settlement.totals["objective_with_unmet"] for policy in ("uncoordinated", "perfect")
        )
        table["improvement_share"] = (
            (worst - table["objective_with_unmet"]) / (worst - best) if worst > best else np.nan
        )
    return table


def _schedule(played: Played) -> Schedule:
    """Its shortfall is what a replay of these slot means gives."""
    sessions, horizon = played.scenario.sessions, played.scenario.horizon
    batteries = batteries_of(sessions, horizon)
    net_kwh = played.meters.charged_kwh - played.meters.discharged_kwh
    gain_kwh = (
        batteries.total(np.maximum(net_kwh, 0)) * sessions.charge_efficiency
        + batteries.total(np.minimum(net_kwh, 0)) / sessions.discharge_efficiency
    )
    shortfall_kwh = np.maximum(sessions.target_kwh - sessions.initial_kwh - gain_kwh, 0)
    return Schedule(
        sessions.session_id, batteries.first_slot, batteries.offset, net_kwh / horizon.step_hours, shortfall_kwh
    )
