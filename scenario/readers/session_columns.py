"""Which column of a session log plays which role, and the values that need a unit."""

import re

import numpy as np

from ...arrays import Floats
from ..tables.numbers import given_unit, numbers, quantity, report_unreadable, unit_elsewhere
from ..tables.table import Table, listed, map_distinct, matches, pc
from ..tables.time.columns import Moment, find_moments, given_moment, side_of
from ..tables.units import find_unit
from ..tables.vocabulary import CHARGING, DECLARED, DURATION, ENERGY, MONEY, PLUG, fold

_SOC = r"\bsoc|soc\b|state ?of ?charge|ladezustand|battery ?level"
_POWER = r"power|leistung|puissance|potencia|vermogen|effekt|\brat(e|ing)\b|\bkw\b"
_NOT_DELIVERED = (
    rf"{DECLARED}|{_SOC}|batter|capacit|kapazit|mile|\b(km|per)\b|discharg|export|saving|ghg|gasoline|\b(max|avg)"
)
LABELS = {
    "session_id": r"^(id|(charg\w* ?)?(session|transaction|event|cdr|ladevorgang|transactie) ?(id|no|nr|number)?)$",
    "bus": r"^(bus|node|knoten)( ?(id|name|no|number|index))?$",
    "aggregator": r"^aggregator( ?(id|name))?$",
    "group": r"^(group|segment|(user|vehicle) ?(type|class|group))$",
    "charger": r"^(cp|evse|charger|charge ?point|charging ?(point|station)|station|ladepunkt)( ?(id|name|no))?$",
    "user": r"^(user|driver|vehicle|ev|car|start ?card|rfid|id ?tag)( ?id)?$",
}
_OPTIONAL = {
    "battery_kwh": (r"batter|capacit|kapazit|akku", f"{_SOC}|{_POWER}|%|temp|\\bid\\b|charger|added|volt"),
    "arrival_soc": (f"(?=.*({_SOC})).*(start|arriv|init|begin|\\bin\\b)|^soc( %)?$", "$^"),
    "departure_soc": (f"(?=.*({_SOC})).*(end|depart|target|final|stop|desired|\\bout\\b)", "$^"),
    "discharge_kw": (f"(?=.*(discharg|v ?2 ?g)).*({_POWER})", "$^"),
    "charge_kw": (
        rf"(?=.*(max|rated|nominal|nenn|charger|evse|peak|limit)).*({_POWER})|\brating|\bp ?max"
        "|^(charg(e|ing) ?)?(power|kw|(power|rate) kw)$",
        r"discharg|v ?2 ?g|avg|average|mean|kwh|\bmin\b",
    ),
}
ROLES = (
    *("arrival", "departure", "duration", "energy", "meter_start", "meter_stop", "declared_departure", "v2g"),
    *LABELS,
    *_OPTIONAL,
)
_YES = {"1", "1.0", "true", "yes", "y", "t", "ja", "j", "oui", "si", "sim", "wahr", "vrai", "x", "v2g"}
_NO = {"0", "0.0", "false", "no", "n", "f", "nein", "nei", "nej", "nee", "non", "nao", "falsch", "faux", "v1g"}


def stay_columns(table: Table) -> dict[str, Moment]:
    """`arrival`, and `departure` and `declared_departure` where the log has them."""
    chosen = {role: given_moment(table, role) for role in ("arrival", "departure", "declared_departure")}
    taken = [moment.names for moment in chosen.values() if moment]
    moments = [moment for moment in find_moments(table, numeric_clocks=True) if moment.names not in taken]
    # In a log of a few rows, every stay may well end at midnight.
    timed = [
        moment
        for moment in moments
        if not moment.date_only or (len(table) < 5 and ":" in table.sample(moment.names[0])[0])
    ]
    actual = [moment for moment in timed if not moment.says(table, DECLARED)] or timed
    found = {
        "arrival": [moment for moment in actual if moment.side == "start"],
        "departure": [moment for moment in actual if moment.side == "end"],
        "declared_departure": [moment for moment in timed if moment.side == "end" and moment not in actual][:1],
    }
    found["departure"] = found["departure"] or found["declared_departure"]
    unnamed = [moment for moment in actual if moment.side is None]
    open_roles = [role for role in ("arrival", "departure") if not found[role] and table.given(role) is None]
    if 0 < len(unnamed) <= len(open_roles):
        for role, moment in zip(open_roles, unnamed, strict=False):
            found[role] = [moment]
            table.note(f"'{moment.label}' was taken as the {role} from its place ({table.key}.columns.{role}).")
    for role, candidates in found.items():
        if candidates and table.given(role) is None:
            chosen[role] = _best(table, role, candidates)
    if chosen["arrival"] is None:
        dates = [moment.label for moment in moments if moment.date_only]
        detail = f" {listed(dates)} holds dates with no time of day." if dates else ""
        raise table.error(
            f"no column gives the date and time of arrival.{detail} Name it with {table.key}.columns.arrival (and its "
            f"spelling with {table.key}.date_format) among {listed(table.cells)}."
        )
    return {role: moment for role, moment in chosen.items() if moment}


def _best(table: Table, role: str, moments: list[Moment]) -> Moment:
    """A car can be scheduled while it is plugged in, which is longer than it happened to charge."""

    def rank(moment: Moment) -> tuple[bool, ...]:
        stay = moment.says(table, PLUG)
        return stay, stay or not moment.says(table, CHARGING), moment.states_zone(table)

    best = [moment for moment in moments if rank(moment) == max(map(rank, moments))]
    if len(moments) > 1:
        others = listed(moment.label for moment in moments if moment is not best[0])
        table.note(f"The {role} is '{best[0].label}', and not {others} ({table.key}.columns.{role}).")
    return best[0]


def _find(
    table: Table, role: str, wanted: str, unwanted: str = "$^", kinds: tuple[str, ...] = ("number",)
) -> list[str]:
    given = table.given(role)
    if given is not None:
        return given[:1]
    taken = {name for label in table.roles.values() for name in label.split(" + ")}
    names = [name for name in table.cells if name not in taken and table.kinds[name] in kinds]
    return [name for name in names if table.says(name, wanted) and not table.says(name, unwanted)]


def energy_kwh(table: Table, optional: dict[str, np.ndarray]) -> Floats:
    """As delivered; failing that from a meter's two readings, as requested, or from the states of charge."""
    meter = r"meter|zahler|zaehler|register|compteur|index|reading"
    names = _find(table, "energy", ENERGY, f"{_NOT_DELIVERED}|{MONEY}|\\bk?w\\b|\\bid\\b")
    if table.given("energy") is None:
        names = [name for name in names if not (table.says(name, meter) and side_of(table, name))]
        names = [name for name in names if find_unit(name, "energy") or not table.says(name, DURATION)]
        in_cells = [
            name
            for name in _find(table, "energy", "", _NOT_DELIVERED)
            if re.fullmatch(r"(?i)[\d., ]+k?wh", table.sample(name)[0])
        ]
        names = names or in_cells
        if table.options.column is not None:
            names = [table.column(table.options.column, "column")]
    ends = [
        [name for name in _find(table, role, meter, "odo") if table.given(role) or side_of(table, name) == side]
        for role, side in (("meter_start", "start"), ("meter_stop", "end"))
    ]
    given = given_unit(table, None, "energy") or given_unit(table, "energy", "energy")
    if all(ends) and (not names or table.given("meter_stop")):
        name = table.roles["meter_stop"] = ends[1][0]
        table.roles["meter_start"] = ends[0][0]
        values, unit = quantity(table, name, "energy", given)
        values = values - numbers(table, ends[0][0])
    elif names := names or _find(table, "energy", f"(?=.*({DECLARED})).*({ENERGY})", MONEY):
        name = table.roles["energy"] = _main_energy(table, names)
        values, unit = quantity(table, name, "energy", given)
    elif optional.keys() >= {"battery_kwh", "arrival_soc", "departure_soc"}:
        table.note("No column gives the energy, so it is the battery's size times the rise in its state of charge.")
        return optional["battery_kwh"] * (optional["departure_soc"] - optional["arrival_soc"])
    else:
        raise table.error(
            f"no column of numbers gives the energy. Name it with {table.key}.columns.energy among "
            f"{listed(table.cells)}."
        )
    unit = unit or unit_elsewhere(table, "energy")
    if unit is None:
        typical = float(np.median(values[values > 0])) if np.any(values > 0) else 1.0
        if not (0.2 < typical < 300 or 1000 < typical < 300_000):
            raise table.error(f"'{name}' states no unit, and {typical:g} is no usual session. Set {table.key}.unit.")
        spelt, scale = ("kWh", 1.0) if typical < 300 else ("Wh", 1e-3)
        table.note(
            f"'{name}' states no unit and was read as {spelt}, since its median is {typical:g} ({table.key}.unit)."
        )
        return values * scale
    if unit.measure != "energy":
        raise table.error(f"'{name}' is in {unit.name}, which is not energy. Set {table.key}.unit to kWh or Wh.")
    if np.any(values > 0) and not 0.05 < (typical := np.median(values[values > 0]) * unit.scale) < 1000:
        table.note(f"In {unit.name}, '{name}' gives an unlikely median of {typical:g} kWh. Check {table.key}.unit.")
    return values * unit.scale


def _main_energy(table: Table, names: list[str]) -> str:
    def rank(name: str) -> tuple[bool, ...]:
        stated = find_unit(name, "energy") is not None
        return table.says(name, "total|gesamt|deliver"), stated, table.says(name, "energ|consum|charged")

    best = [name for name in names if rank(name) == max(map(rank, names))]
    # The same energy in two units is no choice at all.
    stems = {re.sub(r"\b[km]?wh\b", "", table.words[name]).strip() for name in best}
    if len(stems) > 1:
        raise table.error(f"the energy could be any of {listed(best)}. Name one with {table.key}.columns.energy.")
    if len(names) > 1:
        others = listed(name for name in names if name != best[0])
        table.note(f"The energy is '{best[0]}', and not {others} ({table.key}.columns.energy).")
    return best[0]


def duration_column(table: Table) -> str | None:
    names = _find(table, "duration", DURATION, f"{DECLARED}|idle|avail|{MONEY}|categ", ("number", "clock", "text"))
    if table.given("duration") is None:
        names = [name for name in names if any(re.search(r"\d", text) for text in table.sample(name))]
    return max(names, key=lambda name: (table.says(name, PLUG), not table.says(name, CHARGING)), default=None)


def duration_seconds(table: Table, name: str, stays: Floats | None) -> Floats:
    """`stays` are the seconds from arrival to departure, where the log has those too."""
    given = given_unit(table, "duration", "duration")
    if table.kinds[name] != "number" or matches(table.cells[name], r"\d ?[dhm][a-z]* ?\d").any():
        last = 1 if re.search(r"(?i)(?<!h:)(?<!h)mm?:ss", name) or (given and given.name == "min") else 60
        spelt = map_distinct(table.cells[name], lambda text: str(_seconds(text, last)))
        seconds, filled = pc.cast(spelt, "float64").to_numpy(), table.filled(name)
        report_unreadable(table, name, filled & np.isnan(seconds), filled, "a duration", "columns.duration")
        return seconds
    values, unit = quantity(table, name, "duration", given)
    if unit is not None or not np.any(values > 0):
        return values * (unit.scale if unit else np.nan)
    scales = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86400}
    typical = float(np.median(values[values > 0]))
    if stays is not None and (both := (values > 0) & (stays > 0)).any():
        ratio = np.median(stays[both] / values[both])
        return values * min(scales.values(), key=lambda scale: abs(np.log(scale / ratio)))
    fits = [spelt for spelt, scale in scales.items() if 20 * 60 <= typical * scale <= 20 * 3600]
    # A spreadsheet counts in days, which shows as whole seconds only when they are read so.
    whole = {spelt: np.nanmax(np.abs((values * scale + 0.5) % 1 - 0.5)) < 1e-3 for spelt, scale in scales.items()}
    if whole["days"] and not whole["hours"] and typical < 4:
        fits = ["days"]
    if len(fits) != 1:
        raise table.error(f"'{name}' states no unit. Set {table.key}.units.duration to s, min, h or days.")
    table.note(
        f"'{name}' states no unit and was read as {fits[0]}, since its median is {typical:g} "
        f"({table.key}.units.duration)."
    )
    return values * scales[fits[0]]


def _seconds(text: str, last: int) -> float:
    """From 1:30:00, 1:30, `2 days 01:30:00`, `1h 30m` or PT1H30M. `last` is the seconds in the 30 of 1:30."""
    text = fold(text).replace(",", ".")
    if found := re.fullmatch(
        r"(?:(\d+)(?: ?d[a-z]*\.? ?|[.: ](?=\d+:\d+:)))?(\d+):(\d\d?)(?::(\d\d?(?:\.\d+)?))?(?: ?h)?", text
    ):
        days, first, second, third = (float(part or 0) for part in found.groups())
        return 86400 * days + (60 * first + second) * (60 if found[4] else last) + third
    text = re.sub(r"^p(\d+d)?t?", r"\1", text)
    parts = re.findall(r"(\d+(?:\.\d+)?) ?([a-z]+)[. ]*", text)
    units = [find_unit(word, "duration") for _, word in parts]
    if not re.fullmatch(r"(\d+(\.\d+)? ?[a-z]+[. ]*)+", text) or not all(units):
        return np.nan
    return sum(float(number) * unit.scale for (number, _), unit in zip(parts, units, strict=True) if unit)


def optional_columns(table: Table) -> dict[str, np.ndarray]:
    columns = {}
    for role, (wanted, unwanted) in _OPTIONAL.items():
        for name in sorted(_find(table, role, wanted, unwanted), key=lambda name: not find_unit(name, "energy"))[:1]:
            table.roles[role] = name
            columns[role] = _share(table, role, name) if role.endswith("soc") else _size(table, role, name)
    for name in _find(table, "v2g", r"v ?2 ?g|bidirect|vehicle ?to ?grid", kinds=("number", "text"))[:1]:
        table.roles["v2g"] = name
        codes, labels = table.labels(name)
        columns["v2g"] = np.array(
            [1 if fold(text) in _YES else 0 if fold(text) in _NO else np.nan for text in labels], float
        )[codes]
        filled = table.filled(name)
        report_unreadable(table, name, filled & np.isnan(columns["v2g"]), filled, "yes or no", "columns.v2g")
    for role, wanted in LABELS.items():
        for name in _find(table, role, wanted, kinds=("number", "text", "date", "stamp"))[:1]:
            table.roles[role] = name
            codes, labels = table.labels(name)
            columns[role] = np.array(labels, object)[codes]
    return columns


def _size(table: Table, role: str, name: str) -> Floats:
    values, unit = quantity(table, name, "energy", given_unit(table, role, "energy"))
    if unit is None and np.any(values > 0) and np.median(values[values > 0]) > 1500:
        table.note(
            f"'{name}' states no unit and was read as {'Wh' if role.endswith('h') else 'W'} ({table.key}.units.{role})."
        )
        values = values / 1000
    values = values * (unit.scale if unit else 1)
    if role == "discharge_kw":
        return np.abs(values)
    return _possible(table, name, values, (values <= 0) | (values > 5000))


def _share(table: Table, role: str, name: str) -> Floats:
    values, unit = quantity(table, name, "weather", given_unit(table, role, "weather"))
    if (energy := find_unit(name, "energy")) and unit is None:
        table.note(f"'{name}' is in {energy.name}, not a share of the battery, and was not used.")
        return np.full(len(values), np.nan)
    in_percent = unit.name != "fraction" if unit else np.sum(values > 1) > np.sum((values > 0) & (values < 1))
    values = values / 100 if in_percent else values
    return _possible(table, name, values, (values < 0) | (values > 1))


def _possible(table: Table, name: str, values: Floats, impossible: np.ndarray) -> Floats:
    if impossible.any():
        table.note(
            f"Impossible values of '{name}' count as missing: {impossible.sum():,}, first {table.at(impossible, name)}."
        )
    return np.where(impossible, np.nan, values)
