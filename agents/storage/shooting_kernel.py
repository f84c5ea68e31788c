"""The exact step of batteries that taper or go on from one stay to the next, compiled.

As in `kernel`, each slot's power is a clipped ramp in the marginal value of stored energy. Here that value also rises
after each slot in which the taper binds, so a schedule follows from the first value only by playing it forward. All
energies rise with the first value. So the optimum lies between a play that ends too low and one that ends too high, and
as far as those two agree, it is known. Narrow the two values, keep the part that is known, and go on from its end.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...compiling import njit_borrowing, njit_cached_with
from . import kernel
from .kernel import Costs, Departures

_TOLERANCE_KWH = 1e-9
_AGREE_KWH = 1e-8
_PLAYS = 300
_WIDEST = 1e13
"""Times the ramps' width. A value beyond that moves no power, so a bound that is still missed is out of reach."""

_LOW = 0
_HIGH = 1
_TRIED = 2


class Entries(NamedTuple):
    """What the step needs of each entry. A *run* is a battery's stay, with all those that are linked to it.

    Attributes:
        run_offset: Run `i` has the entries `run_offset[i]:run_offset[i + 1]`.
        initial_kwh: By run.
        owner: The battery.
        stored_kwh: What a slot of charging at the rating adds to the battery.
        drawn_kwh: What a slot of discharging at the rating takes from it.
        trip_kwh: What is used just before the entry.
        taper: The most that the entry stores, as a share of the way from its first energy to `taper_end_kwh`.
        low_kwh: The least energy at its end, like `high_kwh`.
    """

    run_offset: Ints
    initial_kwh: Floats
    owner: Ints
    slot: Ints
    stored_kwh: Floats
    drawn_kwh: Floats
    trip_kwh: Floats
    taper: Floats
    taper_end_kwh: Floats
    low_kwh: Floats
    high_kwh: Floats


class _Problem(NamedTuple):
    """All that does not change within a step. `price` is by entry, and `curvature` the same for all ramps."""

    entries: Entries
    fleet: kernel.BatteryArrays
    costs: Costs
    departures: Departures
    price: Floats
    curvature: float


@njit_cached_with(kernel, nogil=True, error_model="numpy")
def answer(
    entries: Entries,
    fleet: kernel.BatteryArrays,
    costs: Costs,
    departures: Departures,
    price: Floats,
    penalty: float,
    first_value: Floats,
) -> tuple[Floats, Floats]:
    """Return the best charging and discharging at a price and a penalty, by entry, as shares of the connected power.

    `first_value` holds the marginal value at which each run's search starts, and is updated.
    """
    problem = _Problem(entries, fleet, costs, departures, price, 2.0 * costs.quadratic_per_kwh + penalty)
    charge = np.empty(len(price))
    discharge = np.empty(len(price))
    longest = np.diff(entries.run_offset).max()
    energy_kwh = np.empty((3, longest))
    for run in range(len(first_value)):
        start = entries.run_offset[run]
        end = entries.run_offset[run + 1]
        start_kwh = entries.initial_kwh[run]
        value = first_value[run]
        while start < end:
            value, stop = _narrow(problem, start, end, start_kwh, value, energy_kwh, charge, discharge)
            if start == entries.run_offset[run]:
                first_value[run] = value
            reached_kwh = energy_kwh[_TRIED, stop - 1 - start]
            start_kwh = min(max(reached_kwh, entries.low_kwh[stop - 1]), entries.high_kwh[stop - 1])
            start = stop
    return charge, discharge


@njit_borrowing(error_model="numpy")
def _narrow(
    problem: _Problem,
    start: int,
    end: int,
    start_kwh: float,
    value: float,
    energy_kwh: Floats,
    charge: Floats,
    discharge: Floats,
) -> tuple[float, int]:
    """Search for the value at `start`. Return it, and the entry up to which the last play is the optimum."""
    first_guess = value
    low = -np.inf
    high = np.inf
    low_miss_kwh = 0.0
    high_miss_kwh = 0.0
    low_stop = end
    high_stop = end
    reach = max(0.05 * problem.curvature, 1e-4 * abs(value))
    stop = end
    for attempt in range(_PLAYS):
        miss_kwh, stop = _play(problem, start, end, start_kwh, value, energy_kwh[_TRIED], charge, discharge)
        if abs(miss_kwh) <= _TOLERANCE_KWH:
            break
        side = _LOW if miss_kwh < 0.0 else _HIGH
        for position in range(stop - start):
            energy_kwh[side, position] = energy_kwh[_TRIED, position]
        if side == _LOW:
            low = value
            low_miss_kwh = miss_kwh
            low_stop = stop
        else:
            high = value
            high_miss_kwh = miss_kwh
            high_stop = stop

        if np.isinf(low) or np.isinf(high):
            if reach > _WIDEST * problem.curvature:
                return first_guess, stop
            guess = value + reach if side == _LOW else value - reach
            reach *= 4.0
        else:
            known = _agreed(energy_kwh, min(low_stop, high_stop) - start)
            guess = 0.5 * (low + high)
            if start + known == min(low_stop, high_stop) or not low < guess < high or attempt == _PLAYS - 1:
                return value, start + max(known, 1)
            # The secant is exact once both values are on one linear piece. Halving in between assures progress.
            secant = low + (high - low) * low_miss_kwh / (low_miss_kwh - high_miss_kwh)
            if attempt % 2 == 1 and low < secant < high:
                guess = secant
        value = guess
    return value, stop


@njit_borrowing()
def _agreed(energy_kwh: Floats, length: int) -> int:
    """Return for how many entries the play that is too low and the one that is too high have the same energy."""
    for position in range(length):
        if energy_kwh[_HIGH, position] - energy_kwh[_LOW, position] > _AGREE_KWH:
            return position
    return length


@njit_borrowing(error_model="numpy")
def _play(
    problem: _Problem,
    start: int,
    end: int,
    stored_kwh: float,
    value: float,
    energy_kwh: Floats,
    charge: Floats,
    discharge: Floats,
) -> tuple[float, int]:
    """Play entries from a first value until a bound is broken. Return the excess, and the entry after the last."""
    entries = problem.entries
    for entry in range(start, end):
        stored_kwh -= entries.trip_kwh[entry]
        charging, discharging, gain_kwh = _at_value(problem, entry, value)
        taper = entries.taper[entry]
        most_kwh = taper * max(entries.taper_end_kwh[entry] - stored_kwh, 0.0)
        if gain_kwh > most_kwh:
            own_value = _value_for(problem, entry, most_kwh, value)
            charging, discharging, gain_kwh = _at_value(problem, entry, own_value)
            # A kWh that is stored earlier takes room from this slot, so it is worth less than one that is stored later.
            value += (value - own_value) * taper / (1.0 - taper)
        charge[entry] = charging
        discharge[entry] = discharging
        stored_kwh += gain_kwh
        energy_kwh[entry - start] = stored_kwh
        excess_kwh = stored_kwh - min(max(stored_kwh, entries.low_kwh[entry]), entries.high_kwh[entry])
        if abs(excess_kwh) > _TOLERANCE_KWH and entry < end - 1:
            return excess_kwh, entry + 1
    return stored_kwh - _wanted_kwh(problem, entries.owner[end - 1], value), end


@njit_borrowing(error_model="numpy")
def _wanted_kwh(problem: _Problem, battery: int, value: float) -> float:
    """Return the energy with which a battery best leaves, at a marginal value."""
    departures = problem.departures
    own = min(battery, len(departures.most_short_kwh) - 1)
    if value < departures.surplus_per_kwh[own]:
        return problem.fleet.final_max_kwh[battery]
    short_kwh = (value - departures.short_per_kwh[own]) / departures.short_per_kwh2[own]
    return problem.fleet.final_min_kwh[battery] - min(max(short_kwh, 0.0), departures.most_short_kwh[own])


@njit_borrowing(error_model="numpy")
def _at_value(problem: _Problem, entry: int, value: float) -> tuple[float, float, float]:
    """Return an entry's charging and discharging at a marginal value, and the energy that they store."""
    costs = problem.costs
    fleet = problem.fleet
    battery = problem.entries.owner[entry]
    slot = problem.entries.slot[entry]
    row = min(battery, len(costs.knots) - 1)
    on_charge = value * fleet.charge_efficiency[battery] - problem.price[entry] - costs.charge_per_kwh[slot]
    on_discharge = problem.price[entry] - value / fleet.discharge_efficiency[battery] - costs.discharge_per_kwh[slot]
    charging = 0.0
    discharging = 0.0
    for piece in range(costs.charge_extra.shape[1]):
        knot = costs.knots[row, piece]
        next_knot = costs.knots[row, piece + 1]
        level = (on_charge - costs.charge_extra[row, piece]) / problem.curvature
        charging += max(min(level, next_knot, fleet.charge_limit[entry]) - knot, 0.0)
        level = (on_discharge - costs.discharge_extra[row, piece]) / problem.curvature
        discharging += max(min(level, next_knot, fleet.discharge_limit[entry]) - knot, 0.0)
    gain_kwh = problem.entries.stored_kwh[entry] * charging - problem.entries.drawn_kwh[entry] * discharging
    return charging, discharging, gain_kwh


@njit_borrowing(error_model="numpy")
def _value_for(problem: _Problem, entry: int, gain_kwh: float, above: float) -> float:
    """Return the value, below `above`, at which an entry stores so much. It interpolates between the ramps' corners."""
    costs = problem.costs
    fleet = problem.fleet
    battery = problem.entries.owner[entry]
    slot = problem.entries.slot[entry]
    row = min(battery, len(costs.knots) - 1)
    price = problem.price[entry]
    high = above
    _, _, high_kwh = _at_value(problem, entry, high)
    low = -np.inf
    low_kwh = 0.0
    for corner in range(4 * costs.charge_extra.shape[1]):
        piece = corner // 4
        knot = costs.knots[row, piece + corner % 2]
        if corner % 4 < 2:
            marginal = costs.charge_extra[row, piece] + problem.curvature * min(knot, fleet.charge_limit[entry])
            value = (price + costs.charge_per_kwh[slot] + marginal) / fleet.charge_efficiency[battery]
        else:
            marginal = costs.discharge_extra[row, piece] + problem.curvature * min(knot, fleet.discharge_limit[entry])
            value = (price - costs.discharge_per_kwh[slot] - marginal) * fleet.discharge_efficiency[battery]
        if low < value < high:
            _, _, stored_kwh = _at_value(problem, entry, value)
            if stored_kwh > gain_kwh:
                high = value
                high_kwh = stored_kwh
            else:
                low = value
                low_kwh = stored_kwh
    if np.isinf(low):
        return high
    return low + (high - low) * (gain_kwh - low_kwh) / (high_kwh - low_kwh)
