"""The DSO's step, compiled: the tree's quadratic problem within the voltage limits and ratings, slot by slot.

A limit is a very steep quadratic penalty, so limits that contradict each other still give an answer. The limits that
were active in the last step are tried first, and that set is corrected a few times. If it does not settle, an
interior-point method takes over. Either way each try is one pass up and down the tree.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from ...arrays import Bools, Floats
from ...compiling import njit_cached_with
from . import axes, tree_qp
from .axes import LIMITS_PER_NODE, STATE_SIZE, P, Q, V
from .tree_qp import PENALTY_WORK, SUBTREE, LimitPenalties, Tree, solve_slot

_REGULARISATION = 1e-8
"""The share of a violation that a limit lets through."""
_ACTIVE_SET_TRIES = 30
_INTERIOR_POINT_STEPS = 500
"""Thousands of nearly parallel limits have needed 160."""


class TreeProblems(NamedTuple):
    """A problem for each slot. Arrays are [slot, node, ...], as in `Linearisation` and `solve_slot`."""

    current: Floats
    load_kw: Floats
    load_kvar: Floats
    step_size: Floats
    cost: Any
    gradient: Floats
    offset: Floats
    softness: float
    """The excess that a unit of a limit's price allows at least. Zero keeps the limits as hard as can be."""


class TreeSolution(NamedTuple):
    """The state and the price of load by [slot, node], and the three figures of `NetworkStep` on the limits."""

    state: Floats
    price: Floats
    limit_price: float
    priced_excess: float
    worst_excess: float


class _Scratch(NamedTuple):
    """The work space of one slot."""

    work: Any
    penalties: LimitPenalties
    sensitivity: Floats
    """How far a unit price on each [node, limit] moves its excess. Zero where no load can."""
    excess: Floats


@njit_cached_with(tree_qp, axes, error_model="numpy")
def solve_within_limits(tree: Tree, problems: TreeProblems, active: Bools) -> TreeSolution:
    """Solve each slot's problem, starting from the `active` limits by [slot, node, limit], which are updated."""
    slots, nodes = problems.load_kw.shape
    state = np.empty((slots, nodes, STATE_SIZE))
    price = np.empty((slots, nodes))
    by_limit = (nodes, LIMITS_PER_NODE)
    work = np.empty(nodes, SUBTREE)
    penalty_work = np.empty(by_limit, PENALTY_WORK)
    offset = np.empty(by_limit)
    weight = np.empty(by_limit)
    limit_price = np.empty(by_limit)
    sensitivity = np.empty(by_limit)
    excess = np.empty(by_limit)
    total_price = 0.0
    priced_excess = 0.0
    worst_excess = -np.inf
    for t in range(slots):
        penalties = LimitPenalties(
            gradient=problems.gradient[t], offset=offset, weight=weight, price=limit_price, work=penalty_work
        )
        scratch = _Scratch(work=work, penalties=penalties, sensitivity=sensitivity, excess=excess)
        _estimate_sensitivity(tree, problems, t, sensitivity)
        if not _active_set(tree, problems, t, scratch, active[t], state[t], price[t]):
            _interior_point(tree, problems, t, scratch, active[t], state[t], price[t])
        for n in range(nodes):
            for k in range(LIMITS_PER_NODE):
                worst_excess = max(worst_excess, excess[n, k])
                if limit_price[n, k] > 0.0:
                    total_price += limit_price[n, k]
                    priced_excess += limit_price[n, k] * excess[n, k]
    return TreeSolution(
        state=state, price=price, limit_price=total_price, priced_excess=priced_excess, worst_excess=worst_excess
    )


@njit(error_model="numpy")
def _estimate_sensitivity(tree: Tree, problems: TreeProblems, t: int, sensitivity: Floats) -> None:
    """Estimate how far a unit price on each limit moves its excess, without losses or other limits."""
    nodes = len(tree.parent)
    step_below = problems.step_size[t].copy()
    for n in range(nodes - 1, -1, -1):
        if tree.parent[n] >= 0:
            step_below[tree.parent[n]] += step_below[n]
    path_impedance = np.zeros(nodes)
    of_voltage = np.zeros(nodes)
    for n in range(nodes):
        up = tree.parent[n]
        if up >= 0:
            path_impedance[n] = path_impedance[up] + tree.resistance[n] + 0.05 * abs(tree.reactance[n])
            of_voltage[n] = of_voltage[up] + 4 * step_below[n] * (path_impedance[n] ** 2 - path_impedance[up] ** 2)
        for k in range(LIMITS_PER_NODE):
            by_power = problems.gradient[t, n, k, P]
            by_voltage = problems.gradient[t, n, k, V]
            sensitivity[n, k] = by_power**2 * step_below[n] + by_voltage**2 * of_voltage[n]


@njit(error_model="numpy")
def _solve(tree: Tree, problems: TreeProblems, t: int, scratch: _Scratch, state: Floats, price: Floats) -> None:
    """Solve with the penalties as they are set, and find the excesses."""
    solve_slot(
        tree,
        problems.current[t],
        problems.load_kw[t],
        problems.load_kvar[t],
        problems.step_size[t],
        problems.cost[t],
        scratch.penalties,
        scratch.work,
        state,
        price,
    )
    gradient = problems.gradient[t]
    offset = problems.offset[t]
    for n in range(len(state)):
        for k in range(LIMITS_PER_NODE):
            moved = gradient[n, k, P] * state[n, P] + gradient[n, k, Q] * state[n, Q] + gradient[n, k, V] * state[n, V]
            scratch.excess[n, k] = offset[n, k] + moved


@njit(error_model="numpy")
def _active_set(
    tree: Tree, problems: TreeProblems, t: int, scratch: _Scratch, active: Bools, state: Floats, price: Floats
) -> bool:
    """Hold the active limits, drop those with a negative price and add broken ones. Return whether that settles."""
    nodes = len(tree.parent)
    sensitivity = scratch.sensitivity
    excess = scratch.excess
    penalties = scratch.penalties
    violation = np.empty((nodes, LIMITS_PER_NODE))
    for _ in range(_ACTIVE_SET_TRIES):
        for n in range(nodes):
            for k in range(LIMITS_PER_NODE):
                if active[n, k] and sensitivity[n, k] > 0.0:
                    penalties.weight[n, k] = 1 / (_REGULARISATION * sensitivity[n, k] + problems.softness)
                else:
                    active[n, k] = False
                    penalties.weight[n, k] = 0.0
                penalties.offset[n, k] = problems.offset[t, n, k]
        _solve(tree, problems, t, scratch, state, price)
        settled = True
        for n in range(nodes):
            for k in range(LIMITS_PER_NODE):
                broken = sensitivity[n, k] > 0.0 and not active[n, k] and excess[n, k] > 1e-9
                violation[n, k] = excess[n, k] if broken else 0.0
                if broken or penalties.price[n, k] * sensitivity[n, k] < -1e-8:
                    active[n, k] = False
                    settled = False
        if settled:
            return True
        _activate_worst(tree, violation, excess, active)
    return False


@njit(error_model="numpy")
def _activate_worst(tree: Tree, violation: Floats, excess: Floats, active: Bools) -> None:
    """Activate the worst of each run of neighbours that break the same limit, as holding it usually holds the rest.

    This overwrites `violation` and `excess`.
    """
    nodes = len(tree.parent)
    for k in range(LIMITS_PER_NODE):
        for n in range(nodes - 1, -1, -1):
            up = tree.parent[n]
            if up >= 0 and violation[n, k] >= violation[up, k] > 0.0:
                violation[up, k] = violation[n, k]
                excess[up, k] = -1.0
        for n in range(nodes):
            up = tree.parent[n]
            if violation[n, k] > 0.0 and excess[n, k] > 0.0 and (up < 0 or violation[up, k] <= violation[n, k]):
                active[n, k] = True
            elif violation[n, k] > 0.0 and up >= 0:
                violation[n, k] = max(violation[n, k], violation[up, k])


@njit(error_model="numpy")
def _interior_point(
    tree: Tree, problems: TreeProblems, t: int, scratch: _Scratch, active: Bools, state: Floats, price: Floats
) -> None:
    """Take primal-dual steps on `excess + slack = regularisation·multiplier`, and leave the active limits set.

    Multipliers are scaled to the size of an excess. A row is one limit of one node, and counts if a load can move it.
    """
    sensitivity = scratch.sensitivity.ravel()
    excess = scratch.excess.ravel()
    limit_offset = problems.offset[t].ravel()
    weight = scratch.penalties.weight.ravel()
    offset = scratch.penalties.offset.ravel()
    limit_price = scratch.penalties.price.ravel()
    rows = len(sensitivity)

    weight[:] = 0.0
    _solve(tree, problems, t, scratch, state, price)
    size = 1e-4
    for row in range(rows):
        if sensitivity[row] > 0.0:
            size = max(size, excess[row])
    slack = np.empty(rows)
    multiplier = np.empty(rows)
    for row in range(rows):
        slack[row] = max(-excess[row], size)
        multiplier[row] = size * size / slack[row]

    gap = size * size
    centring = 0.2
    residual_share = 1.0
    for _ in range(_INTERIOR_POINT_STEPS):
        for row in range(rows):
            if sensitivity[row] > 0.0:
                barrier = _REGULARISATION + slack[row] / multiplier[row]
                weight[row] = 1 / (sensitivity[row] * barrier + problems.softness)
                offset[row] = limit_offset[row] + centring * gap / multiplier[row] + slack[row]
        _solve(tree, problems, t, scratch, state, price)

        # The largest share of a multiplier or a slack that a full step would take away.
        shrink = 0.0
        for row in range(rows):
            if sensitivity[row] > 0.0:
                aim = limit_price[row] * sensitivity[row]
                shrink = max(shrink, 1 - aim / multiplier[row], (aim - centring * gap / slack[row]) / multiplier[row])
        length = 1.0 if shrink < 0.99 else 0.99 / shrink

        complementarity = 0.0
        counted = 0
        largest = 1.0
        for row in range(rows):
            if sensitivity[row] > 0.0:
                aim = limit_price[row] * sensitivity[row]
                slack[row] += length * (centring * gap - aim * slack[row]) / multiplier[row]
                multiplier[row] += length * (aim - multiplier[row])
                complementarity += slack[row] * multiplier[row]
                counted += 1
                largest = max(largest, multiplier[row])
        gap = complementarity / counted
        centring = max((1 - length) ** 2, 0.05)
        residual_share *= 1 - length
        if residual_share < 1e-9 and gap < 1e-18 * largest:
            break
    for row in range(rows):
        active[row // LIMITS_PER_NODE, row % LIMITS_PER_NODE] = sensitivity[row] > 0.0 and multiplier[row] > slack[row]
