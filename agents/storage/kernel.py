"""The exact EV step, compiled.

Each slot's charging and discharging are clipped linear ramps in the marginal value of stored energy. One value holds
over a run of slots unless the stored energy meets a bound in between. So solve the whole stay for one value; if bounds
are broken, the worst is tight at the optimum: fix the energy there, and solve the two sides in the same way.
A target that may be missed at a price is one more ramp: the shortfall, which makes up the last run's energy.
Powers are shares of the connected power, which gives all of a car's ramps in one direction the same slope.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from ...arrays import Bools, Floats, Ints
from ...compiling import BORROWING

_UNBOUNDED = 1e200
"""Stands for infinity, which fast math does not allow."""
_SIMULTANEOUS = 1e-7
"""A car charges and discharges at once if the lesser of the two, summed over its slots, is above this share."""
_SEARCH_STEPS = 200
_U = np.uint64
"""Unsigned indices spare numba the check for negative ones, which would stop it from vectorising."""

# The fields of the ramps, which are [piece, field, slot of the stay]. Charging starts above one marginal value and
# discharging below another, and each rises to its most.
_CHARGE_ABOVE = 0
_DISCHARGE_BELOW = 1
_MOST_CHARGE = 2
_MOST_DISCHARGE = 3
_RAMP_FIELDS = 4

_inlined = njit(inline="always", fastmath=True, error_model="numpy")


class BatteryArrays(NamedTuple):
    """The fields of `Batteries`, in a form that numba takes."""

    aggregator: Ints
    first_slot: Ints
    offset: Ints
    rating_kw: Floats
    share: Floats
    charge_limit: Floats
    discharge_limit: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    initial_kwh: Floats
    min_kwh: Floats
    max_kwh: Floats
    final_min_kwh: Floats
    final_max_kwh: Floats


class Costs(NamedTuple):
    """The cars' own prices.

    Attributes:
        charge_per_kwh: By slot, like `discharge_per_kwh`.
        quadratic_per_kwh: The price of the square of each direction's share.
        knots: [car, piece + 1]: the ends of the pieces of a convex piecewise-linear cost. One row may serve all.
        charge_extra: [car, piece]: the price on top within each piece, like `discharge_extra`.
    """

    charge_per_kwh: Floats
    discharge_per_kwh: Floats
    quadratic_per_kwh: float
    knots: Floats
    charge_extra: Floats
    discharge_extra: Floats
    step_hours: float


class Departures(NamedTuple):
    """The fields of `Batteries` that price the final energy. They are by car, or one value serves all."""

    most_short_kwh: Floats
    short_per_kwh: Floats
    short_per_kwh2: Floats
    surplus_per_kwh: Floats


class Memory(NamedTuple):
    """What the cars keep between steps.

    Attributes:
        state: By entry, like `power`.
        value: By car: the marginal value of stored energy at which the next search starts.
        simultaneous: By car: whether it has wanted to charge and discharge at once.
    """

    state: Floats
    power: Floats
    value: Floats
    simultaneous: Bools


class _Stay(NamedTuple):
    """Where one car's numbers are, and the constants of its ramps.

    Attributes:
        cost_row: Its row of the knots and the extra prices.
        stored_kwh: What a slot of charging at the rating adds to the battery.
        drawn_kwh: What a slot of discharging at the rating takes from it.
        charge_slope: How fast charging rises with the marginal value.
        discharge_slope: How fast discharging falls with it.
        short_above: The marginal value above which the car leaves short.
        short_slope: How fast its shortfall, in kWh, then rises.
    """

    car: int
    point: np.uint64
    first_slot: np.uint64
    first_entry: np.uint64
    slots: int
    cost_row: int
    rating_kw: float
    stored_kwh: float
    drawn_kwh: float
    charge_slope: float
    discharge_slope: float
    most_short_kwh: float
    short_above: float
    short_slope: float
    surplus_per_kwh: float


class _StayArrays(NamedTuple):
    """The work space of one car, by slot of its stay.

    Attributes:
        share: The share of the slot for which the car is plugged in.
        target: The power towards which the penalty pulls.
        extra: The cost of the pieces' extra prices.
        cuts: A stack of the slots before which the stored energy is fixed, the nearest on top.
        cut_kwh: The stored energy at each cut.
    """

    ramps: Floats
    share: Floats
    target: Floats
    charge: Floats
    discharge: Floats
    extra: Floats
    cuts: Ints
    cut_kwh: Floats


def step(
    fleet: BatteryArrays,
    costs: Costs,
    departures: Departures,
    memory: Memory,
    shift: Floats,
    price: Floats,
    penalty: float,
    relaxation: float,
    power_kw: Floats,
    state_kw: Floats,
) -> tuple[float, float, int]:
    """Move every car, add its power and state to the [point, slot] sums, and return the fields of `StepTotals`.

    With no relaxation nothing moves: the cars answer the price alone, and the cost is a lower bound on what they then
    pay, the price included. `penalty` then only gives the ramps a slope, and should be tiny.
    """
    slots = price.shape[1]
    pieces = costs.charge_extra.shape[1]
    work = _StayArrays(
        ramps=np.empty((pieces, _RAMP_FIELDS, slots)),
        share=np.empty(slots),
        target=np.empty(slots),
        charge=np.empty(slots),
        discharge=np.empty(slots),
        extra=np.empty(slots),
        cuts=np.empty(slots + 1, np.int64),
        cut_kwh=np.empty(slots + 1),
    )
    return _step_cars(work, fleet, costs, departures, memory, shift, price, penalty, relaxation, power_kw, state_kw)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy", **BORROWING)
def _step_cars(
    work: _StayArrays,
    fleet: BatteryArrays,
    costs: Costs,
    departures: Departures,
    memory: Memory,
    shift: Floats,
    price: Floats,
    penalty: float,
    relaxation: float,
    power_kw: Floats,
    state_kw: Floats,
) -> tuple[float, float, int]:
    """Do the work of `step`. It allocates nothing, and so need count no references.

    Python calls it directly, and all its parts are inlined. Under fast math, a compiled callee rounds in one way when
    it is fresh and in another when it comes from the cache, and a run would then depend on the state of the cache.
    """
    moving = relaxation > 0.0
    pull = penalty if moving else 0.0
    curvature = 2.0 * costs.quadratic_per_kwh + penalty
    cost = 0.0
    squared_step = 0.0
    simultaneous = 0
    for car in range(len(fleet.aggregator)):
        stay = _stay_of(fleet, costs, departures, car, curvature)
        _set_targets(work, stay, fleet, memory, shift)
        _set_ramps(work, stay, fleet, costs, price, pull, curvature)
        departure_cost = _schedule(work, stay, fleet, costs, memory)
        paid, both_ways = _own_cost(work, stay, costs)
        if moving:
            squared_step += _move(work, stay, memory, price, penalty, relaxation) * stay.rating_kw
            if both_ways > _SIMULTANEOUS:
                _deliver_one_way(work, stay, memory)
            _add_to_sums(work, stay, memory, power_kw, state_kw)
        else:
            paid += _least_payment(work, stay, price, penalty)
        if both_ways > _SIMULTANEOUS:
            memory.simultaneous[car] = True
            simultaneous += 1
        cost += paid * stay.rating_kw * costs.step_hours + departure_cost
    return cost, squared_step, simultaneous


@_inlined
def _stay_of(fleet: BatteryArrays, costs: Costs, departures: Departures, car: int, curvature: float) -> _Stay:
    rating_kw = fleet.rating_kw[car]
    own = min(car, len(departures.most_short_kwh) - 1)
    return _Stay(
        car=car,
        point=_U(fleet.aggregator[car]),
        first_slot=_U(fleet.first_slot[car]),
        first_entry=_U(fleet.offset[car]),
        slots=fleet.offset[car + 1] - fleet.offset[car],
        cost_row=min(car, len(costs.knots) - 1),
        rating_kw=rating_kw,
        stored_kwh=costs.step_hours * rating_kw * fleet.charge_efficiency[car],
        drawn_kwh=costs.step_hours * rating_kw / fleet.discharge_efficiency[car],
        charge_slope=fleet.charge_efficiency[car] / curvature,
        discharge_slope=1.0 / (fleet.discharge_efficiency[car] * curvature),
        most_short_kwh=departures.most_short_kwh[own],
        short_above=departures.short_per_kwh[own],
        short_slope=1.0 / departures.short_per_kwh2[own],
        surplus_per_kwh=departures.surplus_per_kwh[own],
    )


@_inlined
def _set_targets(work: _StayArrays, stay: _Stay, fleet: BatteryArrays, memory: Memory, shift: Floats) -> None:
    """Fill in the car's shares of its slots, and its targets."""
    for t in range(_U(stay.slots)):
        entry = stay.first_entry + t
        work.share[t] = fleet.share[entry]
        work.target[t] = memory.state[entry] + shift[stay.point, stay.first_slot + t]


@_inlined
def _set_ramps(
    work: _StayArrays, stay: _Stay, fleet: BatteryArrays, costs: Costs, price: Floats, pull: float, curvature: float
) -> None:
    """Fill in the car's ramps. `pull` is the penalty on the distance from the target."""
    ramps = work.ramps
    per_stored = 1.0 / fleet.charge_efficiency[stay.car]
    discharge_efficiency = fleet.discharge_efficiency[stay.car]
    for piece in range(len(ramps)):
        knot = costs.knots[stay.cost_row, piece]
        width = costs.knots[stay.cost_row, piece + 1] - knot
        on_charge = costs.charge_extra[stay.cost_row, piece] + curvature * knot
        on_discharge = costs.discharge_extra[stay.cost_row, piece] + curvature * knot
        for t in range(_U(stay.slots)):
            slot = stay.first_slot + t
            net_price = price[stay.point, slot] - pull * work.target[t]
            ramps[piece, _CHARGE_ABOVE, t] = (costs.charge_per_kwh[slot] + on_charge + net_price) * per_stored
            earned = net_price - costs.discharge_per_kwh[slot] - on_discharge
            ramps[piece, _DISCHARGE_BELOW, t] = earned * discharge_efficiency
        for t in range(_U(stay.slots)):
            entry = stay.first_entry + t
            ramps[piece, _MOST_CHARGE, t] = min(max(fleet.charge_limit[entry] - knot, 0.0), width)
            ramps[piece, _MOST_DISCHARGE, t] = min(max(fleet.discharge_limit[entry] - knot, 0.0), width)


@_inlined
def _schedule(work: _StayArrays, stay: _Stay, fleet: BatteryArrays, costs: Costs, memory: Memory) -> float:
    """Fill in the car's best charging and discharging, one run of slots after another. Return its departure's cost."""
    final_min_kwh = fleet.final_min_kwh[stay.car]
    final_max_kwh = fleet.final_max_kwh[stay.car]
    start = 0
    start_kwh = fleet.initial_kwh[stay.car]
    value = memory.value[stay.car]
    whole_stay = True
    top = 0
    work.cuts[top] = stay.slots
    work.cut_kwh[top] = final_min_kwh
    while top >= 0:
        stop = work.cuts[top]
        if top == 0 and final_max_kwh > final_min_kwh:
            # Energy at the end is worth what a surplus is, unless a final bound is met.
            value = stay.surplus_per_kwh
            gain_kwh, _ = _gain(work, stay, start, stop, value)
            work.cut_kwh[top] = min(max(start_kwh + gain_kwh, final_min_kwh), final_max_kwh)
        value = _value_for(work, stay, start, stop, work.cut_kwh[top] - start_kwh, value)
        if whole_stay:
            memory.value[stay.car] = value
            whole_stay = False
        _set_powers(work, stay, costs, start, stop, value)
        cut, bound_kwh = _worst_breach(work, stay, fleet, start, stop, start_kwh)
        if cut < 0:
            start = stop
            start_kwh = work.cut_kwh[top]
            top -= 1
        else:
            top += 1
            work.cuts[top] = cut
            work.cut_kwh[top] = bound_kwh
    short_kwh = _shortfall(stay, value)
    surplus_kwh = start_kwh - final_min_kwh
    return short_kwh * (stay.short_above + 0.5 * short_kwh / stay.short_slope) - surplus_kwh * stay.surplus_per_kwh


@_inlined
def _shortfall(stay: _Stay, value: float) -> float:
    """Return how far below its target the car best leaves, at a marginal value."""
    return min(max((value - stay.short_above) * stay.short_slope, 0.0), stay.most_short_kwh)


@_inlined
def _gain(work: _StayArrays, stay: _Stay, start: int, stop: int, value: float) -> tuple[float, float]:
    """Return the energy that a run of slots stores at a marginal value, and its derivative."""
    ramps = work.ramps
    charged = 0.0
    discharged = 0.0
    on_charge_ramp = 0.0
    on_discharge_ramp = 0.0
    for piece in range(len(ramps)):
        for t in range(_U(start), _U(stop)):
            charge = (value - ramps[piece, _CHARGE_ABOVE, t]) * stay.charge_slope
            discharge = (ramps[piece, _DISCHARGE_BELOW, t] - value) * stay.discharge_slope
            most_charge = ramps[piece, _MOST_CHARGE, t]
            most_discharge = ramps[piece, _MOST_DISCHARGE, t]
            share = work.share[t]
            charged += share * min(max(charge, 0.0), most_charge)
            discharged += share * min(max(discharge, 0.0), most_discharge)
            # `&` does not branch as `and` does, so the loop vectorises.
            on_charge_ramp += share if (charge > 0.0) & (charge < most_charge) else 0.0
            on_discharge_ramp += share if (discharge > 0.0) & (discharge < most_discharge) else 0.0
    gain_kwh = stay.stored_kwh * charged - stay.drawn_kwh * discharged
    slope = stay.stored_kwh * stay.charge_slope * on_charge_ramp
    slope += stay.drawn_kwh * stay.discharge_slope * on_discharge_ramp
    return gain_kwh, slope


@_inlined
def _value_for(work: _StayArrays, stay: _Stay, start: int, stop: int, need_kwh: float, value: float) -> float:
    """Return the marginal value at which a run of slots stores `need_kwh`, by Newton's method within a bracket.

    In the last run, the shortfall counts as stored.
    """
    may_fall_short = stop == stay.slots and stay.most_short_kwh > 0.0
    low = -_UNBOUNDED
    high = _UNBOUNDED
    reach = max(0.25 / stay.charge_slope, 1e-3 * abs(value))
    tolerance_kwh = 1e-10 * stay.stored_kwh
    for _ in range(_SEARCH_STEPS):
        gain_kwh, slope = _gain(work, stay, start, stop, value)
        if may_fall_short and value > stay.short_above:
            short_kwh = _shortfall(stay, value)
            gain_kwh += short_kwh
            if short_kwh < stay.most_short_kwh:
                slope += stay.short_slope
        if abs(need_kwh - gain_kwh) <= tolerance_kwh:
            break
        if gain_kwh < need_kwh:
            low = value
        else:
            high = value
        guess = value + (need_kwh - gain_kwh) / slope if slope > 0.0 else value
        if not low < guess < high:
            if low > -_UNBOUNDED and high < _UNBOUNDED:
                guess = 0.5 * (low + high)
                if not low < guess < high:
                    break
            else:
                guess = value + reach if gain_kwh < need_kwh else value - reach
                reach *= 4.0
        value = guess
    return value


@_inlined
def _set_powers(work: _StayArrays, stay: _Stay, costs: Costs, start: int, stop: int, value: float) -> None:
    """Fill in a run's charging, discharging and extra cost at a marginal value."""
    ramps = work.ramps
    for t in range(_U(start), _U(stop)):
        work.charge[t] = 0.0
        work.discharge[t] = 0.0
        work.extra[t] = 0.0
    for piece in range(len(ramps)):
        on_charge = costs.charge_extra[stay.cost_row, piece]
        on_discharge = costs.discharge_extra[stay.cost_row, piece]
        for t in range(_U(start), _U(stop)):
            charge = (value - ramps[piece, _CHARGE_ABOVE, t]) * stay.charge_slope
            discharge = (ramps[piece, _DISCHARGE_BELOW, t] - value) * stay.discharge_slope
            charge = min(max(charge, 0.0), ramps[piece, _MOST_CHARGE, t])
            discharge = min(max(discharge, 0.0), ramps[piece, _MOST_DISCHARGE, t])
            work.charge[t] += charge
            work.discharge[t] += discharge
            work.extra[t] += on_charge * charge + on_discharge * discharge


@_inlined
def _worst_breach(
    work: _StayArrays, stay: _Stay, fleet: BatteryArrays, start: int, stop: int, start_kwh: float
) -> tuple[int, float]:
    """Return the slot before which a run's energy is furthest out of bounds, or -1 if it never is, and that bound."""
    min_kwh = fleet.min_kwh[stay.car]
    max_kwh = fleet.max_kwh[stay.car]
    energy_kwh = start_kwh
    worst_kwh = 1e-8 * stay.stored_kwh
    cut = -1
    bound_kwh = 0.0
    for t in range(_U(start), _U(stop - 1)):
        energy_kwh += work.share[t] * (stay.stored_kwh * work.charge[t] - stay.drawn_kwh * work.discharge[t])
        beyond_kwh = max(energy_kwh - max_kwh, min_kwh - energy_kwh)
        if beyond_kwh > worst_kwh:
            worst_kwh = beyond_kwh
            cut = int(np.int64(t)) + 1
            bound_kwh = min(max(energy_kwh, min_kwh), max_kwh)
    return cut, bound_kwh


@_inlined
def _own_cost(work: _StayArrays, stay: _Stay, costs: Costs) -> tuple[float, float]:
    """Return the car's own cost for each kWh of a slot at its rating, and how much it charges while it discharges."""
    paid = 0.0
    both_ways = 0.0
    for t in range(_U(stay.slots)):
        slot = stay.first_slot + t
        charge = work.charge[t]
        discharge = work.discharge[t]
        own = charge * costs.charge_per_kwh[slot] + discharge * costs.discharge_per_kwh[slot] + work.extra[t]
        own += costs.quadratic_per_kwh * (charge * charge + discharge * discharge)
        paid += work.share[t] * own
        both_ways += min(charge, discharge)
    return paid, both_ways


@_inlined
def _least_payment(work: _StayArrays, stay: _Stay, price: Floats, penalty: float) -> float:
    """Return what the car pays at the price, in the unit of `_own_cost`, less the most that the penalty can add."""
    paid = 0.0
    for t in range(_U(stay.slots)):
        charge = work.charge[t]
        discharge = work.discharge[t]
        at_price = price[stay.point, stay.first_slot + t] * (charge - discharge)
        paid += work.share[t] * (at_price + 0.5 * penalty * (charge * charge + discharge * discharge - 2.0))
    return paid


@_inlined
def _move(work: _StayArrays, stay: _Stay, memory: Memory, price: Floats, penalty: float, relaxation: float) -> float:
    """Store the car's new power, turn its targets into its new state, and return its squared step for each kW."""
    per_penalty = 1.0 / penalty
    squared_step = 0.0
    for t in range(_U(stay.slots)):
        net = work.charge[t] - work.discharge[t]
        distance = net - work.target[t]
        squared_step += work.share[t] * distance**2
        memory.power[stay.first_entry + t] = net
        work.target[t] += price[stay.point, stay.first_slot + t] * per_penalty + relaxation * distance
    return squared_step


@_inlined
def _deliver_one_way(work: _StayArrays, stay: _Stay, memory: Memory) -> None:
    """Replace the car's power by one that stores the same energy in one direction only."""
    for t in range(_U(stay.slots)):
        gain_kwh = stay.stored_kwh * work.charge[t] - stay.drawn_kwh * work.discharge[t]
        memory.power[stay.first_entry + t] = gain_kwh / (stay.stored_kwh if gain_kwh > 0.0 else stay.drawn_kwh)


@_inlined
def _add_to_sums(work: _StayArrays, stay: _Stay, memory: Memory, power_kw: Floats, state_kw: Floats) -> None:
    """Store the car's new state, and add it and the power to the sums."""
    for t in range(_U(stay.slots)):
        entry = stay.first_entry + t
        slot = stay.first_slot + t
        memory.state[entry] = work.target[t]
        power_kw[stay.point, slot] += stay.rating_kw * work.share[t] * memory.power[entry]
        state_kw[stay.point, slot] += stay.rating_kw * work.share[t] * work.target[t]
