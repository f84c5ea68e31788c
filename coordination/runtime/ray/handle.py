"""The launcher's reference to an agent in a Ray actor."""

from pickle import PicklingError
from typing import Any

from ....errors import TermError
from ..base import AgentSpec, Future
from .pool import PooledActor
from .serialization import serialize


class ActorHandle:
    """Turns calls of an agent into calls of the actor that hosts it."""

    def __init__(self, actor: PooledActor) -> None:
        self.actor = actor
        self._call_by_returns = {1: actor.remote.call}

    def build(self, spec: AgentSpec) -> Future:
        """Start to build the agent in the actor."""
        try:
            constructor = serialize((spec.build, spec.arguments))
        except (TypeError, ValueError, AttributeError, PicklingError) as error:
            raise TermError(
                f"an objective term of the {spec.layer} layer cannot be sent to an actor: {error}. "
                "Keep open files, locks and solved cvxpy problems out of it, or use runtime=local"
            ) from error
        return self.actor.remote.build.remote(constructor)

    def call(self, method: str, *arguments: Any, returns: int = 1) -> Future:
        """Start a call of one of the agent's methods, as `Handle.call` describes."""
        import ray

        if returns not in self._call_by_returns:
            self._call_by_returns[returns] = self.actor.remote.call.options(num_returns=returns)
        # The value of a future was serialized by the actor that returned it.
        serialized = [each if isinstance(each, ray.ObjectRef) else serialize(each) for each in arguments]
        futures = self._call_by_returns[returns].remote(method, returns, *serialized)
        return futures if returns == 1 else tuple(futures)
