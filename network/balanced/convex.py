"""The linear DistFlow equations and limits in cvxpy.

Each quantity is first a sparse matrix on one vector of unknowns, with a row for each [column, node]. cvxpy then sees
one product for each, and compiles the model quickly at any size.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from ...arrays import Floats
from ..feeder import Feeder
from ..model import ConvexFlow, Curvature, NetworkInputs
from .axes import LIMITS_PER_NODE, STATE_SIZE, P, Q, V
from .linearisation import FeederLimits, Linearisation, current_tangent


class _Unknowns:
    """One vector that holds every P, then every Q, then every v. Powers are in `unit_kw`, so near 1 at any size.

    The matrices `p`, `q` and `v` pick each part from it, in kW, kvar and pu².
    """

    def __init__(self, columns: int, nodes: int, unit_kw: float) -> None:
        self.columns = columns
        self.nodes = nodes
        self.unit_kw = unit_kw
        cells = columns * nodes
        self._vector = cp.Variable(STATE_SIZE * cells)
        identity = sparse.csr_array(sparse.eye_array(STATE_SIZE * cells))
        self.p = unit_kw * identity[P * cells : (P + 1) * cells]
        self.q = unit_kw * identity[Q * cells : (Q + 1) * cells]
        self.v = identity[V * cells : (V + 1) * cells]

    def combination(self, factors: Floats) -> Any:
        """Return the matrix that weighs each node's state with [column, node, state] factors."""
        return _scaled(factors[..., P], self.p) + _scaled(factors[..., Q], self.q) + _scaled(factors[..., V], self.v)

    def expression(self, matrix: Any) -> cp.Expression:
        """Return the product of a matrix with the unknowns."""
        return cp.Constant(matrix) @ self._vector

    def by_node(self, matrix: Any) -> cp.Expression:
        """Return the same product as [column, node]."""
        return cp.reshape(self.expression(matrix), (self.columns, self.nodes), order="C")


def convex_flow(
    inputs: NetworkInputs, form: Linearisation, limits: FeederLimits, flexible_kw: cp.Expression, tangent: bool
) -> ConvexFlow:
    """Return a linear form in cvxpy, for a [point, column] flexible load. `tangent` says whether the form is one."""
    columns, nodes = inputs.base_kw.shape
    unknowns = _Unknowns(columns, nodes, inputs.size_kw)
    equations = _equations(inputs, form, unknowns, flexible_kw)

    def price_by_point() -> Floats:
        dual = np.asarray(equations["active_balance"].dual_value).reshape(columns, nodes)
        return (-dual / unknowns.unit_kw).T[inputs.node]

    return ConvexFlow(
        power_kw=unknowns.by_node(unknowns.p),
        reactive_kvar=unknowns.by_node(unknowns.q),
        squared_voltage=unknowns.by_node(unknowns.v),
        losses_kw=_losses_kw(inputs.feeder.resistance, form, unknowns),
        excess=_excess(form, limits, unknowns),
        constraints=equations,
        price_by_point=price_by_point,
        curvature=_curvature(inputs.feeder, form, unknowns, equations) if tangent else None,
    )


def _curvature(
    feeder: Feeder, form: Linearisation, unknowns: _Unknowns, equations: dict[str, cp.Constraint]
) -> Curvature:
    """Return the error of the squared currents' tangents, priced by the equations in which those currents stand."""

    def dual(name: str) -> Floats:
        return np.asarray(equations[name].dual_value).reshape(unknowns.columns, unknowns.nodes)

    def weights() -> Floats:
        r = feeder.resistance
        x = feeder.reactance
        at_parent = r * dual("active_balance")[:, feeder.parent] + x * dual("reactive_balance")[:, feeder.parent]
        price = (r**2 + x**2) * dual("voltage_drop") - np.where(feeder.parent >= 0, at_parent, 0.0) / unknowns.unit_kw
        return np.maximum(price, 0).ravel()

    def cost(price: Floats) -> cp.Expression:
        weight = np.sqrt(price / form.operating_point[..., V].ravel())
        deviations = sparse.vstack([_scaled(weight, each) for each in _deviations(form, unknowns)])
        return cp.sum_squares(unknowns.expression(deviations))

    return Curvature(weights=weights, cost=cost)


def _deviations(form: Linearisation, unknowns: _Unknowns) -> list[Any]:
    """Return the two matrices whose products, squared and over `v`, are what the squared current's tangent misses."""
    voltage = form.operating_point[..., V]
    return [
        power - _scaled(form.operating_point[..., axis] / voltage, unknowns.v)
        for axis, power in ((P, unknowns.p), (Q, unknowns.q))
    ]


def _equations(
    inputs: NetworkInputs, form: Linearisation, unknowns: _Unknowns, flexible_kw: cp.Expression
) -> dict[str, cp.Constraint]:
    """Return the balance of active and of reactive power at each node, and the voltage drop along each branch."""
    feeder = inputs.feeder
    columns, nodes = inputs.base_kw.shape
    fed = np.flatnonzero(feeder.parent >= 0)
    children_in_a_column = sparse.csr_array((np.ones(len(fed)), (feeder.parent[fed], fed)), (nodes, nodes))
    children = sparse.kron(sparse.eye_array(columns), children_in_a_column, "csr")
    r = np.tile(feeder.resistance, columns)
    x = np.tile(feeder.reactance, columns)
    gain = np.tile(feeder.gain, columns)
    shunt = np.tile(feeder.shunt_kva, columns)

    p = unknowns.p
    q = unknowns.q
    v = unknowns.v
    current = unknowns.combination(form.current)
    active = p - _scaled(shunt.real, v) - children @ (p + _scaled(r, current))
    reactive = q - _scaled(shunt.imag, v) - children @ (q + _scaled(x, current))
    drop = v - _scaled(gain, children.T @ v) + 2 * (_scaled(r, p) + _scaled(x, q)) + _scaled(r**2 + x**2, current)

    entries = len(inputs.cells)
    placing = sparse.csr_array((np.ones(entries), (inputs.cells, np.arange(entries))), (columns * nodes, entries))
    load_kw = inputs.base_kw.ravel() + cp.Constant(placing) @ cp.vec(flexible_kw, order="C")
    source_voltage = np.where(np.tile(feeder.parent < 0, columns), gain, 0.0)
    unit_kw = unknowns.unit_kw
    return {
        "active_balance": unknowns.expression(active / unit_kw) == load_kw / unit_kw,
        "reactive_balance": unknowns.expression(reactive / unit_kw) == inputs.base_kvar.ravel() / unit_kw,
        "voltage_drop": unknowns.expression(drop) == source_voltage,
    }


def _excess(form: Linearisation, limits: FeederLimits, unknowns: _Unknowns) -> cp.Expression:
    """Return the excess over each limit that exists, one column after another."""
    column, node, limit = np.nonzero(np.broadcast_to(limits.exists, form.offset.shape))
    by_limit = [unknowns.combination(form.gradient[:, :, each]) for each in range(LIMITS_PER_NODE)]
    stacked = sparse.csr_array(sparse.vstack(by_limit))
    rows = (limit * unknowns.columns + column) * unknowns.nodes + node
    return unknowns.expression(stacked[rows]) + form.offset[column, node, limit]


def _losses_kw(resistance: Floats, form: Linearisation, unknowns: _Unknowns) -> cp.Expression:
    """Return the losses by column: their tangent at the operating point, plus a square for P and one for Q."""
    r = np.tile(resistance, unknowns.columns)
    operating_point = form.operating_point
    by_column = sparse.kron(sparse.eye_array(unknowns.columns), np.ones((1, unknowns.nodes)), "csr")
    tangent = unknowns.combination(current_tangent(operating_point))
    losses_kw = unknowns.expression(by_column @ _scaled(r, tangent))

    resistive = np.flatnonzero(r > 0)
    if not len(resistive):
        return losses_kw
    weight = np.sqrt(np.maximum(r, 0) / operating_point[..., V].ravel() / unknowns.unit_kw)
    for deviation in _deviations(form, unknowns):
        squares = cp.square(unknowns.expression(_scaled(weight, deviation).tocsr()[resistive]))
        losses_kw = losses_kw + cp.Constant(unknowns.unit_kw * by_column[:, resistive]) @ squares
    return losses_kw


def _scaled(factor: Floats, matrix: Any) -> Any:
    """Return a sparse matrix with each row multiplied by its factor."""
    return sparse.diags_array(factor.ravel()) @ matrix
