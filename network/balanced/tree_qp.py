"""Minimises a quadratic cost over one slot's linear DistFlow equations, in time linear in the nodes.

Seen from its root, a subtree answers a price `λ` on its flow `f = (P, Q)` and a squared voltage `v` with
`f = a + s·v − C·λ`, and its cost grows with `v` at the rate `s·λ + κ·v + e`. That form passes unchanged through a
node's cost and through a branch, and sibling subtrees add. So one pass up collects it, and one pass down reads the
prices and the state. In the names below, 1 stands for P and 2 for Q.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from ...arrays import Complexes, Floats, Ints
from ..feeder import Feeder
from .axes import STATE_SIZE, P, Q, V


def _record(*names: str) -> np.dtype:
    """Return the type of a record of floats, whose fields a kernel reads as attributes."""
    return np.dtype([(name, np.float64) for name in names], align=True)


NODE_COST = _record("pp", "pq", "qq", "pv", "qv", "vv", "p", "q", "v")
"""A node's cost: the entries of its Hessian, then its gradient at zero."""

SUBTREE = _record(
    *("c11", "c12", "c22", "a1", "a2", "s1", "s2", "kappa", "e"),
    *("gamma", "voltage", "drop_price", "beta1", "beta2", "p1", "p2", "q1", "q2"),
    "reactive_price",
)
"""A node's work space: its subtree's form, what the pass down needs of its branch, and its price of reactive power."""

PENALTY_WORK = _record("price", "by_voltage", "by_price1", "by_price2")
"""A limit's price as an affine function of its node's voltage and of the prices above it."""


class Tree(NamedTuple):
    """The arrays of a `Feeder` that the kernels need, by node."""

    parent: Ints
    resistance: Floats
    reactance: Floats
    gain: Floats
    shunt_kva: Complexes


class LimitPenalties(NamedTuple):
    """Quadratic penalties by [node, limit]. The price of a limit is `weight·(gradient @ state + offset)`."""

    gradient: Floats
    offset: Floats
    weight: Floats
    price: Floats
    """Filled in by `solve_slot`."""
    work: Any
    """`PENALTY_WORK` records."""


def tree_of(feeder: Feeder) -> Tree:
    """Return a feeder's arrays as contiguous and writable ones, since numba compiles anew for any other kind."""
    return Tree._make(np.require(getattr(feeder, name), requirements=("C", "W")) for name in Tree._fields)


def linear_flow(tree: Tree, current: Floats, load_kw: Floats, load_kvar: Floats) -> Floats:
    """Return the [column, node, state] that solves the linear equations under fixed [column, node] loads."""
    nodes = len(tree.parent)
    state = np.empty((len(load_kw), nodes, STATE_SIZE))
    work = np.empty(nodes, SUBTREE)
    price = np.empty(nodes)
    no_step = np.zeros(nodes)
    no_cost = np.zeros(nodes, NODE_COST)
    no_limits = LimitPenalties(
        gradient=np.empty((nodes, 0, STATE_SIZE)),
        offset=np.empty((nodes, 0)),
        weight=np.empty((nodes, 0)),
        price=np.empty((nodes, 0)),
        work=np.empty((nodes, 0), PENALTY_WORK),
    )
    for t in range(len(state)):
        kw = np.array(load_kw[t])
        kvar = np.array(load_kvar[t])
        solve_slot(tree, current[t], kw, kvar, no_step, no_cost, no_limits, work, state[t], price)
    return state


@njit(cache=True, error_model="numpy")
def solve_slot(
    tree: Tree,
    current: Floats,
    load_kw: Floats,
    load_kvar: Floats,
    step_size: Floats,
    cost: Any,
    penalties: LimitPenalties,
    work: Any,
    state: Floats,
    price: Floats,
) -> None:
    """Fill in `state` and `price` by node, and the limits' prices. Each node's load is `load_kw − step_size·price`.

    `cost` holds `NODE_COST` records and `work` holds `SUBTREE` records. The helpers take records and numbers only, as
    an array in a call would have its references counted at every node.
    """
    nodes = len(tree.parent)
    limits = penalties.weight.shape[1]
    gradient = penalties.gradient
    for n in range(nodes):
        _start_form(work[n], step_size[n], load_kw[n], load_kvar[n], tree.shunt_kva[n])

    for n in range(nodes - 1, -1, -1):
        _through_cost(work[n], cost[n])
        for k in range(limits):
            if penalties.weight[n, k] > 0.0:
                slopes = (gradient[n, k, P], gradient[n, k, Q], gradient[n, k, V])
                _through_penalty(work[n], slopes, penalties.offset[n, k], penalties.weight[n, k], penalties.work[n, k])
        up = tree.parent[n]
        if up >= 0:
            slopes = (current[n, P], current[n, Q], current[n, V])
            _through_branch(work[n], work[up], tree.resistance[n], tree.reactance[n], tree.gain[n], slopes)

    for n in range(nodes):
        form = work[n]
        up = tree.parent[n]
        v = tree.gain[n]
        price1 = 0.0
        price2 = 0.0
        if up >= 0:
            above1 = price[up]
            above2 = work[up].reactive_price
            sending_voltage = tree.gain[n] * state[up, V]
            v = form.voltage + form.gamma * sending_voltage + form.q1 * above1 + form.q2 * above2
            drop_price = form.drop_price + form.kappa * sending_voltage + form.p1 * above1 + form.p2 * above2
            current_price = tree.resistance[n] * above1 + tree.reactance[n] * above2
            price1 = above1 + current[n, P] * current_price - drop_price * form.beta1
            price2 = above2 + current[n, Q] * current_price - drop_price * form.beta2
        p = form.a1 + form.s1 * v - form.c11 * price1 - form.c12 * price2
        q = form.a2 + form.s2 * v - form.c12 * price1 - form.c22 * price2
        state[n, P] = p
        state[n, Q] = q
        state[n, V] = v
        for k in range(limits - 1, -1, -1):
            limit_price = 0.0
            if penalties.weight[n, k] > 0.0:
                penalty = penalties.work[n, k]
                limit_price = penalty.price + penalty.by_voltage * v
                limit_price -= penalty.by_price1 * price1 + penalty.by_price2 * price2
                price1 += limit_price * gradient[n, k, P]
                price2 += limit_price * gradient[n, k, Q]
            penalties.price[n, k] = limit_price
        own = cost[n]
        price[n] = price1 + own.pp * p + own.pq * q + own.pv * v + own.p
        form.reactive_price = price2 + own.pq * p + own.qq * q + own.qv * v + own.q


@njit(error_model="numpy", forceinline=True)
def _start_form(form: Any, step_size: float, load_kw: float, load_kvar: float, shunt_kva: complex) -> None:
    """Set a node's form to that of its own load and shunt, without its children."""
    form.c11 = step_size
    form.c12 = 0.0
    form.c22 = 0.0
    form.a1 = load_kw
    form.a2 = load_kvar
    form.s1 = shunt_kva.real
    form.s2 = shunt_kva.imag
    form.kappa = 0.0
    form.e = 0.0


@njit(error_model="numpy", forceinline=True)
def _through_cost(form: Any, cost: Any) -> None:
    """Take a node's cost into its form, with `G = (I + C·H)⁻¹` for the Hessian `H` in P and Q."""
    c11 = form.c11
    c12 = form.c12
    c22 = form.c22
    m11 = 1 + c11 * cost.pp + c12 * cost.pq
    m12 = c11 * cost.pq + c12 * cost.qq
    m21 = c12 * cost.pp + c22 * cost.pq
    m22 = 1 + c12 * cost.pq + c22 * cost.qq
    inverse = 1 / (m11 * m22 - m12 * m21)
    g11 = m22 * inverse
    g12 = -m12 * inverse
    g21 = -m21 * inverse
    g22 = m11 * inverse

    u1 = cost.pp * form.s1 + cost.pq * form.s2 + cost.pv
    u2 = cost.pq * form.s1 + cost.qq * form.s2 + cost.qv
    kappa = form.kappa + (cost.vv + form.s1 * cost.pv + form.s2 * cost.qv)
    e = form.e + (cost.v + form.s1 * cost.p + form.s2 * cost.q)
    s1 = form.s1 - c11 * cost.pv - c12 * cost.qv
    s2 = form.s2 - c12 * cost.pv - c22 * cost.qv
    a1 = form.a1 - c11 * cost.p - c12 * cost.q
    a2 = form.a2 - c12 * cost.p - c22 * cost.q

    form.s1 = g11 * s1 + g12 * s2
    form.s2 = g21 * s1 + g22 * s2
    form.a1 = g11 * a1 + g12 * a2
    form.a2 = g21 * a1 + g22 * a2
    form.c11 = g11 * c11 + g12 * c12
    form.c12 = g11 * c12 + g12 * c22
    form.c22 = g21 * c12 + g22 * c22
    form.kappa = kappa + (u1 * form.s1 + u2 * form.s2)
    form.e = e + (u1 * form.a1 + u2 * form.a2)


@njit(error_model="numpy", forceinline=True)
def _through_penalty(form: Any, gradient: tuple[float, float, float], offset: float, weight: float, work: Any) -> None:
    """Take one limit's penalty into a node's form. Added to the Hessian, its weight would cost all precision."""
    g1, g2, by_voltage = gradient
    b1 = form.c11 * g1 + form.c12 * g2
    b2 = form.c12 * g1 + form.c22 * g2
    slope = g1 * form.s1 + g2 * form.s2 + by_voltage
    excess = g1 * form.a1 + g2 * form.a2 + offset
    effective_weight = 1 / (1 / weight + max(g1 * b1 + g2 * b2, 0.0))
    u1 = effective_weight * b1
    u2 = effective_weight * b2

    form.c11 -= u1 * b1
    form.c12 -= u1 * b2
    form.c22 -= u2 * b2
    form.a1 -= u1 * excess
    form.a2 -= u2 * excess
    form.s1 -= u1 * slope
    form.s2 -= u2 * slope
    form.kappa += effective_weight * slope * slope
    form.e += effective_weight * slope * excess

    work.price = effective_weight * excess
    work.by_voltage = effective_weight * slope
    work.by_price1 = u1
    work.by_price2 = u2


@njit(error_model="numpy", forceinline=True)
def _through_branch(
    form: Any, parent: Any, r: float, x: float, gain: float, current: tuple[float, float, float]
) -> None:
    """Add a node's form to its parent's. The parent sends `M·f + d·v`, and `gain·v_parent = γ·v + β·f`.

    The node keeps its voltage and the multiplier of that equation, as functions of the parent's voltage and prices.
    """
    l1, l2, l3 = current
    squared_impedance = r * r + x * x
    m11 = 1 + r * l1
    m12 = r * l2
    m21 = x * l1
    m22 = 1 + x * l2
    beta1 = 2 * r + squared_impedance * l1
    beta2 = 2 * x + squared_impedance * l2
    gamma = 1 + squared_impedance * l3 + beta1 * form.s1 + beta2 * form.s2
    b1 = form.c11 * beta1 + form.c12 * beta2
    b2 = form.c12 * beta1 + form.c22 * beta2
    theta = beta1 * b1 + beta2 * b2
    rest = -(beta1 * form.a1 + beta2 * form.a2)
    u1 = m11 * b1 + m12 * b2
    u2 = m21 * b1 + m22 * b2
    w1 = m11 * form.s1 + m12 * form.s2 + r * l3
    w2 = m21 * form.s1 + m22 * form.s2 + x * l3

    inverse = 1 / (gamma * gamma + theta * form.kappa)
    gamma *= inverse
    theta *= inverse
    form.kappa *= inverse
    form.gamma = gamma
    form.beta1 = beta1
    form.beta2 = beta2
    form.p1 = gamma * w1 + form.kappa * u1
    form.p2 = gamma * w2 + form.kappa * u2
    form.q1 = gamma * u1 - theta * w1
    form.q2 = gamma * u2 - theta * w2
    form.voltage = gamma * rest - theta * form.e
    form.drop_price = form.kappa * rest + gamma * form.e

    t11 = m11 * form.c11 + m12 * form.c12
    t12 = m11 * form.c12 + m12 * form.c22
    t21 = m21 * form.c11 + m22 * form.c12
    t22 = m21 * form.c12 + m22 * form.c22
    parent.c11 += t11 * m11 + t12 * m12 - form.p1 * u1 - form.q1 * w1
    parent.c12 += t11 * m21 + t12 * m22 - form.p1 * u2 - form.q1 * w2
    parent.c22 += t21 * m21 + t22 * m22 - form.p2 * u2 - form.q2 * w2
    parent.a1 += m11 * form.a1 + m12 * form.a2 + w1 * form.voltage + u1 * form.drop_price
    parent.a2 += m21 * form.a1 + m22 * form.a2 + w2 * form.voltage + u2 * form.drop_price
    parent.s1 += gain * form.p1
    parent.s2 += gain * form.p2
    parent.kappa += gain * gain * form.kappa
    parent.e += gain * form.drop_price
