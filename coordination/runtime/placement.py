"""Decides how many hosts a study gets on a cluster, and on which nodes. It knows no Ray."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ...errors import InputError, nearest
from .base import Layout

_CARS_PER_SHARD = 1000
"""Below this, another actor's messages cost more than its core saves."""
_ACTOR_BYTES = 200e6


@dataclass(frozen=True)
class Node:
    id: str
    address: str
    cpus: float
    """Those that no other Ray work has reserved."""
    memory_bytes: float
    labels: Mapping[str, str] = field(default_factory=dict)
    resources: Mapping[str, float] = field(default_factory=dict)


def fitting(nodes: Sequence[Node], pin: str) -> list[Node]:
    """The nodes with the label `KEY=VALUE`, or with the named resource."""
    label, equals, value = pin.partition("=")
    return [node for node in nodes if (node.labels.get(label) == value if equals else node.resources.get(pin, 0) > 0)]


def matching(nodes: Sequence[Node], pin: str | None, key: str) -> list[Node]:
    """The nodes that fit the pin of config key `key`; with no pin, those that have a free CPU. Never none."""
    if pin is None:
        found = [node for node in nodes if node.cpus > 0]
        if not found:
            raise InputError(
                f"too few resources: none of the cluster's {len(nodes)} nodes has a free CPU. "
                "Add a node with `ray start --address=... --num-cpus=N`, or wait for other work to end"
            )
        return found
    found = fitting(nodes, pin)
    if not found:
        offered = {f"{k}={v}" for node in nodes for k, v in node.labels.items() if not k.startswith("ray.io/")}
        offered |= {name for node in nodes for name in node.resources} - {"CPU", "memory", "object_store_memory"}
        raise InputError(
            f"{key}: no living node has the {'label' if '=' in pin else 'resource'} {pin}. "
            f"The nodes have {', '.join(sorted(offered)) or 'none'}"
        )
    return found


def arrange(
    names: Sequence[str],
    cars: Sequence[int],
    nodes: Sequence[Node],
    *,
    pins: Mapping[str, str],
    shards: int | None,
    one_per_actor: bool,
    compiled: bool,
) -> list[Layout]:
    """Aggregators with the same pin are shared among its nodes, and each group's cars among that share of the CPUs."""
    for name in pins:
        if name not in names:
            raise InputError(f"runtime.pin: there is no aggregator named {name}.{nearest(name, names)}")
    pools = {pin: matching(nodes, pin, f"runtime.pin.{name}") for name in names for pin in [pins.get(name)]}
    if one_per_actor:
        layouts = [Layout((index,), max(int(count), 1)) for index, count in enumerate(cars)]
        _check_memory(layouts, nodes, "runtime.one_agent_per_actor")
        return layouts
    groups: list[tuple[int, ...]] = []
    room: list[float] = []
    for pin, pool in pools.items():
        members = [index for index, name in enumerate(names) if pins.get(name) == pin]
        split = _balance(members, cars, min(len(pool), len(members), shards or len(pool)))
        cpus = sum(max(node.cpus, 1) for node in pool)
        groups += split
        room += _shares(cpus, [sum(cars[index] for index in group) for group in split])
    sizes = [sum(cars[index] for index in group) for group in groups]
    if shards:
        counts = _whole(_shares(shards, sizes), sizes)
    else:
        counts = _whole(room, [size // _CARS_PER_SHARD if compiled else size // 10 for size in sizes])
    layouts = [Layout(group, count) for group, count in zip(groups, counts, strict=True)]
    _check_memory(layouts, nodes, "runtime.shards")
    return layouts


def emptiest(nodes: Sequence[Node], load: Counter[str], near: str | None = None) -> Node:
    """The node that one more host would crowd least. Of equals, the one named by `near`, else the idlest."""
    return min(nodes, key=lambda node: ((load[node.id] + 1) / max(node.cpus, 1), node.id != near, load[node.id]))


def _balance(members: Sequence[int], cars: Sequence[int], count: int) -> list[tuple[int, ...]]:
    groups: list[list[int]] = [[] for _ in range(count)]
    totals = [0] * count
    for index in sorted(members, key=lambda index: -cars[index]):
        lightest = min(range(count), key=lambda group: (totals[group], len(groups[group])))
        groups[lightest].append(index)
        totals[lightest] += cars[index]
    return sorted(tuple(sorted(group)) for group in groups)


def _shares(total: float, sizes: Sequence[int]) -> list[float]:
    return [total * size / max(sum(sizes), 1) for size in sizes]


def _whole(shares: Sequence[float], most: Sequence[int]) -> list[int]:
    """Round shares so that their sum is kept, then hold each between 1 and `most`."""
    counts = [max(int(share), 1) for share in shares]
    for _ in range(round(sum(shares)) - sum(counts)):
        counts[max(range(len(counts)), key=lambda index: shares[index] - counts[index])] += 1
    return [max(min(count, int(limit)), 1) for count, limit in zip(counts, most, strict=True)]


def _check_memory(layouts: Sequence[Layout], nodes: Sequence[Node], key: str) -> None:
    actors = sum(layout.shards + 1 for layout in layouts) + 1
    memory = sum(node.memory_bytes for node in nodes)
    if actors > 4 and actors * _ACTOR_BYTES > memory:
        raise InputError(
            f"too few resources: {actors} actors need about {actors * _ACTOR_BYTES / 1e9:.1f} GB, "
            f"and the cluster has {memory / 1e9:.1f} GB. {key} sets their number"
        )
