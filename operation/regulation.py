"""Frequency regulation: the signal, its hourly score and its payment, by PJM's rules as Cai (2021) gives them."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..agents.objectives.reserve_bids import precision
from ..arrays import Floats
from ..errors import SettingError

SAMPLE_SECONDS = 10
_LONGEST_DELAY_SECONDS = 300


@dataclass(frozen=True)
class Score:
    """How well a resource followed the signal for an hour. Each part is from 0 to 1."""

    correlation: float
    delay: float
    precision: float

    @property
    def overall(self) -> float:
        """The mean of the three parts."""
        return (self.correlation + self.delay + self.precision) / 3


@dataclass(frozen=True)
class RegulationOffer:
    """An offer of regulation capacity in a market like PJM's.

    Attributes:
        capacity_mw: The power by which the resource can move either way, in MW.
        capacity_price: What it asks for holding that capacity, per MW.
        performance_price: What it asks for moving, per MW moved.
    """

    capacity_mw: float
    capacity_price: float
    performance_price: float

    def adjusted(self, score: float, mileage_ratio: float, benefit_factor: float = 1.0) -> "RegulationOffer":
        """Return the offer as the market ranks it, given the resource's record (Cai 2021, 2.8-2.11).

        Args:
            score: The resource's past performance score, above 0 and at most 1, such as `regulation_score`.
            mileage_ratio: The MW that the signal moves for each MW of capacity.
            benefit_factor: What a MW that follows this signal is worth, in MW of conventional regulation.

        Returns:
            The offer in effective MW, with both prices per effective MW of capacity.

        Raises:
            SettingError: An argument is out of its range.
        """
        if not (0 < score <= 1 and benefit_factor > 0 and mileage_ratio >= 0):
            raise SettingError(
                "an offer needs a score above 0 and at most 1, a positive benefit factor and a mileage ratio of zero "
                f"or more, not {score}, {benefit_factor} and {mileage_ratio}"
            )
        worth = score * benefit_factor
        return RegulationOffer(
            capacity_mw=self.capacity_mw * worth,
            capacity_price=self.capacity_price / worth,
            performance_price=self.performance_price * mileage_ratio / worth,
        )


def score(request_kw: Floats, response_kw: Floats, step_seconds: float) -> Score | None:
    """Score one market hour on 10 s means (2.3-2.6), with no allowance for latency. None if nothing was requested."""
    if len(request_kw) != len(response_kw):
        raise SettingError(f"the request has {len(request_kw)} steps, but the response has {len(response_kw)}")
    steps_per_sample = max(1, round(SAMPLE_SECONDS / step_seconds))
    request_kw = _block_means(request_kw, steps_per_sample)
    response_kw = _block_means(response_kw, steps_per_sample)
    if not request_kw.any():
        return None
    precise = float(np.clip(precision(request_kw, response_kw), 0, 1))

    most_lags = min(int(_LONGEST_DELAY_SECONDS / (steps_per_sample * step_seconds)), len(request_kw) // 2)
    compared = len(request_kw) - most_lags
    asked_kw = request_kw[:compared] - request_kw[:compared].mean()
    if np.abs(asked_kw).max() <= 1e-9 * np.abs(request_kw).max():
        # A steady request has no shape to correlate with, so precision stands for all three parts.
        return Score(correlation=precise, delay=precise, precision=precise)
    given_kw = sliding_window_view(response_kw, compared)
    given_kw = given_kw - given_kw.mean(axis=1, keepdims=True)
    spread = np.linalg.norm(given_kw, axis=1)
    correlation = given_kw @ asked_kw / (np.where(spread > 1e-9, spread, np.inf) * np.linalg.norm(asked_kw))
    lag = int(np.argmax(correlation.round(12)))
    if correlation[lag] <= 0:
        return Score(correlation=0.0, delay=0.0, precision=precise)
    return Score(
        correlation=min(float(correlation[lag]), 1.0),
        delay=1 - lag * steps_per_sample * step_seconds / _LONGEST_DELAY_SECONDS,
        precision=precise,
    )


def mileage_kw(response_kw: Floats) -> float:
    """Return the sum of the absolute changes of power from step to step."""
    return float(np.abs(np.diff(response_kw)).sum())


def payment(
    overall_score: float, capacity_mwh: float, mileage_mw: float, capacity_price: float, mileage_price: float
) -> float:
    """Return the payment for a market hour (2.12-2.14). Prices are per MW held for an hour, and per MW moved."""
    return overall_score * (capacity_mwh * capacity_price + mileage_mw * mileage_price)


def _block_means(series: Floats, length: int) -> Floats:
    """Return the mean of each whole block of `length` values."""
    blocks = len(series) // length
    return np.reshape(series[: blocks * length], (blocks, length)).mean(axis=1)
