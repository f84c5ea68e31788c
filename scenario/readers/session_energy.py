"""Finds the energy of each session in a log, and its unit."""

import re
from dataclasses import replace

import numpy as np

from ...arrays import Bools, Floats
from ...errors import DataError
from ..tables.numbers import given_unit, numbers, quantity, unit_elsewhere
from ..tables.table import Table, listed
from ..tables.time.columns import side_of
from ..tables.time.stamps import time_kind
from ..tables.units import Unit, find_unit
from ..tables.vocabulary import DECLARED, DURATION, ENERGY, MONEY
from .session_columns import SOC, find_columns

_METER = r"meter|zahler|zaehler|register|compteur|index|reading"
_READING = rf"{_METER}|{ENERGY}|valu?e|valeur|valor|wert|stand|count|total"
_NO_READING = rf"{SOC}|{MONEY}|{DECLARED}|odo|mile|range|batter|temp|time|%|\b(km|id)\b"
_FIRST = r"\b(initial|first|before|opening)\b"
_LAST = r"\b(final|last|after|closing)\b"
_HAD_SO_FAR = r"deliver|charged|consumed|so far|geladen"
_REMAINING = r"remain|still|\bleft\b|missing"
_WANTED = rf"{DECLARED}|{_REMAINING}|want|need|requir"
_NOT_DELIVERED = (
    rf"{DECLARED}|{SOC}|batter|capacit|kapazit|mile|\b(km|per)\b|discharg|export|saving|ghg|gasoline|\b(max|avg)"
)


def session_energy_kwh(table: Table, optional: dict[str, np.ndarray], plugged_in: bool) -> tuple[Floats, Bools]:
    """Return each row's energy, given the log's optional columns, and the rows in which it is the battery's own.

    It is the energy delivered or, failing that and in this order, the difference of a meter's two readings, the energy
    requested, or the rise in the battery's energy.
    """
    rise_kwh = _rise_kwh(table, optional)
    read_energy = _still_wanted_kwh if plugged_in else _metered_kwh
    metered_kwh = read_energy(table, has_charge=rise_kwh is not None)
    may_be_the_energy = "stored_kwh" in optional and not (plugged_in or table.given("stored_kwh"))
    if metered_kwh is None and rise_kwh is None and may_be_the_energy:
        del optional["stored_kwh"]
        del table.roles["stored_kwh"]
        metered_kwh = _metered_kwh(table, has_charge=False)
    nowhere = np.zeros(len(table), bool)
    if metered_kwh is None:
        if rise_kwh is None:
            raise _no_energy(table)
        if optional.keys() & {"stored_kwh", "target_kwh"}:
            table.note("No column gives the energy, so it is the battery's target less what it stores.")
        else:
            table.note("No column gives the energy, so it is the battery's size times the rise in its state of charge.")
        return rise_kwh, nowhere if table.first_rules else ~nowhere
    if rise_kwh is None or table.first_rules:
        return metered_kwh, nowhere
    mended = np.isnan(metered_kwh) & ~np.isnan(rise_kwh)
    if mended.any():
        table.note(f"Energies that were missing and come from the battery's state: {mended.sum():,}.")
    return np.where(mended, rise_kwh, metered_kwh), mended


def _no_energy(table: Table) -> DataError:
    unused = find_columns(table, "energy", "")
    return table.question(
        f"no column of numbers gives the energy. Name it with {table.key}.columns.energy, or a meter's two readings "
        f"with {table.key}.columns.meter_start and {table.key}.columns.meter_stop, among {listed(table.cells)}.",
        **({"columns": {"energy": unused[0]}, "unit": "kWh"} if unused else {}),
    )


def _rise_kwh(table: Table, optional: dict[str, np.ndarray]) -> Floats | None:
    """Return the battery's energy at departure less that on arrival, or None unless the log gives both."""
    if table.first_rules and optional.keys() >= {"battery_kwh", "arrival_soc", "departure_soc"}:
        return optional["battery_kwh"] * (optional["departure_soc"] - optional["arrival_soc"])
    levels_kwh = []
    for in_kwh, as_share in (("stored_kwh", "arrival_soc"), ("target_kwh", "departure_soc")):
        level_kwh = optional.get(in_kwh)
        if optional.keys() >= {"battery_kwh", as_share}:
            from_share_kwh = optional["battery_kwh"] * optional[as_share]
            level_kwh = (
                from_share_kwh if level_kwh is None else np.where(np.isnan(level_kwh), from_share_kwh, level_kwh)
            )
        if level_kwh is None:
            return None
        levels_kwh.append(level_kwh)
    return levels_kwh[1] - levels_kwh[0]


def _still_wanted_kwh(table: Table, has_charge: bool) -> Floats | None:
    """Return what each plugged-in car still wants, on the grid's side. What it has had so far is not that."""
    if table.given("energy") is not None or table.options.column is not None:
        return _metered_kwh(table, has_charge)
    names = find_columns(table, "energy", ENERGY, rf"{SOC}|{MONEY}|batter|capacit|kapazit")
    had = [name for name in names if table.says(name, _HAD_SO_FAR) and not table.says(name, _WANTED)]
    if not had:
        return _metered_kwh(table, has_charge)
    remaining = [name for name in names if table.says(name, _REMAINING)]
    wanted = remaining or [name for name in names if table.says(name, _WANTED)]
    if not wanted and has_charge:
        return None
    if not wanted:
        table.warn(
            f"With {table.key}.mode=now the energy is what a car still wants, but '{had[0]}' sounds like what it has "
            f"had. Name the right column with {table.key}.columns.energy."
        )
        return _metered_kwh(table, has_charge)

    given = given_unit(table, None, "energy") or given_unit(table, "energy", "energy")
    table.roles["energy"] = wanted[0]
    wanted_kwh = _in_kwh(table, wanted[0], *quantity(table, wanted[0], "energy", given))
    if remaining:
        return wanted_kwh
    table.note(f"The energy is '{wanted[0]}' less '{had[0]}' ({table.key}.columns.energy).")
    had_kwh = _in_kwh(table, had[0], *quantity(table, had[0], "energy", given))
    return np.maximum(wanted_kwh - np.nan_to_num(had_kwh), 0)


def _metered_kwh(table: Table, has_charge: bool) -> Floats | None:
    """Return the energy on the grid's side, or None if no column gives it. `has_charge` says if the battery's does."""
    delivered = _delivered_columns(table)
    meter_start = _meter_column(table, "meter_start", "start")
    meter_stop = _meter_column(table, "meter_stop", "end")
    requested = find_columns(table, "energy", f"(?=.*({DECLARED})).*({ENERGY})", MONEY)
    is_open = not (meter_start and meter_stop) and table.given("energy") is None and table.options.column is None
    if is_open and not table.first_rules:
        pair = reading_pair(table, find_columns(table, "energy", ""))
        if pair and set(delivered) <= set(pair) and (delivered or not has_charge):
            meter_start, meter_stop = pair
            delivered = []
            table.note(f"The energy is '{meter_stop}' less '{meter_start}' ({table.key}.columns.energy).")
    given = given_unit(table, None, "energy") or given_unit(table, "energy", "energy")
    if meter_start and meter_stop and (not delivered or table.given("meter_stop")):
        table.roles["meter_stop"] = meter_stop
        table.roles["meter_start"] = meter_start
        last_reading, unit = quantity(table, meter_stop, "energy", given)
        return _in_kwh(table, meter_stop, last_reading - numbers(table, meter_start), unit)

    names = delivered or requested
    if names:
        name = _best_energy_column(table, names)
        table.roles["energy"] = name
        values, unit = quantity(table, name, "energy", given)
        return _in_kwh(table, name, values, unit)
    return None


def reading_pair(table: Table, numeric: list[str]) -> tuple[str, str] | None:
    """Return the columns of a meter's two readings, even if they say no more than `start value` and `end value`."""
    sides = {}
    for name in numeric:
        words = table.words[name]
        side = "start" if re.search(_FIRST, words) else "end" if re.search(_LAST, words) else side_of(table, name)
        if side and table.says(name, _READING) and not table.says(name, _NO_READING) and not time_kind(table, name):
            sides.setdefault(side, name)
    if len(sides) < 2:
        return None
    head = replace(table.take(np.arange(min(len(table), 500))), notes=[])
    rises = numbers(head, sides["end"]) - numbers(head, sides["start"])
    return (sides["start"], sides["end"]) if np.sum(rises > 0) > 4 * np.sum(rises < 0) else None


def _delivered_columns(table: Table) -> list[str]:
    """Return the columns that may hold the energy delivered: by the user's word, their header, or a unit in a cell."""
    names = find_columns(table, "energy", ENERGY, rf"{_NOT_DELIVERED}|{MONEY}|\bk?w\b|\bid\b")
    if table.given("energy") is not None:
        return names
    if table.options.column is not None:
        return [table.column(table.options.column, "column")]
    names = [name for name in names if not (table.says(name, _METER) and side_of(table, name))]
    names = [name for name in names if find_unit(name, "energy") or not table.says(name, DURATION)]
    if names:
        return names
    others = find_columns(table, "energy", "", _NOT_DELIVERED)
    return [name for name in others if re.fullmatch(r"(?i)[\d., ]+k?wh", table.sample(name)[0])]


def _meter_column(table: Table, role: str, side: str) -> str | None:
    """Return the column of the meter's reading at the `start` or the `end` of a session, if there is one."""
    for name in find_columns(table, role, _METER, "odo"):
        if table.given(role) or side_of(table, name) == side:
            return name
    return None


def _best_energy_column(table: Table, names: list[str]) -> str:
    """Return the column whose header most clearly names the whole energy, and refuse a tie between different ones."""

    def rank(name: str) -> tuple[bool, ...]:
        states_unit = find_unit(name, "energy") is not None
        return table.says(name, "total|gesamt|deliver"), states_unit, table.says(name, "energ|consum|charged")

    best = max(names, key=rank)
    tied = [name for name in names if rank(name) == rank(best)]
    # The same energy in two units is no choice at all.
    without_units = {re.sub(r"\b[km]?wh\b", "", table.words[name]).strip() for name in tied}
    if len(without_units) > 1:
        raise table.question(
            f"the energy could be any of {listed(tied)}. Name one with {table.key}.columns.energy.",
            columns={"energy": best},
        )
    if len(names) > 1:
        others = listed(name for name in names if name != best)
        table.note(f"The energy is '{best}', and not {others} ({table.key}.columns.energy).")
    return best


def _in_kwh(table: Table, name: str, values: Floats, unit: Unit | None) -> Floats:
    """Return energies in kWh. If the file states no unit, the size of the median session decides it."""
    unit = unit or unit_elsewhere(table, "energy")
    positive = values[values > 0]
    median = float(np.median(positive)) if len(positive) else 1.0
    if unit is None:
        if 0.2 < median < 300:
            unit = Unit(name="kWh", measure="energy")
        elif 1000 < median < 300_000:
            unit = Unit(name="Wh", measure="energy", scale=1e-3)
        else:
            raise table.question(
                f"'{name}' states no unit, and {median:g} is no usual session. Set {table.key}.unit.", unit="Wh"
            )
        table.note(
            f"'{name}' states no unit and was read as {unit.name}, since its median is {median:g} ({table.key}.unit)."
        )
        return values * unit.scale
    if unit.measure != "energy":
        raise table.question(
            f"'{name}' is in {unit.name}, which is not energy. Set {table.key}.unit to kWh or Wh.", unit="kWh"
        )
    median_kwh = median * unit.scale
    if len(positive) and not 0.05 < median_kwh < 1000:
        table.warn(f"In {unit.name}, '{name}' gives an unlikely median of {median_kwh:g} kWh. Check {table.key}.unit.")
    return values * unit.scale
