"""What really happens: cars that come and go, their batteries, and the meters that the controller reads."""

from collections import deque
from dataclasses import dataclass, fields, replace

import numpy as np

from ...agents.devices.batteries import plugged_slots
from ...agents.devices.efficiency import plug_kw, stored_kw
from ...arrays import Bools, Floats, Instants, Ints
from ...errors import DataError
from ...scenario.scenario import Scenario
from ..control.measurement import Measurement
from ..dispatch.state import HOUR, sum_by_aggregator

_ON_KW = 0.05
"""A car counts as switched on above this power, in either direction."""


@dataclass(frozen=True)
class Realisation:
    """The days as they really turn out.

    Attributes:
        scenario: The actual load, and the sessions with their actual departures.
        declared_departure: What each session's driver says, or None if every driver is right.
        regulation: The regulation signal by step, if there is one.
    """

    scenario: Scenario
    declared_departure: Instants | None = None
    regulation: Floats | None = None


@dataclass(frozen=True)
class Meters:
    """What the chargers count by entry, that is by session and slot, in the order of a `Schedule`.

    Attributes:
        charged_kwh: The energy that went in.
        discharged_kwh: The energy that came out.
        squared_kw2h: The squared power, integrated over the time for which the car was plugged in.
        moved_kw: The sum of the absolute changes of power.
        switchings: How often the car was switched on or off.
    """

    charged_kwh: Floats
    discharged_kwh: Floats
    squared_kw2h: Floats
    moved_kw: Floats
    switchings: Floats


def switched(before_kw: Floats, after_kw: Floats) -> Bools:
    """Return where a change of power switches a car on or off."""
    return (np.abs(after_kw) > _ON_KW) != (np.abs(before_kw) > _ON_KW)


class Plant:
    """The simulated cars and meters. Call `measure` and `advance` in turn, once for each step.

    Attributes:
        stored_kwh: The energy in each session's battery, now or when it left.
        meters: What the chargers have counted so far.
    """

    def __init__(self, realisation: Realisation, step_seconds: int, reaction_seconds: float) -> None:
        scenario = realisation.scenario
        sessions = scenario.sessions
        declared = sessions.departure if realisation.declared_departure is None else realisation.declared_departure
        if declared.shape != sessions.departure.shape or np.isnat(declared).any():
            raise DataError(f"declared_departure needs a time for each of the {len(sessions)} sessions")
        self._scenario = scenario
        self._declared_sessions = replace(sessions, departure=declared)
        self._start = scenario.horizon.edges[0]
        self._step = np.timedelta64(step_seconds, "s")
        self._step_hours = step_seconds / 3600
        self._steps_per_slot = scenario.horizon.step_minutes * 60 // step_seconds
        # A car is seen, and so can charge, from the first step that starts after it has plugged in.
        self._first_step = self._next_step(sessions.arrival)
        self._stop_step = self._next_step(sessions.departure)
        self._steps_with_changes = {0, *self._first_step.tolist(), *self._stop_step.tolist()}
        self._first_slot, self._offset = plugged_slots(sessions, scenario.horizon)
        whole_steps, self._delay_share = divmod(reaction_seconds / step_seconds, 1)
        self._delay_steps = int(whole_steps)
        self._latest_commands_kw: deque[Floats] = deque(maxlen=self._delay_steps + 2)
        self._power_kw = np.zeros(len(sessions))
        self.stored_kwh = sessions.initial_kwh.astype(float)
        # A replay of each slot's net power misses the losses of turning round within the slot, and so runs a little
        # high. Batteries count as full by that figure, so that the stored schedule holds when it is replayed.
        self._replayed_kwh = self.stored_kwh.copy()
        self.meters = Meters(**{field.name: np.zeros(self._offset[-1]) for field in fields(Meters)})

    def measure(self, step: int, silent: Bools | None) -> Measurement:
        """Return what is known at the start of a step: nothing of that step or any later one."""
        if step in self._steps_with_changes:
            self._here = np.flatnonzero((self._first_step <= step) & (step < self._stop_step))
            self._declared_cars = self._declared_sessions.take(self._here)
            self._cars = self._scenario.sessions.take(self._here)
        base_kw = None
        base_kvar = None
        if step > 0:
            slot = (step - 1) // self._steps_per_slot
            base_kw = self._scenario.load.power_kw[:, slot]
            base_kvar = self._scenario.load.reactive_kvar[:, slot]
        return Measurement(
            time=self._start + step * self._step,
            sessions=self._declared_cars,
            stored_kwh=self.stored_kwh[self._here],
            power_kw=self._power_kw[self._here],
            base_kw=base_kw,
            base_kvar=base_kvar,
            silent=silent,
        )

    def advance(self, step: int, command_kw: Floats) -> Floats:
        """Let the cars draw what they can of their commands, and return the step's mean power by aggregator."""
        here = self._here
        cars = self._cars
        meters = self.meters
        efficiencies = (cars.charge_efficiency, cars.discharge_efficiency)
        entry = self._offset[here] + step // self._steps_per_slot - self._first_slot[here]
        plugged_hours = np.minimum((cars.departure - (self._start + step * self._step)) / HOUR, self._step_hours)
        wanted_kwh = np.clip(self._delayed(command_kw), -cars.discharge_kw, cars.charge_kw) * plugged_hours

        taper = self._scenario.rules.taper(cars)
        if taper is not None:
            accepted_kwh = taper.most_kwh(self.stored_kwh[here], plugged_hours) / cars.charge_efficiency
            wanted_kwh = np.minimum(wanted_kwh, accepted_kwh)

        slot_net_kwh = meters.charged_kwh[entry] - meters.discharged_kwh[entry]
        slot_start_kwh = self._replayed_kwh[here] - stored_kw(slot_net_kwh, *efficiencies)
        filling_kwh = plug_kw(np.maximum(cars.max_kwh - slot_start_kwh, 0), *efficiencies) - slot_net_kwh
        emptying_kwh = plug_kw(np.minimum(cars.min_kwh - self.stored_kwh[here], 0), *efficiencies)
        energy_kwh = np.clip(wanted_kwh, emptying_kwh, np.maximum(filling_kwh, 0))
        self.stored_kwh[here] += stored_kw(energy_kwh, *efficiencies)
        self._replayed_kwh[here] = slot_start_kwh + stored_kw(slot_net_kwh + energy_kwh, *efficiencies)

        power_kw = energy_kwh / self._step_hours
        before_kw = self._power_kw[here]
        meters.charged_kwh[entry] += np.maximum(energy_kwh, 0)
        meters.discharged_kwh[entry] -= np.minimum(energy_kwh, 0)
        meters.squared_kw2h[entry] += energy_kwh**2 / plugged_hours
        meters.moved_kw[entry] += np.abs(power_kw - before_kw)
        meters.switchings[entry[switched(before_kw, power_kw)]] += 1
        self._power_kw[here] = power_kw
        return sum_by_aggregator(cars.aggregator, power_kw, len(self._scenario.aggregators))

    def _next_step(self, times: Instants) -> Ints:
        """Return the first step that starts at or after each time."""
        return -((self._start - times) // self._step)

    def _delayed(self, command_kw: Floats) -> Floats:
        """Return the mean over this step of commands that take effect after the cars' reaction time."""
        if self._delay_steps == 0 and self._delay_share == 0:
            return command_kw
        by_session_kw = np.zeros(len(self._power_kw))
        by_session_kw[self._here] = command_kw
        self._latest_commands_kw.appendleft(by_session_kw)
        newer_kw = self._earlier_command_kw(self._delay_steps)
        older_kw = self._earlier_command_kw(self._delay_steps + 1)
        return (1 - self._delay_share) * newer_kw + self._delay_share * older_kw

    def _earlier_command_kw(self, steps_ago: int) -> Floats:
        if steps_ago >= len(self._latest_commands_kw):
            return np.zeros(len(self._here))
        return self._latest_commands_kw[steps_ago][self._here]
