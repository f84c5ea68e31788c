"""The slow half of the controller: the commitment and the re-plans."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...agents.objectives.selection import Objectives
from ...arrays import Floats, Ints
from ...coordination.model.algorithm import Algorithm
from ...coordination.model.problem import Problem
from ...coordination.model.solution import Solution
from ...coordination.runtime.base import Runtime
from ...coordination.solve import solve
from ...network.feeder import Feeder
from ...network.model import NetworkModel
from ...scenario.scenario import Scenario
from ..dispatch.state import HOUR
from .base_load import base_by_aggregator
from .measurement import Measurement
from .replanning import fleet_to_plan, weighted_by_progress
from .terms import for_groups

SOUND_STATUSES = ("optimal", "baseline")
"""A plan that ends otherwise is used all the same, with a note."""


@dataclass(frozen=True)
class Plan:
    """A commitment or a re-plan.

    Attributes:
        problem: What was solved. Its first sessions are the cars that were plugged in, and the others are expected.
        algorithm: What solved it.
        solution: The schedules, from `first_slot` on.
        first_slot: The slot of the committed horizon in which the plan starts.
        plugged: The session ids of the cars that were plugged in, in the problem's order.
        base_kw: The base load that it assumed, as [aggregator, slot].
    """

    problem: Problem
    algorithm: Algorithm
    solution: Solution
    first_slot: int
    plugged: pd.Index
    base_kw: Floats

    @property
    def load_kw(self) -> Floats:
        """The aggregators' planned load, base load included, as [aggregator, slot]."""
        return self.base_kw + self.solution.ev_kw

    def shortfall_kwh(self, session_id: np.ndarray) -> Floats:
        """Return how far below its target the plan leaves each of some cars, or zero where it knew none."""
        position = self.plugged.get_indexer(pd.Index(session_id))
        return np.append(self.solution.schedule.shortfall_kwh, 0.0)[position]

    def rates_kw(self, cars: Ints, slot: int, time: np.datetime64) -> Floats:
        """Return some cars' planned power at a time in a slot, spread over the part of it for which each is due."""
        horizon = self.problem.scenario.horizon
        sessions = self.problem.scenario.sessions
        schedule = self.solution.schedule
        own_slot = slot - self.first_slot
        length = np.timedelta64(horizon.step_minutes, "m")
        start = self.solution.start + own_slot * length
        departure = sessions.departure[cars]
        due_hours = (np.minimum(departure, start + length) - np.maximum(sessions.arrival[cars], start)) / HOUR
        entry = np.minimum(schedule.offset[cars] + own_slot, schedule.offset[cars + 1] - 1)
        rate_kw = schedule.power_kw[entry] * horizon.step_hours / np.maximum(due_hours, 1e-9)
        return np.where(departure > time, rate_kw, 0)


@dataclass(frozen=True)
class Planner:
    """Solves every plan with the same algorithm, on the same runtime."""

    feeder: Feeder
    model: str | NetworkModel
    algorithm: Algorithm
    runtime: Runtime
    margin_hours: float
    replan_tolerance: float

    def plan(
        self, scenario: Scenario, objectives: Objectives, now: Measurement | None, slot: int, previous: Plan | None
    ) -> Plan:
        """Plan a scenario that starts at `slot` of the committed horizon, warm-started from any previous plan.

        With no measurement, the cars that are expected at its start stand in for those that are here.
        """
        start, end = scenario.horizon.edges[[0, -1]]
        expected = scenario.sessions
        if now is None:
            time = start - np.timedelta64(1, "ns")
            here = expected.take(slice(0))
            stored_kwh = np.zeros(0)
        else:
            time = now.time
            here = now.sessions
            stored_kwh = now.stored_kwh
        if scenario.rules.shares_shortage:
            here = weighted_by_progress(here, stored_kwh)
        sessions, kept = fleet_to_plan(here, stored_kwh, expected, time, end, self.margin_hours)
        scenario = replace(scenario, sessions=sessions)
        problem = Problem(
            scenario=scenario,
            feeder=self.feeder,
            objectives=for_groups(objectives, scenario),
            model=self.model,
            under_way=previous is not None,
        )
        algorithm = self.algorithm
        warm_start = None
        if previous is not None:
            algorithm = replace(algorithm, tolerance=self.replan_tolerance)
            warm_start = _warm_start(previous.solution)
        return Plan(
            problem=problem,
            algorithm=algorithm,
            solution=solve(problem, algorithm, self.runtime, warm_start=warm_start),
            first_slot=slot,
            plugged=pd.Index(here.session_id[kept]),
            base_kw=base_by_aggregator(scenario, scenario.load.power_kw),
        )


def _warm_start(previous: Solution) -> Solution:
    if previous.status == "optimal":
        return previous
    # Prices that were climbing against a limit which cannot be met are no guide to the next plan.
    return replace(previous, coordination_per_kwh=None, network_per_kwh=None, penalty=None)
