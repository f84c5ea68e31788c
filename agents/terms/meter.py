"""The energy bill at an aggregator's meter: its prices, and the convex form in which a plan minimises it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Bools
from ...errors import SettingError, TermError
from ...scenario.scenario import Prices
from ..data import AggregatorData
from ..plugins import blaming, check_shape
from .base import AggregatorTerm
from .slots import named_slots

_NO_POWER_KW = 1e-9


def export_pays_more(prices: Prices) -> Bools:
    """Return the slots in which the export price is above the import price."""
    return prices.export_per_kwh > prices.import_per_kwh + 1e-12


def prices_of_terms(data: AggregatorData, terms: Sequence[AggregatorTerm]) -> list[Prices]:
    """Return the prices of each term that states any for the meter, or say what is wrong with them."""
    found = []
    for term in terms:
        if term.has_own("meter_prices"):
            what = f"meter_prices of the term {term.name}"
            with blaming(what):
                prices = term.meter_prices(data)
            if not isinstance(prices, Prices):
                raise TermError(f"{what} must return prices like data.prices, not {prices!r}")
            for profile in (prices.import_per_kwh, prices.export_per_kwh):
                check_shape(profile, (data.horizon.slots,), f"each price from {what}")
            found.append(prices)
    return found


def billed_prices(data: AggregatorData, terms: Sequence[AggregatorTerm]) -> Prices:
    """Return the prices of the first term that has others than the scenario's, or else the scenario's."""
    for prices in prices_of_terms(data, terms):
        same_import = np.array_equal(prices.import_per_kwh, data.prices.import_per_kwh)
        if not (same_import and np.array_equal(prices.export_per_kwh, data.prices.export_per_kwh)):
            return prices
    return data.prices


def convex_prices(data: AggregatorData, prices: Prices, term: str, keys: str) -> Prices:
    """Return prices that give the same bill for every load that the aggregator can have, and a convex one.

    Where export pays more than import, the meter must run one way, and the price of that way serves for both.

    Raises:
        SettingError: If it can run both ways in such a slot. The message names `term`, and the prices' `keys`.
    """
    inverted = export_pays_more(prices)
    if not inverted.any():
        return prices
    lowest_kw, highest_kw = data.load_range_kw or (-np.inf, np.inf)
    exports = inverted & (lowest_kw < -_NO_POWER_KW)
    both_ways = exports & (highest_kw > _NO_POWER_KW)
    if both_ways.any():
        raise SettingError(
            f"the term {term} is not convex at aggregator {data.name}, which would sell for more than it buys: export "
            f"pays more than import, and it can do either, in {named_slots(data.horizon, both_ways)}. Change {keys} "
            "there, or bar one direction there with a cap of 0 in aggregator.connection_cap.export_kw or .import_kw"
        )
    import_per_kwh = np.where(exports, prices.export_per_kwh, prices.import_per_kwh)
    export_per_kwh = np.where(inverted, import_per_kwh, prices.export_per_kwh)
    return replace(prices, import_per_kwh=import_per_kwh, export_per_kwh=export_per_kwh)
