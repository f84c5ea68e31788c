"""The hosted agents of one run, and who sends what to whom."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from ...agents.aggregator.agent import ProblemScale
from ...agents.dso.agent import DSO
from ...agents.messages import (
    PLANNED,
    AggregatorReport,
    Evaluation,
    EVBound,
    IterationReport,
    Residuals,
    Secants,
    StepParameters,
    summed,
)
from ...arrays import Floats
from ..model.builder import SolutionBuilder
from ..model.problem import Problem
from ..runtime.base import AgentLostError, AgentSpec, Future, Handle, Runtime
from .partition import Partition, partition_of, workload
from .recording import Recorder
from .settings import AdmmSettings
from .warm_start import Start

EV_PROFILES = 5
"""How many profiles cross a link between EVs and their aggregator in an exchange, both directions together."""
DSO_PROFILES = 7

_NO_DSO = Evaluation(cost=0.0, violation=-np.inf)


@dataclass
class Effort:
    """What a run has cost so far."""

    ev_solves: int = 0
    messages: int = 0
    bytes: int = 0


@dataclass(frozen=True)
class Hosting:
    """What a coordinator hosts its agents from, and what it adds its counts and its messages to."""

    problem: Problem
    runtime: Runtime
    settings: AdmmSettings
    start: Start
    effort: Effort
    recorder: Recorder | None = None


@dataclass
class HostedGroup:
    """The handles of one partition's agents, and the newest messages among them, as futures."""

    partition: Partition
    aggregators: Handle
    shards: list[Handle]
    ev_signal: Future = None
    dso_signal: Future = None
    ev_reports: list[Future] = field(default_factory=list)


class Coordinator:
    """Starts each agent's calls and passes on their futures, so that profiles go from agent to agent."""

    def __init__(self, hosting: Hosting) -> None:
        problem = hosting.problem
        runtime = hosting.runtime
        settings = hosting.settings
        self._problem = problem
        self._runtime = runtime
        self._recorder = hosting.recorder
        self.effort = hosting.effort
        layouts = runtime.arrange(*workload(problem))
        partitions = [partition_of(problem, layout, hosting.start, settings.accelerator) for layout in layouts]
        specs = []
        for partition in partitions:
            specs += [partition.spec, *(shard.spec for shard in partition.shards)]
        if settings.has_dso:
            arguments = (problem.grid, settings.three_blocks, settings.accelerator)
            names = problem.scenario.aggregators.name
            specs.append(AgentSpec(layer="dso", aggregators=names, build=DSO, arguments=arguments))
        self._handles = runtime.host(specs)

        handles = iter(self._handles)
        self._groups = [HostedGroup(each, next(handles), [next(handles) for _ in each.shards]) for each in partitions]
        self._dso = next(handles, None)
        self._dso_report: Future = None
        self._last_signals: list[tuple[Future, Future]] = []
        """Each group's two signals after the last iteration that all agents finished."""

    def open(self, start: Start) -> ProblemScale:
        """Start from the EVs' present schedules, and from the start's prices."""
        pending = []
        for group in self._groups:
            rows = group.partition.rows
            prices = [None if price is None else price[rows] for price in (start.ev_price, start.network_price)]
            introductions = [shard.call("open") for shard in group.shards]
            group.ev_signal, group.dso_signal, scale = group.aggregators.call(
                "open", *prices, *introductions, returns=3
            )
            pending.append(scale)
        if self._dso:
            pending.append(self._dso.call("evaluate", *self._dso_signals))
        connected_kw, price_per_kwh = np.array(self._runtime.get(pending)[: len(self._groups)]).T
        total_kw = float(connected_kw.sum())
        return ProblemScale(total_kw, float(connected_kw @ price_per_kwh / max(total_kw, 1e-300)))

    def step_evs(self, parameters: StepParameters) -> None:
        """Have every EV and other device answer its aggregator's last signal."""
        for group in self._groups:
            group.ev_reports = [shard.call("step", parameters, group.ev_signal) for shard in group.shards]
        self._count_ev_exchange(EV_PROFILES)
        if self._recorder:
            for group in self._groups:
                signal, *reports = self._runtime.get([group.ev_signal, *group.ev_reports])
                self._recorder.note("to_evs", group.partition.rows, signal)
                self._recorder.note("from_evs", group.partition.rows, summed(reports))

    def step_dso(self, parameters: StepParameters) -> None:
        """Have the DSO, if there is one, answer the aggregators' last signals."""
        if self._dso:
            self._dso_report = self._dso.call("step", parameters, *self._dso_signals)
            self._count(len(self._problem.aggregators), DSO_PROFILES)
            if self._recorder:
                report, *signals = self._runtime.get([self._dso_report, *self._dso_signals])
                self._recorder.note("from_dso", slice(None), report)
                for signal in signals:
                    self._recorder.note("to_dso", signal.points, signal)

    def step_aggregators(self, parameters: StepParameters) -> IterationReport:
        """Have each aggregator answer the EVs' and the DSO's last reports, and wait for how the schedules do."""
        return self._step_aggregators(parameters, self._dso_report)

    def bound(self) -> EVBound:
        """Return the EVs' part of the lower bound, at the present prices."""
        pending = [shard.call("bound", group.ev_signal) for group in self._groups for shard in group.shards]
        parts = self._runtime.get(pending)
        self._count_ev_exchange(profiles=0)
        return EVBound(sum(part.value for part in parts), sum(part.simultaneous for part in parts))

    def delivered_cost(self) -> float | None:
        """Return the units' own cost of the schedules that they would deliver, or None if they hold reserve."""
        if self._problem.cases > 1:
            return None
        return float(sum(self._runtime.get([shard.call("cost") for shard in self._shards()])))

    def fix_directions(self) -> None:
        """Hold each unit that has charged and discharged at once to one direction a slot."""
        self._runtime.get([shard.call("fix_directions") for shard in self._shards()])

    def free_directions(self) -> None:
        """Undo `fix_directions`."""
        self._runtime.get([shard.call("free_directions") for shard in self._shards()])

    def make_limits_elastic(self, price: float) -> None:
        """Turn the DSO's limits into a steep cost."""
        if self._dso:
            self._runtime.get([self._dso.call("make_limits_elastic", price)])

    def relax_limits(self) -> None:
        """Widen each cap and limit that the present schedules break."""
        agents = [*(group.aggregators for group in self._groups), self._dso]
        self._runtime.get([agent.call("relax_limits") for agent in agents if agent])

    def prices(self) -> tuple[Floats, Floats]:
        """Return what a kWh costs the aggregator and the DSO together, and the DSO alone, as [point, slot]."""
        total = np.zeros(self._problem.shape)
        signals = self._runtime.get([group.ev_signal for group in self._groups])
        for group, signal in zip(self._groups, signals, strict=True):
            total[group.partition.rows] = signal.marginal_per_kwh
        network = self._runtime.get([self._dso_report])[0].price_per_kwh if self._dso else np.zeros(total.shape)
        # A kWh more that is planned is a kWh more in every case.
        return total.sum(axis=1), network.sum(axis=1)

    def deliver(self) -> SolutionBuilder:
        """Gather every unit's schedule."""
        builder = SolutionBuilder(self._problem)
        for group in self._groups:
            delivered = self._runtime.get([shard.call("deliver") for shard in group.shards])
            for shard, schedules in zip(group.partition.shards, delivered, strict=True):
                for cohort, schedule in zip(shard.cohorts, schedules, strict=True):
                    builder.add(cohort, schedule, group.partition.rows)
        return builder

    def snapshot(self, earlier: Start) -> Start:
        """Return the schedules and prices from which new agents could go on. A dead agent's come from `earlier`."""
        prices = self._last_prices(earlier)
        if prices is None:
            return earlier
        ev_price, network_price = prices
        problem = self._problem
        power_kw = {position: np.full(each.offset[-1], np.nan) for position, each in enumerate(problem.populations)}
        power_kw |= {position: schedule.copy() for position, schedule in earlier.power_kw.items()}
        for group in self._groups:
            pending = [shard.call("deliver") for shard in group.shards]
            for shard, future in zip(group.partition.shards, pending, strict=True):
                with suppress(AgentLostError):
                    (schedules,) = self._runtime.get([future])
                    for cohort, schedule in zip(shard.cohorts, schedules, strict=True):
                        power_kw[cohort.population][problem.entries_of(cohort)] = schedule.power_kw[PLANNED]
        return replace(earlier, power_kw=power_kw, ev_price=ev_price, network_price=network_price)

    def close(self) -> None:
        """Give the agents' hosts back to the runtime."""
        self._runtime.release(self._handles)

    def _last_prices(self, earlier: Start) -> tuple[Floats, Floats] | None:
        """Return λ and ν after the last iteration that all agents finished, or None if there was none."""
        if not self._last_signals:
            return None
        shape = self._problem.shape
        ev_price = np.zeros(shape) if earlier.ev_price is None else earlier.ev_price.copy()
        network_price = np.zeros(shape) if earlier.network_price is None else earlier.network_price.copy()
        for group, signals in zip(self._groups, self._last_signals, strict=True):
            with suppress(AgentLostError):
                to_evs, to_dso = self._runtime.get(signals)
                ev_price[group.partition.rows] = to_evs.price_per_kwh
                network_price[group.partition.rows] = to_dso.price_per_kwh
        return ev_price, network_price

    def _step_aggregators(self, parameters: StepParameters, dso_report: Future) -> IterationReport:
        pending = []
        for group in self._groups:
            futures = group.aggregators.call("step", parameters, dso_report, *group.ev_reports, returns=3)
            group.ev_signal, group.dso_signal, report = futures
            pending.append(report)
        if self._dso:
            *reports, of_dso = self._runtime.get([*pending, self._dso.call("evaluate", *self._dso_signals)])
        else:
            reports = self._runtime.get(pending)
            of_dso = _NO_DSO
        self._last_signals = [(group.ev_signal, group.dso_signal) for group in self._groups]
        return _combined(reports, of_dso)

    @property
    def _dso_signals(self) -> list[Future]:
        return [group.dso_signal for group in self._groups]

    def _shards(self) -> Iterator[Handle]:
        for group in self._groups:
            yield from group.shards

    def _count_ev_exchange(self, profiles: int) -> None:
        self.effort.ev_solves += len(self._problem.scenario.sessions)
        self._count(sum(len(group.partition.rows) * len(group.shards) for group in self._groups), profiles)

    def _count(self, links: int, profiles: int) -> None:
        _, cases, slots = self._problem.shape
        self.effort.messages += 2 * links
        self.effort.bytes += 8 * links * profiles * cases * slots


def _combined(reports: list[AggregatorReport], of_dso: Evaluation) -> IterationReport:
    evaluations = [of_dso, *(report.evaluation for report in reports)]
    secants = [report.secants for report in reports if report.secants]
    return IterationReport(
        layers={
            "ev": float(sum(report.ev_cost for report in reports)),
            "aggregator": sum(report.evaluation.cost for report in reports),
            "dso": of_dso.cost,
        },
        violation=max(each.violation for each in evaluations),
        dual_value=sum(each.dual_value for each in evaluations),
        margin_price=sum(each.margin_price for each in evaluations),
        simultaneous=sum(report.simultaneous for report in reports),
        ev_link=sum((report.ev_link for report in reports), Residuals()),
        dso_link=sum((report.dso_link for report in reports), Residuals()),
        secants=sum(secants, Secants()) if secants else None,
    )
