"""Weather records, under fixed names and in fixed units."""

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
from .series import chosen_columns, is_bookkeeping, note_missing, read_series, to_series, value_columns


@dataclass(frozen=True)
class _Quantity:
    wording: str
    unit: str
    """Taken where the file states none."""
    lowest: float
    highest: float
    unlike: str = "$^"


QUANTITIES = {
    "dew_point_c": _Quantity(r"dew|dwp|taupunkt|rosee|rocio|dauwpunt|kastepiste|^(td|d ?2 ?m)\b", "°C", -90, 45),
    "temperature_c": _Quantity(
        r"temp(?!s\b|o\b)|dry ?bulb|tmp|lampotila|teplota|"
        r"气温|気温|기온|температур|^(t|ta|tt|tt tu|t ?2 ?m|t ?amb|t ?air)\b",
        "°C",
        -90,
        60,
        r"dew|taupunkt|rosee|wet|soil|sea|water|apparent|feels|module|panel|ground|boden|chill",
    ),
    "humidity_percent": _Quantity(
        r"humid|humed|umid|feucht|vochtig|fukt|kosteus|湿度|^(rh|rhum|relh|rf tu)\b|^rh ?2",
        "%",
        0,
        105,
        "specific|absolut",
    ),
    "clear_sky": _Quantity(r"sky ?clear|clear ?sky", "", 0, 1, r"ghi|dni|dhi|irrad|radia|index"),
    "cloud_percent": _Quantity(
        r"cloud|bewolk|bedeckung|nebul|nubos|nuage|skydekke|雲量|^tcc\b",
        "%",
        0,
        100,
        "base|height|type|ceil|low|high|mid",
    ),
    "wind_m_per_s": _Quantity(
        r"wind|vind|viento|vento|tuul|风速|風速|\bvent\b|^(ws|wspd|ff|sknt)\b|^ws ?10",
        "m/s",
        0,
        120,
        r"dir|richt|retning|gust|boe|chill|deg|bearing",
    ),
    "visibility_km": _Quantity(r"visib|sicht|vsby|^vis\b", "km", 0, 500),
    "irradiance_w_per_m2": _Quantity(
        r"irradia|radiation|strahlung|straling|rayonnement|insolation|日射|\bghi\b|^g [hi]\b|sw ?dwn",
        "W/m²",
        -50,
        1600,
        r"diffus|direct|normal|clear|clr|long ?wave|dni|dhi",
    ),
}
_MISSING = (-999, -99.9, -99, 999.9, 9999.9, 99999)
_CONDITION = r"condition|summary|description|weather|wetter|\bsky\b|天気"


def read_weather(path: Source, options: TableOptions | None = None, key: str = "weather") -> TimeSeries:
    """Those of `QUANTITIES` and `condition` that the file has. Its other numbers keep their own names."""
    return read_series(path, options, key, weather_of)


def weather_columns(table: Table, numeric: list[str]) -> dict[str, str]:
    """From each quantity that the table has to its column."""
    found: dict[str, str] = {}
    for role, kind in QUANTITIES.items():
        names = [name for name in numeric if table.says(name, kind.wording) and not table.says(name, kind.unlike)]
        names = [
            name for name in names if name not in found.values() and (role == "clear_sky" or not table.says(name, FLAG))
        ]
        names.sort(key=lambda name: table.says(name, STATISTIC) and not table.says(name, "mean|av"))
        given = table.given(role)
        if names := names if given is None else given:
            found[role] = names[0]
    return found


def weather_of(table: Table) -> TimeSeries:
    table.check_roles([*AXIS_ROLES, *QUANTITIES, "condition"])
    table, axis, chosen = chosen_columns(*find_axis(table))
    numeric = chosen or value_columns(table, axis)
    found = weather_columns(table, numeric)
    columns, amounts, categories = {}, [], {}
    for role, name in found.items():
        columns[role], unit = _values(table, role, name)
        table.roles[role] = f"{name}, in {unit.name}" if unit else name
        if unit and unit.measure == "irradiation":
            amounts.append(role)
    conditions = table.given("condition")
    if conditions is None:
        conditions = [name for name, kind in table.kinds.items() if kind == "text" and table.says(name, _CONDITION)]
    for name in conditions[:1]:
        codes, labels = table.labels(name)
        columns["condition"], categories["condition"] = np.where(table.filled(name), codes, np.nan), tuple(labels)
        table.roles["condition"] = name
    if not columns and not chosen:
        raise table.error(
            f"no column is known as weather. Name them, as with {table.key}.columns.temperature_c, among "
            f"{listed(table.cells)}."
        )
    others = [
        name
        for name in numeric
        if name not in (*found.values(), *conditions, *columns) and (chosen or not is_bookkeeping(table, name))
    ]
    series = to_series(
        table, axis, columns | {name: numbers(table, name) for name in others}, amounts=amounts, readings=True
    )
    note_missing(table, series)
    return replace(series, categories=categories, notes=table.signed_notes())


def _values(table: Table, role: str, name: str) -> tuple[Floats, Unit | None]:
    kind = QUANTITIES[role]
    usual = find_unit(kind.unit, "weather")
    values, unit = quantity(table, name, "weather", given_unit(table, role, "weather"))
    values = np.where(np.isin(values, _MISSING), np.nan, values)
    if usual is not None:
        if unit is None or unit.measure not in (usual.measure, "irradiation" if usual.measure == "irradiance" else ""):
            unit = _unit_from_size(table, role, name, values) or usual
            table.note(f"'{name}' states no unit and was read as {unit.name} ({table.key}.units.{role}).")
        values = values * unit.scale + unit.shift
    impossible = (values < kind.lowest) | (
        values > kind.highest * (24 if unit and unit.measure == "irradiation" else 1)
    )
    if impossible.sum() > 0.2 * np.isfinite(values).sum():
        raise table.error(
            f"'{name}' is not possible as {role} on {table.at(impossible, name)}. Set {table.key}.units.{role}."
        )
    if impossible.any():
        table.note(
            f"Impossible values of '{name}' count as missing: {impossible.sum():,}, first {table.at(impossible, name)}."
        )
    return np.where(impossible, np.nan, values), unit if usual else None


def _unit_from_size(table: Table, role: str, name: str, values: Floats) -> Unit | None:
    known = values[values > -90]
    high = float(np.quantile(known, 0.95)) if len(known) else 0.0
    spelt = ""
    if role in ("temperature_c", "dew_point_c") and high > 48:
        if not (high < 120 or (high < 330 and known.min() > 200)):
            raise table.error(
                f"'{name}' states no unit and reaches {high:g}. Set {table.key}.units.{role} to C, F, K or 0.1 C."
            )
        spelt = "°F" if high < 120 else "K"
    elif role.endswith("percent") and len(known) and 0 < known.max() <= 1:
        spelt = "fraction"
    elif role == "cloud_percent" and len(known) and known.max() in (8, 9):
        spelt = "oktas"
    elif role == "visibility_km" and high > 200:
        spelt = "m"
    return find_unit(spelt, "weather")
