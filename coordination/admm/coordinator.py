"""The hosted agents of one run, and who sends what to whom."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...agents.dso.agent import DSO
from ...agents.messages import AggregatorReport, Evaluation, EVBound, Residuals, StepParameters
from ...arrays import Floats
from ..model.builder import SolutionBuilder
from ..model.problem import Problem
from ..runtime.base import AgentLostError, AgentSpec, Future, Runtime
from .partition import branch_of, census
from .warm_start import Start

EV_PROFILES, DSO_PROFILES = 5, 7
"""How many profiles cross each link in an exchange, both directions together."""


@dataclass(frozen=True)
class Round:
    """All that the coordinator learns in an iteration. It holds no profile."""

    layers: dict[str, float]
    violation: float
    dual_value: float
    """The aggregators' and the DSO's part of the lower bound."""
    margin_price: float
    wasteful: int
    ev_link: Residuals
    dso_link: Residuals
    full: bool = True
    """Whether it ends a whole step of the method. Where messages are lost or late, that takes several iterations."""

    @property
    def objective(self) -> float:
        return sum(self.layers.values())


class Team:
    """Messages pass from agent to agent as futures. `dso` is the DSO's arguments after its grid, if there is one."""

    def __init__(self, problem: Problem, runtime: Runtime, start: Start, dso: tuple[bool] | None) -> None:
        self._problem, self._runtime = problem, runtime
        names, layouts = problem.scenario.aggregators.name, runtime.arrange(*census(problem))
        self._branches = [branch_of(problem, layout, start) for layout in layouts]
        posts = [post for each in self._branches for post in (each.post, *(shard.post for shard in each.shards))]
        self._handles = runtime.host(posts + ([AgentSpec("dso", names, DSO, (problem.grid, *dso))] if dso else []))
        handles = iter(self._handles)
        hosted = [(next(handles), [next(handles) for _ in each.shards]) for each in self._branches]
        self._groups, self._shards = [group for group, _ in hosted], [shards for _, shards in hosted]
        self._dso = next(handles, None)
        self._ev_signals: list[Future] = []
        self._dso_signals: list[Future] = []
        self._ev_reports: list[list[Future]] = []
        self._dso_report: Future = None
        self._agreed: list[tuple[Future, Future]] = []
        """Each group's signals after the last iteration that all agents finished."""
        self._width = problem.cases * problem.scenario.horizon.slots
        self.ev_solves = self.messages = self.bytes = 0

    def open(self, start: Start) -> tuple[float, float]:
        """Start from the EVs' present schedules. Returns the connected power, over all slots, and a first penalty."""
        answers = []
        for branch, group, shards in zip(self._branches, self._groups, self._shards, strict=True):
            prices = (None if price is None else price[branch.rows] for price in (start.ev_price, start.network_price))
            answers.append(group.call("open", *prices, *(shard.call("open") for shard in shards), returns=3))
        self._ev_signals, self._dso_signals, totals = map(list, zip(*answers, strict=True))
        if self._dso:
            totals.append(self._dso.call("assess", *self._dso_signals))
        connected, scales = np.array(self._runtime.get(totals)[: len(answers)]).T
        return float(connected.sum()), float(connected @ scales / max(connected.sum(), 1e-300))

    def step_evs(self, tuning: StepParameters) -> None:
        self._ev_reports = [
            [shard.call("step", tuning, signal) for shard in shards]
            for shards, signal in zip(self._shards, self._ev_signals, strict=True)
        ]
        self.ev_solves += len(self._problem.scenario.sessions)
        self._count(sum(len(each.rows) * len(each.shards) for each in self._branches), EV_PROFILES)

    def step_dso(self, tuning: StepParameters) -> None:
        if self._dso:
            self._dso_report = self._dso.call("step", tuning, *self._dso_signals)
            self._count(len(self._problem.aggregators), DSO_PROFILES)

    def step_aggregators(self, tuning: StepParameters) -> Round:
        answers = [
            group.call("step", tuning, self._dso_report, *reports, returns=3)
            for group, reports in zip(self._groups, self._ev_reports, strict=True)
        ]
        self._ev_signals, self._dso_signals, pending = map(list, zip(*answers, strict=True))
        if self._dso:
            *reports, grid = self._runtime.get([*pending, self._dso.call("assess", *self._dso_signals)])
        else:
            reports, grid = self._runtime.get(pending), Evaluation(0.0, -np.inf, 0.0, 0.0)
        self._agreed = list(zip(self._ev_signals, self._dso_signals, strict=True))
        return _round(reports, grid)

    def bound(self) -> EVBound:
        """The EVs' part of the lower bound, at the present prices."""
        pairs = zip(self._shards, self._ev_signals, strict=True)
        parts = self._runtime.get([shard.call("bound", signal) for shards, signal in pairs for shard in shards])
        self.ev_solves += len(self._problem.scenario.sessions)
        self._count(sum(len(each.rows) * len(each.shards) for each in self._branches), 0)
        return EVBound(sum(part.value for part in parts), sum(part.wasteful for part in parts))

    def lock(self) -> None:
        self._runtime.get([shard.call("lock") for shards in self._shards for shard in shards])

    def unlock(self) -> None:
        self._runtime.get([shard.call("unlock") for shards in self._shards for shard in shards])

    def soften(self, elastic_price: float) -> None:
        if self._dso:
            self._runtime.get([self._dso.call("soften", elastic_price)])

    def relax_limits(self) -> None:
        self._runtime.get([agent.call("relax_limits") for agent in (*self._groups, self._dso) if agent])

    def prices(self) -> tuple[Floats, Floats]:
        """[aggregator, slot]: what a kWh costs the aggregator and the DSO together, and the DSO alone."""
        total = np.zeros((len(self._problem.aggregators), self._width))
        for branch, signal in zip(self._branches, self._runtime.get(self._ev_signals), strict=True):
            total[branch.rows] = signal.marginal_per_kwh
        network = self._runtime.get([self._dso_report])[0].price_per_kwh if self._dso else np.zeros(total.shape)
        # A kWh more that is planned is a kWh more in every case.
        shape = (len(total), self._problem.cases, -1)
        return total.reshape(shape).sum(axis=1), network.reshape(shape).sum(axis=1)

    def deliver(self) -> SolutionBuilder:
        outcome = SolutionBuilder(self._problem)
        for branch, handles in zip(self._branches, self._shards, strict=True):
            for shard, delivery in zip(
                branch.shards, self._runtime.get([each.call("deliver") for each in handles]), strict=True
            ):
                for source, power, total in zip(shard.sources, delivery.power_kw, delivery.total_kw, strict=True):
                    outcome.add(source, power, total, branch.rows)
        return outcome

    def snapshot(self, earlier: Start) -> Start:
        """The schedules and prices from which another team could go on. What a dead agent held comes from `earlier`."""
        if not self._agreed:
            return earlier
        problem, shape = self._problem, (len(self._problem.aggregators), self._width)
        power = np.full(problem.entries[1][-1], np.nan) if earlier.power_kw is None else earlier.power_kw.copy()
        ev, network = (
            np.zeros(shape) if old is None else old.copy() for old in (earlier.ev_price, earlier.network_price)
        )
        devices = dict(earlier.device_kw)
        for branch, handles, signals in zip(self._branches, self._shards, self._agreed, strict=True):
            with suppress(AgentLostError):
                ev[branch.rows], network[branch.rows] = (each.price_per_kwh for each in self._runtime.get(signals))
            for shard, delivery in zip(branch.shards, [each.call("deliver") for each in handles], strict=True):
                with suppress(AgentLostError):
                    planned = [np.atleast_2d(each)[0] for each in self._runtime.get([delivery])[0].power_kw]
                    devices.update(zip(shard.devices, planned[len(planned) - len(shard.devices) :], strict=True))
                    for source, each in zip(shard.sources, planned, strict=True):
                        if not isinstance(source, str):
                            power[problem.entries_of(source)] = each
        return replace(earlier, power_kw=power, ev_price=ev, network_price=network, device_kw=devices)

    def close(self) -> None:
        self._runtime.release(self._handles)

    def _count(self, links: int, profiles: int) -> None:
        self.messages += 2 * links
        self.bytes += 8 * links * profiles * self._width


def _round(reports: list[AggregatorReport], grid: Evaluation) -> Round:
    standings = [grid, *(report.evaluation for report in reports)]
    return Round(
        layers={
            "ev": float(sum(report.ev_cost for report in reports)),
            "aggregator": sum(report.evaluation.cost for report in reports),
            "dso": grid.cost,
        },
        violation=max(each.violation for each in standings),
        dual_value=sum(each.dual_value for each in standings),
        margin_price=sum(each.margin_price for each in standings),
        wasteful=sum(report.wasteful for report in reports),
        ev_link=sum((report.ev_link for report in reports), Residuals()),
        dso_link=sum((report.dso_link for report in reports), Residuals()),
    )
