"""The limits that an aggregator's terms put on its load."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Floats
from ...errors import TermError
from ..data import AggregatorData
from .base import AggregatorTerm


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


def between_caps_kw(import_kw: float | None, export_kw: float | None) -> tuple[float, float]:
    """Return the lowest and the highest load under an import and an export cap, either of which may be None."""
    lowest = -np.inf if export_kw is None else -export_kw
    highest = np.inf if import_kw is None else import_kw
    return lowest, highest
