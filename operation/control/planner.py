"""The slow half of the controller: the commitment and the re-plans."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...agents.terms.objectives import Objectives
from ...arrays import Floats, Ints
from ...coordination.model.algorithm import Algorithm
from ...coordination.model.problem import Problem
from ...coordination.model.solution import Solution
from ...coordination.runtime.base import Runtime
from ...coordination.solve import solve
from ...network.feeder import Feeder
from ...scenario.scenario import Scenario
from ..dispatch.state import HOUR
from .measurement import Measurement
from .replanning import by_aggregator, fleet_to_plan, for_groups


@dataclass(frozen=True)
class Plan:
    """A solved problem whose first sessions are the cars that were plugged in, named by `plugged`."""

    problem: Problem
    algorithm: Algorithm
    solution: Solution
    first_slot: int
    """Of the outlook."""
    plugged: pd.Index
    base_kw: Floats
    """The base load that it assumed, as [aggregator, slot]."""

    @property
    def load_kw(self) -> Floats:
        return self.base_kw + self.solution.ev_kw

    def rates_kw(self, cars: Ints, slot: int, time: np.datetime64) -> Floats:
        """Planned power of some of its cars at a time in a slot, spread over the part of it for which each is due."""
        horizon, schedule = self.problem.scenario.horizon, self.solution.schedule
        sessions, slot = self.problem.scenario.sessions, slot - self.first_slot
        step = np.timedelta64(horizon.step_minutes, "m")
        start = self.solution.start + slot * step
        departure = sessions.departure[cars]
        hours = (np.minimum(departure, start + step) - np.maximum(sessions.arrival[cars], start)) / HOUR
        entry = np.minimum(schedule.offset[cars] + slot, schedule.offset[cars + 1] - 1)
        return np.where(departure > time, schedule.power_kw[entry] * horizon.step_hours / np.maximum(hours, 1e-9), 0)


@dataclass(frozen=True)
class Planner:
    """Solves every plan with the same algorithm, on the same runtime."""

    feeder: Feeder
    model: str
    algorithm: Algorithm
    runtime: Runtime
    margin_hours: float
    replan_tolerance: float

    def plan(
        self, scenario: Scenario, objectives: Objectives, now: Measurement | None, slot: int, previous: Plan | None
    ) -> Plan:
        """`scenario` starts at `slot` of the outlook. With no measurement, the cars expected at its start stand in."""
        start, end = scenario.horizon.edges[[0, -1]]
        expected = scenario.sessions
        if now is None:
            time, here, stored_kwh = start - np.timedelta64(1, "ns"), expected.take(slice(0)), np.zeros(0)
        else:
            time, here, stored_kwh = now.time, now.sessions, now.stored_kwh
        sessions, kept = fleet_to_plan(here, stored_kwh, expected, time, end, self.margin_hours)
        scenario = replace(scenario, sessions=sessions)
        problem = Problem(scenario, self.feeder, for_groups(objectives, scenario), self.model)
        algorithm, earlier = self.algorithm, None
        if previous is not None:
            algorithm, earlier = replace(algorithm, tolerance=self.replan_tolerance), previous.solution
            if earlier.status != "optimal":
                # Prices that were climbing against a limit which cannot be met are no guide to the next plan.
                earlier = replace(earlier, coordination_per_kwh=None, network_per_kwh=None, penalty=None)
        solution = solve(problem, algorithm, self.runtime, warm_start=earlier)
        base_kw = by_aggregator(scenario, scenario.load.power_kw)
        return Plan(problem, algorithm, solution, slot, pd.Index(here.session_id[kept]), base_kw)
