"""Minimises a quadratic cost over one slot's linear DistFlow equations, in time linear in the nodes.

Seen from its root, a subtree answers a price `λ` on its flow `f = (P, Q)` and a squared voltage `v` with
`f = a + s·v − C·λ`, and its cost grows with `v` at the rate `s·λ + κ·v + e`. That form passes unchanged through a
node's cost and through a branch, and sibling subtrees add. So one pass up collects it, and one pass down reads the
prices and the state.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from ...arrays import Complexes, Floats, Ints
from ..feeder import Feeder

WORK = 18
"""Columns of the work array."""


class Tree(NamedTuple):
    parent: Ints
    resistance: Floats
    reactance: Floats
    gain: Floats
    shunt_kva: Complexes


class Springs(NamedTuple):
    """[node, limit]. The price of a limit is `stiffness·(gradient @ state + offset)`."""

    gradient: Floats
    offset: Floats
    stiffness: Floats
    price: Floats
    """The answer."""
    work: Floats
    """[node, limit, 4]."""


def tree_of(feeder: Feeder, shunt_kva: Complexes) -> Tree:
    arrays = feeder.parent, feeder.resistance, feeder.reactance, feeder.gain, shunt_kva
    return Tree._make(np.require(array, requirements=("C", "W")) for array in arrays)


@njit(cache=True, error_model="numpy")
def solve_slot(
    tree: Tree,
    current: Floats,
    load_kw: Floats,
    load_kvar: Floats,
    compliance: Floats,
    cost: Floats,
    springs: Springs,
    work: Floats,
    state: Floats,
    price: Floats,
) -> None:
    """Each node's load is `load_kw − compliance·price`. Fills `state[node]` with P, Q and v, and `price[node]`.

    `cost[node]` holds the Hessian's PP, PQ, QQ, Pv, Qv and vv entries, then the gradient at zero by P, Q and v.
    """
    nodes = len(tree.parent)
    for n in range(nodes):
        work[n, 0], work[n, 1], work[n, 2] = compliance[n], 0.0, 0.0
        work[n, 3], work[n, 4] = load_kw[n], load_kvar[n]
        work[n, 5], work[n, 6], work[n, 7], work[n, 8] = tree.shunt_kva[n].real, tree.shunt_kva[n].imag, 0.0, 0.0

    for n in range(nodes - 1, -1, -1):
        c11, c12, c22, a1, a2 = work[n, 0], work[n, 1], work[n, 2], work[n, 3], work[n, 4]
        s1, s2, kappa, e = work[n, 5], work[n, 6], work[n, 7], work[n, 8]
        h11, h12, h22, n1, n2, g1, g2 = (
            cost[n, 0],
            cost[n, 1],
            cost[n, 2],
            cost[n, 3],
            cost[n, 4],
            cost[n, 6],
            cost[n, 7],
        )

        # Through the node's cost, with G = (I + C·H)⁻¹.
        m11, m12, m21, m22 = (
            1 + c11 * h11 + c12 * h12,
            c11 * h12 + c12 * h22,
            c12 * h11 + c22 * h12,
            1 + c12 * h12 + c22 * h22,
        )
        inverse = 1 / (m11 * m22 - m12 * m21)
        g11, g12, g21, g22 = m22 * inverse, -m12 * inverse, -m21 * inverse, m11 * inverse
        u1, u2 = h11 * s1 + h12 * s2 + n1, h12 * s1 + h22 * s2 + n2
        kappa += cost[n, 5] + s1 * n1 + s2 * n2
        e += cost[n, 8] + s1 * g1 + s2 * g2
        s1, s2 = s1 - c11 * n1 - c12 * n2, s2 - c12 * n1 - c22 * n2
        a1, a2 = a1 - c11 * g1 - c12 * g2, a2 - c12 * g1 - c22 * g2
        s1, s2 = g11 * s1 + g12 * s2, g21 * s1 + g22 * s2
        a1, a2 = g11 * a1 + g12 * a2, g21 * a1 + g22 * a2
        c11, c12, c22 = g11 * c11 + g12 * c12, g11 * c12 + g12 * c22, g21 * c12 + g22 * c22
        kappa += u1 * s1 + u2 * s2
        e += u1 * a1 + u2 * a2

        # Through each spring by itself: added to H, its stiffness would cost all precision.
        for limit in range(springs.stiffness.shape[1]):
            if springs.stiffness[n, limit] > 0.0:
                g1, g2 = springs.gradient[n, limit, 0], springs.gradient[n, limit, 1]
                b1, b2 = c11 * g1 + c12 * g2, c12 * g1 + c22 * g2
                slope, rest = (
                    g1 * s1 + g2 * s2 + springs.gradient[n, limit, 2],
                    g1 * a1 + g2 * a2 + springs.offset[n, limit],
                )
                firm = 1 / (1 / springs.stiffness[n, limit] + max(g1 * b1 + g2 * b2, 0.0))
                u1, u2 = firm * b1, firm * b2
                c11, c12, c22 = c11 - u1 * b1, c12 - u1 * b2, c22 - u2 * b2
                a1, a2, s1, s2 = a1 - u1 * rest, a2 - u2 * rest, s1 - u1 * slope, s2 - u2 * slope
                kappa, e = kappa + firm * slope * slope, e + firm * slope * rest
                for entry, value in enumerate((firm * rest, firm * slope, u1, u2)):
                    springs.work[n, limit, entry] = value
        work[n, 0], work[n, 1], work[n, 2], work[n, 3], work[n, 4] = c11, c12, c22, a1, a2
        work[n, 5], work[n, 6], work[n, 7], work[n, 8] = s1, s2, kappa, e
        up = tree.parent[n]
        if up < 0:
            continue

        # Through the branch: the parent sends A·f + d·v, and gain·v_parent = γ·v + β·f.
        r, x, k = tree.resistance[n], tree.reactance[n], tree.gain[n]
        l1, l2, l3, squared = current[n, 0], current[n, 1], current[n, 2], r * r + x * x
        m11, m12, m21, m22 = 1 + r * l1, r * l2, x * l1, 1 + x * l2
        beta1, beta2 = 2 * r + squared * l1, 2 * x + squared * l2
        gamma = 1 + squared * l3 + beta1 * s1 + beta2 * s2
        b1, b2 = c11 * beta1 + c12 * beta2, c12 * beta1 + c22 * beta2
        theta, rest = beta1 * b1 + beta2 * b2, -(beta1 * a1 + beta2 * a2)
        u1, u2 = m11 * b1 + m12 * b2, m21 * b1 + m22 * b2
        w1, w2 = m11 * s1 + m12 * s2 + r * l3, m21 * s1 + m22 * s2 + x * l3
        inverse = 1 / (gamma * gamma + theta * kappa)
        gamma, theta, kappa = gamma * inverse, theta * inverse, kappa * inverse
        p1, p2, q1, q2 = (
            gamma * w1 + kappa * u1,
            gamma * w2 + kappa * u2,
            gamma * u1 - theta * w1,
            gamma * u2 - theta * w2,
        )
        voltage, tension = gamma * rest - theta * e, kappa * rest + gamma * e
        t11, t12, t21, t22 = m11 * c11 + m12 * c12, m11 * c12 + m12 * c22, m21 * c11 + m22 * c12, m21 * c12 + m22 * c22
        work[up, 0] += t11 * m11 + t12 * m12 - p1 * u1 - q1 * w1
        work[up, 1] += t11 * m21 + t12 * m22 - p1 * u2 - q1 * w2
        work[up, 2] += t21 * m21 + t22 * m22 - p2 * u2 - q2 * w2
        work[up, 3] += m11 * a1 + m12 * a2 + w1 * voltage + u1 * tension
        work[up, 4] += m21 * a1 + m22 * a2 + w2 * voltage + u2 * tension
        work[up, 5] += k * p1
        work[up, 6] += k * p2
        work[up, 7] += k * k * kappa
        work[up, 8] += k * tension
        work[n, 7], work[n, 8], work[n, 9], work[n, 10], work[n, 11] = kappa, gamma, voltage, tension, beta1
        work[n, 12], work[n, 13], work[n, 14], work[n, 15], work[n, 16] = beta2, p1, p2, q1, q2

    for n in range(nodes):
        up, v, price1, price2 = tree.parent[n], tree.gain[n], 0.0, 0.0
        if up >= 0:
            sent1, sent2, behind = price[up], work[up, 17], tree.gain[n] * state[up, 2]
            v = work[n, 9] + work[n, 8] * behind + work[n, 15] * sent1 + work[n, 16] * sent2
            tension = work[n, 10] + work[n, 7] * behind + work[n, 13] * sent1 + work[n, 14] * sent2
            of_losses = tree.resistance[n] * sent1 + tree.reactance[n] * sent2
            price1 = sent1 + current[n, 0] * of_losses - tension * work[n, 11]
            price2 = sent2 + current[n, 1] * of_losses - tension * work[n, 12]
        p = work[n, 3] + work[n, 5] * v - work[n, 0] * price1 - work[n, 1] * price2
        q = work[n, 4] + work[n, 6] * v - work[n, 1] * price1 - work[n, 2] * price2
        state[n, 0], state[n, 1], state[n, 2] = p, q, v
        for limit in range(springs.stiffness.shape[1] - 1, -1, -1):
            pull = 0.0
            if springs.stiffness[n, limit] > 0.0:
                pull = springs.work[n, limit, 0] + springs.work[n, limit, 1] * v
                pull -= springs.work[n, limit, 2] * price1 + springs.work[n, limit, 3] * price2
                price1 += pull * springs.gradient[n, limit, 0]
                price2 += pull * springs.gradient[n, limit, 1]
            springs.price[n, limit] = pull
        price[n] = price1 + cost[n, 0] * p + cost[n, 1] * q + cost[n, 3] * v + cost[n, 6]
        work[n, 17] = price2 + cost[n, 1] * p + cost[n, 2] * q + cost[n, 4] * v + cost[n, 7]


def linear_flow(feeder: Feeder, shunt_kva: Complexes, current: Floats, load_kw: Floats, load_kvar: Floats) -> Floats:
    """The state, as [slot, node, 3], under fixed loads."""
    tree, nodes = tree_of(feeder, shunt_kva), len(feeder)
    state, work, price = np.empty((len(load_kw), nodes, 3)), np.empty((nodes, WORK)), np.empty(nodes)
    none, rows = np.empty((nodes, 0)), np.empty((nodes, 0, 4))
    springs = Springs(rows, none, none, none, rows)
    for t, out in enumerate(state):
        loads = np.array(load_kw[t]), np.array(load_kvar[t])
        solve_slot(tree, current[t], *loads, np.zeros(nodes), np.zeros((nodes, 9)), springs, work, out, price)
    return state
