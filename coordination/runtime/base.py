"""What an algorithm needs from whatever hosts its agents."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import TracebackType
from typing import Any, Literal, Protocol, Self

Future = Any
"""A result that may not be ready. Given as an argument of a call, it reaches the agent as its value."""


class AgentLostError(RuntimeError):
    """The process or the node that hosted an agent has died."""


@dataclass(frozen=True)
class AgentSpec:
    """One host's share of the agents."""

    layer: Literal["ev", "aggregator", "dso"]
    aggregators: tuple[str, ...]
    """The names of the aggregators that it is, or whose EVs it holds."""
    build: Callable[..., object]
    arguments: tuple[Any, ...]
    held: bool = False
    """Its cars are silent and keep their schedules, so it has next to nothing to compute."""


@dataclass(frozen=True)
class Layout:
    """Aggregators that share a host, and the number of shards among which their EVs are split."""

    aggregators: tuple[int, ...]
    shards: int


class Handle(Protocol):
    """A hosted agent. Its calls run one at a time, in order."""

    def call(self, method: str, *arguments: Any, returns: int = 1) -> Future:
        """Start a call. With `returns` above 1 the method returns a tuple, and this a future for each part."""
        ...


class Runtime:
    """Hosts agents. It starts when first used, serves any number of runs, and ends with `close` or its `with` block."""

    stand_ins: frozenset[str] = frozenset()
    """Aggregators whose own nodes are lost. What stands in for them is hosted beside the launcher."""
    mortal = False
    """Whether an agent can die while the launcher lives."""

    def start(self) -> None:
        """Be ready to host. Calling it again does nothing."""

    def close(self) -> None:
        """Free all that `start` took."""

    def prepare(self, names: Sequence[str], cars: Sequence[int], compiled: bool) -> None:
        """Start, with all the hosts that `arrange` would use, so that a run is not timed with that."""
        self.start()

    def arrange(self, names: Sequence[str], cars: Sequence[int], compiled: bool) -> list[Layout]:
        """Share out aggregators with so many cars each. `compiled` is false if the cars take the slow path."""
        raise NotImplementedError

    def host(self, posts: Sequence[AgentSpec]) -> list[Handle]:
        raise NotImplementedError

    def release(self, handles: Sequence[Handle]) -> None:
        """Drop the agents. Their hosts may serve the next run."""

    def get(self, futures: Sequence[Future]) -> list[Any]:
        raise NotImplementedError

    def wait(self, futures: Sequence[Future], seconds: float | None = None) -> list[bool]:
        """Return when one of the futures is ready, or after so many seconds. Says of each whether it is."""
        raise NotImplementedError

    def stranded(self) -> list[str]:
        """The aggregators that are pinned to nodes of which none is left."""
        return []

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.close()
