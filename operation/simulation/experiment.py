"""One stretch of days on which policies are played, settled and compared."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ...agents.devices.batteries import batteries_of
from ...agents.devices.efficiency import total_stored_kw
from ...agents.objectives.selection import Objectives
from ...coordination.admm.algorithms import SingleLoop
from ...coordination.model.algorithm import Algorithm
from ...coordination.model.builder import with_caps
from ...coordination.model.evaluate import evaluate
from ...coordination.model.problem import Problem
from ...coordination.model.solution import Schedule, Solution
from ...coordination.model.term_checks import check_terms
from ...coordination.runtime.base import Runtime
from ...coordination.runtime.local import LocalRuntime
from ...coordination.solve import solve
from ...network.feeder import Feeder
from ...network.model import NetworkModel
from ...scenario.edges import uncoordinated_scenario
from ...scenario.horizon import Horizon
from ...scenario.scenario import BaseLoad, Scenario
from ..control.caps import caps_of
from ..control.controller import Controller
from ..control.policies import POLICIES
from ..dispatch.rules import Dispatcher
from ..settings import OperationSettings
from .limit_check import LimitCheck, check_limits
from .plant import Realisation
from .run import Played, as_planned, play
from .settlement import Settlement, settle

logger = logging.getLogger(__name__)

_COMPARED = (
    "energy_cost",
    "total_cost",
    "meter_cost",
    "peak_kw",
    "unmet_kwh",
    "delivered_share",
    "hours_outside_limits",
    "share_outside_limits",
    "objective_with_unmet",
)


@dataclass(frozen=True)
class Operated:
    """A policy's record, its check of the limits, its bill, and what the cars did as a schedule of slot means."""

    played: Played
    limits: LimitCheck
    settlement: Settlement
    solution: Solution


@dataclass(frozen=True)
class Experiment:
    """Days that turn out in one way, and what is expected of them beforehand.

    Attributes:
        realisation: What really happens.
        feeder: The network and its limits.
        outlook: Gives what is expected of a horizon at its start.
        forecast: Gives a later forecast of a horizon's load, at a time within it.
        objectives: The terms of each layer.
        algorithm: What solves the plans.
        model: The network model that the plans use, or a built-in one's name.
        seed: The seed of the lost messages.
    """

    realisation: Realisation
    feeder: Feeder
    outlook: Callable[[Horizon], Scenario]
    forecast: Callable[[Horizon, pd.Timestamp], BaseLoad] | None = None
    objectives: Objectives = field(default_factory=Objectives)
    algorithm: Algorithm = field(default_factory=SingleLoop)
    model: str | NetworkModel = "lossy"
    seed: int = 0

    @property
    def problem(self) -> Problem:
        """What a planner with perfect foresight would solve."""
        return Problem(
            scenario=self.realisation.scenario, feeder=self.feeder, objectives=self.objectives, model=self.model
        )

    def run(
        self,
        settings: OperationSettings,
        runtime: Runtime | None = None,
        dispatcher: Dispatcher | None = None,
        watch: Callable[[int, Controller], None] | None = None,
    ) -> Operated:
        """Play and settle `settings.policy`. `watch` is called after each slot."""
        problem = self.problem
        if settings.policy != "perfect" and not POLICIES[settings.policy].commits:
            # Such a policy charges flat out, as it did before the first day and will after the last.
            problem = replace(problem, scenario=uncoordinated_scenario(problem.scenario))
        runtime = runtime or LocalRuntime(1)
        settings.check(problem.scenario.horizon.step_minutes)
        caps = caps_of(problem)
        if any(data.load_range_kw for data in problem.aggregators):
            # Prices that the real day's bill cannot be minimised at are refused now, and not after it is played.
            check_terms(problem)
        if settings.policy == "perfect":
            plan = solve(problem, self.algorithm, runtime)
            played = as_planned(problem.scenario, plan)
            solve_seconds = plan.solve_seconds
        else:
            controller = Controller(
                self.feeder,
                self.objectives,
                settings,
                algorithm=self.algorithm,
                runtime=runtime,
                model=self.model,
                dispatcher=dispatcher,
                bids=self.realisation.regulation is not None,
            )
            realisation = replace(self.realisation, scenario=problem.scenario)
            played = play(realisation, controller, self.outlook, self.forecast, self.seed, watch)
            solve_seconds = 0.0 if played.plans is None else float(played.plans["solve_seconds"].to_numpy().sum())

        logger.info("Checking and settling %d steps of the policy %s", len(played.steps.ev_kw), settings.policy)
        solution = with_caps(_as_solution(played, problem, solve_seconds), problem)
        limits = check_limits(played, self.feeder, caps)
        settlement = settle(played, limits, problem, settings)
        # Energy that a policy failed to deliver must not count as a saving.
        objective = solution.objective + settings.unmet_per_kwh * settlement.totals["avoidable_unmet_kwh"]
        settlement = replace(settlement, totals=settlement.totals | {"objective_with_unmet": objective})
        return Operated(played=played, limits=limits, settlement=settlement, solution=solution)


def compare(runs: Mapping[str, Operated]) -> pd.DataFrame:
    """Return one row a policy. `improvement_share` is its part of what `perfect` gains on `uncoordinated`."""
    table = pd.DataFrame(
        {"policy": policy, **{name: run.settlement.totals[name] for name in _COMPARED}} for policy, run in runs.items()
    )
    if "uncoordinated" in runs and "perfect" in runs:
        worst = runs["uncoordinated"].settlement.totals["objective_with_unmet"]
        best = runs["perfect"].settlement.totals["objective_with_unmet"]
        gain = worst - table["objective_with_unmet"]
        table["improvement_share"] = gain / (worst - best) if worst > best else np.nan
    return table


def _as_solution(played: Played, problem: Problem, solve_seconds: float) -> Solution:
    """Return what the cars did as slot means, with its objective on the actual load."""
    horizon = played.scenario.horizon
    schedule = _schedule(played)
    layer_objectives = evaluate(problem, schedule)
    ev_kw = played.by_slot(played.steps.ev_kw)
    return Solution(
        status="baseline",
        start=horizon.edges[0],
        step_minutes=horizon.step_minutes,
        aggregators=played.scenario.aggregators.name,
        schedule=schedule,
        ev_kw=ev_kw,
        other_kw=np.zeros(ev_kw.shape),
        objective=sum(layer_objectives.values()),
        layer_objectives=layer_objectives,
        solve_seconds=solve_seconds,
    )


def _schedule(played: Played) -> Schedule:
    """Return each car's mean power by slot, with the shortfall that a replay of those means gives."""
    sessions = played.scenario.sessions
    horizon = played.scenario.horizon
    batteries = batteries_of(sessions, horizon)
    net_kwh = played.meters.charged_kwh - played.meters.discharged_kwh
    gain_kwh = total_stored_kw(batteries.offset, net_kwh, batteries.charge_efficiency, batteries.discharge_efficiency)
    return Schedule(
        session_id=sessions.session_id,
        first_slot=batteries.first_slot,
        offset=batteries.offset,
        power_kw=net_kwh / horizon.step_hours,
        shortfall_kwh=np.maximum(sessions.target_kwh - sessions.initial_kwh - gain_kwh, 0),
    )
