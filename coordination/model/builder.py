"""Collects the agents' final schedules into a solution."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...agents.devices.efficiency import total_stored_kw
from ...agents.messages import HIGHEST, LOWEST, PLANNED
from ...agents.shard import BatchSchedule
from ...agents.terms.caps import load_limits_kw
from ...agents.terms.views import Holdings
from ...arrays import Floats, Ints
from ...scenario.vehicles import as_scheduled
from .population import EVS, Cohort
from .problem import Problem
from .solution import Schedule, Solution, Status


class SolutionBuilder:
    """Takes schedules cohort by cohort.

    Attributes:
        power_kw: By population: the planned power, by entry.
        total_kw: By a device's name: the sum of its units, as [point, case, slot].
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.power_kw = [np.zeros(population.offset[-1]) for population in problem.populations]
        self._reserve_kw = np.zeros((2, len(self.power_kw[EVS]))) if problem.cases > 1 else None
        self.total_kw = {population.name: np.zeros(problem.shape) for population in problem.populations}

    @property
    def flexible_kw(self) -> Floats:
        """The sum of all units so far, as [point, case, slot]."""
        return np.sum(list(self.total_kw.values()), axis=0)

    def add(self, cohort: Cohort, schedule: BatchSchedule, rows: Ints | slice = slice(None)) -> None:
        """Take a cohort's schedules. Their totals are for the points `rows`."""
        entries = self._problem.entries_of(cohort)
        self.power_kw[cohort.population][entries] = schedule.power_kw[PLANNED]
        self.total_kw[self._problem.populations[cohort.population].name][rows] += schedule.total_kw
        if self._reserve_kw is not None and cohort.population == EVS:
            self._reserve_kw[:, entries] = _reserve_held(schedule.power_kw)

    def solution(self, status: Status, layers: dict[str, float], **more: Any) -> Solution:
        """Return the solution. `layers` is the objective by layer, and `more` holds further fields of `Solution`."""
        problem = self._problem
        horizon = problem.scenario.horizon
        planned_kw = {name: total[:, PLANNED] for name, total in self.total_kw.items()}
        ev_kw = planned_kw.pop(problem.populations[EVS].name)
        details = {f"{name}_kw": profile for name, profile in (problem.fixed_kw | planned_kw).items()}
        other_kw = sum(details.values(), np.zeros(ev_kw.shape))
        if self._reserve_kw is not None:
            details |= self._reserve_details(self._reserve_kw)
        solution = Solution(
            status=status,
            start=horizon.edges[0],
            step_minutes=horizon.step_minutes,
            aggregators=problem.scenario.aggregators.name,
            schedule=self._schedule(),
            ev_kw=ev_kw,
            other_kw=other_kw,
            objective=sum(layers.values()),
            layer_objectives=layers,
            solve_seconds=0.0,
            details=details,
            device_kw={position: power for position, power in enumerate(self.power_kw) if position != EVS},
            **more,
        )
        return with_caps(solution, problem)

    def _schedule(self) -> Schedule:
        scenario = self._problem.scenario
        sessions = scenario.sessions
        cars = self._problem.populations[EVS]
        power_kw = self.power_kw[EVS]
        stored_kw = total_stored_kw(cars.offset, power_kw, sessions.charge_efficiency, sessions.discharge_efficiency)
        gained_kwh = stored_kw * scenario.horizon.step_hours
        sessions = as_scheduled(scenario, gained_kwh)
        shortfall_kwh = sessions.target_kwh - sessions.initial_kwh - gained_kwh
        return Schedule(
            session_id=sessions.session_id,
            first_slot=cars.first_slot,
            offset=cars.offset,
            power_kw=power_kw,
            shortfall_kwh=np.where(shortfall_kwh > 1e-5, shortfall_kwh, 0.0),
            reserve_kw=self._reserve_kw,
        )

    def _reserve_details(self, reserve_kw: Floats) -> dict[str, Floats]:
        """Return what each aggregator's cars hold, and what it bids of that."""
        problem = self._problem
        cars = problem.populations[EVS]
        counts = np.diff(cars.offset)
        held_kw = _reserve_held(self.total_kw[cars.name].swapaxes(0, 1))
        bid_kw = np.zeros(held_kw.shape)
        for row, (data, terms) in enumerate(zip(problem.aggregators, problem.aggregator_terms, strict=True)):
            own = cars.units.aggregator == row
            holdings = Holdings(
                first_slot=cars.first_slot[own],
                offset=np.append(0, np.cumsum(counts[own])),
                reserve_kw=reserve_kw[:, np.repeat(own, counts)],
            )
            for term in terms:
                offered_kw = term.bid_kw(data, holdings)
                if offered_kw is not None:
                    bid_kw[:, row] = np.minimum(offered_kw, held_kw[:, row])
        held_up, held_down = held_kw
        bid_up, bid_down = bid_kw
        return {"reserve_up_kw": held_up, "reserve_down_kw": held_down, "bid_up_kw": bid_up, "bid_down_kw": bid_down}


def with_caps(solution: Solution, problem: Problem) -> Solution:
    """Return the solution with the caps that the problem's terms set, against which its result is checked."""
    lowest_kw, highest_kw = load_limits_kw(problem.aggregators, problem.aggregator_terms)
    export_caps = {"export_cap_kw": -lowest_kw} if np.isfinite(lowest_kw).any() else {}
    return replace(solution, import_cap_kw=highest_kw, details=solution.details | export_caps)


def _reserve_held(cases_kw: Floats) -> Floats:
    """Turn a first axis of cases into (up, down), without the traces that an interior-point solver leaves."""
    reserve_kw = np.array([cases_kw[PLANNED] - cases_kw[LOWEST], cases_kw[HIGHEST] - cases_kw[PLANNED]])
    return np.where(reserve_kw > 1e-6, reserve_kw, 0.0)
