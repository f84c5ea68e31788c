"""The limits that an aggregator's terms put on its load."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Floats
from ...errors import TermError
from .base import AggregatorTerm
from .views import AggregatorData


def load_limits_kw(
    aggregators: Sequence[AggregatorData], terms: Sequence[Sequence[AggregatorTerm]]
) -> tuple[Floats, Floats]:
    """Return the lowest and the highest load that all of each aggregator's terms allow, as [aggregator, slot].

    The limits include the base load, and are infinite where no term sets one.
    """
    shape = (len(aggregators), aggregators[0].horizon.slots)
    lowest = np.full(shape, -np.inf)
    highest = np.full(shape, np.inf)
    for row, (data, own_terms) in enumerate(zip(aggregators, terms, strict=True)):
        for term in own_terms:
            low, high = term.limits_kw(data)
            lowest[row] = np.maximum(lowest[row], low)
            highest[row] = np.minimum(highest[row], high)
        if (lowest[row] > highest[row]).any():
            raise TermError(f"the terms of aggregator {data.name} set its lowest load above its highest")
    return lowest, highest
