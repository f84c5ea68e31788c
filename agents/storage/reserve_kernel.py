"""The step of a car that holds reserve, compiled.

Its variables are the running sums of its charging, discharging and two reserves, in units of its rating. Both a slot's
power and the stored energy are then sums of a few neighbours, so the programme is banded.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from ...arrays import Bools, Floats
from ...compiling import njit_borrowing, njit_cached_with
from . import banded_qp, kernel
from .banded_qp import AT_MOST, EQUAL, SOLVED, SQUARED, QPResult, Rows, begin, empty_rows, minimise, put
from .kernel import BatteryArrays

# The parts of a slot's answer. Symmetric reserve has one variable for both `UP` and `DOWN`.
CHARGE = 0
DISCHARGE = 1
UP = 2
DOWN = 3
PARTS = 4

_ROWS_A_SLOT = 18
_FINAL_ROWS = 2
_STEEPEST_COST = 3.0
"""A bound on the slope of the scaled cost in one part, without a penalty: 1 from its price and 2 from its square."""


class Rules(NamedTuple):
    """What `ReserveRules` asks, and the cars' quadratic price.

    Attributes:
        holds: By entry: whether reserve may be held.
        discharger_limit: By entry: the limit before any direction is fixed, as a share of the rating, like
            `charger_limit`.
    """

    holds: Bools
    discharger_limit: Floats
    charger_limit: Floats
    symmetric: bool
    sustain_slots: float
    deployment: float
    wear_per_kw_hour: float
    quadratic_per_kwh: float
    step_hours: float


class _Slot(NamedTuple):
    """One slot of a car's stay.

    Attributes:
        column: Its first variable.
        stride: The number of variables a slot.
    """

    car: int
    entry: int
    column: int
    stride: int


@njit_cached_with(banded_qp, kernel, nogil=True)
def answer(
    fleet: BatteryArrays, rules: Rules, prices: Floats, penalty: float, shares: Floats, max_iterations: int
) -> QPResult:
    """Fill `shares` with what is cheapest at `prices`. Both are [part, entry].

    `penalty` is on the squares of the three cases' powers.

    Returns:
        The worst status and the worst breach of any car, and the sum of their gaps in money.
    """
    rows = rows_for(fleet)
    status = SOLVED
    gap = 0.0
    breach = 0.0
    for car in range(len(fleet.aggregator)):
        linear, scale = write_programme(rows, fleet, rules, prices, penalty, car)
        x = np.empty(len(linear))
        result = minimise(rows, linear, x, _largest_sum(fleet, rules, car), max_iterations)
        _read_shares(x, fleet, rules, car, shares)
        scaled_gap = result.gap
        if result.status != SOLVED:
            # The shares are clipped at zero, which moves each by up to the breach.
            slots = fleet.offset[car + 1] - fleet.offset[car]
            scaled_gap += _STEEPEST_COST * PARTS * slots * result.breach
        status = max(status, result.status)
        gap += scaled_gap * scale * fleet.rating_kw[car] * rules.step_hours
        breach = max(breach, result.breach)
    return QPResult(status=status, gap=gap, breach=breach)


@njit
def rows_for(fleet: BatteryArrays) -> Rows:
    """Return room for the programme of any one of the cars."""
    longest = 0
    for car in range(len(fleet.aggregator)):
        longest = max(longest, fleet.offset[car + 1] - fleet.offset[car])
    return empty_rows(_ROWS_A_SLOT * longest + _FINAL_ROWS)


@njit
def write_programme(
    rows: Rows, fleet: BatteryArrays, rules: Rules, prices: Floats, penalty: float, car: int
) -> tuple[Floats, float]:
    """Replace `rows` by one car's. Return its linear cost, and the price per kWh by which all its costs are divided."""
    first = fleet.offset[car]
    slots = fleet.offset[car + 1] - first
    stride = _stride(rules)
    scale = penalty + rules.quadratic_per_kwh + rules.wear_per_kw_hour + 1e-12
    for entry in range(first, first + slots):
        for part in range(PARTS):
            scale = max(scale, abs(prices[part, entry]))
    linear = np.zeros(stride * slots)
    rows.used[0] = 0
    for t in range(slots):
        slot = _Slot(car=car, entry=first + t, column=stride * t, stride=stride)
        _add_power_rows(rows, fleet, rules, slot, penalty, scale)
        _add_energy_rows(rows, fleet, rules, slot)
        for part in range(PARTS):
            column = _column(slot, part, 0)
            linear[column] += prices[part, slot.entry] / scale
            if t > 0:
                linear[column - stride] -= prices[part, slot.entry] / scale
    return linear, scale


@njit_borrowing()
def _read_shares(x: Floats, fleet: BatteryArrays, rules: Rules, car: int, shares: Floats) -> None:
    """Turn one car's running sums into shares of its connected power."""
    first = fleet.offset[car]
    stride = _stride(rules)
    for t in range(fleet.offset[car + 1] - first):
        slot = _Slot(car=car, entry=first + t, column=stride * t, stride=stride)
        for part in range(PARTS):
            column = _column(slot, part, 0)
            before = x[column - stride] if t > 0 else 0.0
            shares[part, slot.entry] = max(x[column] - before, 0.0) / fleet.share[slot.entry]


@njit_borrowing()
def _largest_sum(fleet: BatteryArrays, rules: Rules, car: int) -> float:
    """Return a bound on a car's running sums. No part exceeds the span from full discharging to full charging."""
    total = 0.0
    for entry in range(fleet.offset[car], fleet.offset[car + 1]):
        total += fleet.share[entry] * (rules.charger_limit[entry] + rules.discharger_limit[entry])
    return total


@njit_borrowing()
def _stride(rules: Rules) -> int:
    """Return the number of variables a slot."""
    return PARTS - 1 if rules.symmetric else PARTS


@njit_borrowing()
def _column(slot: _Slot, part: int, slots_back: int) -> int:
    """Return the variable of a part's running sum, some slots earlier. Before the stay it is negative."""
    return slot.column - slot.stride * slots_back + min(part, slot.stride - 1)


@njit_borrowing()
def _put_power(rows: Rows, slot: _Slot, part: int, factor: float) -> None:
    """Add a multiple of one part's power to the last row."""
    column = _column(slot, part, 0)
    put(rows, column, factor)
    put(rows, column - slot.stride, -factor)


@njit_borrowing()
def _put_called_power(rows: Rows, slot: _Slot, reserve: int) -> None:
    """Add the power under a full call of a reserve to the last row. It is positive in the direction of the call."""
    sign = 1.0 if reserve == DOWN else -1.0
    _put_power(rows, slot, CHARGE, sign)
    _put_power(rows, slot, DISCHARGE, -sign)
    _put_power(rows, slot, reserve, 1.0)


@njit_borrowing()
def _put_stored(rows: Rows, fleet: BatteryArrays, slot: _Slot, slots_back: int, factor: float) -> None:
    """Add a multiple of the energy gained by the end of this slot, or of an earlier one, to the last row."""
    put(rows, _column(slot, CHARGE, slots_back), factor * fleet.charge_efficiency[slot.car])
    put(rows, _column(slot, DISCHARGE, slots_back), -factor / fleet.discharge_efficiency[slot.car])


@njit_borrowing()
def _add_power_rows(rows: Rows, fleet: BatteryArrays, rules: Rules, slot: _Slot, penalty: float, scale: float) -> None:
    """Add the limits and the squares of one slot's powers."""
    entry = slot.entry
    share = fleet.share[entry]
    per_square = 1 / (share * scale)
    for part in (CHARGE, DISCHARGE):
        limit = share * (fleet.charge_limit[entry] if part == CHARGE else fleet.discharge_limit[entry])
        begin(rows, AT_MOST if limit > 0 else EQUAL, limit)
        _put_power(rows, slot, part, 1.0)
        if limit > 0:
            begin(rows, AT_MOST, 0.0)
            _put_power(rows, slot, part, -1.0)
        begin(rows, SQUARED, (2 * rules.quadratic_per_kwh + penalty) * per_square)
        _put_power(rows, slot, part, 1.0)

    reserves_a_variable = 2 if rules.symmetric else 1
    for reserve in range(UP, slot.stride):
        begin(rows, AT_MOST if rules.holds[entry] else EQUAL, 0.0)
        _put_power(rows, slot, reserve, -1.0)
        begin(rows, SQUARED, reserves_a_variable * rules.wear_per_kw_hour * per_square)
        _put_power(rows, slot, reserve, 1.0)

    for reserve in (UP, DOWN):
        begin(rows, SQUARED, penalty * per_square)
        _put_called_power(rows, slot, reserve)
        if rules.holds[entry]:
            limit = rules.charger_limit[entry] if reserve == DOWN else rules.discharger_limit[entry]
            begin(rows, AT_MOST, limit * share)
            _put_called_power(rows, slot, reserve)


@njit_borrowing()
def _add_energy_rows(rows: Rows, fleet: BatteryArrays, rules: Rules, slot: _Slot) -> None:
    """Add the bounds on the stored energy in one slot, with the headroom in them."""
    car = slot.car
    unit_kwh = fleet.rating_kw[car] * rules.step_hours
    per_delivered = 1 / fleet.discharge_efficiency[car]
    sustain = rules.sustain_slots
    whole_slots = int(sustain)
    part_slot = sustain % 1
    # Before the time for which a call is sustained, only the deployed share of the reserve counts.
    not_deployed = (1 - rules.deployment) * per_delivered
    is_last = slot.entry + 1 == fleet.offset[car + 1]
    final_is_fixed = fleet.final_max_kwh[car] <= fleet.final_min_kwh[car]
    for reserve in (UP, DOWN):
        if reserve == DOWN:
            sign = 1.0
            bound_kwh = fleet.max_kwh[car]
            final_kwh = fleet.final_max_kwh[car]
        else:
            sign = -1.0
            bound_kwh = fleet.min_kwh[car]
            final_kwh = fleet.final_min_kwh[car]
        room = sign * (bound_kwh - fleet.initial_kwh[car]) / unit_kwh
        begin(rows, AT_MOST, room)
        _put_stored(rows, fleet, slot, 0, sign)
        put(rows, _column(slot, reserve, 0), per_delivered)
        put(rows, _column(slot, reserve, whole_slots), -not_deployed * (1 - part_slot))
        put(rows, _column(slot, reserve, whole_slots + 1), -not_deployed * part_slot)
        if 0 < sustain < 1 and rules.holds[slot.entry]:
            # A call that starts with the slot ends within it.
            begin(rows, AT_MOST, room)
            _put_stored(rows, fleet, slot, 0, sign * sustain)
            _put_stored(rows, fleet, slot, 1, sign * (1 - sustain))
            put(rows, _column(slot, reserve, 0), per_delivered * sustain)
            put(rows, _column(slot, reserve, 1), per_delivered * (rules.deployment - sustain))
        # A fixed final energy needs only one row.
        if is_last and (reserve == DOWN or not final_is_fixed):
            begin(rows, EQUAL if final_is_fixed else AT_MOST, sign * (final_kwh - fleet.initial_kwh[car]) / unit_kwh)
            _put_stored(rows, fleet, slot, 0, sign)
