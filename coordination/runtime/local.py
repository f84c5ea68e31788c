"""Hosts all agents in this process."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from concurrent.futures import Future as Task
from dataclasses import dataclass
from typing import Any

from ...errors import SettingError
from .base import AgentSpec, Future, Handle, Layout, Runtime

_CARS_PER_THREAD = 1000
"""Below this, handing a step to a thread costs more than it saves."""


def cores() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@dataclass(frozen=True)
class _LocalFuture:
    """The result of a task, or the part of it at `index`."""

    task: Task
    index: int | None


def _value_of(item: Any) -> Any:
    """Return a future's value once it is ready, and anything else as it is."""
    if not isinstance(item, _LocalFuture):
        return item
    result = item.task.result()
    return result if item.index is None else result[item.index]


class _LocalHandle:
    """An agent in this process. Its calls run on a thread of its own, or at once on the caller's."""

    def __init__(self, spec: AgentSpec, threaded: bool) -> None:
        self.thread = ThreadPoolExecutor(1) if threaded else None
        self._agent = self._submit(lambda: spec.build(*spec.arguments))
        self._last_task = self._agent

    def call(self, method: str, *arguments: Any, returns: int = 1) -> Future:
        previous = self._last_task

        def work() -> Any:
            # An earlier call's error is raised again, since nobody may have asked for that call's result.
            previous.result()
            return getattr(self._agent.result(), method)(*map(_value_of, arguments))

        task = self._submit(work)
        self._last_task = task
        if returns == 1:
            return _LocalFuture(task, None)
        return tuple(_LocalFuture(task, index) for index in range(returns))

    def _submit(self, work: Callable[[], Any]) -> Task:
        if self.thread:
            return self.thread.submit(work)
        task = Task()
        task.set_result(work())
        return task


class LocalRuntime(Runtime):
    """Hosts all agents in this process, without Ray. A large fleet is split into shards that run on threads.

    Args:
        threads: The most threads on which EV shards run. The default is one for each core.

    Attributes:
        threads: That number, with the default filled in.

    Raises:
        SettingError: If `threads` is below 1.
    """

    def __init__(self, threads: int | None = None) -> None:
        if threads is not None and threads < 1:
            raise SettingError(f"runtime.threads must be at least 1, not {threads}")
        self.threads = threads or cores()

    def arrange(self, names: Sequence[str], cars: Sequence[int], compiled: bool) -> list[Layout]:
        """Put all aggregators in one group, with a shard for each thread that has enough cars to pay off.

        Args:
            names: The aggregators' names.
            cars: The number of cars of each aggregator.
            compiled: Whether the cars' steps use the compiled kernel. Otherwise there is one shard, because cvxpy is
                not safe to use from several threads.

        Returns:
            A list of that one group.
        """
        shards = min(self.threads, sum(cars) // _CARS_PER_THREAD) if compiled else 1
        return [Layout(tuple(range(len(names))), max(shards, 1))]

    def host(self, posts: Sequence[AgentSpec]) -> list[Handle]:
        """Build agents in this process. If several EV shards have steps to compute, each gets a thread.

        Args:
            posts: A spec for each agent.

        Returns:
            A handle for each spec, in the same order.
        """
        active_shards = [spec for spec in posts if _is_active_shard(spec)]
        parallel = len(active_shards) > 1
        return [_LocalHandle(spec, threaded=parallel and _is_active_shard(spec)) for spec in posts]

    def release(self, handles: Sequence[Handle]) -> None:
        """End the agents' threads, and cancel the calls that have not begun.

        Args:
            handles: Handles that `host` returned.
        """
        for handle in handles:
            if isinstance(handle, _LocalHandle) and handle.thread:
                handle.thread.shutdown(cancel_futures=True)

    def get(self, futures: Sequence[Future]) -> list[Any]:
        """Wait for calls to end. An error that an agent raised is raised here.

        Args:
            futures: Futures that `Handle.call` returned.

        Returns:
            Their values, in the same order.
        """
        return [_value_of(future) for future in futures]

    def wait(self, futures: Sequence[Future], seconds: float | None = None) -> list[bool]:
        """Wait until at least one of several calls has ended.

        Args:
            futures: Futures that `Handle.call` returned.
            seconds: The time after which to return even if none is ready. By default there is no limit.

        Returns:
            For each future, whether it is ready.
        """
        wait([future.task for future in futures], seconds, FIRST_COMPLETED)
        return [future.task.done() for future in futures]


def _is_active_shard(spec: AgentSpec) -> bool:
    return spec.layer == "ev" and not spec.held
