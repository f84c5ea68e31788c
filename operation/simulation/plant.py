"""What really happens: cars that come and go, their batteries, and the meters that the controller reads."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from ...agents.devices.batteries import plugged_slots
from ...arrays import Bools, Floats, Instants
from ...errors import InputError
from ...scenario.scenario import Scenario
from ..control.measurement import Measurement
from ..dispatch.state import HOUR, total

ON_KW = 0.05


@dataclass(frozen=True)
class Realisation:
    """A scenario whose load and departures are the real ones, and what goes with it."""

    scenario: Scenario
    declared_departure: Instants | None = None
    """By session: what its driver says. None if every driver is right."""
    regulation: Floats | None = None
    """The signal, by step."""


@dataclass(frozen=True)
class Meters:
    """By entry, that is by session and slot in which it is plugged in, in the order of a `Schedule`."""

    charged_kwh: Floats
    discharged_kwh: Floats
    squared_kw2h: Floats
    moved_kw: Floats
    """Summed absolute change of power."""
    switchings: Floats


class Plant:
    """Call `measure` and `advance` in turn, once for each step."""

    def __init__(self, truth: Realisation, step_seconds: int, reaction_seconds: float) -> None:
        scenario = truth.scenario
        self._sessions, self._load, self._start = scenario.sessions, scenario.load, scenario.horizon.edges[0]
        declared = self._sessions.departure if truth.declared_departure is None else truth.declared_departure
        if declared.shape != self._sessions.departure.shape or np.isnat(declared).any():
            raise InputError(f"declared_departure needs a time for each of the {len(self._sessions)} sessions")
        self._declared = replace(self._sessions, departure=declared)
        self._step, self._hours = np.timedelta64(step_seconds, "s"), step_seconds / 3600
        self._per_slot = scenario.horizon.step_minutes * 60 // step_seconds
        self._aggregators = len(scenario.aggregators)
        # A car is seen, and so can charge, from the first step that starts after it has plugged in.
        self._first, self._stop = (
            -((self._start - time) // self._step) for time in (self._sessions.arrival, self._sessions.departure)
        )
        self._changes = {0, *self._first.tolist(), *self._stop.tolist()}
        self._first_slot, self._offset = plugged_slots(self._sessions, scenario.horizon)
        self._delay = divmod(reaction_seconds / step_seconds, 1)
        self._commands: deque[Floats] = deque(maxlen=int(self._delay[0]) + 2)
        self._power = np.zeros(len(self._sessions))
        self.stored_kwh = self._sessions.initial_kwh.astype(float)
        # A replay of each slot's net power misses the losses of turning round within the slot, and so runs a little
        # high. Batteries count as full by that figure, so that the stored schedule holds when it is replayed.
        self._booked_kwh = self.stored_kwh.copy()
        self.meters = Meters(*np.zeros((5, self._offset[-1])))

    def measure(self, step: int, silent: Bools | None) -> Measurement:
        """What is known at the start of a step: nothing of that step or any later one."""
        if step in self._changes:
            self._here = np.flatnonzero((self._first <= step) & (step < self._stop))
            self._seen, self._cars = self._declared.take(self._here), self._sessions.take(self._here)
        slot = (step - 1) // self._per_slot
        base = (self._load.power_kw[:, slot], self._load.reactive_kvar[:, slot]) if step else (None, None)
        time = self._start + step * self._step
        return Measurement(time, self._seen, self.stored_kwh[self._here], self._power[self._here], *base, silent)

    def advance(self, step: int, command_kw: Floats) -> Floats:
        """Let the cars draw what they can of their commands. Returns the mean power by aggregator."""
        here, cars, meters = self._here, self._cars, self.meters
        entry = self._offset[here] + step // self._per_slot - self._first_slot[here]
        present = np.minimum((cars.departure - (self._start + step * self._step)) / HOUR, self._hours)
        energy = np.clip(self._delayed(command_kw), -cars.discharge_kw, cars.charge_kw) * present

        def gain(grid_kwh: Floats) -> Floats:
            return np.where(grid_kwh > 0, grid_kwh * cars.charge_efficiency, grid_kwh / cars.discharge_efficiency)

        net = meters.charged_kwh[entry] - meters.discharged_kwh[entry]
        opening = self._booked_kwh[here] - gain(net)
        room = np.maximum(cars.max_kwh - opening, 0) / cars.charge_efficiency - net
        spare = (self.stored_kwh[here] - cars.min_kwh) * cars.discharge_efficiency
        energy = np.clip(energy, -np.maximum(spare, 0), np.maximum(room, 0))
        self.stored_kwh[here] += gain(energy)
        self._booked_kwh[here] = opening + gain(net + energy)

        power, before = energy / self._hours, self._power[here]
        meters.charged_kwh[entry] += np.maximum(energy, 0)
        meters.discharged_kwh[entry] -= np.minimum(energy, 0)
        meters.squared_kw2h[entry] += energy**2 / present
        meters.moved_kw[entry] += np.abs(power - before)
        meters.switchings[entry] += (np.abs(power) > ON_KW) != (np.abs(before) > ON_KW)
        self._power[here] = power
        return total(cars.aggregator, power, self._aggregators)

    def _delayed(self, command_kw: Floats) -> Floats:
        """The mean over this step of commands that take effect after the cars' reaction time."""
        whole, part = int(self._delay[0]), self._delay[1]
        if not (whole or part):
            return command_kw
        self._commands.appendleft(np.zeros(len(self._sessions)))
        self._commands[0][self._here] = command_kw
        newer, older = (
            self._commands[age][self._here] if age < len(self._commands) else np.zeros(len(command_kw))
            for age in (whole, whole + 1)
        )
        return (1 - part) * newer + part * older
