"""What runs in a Ray actor: a host for one agent at a time, reused from run to run."""

import os
import socket
import traceback
from dataclasses import dataclass
from importlib import import_module, metadata
from typing import Any

from ....errors import InputError
from .serialization import Parcel, pack, unpack


@dataclass(frozen=True)
class Failure:
    """An agent's exception. It travels as a value, through every call that needed the result, to the launcher."""

    error: Exception


def version() -> str:
    try:
        return metadata.version(__name__.partition(".")[0])
    except metadata.PackageNotFoundError:
        return "unknown"


class Host:
    """Arguments and results are parcels. One host's result reaches the next without passing the launcher."""

    def __init__(self) -> None:
        self._agent: object = None
        self._failure: Parcel | None = None

    def warm(self, layer: str, home: str | None) -> tuple[str, int]:
        """Pay for imports and compilation now. Returns the package's version and the process id."""
        from threadpoolctl import threadpool_limits

        if home:
            os.environ["HOME"] = home
        # The variable holds for libraries loaded later, and the call for those that are loaded already.
        os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), "1"))
        if layer == "aggregator":
            import_module("....agents.aggregator.agent", __package__)
        else:
            import_module("...precompile", __package__).load_kernels()
        threadpool_limits(1)
        return version(), os.getpid()

    def build(self, recipe: Parcel) -> Parcel:
        self.clear()
        try:
            try:
                build, arguments = unpack(recipe)
            except ImportError as error:
                raise InputError(
                    f"an objective term needs {error.name}, which is not installed on {socket.gethostname()}. "
                    "Install it on every node"
                ) from error
            self._agent = build(*arguments)
        except Exception as error:
            self._failure = _failure(error)
        return self._failure or pack(None)

    def call(self, method: str, returns: int, *parcels: Parcel) -> Any:
        if not self._failure:
            try:
                arguments = [unpack(parcel) for parcel in parcels]
                failed = next((argument for argument in arguments if isinstance(argument, Failure)), None)
                if failed is None:
                    result = getattr(self._agent, method)(*arguments)
                    return pack(result) if returns == 1 else tuple(pack(part) for part in result)
                self._failure = pack(failed)
            except Exception as error:
                self._failure = _failure(error)
        return self._failure if returns == 1 else (self._failure,) * returns

    def clear(self) -> None:
        self._agent = self._failure = None


def _failure(error: Exception) -> Parcel:
    where = f"Raised in an actor on {socket.gethostname()}:\n{''.join(traceback.format_exception(error))}"
    if not isinstance(error, InputError):
        error.add_note(where)
    try:
        parcel = pack(Failure(error))
        unpack(parcel)
    except Exception:
        return pack(Failure(RuntimeError(where)))
    return parcel
