"""The EV agents. A shard holds many cars and other devices, and tells their aggregators only sums."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import SettingError
from .acceleration import Accelerator, extrapolated
from .data import Day
from .devices.base import Device
from .devices.solver import DeviceSolver, StepTotals
from .devices.units import DeviceData
from .messages import PLANNED, EVBound, EVIntroduction, EVReport, EVSignal, Secant, StepParameters
from .secants import SecantMeter, is_due


@dataclass(frozen=True)
class Batch:
    """Some units of one device, as a shard is given them. Their `aggregator` counts within the shard's own points."""

    device: Device
    units: Any
    start_kw: Floats | None = None
    """By entry: the schedule to start from, NaN where there is none."""

    def data(self, day: Day, cases: int = 1) -> DeviceData:
        """Lay out the units on the day's slots."""
        units = self.device.on_slots(self.units, day)
        return DeviceData(horizon=day.horizon, prices=day.prices, units=units, cases=cases)


@dataclass(frozen=True)
class BatchSchedule:
    """The schedules of one batch."""

    power_kw: Floats
    """[case, entry]."""
    total_kw: Floats
    """[point, case, slot]."""


def solver_of(device: Device, data: DeviceData) -> DeviceSolver:
    """Return the device's own step, or else the one that solves its cvxpy model."""
    solver = device.solver(data)
    if solver is None:
        from .devices.convex import ConvexSolver

        return ConvexSolver(device, data)
    return solver


class EVShard:
    """Steps its batches one after another, and adds up what they do."""

    def __init__(
        self, day: Day, points: int, cases: int, batches: Sequence[Batch], accelerator: Accelerator | None = None
    ) -> None:
        self._day = day
        self._shape = (points, cases, day.horizon.slots)
        self._accelerator = accelerator
        self._accelerators: list[Accelerator] = []
        self._solvers: list[DeviceSolver] = []
        for batch in batches:
            solver = solver_of(batch.device, batch.data(day, cases))
            if batch.start_kw is not None:
                solver.start_from(batch.start_kw)
            self._solvers.append(solver)
        self._start_measuring()

    def open(self) -> EVIntroduction:
        """Start, or start again, from the present schedules."""
        connected_kw = np.zeros(self._shape)
        power_kw = np.zeros(self._shape)
        price_scale = np.zeros(len(power_kw))
        for solver in self._solvers:
            solver.state[:] = solver.power
            solver.add_up(np.ones(solver.power.shape), connected_kw)
            solver.add_up(solver.power, power_kw)
            present = np.bincount(solver.units.aggregator, minlength=len(price_scale)) > 0
            price_scale[present] = np.maximum(price_scale[present], solver.price_scale())
        if self._accelerator is not None:
            self._accelerators = [deepcopy(self._accelerator) for _ in self._solvers]
        self._start_measuring()
        return EVIntroduction(connected_kw=connected_kw, power_kw=power_kw, price_scale_per_kwh=price_scale)

    def step(self, parameters: StepParameters, signal: EVSignal) -> EVReport:
        """Move every unit to its cheapest schedule near its target."""
        power_kw = np.zeros(self._shape)
        state_kw = np.zeros(self._shape)
        targets = None
        if is_due(self._steps, parameters.secants_every):
            targets = [solver.state + solver.by_entry(signal.shift) for solver in self._solvers]
        self._steps += 1
        if self._accelerator is None:
            steps = [solver.step(signal, parameters, power_kw, state_kw) for solver in self._solvers]
        else:
            steps = self._accelerated_steps(signal, parameters, power_kw, state_kw)
        if targets is not None:
            self._measure(targets, signal, parameters.ev_penalty)
        return EVReport(
            power_kw=power_kw,
            state_kw=state_kw,
            cost=sum(step.cost for step in steps),
            squared_step=sum(step.squared_step for step in steps),
            simultaneous=sum(step.simultaneous for step in steps),
            secant=self._secant,
            squared_state_change=self._squared_state_change,
        )

    def answer(self, price_per_kwh: Floats, penalty: float, weight: float) -> EVReport:
        """Find each unit's cheapest schedule at a price, near its present one, and mix it into that by `weight`.

        The report's power is the sum of the answers. Its state and its cost are those of the mixed schedules.
        """
        cases = self._shape[1]
        if cases > 1 and weight < 1:
            raise SettingError(
                "This method averages the cars' answers, and the cost of averaged reserve is not known: "
                "bid no reserve, or choose coordination=single_loop"
            )
        answer_kw = np.zeros(self._shape)
        schedule_kw = np.zeros(self._shape)
        signal = EVSignal(shift=np.zeros(self._shape), price_per_kwh=price_per_kwh, marginal_per_kwh=price_per_kwh)
        parameters = StepParameters(ev_penalty=penalty, dso_penalty=penalty, relaxation=1.0, margin=0.0)
        cost = 0.0
        simultaneous = 0
        for solver in self._solvers:
            before = solver.power.copy()
            solver.state[:] = before
            step = solver.step(signal, parameters, answer_kw, np.zeros(self._shape))
            if weight < 1:
                solver.power[PLANNED] = solver.mixed(before[PLANNED], solver.power[PLANNED], weight)
            solver.add_up(solver.power, schedule_kw)
            if cases > 1:
                # Only the step knows what the reserve costs.
                cost += step.cost
                simultaneous += step.simultaneous
        return EVReport(
            power_kw=answer_kw,
            state_kw=schedule_kw,
            cost=cost if cases > 1 else self.cost(),
            squared_step=0.0,
            simultaneous=simultaneous,
        )

    def cost(self) -> float:
        """Return the units' own cost of the planned schedules, which go one way a slot."""
        return sum(solver.cost(solver.schedule_kw()[PLANNED]) for solver in self._solvers)

    def bound(self, signal: EVSignal) -> EVBound:
        """Return the least that the units can pay at the signal's marginal price."""
        bounds = [solver.bound(signal.marginal_per_kwh) for solver in self._solvers]
        return EVBound(sum(bound.value for bound in bounds), sum(bound.simultaneous for bound in bounds))

    def fix_directions(self) -> None:
        """Give each unit that has charged and discharged at once one direction a slot from now on."""
        for solver in self._solvers:
            solver.fix_directions()

    def free_directions(self) -> None:
        """Undo `fix_directions`."""
        for solver in self._solvers:
            solver.free_directions()

    def deliver(self) -> list[BatchSchedule]:
        """Return the present schedules of each batch."""
        schedules = []
        for solver in self._solvers:
            total_kw = np.zeros(self._shape)
            solver.add_up(solver.power, total_kw)
            schedules.append(BatchSchedule(solver.schedule_kw(), total_kw))
        return schedules

    def _start_measuring(self) -> None:
        self._steps = 0
        self._meters = [(SecantMeter(), SecantMeter()) for _ in self._solvers]
        self._secant: Secant | None = None
        self._squared_state_change = 0.0

    def _measure(self, targets: list[Floats], signal: EVSignal, penalty: float) -> None:
        """Take the secant of the step that has just pulled the units towards `targets`."""
        secant = Secant()
        self._squared_state_change = 0.0
        for solver, target, (of_power, of_state) in zip(self._solvers, targets, self._meters, strict=True):
            connected_kw = solver.units.connected_kw
            marginal = penalty * (target - solver.power) - solver.by_entry(signal.price_per_kwh)
            secant += of_power.since_last(solver.power, marginal, connected_kw)
            self._squared_state_change += of_state.since_last(solver.state, np.zeros(()), connected_kw).power
        self._secant = secant

    def _accelerated_steps(
        self, signal: EVSignal, parameters: StepParameters, power_kw: Floats, state_kw: Floats
    ) -> list[StepTotals]:
        # This is zero unless the penalty has just changed.
        rescaling = signal.shift + signal.price_per_kwh / parameters.ev_penalty
        steps = []
        for solver, accelerator in zip(self._solvers, self._accelerators, strict=True):
            before = solver.state + solver.by_entry(rescaling)
            steps.append(solver.step(signal, parameters, power_kw, np.zeros(self._shape)))
            solver.state[:] = extrapolated(accelerator, before, solver.state, parameters.instruction)
            solver.add_up(solver.state, state_kw)
        return steps


class HeldShard(EVShard):
    """Stands in for units that have fallen silent, and keeps the schedules that they start with.

    It offers no connected power, so the others plan around it.
    """

    def open(self) -> EVIntroduction:
        return replace(super().open(), connected_kw=np.zeros(self._shape))

    def step(self, parameters: StepParameters, signal: EVSignal) -> EVReport:
        return self._report

    def answer(self, price_per_kwh: Floats, penalty: float, weight: float) -> EVReport:
        return self._report

    def bound(self, signal: EVSignal) -> EVBound:
        paid = self._day.step_hours * float((signal.marginal_per_kwh * self._report.power_kw).sum())
        return EVBound(self._report.cost + paid, 0)

    @cached_property
    def _report(self) -> EVReport:
        power_kw = self.open().power_kw
        return EVReport(power_kw=power_kw, state_kw=power_kw, cost=self.cost(), squared_step=0.0, simultaneous=0)
