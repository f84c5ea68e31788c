"""The linear DistFlow equations and limits in cvxpy."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from ...arrays import Floats
from .distflow import DistFlow


@dataclass(frozen=True)
class FlowModel:
    """States are [slot, node]."""

    power_kw: cp.Expression
    reactive_kvar: cp.Expression
    squared_voltage: cp.Expression
    losses_kw: cp.Expression
    excess: cp.Expression
    """Over each limit that exists, in the order of `limits`."""
    limits: tuple[Any, ...]
    """Indices into a [slot, node, limit] array."""
    equations: list[Any]
    unit_kw: float

    def price_per_kw(self) -> Floats:
        """After a solve: what a kW more at each [slot, node] adds to the objective."""
        return -self.equations[0].dual_value.reshape(self.power_kw.shape) / self.unit_kw


def flow_model(flow: DistFlow, flexible_kw: cp.Expression, unit_kw: float) -> FlowModel:
    """`flexible_kw` is a vector over slots, then nodes. Powers are solved for in `unit_kw`, near 1 at any size."""
    feeder, form = flow.feeder, flow.form
    slots, nodes = flow.base_kw.shape
    fed = np.flatnonzero(feeder.parent >= 0)
    children = sparse.kron(
        sparse.eye_array(slots), sparse.csr_array((np.ones(len(fed)), (feeder.parent[fed], fed)), (nodes, nodes)), "csr"
    )
    r, x, gain = (np.tile(each, slots) for each in (feeder.resistance, feeder.reactance, feeder.gain))
    shunt = np.tile(flow.shunt_kva, slots)
    # One vector holds P and Q in `unit_kw`, then v. These matrices pick each from it, in kW and pu.
    unknown, pick = cp.Variable(3 * slots * nodes), sparse.csr_array(sparse.eye_array(3 * slots * nodes))
    p, q, v = (
        unit * pick[i * slots * nodes : (i + 1) * slots * nodes] for i, unit in enumerate((unit_kw, unit_kw, 1.0))
    )

    def times(factor: Floats, matrix: Any) -> Any:
        return sparse.diags_array(factor.ravel()) @ matrix

    def combined(factors: Floats) -> Any:
        return times(factors[..., 0], p) + times(factors[..., 1], q) + times(factors[..., 2], v)

    def of(matrix: Any) -> cp.Expression:
        return cp.Constant(matrix) @ unknown

    current = combined(form.current)
    active = p - times(shunt.real, v) - children @ (p + times(r, current))
    reactive = q - times(shunt.imag, v) - children @ (q + times(x, current))
    drop = v - times(gain, children.T @ v) + 2 * (times(r, p) + times(x, q)) + times(r**2 + x**2, current)
    equations = [
        of(active / unit_kw) == (flow.base_kw.ravel() + flexible_kw) / unit_kw,
        of(reactive / unit_kw) == flow.base_kvar.ravel() / unit_kw,
        of(drop) == gain * np.tile(feeder.parent < 0, slots),
    ]

    limits = np.nonzero(form.gradient.any(axis=3))
    stacked = sparse.csr_array(sparse.vstack([combined(form.gradient[:, :, k]) for k in range(4)]))
    excess = of(stacked[(limits[2] * slots + limits[0]) * nodes + limits[1]]) + form.offset[limits]

    ratio, resistive = form.point[..., :2] / form.point[..., 2:], np.flatnonzero(r > 0)
    by_slot = sparse.kron(sparse.eye_array(slots), np.ones((1, nodes)), "csr")
    tangent = combined(np.concatenate([2 * ratio, -(ratio**2).sum(axis=2, keepdims=True)], axis=2))
    losses, root = of(by_slot @ times(r, tangent)), np.sqrt(np.maximum(r, 0) / form.point[..., 2].ravel() / unit_kw)
    for i, power in enumerate((p, q) if len(resistive) else ()):
        bend = times(root, power - times(ratio[..., i], v)).tocsr()[resistive]
        losses = losses + cp.Constant(unit_kw * by_slot[:, resistive]) @ cp.square(of(bend))

    states = (cp.reshape(of(each), (slots, nodes), order="C") for each in (p, q, v))
    return FlowModel(next(states), next(states), next(states), losses, excess, limits, equations, unit_kw)
