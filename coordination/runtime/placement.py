"""Decides how many actors a study gets on a cluster, and on which nodes. It does not import Ray."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ...errors import ClusterError, SettingError, nearest
from .base import Layout

_CARS_PER_COMPILED_SHARD = 1000
"""Below this, another actor's messages cost more than its core saves."""
_CARS_PER_CVXPY_SHARD = 10
_ACTOR_BYTES = 200e6
_ACTORS_ALWAYS_ALLOWED = 4
_BUILT_IN_RESOURCES = {"CPU", "memory", "object_store_memory"}


@dataclass(frozen=True)
class Node:
    """A living node of a cluster."""

    id: str
    address: str
    cpus: float
    """The CPUs that no other Ray work has reserved."""
    memory_bytes: float
    labels: Mapping[str, str] = field(default_factory=dict)
    resources: Mapping[str, float] = field(default_factory=dict)

    def fits(self, pin: str) -> bool:
        """Return whether the node has what a pin names: the label `KEY=VALUE`, or else a resource."""
        label, equals, value = pin.partition("=")
        if equals:
            return self.labels.get(label) == value
        return self.resources.get(pin, 0) > 0


@dataclass(frozen=True)
class Placement:
    """Where an agent runs.

    Attributes:
        layer: `ev`, `aggregator` or `dso`.
        aggregators: The names of the aggregators that the agent represents, or whose EVs it holds.
        node_id: Ray's id of the node.
        node_address: The node's IP address.
        pid: The id of the actor's process on that node.
    """

    layer: str
    aggregators: tuple[str, ...]
    node_id: str
    node_address: str
    pid: int


def eligible_nodes(nodes: Sequence[Node], pin: str | None, key: str) -> list[Node]:
    """Return the nodes that fit a pin or, with no pin, those that have a free CPU.

    If there are none, raise a `ClusterError` that names `key`, the config key that holds the pin.
    """
    if pin is None:
        free = [node for node in nodes if node.cpus > 0]
        if not free:
            raise ClusterError(
                f"too few resources: none of the cluster's {len(nodes)} nodes has a free CPU. "
                "Add a node with `ray start --address=... --num-cpus=N`, or wait for other work to end"
            )
        return free
    fitting = [node for node in nodes if node.fits(pin)]
    if not fitting:
        kind = "label" if "=" in pin else "resource"
        offered = ", ".join(_possible_pins(nodes)) or "none"
        raise ClusterError(f"{key}: no living node has the {kind} {pin}. The nodes have {offered}")
    return fitting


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
    """Divide aggregators into groups, and choose the number of EV shards of each group.

    Aggregators with the same pin form one group for each of the pin's nodes. The groups share those nodes' CPUs, or
    the `shards` that were asked for, in proportion to their cars.
    """
    for name in pins:
        if name not in names:
            raise SettingError(f"runtime.pin: there is no aggregator named {name}.{nearest(name, names)}")
    nodes_by_pin: dict[str | None, list[Node]] = {}
    for name in names:
        pin = pins.get(name)
        nodes_by_pin[pin] = eligible_nodes(nodes, pin, f"runtime.pin.{name}")
    if one_per_actor:
        layouts = [Layout((index,), max(int(count), 1)) for index, count in enumerate(cars)]
        _check_memory(layouts, nodes, "runtime.one_agent_per_actor")
        return layouts

    groups: list[tuple[int, ...]] = []
    group_cars: list[int] = []
    group_cpus: list[float] = []
    for pin, eligible in nodes_by_pin.items():
        members = [index for index, name in enumerate(names) if pins.get(name) == pin]
        count = min(len(eligible), len(members), shards or len(eligible))
        new_groups = _balanced_groups(members, cars, count)
        new_cars = [sum(cars[index] for index in group) for group in new_groups]
        cpus = sum(max(node.cpus, 1) for node in eligible)
        groups += new_groups
        group_cars += new_cars
        group_cpus += _proportional_shares(cpus, new_cars)

    if shards:
        counts = _round_shares(_proportional_shares(shards, group_cars), most=group_cars)
    else:
        cars_per_shard = _CARS_PER_COMPILED_SHARD if compiled else _CARS_PER_CVXPY_SHARD
        counts = _round_shares(group_cpus, most=[size // cars_per_shard for size in group_cars])
    layouts = [Layout(group, count) for group, count in zip(groups, counts, strict=True)]
    _check_memory(layouts, nodes, "runtime.shards")
    return layouts


def least_loaded(nodes: Sequence[Node], actors: Counter[str], preferred: str | None = None) -> Node:
    """Return the node that would have the fewest actors for each CPU after taking one more.

    `actors` counts them by node id. A tie goes to the node whose id is `preferred`, and then to the fewest actors.
    """

    def rank(node: Node) -> tuple[float, bool, int]:
        actors_per_cpu = (actors[node.id] + 1) / max(node.cpus, 1)
        return actors_per_cpu, node.id != preferred, actors[node.id]

    return min(nodes, key=rank)


def _possible_pins(nodes: Sequence[Node]) -> list[str]:
    """Return the labels and resources that the nodes were given, without those that Ray adds."""
    pins: set[str] = set()
    for node in nodes:
        pins |= {f"{label}={value}" for label, value in node.labels.items() if not label.startswith("ray.io/")}
        pins |= set(node.resources) - _BUILT_IN_RESOURCES
    return sorted(pins)


def _balanced_groups(members: Sequence[int], cars: Sequence[int], count: int) -> list[tuple[int, ...]]:
    """Split aggregators into `count` groups with about as many cars each, placing the largest first."""
    groups: list[list[int]] = [[] for _ in range(count)]
    totals = [0] * count
    for index in sorted(members, key=lambda index: -cars[index]):
        smallest = min(range(count), key=lambda group: (totals[group], len(groups[group])))
        groups[smallest].append(index)
        totals[smallest] += cars[index]
    return sorted(tuple(sorted(group)) for group in groups)


def _proportional_shares(total: float, sizes: Sequence[int]) -> list[float]:
    return [total * size / max(sum(sizes), 1) for size in sizes]


def _round_shares(shares: Sequence[float], most: Sequence[int]) -> list[int]:
    """Round shares so that their sum is kept, then hold each between 1 and its entry in `most`."""
    counts = [max(int(share), 1) for share in shares]
    for _ in range(round(sum(shares)) - sum(counts)):
        largest_remainder = max(range(len(counts)), key=lambda index: shares[index] - counts[index])
        counts[largest_remainder] += 1
    return [max(min(count, int(limit)), 1) for count, limit in zip(counts, most, strict=True)]


def _check_memory(layouts: Sequence[Layout], nodes: Sequence[Node], key: str) -> None:
    """Refuse layouts whose actors would not fit into the cluster's memory. `key` is the setting to blame."""
    # Each group has an actor for its aggregators beside its shards, and the DSO has one.
    actors = sum(layout.shards + 1 for layout in layouts) + 1
    needed_bytes = actors * _ACTOR_BYTES
    memory_bytes = sum(node.memory_bytes for node in nodes)
    if actors > _ACTORS_ALWAYS_ALLOWED and needed_bytes > memory_bytes:
        raise ClusterError(
            f"too few resources: {actors} actors need about {needed_bytes / 1e9:.1f} GB, "
            f"and the cluster has {memory_bytes / 1e9:.1f} GB. {key} sets their number"
        )
