"""Splits a problem into the agents that a runtime hosts."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...agents.acceleration import Accelerator
from ...agents.aggregator.agent import AggregatorGroup
from ...agents.shard import EVShard, HeldShard
from ...arrays import Bools, Ints
from ..model.population import EVS, Cohort
from ..model.problem import Problem
from ..runtime.base import AgentSpec, Layout
from .warm_start import Start


class Workload(NamedTuple):
    """What a runtime arranges its hosts by."""

    names: tuple[str, ...]
    """The aggregators."""
    units: list[int]
    """How many cars and other devices each has."""
    compiled: bool
    """Whether none of them takes the cvxpy path."""


@dataclass(frozen=True)
class Shard:
    """A shard that is to be hosted, and the cohort of each of its batches."""

    spec: AgentSpec
    cohorts: list[Cohort]

    @property
    def cars(self) -> int:
        """How many of its units are cars."""
        return sum(len(cohort.index) for cohort in self.cohorts if cohort.population == EVS)


@dataclass(frozen=True)
class Partition:
    """A group of aggregators, by their rows, and the shards that hold their cars and other devices."""

    rows: Ints
    spec: AgentSpec
    shards: list[Shard]


def workload(problem: Problem) -> Workload:
    """Count what a runtime has to host."""
    names = problem.scenario.aggregators.name
    units = np.sum([np.bincount(each.units.aggregator, minlength=len(names)) for each in problem.populations], axis=0)
    return Workload(names=names, units=units.tolist(), compiled=not problem.slow_parts)


def partition_of(problem: Problem, layout: Layout, start: Start, accelerator: Accelerator | None) -> Partition:
    """Share out the units of some aggregators evenly among their shards. Silent units get a shard of their own."""
    every_name = problem.scenario.aggregators.name
    rows = np.array(layout.aggregators, dtype=np.int64)
    names = tuple(every_name[row] for row in rows)
    local_row = np.full(len(every_name), -1)
    local_row[rows] = np.arange(len(rows))

    def shard(cohorts: list[Cohort], held: bool) -> Shard:
        batches = [problem.batch(cohort, local_row, start.power_kw) for cohort in cohorts]
        arguments = (problem.day, len(rows), problem.cases, batches, accelerator)
        build = HeldShard if held else EVShard
        return Shard(AgentSpec(layer="ev", aggregators=names, build=build, arguments=arguments, held=held), cohorts)

    cohorts = _those(problem.cohorts, [local_row[each.units.aggregator] >= 0 for each in problem.populations])
    silent_cohorts = []
    if start.held:
        silent = [population.named(start.held, every_name) for population in problem.populations]
        silent_cohorts = _those(cohorts, silent)
        cohorts = _those(cohorts, [~each for each in silent])
    shards = [shard(part, held=False) for part in _split(cohorts, layout.shards)]
    if silent_cohorts:
        shards.append(shard(silent_cohorts, held=True))

    data = [problem.aggregators[row] for row in rows]
    terms = [problem.aggregator_terms[row] for row in rows]
    arguments = (rows, data, terms, problem.cases)
    spec = AgentSpec(layer="aggregator", aggregators=names, build=AggregatorGroup, arguments=arguments)
    return Partition(rows=rows, spec=spec, shards=shards)


def _those(cohorts: list[Cohort], chosen: list[Bools]) -> list[Cohort]:
    """Keep the units that are chosen, by population and unit, and the cohorts that have any left."""
    parts = (cohort.part(chosen[cohort.population][cohort.index]) for cohort in cohorts)
    return [part for part in parts if len(part.index)]


def _split(cohorts: list[Cohort], shards: int) -> list[list[Cohort]]:
    """Cut the cohorts' units, one cohort after another, into runs of equal length. There is always one run."""
    *starts, total = np.cumsum([0, *(len(cohort.index) for cohort in cohorts)])
    cuts = np.linspace(0, total, max(min(shards, total), 1) + 1).round().astype(int)
    runs = []
    for begin, end in pairwise(cuts):
        pairs = zip(cohorts, starts, strict=True)
        parts = (cohort.part(slice(max(begin - start, 0), max(end - start, 0))) for cohort, start in pairs)
        runs.append([part for part in parts if len(part.index)])
    return runs
