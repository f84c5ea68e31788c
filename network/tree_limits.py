"""The DSO's step, compiled: the tree's quadratic problem within the voltage limits and ratings, slot by slot.

A limit is a very stiff spring, so limits that contradict each other still give an answer. The limits that were active
in the last step are tried first, and mended a few times. If that does not settle, an interior-point method takes over.
Either way each try is one pass up and down the tree.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from ..arrays import Bools, Floats
from .tree import WORK, Tree, solve_slot

_GIVE = 1e-8
"""The share of a violation that a limit lets through."""
_TRIES = 12


class Slots(NamedTuple):
    """A problem for each slot. Arrays are [slot, node, ...], as in `Linearisation` and `solve_slot`."""

    current: Floats
    load_kw: Floats
    load_kvar: Floats
    compliance: Floats
    cost: Floats
    gradient: Floats
    offset: Floats


class _Scratch(NamedTuple):
    work: Floats
    cost: Floats
    give: Floats
    """[node, limit]: the excess that a unit of the limit's price allows. Zero where no load can move the limit."""
    stiffness: Floats
    push: Floats
    excess: Floats


@njit(cache=True, error_model="numpy")
def solve_within_limits(tree: Tree, slots: Slots, active: Bools) -> tuple[Floats, Floats, float, float]:
    """Returns state, nodal prices, the sum of the limits' prices, and that of price times excess. Updates `active`."""
    count, nodes = slots.load_kw.shape
    state, price = np.empty((count, nodes, 3)), np.empty((count, nodes))
    limits = (nodes, 4)
    scratch = _Scratch(
        np.empty((nodes, WORK)),
        np.empty((nodes, 9)),
        np.empty(limits),
        np.empty(limits),
        np.empty(limits),
        np.empty(limits),
    )
    total = slack = 0.0
    for t in range(count):
        _measure_give(tree, slots, t, scratch.give)
        if not _mend_active_set(tree, slots, t, scratch, active[t], state[t], price[t]):
            _interior_point(tree, slots, t, scratch, active[t], state[t], price[t])
        for n in range(nodes):
            for k in range(4):
                if active[t, n, k]:
                    multiplier = max(scratch.stiffness[n, k] * scratch.excess[n, k] + scratch.push[n, k], 0.0)
                    total += multiplier
                    slack += multiplier * scratch.excess[n, k]
    return state, price, total, slack


@njit(cache=True, error_model="numpy")
def _measure_give(tree: Tree, slots: Slots, t: int, give: Floats) -> None:
    """How far a unit price on each limit moves it, without losses or other limits, times `_GIVE`."""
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
            give[n, k] = _GIVE * (
                slots.gradient[t, n, k, 0] ** 2 * below[n] + slots.gradient[t, n, k, 2] ** 2 * voltage[n]
            )


@njit(cache=True, error_model="numpy")
def _solve(tree: Tree, slots: Slots, t: int, scratch: _Scratch, state: Floats, price: Floats) -> None:
    """Solve with the price of each limit at `stiffness·excess + push`, and find the excesses."""
    cost, gradient, offset = scratch.cost, slots.gradient[t], slots.offset[t]
    for n in range(len(cost)):
        for entry in range(9):
            cost[n, entry] = slots.cost[t, n, entry]
        for k in range(4):
            w = scratch.stiffness[n, k]
            if w > 0.0:
                p, q, v = gradient[n, k, 0], gradient[n, k, 1], gradient[n, k, 2]
                at_zero = w * offset[n, k] + scratch.push[n, k]
                for entry, value in enumerate((p * p, p * q, q * q, p * v, q * v, v * v)):
                    cost[n, entry] += w * value
                for entry, value in enumerate((p, q, v)):
                    cost[n, 6 + entry] += at_zero * value
    solve_slot(
        tree,
        slots.current[t],
        slots.load_kw[t],
        slots.load_kvar[t],
        slots.compliance[t],
        cost,
        scratch.work,
        state,
        price,
    )
    for n in range(len(cost)):
        for k in range(4):
            moved = gradient[n, k, 0] * state[n, 0] + gradient[n, k, 1] * state[n, 1] + gradient[n, k, 2] * state[n, 2]
            scratch.excess[n, k] = offset[n, k] + moved


@njit(cache=True, error_model="numpy")
def _mend_active_set(
    tree: Tree, slots: Slots, t: int, scratch: _Scratch, active: Bools, state: Floats, price: Floats
) -> bool:
    give, excess, nodes = scratch.give, scratch.excess, len(tree.parent)
    scratch.push[:] = 0.0
    worst = np.empty((nodes, 4))
    for _ in range(_TRIES):
        for n in range(nodes):
            for k in range(4):
                active[n, k] &= give[n, k] > 0.0
                scratch.stiffness[n, k] = 1 / give[n, k] if active[n, k] else 0.0
        _solve(tree, slots, t, scratch, state, price)
        settled = True
        for n in range(nodes):
            for k in range(4):
                worst[n, k] = excess[n, k] if give[n, k] > 0.0 and not active[n, k] and excess[n, k] > 1e-9 else 0.0
                if worst[n, k] > 0.0 or (active[n, k] and excess[n, k] < -1e-15):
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
    nodes = len(tree.parent)
    give, excess = scratch.give.ravel(), scratch.excess.ravel()
    stiffness, push = scratch.stiffness.ravel(), scratch.push.ravel()
    stiffness[:] = push[:] = 0.0
    _solve(tree, slots, t, scratch, state, price)
    rows = np.flatnonzero(give > 0.0)
    size = max(excess[rows].max(), 1e-4)
    reach = give[rows] / _GIVE
    slack = np.maximum(-excess[rows], size)
    multiplier = size * size / slack
    centring, unsolved = 0.2, 1.0
    for _ in range(100):
        gap = np.mean(slack * multiplier)
        soft = _GIVE + slack / multiplier
        aim = (centring * gap / multiplier + slack) / soft
        stiffness[rows], push[rows] = 1 / (soft * reach), aim / reach
        _solve(tree, slots, t, scratch, state, price)
        new_multiplier = excess[rows] / soft + aim
        new_slack = _GIVE * new_multiplier - excess[rows]
        shrink = max(np.max(1 - new_multiplier / multiplier), np.max(1 - new_slack / slack))
        length = 1.0 if shrink < 0.99 else 0.99 / shrink
        multiplier += length * (new_multiplier - multiplier)
        slack += length * (new_slack - slack)
        centring, unsolved = max((1 - length) ** 2, 0.05), unsolved * (1 - length)
        if unsolved < 1e-9 and gap < 1e-17 * max(1.0, multiplier.max()):
            break
    active[:] = False
    active.reshape(4 * nodes)[rows] = multiplier > slack
