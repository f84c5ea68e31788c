"""Hosts agents as Ray actors, on this machine or on a cluster."""

import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from ....errors import SettingError
from .. import placement
from ..base import AgentLostError, AgentSpec, Future, Handle, Layout, Runtime
from ..placement import Node, Placement
from .actor import AgentFailure
from .connection import connection, living_nodes
from .handle import ActorHandle
from .pool import ActorPool, PooledActor, Role, first_line
from .serialization import deserialize

_PING_SECONDS = 5
_LONGEST_TIMEOUT_SECONDS = 1e7


class RayRuntime(Runtime):
    """Hosts agents as Ray actors, which serve one run after another until the runtime is closed.

    Args:
        address: `HOST:PORT` of a cluster's head, or `auto` for the cluster that runs on this machine. By default it
            uses the Ray that this process has joined, else the one in `RAY_ADDRESS`, else an embedded Ray that talks
            to loopback only.
        shards: The number of actors for EVs. The default is one for each free CPU, with 1,000 cars or more each.
        one_agent_per_actor: Whether each car and each aggregator gets a process of its own.
        pin: Maps an aggregator's name to a node label `KEY=VALUE` or to a resource's name. The aggregator and its EVs
            run only on nodes that have it.
        pin_dso: The same for the DSO.
        timeout_seconds: The time after which an actor that has not answered counts as dead.

    Raises:
        SettingError: If `shards` or `timeout_seconds` is not positive, or `shards` comes with `one_agent_per_actor`.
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
            raise SettingError(f"runtime.shards must be at least 1, not {shards}")
        if shards is not None and one_agent_per_actor:
            raise SettingError("runtime.shards and runtime.one_agent_per_actor both set the number of actors: give one")
        if not timeout_seconds > 0:
            raise SettingError(f"runtime.timeout_seconds must be positive, not {timeout_seconds}")
        self.address = address
        self.timeout_seconds = min(timeout_seconds, _LONGEST_TIMEOUT_SECONDS)
        self.shards = shards
        self.one_agent_per_actor = one_agent_per_actor
        self.pin = {str(name): str(where) for name, where in (pin or {}).items()}
        self.pin_dso = pin_dso
        self._lock = threading.RLock()
        self._connected = False
        self._pool = ActorPool()

    def start(self) -> None:
        """Start or join Ray, and start the actors that any study needs. Calling it again does nothing.

        Raises:
            SettingError: If the address is malformed, or this process already uses another Ray.
            ClusterError: If Ray does not start, the cluster cannot be joined, or its nodes cannot host the agents.
        """
        with self._lock:
            if self._connected:
                return
            connection.open(self.address)
            try:
                from ....agents.precompile import load_kernels

                # With an empty cache, one process compiles and the actors on this machine find the result.
                load_kernels()
                self._connected = True
                nodes = living_nodes()
                for name, pin in self.pin.items():
                    placement.eligible_nodes(nodes, pin, f"runtime.pin.{name}")
                # `prepare` adds the other actors once the study's size and its aggregators are known.
                roles = [] if self.pin else [Role("aggregator"), Role("ev")]
                self._start_actors([*roles, Role("dso")])
            except BaseException:
                self._stop()
                raise

    def close(self) -> None:
        """End the actors. The last runtime to close also leaves the cluster, or ends the embedded Ray."""
        with self._lock:
            if self._connected:
                self._stop()

    def prepare(self, names: Sequence[str], cars: Sequence[int], compiled: bool) -> None:
        """Start all the actors that a run would use, so that the run is not timed with that.

        It takes the arguments of `arrange`, and raises the same errors.
        """
        roles: list[Role] = []
        for layout in self.arrange(names, cars, compiled):
            group = tuple(names[index] for index in layout.aggregators)
            roles.append(Role("aggregator", group))
            roles += [Role("ev", group)] * layout.shards
        # A node that is lost just now is the run's to deal with.
        with suppress(AgentLostError):
            self._start_actors([*roles, Role("dso")])

    def arrange(self, names: Sequence[str], cars: Sequence[int], compiled: bool) -> list[Layout]:
        """Divide the aggregators among the living nodes, and each group's cars among its share of the CPUs.

        Args:
            names: The aggregators' names.
            cars: The number of cars of each aggregator.
            compiled: Whether the cars' steps use the compiled kernel. Steps that use cvxpy get smaller shards.

        Returns:
            The groups. Every aggregator is in exactly one.

        Raises:
            SettingError: If a pin names an unknown aggregator.
            ClusterError: If no node fits a pin, or the cluster has no free CPU or too little memory.
        """
        self.start()
        return placement.arrange(
            names,
            cars,
            living_nodes(),
            pins={name: pin for name, pin in self.pin.items() if name not in self.stand_ins},
            shards=self.shards,
            one_per_actor=self.one_agent_per_actor,
            compiled=compiled,
        )

    def host(self, posts: Sequence[AgentSpec]) -> list[Handle]:
        """Build each agent in an actor of its own, reusing free actors where there are any.

        Args:
            posts: A spec for each agent.

        Returns:
            A handle for each spec, in the same order.

        Raises:
            TermError: If an objective term cannot be serialized.
            ClusterError: If no node can host an agent, or a node lacks this release or a package that a term needs.
            AgentLostError: If an actor dies meanwhile.
        """
        self.start()
        with self._lock:
            actors = self._acquire([Role(spec.layer, spec.aggregators) for spec in posts])
        handles = [ActorHandle(actor) for actor in actors]
        try:
            self.get([handle.build(spec) for handle, spec in zip(handles, posts, strict=True)])
        except BaseException:
            self.release(handles)
            raise
        return list(handles)

    def release(self, handles: Sequence[Handle]) -> None:
        """Discard agents, and keep their actors for the next run.

        Args:
            handles: Handles that `host` returned.
        """
        with self._lock:
            for handle in handles:
                assert isinstance(handle, ActorHandle)
                self._pool.release(handle.actor)

    def get(self, futures: Sequence[Future]) -> list[Any]:
        """Wait for calls to end. An error that an agent raised is raised here.

        Args:
            futures: Futures that `Handle.call` returned.

        Returns:
            Their values, in the same order.

        Raises:
            AgentLostError: If an actor has died, or does not answer within `timeout_seconds`.
        """
        import ray.exceptions

        try:
            results = ray.get(list(futures), timeout=self.timeout_seconds)
        except ray.exceptions.GetTimeoutError as error:
            raise self._timeout_error() from error
        except ray.exceptions.RayError as error:
            dead = self._drop_dead(self.timeout_seconds) or first_line(error)
            raise AgentLostError(f"{dead} died") from error
        values = [deserialize(result) for result in results]
        for value in values:
            if isinstance(value, AgentFailure):
                raise value.error
        return values

    def wait(self, futures: Sequence[Future], seconds: float | None = None) -> list[bool]:
        """Wait until at least one of several calls has ended.

        Args:
            futures: Futures that `Handle.call` returned.
            seconds: The time after which to return even if none is ready.

        Returns:
            For each future, whether it is ready.

        Raises:
            AgentLostError: If `seconds` is None and no call ends within `timeout_seconds`.
        """
        import ray

        first, _ = ray.wait(list(futures), timeout=self.timeout_seconds if seconds is None else seconds)
        if not first and seconds is None:
            raise self._timeout_error()
        others, _ = ray.wait(list(futures), num_returns=len(futures), timeout=0)
        ready = {*first, *others}
        return [future in ready for future in futures]

    def stranded(self) -> list[str]:
        """Return the names of the aggregators whose pin fits no living node."""
        nodes = living_nodes()
        return [name for name, pin in self.pin.items() if not any(node.fits(pin) for node in nodes)]

    def seats(self) -> list[Placement]:
        """Return where the agents of the runs in progress are.

        Returns:
            For each agent, its layer, aggregators, node and process id. The list is empty between runs.
        """
        return self._pool.placements()

    def _eligible_nodes(self, role: Role, nodes: Sequence[Node]) -> Sequence[Node]:
        """Return the nodes on which an agent may run. The first of `nodes` is the launcher's."""
        if role.layer == "dso":
            return placement.eligible_nodes(nodes, self.pin_dso, "runtime.pin_dso")
        if role.group_name in self.stand_ins:
            return nodes[:1]
        return placement.eligible_nodes(nodes, self.pin.get(role.group_name), f"runtime.pin.{role.group_name}")

    def _acquire(self, roles: Sequence[Role]) -> list[PooledActor]:
        nodes = living_nodes()
        return self._pool.acquire(roles, lambda role: self._eligible_nodes(role, nodes))

    def _start_actors(self, roles: Sequence[Role]) -> None:
        """Make sure that the pool has a free actor for each role."""
        with self._lock:
            for actor in self._acquire(roles):
                actor.role = None

    def _drop_dead(self, wait_seconds: float) -> str:
        with self._lock:
            return self._pool.drop_dead(wait_seconds)

    def _timeout_error(self) -> AgentLostError:
        """Drop the actors that do not answer a ping, and return the error that names them."""
        silent = self._drop_dead(min(self.timeout_seconds, _PING_SECONDS)) or "an actor"
        return AgentLostError(f"{silent} did not answer within runtime.timeout_seconds={self.timeout_seconds:g}")

    def _stop(self) -> None:
        try:
            self._pool.drop_all()
        finally:
            self._pool = ActorPool()
            self._connected = False
            connection.close()
