"""Hourly reserve bids: the market's hours, what a signal calls of a bid, and how well a call was followed.

Plans and operated days share these rules. A plan's bids also survive early departures (Cai 2021, 5.2 and 6.3.2).
"""

import numpy as np
from scipy import sparse

from ...arrays import Floats, Ints
from ...scenario.horizon import Horizon
from ..terms.views import Holdings

UP = 0
"""On the first axis of a reserve or a bid, the part by which the cars can draw less."""
DOWN = 1
"""The part by which they can draw more."""

_DRAWS_IN_TAIL = 20
"""The Monte Carlo sample is as large as puts this many draws below the bid."""
_CELLS_AT_ONCE = 2_000_000


def market_hours(horizon: Horizon) -> Ints:
    """Return the first slot of each hour of the local clock. A slot belongs to the hour in which it starts."""
    local = horizon.edges[:-1] + np.timedelta64(next(iter(horizon.times)).utcoffset() or 0, "us")
    return np.unique(local.astype("M8[h]"), return_index=True)[1]


def hourly_to_slots(horizon: Horizon, hourly: np.ndarray) -> np.ndarray:
    """Repeat each market hour's value, on the last axis, for each of its slots."""
    return np.repeat(hourly, np.diff(market_hours(horizon), append=horizon.slots), axis=-1)


def hourly_least(horizon: Horizon, profiles: Floats) -> Floats:
    """Lower each slot's value, on the last axis, to the least of its market hour."""
    return hourly_to_slots(horizon, np.minimum.reduceat(profiles, market_hours(horizon), axis=-1))


def called_kw(signal: Floats | float, bid_kw: Floats) -> Floats:
    """Return by how much a signal from -1 to 1 asks the cars to draw less, given a [(up, down), ...] bid."""
    return signal * np.where(signal > 0, bid_kw[UP], bid_kw[DOWN])


def precision(request_kw: Floats, response_kw: Floats) -> float:
    """Return 1 less the mean error of a response as a share of the mean request, or NaN if nothing was requested."""
    mean_request_kw = np.abs(request_kw).mean()
    if mean_request_kw == 0:
        return np.nan
    return float(1 - np.abs(response_kw - request_kw).mean() / mean_request_kw)


def early_slot(chance: Floats, slots: Ints) -> Ints:
    """Return in which of its slots, from 0, a car that leaves early does so. The odds rise linearly over the stay.

    `chance` is uniform from 0 to 1. Slot i, counted from 1, has the probability 2i / (n(n + 1)).
    """
    return np.minimum((np.sqrt(1 + 4 * chance * slots * (slots + 1)) - 1) // 2, slots - 1).astype(np.int64)


def safe_bid_kw(horizon: Horizon, held: Holdings, stay_probability: float, risk: float) -> Floats:
    """Return the hourly least that the remaining cars hold with probability 1 - `risk`, as [(up, down), slot].

    A car's reserve is lost from the start of the slot in which it leaves. The draws are always the same.
    """
    counts = np.diff(held.offset)
    slots = horizon.slots
    car = np.repeat(np.arange(len(counts)), counts)
    slot = np.arange(len(car)) + (held.first_slot - held.offset[:-1])[car]
    by_car = np.zeros((len(counts), 2, slots))
    by_car[car, :, slot] = held.reserve_kw.T
    total = by_car.sum(axis=0)
    if stay_probability == 1 or not total.any():
        return hourly_least(horizon, total)

    draws = int(np.ceil(_DRAWS_IN_TAIL / risk))
    random = np.random.default_rng(0)
    starts = market_hours(horizon)
    batch = max(_CELLS_AT_ONCE // max(len(counts), 2 * slots), 1)
    # Row k is what is lost if the car of entry k leaves in that entry's slot.
    lost = np.where(np.arange(slots) >= slot[:, None, None], by_car[car], 0.0).reshape(len(car), -1)
    least = []
    for done in range(0, draws, batch):
        chance = random.random((min(batch, draws - done), len(counts)))
        draw, leaver = np.nonzero(chance < 1 - stay_probability)
        entry = held.offset[leaver] + early_slot(chance[draw, leaver] / (1 - stay_probability), counts[leaver])
        leaving = sparse.csr_array((np.ones(len(draw)), (draw, entry)), (len(chance), len(car)))
        least.append(np.minimum.reduceat(total - (leaving @ lost).reshape(-1, 2, slots), starts, axis=-1))
    bid = np.maximum(np.quantile(np.concatenate(least), risk, axis=0, method="lower"), 0)
    return hourly_to_slots(horizon, bid)
