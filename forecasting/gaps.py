"""Means and look-ups over arrays in which NaN marks a gap. Where nothing is known they give NaN, without a warning."""

import numpy as np

from ..arrays import Floats, Ints


class WindowMeans:
    """Gives the means of [row, slot] profiles over any window of slots, skipping gaps."""

    def __init__(self, values: Floats) -> None:
        known = ~np.isnan(values)
        leading_zero = ((0, 0), (1, 0))
        self._slots = values.shape[1]
        self._sum = np.pad(np.where(known, values, 0).cumsum(axis=1), leading_zero)
        self._count = np.pad(known.cumsum(axis=1, dtype=np.int32), leading_zero)

    def before(self, stop: Ints, slots: int, row: Ints | int = 0) -> Floats:
        """Return the mean over the last `slots` slots before each `stop`, as far as they lie within the profile."""
        first = np.clip(stop - slots, 0, self._slots)
        stop = np.clip(stop, 0, self._slots)
        total = self._sum[row, stop] - self._sum[row, first]
        count = self._count[row, stop] - self._count[row, first]
        return ratio(total, count)


def values_at(values: Floats, row: Ints, slot: Ints) -> Floats:
    """Return `values[row, slot]`, with NaN where the slot lies before the first."""
    return np.where(slot >= 0, values[row, slot.clip(0)], np.nan)


def ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """Divide, with NaN where the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def known_mean(values: np.ndarray) -> np.ndarray:
    """Return the mean over the first axis, skipping gaps."""
    known = ~np.isnan(values)
    return ratio(np.where(known, values, 0).sum(axis=0), known.sum(axis=0, dtype=values.dtype))


def fill_gaps(values: np.ndarray, substitute: np.ndarray) -> np.ndarray:
    """Return `values`, with `substitute` in its gaps."""
    return np.where(np.isnan(values), substitute, values)
