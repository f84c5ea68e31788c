"""The linear form that all three DistFlow models take, and the names of its axes.

A node's state is the power `P` and reactive power `Q` that arrive through its branch, and its squared voltage `v`. With
the squared current `l`, the parent sends `P + r·l` and `Q + x·l`, and `v = gain·v_parent − 2(r·P + x·Q) − |z|²·l`. In
truth `l = (P² + Q²)/v`. Each model makes it linear in the state instead.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Bools, Floats
from ..feeder import Feeder
from ..limits import squared_voltage_excess
from ..model import NetworkLimit
from .axes import FORWARD, LIMITS_PER_NODE, REVERSE, STATE_SIZE, VMAX, VMIN, P, Q, V

_NO_LIMIT = -1e30
"""The excess at a place on the limit axis where the node has no such limit."""


@dataclass(frozen=True)
class Linearisation:
    """The squared currents and the limits as linear functions of the state.

    Limit `k` of a node holds where `gradient[..., k, :] @ state + offset[..., k] <= 0`.
    """

    current: Floats
    """The coefficients of the squared current, as [column, node, state]."""
    operating_point: Floats
    """The state about which the losses are expanded, as [column, node, state]."""
    gradient: Floats
    """The limits' slopes, as [column, node, limit, state]."""
    offset: Floats
    """The limits' excess at a state of zero, as [column, node, limit]."""

    def excess(self, state: Floats) -> Floats:
        """Return the excess over each limit, as [column, node, limit]."""
        return _along(self.gradient, state) + self.offset

    def losses_kw(self, feeder: Feeder, state: Floats) -> Floats:
        """Return, by column, the second-order expansion of the losses, which is exact at the operating point."""
        voltage = state[..., V]
        operating_voltage = self.operating_point[..., V]

        def squared_current(axis: int) -> Floats:
            power = state[..., axis]
            ratio = self.operating_point[..., axis] / operating_voltage
            expected = ratio * voltage
            return ratio * (2 * power - expected) + (power - expected) ** 2 / operating_voltage

        return (squared_current(P) + squared_current(Q)) @ feeder.resistance


class LimitTangents(NamedTuple):
    """The limits' slopes and excess at one state, with the axes of `Linearisation`."""

    gradient: Floats
    excess: Floats

    def offset(self, state: Floats) -> Floats:
        """Return the tangents' excess at zero, given the state at which they were taken."""
        return self.excess - _along(self.gradient, state)


class FeederLimits:
    """The voltage limits and ratings of a feeder.

    The kernels give every node all four limits. A network model reports only those that exist, node after node.
    """

    def __init__(self, feeder: Feeder) -> None:
        self._feeder = feeder
        rating_kva = np.minimum(feeder.lower_rating_kva, feeder.upper_rating_kva)
        self._rated = np.isfinite(rating_kva) & (feeder.parent >= 0)
        self.rating_kva = np.where(self._rated, rating_kva, 1.0)
        """The rating of each node's branch, or 1 where there is none."""
        self.exists: Bools = np.empty((len(feeder), LIMITS_PER_NODE), dtype=bool)
        """Which limits exist, as [node, limit]."""
        self.exists[:, [VMIN, VMAX]] = feeder.limited[:, None]
        self.exists[:, [FORWARD, REVERSE]] = self._rated[:, None]
        self._existing = np.flatnonzero(self.exists)

    def names(self) -> list[NetworkLimit]:
        """Return the kind and the element of each limit that exists."""
        feeder = self._feeder
        kinds = {VMIN: "undervoltage", VMAX: "overvoltage", FORWARD: "overload", REVERSE: "reverse_overload"}
        names = []
        for node, limit in np.argwhere(self.exists).tolist():
            elements = feeder.node_name if limit in (VMIN, VMAX) else feeder.branch_name
            names.append(NetworkLimit(kinds[limit], elements[node]))
        return names

    def existing(self, values: Floats) -> Floats:
        """Return, of [column, node, limit] values, those of the limits that exist, with one row for each column."""
        return values.reshape(len(values), -1).take(self._existing, axis=1)

    def padded(self, values: Floats) -> Floats:
        """Undo `existing`, with zeros for the limits that do not exist."""
        padded = np.zeros((len(values), *self.exists.shape))
        padded[:, self.exists] = values
        return padded

    def tangents(self, state: Floats, loading: Floats) -> LimitTangents:
        """Linearise the limits at a state, in which the branches have this [column, node] loading."""
        feeder = self._feeder
        power = state[..., P]
        reactive = state[..., Q]
        voltage = state[..., V]
        gradient = np.zeros((*power.shape, LIMITS_PER_NODE, STATE_SIZE))
        excess = np.empty((*power.shape, LIMITS_PER_NODE))
        for limit, sign, limit_pu in ((VMIN, -1, feeder.vmin), (VMAX, 1, feeder.vmax)):
            gradient[..., limit, V] = np.where(feeder.limited, sign / (2 * limit_pu), 0.0)
            excess[..., limit] = np.where(feeder.limited, sign * squared_voltage_excess(voltage, limit_pu), _NO_LIMIT)

        # The current at the branch's ends, which is what is rated, differs from the series current by the shunts'.
        rating = self.rating_kva
        series_current = np.sqrt((power**2 + reactive**2) / voltage)
        allowed_squared = np.maximum(series_current + (1 - loading) * rating, 0.01 * rating) ** 2
        # A rating leaves this room for active power beside the reactive. It is concave, so its tangent is wider.
        room_kw = np.sqrt(np.maximum(allowed_squared * voltage - reactive**2, 1e-4 * allowed_squared * voltage))
        scale = np.where(self._rated, 1 / rating, 0.0)
        by_reactive = scale * reactive / room_kw
        by_voltage = -scale * allowed_squared / (2 * room_kw)
        for limit, sign in ((FORWARD, 1), (REVERSE, -1)):
            gradient[..., limit, P] = sign * scale
            gradient[..., limit, Q] = by_reactive
            gradient[..., limit, V] = by_voltage
            excess[..., limit] = np.where(self._rated, (sign * power - room_kw) * scale, _NO_LIMIT)
        return LimitTangents(gradient, excess)


def current_tangent(state: Floats) -> Floats:
    """Return the coefficients of the tangent of the squared current `(P² + Q²)/v` at a state. It has no constant."""
    active = state[..., P] / state[..., V]
    reactive = state[..., Q] / state[..., V]
    tangent = np.empty(state.shape)
    tangent[..., P] = 2 * active
    tangent[..., Q] = 2 * reactive
    tangent[..., V] = -(active**2 + reactive**2)
    return tangent


def _along(gradient: Floats, state: Floats) -> Floats:
    """Return the product of each limit's gradient with its node's state."""
    return np.einsum("tnkc,tnc->tnk", gradient, state)
