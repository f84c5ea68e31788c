"""Calls a function on many tasks in worker processes, so that a task which kills its process harms no other."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any, TypeVar

from ...coordination.runtime.ray.serialization import Serialized, deserialize, serialize

Task = TypeVar("Task")
Answer = TypeVar("Answer")


def map_in_processes(
    work: Callable[[Task], Answer], tasks: Sequence[Task], jobs: int, failed: Callable[[str], Answer]
) -> list[Answer]:
    """Return what `work` makes of each task, in their order. A task that cannot be done gets `failed(reason)`.

    The processes are new, so they have today's folder, variables and code, and they end with the call.
    """
    from joblib.externals.loky import ProcessPoolExecutor

    # A pool fails all its tasks when one of its processes dies, so each process is a pool of its own.
    pools = [ProcessPoolExecutor(1) for _ in range(jobs)]
    idle = list(range(jobs))
    waiting = deque(enumerate(tasks))
    running: dict[Future[Any], tuple[int, int]] = {}
    answers: dict[int, Answer] = {}
    try:
        while waiting or running:
            while waiting and idle:
                number, task = waiting.popleft()
                try:
                    serialized = serialize(task)
                except Exception as error:
                    answers[number] = failed(f"It cannot be sent to another process ({error}). jobs=1 runs it here.")
                    continue
                worker = idle.pop()
                running[pools[worker].submit(_call, work, serialized)] = (number, worker)
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                number, worker = running.pop(future)
                try:
                    answers[number] = future.result()
                except BrokenExecutor:
                    answers[number] = failed("Its process died, as one does that crashes or runs out of memory.")
                    pools[worker].shutdown(kill_workers=True)
                    pools[worker] = ProcessPoolExecutor(1)
                except Exception as error:
                    answers[number] = failed(f"Its process could not run it: {type(error).__name__}: {error}")
                idle.append(worker)
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=True)
    return [answers[number] for number in range(len(tasks))]


def _call(work: Callable[[Any], Answer], serialized: Serialized) -> Answer:
    return work(deserialize(serialized))
