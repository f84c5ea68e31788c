"""What the elements of a pandapower network are called in messages, tables and settings."""

from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

_ELEMENT_WORDS = {"trafo": "transformer", "trafo3w": "transformer", "ext_grid": "external grid", "gen": "generator"}
BRANCH_ENDS = {
    "line": ("from_bus", "to_bus"),
    "impedance": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
"""The columns that hold the buses of each kind of branch."""


def bus_names(net: "pandapowerNet") -> dict[int, str]:
    """Return a unique name for each bus index: its own, its index if it has none, or `name#index` if it is shared."""
    return _made_unique({index: _name_text(name) or str(index) for index, name in net.bus.name.items()})


def labels(net: "pandapowerNet", table: str) -> dict[int, str]:
    """Return a unique phrase for each row of a table, such as `line 684-652`, by the row's index."""
    word = _ELEMENT_WORDS.get(table, table.replace("_", " "))
    names = bus_names(net) if table == "bus" else _element_names(net, table)
    return {index: name if name.lower().startswith(f"{word} ") else f"{word} {name}" for index, name in names.items()}


def listed(items: Iterable[object], most: int = 8) -> str:
    """Join the first few items of a list that may have thousands, and say how many more there are."""
    texts = [str(item) for item in items]
    shown = ", ".join(texts[:most])
    if len(texts) > most:
        return f"{shown} and {len(texts) - most:,} more"
    return shown


def listed_rows(net: "pandapowerNet", table: str, chosen: object) -> str:
    """Name the first few rows of a table that the boolean mask `chosen` selects."""
    names = labels(net, table)
    return listed(names[index] for index in net[table].index[chosen])


def _element_names(net: "pandapowerNet", table: str) -> dict[int, str]:
    """Return a unique name for each row. An unnamed branch goes by its ends, and any other element by its index."""
    frame = net[table]
    buses = bus_names(net)
    own_names = frame["name"] if "name" in frame else [None] * len(frame)
    ends_by_row = frame[list(BRANCH_ENDS.get(table, ()))].to_numpy().tolist()
    names = {}
    for index, own_name, ends in zip(frame.index, own_names, ends_by_row, strict=True):
        name = _name_text(own_name)
        if not name:
            name = "-".join(buses.get(bus, str(bus)) for bus in ends)
        names[index] = name or str(index)
    return _made_unique(names)


def _name_text(name: object) -> str:
    """Return a cell of a `name` column as text, which is empty for None, NA and NaN."""
    if name is None or name is pd.NA or name != name:
        return ""
    # Spreadsheets turn a name such as 650 into a float.
    if isinstance(name, float) and name.is_integer():
        return str(int(name))
    return str(name).strip()


def _made_unique(names: dict[int, str]) -> dict[int, str]:
    """Return the names with `#index` after each one that several rows share."""
    count = Counter(names.values())
    return {index: name if count[name] == 1 else f"{name}#{index}" for index, name in names.items()}
