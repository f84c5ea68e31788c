"""Reads a frequency-regulation signal, such as PJM's RegD."""

import logging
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

logger = logging.getLogger(__name__)

SIGNAL = r"^reg ?[ad]?\b|regulation|signal|\bagc\b"
"""Matches the header of a regulation signal."""
_SECOND = np.timedelta64(1, "s")


@dataclass(frozen=True)
class RegulationSignal:
    """A regulation signal in equal steps from a time of day.

    Attributes:
        signal: For each step, a share of the capacity offered, from -1 to 1. Positive asks for less consumption.
        step_seconds: The length of a step, in seconds.
        start_seconds: The start of the first step, in seconds after midnight on the file's own clock.
        notes: What the user should know about how the signal was read.
    """

    signal: Floats
    step_seconds: float
    start_seconds: float
    notes: tuple[str, ...] = ()


def read_regulation(path: Source, options: TableOptions | None = None, key: str = "regulation") -> RegulationSignal:
    """Read a signal from a table. Only the time of day matters, so the file needs neither a date nor a zone."""
    table = read_table(path, options, key)
    regulation = regulation_of(table)
    logger.info("Read %d steps of a regulation signal from %s.", len(regulation.signal), table.path)
    return regulation


def regulation_of(table: Table) -> RegulationSignal:
    """Interpret one table as `read_regulation` describes."""
    table.check_roles([*AXIS_ROLES, "signal"])
    table, axis, chosen = chosen_columns(*find_axis(_with_date_and_zone(table)))
    table.roles["time"] = axis.names[-1]
    numeric = [name for name in value_columns(table, axis) if not is_bookkeeping(table, name)]
    names = chosen or table.given("signal") or [name for name in numeric if table.says(name, SIGNAL)] or numeric
    if len(names) != 1:
        raise table.error(f"name the signal with {table.key}.column, among {listed(names or table.cells)}.")
    (name,) = names
    table.roles["signal"] = name
    series = to_series(table, axis, {name: _shares_of_capacity(table, name)}, readings=True)

    step = np.timedelta64(round(series.step_minutes * 60e9), "ns")
    steps = round((series.end[-1] - series.start[0]) / step)
    if steps > 2 * len(series):
        raise table.error("more than half of the signal is missing between its first and last rows.")
    signal = series.resample(series.start[0] + step * np.arange(steps + 1))[name]
    missing = np.isnan(signal)
    if missing.any():
        table.warn(f"Steps with no signal were taken as zero: {missing.sum():,} of {steps:,}.")
    first = axis.wall[~np.isnat(axis.wall)].min()
    return RegulationSignal(
        signal=np.nan_to_num(signal),
        step_seconds=float(step / _SECOND),
        start_seconds=float((first - first.astype("M8[D]")) / _SECOND),
        notes=table.signed_notes(),
    )


def _with_date_and_zone(table: Table) -> Table:
    """Return the table in UTC if the user gave no zone, and on an arbitrary date if it has only times of day."""
    table = replace(table, options=replace(table.options, timezone=table.options.timezone or "UTC"))
    if not find_moments(table) and "clock" in table.kinds.values():
        dates = pa.repeat(pa.scalar("2001-01-01", pa.large_string()), len(table))
        table = replace(table, cells={"any day": dates} | table.cells)
    return table


def _shares_of_capacity(table: Table, name: str) -> Floats:
    """Return the column's values from -1 to 1. Those up to 5% beyond are cut, and any further out are refused."""
    # Percent and fractions are among the units of the family `weather`, which brings them to percent.
    values, unit = quantity(table, name, "weather", given_unit(table, None, "weather"))
    if unit and unit.measure == "share":
        values = values * (unit.scale / 100)
    far_beyond = np.abs(values) > 1.05
    if far_beyond.any():
        raise table.error(
            f"the signal must lie from -1 to 1, unlike {table.at(far_beyond, name)}. If it is in percent, set "
            f"{table.key}.unit=percent."
        )
    beyond = np.abs(values) > 1
    if beyond.any():
        table.note(f"Values just beyond -1 or 1 were cut to it: {beyond.sum():,}, first {table.at(beyond, name)}.")
    return values.clip(-1, 1)
