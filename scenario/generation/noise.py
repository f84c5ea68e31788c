"""Random signals that are functions of time, so an instant has the same value in whatever span it is asked for."""

import zlib

import numpy as np
from scipy.special import ndtri

from ...arrays import Floats


def smooth_noise(hours: Floats, period_hours: float, seed: int, stream: str) -> Floats:
    """Standard normal at every instant, and independent between instants two periods apart."""
    knot, part = np.divmod(hours / period_hours, 1)
    key = _mix(_mix(np.array([seed % 2**64], np.uint64)) + np.uint64(zlib.crc32(stream.encode())))
    index = knot.astype(np.int64).astype(np.uint64)
    before, after = (_normal(key + index + np.uint64(step)) for step in (0, 1))
    # The squares of these weights sum to one, so the variance does not dip between knots.
    return before * np.cos(part * np.pi / 2) + after * np.sin(part * np.pi / 2)


def _normal(counter: np.ndarray) -> Floats:
    return ndtri(((_mix(counter) >> np.uint64(12)) + 0.5) / 2**52)


def _mix(state: np.ndarray) -> np.ndarray:
    """SplitMix64's hash: numpy's generators cannot be read at an array of positions."""
    state = (state + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))
