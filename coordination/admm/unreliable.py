"""A team whose messages are lost or late, or whose shards do not wait for each other.

The loop is Douglas-Rachford splitting, and each shard holds a block of its variable. A block moves only on a signal
that was computed from its present value; otherwise it skips the iteration and repeats its report. So loss and delay
become block updates at random times, and no correction is ever applied twice.

The launcher plays the network: every message passes through a `Wire` here. Whether the run is done is not judged from
what has come through. A twin of each aggregator and of the DSO is given the agents' present values, and none of
what it computes flows back into a message.
"""

import time
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, cast

import numpy as np

from ...agents.messages import DSOReport, DSOSignal, EVReport, EVSignal, StepParameters
from ...arrays import Floats
from ..model.problem import Problem
from ..runtime.base import Future, Handle, Runtime
from .colocation import Bundled, Member
from .coordinator import DSO_PROFILES, EV_PROFILES, Round, Team
from .links import Links, Wire
from .warm_start import Start

_TO_EVS, _FROM_EVS, _TO_DSO, _FROM_DSO = range(4)
_GRACE = 0.5
"""An asynchronous step waits for other shards by this share of the time that the quickest took."""


@dataclass(frozen=True)
class _Answer:
    """A report, and what is needed to read it after the penalty has changed."""

    report: Any
    version: int
    penalty: float
    dual_kw: Floats
    """The part of the state that is a price over the penalty."""

    def offset_kw(self, penalty: float) -> Floats:
        return self.dual_kw * (self.penalty / penalty - 1)

    def at(self, penalty: float) -> Any:
        return replace(self.report, state_kw=self.report.state_kw + self.offset_kw(penalty))


@dataclass
class _Block:
    """One aggregator's cars in one shard."""

    handle: Member
    cars: int
    share: Fraction
    """Of its aggregator's blocks."""
    connected_kw: Floats
    signal: tuple[EVSignal, int]
    """The aggregator's newest, and the version of the report that it answers."""
    answer: _Answer = field(init=False)
    version: int = 0


class LossyTeam(Team):
    def __init__(self, problem: Problem, runtime: Runtime, start: Start, dso: tuple[bool] | None, links: Links) -> None:
        bundled = Bundled(runtime)
        super().__init__(problem, bundled, start, dso)
        self._links, self._live = links, bundled.twins
        self._now = 0
        self._steps: dict[Handle, list[tuple[_Block, Future, float, Floats]]] = {}

    def open(self, start: Start) -> tuple[float, float]:
        """The first message on each wire always arrives."""
        opened, get = super().open(start), self._runtime.get
        self._blocks: list[list[_Block]] = []
        for branch, handles, signal in zip(self._branches, self._shards, get(self._ev_signals), strict=True):
            cars = [sum(len(each.index) for each in s.sources if not isinstance(each, str)) for s in branch.shards]
            parts = zip(handles, cars, get([handle.call("open") for handle in handles]), strict=True)
            share = Fraction(1, len(handles))
            self._blocks.append(
                [
                    _Block(cast(Member, handle), count, share, hello.connected_kw, (signal, 0))
                    for handle, count, hello in parts
                ]
            )
        for group, handles in zip(self._groups, self._shards, strict=True):
            get(self._live[group].call("open", None, None, *(handle.call("open") for handle in handles), returns=3))
        self._to_dso: list[DSOSignal] = get(self._dso_signals)
        self._connected = np.concatenate([signal.connected_kw for signal in self._to_dso])
        self._wires: dict[tuple[int, int, int], Wire[Any]] = {}
        self._dso_answer: _Answer | None = None
        self._dso_stepped = False
        self._moved, self._movement, self._whole_movement = Fraction(), np.zeros(2), None
        return opened

    def step_evs(self, tuning: StepParameters) -> None:
        self._now += 1
        self._began = time.perf_counter()
        random = np.random.default_rng([self._links.seed or 0, self._now])
        shape = (4, len(self._blocks))
        lost = random.random(shape) < self._links.loss
        self._delay = np.where(lost, np.inf, random.integers(0, self._links.max_delay + 1, shape))
        busy = set(self._steps)
        for row, blocks in enumerate(self._blocks):
            for number, block in enumerate(blocks):
                signal, basis = self._carry(_TO_EVS, row, number, block.signal)
                host = block.handle.bundle
                if basis == block.version and host not in busy:
                    dual_kw = block.connected_kw * signal.price_per_kwh / tuning.ev_penalty
                    step = (block, block.handle.call("step", tuning, signal), tuning.ev_penalty, dual_kw)
                    self._steps.setdefault(host, []).append(step)
                    self.ev_solves += block.cars
            self._count(len(blocks), EV_PROFILES)
        self._started = [host for host in self._steps if host not in busy]

    def step_dso(self, tuning: StepParameters) -> None:
        if not self._dso:
            return
        signals = [self._carry(_TO_DSO, row, 0, signal) for row, signal in enumerate(self._to_dso)]
        dso = self._live[self._dso]
        # It corrects its losses from the schedules that have reached it, not from the present ones.
        dso.call("assess", *signals)
        self._dso_report = dso.call("step", tuning, *signals)
        report, self._dso_standing = self._runtime.get([self._dso_report, dso.call("assess", *signals)])
        dual_kw = -self._connected * np.concatenate([signal.price_per_kwh for signal in signals]) / tuning.dso_penalty
        self._dso_answer, self._dso_stepped = _Answer(report, 0, tuning.dso_penalty, dual_kw), True
        self._count(len(signals), DSO_PROFILES)

    def step_aggregators(self, tuning: StepParameters) -> Round:
        """Ends when every shard has answered. Until then, the others take up to `max_staleness` further steps."""
        self._squared_steps: dict[int, float] = {}
        for left in range(self._links.max_staleness, -1, -1):
            self._collect(everyone=not left or not self._wires.get((_FROM_EVS, 0, 0)))
            self._answer(tuning)
            if not self._steps:
                break
            self.step_evs(tuning)
            if self._dso_stepped:
                self.step_dso(tuning)
        self._dso_stepped = False
        return self._assess(tuning)

    def soften(self, elastic_price: float) -> None:
        """From here on an iteration waits for its messages: the stages that follow have a fixed number of them."""
        self._links = Links()
        if self._dso:
            self._runtime.get([self._live[self._dso].call("soften", elastic_price)])

    def relax_limits(self) -> None:
        if self._dso:
            self._live[self._dso].call("assess", *self._dso_signals)
        super().relax_limits()
        for group, reports in zip(self._groups, self._ev_reports, strict=True):
            # An aggregator concedes what the schedules that it last saw break.
            self._live[group].call("step", self._tuning, self._dso_report, *reports, returns=3)
        self._runtime.get([twin.call("relax_limits") for twin in self._live.values()])

    def _carry(self, direction: int, row: int, shard: int, message: Any) -> Any:
        """An aggregator's shards share one fate, so that a run does not depend on how cars are sharded."""
        if (direction, row, shard) not in self._wires:
            self._wires[direction, row, shard] = Wire(message)
            return message
        return self._wires[direction, row, shard].carry(self._now, message, self._delay[direction, row])

    def _collect(self, everyone: bool) -> None:
        hosts = list(self._steps)
        if not everyone and self._started:
            self._runtime.wait([self._steps[host][-1][1] for host in self._started])
            deadline = time.perf_counter() + _GRACE * (time.perf_counter() - self._began)
            last = [self._steps[host][-1][1] for host in hosts]
            ready = [self._runtime.wait([each], max(deadline - time.perf_counter(), 0))[0] for each in last]
            hosts = [host for host, done in zip(hosts, ready, strict=True) if done]
        steps = [step for host in hosts for step in self._steps.pop(host)]
        for (block, _, penalty, dual_kw), report in zip(steps, self._runtime.get([s[1] for s in steps]), strict=True):
            block.version += 1
            self._moved += block.share
            block.answer = _Answer(report, block.version, penalty, dual_kw)
            self._squared_steps[id(block)] = report.squared_step

    def _answer(self, tuning: StepParameters) -> None:
        """Each aggregator's step, from what has reached it."""
        heard, pending = [], []
        for row, (group, blocks) in enumerate(zip(self._groups, self._blocks, strict=True)):
            answers = [self._carry(_FROM_EVS, row, number, block.answer) for number, block in enumerate(blocks)]
            grid = self._dso_answer and self._carry(_FROM_DSO, row, 0, self._dso_answer).at(tuning.dso_penalty)
            reports: list[EVReport] = [answer.at(tuning.ev_penalty) for answer in answers]
            heard.append(answers)
            pending += self._live[group].call("step", tuning, grid, *reports, returns=3)[:2]
        signals = self._runtime.get(pending)
        self._to_dso = signals[1::2]
        for blocks, answers, signal in zip(self._blocks, heard, signals[::2], strict=True):
            for block, answer in zip(blocks, answers, strict=True):
                # The cars still hold the state that they made under the penalty of that time.
                old = _per_connected(answer.offset_kw(tuning.ev_penalty), block.connected_kw)
                block.signal = replace(signal, shift=signal.shift + old), answer.version

    def _assess(self, tuning: StepParameters) -> Round:
        self._tuning = tuning
        self._ev_reports = [
            [replace(b.answer.at(tuning.ev_penalty), squared_step=self._squared_steps.get(id(b), 0.0)) for b in blocks]
            for blocks in self._blocks
        ]
        grid: DSOReport | None = self._dso_answer and self._dso_answer.at(tuning.dso_penalty)
        future, self._dso_report = self._dso_report, grid
        latest = super().step_aggregators(tuning)
        self._dso_report = future
        if self._dso:
            evaluation = self._dso_standing
            latest = replace(
                latest,
                dual_value=latest.dual_value + evaluation.dual_value,
                margin_price=latest.margin_price + evaluation.margin_price,
            )
        # An iteration in which few blocks moved must not look like convergence, so movement is that of a whole step.
        self._movement += latest.ev_link.movement, latest.dso_link.movement
        full = self._moved >= len(self._blocks)
        if full:
            self._moved, self._movement, self._whole_movement = Fraction(), np.zeros(2), self._movement
        assert self._whole_movement is not None
        below, above = map(float, self._whole_movement)
        links = {
            "ev_link": replace(latest.ev_link, movement=below),
            "dso_link": replace(latest.dso_link, movement=above),
        }
        return replace(latest, full=full, **links)


def _per_connected(power_kw: Floats, connected_kw: Floats) -> Floats:
    return np.divide(power_kw, connected_kw, out=np.zeros(power_kw.shape), where=connected_kw > 0)
