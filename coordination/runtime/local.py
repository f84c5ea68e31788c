"""Hosts all agents in this process."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from concurrent.futures import Future as Task
from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from .base import AgentSpec, Future, Handle, Layout, Runtime

_CARS_PER_THREAD = 1000
"""Below this, handing a step to a thread costs more than it saves."""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class _Part:
    task: Task
    index: int | None


def _value(item: Any) -> Any:
    if not isinstance(item, _Part):
        return item
    return item.task.result() if item.index is None else item.task.result()[item.index]


class _Handle:
    def __init__(self, post: AgentSpec, threaded: bool) -> None:
        self.thread = ThreadPoolExecutor(1) if threaded else None
        self._last = self._agent = self._run(lambda: post.build(*post.arguments))

    def _run(self, work: Callable[[], Any]) -> Task:
        if self.thread:
            return self.thread.submit(work)
        task = Task()
        task.set_result(work())
        return task

    def call(self, method: str, *arguments: Any, returns: int = 1) -> Future:
        previous = self._last

        def work() -> Any:
            previous.result()
            return getattr(self._agent.result(), method)(*map(_value, arguments))

        self._last = task = self._run(work)
        return _Part(task, None) if returns == 1 else tuple(_Part(task, index) for index in range(returns))


class LocalRuntime(Runtime):
    """EV shards run on up to `threads` threads, by default one a core."""

    def __init__(self, threads: int | None = None) -> None:
        if threads is not None and threads < 1:
            raise InputError(f"runtime.threads must be at least 1, not {threads}")
        self.threads = threads or cores()

    def arrange(self, names: Sequence[str], cars: Sequence[int], compiled: bool) -> list[Layout]:
        # cvxpy is not safe to use from several threads.
        shards = min(self.threads, sum(cars) // _CARS_PER_THREAD) if compiled else 1
        return [Layout(tuple(range(len(names))), max(shards, 1))]

    def host(self, posts: Sequence[AgentSpec]) -> list[Handle]:
        shards = [post for post in posts if post.layer == "ev" and not post.held]
        return [_Handle(post, len(shards) > 1 and post.layer == "ev" and not post.held) for post in posts]

    def release(self, handles: Sequence[Handle]) -> None:
        for handle in handles:
            if isinstance(handle, _Handle) and handle.thread:
                handle.thread.shutdown(cancel_futures=True)

    def get(self, futures: Sequence[Future]) -> list[Any]:
        return [_value(future) for future in futures]

    def wait(self, futures: Sequence[Future], seconds: float | None = None) -> list[bool]:
        wait([future.task for future in futures], seconds, FIRST_COMPLETED)
        return [future.task.done() for future in futures]
