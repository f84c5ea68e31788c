"""What the compiled kernels need beyond numba's public `njit`. numba's private options are used here alone."""

import inspect
import sys
import zlib
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar

from numba import njit
from numba.extending import register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])

BORROWING: dict[str, Any] = {"_nrt": False}
"""The options of a function that neither creates nor returns an array, in which numba then counts no references."""


def njit_borrowing(**options: Any) -> Callable[[_Function], _Function]:
    """Compile, into its callers, a part of a kernel that only borrows its arrays: it may neither create nor return one.

    numba then counts no references in it. Counting those of a record of arrays costs more than a small function does.
    Called from Python the function runs uncompiled, which spares numba a wrapper that is slow to compile.

    Args:
        **options: The options of `njit`.
    """
    register: Any = register_jitable
    return register(**BORROWING, no_cfunc_wrapper=True, **options)


def njit_cached_with(*modules: ModuleType, **options: Any) -> Callable[[_Function], _Function]:
    """Compile a function with a cache on disk that an edit of some other modules makes stale too.

    numba watches only the function's own file. It names the cache after the function's qualified name, so a checksum of
    the other files goes into that name. A function that lies between this one and those modules must have no plain
    cache of its own, or it would bring the old code back.

    Args:
        *modules: The modules whose functions, records or constants are compiled into the function.
        **options: The options of `njit`.
    """
    sources = [inspect.getsource(module) for module in (*modules, sys.modules[__name__])]
    checksum = zlib.crc32("".join(sources).encode())

    def compile_cached(function: Any) -> Any:
        function.__qualname__ += f"_{checksum:08x}"
        return njit(cache=True, **options)(function)

    return compile_cached
