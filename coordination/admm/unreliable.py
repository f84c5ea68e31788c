"""The coordinator for messages that pass a channel, and for shards that do not wait for each other.

The loop is Douglas-Rachford splitting, and each shard holds a block of its variable. A block moves only on a signal
that was computed from its present value; otherwise it skips the iteration and repeats its report. So loss and delay
become block updates at random times, and no correction is ever applied twice.

The launcher plays the network: every message passes through the channels here. Whether the run is done is not judged
from what has come through. Each aggregator and the DSO exist twice. The *live* one gets what arrives. The other is
given the agents' present values, and none of what it computes flows back into a message. Where a channel may change
what messages say, the live DSO plans for loads that nobody has, so the other takes steps of its own for the bound.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, cast

import numpy as np

from ...agents.aggregator.agent import ProblemScale
from ...agents.messages import DSOReport, DSOSignal, EVSignal, IterationReport, StepParameters, summed
from ...arrays import Floats
from ..runtime.base import Future, Handle
from .channel import Channel, Direction, Inbox, Route, distorts, part_of, pass_through
from .colocation import ColocatedHandle, ColocatingRuntime
from .coordinator import DSO_PROFILES, EV_PROFILES, Coordinator, HostedGroup, Hosting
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
    answered: int = 0
    """The version of its report that the aggregator's newest signal answers."""
    extra_shift: Floats | float = 0.0
    """What that signal's shift lacks, if the report was made under another penalty."""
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

    def __init__(self, hosting: Hosting, channels: Sequence[Channel], max_staleness: int) -> None:
        colocating = ColocatingRuntime(hosting.runtime)
        super().__init__(replace(hosting, runtime=colocating))
        self._distorted = any(map(distorts, channels))
        self._live = colocating.twins
        self._channels = channels
        self._max_staleness = max_staleness
        self._now = 0
        self._pending: dict[Handle, list[_PendingStep]] = {}

    def open(self, start: Start) -> ProblemScale:
        scale = super().open(start)
        self._blocks = [self._open_blocks(group) for group in self._groups]
        self._to_evs: list[EVSignal] = self._runtime.get([group.ev_signal for group in self._groups])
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
            signal, delay = self._transmit("to_evs", row, self._to_evs[row])
            for shard, block in enumerate(blocks):
                sent = _Stamped(replace(signal, shift=signal.shift + block.extra_shift), version=block.answered)
                arrived = self._receive("to_evs", row, shard, sent, delay)
                if shard == 0:
                    self._note_received("to_evs", row, arrived.message)
                if arrived.version == block.version and block.handle.host not in busy:
                    self._start_step(block, parameters, arrived.message)
            self._count(len(blocks), EV_PROFILES)
        self._started = [host for host in self._pending if host not in busy]

    def step_dso(self, parameters: StepParameters) -> None:
        if not self._dso:
            return
        signals = [self._carry("to_dso", row, _Stamped(signal)).message for row, signal in enumerate(self._to_dso)]
        dso = self._live[self._dso]
        # It linearises at the schedules that have reached it, not at the present ones.
        dso.call("evaluate", *signals)
        self._dso_report = dso.call("step", parameters, *signals)
        report, self._dso_evaluation = self._runtime.get([self._dso_report, dso.call("evaluate", *signals)])
        if self._distorted:
            self._dso_report = self._dso.call("step", parameters, *self._dso_signals)
            self._dso.call("doubt_infeasibility", parameters, *self._dso_signals)
        price = np.concatenate([signal.price_per_kwh for signal in signals])
        dual_kw = -self._connected_kw * price / parameters.dso_penalty
        self._from_dso = _Stamped(report, penalty=parameters.dso_penalty, dual_kw=dual_kw)
        self._dso_stepped = True
        self._count(len(signals), DSO_PROFILES)

    def step_aggregators(self, parameters: StepParameters) -> IterationReport:
        """End when every shard has answered. Until then, the others take up to `max_staleness` further steps."""
        self._distortion = 0.0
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
        if self._distorted:
            super().make_limits_elastic(price)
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
        introductions = self._runtime.get([shard.call("open") for shard in group.shards])
        self._runtime.get(self._live[group.aggregators].call("open", None, None, *introductions, returns=3))
        return [
            _Block(
                handle=cast(ColocatedHandle, handle),
                cars=shard.cars,
                share=Fraction(1, len(group.shards)),
                connected_kw=introduction.connected_kw,
            )
            for handle, shard, introduction in zip(group.shards, group.partition.shards, introductions, strict=True)
        ]

    def _carry(self, direction: Direction, row: int, sent: _Stamped) -> _Stamped:
        """Send a message between an aggregator and the DSO, and return the newest that has arrived."""
        message, delay = self._transmit(direction, row, sent.message)
        arrived = self._receive(direction, row, 0, replace(sent, message=message), delay)
        self._note_received(direction, row, arrived.message)
        return arrived

    def _carry_reports(self, row: int, blocks: list[_Block]) -> list[_Stamped]:
        """Send an aggregator its blocks' reports. The channels see their sum, so that sharding changes nothing."""
        reports = [block.report for block in blocks]
        total, delay = self._transmit("from_evs", row, summed([report.message for report in reports]))
        if self._distorted:
            first, *others = reports
            power_kw = total.power_kw - sum(other.message.power_kw for other in others)
            state_kw = total.state_kw - sum(other.message.state_kw for other in others)
            reports[0] = replace(first, message=replace(first.message, power_kw=power_kw, state_kw=state_kw))
        arrived = [self._receive("from_evs", row, shard, report, delay) for shard, report in enumerate(reports)]
        if self._recorder:
            self._note_received("from_evs", row, summed([each.message for each in arrived]))
        return arrived

    def _carry_from_dso(self, row: int, sent: _Stamped, penalty: float) -> DSOReport:
        """Send an aggregator its own part of the DSO's report. It finds that part in any row of what it is given."""
        part = replace(sent, message=part_of(sent.message, row), dual_kw=np.asarray(sent.dual_kw)[row : row + 1])
        report = self._carry("from_dso", row, part).report_at(penalty)
        return DSOReport(**{name: np.broadcast_to(each, self._problem.shape) for name, each in vars(report).items()})

    def _transmit(self, direction: Direction, row: int, message: Any) -> tuple[Any, float]:
        if self._recorder:
            self._recorder.note(direction, row, message)
        route = Route(direction=direction, aggregator=row, iteration=self._now)
        passed, delay = pass_through(self._channels, message, route)
        if self._distorted and direction in ("from_evs", "from_dso"):
            squared_error = (passed.state_kw - message.state_kw) ** 2
            self._distortion += float(_per_connected(squared_error, self._connected_kw[row : row + 1]).sum())
        return passed, delay

    def _note_received(self, direction: Direction, row: int, message: Any) -> None:
        if self._recorder:
            self._recorder.note(direction, row, message, received=True)

    def _receive(self, direction: Direction, row: int, shard: int, sent: _Stamped, delay: float) -> _Stamped:
        """Return the newest message that has arrived. The first on each route arrives at once."""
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
            arrived = self._carry_reports(row, blocks)
            from_dso = None
            if self._from_dso:
                from_dso = self._carry_from_dso(row, self._from_dso, parameters.dso_penalty)
            reports = [each.report_at(parameters.ev_penalty) for each in arrived]
            ev_signal, dso_signal, _ = self._live[group.aggregators].call(
                "step", parameters, from_dso, *reports, returns=3
            )
            heard.append(arrived)
            to_evs.append(ev_signal)
            to_dso.append(dso_signal)
        signals = self._runtime.get(to_evs + to_dso)
        self._to_dso = signals[len(to_evs) :]
        self._to_evs = signals[: len(to_evs)]
        for blocks, arrived in zip(self._blocks, heard, strict=True):
            for block, report in zip(blocks, arrived, strict=True):
                # The cars still hold the state that they made under the penalty of that time.
                block.extra_shift = _per_connected(report.offset_kw(parameters.ev_penalty), block.connected_kw)
                block.answered = report.version

    def _true_report(self, parameters: StepParameters) -> IterationReport:
        """Give the aggregators that are not live every agent's present values, and report what they find."""
        self._parameters = parameters
        for group, blocks in zip(self._groups, self._blocks, strict=True):
            group.ev_reports = [
                replace(block.report.report_at(parameters.ev_penalty), squared_step=block.squared_step)
                for block in blocks
            ]
        if self._distorted or not self._from_dso:
            report = self._step_aggregators(parameters, self._dso_report)
        else:
            report = self._step_aggregators(parameters, self._from_dso.report_at(parameters.dso_penalty))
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
            distortion=self._distortion,
            ev_link=replace(report.ev_link, dual=on_ev_link),
            dso_link=replace(report.dso_link, dual=on_dso_link),
        )


def _per_connected(power_kw: Floats | float, connected_kw: Floats) -> Floats:
    return np.divide(power_kw, connected_kw, out=np.zeros(connected_kw.shape), where=connected_kw > 0)
