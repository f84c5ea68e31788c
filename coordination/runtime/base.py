"""The interface between an algorithm and the runtime that hosts its agents."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import TracebackType
from typing import Any, Literal, Protocol, Self

Future = Any
"""A result that may not be ready. Given as an argument of a call, it reaches the agent as its value."""

Layer = Literal["ev", "aggregator", "dso"]


class AgentLostError(RuntimeError):
    """The process or the node that hosted an agent has died, or has stopped answering."""


@dataclass(frozen=True)
class AgentSpec:
    """What a runtime needs to place one agent and to build it there.

    Attributes:
        layer: The agent's level in the hierarchy.
        aggregators: The names of the aggregators that the agent represents, or whose EVs it holds.
        build: Returns the agent. It is called where the agent will run.
        arguments: The positional arguments of `build`.
        held: Whether the agent's cars are silent and keep their schedules, so that it has next to nothing to compute.
    """

    layer: Layer
    aggregators: tuple[str, ...]
    build: Callable[..., object]
    arguments: tuple[Any, ...]
    held: bool = False


@dataclass(frozen=True)
class Layout:
    """A group of aggregators that are hosted together.

    Attributes:
        aggregators: The indices of the group's aggregators.
        shards: The number of shards among which their EVs are split.
    """

    aggregators: tuple[int, ...]
    shards: int


class Handle(Protocol):
    """A reference to a hosted agent. Its calls run one at a time, in order."""

    def call(self, method: str, *arguments: Any, returns: int = 1) -> Future:
        """Start a call of one of the agent's methods.

        Args:
            method: The method's name.
            *arguments: Its arguments, each a value or a future.
            returns: The length of the tuple that the method returns, or 1 to take its result whole.

        Returns:
            A future, or a tuple with a future for each part if `returns` is above 1.
        """
        ...


class Runtime:
    """Hosts agents. It starts when first used, serves any number of runs, and ends with `close` or its `with` block.

    Attributes:
        stand_ins: The names of the aggregators whose pinned nodes are lost. Their pins are ignored, and the agents
            that replace them are hosted on the launcher's node.
        mortal: Whether an agent can die while the launcher lives, so that a run must be ready to recover.
    """

    stand_ins: frozenset[str] = frozenset()
    mortal = False

    def start(self) -> None:
        """Get ready to host agents. Calling it again does nothing."""

    def close(self) -> None:
        """Free everything that `start` acquired."""

    def prepare(self, names: Sequence[str], cars: Sequence[int], compiled: bool) -> None:
        """Start the runtime and all the processes that a run would use, so that the run is not timed with that.

        Args:
            names: The aggregators' names.
            cars: The number of cars of each aggregator.
            compiled: Whether the cars' steps use the compiled kernel. Otherwise they use cvxpy, which is slower.
        """
        self.start()

    def arrange(self, names: Sequence[str], cars: Sequence[int], compiled: bool) -> list[Layout]:
        """Divide the aggregators into groups, and choose the number of EV shards of each group.

        Args:
            names: The aggregators' names.
            cars: The number of cars of each aggregator.
            compiled: Whether the cars' steps use the compiled kernel. Otherwise they use cvxpy, which is slower.

        Returns:
            The groups. Every aggregator is in exactly one.
        """
        raise NotImplementedError

    def host(self, posts: Sequence[AgentSpec]) -> list[Handle]:
        """Build agents where they will run.

        Args:
            posts: A spec for each agent.

        Returns:
            A handle for each spec, in the same order. Pass them to `release` when the run ends.
        """
        raise NotImplementedError

    def release(self, handles: Sequence[Handle]) -> None:
        """Discard agents. The processes that hosted them may serve the next run.

        Args:
            handles: Handles that `host` returned.
        """

    def get(self, futures: Sequence[Future]) -> list[Any]:
        """Wait for calls to end. An error that an agent raised is raised here.

        Args:
            futures: Futures that `Handle.call` returned.

        Returns:
            Their values, in the same order.
        """
        raise NotImplementedError

    def wait(self, futures: Sequence[Future], seconds: float | None = None) -> list[bool]:
        """Wait until at least one of several calls has ended.

        Args:
            futures: Futures that `Handle.call` returned.
            seconds: The time after which to return even if none is ready.

        Returns:
            For each future, whether it is ready.
        """
        raise NotImplementedError

    def stranded(self) -> list[str]:
        """Return the names of the aggregators whose pin fits no living node."""
        return []

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.close()
