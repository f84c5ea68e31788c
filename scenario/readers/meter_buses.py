"""The column in which the meters of a load file name their bus."""

from collections.abc import Iterable

import numpy as np

from ...arrays import Ints
from ...errors import DataError
from ..series import MeterBuses, TimeSeries
from ..tables.table import Table, listed

_NAME_OR_NUMBER = r"( (id|name|no|nr|number|index|idx))?$"
_BUS = rf"^(bus ?(bar)?|sammelschiene){_NAME_OR_NUMBER}"
_PERHAPS_BUS = rf"^(node|(netz)?knoten|aggregator){_NAME_OR_NUMBER}"
"""Markets have nodes and aggregators too, so such a column need not speak of the network."""


def find_bus_column(table: Table) -> None:
    """Give the role `bus` to the column that the user named for it, or else to one whose header says so."""
    names = table.given("bus")
    if names is None:
        names = [name for name in table.cells if table.says(name, _BUS)]
        names = names or [name for name in table.cells if table.says(name, _PERHAPS_BUS)]
        # The only numbers of a file are its load, whatever they are called.
        if not any(kind == "number" for name, kind in table.kinds.items() if name not in names):
            return
        names = [name for name in names if not table.says(name, " ")] or names
    if len(names) > 1:
        raise table.error(f"the bus could be any of {listed(names)}. Set {table.key}.columns.bus to one, or to none.")
    if names:
        table.roles["bus"] = names[0]


def buses_of_rows(table: Table, rows_by_meter: dict[str, Ints]) -> dict[str, str]:
    """Return the bus of each meter that names one. One of its rows is enough, and two buses are refused."""
    column = table.roles.get("bus")
    if column not in table.cells:
        return {}
    codes, labels = table.labels(column)
    buses = {}
    for meter, rows in rows_by_meter.items():
        named = [code for code in np.unique(codes[rows]) if labels[code]]
        if len(named) > 1:
            places = ", ".join(table.at(int(rows[np.argmax(codes[rows] == code)]), column) for code in named[:4])
            who = f"the meter '{meter}'" if meter else "its one series"
            raise table.error(
                f"{who} names more than one bus in '{column}': {places}. Correct the file, keep one bus with "
                f"{table.key}.where, or ignore the column with {table.key}.columns.bus=none."
            )
        if named:
            buses[meter] = labels[named[0]]
    return buses


def at_bus(table: Table, columns: Iterable[str], bus: str) -> MeterBuses:
    """Return the record that places a meter's columns at its bus."""
    column = table.roles["bus"]
    certain = bool(table.given("bus")) or table.says(column, _BUS)
    return MeterBuses(header=column, certain=certain, by_column=dict.fromkeys(columns, bus))


def merged_buses(parts: list[TimeSeries]) -> MeterBuses | None:
    """Return the buses of all the parts' columns, and refuse a column that two parts place differently."""
    first = None
    by_column: dict[str, str] = {}
    for part in parts:
        if part.buses is None:
            continue
        first = first or part.buses
        for name, bus in part.buses.by_column.items():
            if by_column.setdefault(name, bus) != bus:
                raise DataError(
                    f"{part.source} has '{name}' at bus '{bus}', and an earlier file has it at '{by_column[name]}'. "
                    "Correct the files, or ignore their buses with load.columns.bus=none."
                )
    return first._replace(by_column=by_column) if first else None
