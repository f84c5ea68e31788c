"""Scores and pays each aggregator's regulation, hour by hour."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...agents.objectives.reserve_bids import market_hours
from ...arrays import Floats
from ..regulation import Score, mileage_kw, payment, score
from ..settings import RegulationSettings
from .run import Played

_COLUMNS = ("time", "aggregator", "bid_kw", "mileage_kw", "correlation", "delay", "precision", "score", "payment")
_NO_SCORE = Score(correlation=np.nan, delay=np.nan, precision=np.nan)


class RegulationPay(NamedTuple):
    """A table with one row for each aggregator and market hour with a bid, and each aggregator's whole payment."""

    hours: pd.DataFrame
    by_aggregator: Floats


def regulation_pay(played: Played, market: RegulationSettings) -> RegulationPay:
    """Score and pay every hour with a bid."""
    horizon = played.scenario.horizon
    names = played.scenario.aggregators.name
    times = horizon.times
    rows = []
    paid = np.zeros(len(names))
    for first, stop in pairwise([*market_hours(horizon), horizon.slots]):
        steps = slice(first * played.steps_per_slot, stop * played.steps_per_slot)
        for aggregator in np.flatnonzero(played.steps.bid_kw[steps].any(axis=0)):
            figures = _hour_figures(played, market, steps, int(aggregator), slots=stop - first)
            rows.append({"time": times[first], "aggregator": names[aggregator], **figures})
            paid[aggregator] += figures["payment"]
    return RegulationPay(hours=pd.DataFrame(rows, columns=pd.Index(_COLUMNS)), by_aggregator=paid)


def _hour_figures(
    played: Played, market: RegulationSettings, steps: slice, aggregator: int, slots: int
) -> dict[str, float]:
    """Return one aggregator's bid, score and payment. An hour with no request has no score, and is paid in full."""
    bid_kw = played.steps.bid_kw[steps, aggregator].mean()
    request_kw = played.steps.regulation_kw[steps, aggregator]
    response_kw = played.steps.baseline_kw[steps, aggregator] - played.steps.ev_kw[steps, aggregator]
    earned = score(request_kw, response_kw, played.step_seconds)
    # Movement beyond what was asked for earns nothing.
    moved_kw = min(mileage_kw(response_kw), mileage_kw(request_kw))
    shown = earned or _NO_SCORE
    return {
        "bid_kw": bid_kw,
        "mileage_kw": moved_kw,
        "correlation": shown.correlation,
        "delay": shown.delay,
        "precision": shown.precision,
        "score": shown.overall,
        "payment": payment(
            overall_score=earned.overall if earned else 1.0,
            capacity_mwh=bid_kw * slots * played.scenario.horizon.step_hours / 1e3,
            mileage_mw=moved_kw / 1e3,
            capacity_price=market.capacity_price,
            mileage_price=market.mileage_price,
        ),
    }
