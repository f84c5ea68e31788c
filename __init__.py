"""Plans the charging of large EV fleets on a distribution feeder.

    import gridchorus as gc

    result = gc.plan(fleet={"size": 300})
    result.plot.load()

`__init__.pyi` lists the public names. Each is imported when first used, so `import gridchorus` takes no time.
What a new device, network model or algorithm builds on is in `gridchorus.extend`.
"""

import logging
from importlib import import_module
from typing import Any

import lazy_loader

logging.getLogger(__name__).addHandler(logging.NullHandler())

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)  # pyright: ignore[reportUnsupportedDunderAll]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name == "extend":
        return import_module(".extend", __name__)
    return _load(name)
