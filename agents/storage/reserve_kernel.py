"""The step of a car that holds reserve, compiled.

Its variables are the running sums of its charging, discharging and two reserves, in units of its rating. Both a slot's
power and the stored energy are then sums of a few neighbours, so the programme is banded.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from ...arrays import Bools, Floats
from .banded_qp import AT_MOST, EQUAL, SQUARED, Rows, begin, empty_rows, minimise, put
from .kernel import BatteryArrays

_CHARGE, _DISCHARGE, _UP = 0, 1, 2
_ROWS_A_SLOT = 18


class Rules(NamedTuple):
    """What `Headroom` asks, and the cars' quadratic price."""

    holds: Bools
    """By entry: whether reserve may be held."""
    room: Floats
    """[(up, down), entry]: the charger's limits before any lock, as shares of the rating."""
    symmetric: bool
    sustain_slots: float
    deployment: float
    wear_per_kw_hour: float
    quadratic_per_kwh: float
    step_hours: float


@njit(cache=True, nogil=True)
def answer(fleet: BatteryArrays, rules: Rules, prices: Floats, penalty: float, shares: Floats) -> tuple[float, float]:
    """Fill `shares` with what is cheapest at `prices`. Both are [(charge, discharge, up, down), entry].

    `penalty` is on the squares of the three cases' powers. Returns the duality gap in money, and the worst breach.
    """
    stride = 3 if rules.symmetric else 4
    rows = empty_rows(_ROWS_A_SLOT * np.diff(fleet.offset).max() + 2)
    gap = breach = 0.0
    for i in range(len(fleet.aggregator)):
        at, count = fleet.offset[i], fleet.offset[i + 1] - fleet.offset[i]
        scale = penalty + rules.quadratic_per_kwh + rules.wear_per_kw_hour + 1e-12
        for t in range(count):
            for part in range(4):
                scale = max(scale, abs(prices[part, at + t]))
        linear, x = np.zeros(stride * count), np.empty(stride * count)
        rows.used[0] = 0
        for t in range(count):
            _powers(rows, fleet, rules, at + t, t, stride, penalty, scale)
            _energies(rows, fleet, rules, i, t, stride)
            for part in range(4):
                column = stride * t + min(part, stride - 1)
                linear[column] += prices[part, at + t] / scale
                if t:
                    linear[column - stride] -= prices[part, at + t] / scale
        own_gap, own_breach = minimise(rows, linear, x)
        gap += own_gap * scale * fleet.rating_kw[i] * rules.step_hours
        breach = max(breach, own_breach if np.isfinite(x.sum()) else np.inf)
        for t in range(count):
            for part in range(4):
                column = stride * t + min(part, stride - 1)
                shares[part, at + t] = max(x[column] - (x[column - stride] if t else 0.0), 0.0) / fleet.share[at + t]
    return gap, breach


@njit(cache=True, _nrt=False)  # pyright: ignore[reportCallIssue]
def _power(rows: Rows, t: int, stride: int, part: int, factor: float) -> None:
    put(rows, stride * t + part, factor)
    put(rows, stride * (t - 1) + part, -factor)


@njit(cache=True, _nrt=False)  # pyright: ignore[reportCallIssue]
def _powers(
    rows: Rows, fleet: BatteryArrays, rules: Rules, k: int, t: int, stride: int, penalty: float, scale: float
) -> None:
    """The limits and the squares of one slot's powers."""
    share, per_square = fleet.share[k], 1 / (fleet.share[k] * scale)
    for part in range(2):
        limit = share * (fleet.discharge_limit[k] if part else fleet.charge_limit[k])
        begin(rows, AT_MOST if limit > 0 else EQUAL, limit)
        _power(rows, t, stride, part, 1.0)
        if limit > 0:
            begin(rows, AT_MOST, 0.0)
            _power(rows, t, stride, part, -1.0)
        begin(rows, SQUARED, (2 * rules.quadratic_per_kwh + penalty) * per_square)
        _power(rows, t, stride, part, 1.0)
    for part in range(_UP, stride):
        begin(rows, AT_MOST if rules.holds[k] else EQUAL, 0.0)
        _power(rows, t, stride, part, -1.0)
        begin(rows, SQUARED, (5 - stride) * rules.wear_per_kw_hour * per_square)
        _power(rows, t, stride, part, 1.0)
    for side in range(2):
        sign, part = 2.0 * side - 1, min(_UP + side, stride - 1)
        for limited in range(1 + rules.holds[k]):
            begin(
                rows, AT_MOST if limited else SQUARED, rules.room[side, k] * share if limited else penalty * per_square
            )
            _power(rows, t, stride, _CHARGE, sign)
            _power(rows, t, stride, _DISCHARGE, -sign)
            _power(rows, t, stride, part, 1.0)


@njit(cache=True, _nrt=False)  # pyright: ignore[reportCallIssue]
def _stored(rows: Rows, fleet: BatteryArrays, i: int, t: int, stride: int, factor: float) -> None:
    put(rows, stride * t + _CHARGE, factor * fleet.charge_efficiency[i])
    put(rows, stride * t + _DISCHARGE, -factor / fleet.discharge_efficiency[i])


@njit(cache=True, _nrt=False)  # pyright: ignore[reportCallIssue]
def _energies(rows: Rows, fleet: BatteryArrays, rules: Rules, i: int, t: int, stride: int) -> None:
    """The bounds on the stored energy in one slot, with the headroom in them."""
    unit, out_of = fleet.rating_kw[i] * rules.step_hours, 1 / fleet.discharge_efficiency[i]
    slots, spared = rules.sustain_slots, (1 - rules.deployment) * out_of
    for side in range(2):
        sign, part = 2.0 * side - 1, min(_UP + side, stride - 1)
        bound = sign * ((fleet.max_kwh[i] if side else fleet.min_kwh[i]) - fleet.initial_kwh[i]) / unit
        begin(rows, AT_MOST, bound)
        _stored(rows, fleet, i, t, stride, sign)
        put(rows, stride * t + part, out_of)
        put(rows, stride * (t - int(slots)) + part, -spared * (1 - slots % 1))
        put(rows, stride * (t - int(slots) - 1) + part, -spared * (slots % 1))
        if 0 < slots < 1 and rules.holds[fleet.offset[i] + t]:
            begin(rows, AT_MOST, bound)
            _stored(rows, fleet, i, t, stride, sign * slots)
            _stored(rows, fleet, i, t - 1, stride, sign * (1 - slots))
            put(rows, stride * t + part, out_of * slots)
            put(rows, stride * (t - 1) + part, out_of * (rules.deployment - slots))
        exact = fleet.final_max_kwh[i] <= fleet.final_min_kwh[i]
        if fleet.offset[i] + t + 1 == fleet.offset[i + 1] and (side or not exact):
            final = fleet.final_max_kwh[i] if side else fleet.final_min_kwh[i]
            begin(rows, EQUAL if exact else AT_MOST, sign * (final - fleet.initial_kwh[i]) / unit)
            _stored(rows, fleet, i, t, stride, sign)
