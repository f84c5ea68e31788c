"""Turns what crosses between processes into parcels and back.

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
_registry = threading.Lock()

Parcel = bytes | list[Any]
"""A pickle, or a pickle and then its large arrays, which Ray moves with fewer copies when they stay apart."""


def pack(value: object) -> Parcel:
    """Classes and functions from the user's own modules and notebooks travel with it, so workers need no copy."""
    file, large = io.BytesIO(), []

    def stays_inside(buffer: pickle.PickleBuffer) -> bool:
        if not (small := buffer.raw().nbytes < _LARGE_BYTES):
            large.append(np.frombuffer(buffer.raw(), np.uint8))
        return small

    with _registry:
        pickler = _Pickler(file, stays_inside)
        try:
            pickler.dump(value)
        finally:
            for module in pickler.registered:
                cloudpickle.unregister_pickle_by_value(module)
    return [file.getvalue(), *large] if large else file.getvalue()


def unpack(parcel: Parcel) -> Any:
    head, *large = [parcel] if isinstance(parcel, bytes) else parcel
    return pickle.loads(head, buffers=[np.array(each) for each in large])


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, stays_inside: Callable[[pickle.PickleBuffer], bool]) -> None:
        super().__init__(file, protocol=5, buffer_callback=stays_inside)
        self.registered: list[ModuleType] = []

    def reducer_override(self, obj: Any) -> Any:
        if type(obj) is np.ndarray and not obj.flags.writeable:
            return obj.copy().__reduce_ex__(5)
        if isinstance(obj, type | FunctionType | ModuleType):
            name = obj.__name__ if isinstance(obj, ModuleType) else obj.__module__
            if _is_users(name) and name not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(sys.modules[name])
                self.registered.append(sys.modules[name])
        return super().reducer_override(obj)


def _is_users(name: str | None) -> bool:
    if not name or name == "__main__" or name.partition(".")[0] == _PACKAGE:
        return False
    file = getattr(sys.modules.get(name), "__file__", None)
    return bool(file) and _is_loose(str(file))


@cache
def _is_loose(file: str) -> bool:
    """Python source that is neither the standard library's nor an installed package's."""
    path = Path(file).resolve()
    roots = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    return path.suffix == ".py" and not installed and not any(path.is_relative_to(Path(r).resolve()) for r in roots)
