"""Gives every aggregator agents of its own, and packs them into the hosts that its group would have had."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..runtime.base import AgentSpec, Future, Handle, Layout, Runtime


class Bundle:
    """Several agents in one host."""

    def __init__(self, posts: Sequence[AgentSpec]) -> None:
        self._agents = [post.build(*post.arguments) for post in posts]

    def ask(self, index: int, method: str, *arguments: Any) -> Any:
        return getattr(self._agents[index], method)(*arguments)


@dataclass(frozen=True)
class Member:
    bundle: Handle
    index: int

    def call(self, method: str, *arguments: Any, returns: int = 1) -> Future:
        return self.bundle.call("ask", self.index, method, *arguments, returns=returns)


class Bundled(Runtime):
    """Serves one run. Each aggregator and the DSO are built twice, and `twins` maps the one's handle to the other's."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._group: dict[str, int] = {}
        self._bundles: list[Handle] = []
        self.twins: dict[Handle, Handle] = {}

    def arrange(self, names: Sequence[str], cars: Sequence[int], compiled: bool) -> list[Layout]:
        layouts = self._runtime.arrange(names, cars, compiled)
        self._group = {names[row]: number for number, layout in enumerate(layouts) for row in layout.aggregators}
        return sorted(
            (Layout((row,), each.shards) for each in layouts for row in each.aggregators),
            key=lambda each: each.aggregators,
        )

    def host(self, posts: Sequence[AgentSpec]) -> list[Handle]:
        """An aggregator's post must come just before those of its shards."""
        contents: dict[tuple[str, int, int], list[AgentSpec]] = {}
        places, group, shard = [], 0, 0
        for post in posts:
            if post.layer == "aggregator":
                group = self._group[post.aggregators[0]]
            shard = 0 if post.layer != "ev" else -1 if post.held else shard + 1
            key = (post.layer, -1 if post.layer == "dso" else group, shard)
            inside = contents.setdefault(key, [])
            places.append((key, len(inside)))
            inside += [post] if post.layer == "ev" else [post, post]
        self._bundles = self._runtime.host([_bundle_of(inside) for inside in contents.values()])
        bundles = dict(zip(contents, self._bundles, strict=True))
        self.twins = {Member(bundles[key], at): Member(bundles[key], at + 1) for key, at in places if key[0] != "ev"}
        return [Member(bundles[key], at) for key, at in places]

    def release(self, handles: Sequence[Handle]) -> None:
        self._runtime.release(self._bundles)

    def get(self, futures: Sequence[Future]) -> list[Any]:
        return self._runtime.get(futures)

    def wait(self, futures: Sequence[Future], seconds: float | None = None) -> list[bool]:
        return self._runtime.wait(futures, seconds)


def _bundle_of(posts: Sequence[AgentSpec]) -> AgentSpec:
    names = tuple(dict.fromkeys(name for post in posts for name in post.aggregators))
    return AgentSpec(posts[0].layer, names, Bundle, (list(posts),), posts[0].held)
