"""The coordinator for messages that pass a channel, and for shards that do not wait for each other.

The loop is Douglas-Rachford splitting, and each shard holds a block of its variable. A block moves only on a signal
that was computed from its present value; otherwise it skips the iteration and repeats its report. So loss and delay
become block updates at random times, and no correction is ever applied twice.

The launcher plays the network: every message passes through the channels here. Whether the run is done is not judged
from what has come through. Each aggregator and the DSO exist twice. The *live* one gets what arrives. The other is
given the agents' present values, and none of what it computes flows back into a message.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, cast

import numpy as np

from ...agents.aggregator.agent import ProblemScale
from ...agents.messages import DSOSignal, EVSignal, IterationReport, StepParameters
from ...arrays import Floats
from ..model.problem import Problem
from ..runtime.base import Future, Handle, Runtime
from .channel import Channel, Direction, Inbox, Route, pass_through
from .colocation import ColocatedHandle, ColocatingRuntime
from .coordinator import DSO_PROFILES, EV_PROFILES, Coordinator, Effort, HostedGroup
from .settings import AdmmSettings
from .warm_start import Start

_GRACE = 0.5
"""An asynchronous step waits for other shards by this share of the time that the quickest took."""


@dataclass(frozen=True)
class _Stamped:
    """A message, and what is needed to read it later."""

    message: Any
    version: int = 0
    """How many steps the block had taken that sent this report, or whose report this signal answers."""
    penalty: float = 1.0
    """The penalty under which a report was made."""
    dual_kw: Floats | float = 0.0
    """The part of a report's state that is a price over that penalty."""

    def offset_kw(self, penalty: float) -> Floats | float:
        """Return by how much the report's state differs under another penalty."""
        return self.dual_kw * (self.penalty / penalty - 1)

    def report_at(self, penalty: float) -> Any:
        """Return the report as it would have been under another penalty."""
        return replace(self.message, state_kw=self.message.state_kw + self.offset_kw(penalty))


@dataclass
class _Block:
    """One aggregator's units in one shard."""

    handle: ColocatedHandle
    cars: int
    share: Fraction
    """One over the number of its aggregator's blocks."""
    connected_kw: Floats
    signal: _Stamped
    """The aggregator's newest."""
    report: _Stamped = field(init=False)
    version: int = 0
    squared_step: float = 0.0
    """Of its last step in this iteration, or zero if it took none."""


@dataclass(frozen=True)
class _PendingStep:
    """A block's step that has been started, and the stamp that its report will get."""

    block: _Block
    report: Future
    penalty: float
    dual_kw: Floats


class UnreliableCoordinator(Coordinator):
    """Each group here is one aggregator, so a group's position is its aggregator's row."""

    def __init__(
        self,
        problem: Problem,
        runtime: Runtime,
        settings: AdmmSettings,
        start: Start,
        effort: Effort,
        *,
        channels: Sequence[Channel],
        max_staleness: int,
    ) -> None:
        colocating = ColocatingRuntime(runtime)
        super().__init__(problem, colocating, settings, start, effort)
        self._live = colocating.twins
        self._channels = channels
        self._max_staleness = max_staleness
        self._now = 0
        self._pending: dict[Handle, list[_PendingStep]] = {}

    def open(self, start: Start) -> ProblemScale:
        scale = super().open(start)
        self._blocks = [self._open_blocks(group) for group in self._groups]
        self._to_dso: list[DSOSignal] = self._runtime.get(self._dso_signals)
        self._connected_kw = np.concatenate([signal.connected_kw for signal in self._to_dso])
        self._inboxes: dict[tuple[Direction, int, int], Inbox[_Stamped]] = {}
        self._from_dso: _Stamped | None = None
        self._dso_stepped = False
        self._blocks_moved = Fraction()
        self._movement = np.zeros(2)
        self._movement_of_step: Floats | None = None
        return scale

    def step_evs(self, parameters: StepParameters) -> None:
        self._now += 1
        self._began = time.perf_counter()
        busy = set(self._pending)
        for row, blocks in enumerate(self._blocks):
            for shard, block in enumerate(blocks):
                arrived = self._carry("to_evs", row, shard, block.signal)
                if arrived.version == block.version and block.handle.host not in busy:
                    self._start_step(block, parameters, arrived.message)
            self._count(len(blocks), EV_PROFILES)
        self._started = [host for host in self._pending if host not in busy]

    def step_dso(self, parameters: StepParameters) -> None:
        if not self._dso:
            return
        signals = [self._carry("to_dso", row, 0, _Stamped(signal)).message for row, signal in enumerate(self._to_dso)]
        dso = self._live[self._dso]
        # It linearises at the schedules that have reached it, not at the present ones.
        dso.call("evaluate", *signals)
        self._dso_report = dso.call("step", parameters, *signals)
        report, self._dso_evaluation = self._runtime.get([self._dso_report, dso.call("evaluate", *signals)])
        price = np.concatenate([signal.price_per_kwh for signal in signals])
        dual_kw = -self._connected_kw * price / parameters.dso_penalty
        self._from_dso = _Stamped(report, penalty=parameters.dso_penalty, dual_kw=dual_kw)
        self._dso_stepped = True
        self._count(len(signals), DSO_PROFILES)

    def step_aggregators(self, parameters: StepParameters) -> IterationReport:
        """End when every shard has answered. Until then, the others take up to `max_staleness` further steps."""
        for blocks in self._blocks:
            for block in blocks:
                block.squared_step = 0.0
        for steps_left in range(self._max_staleness, -1, -1):
            is_first = ("from_evs", 0, 0) not in self._inboxes
            self._collect(everyone=is_first or not steps_left)
            self._step_live_aggregators(parameters)
            if not self._pending:
                break
            self.step_evs(parameters)
            if self._dso_stepped:
                self.step_dso(parameters)
        self._dso_stepped = False
        return self._true_report(parameters)

    def make_limits_elastic(self, price: float) -> None:
        """From now on messages arrive at once and as sent: the next stages have a fixed number of iterations."""
        self._channels = ()
        self._max_staleness = 0
        if self._dso:
            self._runtime.get([self._live[self._dso].call("make_limits_elastic", price)])

    def relax_limits(self) -> None:
        if self._dso:
            self._live[self._dso].call("evaluate", *self._dso_signals)
        super().relax_limits()
        for group in self._groups:
            # An aggregator relaxes what the schedules that it last saw break.
            self._live[group.aggregators].call("step", self._parameters, self._dso_report, *group.ev_reports, returns=3)
        self._runtime.get([agent.call("relax_limits") for agent in self._live.values()])

    def _open_blocks(self, group: HostedGroup) -> list[_Block]:
        """Open an aggregator's live twin, and return its blocks."""
        signal, *introductions = self._runtime.get([group.ev_signal, *(shard.call("open") for shard in group.shards)])
        self._runtime.get(self._live[group.aggregators].call("open", None, None, *introductions, returns=3))
        return [
            _Block(
                handle=cast(ColocatedHandle, handle),
                cars=shard.cars,
                share=Fraction(1, len(group.shards)),
                connected_kw=introduction.connected_kw,
                signal=_Stamped(signal),
            )
            for handle, shard, introduction in zip(group.shards, group.partition.shards, introductions, strict=True)
        ]

    def _carry(self, direction: Direction, row: int, shard: int, sent: _Stamped) -> _Stamped:
        """Send a message, and return the newest that has arrived. The first on each route arrives at once.

        A route does not name the shard, so that a run does not depend on how cars are sharded.
        """
        route = Route(direction=direction, aggregator=row, iteration=self._now)
        message, delay = pass_through(self._channels, sent.message, route)
        sent = replace(sent, message=message)
        inbox = self._inboxes.get((direction, row, shard))
        if inbox is None:
            self._inboxes[direction, row, shard] = Inbox(sent)
            return sent
        return inbox.receive(self._now, sent, delay)

    def _start_step(self, block: _Block, parameters: StepParameters, signal: EVSignal) -> None:
        step = _PendingStep(
            block=block,
            report=block.handle.call("step", parameters, signal),
            penalty=parameters.ev_penalty,
            dual_kw=block.connected_kw * signal.price_per_kwh / parameters.ev_penalty,
        )
        self._pending.setdefault(block.handle.host, []).append(step)
        self.effort.ev_solves += block.cars

    def _collect(self, everyone: bool) -> None:
        """Take the reports of all hosts, or else of the quickest and of those that follow soon after."""
        hosts = list(self._pending)
        if not everyone and self._started:
            self._runtime.wait([self._pending[host][-1].report for host in self._started])
            deadline = time.perf_counter() + _GRACE * (time.perf_counter() - self._began)
            hosts = [host for host in hosts if self._is_ready_by(host, deadline)]
        steps = [step for host in hosts for step in self._pending.pop(host)]
        for step, report in zip(steps, self._runtime.get([step.report for step in steps]), strict=True):
            block = step.block
            block.version += 1
            block.report = _Stamped(report, version=block.version, penalty=step.penalty, dual_kw=step.dual_kw)
            block.squared_step = report.squared_step
            self._blocks_moved += block.share

    def _is_ready_by(self, host: Handle, deadline: float) -> bool:
        (ready,) = self._runtime.wait([self._pending[host][-1].report], max(deadline - time.perf_counter(), 0))
        return ready

    def _step_live_aggregators(self, parameters: StepParameters) -> None:
        """Take each aggregator's step from what has reached it."""
        heard = []
        to_evs = []
        to_dso = []
        for row, (group, blocks) in enumerate(zip(self._groups, self._blocks, strict=True)):
            arrived = [self._carry("from_evs", row, shard, block.report) for shard, block in enumerate(blocks)]
            from_dso = None
            if self._from_dso:
                from_dso = self._carry("from_dso", row, 0, self._from_dso).report_at(parameters.dso_penalty)
            reports = [each.report_at(parameters.ev_penalty) for each in arrived]
            ev_signal, dso_signal, _ = self._live[group.aggregators].call(
                "step", parameters, from_dso, *reports, returns=3
            )
            heard.append(arrived)
            to_evs.append(ev_signal)
            to_dso.append(dso_signal)
        signals = self._runtime.get(to_evs + to_dso)
        self._to_dso = signals[len(to_evs) :]
        for blocks, arrived, signal in zip(self._blocks, heard, signals[: len(to_evs)], strict=True):
            for block, report in zip(blocks, arrived, strict=True):
                # The cars still hold the state that they made under the penalty of that time.
                offset = _per_connected(report.offset_kw(parameters.ev_penalty), block.connected_kw)
                block.signal = _Stamped(replace(signal, shift=signal.shift + offset), version=report.version)

    def _true_report(self, parameters: StepParameters) -> IterationReport:
        """Give the aggregators that are not live every agent's present values, and report what they find."""
        self._parameters = parameters
        for group, blocks in zip(self._groups, self._blocks, strict=True):
            group.ev_reports = [
                replace(block.report.report_at(parameters.ev_penalty), squared_step=block.squared_step)
                for block in blocks
            ]
        from_dso = self._from_dso.report_at(parameters.dso_penalty) if self._from_dso else None
        report = self._step_aggregators(parameters, from_dso)
        if self._dso:
            dual_value = report.dual_value + self._dso_evaluation.dual_value
            margin_price = report.margin_price + self._dso_evaluation.margin_price
            report = replace(report, dual_value=dual_value, margin_price=margin_price)

        # An iteration in which few blocks moved must not look like convergence, so movement is that of a whole step.
        self._movement += (report.ev_link.dual, report.dso_link.dual)
        complete = self._blocks_moved >= len(self._blocks)
        if complete:
            self._movement_of_step = self._movement
            self._movement = np.zeros(2)
            self._blocks_moved = Fraction()
        assert self._movement_of_step is not None
        on_ev_link, on_dso_link = map(float, self._movement_of_step)
        return replace(
            report,
            complete=complete,
            ev_link=replace(report.ev_link, dual=on_ev_link),
            dso_link=replace(report.dso_link, dual=on_dso_link),
        )


def _per_connected(power_kw: Floats | float, connected_kw: Floats) -> Floats:
    return np.divide(power_kw, connected_kw, out=np.zeros(connected_kw.shape), where=connected_kw > 0)
