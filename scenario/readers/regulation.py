"""A frequency-regulation signal, such as PJM's RegD."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from ...arrays import Floats
from ..tables.numbers import given_unit, quantity
from ..tables.options import TableOptions
from ..tables.table import Source, Table, listed, read_table
from ..tables.time.axis import AXIS_ROLES, find_axis
from ..tables.time.columns import find_moments
from .series import chosen_columns, is_bookkeeping, to_series, value_columns

SIGNAL = r"^reg ?[ad]?\b|regulation|signal|\bagc\b"


@dataclass(frozen=True)
class RegulationSignal:
    signal: Floats
    """A share of the capacity offered, from -1 to 1. Positive asks for less consumption."""
    step_seconds: float
    start_seconds: float
    """After midnight, on the file's own clock."""
    notes: tuple[str, ...] = ()


def read_regulation(path: Source, options: TableOptions | None = None, key: str = "regulation") -> RegulationSignal:
    return regulation_of(read_table(path, options, key))


def regulation_of(table: Table) -> RegulationSignal:
    """Only the time of day matters, so the file needs neither a date nor a zone."""
    table.check_roles([*AXIS_ROLES, "signal"])
    table = replace(table, options=replace(table.options, timezone=table.options.timezone or "UTC"))
    if not find_moments(table) and "clock" in table.kinds.values():
        table = replace(
            table, cells={"any day": pa.repeat(pa.scalar("2001-01-01", pa.large_string()), len(table))} | table.cells
        )
    table, axis, chosen = chosen_columns(*find_axis(table))
    table.roles["time"] = axis.names[-1]
    numeric = [name for name in value_columns(table, axis) if not is_bookkeeping(table, name)]
    names = chosen or table.given("signal") or [name for name in numeric if table.says(name, SIGNAL)] or numeric
    if len(names) != 1:
        raise table.error(f"name the signal with {table.key}.column, among {listed(names or table.cells)}.")
    name = table.roles["signal"] = names[0]
    values, unit = quantity(table, name, "weather", given_unit(table, None, "weather"))
    values = values * (unit.scale / 100 if unit and unit.measure == "share" else 1)
    if (beyond := np.abs(values) > 1.05).any():
        raise table.error(
            f"the signal must lie from -1 to 1, unlike {table.at(beyond, name)}. If it is in percent, set "
            f"{table.key}.unit=percent."
        )
    if (beyond := np.abs(values) > 1).any():
        table.note(f"Values just beyond -1 or 1 were cut to it: {beyond.sum():,}, first {table.at(beyond, name)}.")
    series = to_series(table, axis, {name: values.clip(-1, 1)}, readings=True)
    step = np.timedelta64(round(series.step_minutes * 60e9), "ns")
    count = round((series.end[-1] - series.start[0]) / step)
    if count > 2 * len(series):
        raise table.error("more than half of the signal is missing between its first and last rows.")
    signal = series.resample(series.start[0] + step * np.arange(count + 1))[name]
    if np.isnan(signal).any():
        table.note(f"Steps with no signal were taken as zero: {np.isnan(signal).sum():,} of {count:,}.")
    first = axis.wall[~np.isnat(axis.wall)].min()
    seconds = np.timedelta64(1, "s")
    return RegulationSignal(
        np.nan_to_num(signal),
        float(step / seconds),
        float((first - first.astype("M8[D]")) / seconds),
        table.signed_notes(),
    )
