"""Reads measured load: a total, or a column or a run of rows for each home, bus or aggregator."""

import re
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ..series import TimeSeries
from ..tables.numbers import given_unit, quantity, unit_elsewhere, without_placeholders
from ..tables.options import TableOptions
from ..tables.table import Source, Table, listed
from ..tables.time.axis import AXIS_ROLES, Axis, find_axis
from ..tables.time.publishers import publisher_of
from ..tables.units import Unit, find_unit
from ..tables.vocabulary import (
    CARBON,
    COUNTER,
    FORECAST,
    GENERATION,
    LOAD,
    NET,
    NOT_LOAD,
    STATISTIC,
    TOTAL,
    fold,
    plain,
)
from .load_overlap import are_alike, overlap_question, without_sums
from .meter_buses import find_bus_column
from .prices import is_price
from .series import chosen_columns, is_bookkeeping, note_missing, to_series, value_columns
from .series_files import read_series

_EXPORT_BESIDE = {
    r"\bto (the )?grid": "",
    r"receiv|return|rucklief|ruckspeis|surplus|excedent|abgabe|\b2 (8|29) 0\b": rf"{LOAD}|deliver|suppl|\b1 (8|29) 0\b",
    r"lieferung": "bezug",
}
"""A name that matches a key is a meter's export, if another name matches the value."""
_PER_ENERGY = r"(?<![a-z])(k?g|lbs?|t|tonnes?|km|mi|miles)[ _]?(/|per)[ _]?[kmg]?wh"
_VALUE = "^(value|valeur|valore?|(mess)?wert|waarde)$"


def read_load(path: Source, options: TableOptions | None = None, key: str = "load") -> TimeSeries:
    """Return mean power in kW, positive when consumed. The columns keep the file's names and add up to the net load."""
    return read_series(path, options, key, load_of)


def load_of(table: Table) -> TimeSeries:
    """Interpret one table as `read_load` describes."""
    table.check_roles([*AXIS_ROLES, "pv", "bus"])
    find_bus_column(table)
    table, axis, chosen = chosen_columns(*find_axis(table))
    if chosen:
        loads = chosen
        generation = []
    else:
        loads, generation = _load_and_generation_columns(table, value_columns(table, axis))
    given_pv = table.given("pv")
    if given_pv is not None:
        loads = [name for name in loads if name not in given_pv]
        generation = given_pv

    series = _power_series(table, axis, loads, generation)
    named_by_labels = list(series.columns) != list(dict.fromkeys([*loads, *generation]))
    if named_by_labels:
        generation = _generation_among(table, list(series.columns))
        if len(generation) == len(series.columns) or given_pv == []:
            generation = []
    # The option may also have chosen among series in rows.
    is_chosen = bool(chosen) or (table.options.column is not None and not table.first_rules)
    series = _net_load(table, series, generation, keep_total=is_chosen)
    if not chosen and not generation:
        title = plain(f"{table.path.stem} {loads[0]}")
        if re.search(r"\b(pv|solar|generation)\b", title):
            table.warn("Its name suggests generation, but its values were read as they stand, as consumption.")
    note_missing(table, series)
    return replace(series, notes=table.signed_notes())


def _power_series(table: Table, axis: Axis, loads: list[str], generation: list[str]) -> TimeSeries:
    """Return the columns as mean power in kW, whether they hold power, energy or a meter's running total."""
    table.roles["load"] = listed(loads, 6)
    columns = {}
    units = {}
    for name in (*loads, *generation):
        given = given_unit(table, "pv", "energy") if name in generation else None
        values, unit = quantity(table, name, "energy", given or given_unit(table, None, "energy"))
        units[name] = unit or _unstated_unit(table, name)
        columns[name] = without_placeholders(table, name, values) * units[name].scale
    unit_names = dict.fromkeys(unit.name for unit in units.values())
    table.roles["load"] += f", in {' and '.join(unit_names)}"
    amounts = [name for name, unit in units.items() if unit.measure == "energy"]
    counters = [name for name in amounts if _is_counter(table, name, columns[name])]
    if table.options.cumulative and len(amounts) < len(columns):
        raise table.error(f"a running total must be in a unit of energy. Set {table.key}.unit to kWh or Wh.")
    series = to_series(table, axis, columns, amounts=amounts, counters=counters, several=True)
    if amounts and not counters and table.options.cumulative is None and not table.first_rules:
        _check_no_counter(table, series, named_as_one=any(table.says(name, COUNTER) for name in amounts))
    return series


def _generation_among(table: Table, names: list[str]) -> list[str]:
    """Return the names that say generation or export, by themselves or in contrast to another of them."""
    words = {name: plain(name) for name in names}
    generation = [name for name in names if re.search(GENERATION, words[name])]
    if table.first_rules:
        return generation
    # Australian meters call their channels E1, E2, ... for consumption, and B1, ... for export.
    channels = [re.findall(r"\b([a-z])\d\b", words[name]) for name in names]
    if {"".join(letters) for letters in channels} == {"b", "e"}:
        return [name for name, letters in zip(names, channels, strict=True) if letters == ["b"]]
    for export, consumption in _EXPORT_BESIDE.items():
        exports = [name for name in names if re.search(export, words[name])]
        if exports and any(re.search(consumption, words[name]) for name in names if name not in exports):
            return [name for name in names if name in generation or name in exports]
    return generation


def is_load(table: Table, name: str) -> bool:
    """Return whether a column's header says that it is a load, by its words or by its unit."""
    says_load = table.says(name, LOAD) or find_unit(name, "energy") is not None
    return says_load and not _cannot_be_load(table, name)


def _cannot_be_load(table: Table, name: str) -> bool:
    """Return whether a column of numbers is known to be something else, such as a price, a voltage or an identifier."""
    if is_price(table, name) or table.says(name, CARBON):
        return True
    if re.search(_PER_ENERGY, fold(name)) and not table.first_rules:
        return True
    if find_unit(name, "energy"):
        return table.says(name, "capacity|reactive|blind")
    if table.says(name, " (type|class|category)$") and not table.first_rules:
        return True
    if table.says(name, NOT_LOAD) or re.search(r"[\[(](k?V|A|%)[\])]", name):
        return True
    is_named_as_load = table.says(name, LOAD) or (table.says(name, _VALUE) and not table.first_rules)
    if re.fullmatch(r"\D+", name) and not is_named_as_load and _is_constant(table, name):
        # A number that never changes is a meter's or a product's, unless the header is like `Home A`.
        return not table.says(name, r"(^| )[a-z]$")
    # `Customer` is an identifier, but `Customer 12` is that customer's load.
    return is_bookkeeping(table, name) and (name == "1" or not table.says(name, rf"{LOAD}|{COUNTER}|\d$| [a-z]$"))


def _is_net(table: Table, name: str) -> bool:
    """Return whether a column is a net load, which neither `Net generation` nor `TenneT load` is."""
    if not table.first_rules and table.says(name, r"net generat|[a-z]net (load|demand)"):
        return False
    return table.says(name, NET)


def _is_constant(table: Table, name: str) -> bool:
    """Return whether a column seems to hold only one value apart from zero, in ten rows or as long as an identifier."""
    values = set(table.sample(name)) - {"0"}
    is_identifier = not table.first_rules and all(re.fullmatch(r"\d{6,}", text) for text in values)
    return len(values) == 1 and (len(table) > 9 or (is_identifier and len(table) > 1))


def _load_and_generation_columns(table: Table, numeric: list[str]) -> tuple[list[str], list[str]]:
    """Return the columns of consumption, and those of generation to take from it."""
    names = _one_unit_each(table, _candidate_columns(table, numeric))
    generation = [name for name in _generation_among(table, names) if not _is_net(table, name)]
    loads = [name for name in names if name not in generation]
    if not loads:
        loads = generation
        generation = []
    if len(loads) > 1 and not _are_separate_consumers(table, loads):
        raise overlap_question(table, "the load could be any of several columns", loads)
    unused = [name for name in numeric if name not in names]
    if unused:
        table.note(f"The load is {listed(names, 6)}, and not {listed(unused, 6)} ({table.key}.column).")
    if len(loads) > 1 and not any(is_load(table, name) for name in loads):
        # Beside loads that are known only by their names, a small constant may be one too, such as street lights.
        flat = [name for name in unused if _is_constant(table, name) and not is_bookkeeping(table, name)]
        if flat:
            table.warn(
                f"{listed(flat, 6)} never changes, and was left out. If it is load, list it in {table.key}.column."
            )
    return loads, generation


def _candidate_columns(table: Table, numeric: list[str]) -> list[str]:
    """Return the columns that may be load or generation. Measurements come before forecasts, and net before gross."""
    names = [name for name in numeric if not _cannot_be_load(table, name)]
    names = [name for name in names if not table.says(name, FORECAST)] or names
    recognised = [name for name in names if is_load(table, name) or table.says(name, f"{GENERATION}|{NET}")]
    if not recognised and not table.first_rules:
        recognised = [name for name in names if table.says(name, _VALUE)]
    # Many columns that say nothing are homes or buses. A few, beside one that says it is load, are something else.
    few_unrecognised = len(names) - len(recognised) <= max(len(recognised), 2)
    if few_unrecognised and any(not table.says(name, GENERATION) for name in recognised):
        exports = _generation_among(table, names)
        names = [name for name in names if name in recognised or name in exports]
    if len(names) < 3 or any(table.says(name, f"{LOAD}|{GENERATION}") for name in names):
        names = [name for name in names if _is_net(table, name)] or names
    if not names:
        raise table.question(
            f"no column of numbers gives a load. Name it with {table.key}.column among {listed(table.cells)}."
        )
    return names


def _one_unit_each(table: Table, names: list[str]) -> list[str]:
    """Keep one column of a quantity that is there in two units. Energy comes first, as it is what the meter counted."""
    energy_first = sorted(names, key=lambda name: not table.says(name, r"wh\b"))
    by_quantity: dict[str, str] = {}
    for name in energy_first:
        without_unit = re.sub(r"\b([km]?wh?|energy|power)\b", "", table.words[name]).strip()
        by_quantity.setdefault(without_unit, name)
    return [name for name in names if name in by_quantity.values() or not find_unit(name, "energy")]


def _are_separate_consumers(table: Table, names: list[str]) -> bool:
    """Return whether the columns are different consumers, and not different views of the same one."""
    parts = [name for name in names if not table.says(name, TOTAL)]
    units = {find_unit(name, "energy") for name in parts}
    if len(parts) < 2 or len(units) > 1:
        return False
    headers_alike = are_alike(parts)
    if not headers_alike and any(table.says(name, STATISTIC) for name in parts):
        return False
    if any(_is_net(table, name) for name in parts):
        return headers_alike and not any(table.says(name, GENERATION) for name in table.cells)
    matches = [re.search(LOAD, table.words[name]) for name in parts]
    words_for_load = {match.group() for match in matches if match}
    return len(words_for_load) <= 1


def _unstated_unit(table: Table, name: str) -> Unit:
    """Return the unit of a column that states none: its publisher's, or one stated elsewhere in the file."""
    custom = publisher_of(table).load_unit
    unit = find_unit(custom, "energy") if custom else unit_elsewhere(table, "energy")
    if unit is None:
        raise table.question(
            f"'{name}' states no unit, so it could be power or energy. Set {table.key}.unit to W, kW or MW, "
            "or to Wh, kWh or MWh in each interval.",
            unit="kWh" if table.options.cumulative else "kW",
        )
    return unit


def _is_counter(table: Table, name: str, values: Floats) -> bool:
    """Return whether a column of energy is a meter's running total, with a note if that is a guess."""
    if table.options.cumulative is not None:
        return table.options.cumulative
    changes = np.diff(values[np.isfinite(values)])
    # The newest row may be first, so the commoner direction counts as rising.
    falls, rises = sorted((int(np.sum(changes > 0)), int(np.sum(changes < 0))))
    if rises == 0 or falls > 0.02 * rises:
        return False
    # A morning's load rises too, but not for a whole day, and not from so high a level.
    from_high_level = rises >= 20 and np.nanmedian(values) > 200 * np.median(np.abs(changes))
    if not (table.says(name, COUNTER) or from_high_level or rises >= 200):
        return False
    table.note(f"A column that only rises was read as a meter's running total ({table.key}.cumulative).")
    return True


def _check_no_counter(table: Table, series: TimeSeries, named_as_one: bool) -> None:
    """Refuse energy that may be a running total though `_is_counter` could not tell: in few rows, or meter by meter."""
    hours = (series.end - series.start) / np.timedelta64(1, "h")
    for name, power_kw in series.columns.items():
        energy_kwh = (power_kw * hours)[np.isfinite(power_kw)]
        changes = np.diff(energy_kwh)
        rises = changes[changes > 1e-9]
        if len(rises) < 3 or np.any(changes < -1e-9):
            continue
        if named_as_one or len(rises) >= 200 or (energy_kwh[0] > 200 * np.median(rises) and not table.is_frame):
            raise table.question(
                f"'{name}' only rises, as a meter's running total does. If it is one, set {table.key}.cumulative=true; "
                f"if it is the energy of each interval, set {table.key}.cumulative=false.",
                cumulative=True,
            )


def _net_load(table: Table, series: TimeSeries, generation: list[str], keep_total: bool) -> TimeSeries:
    """Return columns that add up to the net load. Generation is taken from the load whose name is most like its own."""
    columns = {name: values for name, values in series.columns.items() if name not in generation}
    if not keep_total:
        columns = without_sums(table, columns)
    bus_of = series.buses.by_column if series.buses else {}
    for name in generation:
        generation_kw = series.columns[name]
        if np.nansum(generation_kw) < 0:  # Generation is published with either sign.
            generation_kw = -generation_kw
        owner = _owner_of(name, [load for load in columns if bus_of.get(name) in (None, bus_of.get(load))])
        if owner is None:
            columns[name] = -generation_kw
        else:
            columns[owner] = columns[owner] - generation_kw
    if generation:
        table.roles["generation"] = listed(generation, 6)
        table.note(f"{listed(generation, 6)} is generation and was taken from the load ({table.key}.columns.pv).")
    if len(columns) > 1:
        table.note(f"Its {len(columns):,} series were read as separate loads that add up ({table.key}.column).")
    return replace(series, columns=columns)


def _owner_of(generation: str, loads: list[str]) -> str | None:
    """Return the load whose name shares the most words with the generation's, or None if no single one does."""
    words = set(re.sub(GENERATION, "", plain(generation)).split())
    shared_words = {name: len(words & set(plain(name).split())) for name in loads}
    most = max(shared_words.values(), default=0)
    best = [name for name in loads if shared_words[name] == most]
    return best[0] if len(best) == 1 else None
