"""Collects the agents' final schedules into a solution."""

from typing import Any

import numpy as np
from numba import njit

from ...agents.terms.caps import load_limits_kw
from ...agents.terms.views import Holdings
from ...arrays import Floats, Ints
from .problem import Cars, Problem
from .solution import Schedule, Solution, Status


class SolutionBuilder:
    """Totals are [aggregator, column]."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._shape = (len(problem.aggregators), problem.cases * problem.scenario.horizon.slots)
        self.power_kw = np.zeros(problem.entries[1][-1])
        self._reserve_kw = np.zeros((2, len(self.power_kw))) if problem.cases > 1 else None
        self.ev_kw = np.zeros(self._shape)
        self._device_kw: dict[str, Floats] = {}

    def add(self, source: Cars | str, power_kw: Floats, total_kw: Floats, rows: Ints | slice = slice(None)) -> None:
        """Take the schedules of some cars, or of the device with that name. `total_kw` has the aggregators `rows`.

        `power_kw` is by entry, or [case, entry] for cars that hold reserve.
        """
        if isinstance(source, str):
            self._device_kw.setdefault(source, np.zeros(self._shape))[rows] += total_kw
        else:
            entries = self._problem.entries_of(source)
            if self._reserve_kw is not None and power_kw.ndim > 1:
                power_kw, lowest, highest = power_kw
                self._reserve_kw[:, entries] = _held([power_kw - lowest, highest - power_kw])
            self.power_kw[entries] = power_kw
            self.ev_kw[rows] += total_kw

    def solution(self, status: Status, layers: dict[str, float], **more: Any) -> Solution:
        problem, scenario = self._problem, self._problem.scenario
        sessions, slots = scenario.sessions, scenario.horizon.slots
        first, offset = problem.entries
        gain = _gain(offset, self.power_kw, sessions.charge_efficiency, sessions.discharge_efficiency)
        shortfall = sessions.target_kwh - sessions.initial_kwh - gain * scenario.horizon.step_hours
        details = {f"{name}_kw": total[:, :slots] for name, total in (problem.fixed_kw | self._device_kw).items()}
        other = sum(details.values(), np.zeros((self._shape[0], slots)))
        if self._reserve_kw is not None:
            details |= self._reserves(self._reserve_kw)
        lowest, highest = load_limits_kw(problem.aggregators, problem.aggregator_terms)
        if np.isfinite(lowest).any():
            details["export_cap_kw"] = -lowest
        return Solution(
            status=status,
            start=scenario.horizon.edges[0],
            step_minutes=scenario.horizon.step_minutes,
            aggregators=scenario.aggregators.name,
            schedule=Schedule(
                sessions.session_id,
                first,
                offset,
                self.power_kw,
                np.where(shortfall > 1e-5, shortfall, 0.0),
                self._reserve_kw,
            ),
            ev_kw=self.ev_kw[:, :slots],
            other_kw=other,
            objective=sum(layers.values()),
            layer_objectives=layers,
            solve_seconds=0.0,
            import_cap_kw=highest,
            details=details,
            **more,
        )

    def _reserves(self, reserve_kw: Floats) -> dict[str, Floats]:
        """What each aggregator's cars hold, and what it bids of that."""
        problem, (first, offset) = self._problem, self._problem.entries
        planned, lowest, highest = np.split(self.ev_kw, 3, axis=1)
        held, bid = _held([planned - lowest, highest - planned]), np.zeros((2, *planned.shape))
        owner, counts = problem.scenario.sessions.aggregator, np.diff(offset)
        for row, (data, terms) in enumerate(zip(problem.aggregators, problem.aggregator_terms, strict=True)):
            own = owner == row
            cars = Holdings(first[own], np.append(0, np.cumsum(counts[own])), reserve_kw[:, np.repeat(own, counts)])
            for term in terms:
                if (offered := term.bid_kw(data, cars)) is not None:
                    bid[:, row] = np.minimum(offered, held[:, row])
        return {"reserve_up_kw": held[0], "reserve_down_kw": held[1], "bid_up_kw": bid[0], "bid_down_kw": bid[1]}


def _held(reserves_kw: list[Floats]) -> Floats:
    """Without the traces that an interior-point solver leaves where there is none."""
    return np.where(np.array(reserves_kw) > 1e-6, reserves_kw, 0.0)


@njit(cache=True)
def _gain(offset: Ints, power_kw: Floats, into: Floats, out_of: Floats) -> Floats:
    gain = np.zeros(len(into))
    for i in range(len(gain)):
        charged = discharged = 0.0
        for power in power_kw[offset[i] : offset[i + 1]]:
            charged += max(power, 0.0)
            discharged += min(power, 0.0)
        gain[i] = charged * into[i] + discharged / out_of[i]
    return gain
