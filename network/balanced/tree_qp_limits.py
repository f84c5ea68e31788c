"""The DSO's step, compiled: the tree's quadratic problem within the voltage limits and ratings, slot by slot.

A limit is a very stiff spring, so limits that contradict each other still give an answer. The limits that were active
in the last step are tried first, and mended a few times. If that does not settle, an interior-point method takes over.
Either way each try is one pass up and down the tree.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from ...arrays import Bools, Floats
from .tree_qp import WORK, Springs, Tree, solve_slot

_GIVE = 1e-8
"""The share of a violation that a limit lets through."""
_TRIES = 30
_STEPS = 500
"""Of the interior-point method. Thousands of nearly parallel limits have needed 160."""


class Slots(NamedTuple):
    """A problem for each slot. Arrays are [slot, node, ...], as in `Linearisation` and `solve_slot`."""

    current: Floats
    load_kw: Floats
    load_kvar: Floats
    compliance: Floats
    cost: Floats
    gradient: Floats
    offset: Floats
    softness: float
    """The excess that a unit of a limit's price allows at least. Zero keeps the limits as stiff as can be."""


class _Scratch(NamedTuple):
    work: Floats
    springs: Springs
    reach: Floats
    """[node, limit]: how far a unit price on the limit moves it. Zero where no load can."""
    excess: Floats


@njit(cache=True, error_model="numpy")
def solve_within_limits(tree: Tree, slots: Slots, active: Bools) -> tuple[Floats, Floats, float, float, float]:
    """Returns state, nodal prices, the sums of the limits' prices and of price times excess, and the worst excess.

    Updates `active`.
    """
    count, nodes = slots.load_kw.shape
    state, price = np.empty((count, nodes, 3)), np.empty((count, nodes))
    work, spring_work, tables = np.empty((nodes, WORK)), np.empty((nodes, 4, 4)), np.empty((5, nodes, 4))
    total, slack, worst = 0.0, 0.0, -np.inf
    for t in range(count):
        springs = Springs(slots.gradient[t], tables[0], tables[1], tables[2], spring_work)
        scratch = _Scratch(work, springs, tables[3], tables[4])
        _measure_reach(tree, slots, t, scratch.reach)
        if not _mend_active_set(tree, slots, t, scratch, active[t], state[t], price[t]):
            _interior_point(tree, slots, t, scratch, active[t], state[t], price[t])
        for n in range(nodes):
            for k in range(4):
                worst = max(worst, scratch.excess[n, k])
                if springs.price[n, k] > 0.0:
                    total += springs.price[n, k]
                    slack += springs.price[n, k] * scratch.excess[n, k]
    return state, price, total, slack, worst


@njit(cache=True, error_model="numpy")
def _measure_reach(tree: Tree, slots: Slots, t: int, reach: Floats) -> None:
    """An estimate, without losses or other limits."""
    nodes = len(tree.parent)
    below, path, voltage = slots.compliance[t].copy(), np.zeros(nodes), np.zeros(nodes)
    for n in range(nodes - 1, -1, -1):
        if tree.parent[n] >= 0:
            below[tree.parent[n]] += below[n]
    for n in range(nodes):
        up = tree.parent[n]
        if up >= 0:
            path[n] = path[up] + tree.resistance[n] + 0.05 * abs(tree.reactance[n])
            voltage[n] = voltage[up] + 4 * below[n] * (path[n] ** 2 - path[up] ** 2)
        for k in range(4):
            reach[n, k] = slots.gradient[t, n, k, 0] ** 2 * below[n] + slots.gradient[t, n, k, 2] ** 2 * voltage[n]


@njit(cache=True, error_model="numpy")
def _solve(tree: Tree, slots: Slots, t: int, scratch: _Scratch, state: Floats, price: Floats) -> None:
    """Solve with the springs as they are set, and find the excesses."""
    loads, gradient, offset = (slots.load_kw[t], slots.load_kvar[t]), slots.gradient[t], slots.offset[t]
    solve_slot(
        tree, slots.current[t], *loads, slots.compliance[t], slots.cost[t], scratch.springs, scratch.work, state, price
    )
    for n in range(len(state)):
        for k in range(4):
            moved = gradient[n, k, 0] * state[n, 0] + gradient[n, k, 1] * state[n, 1] + gradient[n, k, 2] * state[n, 2]
            scratch.excess[n, k] = offset[n, k] + moved


@njit(cache=True, error_model="numpy")
def _mend_active_set(
    tree: Tree, slots: Slots, t: int, scratch: _Scratch, active: Bools, state: Floats, price: Floats
) -> bool:
    reach, excess, nodes = scratch.reach, scratch.excess, len(tree.parent)
    springs = scratch.springs
    worst = np.empty((nodes, 4))
    for _ in range(_TRIES):
        for n in range(nodes):
            for k in range(4):
                active[n, k] &= reach[n, k] > 0.0
                springs.stiffness[n, k] = 1 / (_GIVE * reach[n, k] + slots.softness) if active[n, k] else 0.0
                springs.offset[n, k] = slots.offset[t, n, k]
        _solve(tree, slots, t, scratch, state, price)
        settled = True
        for n in range(nodes):
            for k in range(4):
                worst[n, k] = excess[n, k] if reach[n, k] > 0.0 and not active[n, k] and excess[n, k] > 1e-9 else 0.0
                if worst[n, k] > 0.0 or springs.price[n, k] * reach[n, k] < -1e-8:
                    settled = active[n, k] = False
        if settled:
            return True
        # Neighbours break their limits together, and holding the worst usually holds the rest.
        for k in range(4):
            for n in range(nodes - 1, -1, -1):
                up = tree.parent[n]
                if up >= 0 and worst[n, k] > 0.0 and worst[up, k] > 0.0 and worst[n, k] >= worst[up, k]:
                    worst[up, k] = worst[n, k]
                    excess[up, k] = -1.0
            for n in range(nodes):
                up = tree.parent[n]
                if worst[n, k] > 0.0 and excess[n, k] > 0.0 and (up < 0 or worst[up, k] <= worst[n, k]):
                    active[n, k] = True
                elif worst[n, k] > 0.0 and up >= 0:
                    worst[n, k] = max(worst[n, k], worst[up, k])
    return False


@njit(cache=True, error_model="numpy")
def _interior_point(
    tree: Tree, slots: Slots, t: int, scratch: _Scratch, active: Bools, state: Floats, price: Floats
) -> None:
    """Primal-dual steps on `excess + slack = give·multiplier`, with multipliers scaled to the size of an excess."""
    reach, excess, limit = scratch.reach.ravel(), scratch.excess.ravel(), slots.offset[t].ravel()
    stiffness, offset, pull = (
        scratch.springs.stiffness.ravel(),
        scratch.springs.offset.ravel(),
        scratch.springs.price.ravel(),
    )
    stiffness[:] = 0.0
    _solve(tree, slots, t, scratch, state, price)
    size = 1e-4
    for row in range(len(reach)):
        size = max(size, excess[row] if reach[row] > 0.0 else 0.0)
    slack, multiplier = np.empty(len(reach)), np.empty(len(reach))
    for row in range(len(reach)):
        slack[row] = max(-excess[row], size)
        multiplier[row] = size * size / slack[row]
    gap, centring, unsolved = size * size, 0.2, 1.0
    for _ in range(_STEPS):
        for row in range(len(reach)):
            if reach[row] > 0.0:
                stiffness[row] = 1 / (reach[row] * (_GIVE + slack[row] / multiplier[row]) + slots.softness)
                offset[row] = limit[row] + centring * gap / multiplier[row] + slack[row]
        _solve(tree, slots, t, scratch, state, price)
        shrink = 0.0
        for row in range(len(reach)):
            if reach[row] > 0.0:
                aim = pull[row] * reach[row]
                shrink = max(shrink, 1 - aim / multiplier[row], (aim - centring * gap / slack[row]) / multiplier[row])
        length = 1.0 if shrink < 0.99 else 0.99 / shrink
        total, rows, largest = 0.0, 0, 1.0
        for row in range(len(reach)):
            if reach[row] > 0.0:
                aim = pull[row] * reach[row]
                slack[row] += length * (centring * gap - aim * slack[row]) / multiplier[row]
                multiplier[row] += length * (aim - multiplier[row])
                total, rows, largest = total + slack[row] * multiplier[row], rows + 1, max(largest, multiplier[row])
        gap, centring, unsolved = total / rows, max((1 - length) ** 2, 0.05), unsolved * (1 - length)
        if unsolved < 1e-9 and gap < 1e-18 * largest:
            break
    for row in range(len(reach)):
        active[row // 4, row % 4] = reach[row] > 0.0 and multiplier[row] > slack[row]
