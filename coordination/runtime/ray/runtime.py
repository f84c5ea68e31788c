"""Hosts agents as Ray actors, on this machine or on a cluster."""

import threading
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pickle import PicklingError
from typing import Any

from ....errors import InputError
from .. import placement
from ..base import AgentLostError, AgentSpec, Future, Handle, Layout, Runtime
from ..placement import Node
from .actor import Failure
from .connection import connection
from .pool import Actor, Pool, first_line, living_nodes
from .serialization import Parcel, pack, unpack

_PING_SECONDS = 5


@dataclass(frozen=True)
class Placement:
    """Where an agent runs."""

    layer: str
    aggregators: tuple[str, ...]
    node_id: str
    node_address: str
    pid: int


class _Handle:
    def __init__(self, actor: Actor) -> None:
        self.actor = actor
        self._methods = {1: actor.ray.call}

    def call(self, method: str, *arguments: Any, returns: int = 1) -> Future:
        import ray

        if returns not in self._methods:
            self._methods[returns] = self.actor.ray.call.options(num_returns=returns)
        parcels = (argument if isinstance(argument, ray.ObjectRef) else pack(argument) for argument in arguments)
        futures = self._methods[returns].remote(method, returns, *parcels)
        return futures if returns == 1 else tuple(futures)


class RayRuntime(Runtime):
    """With no `address`, an embedded Ray that talks to loopback only; with `HOST:PORT` or `auto`, that cluster.

    `shards` is the number of actors for EVs, by default one for each free CPU and 1,000 cars. `pin` maps an
    aggregator's name to a node label `KEY=VALUE` or a resource's name, and holds it and its EVs on such nodes;
    `pin_dso` does so for the DSO. `one_agent_per_actor` gives each car and each aggregator a process of its own.
    An actor that has not answered in `timeout_seconds` counts as dead.
    """

    mortal = True

    def __init__(
        self,
        address: str | None = None,
        *,
        shards: int | None = None,
        one_agent_per_actor: bool = False,
        pin: Mapping[str, str] | None = None,
        pin_dso: str | None = None,
        timeout_seconds: float = 900.0,
    ) -> None:
        if shards is not None and shards < 1:
            raise InputError(f"runtime.shards must be at least 1, not {shards}")
        if shards is not None and one_agent_per_actor:
            raise InputError("runtime.shards and runtime.one_agent_per_actor both set the number of actors: give one")
        if not timeout_seconds > 0:
            raise InputError(f"runtime.timeout_seconds must be positive, not {timeout_seconds}")
        self.address = address
        self.timeout_seconds = min(timeout_seconds, 1e7)
        self.shards = shards
        self.one_agent_per_actor = one_agent_per_actor
        self.pin = {str(name): str(where) for name, where in (pin or {}).items()}
        self.pin_dso = pin_dso
        self._lock = threading.RLock()
        self._open: Pool | None = None

    def start(self) -> None:
        with self._lock:
            if self._open:
                return
            connection.open(self.address)
            try:
                from ...precompile import load_kernels

                # With an empty cache, one process compiles and the actors on this machine find the result.
                load_kernels()
                self._open = Pool()
                nodes = living_nodes()
                for name, where in self.pin.items():
                    placement.matching(nodes, where, f"runtime.pin.{name}")
                # Any study needs these. `prepare` adds the rest once its size is known.
                self._warm([] if self.pin else [((), 1)])
            except BaseException:
                self._stop()
                raise

    def close(self) -> None:
        with self._lock:
            if self._open:
                self._stop()

    def prepare(self, names: Sequence[str], cars: Sequence[int], compiled: bool) -> None:
        layouts = self.arrange(names, cars, compiled)
        # A node that is lost just now is the run's to deal with.
        with suppress(AgentLostError):
            self._warm([(tuple(names[row] for row in each.aggregators), each.shards) for each in layouts])

    def arrange(self, names: Sequence[str], cars: Sequence[int], compiled: bool) -> list[Layout]:
        self.start()
        return placement.arrange(
            names,
            cars,
            living_nodes(),
            pins={name: where for name, where in self.pin.items() if name not in self.stand_ins},
            shards=self.shards,
            one_per_actor=self.one_agent_per_actor,
            compiled=compiled,
        )

    def host(self, posts: Sequence[AgentSpec]) -> list[Handle]:
        self.start()
        with self._lock:
            actors = self._engage(posts, living_nodes())
        handles: list[Handle] = [_Handle(actor) for actor in actors]
        try:
            self.get([actor.ray.build.remote(_recipe(post)) for actor, post in zip(actors, posts, strict=True)])
        except BaseException:
            self.release(handles)
            raise
        return handles

    def release(self, handles: Sequence[Handle]) -> None:
        with self._lock:
            for handle in handles:
                assert isinstance(handle, _Handle)
                if handle.actor in self._actors:
                    handle.actor.ray.clear.remote()
                    handle.actor.post = None

    def get(self, futures: Sequence[Future]) -> list[Any]:
        import ray.exceptions

        try:
            values = [unpack(parcel) for parcel in ray.get(list(futures), timeout=self.timeout_seconds)]
        except ray.exceptions.GetTimeoutError as error:
            raise self._silence() from error
        except ray.exceptions.RayError as error:
            raise AgentLostError(f"{self._bury(self.timeout_seconds) or first_line(error)} died") from error
        for value in values:
            if isinstance(value, Failure):
                raise value.error
        return values

    def wait(self, futures: Sequence[Future], seconds: float | None = None) -> list[bool]:
        import ray

        first, _ = ray.wait(list(futures), timeout=self.timeout_seconds if seconds is None else seconds)
        if not first and seconds is None:
            raise self._silence()
        ready = {*first, *ray.wait(list(futures), num_returns=len(futures), timeout=0)[0]}
        return [future in ready for future in futures]

    def stranded(self) -> list[str]:
        nodes = living_nodes()
        return [name for name, where in self.pin.items() if not placement.fitting(nodes, where)]

    def seats(self) -> list[Placement]:
        """Where the agents of the runs in progress are."""
        return [
            Placement(actor.layer, actor.post.aggregators, actor.node.id, actor.node.address, actor.pid)
            for actor in list(self._actors)
            if actor.post
        ]

    @property
    def _pool(self) -> Pool:
        assert self._open
        return self._open

    @property
    def _actors(self) -> list[Actor]:
        return self._open.actors if self._open else []

    def _bury(self, patience_seconds: float) -> str:
        with self._lock:
            return self._pool.bury(patience_seconds)

    def _warm(self, groups: Sequence[tuple[tuple[str, ...], int]]) -> None:
        """Have free actors for the DSO, and for each group of aggregators with so many shards."""
        posts = []
        for names, shards in groups:
            posts += [AgentSpec("aggregator", names, object, ()), *[AgentSpec("ev", names, object, ())] * shards]
        with self._lock:
            for actor in self._engage([*posts, AgentSpec("dso", (), object, ())], living_nodes()):
                actor.post = None

    def _engage(self, posts: Sequence[AgentSpec], nodes: Sequence[Node]) -> list[Actor]:
        """A warm actor for each post: a free one where there is one on the chosen node, else a new one."""
        busy = {layer: Counter[str]() for layer in ("ev", "aggregator", "dso")}
        for actor in self._actors:
            busy[actor.layer][actor.node.id] += actor.post is not None
        homes: dict[str, str] = {}
        actors: list[Actor] = []
        try:
            for post in posts:
                name = post.aggregators[0] if post.aggregators and post.layer != "dso" else ""
                if post.layer == "dso":
                    pool = placement.matching(nodes, self.pin_dso, "runtime.pin_dso")
                elif name in self.stand_ins:
                    pool = nodes[:1]
                else:
                    pool = placement.matching(nodes, self.pin.get(name), f"runtime.pin.{name}")
                node = placement.emptiest(pool, busy[post.layer], homes.get(name))
                busy[post.layer][node.id] += 1
                if name:
                    homes.update(dict.fromkeys(post.aggregators, node.id))
                free = (a for a in self._actors if not a.post and a.layer == post.layer and a.node.id == node.id)
                actor = next(free, None) or self._pool.spawn(post.layer, node)
                actor.post = AgentSpec(post.layer, post.aggregators, object, ())
                actors.append(actor)
            self._pool.wait_for([actor for actor in actors if not actor.pid])
        except BaseException:
            for actor in actors:
                actor.post = None
            raise
        return actors

    def _silence(self) -> AgentLostError:
        who = self._bury(min(self.timeout_seconds, _PING_SECONDS)) or "an actor"
        return AgentLostError(f"{who} did not answer within runtime.timeout_seconds={self.timeout_seconds:g}")

    def _stop(self) -> None:
        try:
            for actor in list(self._actors):
                self._pool.drop(actor)
        finally:
            self._open = None
            connection.close()


def _recipe(post: AgentSpec) -> Parcel:
    try:
        return pack((post.build, post.arguments))
    except (TypeError, ValueError, AttributeError, PicklingError) as error:
        raise InputError(
            f"an objective term of the {post.layer} layer cannot be sent to an actor: {error}. "
            "Keep open files, locks and solved cvxpy problems out of it, or use runtime=local"
        ) from error
