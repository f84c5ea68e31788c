"""Iterations under loss and delay, and time with one slow shard: `python benchmarks/faults.py [links] [straggler]`."""

import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from statistics import median
from typing import Any

import gridchorus as gc
from gridchorus.coordination.model.links import Links
from gridchorus.coordination.model.problem import Problem
from gridchorus.coordination.runtime.base import AgentSpec, Handle, Layout
from gridchorus.coordination.solve import solve

DAYS = {
    "default day": {},
    "network=case33bw": {"network": "case33bw"},
    "voltage limit binds (network.vmin=0.978)": {"network.vmin": 0.978},
    "linear costs only (ev=cost aggregator=none)": {"ev": "cost", "aggregator": "none"},
}
SEEDS = range(5)
SHARDS = 5
SLOWER = 5
STALENESS = 3
SECONDS_PER_CAR = 1e-3
"""A step is padded to this, so that shards behave as if each had a machine, however few cores there are."""


def links_table(problems: dict[str, Problem]) -> None:
    print("| Day | No faults | 20% lost | Up to 3 late | Both | Both, over no faults | Largest change in objective |")
    print("|---|---|---|---|---|---|---|")
    for name, problem in problems.items():
        clean = solve(problem)
        cells = []
        change = 0.0
        for loss, delay in ((0.2, 0), (0.0, 3), (0.2, 3)):
            runs = [solve(problem, links=Links(loss, delay, seed=seed)) for seed in SEEDS]
            assert all(run.status == "optimal" for run in runs)
            counts = [len(run.history) for run in runs]
            change = max(change, *(abs(run.objective / clean.objective - 1) for run in runs))
            cells.append(f"{median(counts)} ({min(counts)}-{max(counts)})")
        ratio = median(counts) / len(clean.history)
        print(f"| {name} | {len(clean.history)} | {' | '.join(cells)} | {ratio:.1f} | {change:.0e} |", flush=True)


class Padded:
    """A shard whose steps and bounds take so many seconds."""

    def __init__(self, spec: AgentSpec, seconds: float) -> None:
        self._agent: Any = spec.build(*spec.arguments)
        self._seconds = seconds

    def __getattr__(self, method: str) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            began = time.perf_counter()
            result = getattr(self._agent, method)(*arguments)
            # The asynchronous loop asks a shard once for each of its aggregators.
            asked, parts = (arguments[1], len(self._agent._agents)) if method == "ask" else (method, 1)
            if asked in ("step", "bound"):
                time.sleep(max(began + self._seconds / parts - time.perf_counter(), 0))
            return result

        return call


class Straggling(gc.LocalRuntime):
    """Its first shard takes `slow` times as long as the others."""

    def __init__(self, slow: float, whole_aggregators: bool) -> None:
        super().__init__()
        self._slow = slow
        self._whole = whole_aggregators

    def arrange(self, names: Sequence[str], cars: Sequence[int], compiled: bool) -> list[Layout]:
        self._seconds = SECONDS_PER_CAR * sum(cars) / SHARDS
        rows = tuple(range(len(names)))
        return [Layout(rows[first::SHARDS], 1) for first in range(SHARDS)] if self._whole else [Layout(rows, SHARDS)]

    def host(self, posts: Sequence[AgentSpec]) -> list[Handle]:
        seconds = iter([self._seconds * self._slow, *[self._seconds] * (SHARDS - 1)])
        return super().host(
            [
                replace(spec, build=Padded, arguments=(spec, next(seconds))) if spec.layer == "ev" else spec
                for spec in posts
            ]
        )


def straggler_table(problems: dict[str, Problem]) -> None:
    print("| Day | The slow shard holds | No slow shard | Synchronous | Asynchronous | Speed-up |")
    print("|---|---|---|---|---|---|")
    for name in ("default day", "voltage limit binds (network.vmin=0.978)"):
        for whole, holds in ((True, "one aggregator's cars"), (False, "a fifth of every aggregator's")):
            runs = [
                solve(problems[name], runtime=Straggling(slow, whole), links=Links(max_staleness=staleness))
                for slow, staleness in ((1, 0), (SLOWER, 0), (SLOWER, STALENESS))
            ]
            assert all(run.status == "optimal" for run in runs)
            times = " | ".join(f"{run.solve_seconds:.1f} s" for run in runs)
            print(f"| {name} | {holds} | {times} | {runs[1].solve_seconds / runs[2].solve_seconds:.2f} |", flush=True)


if __name__ == "__main__":
    days = {
        name: gc.study(changes, forecast="perfect", horizon={"edges": "cut"}).problem for name, changes in DAYS.items()
    }
    for table in sys.argv[1:] or ["links", "straggler"]:
        {"links": links_table, "straggler": straggler_table}[table](days)
        print()
