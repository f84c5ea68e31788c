"""Reads connection caps over time: the columns `time`, `import_kw` and `export_kw`, and optionally `aggregator`."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats, Ints
from ..series import TimeSeries
from ..tables.cells import matches, pc
from ..tables.numbers import given_unit, quantity
from ..tables.options import TableOptions
from ..tables.table import Source, Table, listed, read_table
from ..tables.time.axis import AXIS_ROLES, Axis, find_axis
from ..tables.time.intervals import find_intervals

_DIRECTIONS = ("import", "export")
_NO_CAP = r"(?i)^\+?(inf|infinity|unlimited)$"


@dataclass(frozen=True)
class CapFile:
    """What a file of caps holds.

    Attributes:
        series: By aggregator, the columns `import_kw` and `export_kw` that it has. They are infinite where there is no
            cap. A file without aggregators has one series, under None.
        notes: What the user should know about how the file was read.
    """

    series: dict[str | None, TimeSeries]
    notes: tuple[str, ...]


def read_caps(path: Source, options: TableOptions, key: str) -> CapFile:
    """Read caps in kW. Each row holds from its time until its aggregator's next row, unless that leaves a gap."""
    table = read_table(path, options, key)
    table.check_roles([*AXIS_ROLES, "aggregator", *_DIRECTIONS])
    names = {role: name for role in _DIRECTIONS if (name := _column(table, role)) is not None}
    if not names:
        raise table.error(
            f"it needs a column import_kw or export_kw, and has {listed(table.cells)}. Rename one, or name it with "
            f"{key}.columns.import or {key}.columns.export."
        )
    owner = _column(table, "aggregator")
    table, axis = find_axis(table)
    if np.isnat(axis.wall).any():
        raise table.error(f"{table.at(np.isnat(axis.wall))} has no time in '{axis.label}'.")
    axis = replace(axis, side=axis.side or "start")
    filters = [table.column(wanted, "where") for wanted in options.where]
    unused = [name for name in table.cells if name not in (*names.values(), *axis.names, *filters, owner)]
    if unused:
        table.warn(f"These columns were not used: {listed(unused, 6)} ({key}.columns).")
    columns = {f"{role}_kw": _caps_kw(table, role, name) for role, name in names.items()}
    series = {}
    for aggregator, rows in _rows_by_aggregator(table, owner).items():
        own = {name: values[rows] for name, values in columns.items()}
        series[aggregator] = _series(table.take(rows), axis.take(rows), own)
    return CapFile(series=series, notes=table.signed_notes())


def _column(table: Table, role: str) -> str | None:
    """Return the column that the user gave a role, or else the one whose name has the role's word."""
    names = table.given(role)
    if names is None:
        names = [name for name in table.cells if table.says(name, rf"\b{role}\b")]
    if len(names) > 1:
        raise table.error(f"the {role} could be any of {listed(names)}. Name one with {table.key}.columns.{role}.")
    return names[0] if names else None


def _caps_kw(table: Table, role: str, name: str) -> Floats:
    """Return a column in kW, with NaN for empty cells. A cap that is misread would be broken, so none is skipped."""
    uncapped = matches(table.cells[name], _NO_CAP)
    limited = replace(table, cells=table.cells | {name: pc.if_else(uncapped, "", table.cells[name])})
    given = given_unit(table, role, "energy") or given_unit(table, None, "energy")
    values, unit = quantity(limited, name, "energy", given)
    if unit is None or unit.measure != "power":
        raise table.error(f"'{name}' states no unit of power. Call it {role}_kw, or set {table.key}.unit.")
    bad = limited.filled(name) & ~(values >= 0)
    if bad.any():
        raise table.error(f"'{name}' must be a number, zero or more, or inf for no cap, unlike {table.at(bad, name)}.")
    return np.where(uncapped, np.inf, values * unit.scale)


def _rows_by_aggregator(table: Table, name: str | None) -> dict[str | None, Ints]:
    if name is None:
        return {None: np.arange(len(table))}
    if not table.filled(name).all():
        raise table.error(f"{table.at(~table.filled(name))} names no aggregator in '{name}'.")
    codes, labels = table.labels(name)
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return dict(zip(labels, rows, strict=True))


def _series(table: Table, axis: Axis, columns: dict[str, Floats]) -> TimeSeries:
    """Put one aggregator's rows on intervals. A column that is empty in all of them sets no cap."""
    given = {name: values for name, values in columns.items() if not np.isnan(values).all()}
    if not given:
        raise table.error(f"the rows from {table.at(0)} on hold no cap. Write inf where there is none.")
    intervals = find_intervals(table, axis, np.array(list(given.values())))
    return TimeSeries(
        start=intervals.start.astype("M8[ns]"),
        end=intervals.end.astype("M8[ns]"),
        columns={name: values[intervals.row] for name, values in given.items()},
        source=table.path.name,
    )
