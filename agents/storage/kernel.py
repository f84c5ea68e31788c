"""The exact EV step, compiled.

Each slot's charging and discharging are clipped linear ramps in the marginal value of stored energy. One value holds
over a run of slots unless the stored energy meets a bound in between. So solve the whole stay for one value; if bounds
are broken, the worst is tight at the optimum: fix the energy there, and solve the two sides in the same way.
Powers are shares of the connected power, which gives all of a car's ramps in one direction the same slope.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from ...arrays import Bools, Floats, Ints

_FAR = 1e200
_WASTE = 1e-7
_U = np.uint64
"""Unsigned indices spare numba the check for negative ones, which would stop it from vectorising."""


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
    charge_per_kwh: Floats
    """By slot, like `discharge_per_kwh`."""
    discharge_per_kwh: Floats
    quadratic_per_kwh: float
    knots: Floats
    """[car, piece + 1]: where the pieces of a convex piecewise-linear cost start and end. One row may serve all."""
    charge_extra: Floats
    """[car, piece]: the price on top within each piece, like `discharge_extra`."""
    discharge_extra: Floats
    step_hours: float


class Memory(NamedTuple):
    """What the cars keep between steps."""

    state: Floats
    """By entry, like `power`."""
    power: Floats
    value: Floats
    """By car: the marginal value of stored energy at which the next search starts."""
    simultaneous: Bools
    """By car: whether it has wanted to charge and discharge at once."""


@njit(inline="always", fastmath=True, error_model="numpy")
def _gain(ramps: Floats, weight: Floats, a: int, b: int, value: float, car: tuple) -> tuple[float, float]:
    """The energy stored over the entries `a:b` at a marginal value, and its derivative."""
    into, out_of, rise, fall = car
    charged = discharged = charging = discharging = 0.0
    for piece in range(ramps.shape[0]):
        for t in range(_U(a), _U(b)):
            c, d = (value - ramps[piece, 0, t]) * rise, (ramps[piece, 1, t] - value) * fall
            most_c, most_d, w = ramps[piece, 2, t], ramps[piece, 3, t], weight[t]
            charged += w * min(max(c, 0.0), most_c)
            discharged += w * min(max(d, 0.0), most_d)
            charging += w if (c > 0.0) & (c < most_c) else 0.0
            discharging += w if (d > 0.0) & (d < most_d) else 0.0
    return into * charged - out_of * discharged, into * rise * charging + out_of * fall * discharging


@njit(inline="always", fastmath=True, error_model="numpy")
def _value_for(ramps: Floats, weight: Floats, a: int, b: int, need: float, value: float, car: tuple) -> float:
    """The marginal value at which the entries `a:b` store `need`: Newton's method within a bracket."""
    low, high, reach, close = -_FAR, _FAR, max(0.25 / car[2], 1e-3 * abs(value)), 1e-10 * car[0]
    for _ in range(200):
        stored, slope = _gain(ramps, weight, a, b, value, car)
        if abs(need - stored) <= close:
            break
        if stored < need:
            low = value
        else:
            high = value
        guess = value + (need - stored) / slope if slope > 0.0 else value
        if not low < guess < high:
            if low > -_FAR and high < _FAR:
                guess = 0.5 * (low + high)
                if not low < guess < high:
                    break
            else:
                guess = value + reach if stored < need else value - reach
                reach *= 4.0
        value = guess
    return value


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def step(
    fleet: BatteryArrays,
    costs: Costs,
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
    slots, pieces, hours = price.shape[1], costs.charge_extra.shape[1], costs.step_hours
    moving = relaxation > 0.0
    pull, curvature, compliance = penalty if moving else 0.0, 2.0 * costs.quadratic_per_kwh + penalty, 1.0 / penalty
    ramps, weight, target = np.empty((pieces, 4, slots)), np.empty(slots), np.empty(slots)
    charge, discharge, extra = np.empty(slots), np.empty(slots), np.empty(slots)
    cuts, levels = np.empty(slots + 1, np.int64), np.empty(slots + 1)
    state, power = memory.state, memory.power
    cost = squared_step = 0.0
    simultaneous = 0
    for i in range(len(fleet.aggregator)):
        j, first, at = _U(fleet.aggregator[i]), _U(fleet.first_slot[i]), _U(fleet.offset[i])
        count, row = fleet.offset[i + 1] - fleet.offset[i], min(i, len(costs.knots) - 1)
        rating, eta_c, eta_d = fleet.rating_kw[i], fleet.charge_efficiency[i], fleet.discharge_efficiency[i]
        car = (hours * rating * eta_c, hours * rating / eta_d, eta_c / curvature, 1.0 / (eta_d * curvature))
        per_stored = 1.0 / eta_c
        for t in range(_U(count)):
            weight[t] = fleet.share[at + t]
            target[t] = state[at + t] + shift[j, first + t]
        for piece in range(pieces):
            knot = costs.knots[row, piece]
            width = costs.knots[row, piece + 1] - knot
            on_c = costs.charge_extra[row, piece] + curvature * knot
            on_d = costs.discharge_extra[row, piece] + curvature * knot
            for t in range(_U(count)):
                seen = price[j, first + t] - pull * target[t]
                ramps[piece, 0, t] = (costs.charge_per_kwh[first + t] + on_c + seen) * per_stored
                ramps[piece, 1, t] = (seen - costs.discharge_per_kwh[first + t] - on_d) * eta_d
            for t in range(_U(count)):
                ramps[piece, 2, t] = min(max(fleet.charge_limit[at + t] - knot, 0.0), width)
                ramps[piece, 3, t] = min(max(fleet.discharge_limit[at + t] - knot, 0.0), width)

        # `cuts` and `levels` are a stack of the entries before which the stored energy is fixed, the nearest on top.
        a, energy, depth, value, whole = 0, fleet.initial_kwh[i], 0, memory.value[i], True
        cuts[0], levels[0] = count, fleet.final_min_kwh[i]
        lowest, highest = fleet.min_kwh[i], fleet.max_kwh[i]
        while depth >= 0:
            b = cuts[depth]
            if depth == 0 and fleet.final_max_kwh[i] > fleet.final_min_kwh[i]:
                free = energy + _gain(ramps, weight, a, b, 0.0, car)[0]
                levels[0], value = min(max(free, fleet.final_min_kwh[i]), fleet.final_max_kwh[i]), 0.0
            value = _value_for(ramps, weight, a, b, levels[depth] - energy, value, car)
            if whole:
                memory.value[i], whole = value, False
            for t in range(_U(a), _U(b)):
                charge[t] = discharge[t] = extra[t] = 0.0
            for piece in range(pieces):
                on_c, on_d = costs.charge_extra[row, piece], costs.discharge_extra[row, piece]
                for t in range(_U(a), _U(b)):
                    c = min(max((value - ramps[piece, 0, t]) * car[2], 0.0), ramps[piece, 2, t])
                    d = min(max((ramps[piece, 1, t] - value) * car[3], 0.0), ramps[piece, 3, t])
                    charge[t] += c
                    discharge[t] += d
                    extra[t] += on_c * c + on_d * d
            stored, worst, cut, level = energy, 1e-8 * car[0], -1, 0.0
            for t in range(_U(a), _U(b - 1)):
                stored += weight[t] * (car[0] * charge[t] - car[1] * discharge[t])
                beyond = max(stored - highest, lowest - stored)
                if beyond > worst:
                    worst, cut, level = beyond, np.int64(t) + 1, min(max(stored, lowest), highest)
            if cut < 0:
                a, energy, depth = b, levels[depth], depth - 1
            else:
                depth += 1
                cuts[depth], levels[depth] = cut, level

        paid = both = stepped = 0.0
        for t in range(_U(count)):
            c, d = charge[t], discharge[t]
            own = c * costs.charge_per_kwh[first + t] + d * costs.discharge_per_kwh[first + t] + extra[t]
            own += costs.quadratic_per_kwh * (c * c + d * d)
            paid += weight[t] * own
            both += min(c, d)
        if moving:
            for t in range(_U(count)):
                net = charge[t] - discharge[t]
                stepped += weight[t] * (net - target[t]) ** 2
                power[at + t] = net
                target[t] += price[j, first + t] * compliance + relaxation * (net - target[t])
            if both > _WASTE:
                # What is delivered stores the same energy in one direction only.
                for t in range(_U(count)):
                    gained = car[0] * charge[t] - car[1] * discharge[t]
                    power[at + t] = gained / (car[0] if gained > 0.0 else car[1])
            for t in range(_U(count)):
                state[at + t] = target[t]
                power_kw[j, first + t] += rating * weight[t] * power[at + t]
                state_kw[j, first + t] += rating * weight[t] * target[t]
        else:
            for t in range(_U(count)):
                c, d = charge[t], discharge[t]
                paid += weight[t] * (price[j, first + t] * (c - d) + 0.5 * penalty * (c * c + d * d - 2.0))
        if both > _WASTE:
            memory.simultaneous[i] = True
            simultaneous += 1
        cost += paid * rating * hours
        squared_step += stepped * rating
    return cost, squared_step, simultaneous
