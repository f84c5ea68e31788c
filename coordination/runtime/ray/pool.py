"""The actors that a runtime has started, and which of them are free."""

import logging
import os
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ....errors import ClusterError
from ..base import AgentLostError, Layer
from ..placement import Node, Placement, least_loaded
from . import private_api
from .actor import AgentActor, package_version
from .connection import connection

logger = logging.getLogger(__name__)

_START_SECONDS = 180
"""The time that an actor may take to start, import and compile."""
_LAYER_LABELS = {"ev": "EV", "aggregator": "aggregator", "dso": "DSO"}


@dataclass(frozen=True)
class Role:
    """The part of an agent's spec that decides where it runs."""

    layer: Layer
    aggregators: tuple[str, ...] = ()

    @property
    def group_name(self) -> str:
        """The first aggregator's name, which stands for a group since all share one pin. The DSO's is empty."""
        if self.layer == "dso" or not self.aggregators:
            return ""
        return self.aggregators[0]


@dataclass(eq=False)
class PooledActor:
    """What the launcher knows about one actor, which only ever hosts agents of one layer."""

    remote: Any
    """Ray's handle of the `AgentActor`."""
    layer: Layer
    node: Node
    warmed_up: Any
    """The future of `AgentActor.warm_up`."""
    pid: int | None = None
    """The process id, which is None until the actor has started."""
    role: Role | None = None
    """The agent that it hosts, or None while it is free."""

    def __str__(self) -> str:
        return f"the {_LAYER_LABELS[self.layer]} actor on {self.node.address}"


class ActorPool:
    """Starts actors when they are needed and keeps them between runs. Its owner holds a lock around every change."""

    def __init__(self) -> None:
        self._actors: list[PooledActor] = []

    def acquire(self, roles: Sequence[Role], eligible: Callable[[Role], Sequence[Node]]) -> list[PooledActor]:
        """Give each role a started actor on the least loaded of its eligible nodes, and return those actors.

        Of equally loaded nodes, the one that last took an agent of the same group is preferred.
        """
        busy_by_layer: dict[Layer, Counter[str]] = defaultdict(Counter)
        for actor in self._actors:
            if actor.role:
                busy_by_layer[actor.layer][actor.node.id] += 1
        node_by_aggregator: dict[str, str] = {}
        acquired: list[PooledActor] = []
        try:
            for role in roles:
                busy = busy_by_layer[role.layer]
                node = least_loaded(eligible(role), busy, preferred=node_by_aggregator.get(role.group_name))
                busy[node.id] += 1
                if role.group_name:
                    node_by_aggregator.update(dict.fromkeys(role.aggregators, node.id))
                actor = self._free_actor(role.layer, node) or self._spawn(role.layer, node)
                actor.role = role
                acquired.append(actor)
            for actor in acquired:
                if actor.pid is None:
                    self._await_start(actor)
        except BaseException:
            for actor in acquired:
                actor.role = None
            raise
        return acquired

    def release(self, actor: PooledActor) -> None:
        """Discard an actor's agent and mark the actor as free, unless it has been dropped."""
        if actor in self._actors:
            actor.remote.clear.remote()
            actor.role = None

    def placements(self) -> list[Placement]:
        """Return where the actors that host an agent are. This needs no lock."""
        return [
            Placement(
                layer=actor.layer,
                aggregators=actor.role.aggregators,
                node_id=actor.node.id,
                node_address=actor.node.address,
                pid=actor.pid or 0,
            )
            for actor in list(self._actors)
            if actor.role
        ]

    def drop_dead(self, wait_seconds: float) -> str:
        """Drop the actors that do not answer a ping in time, so that the next `acquire` starts others.

        Return a phrase that names them, which is empty if all answered.
        """
        import ray.exceptions

        deadline = time.monotonic() + wait_seconds
        pings = {actor: private_api.ping(actor.remote) for actor in self._actors}
        dead: list[str] = []
        for actor, ping in pings.items():
            try:
                ray.get(ping, timeout=max(deadline - time.monotonic(), 1))
            except ray.exceptions.RayError as error:
                logger.warning("Lost %s (process %s): %s", actor, actor.pid, first_line(error))
                self._drop(actor)
                dead.append(str(actor))
        return " and ".join(dict.fromkeys(dead))

    def drop_all(self) -> None:
        """End every actor."""
        for actor in list(self._actors):
            self._drop(actor)

    @cached_property
    def _actor_class(self) -> Any:
        import ray

        # Actors reserve no CPU: an idle pool must not keep a second run waiting.
        return ray.remote(num_cpus=0)(AgentActor)

    def _free_actor(self, layer: Layer, node: Node) -> PooledActor | None:
        for actor in self._actors:
            if actor.role is None and actor.layer == layer and actor.node.id == node.id:
                return actor
        return None

    def _spawn(self, layer: Layer, node: Node) -> PooledActor:
        """Add a new actor on a node to the pool, without waiting for it to start."""
        from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

        strategy = NodeAffinitySchedulingStrategy(node.id, soft=False)
        remote = self._actor_class.options(scheduling_strategy=strategy).remote()
        # An embedded Ray runs with a temporary home folder, but the agents should see the user's.
        home = os.environ.get("HOME") if connection.embedded else None
        actor = PooledActor(remote=remote, layer=layer, node=node, warmed_up=remote.warm_up.remote(layer, home))
        self._actors.append(actor)
        return actor

    def _await_start(self, actor: PooledActor) -> None:
        """Wait until an actor has started. If it fails to, or runs another release, drop it and raise an error."""
        import ray.exceptions

        where = f"node {actor.node.address}"
        try:
            their_version, pid = ray.get(actor.warmed_up, timeout=_START_SECONDS)
        except ray.exceptions.RayError as error:
            self._drop(actor)
            if isinstance(error, ray.exceptions.GetTimeoutError):
                raise ClusterError(f"{where} started no actor in {_START_SECONDS} s") from None
            missing = [line for line in str(error).splitlines() if "No module named" in line]
            if missing:
                raise ClusterError(
                    f"{where} cannot run gridchorus ({missing[-1].strip()}). Install it on every node"
                ) from None
            logger.warning("Lost %s while it started: %s", actor, first_line(error))
            raise AgentLostError(f"an actor did not start on {where} ({first_line(error)})") from error
        our_version = package_version()
        if their_version != our_version:
            self._drop(actor)
            raise ClusterError(
                f"{where} has gridchorus {their_version}, and this is {our_version}. Install the same on both"
            )
        actor.pid = pid
        logger.info("Spawned %s (process %d)", actor, pid)

    def _drop(self, actor: PooledActor) -> None:
        import ray

        self._actors.remove(actor)
        ray.kill(actor.remote)


def first_line(error: Exception) -> str:
    """Return the first line of an error's message. Ray's go on with tracebacks and advice."""
    return str(error).strip().partition("\n")[0]
