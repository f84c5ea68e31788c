"""Serializes the values that pass between processes.

Arrays come out writable, unlike those that Ray delivers, for which numba would compile every kernel a second time.
"""

import io
import pickle
import site
import sys
import sysconfig
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

_PACKAGE = __name__.partition(".")[0]
_LARGE_BYTES = 1 << 20
_PROTOCOL = 5
"""The first pickle protocol that can keep buffers out of band."""

_registry_lock = threading.Lock()
"""Guards cloudpickle's list of the modules that are pickled by value, which all threads share."""

Serialized = bytes | list[Any]
"""A pickle, or a pickle and then its large arrays, which Ray moves with fewer copies when they stay apart."""


def serialize(value: object) -> Serialized:
    """Serialize a value with the code that it uses from the user's modules and notebooks, so workers need no copy."""
    file = io.BytesIO()
    large_arrays: list[np.ndarray] = []

    def keep_in_band(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes < _LARGE_BYTES:
            return True
        large_arrays.append(np.frombuffer(buffer.raw(), np.uint8))
        return False

    with _registry_lock:
        pickler = _UserCodePickler(file, keep_in_band)
        try:
            pickler.dump(value)
        finally:
            for module in pickler.registered:
                cloudpickle.unregister_pickle_by_value(module)
    if large_arrays:
        return [file.getvalue(), *large_arrays]
    return file.getvalue()


def deserialize(serialized: Serialized) -> Any:
    """Return the value that was serialized, with writable arrays."""
    if isinstance(serialized, bytes):
        return pickle.loads(serialized)
    pickled, *large_arrays = serialized
    return pickle.loads(pickled, buffers=[np.array(array) for array in large_arrays])


class _UserCodePickler(cloudpickle.Pickler):
    """Pickles the user's own modules by value, and read-only arrays as writable ones."""

    def __init__(self, file: io.BytesIO, keep_in_band: Callable[[pickle.PickleBuffer], bool]) -> None:
        super().__init__(file, protocol=_PROTOCOL, buffer_callback=keep_in_band)
        self.registered: list[ModuleType] = []

    def reducer_override(self, obj: Any) -> Any:
        if type(obj) is np.ndarray and not obj.flags.writeable:
            return obj.copy().__reduce_ex__(_PROTOCOL)
        if isinstance(obj, type | FunctionType | ModuleType):
            name = obj.__name__ if isinstance(obj, ModuleType) else obj.__module__
            if _is_user_module(name) and name not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(sys.modules[name])
                self.registered.append(sys.modules[name])
        return super().reducer_override(obj)


def _is_user_module(name: str | None) -> bool:
    """Return whether workers may lack a module. `__main__` is left out, as cloudpickle sends it by value anyway."""
    if not name or name == "__main__" or name.partition(".")[0] == _PACKAGE:
        return False
    file = getattr(sys.modules.get(name), "__file__", None)
    return bool(file) and _is_uninstalled_source(str(file))


@cache
def _is_uninstalled_source(file: str) -> bool:
    """Return whether a file is Python source that is neither the standard library's nor an installed package's."""
    path = Path(file).resolve()
    if path.suffix != ".py" or "site-packages" in path.parts or "dist-packages" in path.parts:
        return False
    roots = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
    return not any(path.is_relative_to(Path(root).resolve()) for root in roots)
