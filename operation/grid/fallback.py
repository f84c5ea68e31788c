"""The range of power that an aggregator falls back on while it cannot hear from the DSO."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats


@dataclass(frozen=True)
class FallbackEnvelope:
    """The EV power that each aggregator may draw without hearing from the DSO (Rudnik 2022, chapter 7).

    It is safe with all aggregators at their bounds together. Once it has expired, the cars neither draw nor feed.
    """

    low_kw: Floats
    high_kw: Floats
    expires: np.ndarray

    def bounds(self, until: np.datetime64) -> tuple[Floats, Floats]:
        """Return the least and the most power, by aggregator, for a step that ends at `until`."""
        valid = self.expires >= until
        return np.where(valid, self.low_kw, 0.0), np.where(valid, self.high_kw, 0.0)
