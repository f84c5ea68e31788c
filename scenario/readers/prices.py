"""Prices from a market's export, or from any table of time and price."""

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
from ..tables.vocabulary import CARBON, EXPORT, PRICE
from .series import chosen_columns, is_bookkeeping, note_missing, read_series, to_series, value_columns

_COMPONENT = r"congestion|loss|intraday|\bexcl?\b|forecast"


def read_prices(path: Source, options: TableOptions | None = None, key: str = "prices") -> TimeSeries:
    """`price_per_kwh`, and `export_per_kwh` and `carbon_kg_per_kwh` where the file has them."""
    return read_series(path, options, key, prices_of)


def prices_of(table: Table) -> TimeSeries:
    table.check_roles([*AXIS_ROLES, "price", "export", "carbon"])
    table, axis, chosen = chosen_columns(*find_axis(table))
    numeric = value_columns(table, axis)
    chosen = chosen or table.given("price")
    carbon = _extra(
        table,
        "carbon",
        [
            name
            for name in numeric
            if table.says(name, CARBON) and find_unit(name, "carbon") and not find_unit(name, "currency")
        ],
    )
    exports = [
        name for name in numeric if table.says(name, EXPORT) and is_price(table, name) and name not in (chosen or [])
    ]
    export = _extra(table, "export", exports if len(numeric) > 1 else [])
    name = _price_column(table, chosen or [], [name for name in numeric if name not in (carbon, export)])
    values, unit = _per_kwh(table, name, given_unit(table, None, "price") or given_unit(table, "price", "price"))
    table.roles["price_per_kwh"] = f"{name}, in {unit.name}"
    columns = {"price_per_kwh": values}
    if export:
        given = given_unit(table, "export", "price") or (None if find_unit(export, "price") else unit)
        columns["export_per_kwh"], table.roles["export_per_kwh"] = _per_kwh(table, export, given)[0], export
    if carbon:
        values, mass = quantity(table, carbon, "carbon", given_unit(table, "carbon", "carbon"))
        if mass is None:
            raise table.error(f"'{carbon}' states no unit. Set {table.key}.units.carbon to g/kWh or kg/kWh.")
        columns["carbon_kg_per_kwh"], table.roles["carbon_kg_per_kwh"] = values * mass.scale, carbon
    series = to_series(table, axis, columns)
    note_missing(table, series)
    return replace(series, currency=unit.currency or _currency(table, name), notes=table.signed_notes())


def is_price(table: Table, name: str) -> bool:
    if find_unit(name, "currency"):
        return True
    unit = find_unit(name, "energy")
    return table.says(name, rf"{PRICE}|\bper ?[km]wh") and (unit is None or unit.measure != "power")


def _extra(table: Table, role: str, found: list[str]) -> str | None:
    given = table.given(role)
    if given is None and len(found) > 1:
        raise table.error(f"the {role} column could be any of {listed(found)}. Set {table.key}.columns.{role}.")
    return next(iter(found if given is None else given), None)


def _price_column(table: Table, chosen: list[str], numeric: list[str]) -> str:
    priced = [name for name in numeric if is_price(table, name)]
    unnamed = [name for name in numeric if not is_bookkeeping(table, name) and not find_unit(name, "energy")]
    names = chosen or priced or [name for name in unnamed if len(set(table.sample(name))) > 1] or unnamed
    if not chosen and len(whole := [name for name in names if not table.says(name, _COMPONENT)]) == 1 < len(names):
        table.note(
            f"The price is '{whole[0]}', and not {listed(sorted(set(names) - set(whole)))} ({table.key}.column)."
        )
        names = whole
    if len(names) > 1:
        short = [re.split(r" ?[\[(](?=[^\[(]*Wh)", name)[0] for name in names]
        raise table.error(
            f"it has {len(names)} prices, for different zones or products. Choose one with {table.key}.column: "
            f"{listed(short if len(set(short)) == len(short) else names, 40)}."
        )
    if not names:
        raise table.error(
            f"no column of numbers gives a price. Name it with {table.key}.column among {listed(table.cells)}."
        )
    if not table.filled(names[0]).any():
        raise table.error(f"'{names[0]}' is empty. Set {table.key}.column to one with prices: {listed(priced, 40)}.")
    if not chosen and not priced:
        table.note(f"'{names[0]}' is the only column of values and was taken as the price ({table.key}.column).")
    return names[0]


def _per_kwh(table: Table, name: str, given: Unit | None) -> tuple[Floats, Unit]:
    values, unit = quantity(table, name, "price", given)
    publisher = publisher_of(table)
    if publisher is None:  # a market's own prices do reach such values
        values = without_placeholders(table, name, values)
    elif publisher.name == "AEMO" and given is None:
        unit = replace(unit, currency="AUD") if unit else find_unit("AUD/MWh", "price")
    unit = unit or unit_elsewhere(table, "price")
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    typical = float(np.median(sizes)) if len(sizes) else 0.0
    if unit is None:
        # 0.25 can only be money per kWh, but 25 is as likely in cents per kWh as in money per MWh.
        money = find_unit(name, "currency") or find_unit(_currency(table, name) or "", "currency")
        if money and money.scale < 1:
            unit = Unit(f"{money.name}/kWh", "price", money.scale, currency=money.currency)
        elif typical < 1.5:
            unit = Unit("money/kWh", "price")
        elif money and money.currency in ("EUR", "USD", "GBP", "AUD", "CAD", "CHF", "$") and typical > 10:
            unit = Unit(f"{money.name}/MWh", "price", 1e-3, currency=money.currency)
        else:
            raise table.error(
                f"'{name}' states no unit, and its median of {typical:g} could be per MWh or per kWh. "
                f"Set {table.key}.unit to one such as EUR/MWh, ct/kWh or NOK/kWh."
            )
        table.note(
            f"'{name}' states no full unit and was read as {unit.name}; its median is {typical:g} ({table.key}.unit)."
        )
    return values * unit.scale, unit


def _currency(table: Table, name: str) -> str | None:
    columns = [other for other in table.cells if table.says(other, "currency|wahrung|valuta|devise|moneda")]
    texts = [name, *table.sample(name)[:1], *(text for other in columns for text in table.sample(other)[:1])]
    return next((unit.currency for text in texts if (unit := find_unit(text, "currency"))), None)
