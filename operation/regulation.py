"""Frequency regulation: the signal, its hourly score and its payment, by PJM's rules as Cai (2021) gives them."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Floats
from ..errors import InputError

SAMPLE_SECONDS = 10
_LONGEST_DELAY_SECONDS = 300


@dataclass(frozen=True)
class Score:
    """Each part is from 0 to 1."""

    correlation: float
    delay: float
    precision: float

    @property
    def overall(self) -> float:
        return (self.correlation + self.delay + self.precision) / 3


@dataclass(frozen=True)
class RegulationOffer:
    """A regulation offer, with prices per MW."""

    capacity_mw: float
    capacity_price: float
    performance_price: float

    def adjusted(self, score: float, mileage_ratio: float, benefit_factor: float = 1.0) -> "RegulationOffer":
        """The offer as the market ranks it, given the resource's record (Cai 2021, 2.8-2.11)."""
        if not (0 < score <= 1 and benefit_factor > 0 and mileage_ratio >= 0):
            raise InputError(
                "an offer needs a score above 0 and at most 1, a positive benefit factor and a mileage ratio of zero "
                f"or more, not {score}, {benefit_factor} and {mileage_ratio}"
            )
        worth = score * benefit_factor
        return RegulationOffer(
            self.capacity_mw * worth, self.capacity_price / worth, self.performance_price * mileage_ratio / worth
        )


def score(request_kw: Floats, response_kw: Floats, step_seconds: float) -> Score | None:
    """Score one market hour on 10 s means (2.3-2.6), with no allowance for latency. None if nothing was requested."""
    if len(request_kw) != len(response_kw):
        raise InputError(f"the request has {len(request_kw)} steps, but the response has {len(response_kw)}")
    block = max(1, round(SAMPLE_SECONDS / step_seconds))
    samples = len(request_kw) // block
    request, response = (
        np.reshape(series[: samples * block], (samples, block)).mean(axis=1) for series in (request_kw, response_kw)
    )
    if not samples or not np.abs(request).any():
        return None
    precision = float(np.clip(1 - np.abs(response - request).mean() / np.abs(request).mean(), 0, 1))
    lags = min(int(_LONGEST_DELAY_SECONDS / (block * step_seconds)), samples // 2)
    asked = request[: samples - lags] - request[: samples - lags].mean()
    if np.abs(asked).max() <= 1e-9 * np.abs(request).max():
        # A steady request has no shape to correlate with, so precision stands for all three parts.
        return Score(precision, precision, precision)
    given = sliding_window_view(response, samples - lags)
    given = given - given.mean(axis=1, keepdims=True)
    spread = np.linalg.norm(given, axis=1)
    correlation = given @ asked / (np.where(spread > 1e-9, spread, np.inf) * np.linalg.norm(asked))
    lag = int(np.argmax(correlation.round(12)))
    if correlation[lag] <= 0:
        return Score(0.0, 0.0, precision)
    return Score(min(float(correlation[lag]), 1.0), 1 - lag * block * step_seconds / _LONGEST_DELAY_SECONDS, precision)


def mileage_kw(response_kw: Floats) -> float:
    """Summed absolute movement."""
    return float(np.abs(np.diff(response_kw)).sum())


def payment(
    overall_score: float, capacity_mwh: float, mileage_mw: float, capacity_price: float, mileage_price: float
) -> float:
    """Equations 2.12-2.14. Prices are per MW held for an hour, and per MW moved."""
    return overall_score * (capacity_mwh * capacity_price + mileage_mw * mileage_price)
