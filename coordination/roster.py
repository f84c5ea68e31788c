"""Splits a problem into the posts that a runtime hosts."""

from dataclasses import dataclass, replace

import numpy as np

from ..agents.aggregator import AggregatorGroup
from ..agents.ev import EVShard
from ..arrays import Floats, Ints
from .problem import Cars, Problem, device_members
from .runtime import Layout, Post


@dataclass(frozen=True)
class Shard:
    post: Post
    sources: list[Cars | str]
    """For each of its members, the cars or the device's name."""


@dataclass(frozen=True)
class Branch:
    """A group of aggregators, and the shards that hold their EVs and devices."""

    rows: Ints
    post: Post
    shards: list[Shard]


def branch_of(problem: Problem, layout: Layout, start_kw: Floats | None) -> Branch:
    rows, scenario = np.array(layout.aggregators, dtype=np.int64), problem.scenario
    names = tuple(scenario.aggregators.name[row] for row in rows)
    local = np.full(len(scenario.aggregators), -1)
    local[rows] = np.arange(len(rows))

    own = [
        replace(cars, index=cars.index[local[scenario.sessions.aggregator[cars.index]] >= 0]) for cars in problem.cars
    ]
    starts = np.cumsum([0, *(len(cars.index) for cars in own)])
    cuts = np.linspace(0, starts[-1], max(min(layout.shards, starts[-1]), 1) + 1).round().astype(int)
    devices = [(local[row], device) for row, device in problem.devices if local[row] >= 0]
    shards = []
    for begin, end in zip(cuts[:-1], cuts[1:], strict=True):
        parts = [
            replace(cars, index=cars.index[max(begin - at, 0) : max(end - at, 0)])
            for cars, at in zip(own, starts, strict=False)
        ]
        sources: list[Cars | str] = [cars for cars in parts if len(cars.index)]
        members = [problem.members(cars, local, start_kw) for cars in parts if len(cars.index)]
        if not shards:
            sources += [device.name for _, device in devices]
            members += [device_members(device, row) for row, device in devices]
        shards.append(Shard(Post("ev", names, EVShard, (problem.day, len(rows), problem.cases, members)), sources))

    data, terms = [problem.aggregators[row] for row in rows], [problem.aggregator_terms[row] for row in rows]
    return Branch(rows, Post("aggregator", names, AggregatorGroup, (rows, data, terms, problem.cases)), shards)
