"""Shares out whole things, such as cars or homes, in proportion to weights."""

import numpy as np

from ...arrays import Floats, Ints


def apportion(weights: Floats, count: int) -> Ints:
    """Return, for each of `count` things in turn, the index of the weight that gets it.

    Each weight gets within one of its exact share. Weights that add up to nothing count as equal.
    """
    if not weights.sum() > 0:
        weights = np.ones(len(weights))
    cumulative_counts = np.rint(np.cumsum(weights) / weights.sum() * count).astype(np.int64)
    return np.repeat(np.arange(len(weights)), np.diff(cumulative_counts, prepend=0))
