"""Between which loads each aggregator can lie. That tells whether its meter can run both ways in a slot."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ...agents.data import AggregatorData
from ...agents.devices.base import Device
from ...agents.devices.units import DeviceData
from ...agents.terms.base import AggregatorTerm
from ...agents.terms.caps import load_limits_kw
from ...agents.terms.meter import export_pays_more, prices_of_terms


def with_load_ranges(
    aggregators: list[AggregatorData],
    terms: Sequence[Sequence[AggregatorTerm]],
    batches: Iterable[tuple[Device, DeviceData]],
    one_way: bool,
) -> list[AggregatorData]:
    """Give each aggregator its `load_range_kw`, if export pays more than import at any meter that a term bills.

    `batches` holds all flexible units, and is read only then. With `one_way`, a range that spans zero is cut to the
    side of the base load.
    """
    slots = aggregators[0].horizon.slots
    inverted = np.zeros(slots, dtype=bool)
    for data, own_terms in zip(aggregators, terms, strict=True):
        for prices in prices_of_terms(data, own_terms):
            inverted |= export_pays_more(prices)
    if not inverted.any():
        return aggregators

    base_kw = np.array([data.base_kw for data in aggregators])
    reach_kw = np.array([base_kw, base_kw])
    for device, batch in batches:
        cells = batch.units.aggregator[batch.units.owner] * slots + batch.units.slot
        for total_kw, power_kw in zip(reach_kw, device.power_range_kw(batch, inverted), strict=True):
            total_kw += np.bincount(cells, power_kw, total_kw.size).reshape(total_kw.shape)
    # A cap that is out of reach is broken, and so narrows the range no further than to one end.
    lowest_kw, highest_kw = np.clip(load_limits_kw(aggregators, terms), *reach_kw)
    if one_way:
        both_ways = (lowest_kw < 0) & (highest_kw > 0)
        lowest_kw[both_ways & (base_kw >= 0)] = 0
        highest_kw[both_ways & (base_kw < 0)] = 0
    lowest_kw[:, ~inverted] = -np.inf
    highest_kw[:, ~inverted] = np.inf
    return [replace(data, load_range_kw=(lowest_kw[row], highest_kw[row])) for row, data in enumerate(aggregators)]
