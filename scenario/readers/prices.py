"""Reads prices from a market's export, or from any table of time and price."""

import re
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ..series import TimeSeries
from ..tables.numbers import given_unit, quantity, unit_elsewhere, without_placeholders
from ..tables.options import TableOptions
from ..tables.table import Source, Table, listed
from ..tables.time.axis import AXIS_ROLES, find_axis
from ..tables.time.publishers import publisher_of
from ..tables.units import Unit, find_unit
from ..tables.vocabulary import CARBON, EXPORT, PRICE, plain
from .carbon import carbon_alone, carbon_columns, carbon_kg_per_kwh
from .series import chosen_columns, is_bookkeeping, note_missing, to_series, value_columns
from .series_files import read_series

_SECONDARY_PRICE = r"congestion|loss|intraday|\bexcl?\b|forecast"
"""Matches the header of a component of the price, or of another price that stands beside the main one."""
_MARKET = (
    r"spot|day ?ahead|wholesale|auction|clearing|marginal|imbalance|settlement|delivery (start|period)|bidding|"
    r"(price|market) ?(area|zone)|\b(lb?mp|rrp|smp|mcp|spp|pun|hoep|epex|p?node)\b"
)
_NO_PRICE = r"%|percent|share|renewable|intensit|forecast|\b[kmg]wh?\b"
_LARGE_CURRENCIES = ("EUR", "USD", "GBP", "AUD", "CAD", "CHF", "$")
"""In these, a price above 10 cannot be per kWh."""


def read_prices(path: Source, options: TableOptions | None = None, key: str = "prices") -> TimeSeries:
    """Return those of the columns `price_per_kwh`, `export_per_kwh` and `carbon_kg_per_kwh` that the files have."""
    return read_series(path, options, key, prices_of)


def prices_of(table: Table) -> TimeSeries:
    """Interpret one table as `read_prices` describes."""
    table.check_roles([*AXIS_ROLES, "price", "export", "carbon"])
    table, axis = find_axis(table)
    intensities = _carbon_without_price(table, value_columns(table, axis))
    if intensities:
        return carbon_alone(table, axis, intensities)
    table, axis, chosen = chosen_columns(table, axis)
    numeric = value_columns(table, axis)
    chosen = chosen or table.given("price") or []
    carbon = _optional_column(table, "carbon", [name for name in numeric if _is_carbon_intensity(table, name)])
    exports = []
    if len(numeric) > 1:
        exports = [
            name for name in numeric if name not in chosen and table.says(name, EXPORT) and is_price(table, name)
        ]
    export = _optional_column(table, "export", exports)
    price = _price_column(table, chosen, [name for name in numeric if name not in (carbon, export)])

    columns = {}
    given = given_unit(table, None, "price") or given_unit(table, "price", "price")
    columns["price_per_kwh"], unit = _per_kwh(table, price, given)
    table.roles["price_per_kwh"] = f"{price}, in {unit.name}"
    if export:
        export_unit = given_unit(table, "export", "price")
        if export_unit is None and not find_unit(export, "price"):
            export_unit = unit
        columns["export_per_kwh"], _ = _per_kwh(table, export, export_unit)
        table.roles["export_per_kwh"] = export
    if carbon:
        columns["carbon_kg_per_kwh"] = carbon_kg_per_kwh(table, carbon)
        table.roles["carbon_kg_per_kwh"] = carbon
    series = to_series(table, axis, columns)
    note_missing(table, series)
    return replace(series, currency=unit.currency or _currency(table, price), notes=table.signed_notes())


def is_price(table: Table, name: str) -> bool:
    """Return whether a column's header names a currency, or a price that is not one of power."""
    if find_unit(name, "currency"):
        return True
    unit = find_unit(name, "energy")
    return table.says(name, rf"{PRICE}|\bper ?[km]wh") and (unit is None or unit.measure != "power")


def _carbon_without_price(table: Table, numeric: list[str]) -> list[str]:
    """Return the columns that may be a carbon intensity, if the table has such and nothing that may be a price."""
    if table.first_rules or table.given("carbon") == []:
        return []
    intensities = table.given("carbon") or carbon_columns(table, numeric)
    others = [name for name in numeric if name not in intensities and not table.says(name, CARBON)]
    wanted = table.options.column or table.options.columns.get("price")
    chosen = table.matching(wanted) if wanted else []
    if any(name in chosen or is_price(table, name) for name in others):
        return []
    # A column of values that says nothing of itself is the price.
    unknown = [name for name in others if not is_bookkeeping(table, name) and not table.says(name, _NO_PRICE)]
    if unknown and len(others) < 3:
        return []
    return [name for name in intensities if name in chosen] or intensities


def _is_carbon_intensity(table: Table, name: str) -> bool:
    return table.says(name, CARBON) and find_unit(name, "carbon") is not None and not find_unit(name, "currency")


def _optional_column(table: Table, role: str, candidates: list[str]) -> str | None:
    """Return the column that the user gave the role, or else the only candidate, or None if there is none."""
    names = table.given(role)
    if names is None:
        if len(candidates) > 1:
            raise table.question(
                f"the {role} column could be any of {listed(candidates)}. Set {table.key}.columns.{role}.",
                columns={role: candidates[0]},
            )
        names = candidates
    return names[0] if names else None


def _price_column(table: Table, chosen: list[str], numeric: list[str]) -> str:
    """Return the column of the price: the user's choice, or the one whose header says so, or the only one of values."""
    priced = [name for name in numeric if is_price(table, name)]
    possible = [name for name in numeric if not is_bookkeeping(table, name) and not find_unit(name, "energy")]
    names = chosen or priced
    if not names:
        varying = [name for name in possible if len(set(table.sample(name))) > 1]
        names = varying or possible
        if table.options.unit is not None or labelled_as_price(table):
            names = _fractional_column(table, numeric) or names
    if not chosen and len(names) > 1:
        main = [name for name in names if not table.says(name, _SECONDARY_PRICE)]
        if len(main) == 1:
            others = sorted(set(names) - set(main))
            table.note(f"The price is '{main[0]}', and not {listed(others)} ({table.key}.column).")
            names = main
    if len(names) > 1:
        without_units = [re.split(r" ?[\[(](?=[^\[(]*Wh)", name)[0] for name in names]
        choices = without_units if len(set(without_units)) == len(names) else names
        raise table.question(
            f"it has {len(names)} prices, for different zones or products. Choose one with {table.key}.column: "
            f"{listed(choices, 40)}.",
            columns={"price": max(names, key=lambda name: table.filled(name).sum())},
        )
    if not names:
        raise table.question(
            f"no column of numbers gives a price. Name it with {table.key}.column among {listed(table.cells)}."
        )
    (price,) = names
    if not table.filled(price).any():
        raise table.error(f"'{price}' is empty. Set {table.key}.column to one with prices: {listed(priced, 40)}.")
    if not chosen and not priced:
        table.note(f"'{price}' is the only column of values and was taken as the price ({table.key}.column).")
    return price


def labelled_as_price(table: Table) -> bool:
    """Return whether a label in the first row says that the rows are prices."""
    labels = [table.sample(name)[0] for name, kind in table.kinds.items() if kind == "text"]
    return re.search(PRICE, plain(" ".join(labels))) is not None


def _fractional_column(table: Table, numeric: list[str]) -> list[str]:
    """Return the one column with fractions, whatever its header, if the others hold only small whole numbers."""
    fractional = [name for name in numeric if not all(re.fullmatch(r"\d{1,3}", text) for text in table.sample(name))]
    return fractional if len(fractional) == 1 and not table.first_rules else []


def _per_kwh(table: Table, name: str, given: Unit | None) -> tuple[Floats, Unit]:
    """Return a column of prices in money per kWh, and the unit in which the file has them."""
    values, unit = quantity(table, name, "price", given)
    publisher = publisher_of(table)
    if not publisher.name:  # A market's own prices do reach the values that are placeholders elsewhere.
        values = without_placeholders(table, name, values)
    custom = find_unit(publisher.price_unit or "", "price")
    if custom and given is None:
        unit = replace(unit, currency=custom.currency) if unit else custom
    unit = unit or unit_elsewhere(table, "price") or _unit_from_size(table, name, values)
    return values * unit.scale, unit


def _unit_from_size(table: Table, name: str, values: Floats) -> Unit:
    """Return the unit that the currency and the size of the prices imply, and refuse if they leave a doubt."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    median = float(np.median(sizes)) if len(sizes) else 0.0
    # 0.25 can only be money per kWh, but 25 is as likely in cents per kWh as in money per MWh.
    money = find_unit(name, "currency") or find_unit(_currency(table, name) or "", "currency")
    if money and money.scale < 1:
        unit = Unit(name=f"{money.name}/kWh", measure="price", scale=money.scale, currency=money.currency)
    elif median < 1.5 and (table.first_rules or not _may_be_cheap_per_mwh(table, name, values)):
        unit = Unit(name="money/kWh", measure="price")
    elif money and money.currency in _LARGE_CURRENCIES and median > 10:
        unit = Unit(name=f"{money.name}/MWh", measure="price", scale=1e-3, currency=money.currency)
    else:
        raise table.question(
            f"'{name}' states no unit, and its median of {median:g} could be per MWh or per kWh. "
            f"Set {table.key}.unit to one such as EUR/MWh, ct/kWh or NOK/kWh.",
            unit="EUR/MWh",
        )
    table.note(
        f"'{name}' states no full unit and was read as {unit.name}; its median is {median:g} ({table.key}.unit)."
    )
    return unit


def _may_be_cheap_per_mwh(table: Table, name: str, values: Floats) -> bool:
    """Return whether prices with a median below 1.5 may be a market's per MWh, on a day of much wind or sun."""
    values = values[np.isfinite(values)]
    if not values.any():
        return False
    sizes = np.abs(values[values != 0])
    median = np.median(sizes)
    low = np.quantile(values, 0.05, method="lower")
    high = np.quantile(sizes, 0.98, method="higher")
    if table.is_frame:  # Its maker chose its units, so only what no price per kWh does counts.
        return bool(values.min() < -1 or high > max(5, 5 * median))
    # Per kWh, few markets go below -0.5, and few prices are both near zero and far above 1 within one file.
    if values.min() < -0.5 or (high > 1.5 and low < high / 15) or high > max(2, 5 * median):
        return True
    if _currency(table, name) in _LARGE_CURRENCIES and median > 0.8:
        return True
    if not any(table.says(other, _MARKET) for other in table.cells) and not re.search(_MARKET, plain(table.preamble)):
        return False
    # Markets publish to a hundredth per MWh. The same prices per kWh are small and have more decimals.
    return bool(high > 1 or np.allclose(values * 100, np.round(values * 100), rtol=0, atol=1e-6))


def _currency(table: Table, name: str) -> str | None:
    """Return the currency in the price's header, or in its first cell, or in a column of currencies."""
    texts = [name, *table.sample(name)[:1]]
    for other in table.cells:
        if table.says(other, "currency|wahrung|valuta|devise|moneda"):
            texts += table.sample(other)[:1]
    for text in texts:
        unit = find_unit(text, "currency")
        if unit:
            return unit.currency
    return None
