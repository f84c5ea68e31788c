"""Gives every aggregator agents of its own, and packs them into the hosts that its group would have had."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..runtime.base import AgentSpec, Future, Handle, Layout, Runtime


class AgentHost:
    """Several agents in one host."""

    def __init__(self, specs: Sequence[AgentSpec]) -> None:
        self._agents = [spec.build(*spec.arguments) for spec in specs]

    def ask(self, index: int, method: str, *arguments: Any) -> Any:
        """Call a method of one of the agents."""
        return getattr(self._agents[index], method)(*arguments)


@dataclass(frozen=True)
class ColocatedHandle:
    """One agent within an `AgentHost`."""

    host: Handle
    index: int

    def call(self, method: str, *arguments: Any, returns: int = 1) -> Future:
        return self.host.call("ask", self.index, method, *arguments, returns=returns)


class _HostKey(NamedTuple):
    """Agents with the same key share a host."""

    layer: str
    group: int | None = None
    shard: int | None = None
    """The shard's position among its aggregator's. None for one that holds silent units."""


class ColocatingRuntime(Runtime):
    """Serves one run on another runtime.

    Each aggregator and the DSO are built twice. `host` returns one's handle, and `twins` maps it to the other's.
    """

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._group_of: dict[str, int] = {}
        self._hosts: list[Handle] = []
        self.twins: dict[Handle, Handle] = {}

    def arrange(self, names: Sequence[str], cars: Sequence[int], compiled: bool) -> list[Layout]:
        singles = []
        for group, layout in enumerate(self._runtime.arrange(names, cars, compiled)):
            for row in layout.aggregators:
                self._group_of[names[row]] = group
                singles.append(Layout((row,), layout.shards))
        return sorted(singles, key=lambda layout: layout.aggregators)

    def host(self, posts: Sequence[AgentSpec]) -> list[Handle]:
        """An aggregator's spec must come just before those of its shards."""
        contents: dict[_HostKey, list[AgentSpec]] = {}
        places = []
        for spec, key in zip(posts, self._keys(posts), strict=True):
            inside = contents.setdefault(key, [])
            places.append((key, len(inside)))
            inside += [spec] if spec.layer == "ev" else [spec, spec]
        self._hosts = self._runtime.host([_host_spec(inside) for inside in contents.values()])
        host_of = dict(zip(contents, self._hosts, strict=True))
        handles: list[Handle] = []
        for key, index in places:
            handles.append(ColocatedHandle(host_of[key], index))
            if key.layer != "ev":
                self.twins[handles[-1]] = ColocatedHandle(host_of[key], index + 1)
        return handles

    def release(self, handles: Sequence[Handle]) -> None:
        self._runtime.release(self._hosts)

    def get(self, futures: Sequence[Future]) -> list[Any]:
        return self._runtime.get(futures)

    def wait(self, futures: Sequence[Future], seconds: float | None = None) -> list[bool]:
        return self._runtime.wait(futures, seconds)

    def _keys(self, specs: Sequence[AgentSpec]) -> list[_HostKey]:
        keys = []
        shard = 0
        for spec in specs:
            if spec.layer == "dso":
                keys.append(_HostKey("dso"))
                continue
            group = self._group_of[spec.aggregators[0]]
            if spec.layer == "aggregator":
                shard = 0
                keys.append(_HostKey("aggregator", group))
            elif spec.held:
                keys.append(_HostKey("ev", group))
            else:
                keys.append(_HostKey("ev", group, shard))
                shard += 1
        return keys


def _host_spec(specs: Sequence[AgentSpec]) -> AgentSpec:
    names = tuple(dict.fromkeys(name for spec in specs for name in spec.aggregators))
    first = specs[0]
    return AgentSpec(layer=first.layer, aggregators=names, build=AgentHost, arguments=(list(specs),), held=first.held)
