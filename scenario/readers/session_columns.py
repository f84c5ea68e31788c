"""Finds which column of a session log plays which role, and reads the optional ones."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Bools, Floats
from ...errors import DataError
from ..tables.numbers import given_unit, quantity, report_unreadable
from ..tables.table import Table, listed
from ..tables.time.columns import Moment, find_moments, given_moment
from ..tables.units import find_unit
from ..tables.vocabulary import CHARGING, DECLARED, DURATION, PLUG, fold
from .session_labels import LATE_ROLES

SOC = r"\bsoc|soc\b|state ?of ?charge|ladezustand|battery ?level"
"""Matches the header of a state of charge."""
_POWER = r"power|leistung|puissance|potencia|vermogen|effekt|\brat(e|ing)\b|\bkw\b"
_STORED = r"^(stored|soc|state of charge|initial) k?wh$"
_STORED_NOW = r"^(stored energy|energy stored|current energy)( k?wh)?$"
"""In a log of past sessions, these more likely mean the energy that a session put into the battery."""
_TARGET = r"^target( energy| k?wh| energy k?wh)$"
_NOTHING = "$^"


class NoArrivalError(DataError):
    """A log has departures and no arrivals, as a list of the cars that are plugged in may."""


@dataclass(frozen=True, kw_only=True)
class _HeaderPatterns:
    """A pattern that the header of a role's column matches, and one that it does not."""

    wanted: str
    unwanted: str = _NOTHING


_LABEL_ROLES = {
    "session_id": r"^(id|(charg\w* ?)?(session|transaction|event|cdr|ladevorgang|transactie) ?(id|no|nr|number)?)$",
    "bus": r"^(bus|node|knoten)( ?(id|name|no|number|index))?$",
    "aggregator": r"^aggregator( ?(id|name))?$",
    "group": r"^(group|segment|(user|vehicle) ?(type|class|group))$",
    "charger": (
        r"^(cp|evse|charger|charge ?(point|box)|charging ?(point|station)|station|wallbox|lade(punkt|station))"
        r"( ?(id|identity|name|no|nr|number))?$"
    ),
    "user": r"^(user|driver|vehicle|ev|car|start ?card|rfid|id ?tag)( ?id)?$",
}
_NUMBER_ROLES = {
    "battery_kwh": _HeaderPatterns(
        wanted=r"batter|capacit|kapazit|akku", unwanted=rf"{SOC}|{_POWER}|%|temp|\bid\b|charger|added|volt"
    ),
    "arrival_soc": _HeaderPatterns(wanted=rf"(?=.*({SOC})).*(start|arriv|init|begin|\bin\b)|^soc( %)?$"),
    "departure_soc": _HeaderPatterns(wanted=rf"(?=.*({SOC})).*(end|depart|target|final|stop|desired|\bout\b)"),
    "discharge_kw": _HeaderPatterns(wanted=f"(?=.*(discharg|v ?2 ?g)).*({_POWER})"),
    "charge_kw": _HeaderPatterns(
        wanted=rf"(?=.*(max|rated|nominal|nenn|charger|evse|peak|limit)).*({_POWER})|\brating|\bp ?max"
        "|^(charg(e|ing) ?)?(power|kw|(power|rate) kw)$",
        unwanted=r"discharg|v ?2 ?g|avg|average|mean|kwh|\bmin\b",
    ),
}
ROLES = (
    *("arrival", "departure", "duration", "energy", "meter_start", "meter_stop", "declared_departure", "v2g"),
    *("stored_kwh", "target_kwh"),
    *_LABEL_ROLES,
    *_NUMBER_ROLES,
    *LATE_ROLES,
)
_YES = {"1", "1.0", "true", "yes", "y", "t", "ja", "j", "oui", "si", "sim", "wahr", "vrai", "x", "v2g"}
_NO = {"0", "0.0", "false", "no", "n", "f", "nein", "nei", "nej", "nee", "non", "nao", "falsch", "faux", "v1g"}


def find_columns(
    table: Table, role: str, wanted: str, unwanted: str = _NOTHING, kinds: tuple[str, ...] = ("number",)
) -> list[str]:
    """Return the column that the user gave the role, or else those with no role yet that fit the patterns and kinds."""
    given = table.given(role)
    if given is not None:
        return given[:1]
    taken = {name for label in table.roles.values() for name in label.split(" + ")}
    names = [name for name in table.cells if name not in taken and table.kinds[name] in kinds]
    return [name for name in names if table.says(name, wanted) and not table.says(name, unwanted)]


def stay_columns(table: Table, needs_arrival: bool = True) -> dict[str, Moment]:
    """Return the columns of `arrival`, `departure` and `declared_departure`, in that order, where the log has them.

    Without `needs_arrival`, a departure alone will do.
    """
    chosen = {role: given_moment(table, role) for role in ("arrival", "departure", "declared_departure")}
    taken = [moment.names for moment in chosen.values() if moment]
    moments = [moment for moment in find_moments(table, numeric_clocks=True) if moment.names not in taken]
    for role, candidates in _stay_candidates(table, moments, needs_arrival).items():
        if candidates and table.given(role) is None:
            chosen[role] = _best_moment(table, role, candidates)
    if not needs_arrival and chosen["arrival"] is None:
        chosen["departure"] = chosen["departure"] or chosen["declared_departure"]
        if chosen["departure"] is None:
            raise table.error(
                f"no column gives the date and time of departure. Name it with {table.key}.columns.departure among "
                f"{listed(table.cells)}."
            )
    elif chosen["arrival"] is None:
        dates = [moment.label for moment in moments if moment.date_only]
        detail = f" {listed(dates)} holds dates with no time of day." if dates else ""
        cause = (
            f"no column gives the date and time of arrival.{detail} Name it with {table.key}.columns.arrival (and its "
            f"spelling with {table.key}.date_format) among {listed(table.cells)}."
        )
        if chosen["departure"] and len(moments) + len(taken) <= 2 and not dates and not _has_durations(table):
            raise NoArrivalError(
                f"{table.path}: {cause} If it lists the cars that are plugged in, set {table.key}.mode=now."
            )
        raise table.error(cause)
    return {role: moment for role, moment in chosen.items() if moment}


def _stay_candidates(table: Table, moments: list[Moment], needs_arrival: bool) -> dict[str, list[Moment]]:
    """Return the columns that may be each end of a stay, with notes on those that are not plain to see.

    A column of midnights may hold only dates, so it counts just where the stays cannot be had without it.
    """
    timed = [moment for moment in moments if _has_time_of_day(table, moment)]
    candidates = _candidates_among(table, timed, needs_arrival)
    has_start = bool(candidates["arrival"] or table.given("arrival"))
    has_end = bool(candidates["departure"] or table.given("departure")) or (has_start and _has_durations(table))
    if not (has_start and has_end):
        spelt_out = [moment for moment in moments if moment in timed or _is_midnights(table, moment)]
        for role, wider in _candidates_among(table, spelt_out, needs_arrival).items():
            if wider and (needs_arrival or role != "arrival" or wider[0].side):
                candidates[role] = [moment for moment in wider if moment in timed] or wider

    for role, found in candidates.items():
        if len(found) == 1 and found[0].side is None:
            table.note(f"'{found[0].label}' was taken as the {role} from its place ({table.key}.columns.{role}).")
        if len(found) == 1 and found[0] not in timed and table.given(role) is None:
            table.note(f"Every time in '{found[0].label}' is midnight, and was taken as it stands.")
    if not candidates["departure"] and table.given("departure") is None:
        for moment in moments:
            if moment.side == "end" and _is_midnights(table, moment):
                table.note(
                    f"Every time in '{moment.label}' is midnight, so it was taken for dates, and the stays end by "
                    f"their duration ({table.key}.columns.departure)."
                )
    return candidates


def _candidates_among(table: Table, timed: list[Moment], needs_arrival: bool) -> dict[str, list[Moment]]:
    """Return the columns that may be each end of a stay, by their headers or else by their order."""
    actual = [moment for moment in timed if not moment.says(table, DECLARED)] or timed
    declared = [moment for moment in timed if moment.side == "end" and moment not in actual][:1]
    candidates = {
        "arrival": [moment for moment in actual if moment.side == "start"],
        "departure": [moment for moment in actual if moment.side == "end"] or declared,
        "declared_departure": declared,
    }
    unnamed = [moment for moment in actual if moment.side is None]
    open_roles = [role for role in ("arrival", "departure") if not candidates[role] and table.given(role) is None]
    if not needs_arrival and len(unnamed) == 1 and len(open_roles) == 2 and not _has_durations(table):
        open_roles = ["departure"]
    if len(unnamed) <= len(open_roles):
        for role, moment in zip(open_roles, unnamed, strict=False):
            candidates[role] = [moment]
    return candidates


def _has_durations(table: Table) -> bool:
    return bool(find_columns(table, "duration", DURATION, DECLARED, kinds=("number", "clock", "text")))


def _is_midnights(table: Table, moment: Moment) -> bool:
    """Return whether a column that holds nothing but dates spells out their time of day."""
    return moment.date_only and ":" in table.sample(moment.names[0])[0]


def _has_time_of_day(table: Table, moment: Moment) -> bool:
    if not moment.date_only:
        return True
    # In a log of a few rows, every stay may well end at midnight.
    return len(table) < 5 and _is_midnights(table, moment)


def _best_moment(table: Table, role: str, moments: list[Moment]) -> Moment:
    """Return the best column for an end of a stay, with a note on any others.

    A car can be scheduled while it is plugged in, which is longer than it happened to charge.
    """

    def rank(moment: Moment) -> tuple[bool, ...]:
        of_plug = moment.says(table, PLUG)
        return of_plug, of_plug or not moment.says(table, CHARGING), moment.states_zone(table)

    best = max(moments, key=rank)
    if len(moments) > 1:
        others = listed(moment.label for moment in moments if moment is not best)
        table.note(f"The {role} is '{best.label}', and not {others} ({table.key}.columns.{role}).")
    return best


def optional_columns(table: Table, plugged_in: bool = False) -> dict[str, np.ndarray]:
    """Return the batteries, ratings and labels that the log has, under the names of the fields of `SessionLog`."""
    columns = _battery_energies(table, plugged_in)
    for role, patterns in _NUMBER_ROLES.items():
        names = find_columns(table, role, patterns.wanted, patterns.unwanted)
        if not names:
            continue
        with_unit = [name for name in names if find_unit(name, "energy")]
        name = (with_unit or names)[0]
        table.roles[role] = name
        if role.endswith("soc"):
            columns[role] = _state_of_charge(table, role, name)
        else:
            columns[role] = _capacity_or_rating(table, role, name)

    names = find_columns(table, "v2g", r"v ?2 ?g|bidirect|vehicle ?to ?grid", kinds=("number", "text"))
    if names:
        table.roles["v2g"] = names[0]
        columns["v2g"] = _v2g_flags(table, names[0])

    for role, wanted in _LABEL_ROLES.items():
        names = find_columns(table, role, wanted, kinds=("number", "text", "date", "stamp"))
        if names:
            table.roles[role] = names[0]
            codes, labels = table.labels(names[0])
            columns[role] = np.array(labels, object)[codes]
    return columns


def _battery_energies(table: Table, plugged_in: bool) -> dict[str, np.ndarray]:
    """Return `stored_kwh` and, only beside it, `target_kwh`, which alone may stand for a session's energy."""
    if table.first_rules and not (plugged_in or table.given("stored_kwh")):
        return {}
    found = {
        "stored_kwh": find_columns(table, "stored_kwh", f"{_STORED}|{_STORED_NOW}" if plugged_in else _STORED),
        "target_kwh": find_columns(table, "target_kwh", _TARGET),
    }
    of_energy = table.given("energy") or (table.matching(table.options.column) if table.options.column else [])
    columns = {}
    for role, names in found.items():
        if not names or names[0] in of_energy:
            break
        table.roles[role] = names[0]
        columns[role] = _capacity_or_rating(table, role, names[0])
    if table.given("target_kwh") and not columns:
        raise table.setting_error(f"{table.key}.columns.target_kwh needs {table.key}.columns.stored_kwh too.")
    return columns


def _v2g_flags(table: Table, name: str) -> Floats:
    """Return 1 for yes, 0 for no, and NaN for anything else."""
    codes, labels = table.labels(name)
    flag_of_word = dict.fromkeys(_YES, 1.0) | dict.fromkeys(_NO, 0.0)
    flags = np.array([flag_of_word.get(fold(label), np.nan) for label in labels], float)[codes]
    filled = table.filled(name)
    report_unreadable(table, name, filled & np.isnan(flags), filled, "yes or no", "columns.v2g")
    return flags


def _capacity_or_rating(table: Table, role: str, name: str) -> Floats:
    """Return a column in kWh or kW. With no unit, a median above 1,500 shows that it is in Wh or W."""
    values, unit = quantity(table, name, "energy", given_unit(table, role, "energy"))
    if unit is not None:
        values = values * unit.scale
    elif np.any(values > 0) and np.median(values[values > 0]) > 1500:
        unit_name = "Wh" if role.endswith("_kwh") else "W"
        table.note(f"'{name}' states no unit and was read as {unit_name} ({table.key}.units.{role}).")
        values = values / 1000
    if role == "discharge_kw":
        return np.abs(values)
    too_low = values < 0 if role in ("stored_kwh", "target_kwh") else values <= 0
    return _without_impossible(table, name, values, too_low | (values > 5000))


def _state_of_charge(table: Table, role: str, name: str) -> Floats:
    """Return a column as shares from 0 to 1. With no unit, it is in percent if more values are above 1 than below."""
    # Percent and fractions are among the units of the family `weather`.
    values, unit = quantity(table, name, "weather", given_unit(table, role, "weather"))
    energy_unit = find_unit(name, "energy")
    if energy_unit and unit is None:
        table.warn(f"'{name}' is in {energy_unit.name}, not a share of the battery, and was not used.")
        return np.full(len(values), np.nan)
    in_percent = unit.name != "fraction" if unit else np.sum(values > 1) > np.sum((values > 0) & (values < 1))
    if in_percent:
        values = values / 100
    return _without_impossible(table, name, values, (values < 0) | (values > 1))


def _without_impossible(table: Table, name: str, values: Floats, impossible: Bools) -> Floats:
    """Return the values with NaN for the impossible ones, and note any."""
    if impossible.any():
        table.warn(
            f"Impossible values of '{name}' count as missing: {impossible.sum():,}, first {table.at(impossible, name)}."
        )
    return np.where(impossible, np.nan, values)
