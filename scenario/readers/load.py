"""Measured load: a total, or a column or a run of rows for each home, bus or aggregator."""

import re
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ..series import TimeSeries
from ..tables.numbers import given_unit, quantity, unit_elsewhere, without_placeholders
from ..tables.options import TableOptions
from ..tables.table import Source, Table, listed
from ..tables.time.axis import AXIS_ROLES, find_axis, publisher_of
from ..tables.units import Unit, find_unit
from ..tables.vocabulary import CARBON, COUNTER, FORECAST, GENERATION, LOAD, NET, NOT_LOAD, STATISTIC, TOTAL, plain
from .prices import is_price
from .series import chosen_columns, is_bookkeeping, note_missing, read_series, to_series, value_columns


def read_load(path: Source, options: TableOptions | None = None, key: str = "load") -> TimeSeries:
    """Mean power in kW, positive when consumed. The columns keep the file's names and add up to the net load."""
    return read_series(path, options, key, load_of)


def load_of(table: Table) -> TimeSeries:
    table.check_roles([*AXIS_ROLES, "pv"])
    table, axis, chosen = chosen_columns(*find_axis(table))
    loads, generation = (chosen, []) if chosen else _choose(table, value_columns(table, axis))
    if (given := table.given("pv")) is not None:
        loads, generation = [name for name in loads if name not in given], given
    table.roles["load"] = listed(loads, 6)
    columns, units = {}, {}
    for name in (*loads, *generation):
        values, unit = quantity(
            table,
            name,
            "energy",
            given_unit(table, "pv" if name in generation else None, "energy") or given_unit(table, None, "energy"),
        )
        units[name] = unit = unit or _unstated_unit(table, name)
        columns[name] = without_placeholders(table, name, values) * unit.scale
    table.roles["load"] += f", in {' and '.join(dict.fromkeys(unit.name for unit in units.values()))}"
    amounts = [name for name, unit in units.items() if unit.measure == "energy"]
    counters = [name for name in amounts if _is_counter(table, name, columns[name])]
    if table.options.cumulative and len(amounts) < len(columns):
        raise table.error(f"a running total must be in a unit of energy. Set {table.key}.unit to kWh or Wh.")
    series = to_series(table, axis, columns, amounts=amounts, counters=counters, several=True)
    if list(series.columns) != list(columns):  # the series came in rows, under labels
        generation = [name for name in series.columns if re.search(GENERATION, plain(name))]
        generation = generation if len(generation) < len(series.columns) and given != [] else []
    series = _combine(table, series, generation, keep_total=bool(chosen))
    if (
        not chosen
        and not generation
        and re.search(r"\b(pv|solar|generation)\b", plain(f"{table.path.stem} {loads[0]}"))
    ):
        table.note("Its name suggests generation, but its values were read as they stand, as consumption.")
    note_missing(table, series)
    return replace(series, notes=table.signed_notes())


def is_load(table: Table, name: str) -> bool:
    return (table.says(name, LOAD) or find_unit(name, "energy") is not None) and not _is_other(table, name)


def _is_other(table: Table, name: str) -> bool:
    if is_price(table, name) or table.says(name, CARBON):
        return True
    if find_unit(name, "energy"):
        return table.says(name, "capacity|reactive|blind")
    if table.says(name, NOT_LOAD) or re.search(r"[\[(](k?V|A|%)[\])]", name):
        return True
    if (
        re.fullmatch(r"\D+", name)
        and not table.says(name, LOAD)
        and len(table) > 9
        and len(set(table.sample(name)) | {"0"}) == 2
    ):
        return not table.says(name, r"(^| )[a-z]$")  # a number that never changes is a meter's or a product's
    # `Customer` is an identifier, but `Customer 12` is that customer's load.
    return is_bookkeeping(table, name) and (name == "1" or not table.says(name, rf"{LOAD}|{COUNTER}|\d$| [a-z]$"))


def _choose(table: Table, numeric: list[str]) -> tuple[list[str], list[str]]:
    """The columns of consumption, and those of generation to take from it."""
    names = [name for name in numeric if not _is_other(table, name)]
    names = [name for name in names if not table.says(name, FORECAST)] or names
    known = [name for name in names if is_load(table, name) or table.says(name, f"{GENERATION}|{NET}")]
    # Many columns that say nothing are homes or buses. A few, beside one that says it is load, are something else.
    if any(not table.says(name, GENERATION) for name in known) and len(names) - len(known) <= max(len(known), 2):
        names = known
    if len(names) < 3 or any(table.says(name, f"{LOAD}|{GENERATION}") for name in names):
        names = [name for name in names if table.says(name, NET)] or names
    if not names:
        raise table.error(
            f"no column of numbers gives a load. Name it with {table.key}.column among {listed(table.cells)}."
        )
    # Of one quantity in two units, energy is what the meter counted.
    stems: dict[str, str] = {}
    for name in sorted(names, key=lambda name: not table.says(name, r"wh\b")):
        stems.setdefault(re.sub(r"\b([km]?wh?|energy|power)\b", "", table.words[name]).strip(), name)
    names = [name for name in names if name in stems.values() or not find_unit(name, "energy")]
    generation = [name for name in names if table.says(name, GENERATION) and not table.says(name, NET)]
    loads = [name for name in names if name not in generation]
    loads, generation = (loads, generation) if loads else (generation, [])
    if len(loads) > 1 and not _are_parts(table, loads):
        raise table.error(
            f"the load could be any of {listed(loads)}. Set {table.key}.column to one of them, or to a list of those "
            f"that add up."
        )
    if unused := [name for name in numeric if name not in names]:
        table.note(f"The load is {listed(names, 6)}, and not {listed(unused, 6)} ({table.key}.column).")
    return loads, generation


def _are_parts(table: Table, names: list[str]) -> bool:
    """Whether columns are different consumers, and not different views of the same one."""
    parts = [name for name in names if not table.says(name, TOTAL)]
    units = {find_unit(name, "energy") for name in parts}
    shapes = {re.sub(r"\d+|\b[a-z]\b", "", table.words[name]).strip() for name in parts}
    if len(parts) < 2 or len(units) > 1 or any(table.says(name, STATISTIC) for name in parts if len(shapes) > 1):
        return False
    if any(table.says(name, NET) for name in parts):
        return len(shapes) == 1 and not any(table.says(name, GENERATION) for name in table.cells)
    wordings = {found[0] for name in parts if (found := re.search(LOAD, table.words[name]))}
    return len(wordings) <= 1


def _unstated_unit(table: Table, name: str) -> Unit:
    publisher = publisher_of(table)
    unit = find_unit("MW", "energy") if publisher and publisher.name == "AEMO" else unit_elsewhere(table, "energy")
    if unit is None:
        raise table.error(
            f"'{name}' states no unit, so it could be power or energy. Set {table.key}.unit to W, kW or MW, "
            "or to Wh, kWh or MWh in each interval."
        )
    return unit


def _is_counter(table: Table, name: str, values: Floats) -> bool:
    if table.options.cumulative is not None:
        return table.options.cumulative
    rises = np.diff(values[np.isfinite(values)])
    up, down = sorted((int(np.sum(rises > 0)), int(np.sum(rises < 0))), reverse=True)  # the newest row may be first
    # A morning's load rises too, but not for a whole day, and not from so high a level.
    high = len(rises) > 0 and np.nanmedian(values) > 200 * np.median(np.abs(rises)) and up >= 20
    if down > 0.02 * up or not up or not (table.says(name, COUNTER) or high or up >= 200):
        return False
    table.note(f"A column that only rises was read as a meter's running total ({table.key}.cumulative).")
    return True


def _combine(table: Table, series: TimeSeries, generation: list[str], keep_total: bool) -> TimeSeries:
    columns = {name: values for name, values in series.columns.items() if name not in generation}
    totals = [name for name in columns if re.search(TOTAL, plain(name))]
    if not keep_total and 0 < len(totals) < len(columns):
        parts = np.sum([values for name, values in columns.items() if name not in totals], axis=0)
        if len(totals) > 1 or np.nansum(np.abs(parts - columns[totals[0]])) > 0.02 * np.nansum(np.abs(parts)):
            raise table.error(f"{listed(totals)} is not the sum of the other columns. Choose with {table.key}.column.")
        table.note(f"'{totals[0]}' is the sum of the other columns and was left out.")
        del columns[totals[0]]
    for name in generation:
        # Generation is published with either sign.
        power = series.columns[name] * (-1 if np.nansum(series.columns[name]) < 0 else 1)
        owner = set(re.sub(GENERATION, "", plain(name)).split())
        fits = {other: len(owner & set(plain(other).split())) for other in columns}
        best = [other for other in columns if fits[other] == max(fits.values())]
        if len(best) == 1:
            columns[best[0]] = columns[best[0]] - power
        else:
            columns[name] = -power
    if generation:
        table.roles["generation"] = listed(generation, 6)
        table.note(f"{listed(generation, 6)} is generation and was taken from the load ({table.key}.columns.pv).")
    if len(columns) > 1:
        table.note(f"Its {len(columns):,} series were read as separate loads that add up ({table.key}.column).")
    return replace(series, columns=columns)
