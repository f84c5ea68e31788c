"""Collects the agents' final schedules into a solution."""

from typing import Any

import numpy as np
from numba import njit

from ..arrays import Floats, Ints
from .problem import Cars, Problem
from .solution import Schedule, Solution, Status


class Outcome:
    """Totals are [aggregator, column]."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._shape = (len(problem.aggregators), problem.cases * problem.scenario.horizon.slots)
        self.power_kw = np.zeros(problem.entries[1][-1])
        self.ev_kw = np.zeros(self._shape)
        self._device_kw: dict[str, Floats] = {}

    def add(self, source: Cars | str, power_kw: Floats, total_kw: Floats, rows: Ints | slice = slice(None)) -> None:
        """Take the schedules of some cars, or of the device with that name. `total_kw` has the aggregators `rows`."""
        if isinstance(source, str):
            self._device_kw.setdefault(source, np.zeros(self._shape))[rows] += total_kw
        else:
            self.power_kw[self._problem.entries_of(source)] = power_kw
            self.ev_kw[rows] += total_kw

    def solution(self, status: Status, layers: dict[str, float], **more: Any) -> Solution:
        problem, scenario = self._problem, self._problem.scenario
        sessions, slots = scenario.sessions, scenario.horizon.slots
        first, offset = problem.entries
        gain = _gain(offset, self.power_kw, sessions.charge_efficiency, sessions.discharge_efficiency)
        shortfall = sessions.target_kwh - sessions.initial_kwh - gain * scenario.horizon.step_hours
        other = sum(self._device_kw.values(), np.zeros(self._shape))
        details = {f"{name}_kw": total[:, :slots] for name, total in self._device_kw.items()}
        if problem.cases > 1:
            planned, lowest, highest = np.split(self.ev_kw + other, 3, axis=1)
            details |= {"reserve_up_kw": planned - lowest, "reserve_down_kw": highest - planned}
        owners = zip(problem.aggregators, problem.aggregator_terms, strict=True)
        caps = [min((np.max(term.limits_kw(data)[1]) for term in terms), default=np.inf) for data, terms in owners]
        return Solution(
            status=status,
            start=scenario.horizon.edges[0],
            step_minutes=scenario.horizon.step_minutes,
            aggregators=scenario.aggregators.name,
            schedule=Schedule(
                sessions.session_id, first, offset, self.power_kw, np.where(shortfall > 1e-5, shortfall, 0.0)
            ),
            ev_kw=self.ev_kw[:, :slots],
            other_kw=other[:, :slots],
            objective=sum(layers.values()),
            layer_objectives=layers,
            solve_seconds=0.0,
            cap_kw=np.array(caps, dtype=float),
            details=details,
            **more,
        )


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
