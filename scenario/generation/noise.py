"""Random signals that are functions of time, so an instant has the same value in whatever span it is asked for."""

import zlib

import numpy as np
from scipy.special import ndtri

from ...arrays import Floats


def smooth_noise(hours: Floats, period_hours: float, seed: int, stream: str) -> Floats:
    """Return noise that is standard normal at every instant, and independent between instants two periods apart.

    It blends independent draws at knots one period apart. Each `stream` names a signal of its own for the same seed.
    """
    knot, fraction = np.divmod(hours / period_hours, 1)
    seed_key = _splitmix64(np.array([seed % 2**64], np.uint64))
    key = _splitmix64(seed_key + np.uint64(zlib.crc32(stream.encode())))
    index = knot.astype(np.int64).astype(np.uint64)
    before = _normal(key + index)
    after = _normal(key + index + np.uint64(1))
    # The squares of these weights sum to one, so the variance does not dip between knots.
    return before * np.cos(fraction * np.pi / 2) + after * np.sin(fraction * np.pi / 2)


def _normal(counter: np.ndarray) -> Floats:
    """Return the standard normal draw that belongs to each counter."""
    uniform = ((_splitmix64(counter) >> np.uint64(12)) + 0.5) / 2**52
    return ndtri(uniform)


def _splitmix64(state: np.ndarray) -> np.ndarray:
    """Return SplitMix64's hash of each state, since numpy's generators cannot be read at an array of positions."""
    state = (state + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))
