"""Reads weather records, under fixed names and in fixed units."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats
from ..series import TimeSeries
from ..tables.numbers import given_unit, numbers, quantity
from ..tables.options import TableOptions
from ..tables.table import Source, Table, listed
from ..tables.time.axis import AXIS_ROLES, find_axis
from ..tables.units import Unit, find_unit
from ..tables.vocabulary import FLAG, STATISTIC
from .series import chosen_columns, is_bookkeeping, note_missing, to_series, value_columns
from .series_files import read_series


@dataclass(frozen=True, kw_only=True)
class _WeatherQuantity:
    """How the column of one quantity is recognised, and which values it can have."""

    wanted: str
    """A pattern that the header matches."""
    unwanted: str = "$^"
    """A pattern that the header does not match."""
    unit: str
    """The unit of the result and of the bounds. It is also taken where the file states none."""
    lowest: float
    highest: float


QUANTITIES = {
    "dew_point_c": _WeatherQuantity(
        wanted=r"dew|dwp|taupunkt|rosee|rocio|dauwpunt|kastepiste|^(td|d ?2 ?m)\b", unit="°C", lowest=-90, highest=45
    ),
    "temperature_c": _WeatherQuantity(
        wanted=r"temp(?!s\b|o\b)|dry ?bulb|tmp|lampotila|teplota|"
        r"气温|気温|기온|температур|^(t|ta|tt|tt tu|t ?2 ?m|t ?amb|t ?air)\b",
        unwanted=r"dew|taupunkt|rosee|wet|soil|sea|water|apparent|feels|module|panel|ground|boden|chill",
        unit="°C",
        lowest=-90,
        highest=60,
    ),
    "humidity_percent": _WeatherQuantity(
        wanted=r"humid|humed|umid|feucht|vochtig|fukt|kosteus|湿度|^(rh|rhum|relh|rf tu)\b|^rh ?2",
        unwanted="specific|absolut",
        unit="%",
        lowest=0,
        highest=105,
    ),
    "clear_sky": _WeatherQuantity(
        wanted=r"sky ?clear|clear ?sky", unwanted=r"ghi|dni|dhi|irrad|radia|index", unit="", lowest=0, highest=1
    ),
    "cloud_percent": _WeatherQuantity(
        wanted=r"cloud|bewolk|bedeckung|nebul|nubos|nuage|skydekke|雲量|^tcc\b",
        unwanted="base|height|type|ceil|low|high|mid",
        unit="%",
        lowest=0,
        highest=100,
    ),
    "wind_m_per_s": _WeatherQuantity(
        wanted=r"wind|vind|viento|vento|tuul|风速|風速|\bvent\b|^(ws|wspd|ff|sknt)\b|^ws ?10",
        unwanted=r"dir|richt|retning|gust|boe|chill|deg|bearing",
        unit="m/s",
        lowest=0,
        highest=120,
    ),
    "visibility_km": _WeatherQuantity(wanted=r"visib|sicht|vsby|^vis\b", unit="km", lowest=0, highest=500),
    "irradiance_w_per_m2": _WeatherQuantity(
        wanted=r"irradia|radiation|strahlung|straling|rayonnement|insolation|日射|\bghi\b|^g [hi]\b|sw ?dwn",
        unwanted=r"diffus|direct|normal|clear|clr|long ?wave|dni|dhi",
        unit="W/m²",
        lowest=-50,
        highest=1600,
    ),
}
_PLACEHOLDERS = (-999, -99.9, -99, 999.9, 9999.9, 99999)
_CONDITION = r"condition|summary|description|weather|wetter|\bsky\b|天気"


def read_weather(path: Source, options: TableOptions | None = None, key: str = "weather") -> TimeSeries:
    """Return those of `QUANTITIES` and `condition` that the file has. Its other numbers keep their own names."""
    return read_series(path, options, key, weather_of)


def weather_columns(table: Table, numeric: list[str]) -> dict[str, str]:
    """Return the column of each of `QUANTITIES` that the table has: the user's choice, or the best of `numeric`."""

    def is_other_statistic(name: str) -> bool:
        return table.says(name, STATISTIC) and not table.says(name, "mean|av")

    found: dict[str, str] = {}
    for role, kind in QUANTITIES.items():
        names = table.given(role)
        if names is None:
            unused = [name for name in numeric if name not in found.values()]
            names = [name for name in unused if table.says(name, kind.wanted) and not table.says(name, kind.unwanted)]
            if role != "clear_sky":  # That quantity is itself a flag.
                names = [name for name in names if not table.says(name, FLAG)]
            names.sort(key=is_other_statistic)
        if names:
            found[role] = names[0]
    return found


def weather_of(table: Table) -> TimeSeries:
    """Interpret one table as `read_weather` describes."""
    table.check_roles([*AXIS_ROLES, *QUANTITIES, "condition"])
    table, axis, chosen = chosen_columns(*find_axis(table))
    numeric = chosen or value_columns(table, axis)
    found = weather_columns(table, numeric)
    columns = {}
    amounts = []
    for role, name in found.items():
        columns[role], unit = _quantity_values(table, role, name)
        table.roles[role] = f"{name}, in {unit.name}" if unit else name
        if unit and unit.measure == "irradiation":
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

    taken = {*found.values(), *conditions, *columns}
    for name in numeric:
        if name not in taken and (chosen or not is_bookkeeping(table, name)):
            columns[name] = numbers(table, name)
    series = to_series(table, axis, columns, amounts=amounts, readings=True)
    note_missing(table, series)
    return replace(series, categories=categories, notes=table.signed_notes())


def _quantity_values(table: Table, role: str, name: str) -> tuple[Floats, Unit | None]:
    """Return a quantity's values in its fixed unit, with NaN for impossible ones, and the file's unit if it has one."""
    kind = QUANTITIES[role]
    fixed_unit = find_unit(kind.unit, "weather")
    values, unit = quantity(table, name, "weather", given_unit(table, role, "weather"))
    values = np.where(np.isin(values, _PLACEHOLDERS), np.nan, values)
    if fixed_unit is not None:
        if unit is None or not _converts(unit, fixed_unit):
            unit = _unit_from_size(table, role, name, values) or fixed_unit
            table.note(f"'{name}' states no unit and was read as {unit.name} ({table.key}.units.{role}).")
        values = values * unit.scale + unit.shift

    highest = kind.highest
    if unit and unit.measure == "irradiation":  # A row may hold the total of a whole day.
        highest *= 24
    impossible = (values < kind.lowest) | (values > highest)
    if impossible.sum() > 0.2 * np.isfinite(values).sum():
        raise table.error(
            f"'{name}' is not possible as {role} on {table.at(impossible, name)}. Set {table.key}.units.{role}."
        )
    if impossible.any():
        table.warn(
            f"Impossible values of '{name}' count as missing: {impossible.sum():,}, first {table.at(impossible, name)}."
        )
    return np.where(impossible, np.nan, values), unit if fixed_unit else None


def _converts(unit: Unit, fixed_unit: Unit) -> bool:
    """Return whether the units measure the same thing. Irradiation over an interval gives its mean irradiance."""
    return unit.measure == fixed_unit.measure or (unit.measure == "irradiation" and fixed_unit.measure == "irradiance")


def _unit_from_size(table: Table, role: str, name: str, values: Floats) -> Unit | None:
    """Return the unit that the size of the values shows, or None if they fit the quantity's fixed unit."""
    known = values[values > -90]
    if not len(known):
        return None
    high = float(np.quantile(known, 0.95))
    if role in ("temperature_c", "dew_point_c") and high > 48:
        if high < 120:
            return find_unit("°F", "weather")
        if high < 330 and known.min() > 200:
            return find_unit("K", "weather")
        raise table.error(
            f"'{name}' states no unit and reaches {high:g}. Set {table.key}.units.{role} to C, F, K or 0.1 C."
        )
    if role.endswith("percent") and 0 < known.max() <= 1:
        return find_unit("fraction", "weather")
    if role == "cloud_percent" and known.max() in (8, 9):
        return find_unit("oktas", "weather")
    if role == "visibility_km" and high > 200:
        return find_unit("m", "weather")
    return None
