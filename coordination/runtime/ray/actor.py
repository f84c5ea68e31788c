"""The code that runs in a Ray actor."""

import os
import socket
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from importlib import metadata
from typing import Any

from ....errors import ClusterError, InputError
from .serialization import Serialized, deserialize, serialize

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "RAYON_NUM_THREADS": "1"}
"""The environment that keeps numerical libraries to one thread, since an actor has one core."""


@dataclass(frozen=True)
class AgentFailure:
    """An agent's exception. It travels as a value, through every call that needed the result, to the launcher."""

    error: Exception


def package_version() -> str:
    """Return the version of gridchorus that is installed where this runs."""
    try:
        return metadata.version(__name__.partition(".")[0])
    except metadata.PackageNotFoundError:
        return "unknown"


class AgentActor:
    """The Ray actor. It hosts one agent at a time, and is reused from run to run.

    Arguments and results are serialized values, so one actor's result reaches the next without passing the launcher.
    Once the agent has failed, every call returns that failure.
    """

    def __init__(self) -> None:
        self._agent: object = None
        self._failure: Serialized | None = None

    def warm_up(self, layer: str, home: str | None) -> tuple[str, int]:
        """Import and compile what a layer's agents need. Return the package's version and the process id."""
        from threadpoolctl import threadpool_limits

        if home:
            os.environ["HOME"] = home
        # The variables hold for libraries loaded later, and `threadpool_limits` for those that are loaded already.
        os.environ.update(ONE_THREAD)
        if layer == "aggregator":
            from ....agents.aggregator import agent  # noqa: F401
        else:
            from ....agents.precompile import load_kernels

            load_kernels()
        threadpool_limits(1)
        return package_version(), os.getpid()

    def build(self, constructor: Serialized) -> Serialized:
        """Replace the agent by a new one, from a function and its arguments. Return None or the failure, serialized."""
        self.clear()
        try:
            build, arguments = _deserialize_constructor(constructor)
            self._agent = build(*arguments)
        except Exception as error:
            self._failure = _serialize_failure(error)
        return self._failure or serialize(None)

    def call(self, method: str, returns: int, *serialized: Serialized) -> Any:
        """Call a method of the agent, and return its result whole or, with `returns` above 1, part by part."""
        if self._failure is None:
            try:
                arguments = [deserialize(argument) for argument in serialized]
                failures = [argument for argument in arguments if isinstance(argument, AgentFailure)]
                if not failures:
                    result = getattr(self._agent, method)(*arguments)
                    return serialize(result) if returns == 1 else tuple(serialize(part) for part in result)
                self._failure = serialize(failures[0])
            except Exception as error:
                self._failure = _serialize_failure(error)
        return self._failure if returns == 1 else (self._failure,) * returns

    def clear(self) -> None:
        """Discard the agent, and its failure if it had one."""
        self._agent = None
        self._failure = None


def _deserialize_constructor(constructor: Serialized) -> tuple[Callable[..., object], tuple[Any, ...]]:
    try:
        return deserialize(constructor)
    except ImportError as error:
        raise ClusterError(
            f"an objective term needs {error.name}, which is not installed on {socket.gethostname()}. "
            "Install it on every node"
        ) from error


def _serialize_failure(error: Exception) -> Serialized:
    """Serialize an agent's error. One that would not survive that becomes a `RuntimeError` with its traceback."""
    trace = "".join(traceback.format_exception(error))
    origin = f"Raised in an actor on {socket.gethostname()}:\n{trace}"
    if not isinstance(error, InputError):
        error.add_note(origin)
    try:
        failure = serialize(AgentFailure(error))
        deserialize(failure)
    except Exception:
        return serialize(AgentFailure(RuntimeError(origin)))
    return failure
