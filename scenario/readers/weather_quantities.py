"""The quantities of the weather: what their columns are called, and in which unit a column is."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats
from ..tables.cells import pc
from ..tables.numbers import given_unit, quantity
from ..tables.table import OpenQuestionError, Table
from ..tables.units import Unit, find_unit


@dataclass(frozen=True, kw_only=True)
class _WeatherQuantity:
    """How the column of one quantity is recognised, and which values it can have."""

    wanted: str
    """A pattern that the header matches."""
    also_wanted: str = "(?!)"
    """The same, but not under the first release's rules."""
    unwanted: str = "$^"
    """A pattern that the header does not match."""
    also_unwanted: str = "$^"
    """The same, but not under the first release's rules."""
    preferred: str = ""
    """A pattern that the header of the best column matches, where there are several."""
    height_m: float = 2.0
    """The height above the ground at which the quantity is usually measured."""
    tolerance: float
    """Two columns that differ by less on average are as good as each other."""
    unit: str
    """The unit of the result and of the bounds. It is also taken where the file states none."""
    lowest: float
    highest: float


_INDOORS = r"indoor|inside|innen|interi|\broom\b|\braum|^in (temp|hum|dew)|(temp|humidity) in$"
QUANTITIES = {
    "dew_point_c": _WeatherQuantity(
        wanted=r"dew|dwp|taupunkt|rosee|rocio|dauwpunt|kastepiste|^(td|d ?2 ?m)\b",
        also_unwanted=f"{_INDOORS}|depress|spread",
        tolerance=2,
        unit="°C",
        lowest=-90,
        highest=45,
    ),
    "temperature_c": _WeatherQuantity(
        wanted=r"temp(?!s\b|o\b)|dry ?bulb|tmp|lampotila|teplota|"
        r"气温|気温|기온|температур|^(t|ta|tt|tt tu|t ?2 ?m|t ?amb|t ?air)\b",
        unwanted=r"dew|taupunkt|rosee|wet|soil|sea|water|apparent|feels|module|panel|ground|boden|chill",
        also_unwanted=rf"{_INDOORS}|skin|road|\bcell\b|batter|logger|\bcpu\b|potential|virtual|heat index|attempt|"
        r"gefuhlt|ressenti|feucht|wasser|\berd|\bsst\b|\b(app|sol|pv|mod)\b",
        preferred=r"\bair\b|luft|dry|ambient|\bout|aussen|\b2 ?m\b",
        tolerance=2,
        unit="°C",
        lowest=-90,
        highest=60,
    ),
    "humidity_percent": _WeatherQuantity(
        wanted=r"humid|humed|umid|feucht|vochtig|fukt|kosteus|湿度|^(rh|rhum|relh|rf tu)\b|^rh ?2",
        also_wanted=r"\b(rel ?)?hum\b",
        unwanted="specific|absolut",
        also_unwanted=f"{_INDOORS}|soil|boden|ratio|humidex|temperatur",
        preferred=r"rel|\brh\b",
        tolerance=10,
        unit="%",
        lowest=0,
        highest=105,
    ),
    "clear_sky": _WeatherQuantity(
        wanted=r"sky ?clear|clear ?sky",
        unwanted=r"ghi|dni|dhi|irrad|radia|index",
        tolerance=0.2,
        unit="",
        lowest=0,
        highest=1,
    ),
    "cloud_percent": _WeatherQuantity(
        wanted=r"cloud|bewolk|bedeckung|nebul|nubos|nuage|skydekke|雲量|^tcc\b",
        unwanted="base|height|type|ceil|low|high|mid",
        also_unwanted=r"\btop\b|water|hohe|untergrenze",
        preferred="total|gesamt",
        tolerance=15,
        unit="%",
        lowest=0,
        highest=100,
    ),
    "wind_m_per_s": _WeatherQuantity(
        wanted=r"wind|vind|viento|vento|tuul|风速|風速|\bvent\b|^(ws|wspd|ff|sknt)\b|^ws ?10",
        unwanted=r"dir|richt|retning|gust|boe|chill|deg|bearing",
        also_unwanted=r"window|component|\b[uv]\b|power|energy|\brun\b|rafale|racha|\b[km]wh?\b",
        preferred="speed|geschwindigkeit|vitesse|velocid",
        height_m=10,
        tolerance=1.5,
        unit="m/s",
        lowest=0,
        highest=120,
    ),
    "visibility_km": _WeatherQuantity(wanted=r"visib|sicht|vsby|^vis\b", tolerance=3, unit="km", lowest=0, highest=500),
    "irradiance_w_per_m2": _WeatherQuantity(
        wanted=r"irradia|radiation|strahlung|straling|rayonnement|insolation|日射|\bghi\b|^g [hi]\b|sw ?dwn",
        unwanted=r"diffus|direct|normal|clear|clr|long ?wave|dni|dhi",
        also_unwanted=r"terrestr|\b(toa|net|uv|par|up|upward|upwelling|beam)\b|top of|"
        "thermal|infrared|reflect|langwell",
        preferred=r"global(?! tilt)|\bghi\b|horizontal|short ?wave|\bg h\b",
        tolerance=30,
        unit="W/m²",
        lowest=-50,
        highest=1600,
    ),
}
_PLACEHOLDERS = (-999, -99.9, -99, 999.9, 9999.9, 99999)
_TEMPERATURES = ("temperature_c", "dew_point_c")
_IMPERIAL_UNITS = {"dew_point_c": "°F", "wind_m_per_s": "mph", "visibility_km": "miles"}
_DISTANCE_OF_SPEED = {"mph": "miles", "km/h": "km"}
"""Some services head the visibility with the wind's unit."""
_SCALED = re.compile(r"(?<![\d.,])0[.,](0?1)(?![\d.,])|tenths of|\b1/10\b")
_LONGEST_UNIT = 16


def is_fahrenheit(table: Table, name: str) -> bool:
    """Return whether the column of temperatures is in °F, which says that the file has the units of the US."""
    if table.first_rules:
        return False
    _, unit = quantity_values(replace(table, notes=[]), "temperature_c", name, imperial=False)
    return unit is not None and unit.name == "°F"


def quantity_values(table: Table, role: str, name: str, imperial: bool) -> tuple[Floats, Unit | None]:
    """Return a quantity's values in its fixed unit, with NaN for impossible ones, and the file's unit if it has one."""
    kind = QUANTITIES[role]
    fixed_unit = find_unit(kind.unit, "weather")
    if role == "wind_m_per_s" and not table.first_rules:
        calm = pc.equal(pc.ascii_lower(table.cells[name]), "calm")
        table = replace(table, cells=table.cells | {name: pc.if_else(calm, "0", table.cells[name])})
    values, unit = quantity(table, name, "weather", given_unit(table, role, "weather"))
    values = np.where(np.isin(values, _PLACEHOLDERS), np.nan, values)
    if fixed_unit is not None:
        unit = _stated_unit(table, role, name, unit, fixed_unit)
        if unit is None:
            unit = _unstated_unit(table, role, name, values, imperial) or fixed_unit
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


def _stated_unit(table: Table, role: str, name: str, found: Unit | None, fixed_unit: Unit) -> Unit | None:
    """Return the unit that the user, the cells or the header gave, or else one above the header or in a legend."""
    given = table.options.units.get(role)
    if table.first_rules:
        return found if found and _converts(found, fixed_unit) else None
    if given is not None and not (found and _converts(found, fixed_unit)):
        raise table.setting_error(
            f"{table.key}.units.{role} is '{given}', which does not convert to {fixed_unit.name}."
        )
    if found and role == "visibility_km" and found.name in _DISTANCE_OF_SPEED:
        found = find_unit(_DISTANCE_OF_SPEED[found.name], "weather")
    cells_above = [cell for cell in reversed(table.above.get(name, [])) if len(cell) <= _LONGEST_UNIT]
    legend = re.findall(rf"(?m)^[#\s]*{re.escape(name)}\s*[:=]\s*(.*)", table.preamble)
    statements = [(given or name, found), *((text, find_unit(text, "weather")) for text in (*cells_above, *legend))]
    for text, unit in statements:
        if unit is None or not _converts(unit, fixed_unit):
            continue
        scaled = _SCALED.search(text)
        if scaled:
            factor = float(f"0.{scaled[1] or 1}")
            unit = replace(unit, name=f"{factor:g} {unit.name}", scale=unit.scale * factor)
        return unit
    return None


def _converts(unit: Unit, fixed_unit: Unit) -> bool:
    """Return whether the units measure the same thing. Irradiation over an interval gives its mean irradiance."""
    return unit.measure == fixed_unit.measure or (unit.measure == "irradiation" and fixed_unit.measure == "irradiance")


def _unstated_unit(table: Table, role: str, name: str, values: Floats, imperial: bool) -> Unit | None:
    """Return the unit that the size of the values or the file's other units show, or None for the fixed unit."""
    known = values[values > -90]
    if not len(known):
        return None
    high = float(np.quantile(known, 0.95))
    if role in _TEMPERATURES and high > 48:
        if high < 120:
            return find_unit("°F", "weather")
        if high < 330 and known.min() > 200:
            return find_unit("K", "weather")
        raise _unit_question(table, role, name, f"reaches {high:g}", "C, F, K or 0.1 C")
    if role.endswith("percent") and 0 < known.max() <= 1:
        return find_unit("fraction", "weather")
    if role == "cloud_percent" and known.max() in (8, 9):
        return find_unit("oktas", "weather")
    if role == "visibility_km" and high > 200:
        return find_unit("m", "weather")
    if table.first_rules:
        return None
    if imperial and role in _IMPERIAL_UNITS:
        return find_unit(_IMPERIAL_UNITS[role], "weather")
    if role == "cloud_percent" and known.max() == 10:
        return find_unit("tenths", "weather")
    _refuse_unlikely(table, role, name, known)
    return None


def _refuse_unlikely(table: Table, role: str, name: str, known: Floats) -> None:
    """Ask for the unit where the values are possible in the fixed one, but as likely in another."""
    median = float(np.median(known))
    if role in _TEMPERATURES and median > 33:
        raise _unit_question(table, role, name, f"has a median of {median:g}", "C or F")
    if role == "wind_m_per_s" and median > 9:
        raise _unit_question(table, role, name, f"has a median of {median:g}", "m/s, km/h, mph, knots or 0.1 m/s")
    if role == "irradiance_w_per_m2" and len(known) >= 12 and 0.05 < known.max() < 5:
        raise _unit_question(table, role, name, f"stays below {known.max():g}", "W/m2, kW/m2 or MJ/m2")


def _unit_question(table: Table, role: str, name: str, fact: str, choices: str) -> OpenQuestionError:
    # Any answer serves to find the other questions, if the values are possible in it.
    trial = "0.1 C" if role in _TEMPERATURES else QUANTITIES[role].unit
    return table.question(
        f"'{name}' states no unit and {fact}. Set {table.key}.units.{role} to {choices}.", units={role: trial}
    )
