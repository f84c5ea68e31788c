"""Reads weather records, under fixed names and in fixed units."""

import re
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ..series import TimeSeries
from ..tables.numbers import numbers
from ..tables.options import TableOptions
from ..tables.table import Source, Table, listed
from ..tables.time.axis import AXIS_ROLES, find_axis
from ..tables.units import find_unit
from ..tables.vocabulary import FLAG, FORECAST, STATISTIC, plain
from .series import chosen_columns, is_bookkeeping, note_missing, to_series, value_columns
from .series_files import read_series
from .weather_quantities import QUANTITIES, is_fahrenheit, quantity_values

_EXTREME = (
    r"max|minim|hochst|tiefst|mindest|spitze|\b((?<!\d )min|tmin|peak|std|stdev|sigma|high|low|hi|lo)\b|"
    r"(previous|last) (day|\d+ h)|vortag|vergangen|anomal|normal"
)
"""Matches the header of an extreme, or of another time's value."""
_HEIGHT = re.compile(r"(?<![\d.])(\d+) ?(cm|m|met(?:er|re)s?|hpa)\b(?! s\b)")
_METRES = {"cm": 0.01, "hpa": 1000.0}
_CONDITION = r"condition|summary|description|weather|wetter|\bsky\b|天気"


def read_weather(path: Source, options: TableOptions | None = None, key: str = "weather") -> TimeSeries:
    """Return those of `QUANTITIES` and `condition` that the file has. Its other numbers keep their own names."""
    return read_series(path, options, key, weather_of)


def weather_headers(table: Table, numeric: list[str]) -> set[str]:
    """Return the columns that speak of the weather, whether or not they are read. A W/m² is nobody's load."""
    found = {name for role in QUANTITIES for name in _candidates(table, role, numeric)}
    units = {name: find_unit(name, "weather") for name in numeric}
    return found | {name for name, unit in units.items() if unit and unit.measure in ("irradiance", "irradiation")}


def _candidates(table: Table, role: str, numeric: list[str]) -> list[str]:
    """Return the user's column for a quantity, or else all those whose headers may mean it."""
    given = table.given(role)
    if given is not None:
        return given
    kind = QUANTITIES[role]
    wanted = kind.wanted if table.first_rules else f"{kind.wanted}|{kind.also_wanted}"
    names = [name for name in numeric if table.says(name, wanted)]
    if table.first_rules:
        names = [name for name in names if not table.says(name, kind.unwanted)]
    else:
        unwanted = f"{kind.unwanted}|{kind.also_unwanted}"
        names = [name for name in names if not re.search(unwanted, _description(table, name))]
    if role == "wind_m_per_s" and not table.first_rules:
        names = [name for name in names if "°" not in name]
    if role != "clear_sky":  # That quantity is itself a flag.
        names = [name for name in names if not table.says(name, FLAG)]
    return names


def _description(table: Table, name: str) -> str:
    """Return a column's header in its plain form, without a unit in brackets or the words after a height."""
    words = plain(re.sub(r"[\[(][^\])]*/[^\])]*[\])]", "", name))
    return re.sub(r"above (the )?ground|uber (dem )?(erd)?boden", "", words)


def _best_columns(table: Table, role: str, numeric: list[str]) -> list[str]:
    """Return the candidates that no other beats: the plain reading, at the standard height, in a column with values."""
    kind = QUANTITIES[role]
    names = _candidates(table, role, numeric)
    if table.first_rules:
        return sorted(names, key=lambda name: table.says(name, STATISTIC) and not table.says(name, "mean|av"))[:1]

    def flaws(name: str) -> tuple[float, ...]:
        words = _description(table, name)
        height = _HEIGHT.search(words)
        metres = max(int(height[1]) * _METRES.get(height[2], 1.0), 0.01) if height else kind.height_m
        return (
            not table.filled(name).any(),
            re.search(_EXTREME, words) is not None,
            round(abs(np.log2(metres / kind.height_m))),
            re.search(FORECAST, words) is not None,
            re.search(kind.preferred, words) is None,
            table.filled(name).mean() < 0.5,
        )

    least = min(map(flaws, names), default=None)
    return [name for name in names if flaws(name) == least]


def _read_quantity(table: Table, role: str, names: list[str], imperial: bool) -> tuple[Floats, str | None]:
    """Return the first column's values and what its unit measures. Others that are as likely must agree with it."""
    first, *others = names
    values, unit = quantity_values(table, role, first, imperial)
    table.roles[role] = f"{first}, in {unit.name}" if unit else first
    for other in others:
        differences = np.abs(quantity_values(replace(table, notes=[]), role, other, imperial)[0] - values)
        differences = differences[np.isfinite(differences)]
        if len(differences) and differences.mean() > QUANTITIES[role].tolerance:
            raise table.question(
                f"{role} could be any of {listed(names)}, which differ. Set {table.key}.columns.{role}.",
                columns={role: first},
            )
    if not table.first_rules and table.given(role) is None and re.search(_EXTREME, _description(table, first)):
        table.warn(f"{role} was taken from '{first}', which is no plain reading ({table.key}.columns.{role}).")
    return values, unit.measure if unit else None


def weather_of(table: Table) -> TimeSeries:
    """Interpret one table as `read_weather` describes."""
    table.check_roles([*AXIS_ROLES, *QUANTITIES, "condition"])
    table, axis, chosen = chosen_columns(*find_axis(table))
    numeric = chosen or value_columns(table, axis)
    found: dict[str, list[str]] = {}
    for role in QUANTITIES:
        used = {names[0] for names in found.values()}
        names = _best_columns(table, role, [name for name in numeric if name not in used])
        if names:
            found[role] = names[:1] if table.given(role) else names
    imperial = "temperature_c" in found and is_fahrenheit(table, found["temperature_c"][0])
    columns = {}
    amounts = []
    for role, names in found.items():
        columns[role], measure = _read_quantity(table, role, names, imperial)
        if measure == "irradiation":
            amounts.append(role)

    categories = {}
    conditions = table.given("condition")
    if conditions is None:
        conditions = [name for name, kind in table.kinds.items() if kind == "text" and table.says(name, _CONDITION)]
    if conditions:
        name = conditions[0]
        codes, labels = table.labels(name)
        columns["condition"] = np.where(table.filled(name), codes, np.nan)
        categories["condition"] = tuple(labels)
        table.roles["condition"] = name
    if not columns and not chosen:
        raise table.error(
            f"no column is known as weather. Name them, as with {table.key}.columns.temperature_c, among "
            f"{listed(table.cells)}."
        )

    taken = {*(names[0] for names in found.values()), *conditions, *columns}
    for name in numeric:
        if name not in taken and (chosen or not is_bookkeeping(table, name)):
            columns[name] = numbers(table, name)
    series = to_series(table, axis, columns, amounts=amounts, readings=True)
    note_missing(table, series)
    typical_year = table.declared is not None and table.declared.typical_year
    return replace(series, categories=categories, notes=table.signed_notes(), typical_year=typical_year)
