"""Reads the carbon intensity of the grid's energy, beside prices or in a file of its own."""

from dataclasses import replace

from ...arrays import Floats
from ..series import TimeSeries
from ..tables.numbers import given_unit, quantity, unit_elsewhere
from ..tables.options import TableOptions
from ..tables.table import Source, Table, listed
from ..tables.time.axis import AXIS_ROLES, Axis, find_axis
from ..tables.units import find_unit
from ..tables.vocabulary import CARBON, FORECAST
from .series import is_bookkeeping, note_missing, to_series, value_columns
from .series_files import read_series

COLUMN = "carbon_kg_per_kwh"
_INTENSITY = r"intensit|\bmoer\b|(emissions?|co2) ?(factor|faktor|rate)|taux (de )?co2|co2 ?emission"
_MOST_KG_PER_KWH = 3.0


def read_carbon(path: Source, options: TableOptions | None = None, key: str = "prices") -> TimeSeries:
    """Return the column `carbon_kg_per_kwh`. Options that choose among prices or give their unit do not apply."""
    options = options or TableOptions()
    columns = {role: name for role, name in options.columns.items() if role == "carbon"}
    own = TableOptions(
        timezone=options.timezone,
        day_first=options.day_first,
        max_memory_gb=options.max_memory_gb,
        columns=columns,
        units={role: unit for role, unit in options.units.items() if role == "carbon"},
    )
    return read_series(path, own, key, _carbon_of)


def _carbon_of(table: Table) -> TimeSeries:
    table.check_roles([*AXIS_ROLES, "carbon"])
    table, axis = find_axis(table)
    numeric = value_columns(table, axis)
    values = [name for name in numeric if not is_bookkeeping(table, name)]
    return carbon_alone(table, axis, carbon_columns(table, numeric) or values)


def carbon_columns(table: Table, numeric: list[str]) -> list[str]:
    """Return the columns that may be a carbon intensity: those with its unit, or else those with its name."""
    names = [name for name in numeric if not find_unit(name, "currency") and "%" not in name]
    with_unit = [name for name in names if table.says(name, CARBON) and find_unit(name, "carbon")]
    named = [name for name in names if table.says(name, _INTENSITY) and not table.says(name, "rain|precip|light|solar")]
    return with_unit or [name for name in named if not table.says(name, r"\b(kg|g|t|lbs?|tonnes?)$")]


def carbon_alone(table: Table, axis: Axis, candidates: list[str]) -> TimeSeries:
    """Return the series of a table that has no price. What was measured comes before its forecast."""
    names = table.given("carbon")
    if not names:
        filled = [name for name in candidates if table.filled(name).any()]
        names = [name for name in filled if not table.says(name, FORECAST)] or filled
        if len(names) == 1 and len(filled) > 1:
            table.note(f"The carbon intensity is '{names[0]}', and not its forecast ({table.key}.columns.carbon).")
    if len(names) != 1:
        raise table.question(
            f"the carbon intensity could be any of {listed(names or table.cells)}. Set {table.key}.columns.carbon.",
            **({"columns": {"carbon": names[0]}} if names else {}),
        )
    table.roles[COLUMN] = names[0]
    series = to_series(table, axis, {COLUMN: carbon_kg_per_kwh(table, names[0], alone=True)})
    note_missing(table, series)
    return replace(series, notes=table.signed_notes())


def carbon_kg_per_kwh(table: Table, name: str, alone: bool = False) -> Floats:
    """Return a column in kg/kWh. Where it is `alone` in its file, a unit that the file states elsewhere is its own."""
    values, unit = quantity(table, name, "carbon", given_unit(table, "carbon", "carbon"))
    if unit is None and alone:
        unit = unit_elsewhere(table, "carbon")
    advice = f"Set {table.key}.units.carbon to g/kWh, kg/kWh or lb/MWh."
    if unit is None:
        raise table.question(f"'{name}' states no unit. {advice}", units={"carbon": "g/kWh"})
    values = values * unit.scale
    impossible = values > _MOST_KG_PER_KWH
    if impossible.mean() > 0.5 and not table.first_rules:
        raise table.error(f"'{name}' is not possible in {unit.name} on {table.at(impossible, name)}. {advice}")
    return values
