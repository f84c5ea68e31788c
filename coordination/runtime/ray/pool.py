"""The actors that a runtime has started, and the nodes that they can be on."""

import os
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ....errors import InputError
from ..base import AgentLostError, AgentSpec
from ..placement import Node
from .actor import Host, version
from .connection import connection

_START_SECONDS = 180
"""For an actor to start, import and compile."""
_LAYERS = {"ev": "EV", "aggregator": "aggregator", "dso": "DSO"}


@dataclass(eq=False)
class Actor:
    ray: Any
    layer: str
    node: Node
    ready: Any
    pid: int = 0
    post: AgentSpec | None = None
    """Without its arguments. None while the actor is free."""


class Pool:
    """Its owner holds a lock around every call."""

    def __init__(self) -> None:
        import ray

        # Actors reserve no CPU: an idle pool must not keep a second run waiting.
        self._class: Any = ray.remote(num_cpus=0)(Host)
        self.actors: list[Actor] = []

    def spawn(self, layer: str, node: Node) -> Actor:
        from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

        remote = self._class.options(scheduling_strategy=NodeAffinitySchedulingStrategy(node.id, soft=False)).remote()
        home = os.environ.get("HOME") if connection.embedded else None
        self.actors.append(Actor(remote, layer, node, remote.warm.remote(layer, home)))
        return self.actors[-1]

    def wait_for(self, actors: Sequence[Actor]) -> None:
        import ray.exceptions

        for actor in actors:
            where = f"node {actor.node.address}"
            try:
                theirs, pid = ray.get(actor.ready, timeout=_START_SECONDS)
            except ray.exceptions.RayError as error:
                self.drop(actor)
                if isinstance(error, ray.exceptions.GetTimeoutError):
                    raise InputError(f"{where} started no actor in {_START_SECONDS} s") from None
                missing = [line for line in str(error).splitlines() if "No module named" in line]
                if missing:
                    raise InputError(
                        f"{where} cannot run gridchorus ({missing[-1].strip()}). Install it on every node"
                    ) from None
                raise AgentLostError(f"an actor did not start on {where} ({first_line(error)})") from error
            if theirs != version():
                self.drop(actor)
                raise InputError(f"{where} has gridchorus {theirs}, and this is {version()}. Install the same on both")
            actor.pid = pid

    def bury(self, patience_seconds: float) -> str:
        """Forget the actors that do not answer, so that the next `host` starts others. Says which they were."""
        import ray.exceptions

        dead = []
        deadline = time.monotonic() + patience_seconds
        for actor, answer in [(actor, actor.ray.__ray_ready__.remote()) for actor in self.actors]:
            try:
                ray.get(answer, timeout=max(deadline - time.monotonic(), 1))
            except ray.exceptions.RayError:
                self.drop(actor)
                dead.append(f"the {_LAYERS[actor.layer]} actor on {actor.node.address}")
        return " and ".join(dict.fromkeys(dead))

    def drop(self, actor: Actor) -> None:
        import ray

        self.actors.remove(actor)
        ray.kill(actor.ray)


def living_nodes() -> list[Node]:
    """The living nodes, this one first."""
    import ray
    from ray._private.state import available_resources_per_node

    free = available_resources_per_node()
    here = ray.get_runtime_context().get_node_id()
    nodes = [
        Node(
            node["NodeID"],
            node["NodeManagerAddress"],
            free.get(node["NodeID"], node["Resources"]).get("CPU", 0),
            node["Resources"].get("memory", 0),
            node["Labels"],
            node["Resources"],
        )
        for node in ray.nodes()
        if node["Alive"]
    ]
    return sorted(nodes, key=lambda node: (node.id != here, node.address, node.id))


def first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]
