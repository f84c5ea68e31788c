"""What the elements of a pandapower network are called in messages, tables and settings."""

from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

_KINDS = {"trafo": "transformer", "trafo3w": "transformer", "ext_grid": "external grid", "gen": "generator"}
_ENDS = {
    "line": ("from_bus", "to_bus"),
    "impedance": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}


def bus_names(net: "pandapowerNet") -> dict[int, str]:
    """A unique name for each bus index: its own, its index if it has none, and `name#index` if several share one."""
    return _unique({index: _text(name) or str(index) for index, name in net.bus.name.items()})


def labels(net: "pandapowerNet", table: str) -> dict[int, str]:
    """A unique phrase for each row of a table, such as `line 684-652`. An unnamed branch is called after its ends."""
    frame, kind = net[table], _KINDS.get(table, table.replace("_", " "))
    buses = bus_names(net)
    if table == "bus":
        names = buses
    else:
        ends = frame[list(_ENDS.get(table, ()))].to_numpy().tolist()
        own = frame["name"] if "name" in frame else [None] * len(frame)
        names = _unique(
            {
                index: _text(name) or "-".join(buses.get(bus, str(bus)) for bus in pair) or str(index)
                for index, name, pair in zip(frame.index, own, ends, strict=True)
            }
        )
    return {index: name if name.lower().startswith(f"{kind} ") else f"{kind} {name}" for index, name in names.items()}


def listed(items: Iterable[object], most: int = 8) -> str:
    """The first few of a list that may have thousands."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def rows(net: "pandapowerNet", table: str, chosen: object) -> str:
    """Names the rows of a table that a boolean mask chooses."""
    names = labels(net, table)
    return listed(names[index] for index in net[table].index[chosen])


def _text(name: object) -> str:
    if name is None or name is pd.NA or name != name:
        return ""
    # Spreadsheets turn a name such as 650 into a float.
    return str(int(name)) if isinstance(name, float) and name.is_integer() else str(name).strip()


def _unique(names: dict[int, str]) -> dict[int, str]:
    count = Counter(names.values())
    return {index: name if count[name] == 1 else f"{name}#{index}" for index, name in names.items()}
