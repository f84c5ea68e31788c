"""Splits a problem into the posts that a runtime hosts."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...agents.aggregator.agent import AggregatorGroup
from ...agents.held import HeldShard
from ...agents.shard import EVShard
from ...arrays import Bools, Ints
from ..model.problem import Cars, Problem, device_members
from ..runtime.base import AgentSpec, Layout
from .warm_start import Start


@dataclass(frozen=True)
class Shard:
    post: AgentSpec
    sources: list[Cars | str]
    """For each of its members, the cars or the device's name."""
    devices: list[int]
    """The places in `Problem.devices` of its last members."""


@dataclass(frozen=True)
class Branch:
    """A group of aggregators, and the shards that hold their EVs and devices."""

    rows: Ints
    post: AgentSpec
    shards: list[Shard]


def census(problem: Problem) -> tuple[tuple[str, ...], list[int], bool]:
    """What a runtime arranges by: the aggregators' names, their numbers of cars, and whether all are compiled."""
    names = problem.scenario.aggregators.name
    return (
        names,
        np.bincount(problem.scenario.sessions.aggregator, minlength=len(names)).tolist(),
        not problem.slow_terms,
    )


def branch_of(problem: Problem, layout: Layout, start: Start) -> Branch:
    rows, scenario = np.array(layout.aggregators, dtype=np.int64), problem.scenario
    names = tuple(scenario.aggregators.name[row] for row in rows)
    local = np.full(len(scenario.aggregators), -1)
    local[rows] = np.arange(len(rows))

    def shard(parts: list[Cars], devices: list[int], held: bool = False) -> Shard:
        sources: list[Cars | str] = [cars for cars in parts if len(cars.index)]
        members = [problem.members(cars, local, start.power_kw) for cars in parts if len(cars.index)]
        for number in devices:
            row, device = problem.devices[number]
            sources.append(device.name)
            members.append(replace(device_members(device, local[row]), start_kw=start.device_kw.get(number)))
        arguments = (problem.day, len(rows), problem.cases, members)
        return Shard(AgentSpec("ev", names, HeldShard if held else EVShard, arguments, held), sources, devices)

    own = _those(problem.cars, local[scenario.sessions.aggregator] >= 0)
    devices = [number for number, (row, _) in enumerate(problem.devices) if local[row] >= 0]
    silent_shards = []
    if start.held:
        silent = silent_sessions(problem, start.held)
        mute = [number for number in devices if scenario.aggregators.name[problem.devices[number][0]] in start.held]
        kept, own, devices = _those(own, silent), _those(own, ~silent), sorted({*devices} - {*mute})
        if mute or any(len(cars.index) for cars in kept):
            silent_shards.append(shard(kept, mute, held=True))

    starts = np.cumsum([0, *(len(cars.index) for cars in own)])
    cuts = np.linspace(0, starts[-1], max(min(layout.shards, starts[-1]), 1) + 1).round().astype(int)
    shards = []
    for begin, end in pairwise(cuts):
        parts = [
            replace(cars, index=cars.index[max(begin - at, 0) : max(end - at, 0)])
            for cars, at in zip(own, starts, strict=False)
        ]
        shards.append(shard(parts, [] if shards else devices))

    data, terms = [problem.aggregators[row] for row in rows], [problem.aggregator_terms[row] for row in rows]
    post = AgentSpec("aggregator", names, AggregatorGroup, (rows, data, terms, problem.cases))
    return Branch(rows, post, shards + silent_shards)


def silent_sessions(problem: Problem, names: Collection[str]) -> Bools:
    """By session: whether it or its aggregator is named. An aggregator goes before a session of the same name."""
    sessions, aggregators = problem.scenario.sessions, problem.scenario.aggregators.name
    silent = np.array([name in names for name in aggregators])[sessions.aggregator]
    if ids := [name for name in names if name not in aggregators]:
        silent |= np.isin(sessions.session_id.astype(str), ids)
    return silent


def _those(cohorts: list[Cars], chosen: Bools) -> list[Cars]:
    return [replace(cars, index=cars.index[chosen[cars.index]]) for cars in cohorts]
