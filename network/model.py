"""The network model: all that the DSO, the central reference and the certificate know of the network's physics.

A model is two classes. A `NetworkModel` holds settings and travels to wherever the DSO runs. There it builds its
`NetworkEquations`, which do the work. The least that these offer is the names of their limits, the state at a load,
and the same in cvxpy. Nothing here assumes a tree.

Arrays use these axes:

- A *point* is a connection point, where flexible load enters the network. Today each aggregator is one.
- A *column* is one slot of one case. All slots of the first case come first. Columns do not affect each other.
- A *node* is one of the feeder's. The DSO's terms read the state by node.
- A *limit* is an entry of `NetworkEquations.limits`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from .feeder import Feeder
from .prox import NetworkProx, QuadraticCost

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression

_DIFFERENCE_STEP = 1e-5
"""The step of a finite difference, as a share of the size of the flexible load."""


@dataclass(frozen=True)
class NetworkInputs:
    """What a network model is built for.

    Attributes:
        feeder: The nodes and their limits. A model that needs more data keeps it among its own settings.
        base_kw: The load that cannot be moved, as [column, node].
        base_kvar: Its reactive power, as [column, node].
        node: The node of each connection point. Several may share one.
        size_kw: The order of size of all flexible load together, for scaling.
        band: Other base loads, each a pair of kW and kvar, under which the limits must hold too.
    """

    feeder: Feeder
    base_kw: Floats
    base_kvar: Floats
    node: Ints
    size_kw: float
    band: tuple[tuple[Floats, Floats], ...] = ()

    @property
    def base_loads(self) -> tuple[tuple[Floats, Floats], ...]:
        """The base load and then those of the band, each a pair of kW and kvar."""
        return ((self.base_kw, self.base_kvar), *self.band)

    @cached_property
    def cells(self) -> Ints:
        """For each entry of a flattened [point, column] array, its place in a flattened [column, node] array."""
        columns, nodes = self.base_kw.shape
        return (self.node[:, None] + nodes * np.arange(columns)).ravel()

    def by_node(self, by_point: Floats) -> Floats:
        """Sum the values of the connection points at their nodes.

        Args:
            by_point: Values as [point, column].

        Returns:
            Their sums as [column, node].
        """
        total = np.bincount(self.cells, by_point.ravel(), self.base_kw.size)
        return total.astype(float, copy=False).reshape(self.base_kw.shape)


class NetworkLimit(NamedTuple):
    """The name of one limit.

    Attributes:
        kind: What breaking it is called, such as `undervoltage`, `overvoltage` or `overload`.
        element: What it protects, such as `bus 652` or `line 684-652`.
    """

    kind: str
    element: str


@dataclass(frozen=True)
class NetworkState:
    """The network under one flexible load, on top of its base load.

    Attributes:
        power_kw: The active power that arrives at each node, as [column, node]. At a substation, its supply.
        reactive_kvar: The same for reactive power.
        squared_voltage: In pu², as [column, node].
        losses_kw: The active losses, by column.
        excess: How far each limit is exceeded under the worst base load of the band, as [column, limit]. It is
            negative inside the limit, in pu for a voltage and otherwise a share of the limit.
    """

    power_kw: Floats
    reactive_kvar: Floats
    squared_voltage: Floats
    losses_kw: Floats
    excess: Floats


@dataclass(frozen=True)
class Curvature:
    """The second-order error of a model's tangents, which sequential quadratic programming adds to the objective.

    Attributes:
        weights: To be called after a solve. It returns what a unit of each tangent's error would add to the objective.
        cost: Takes an earlier solve's weights, and returns a convex expression that is zero where the tangents are.
    """

    weights: Callable[[], Floats]
    cost: Callable[[Floats], Expression]


@dataclass(frozen=True)
class ConvexFlow:
    """A `NetworkState` in cvxpy, with the same axes and units, and the constraints that tie it to the flexible load.

    Attributes:
        power_kw: Affine.
        reactive_kvar: Affine.
        squared_voltage: Affine.
        losses_kw: Convex.
        excess: Convex. It may be flattened, one column after another. The caller holds it at or below zero, or puts
            a price on it, so the limits do not belong among the constraints.
        constraints: The equations of the power flow, by name. They must have a solution for every load.
        price_by_point: To be called after a solve. It returns what one more kW at each [point, column] adds to the
            objective. For a constraint `supply == load`, that is minus its `dual_value`.
        curvature: What a tangent leaves out, if the model is one. Without it, `central` may hop between schedules.
    """

    power_kw: Expression
    reactive_kvar: Expression
    squared_voltage: Expression
    losses_kw: Expression
    excess: Expression
    constraints: Mapping[str, Constraint]
    price_by_point: Callable[[], Floats]
    curvature: Curvature | None = None


class NetworkEquations(ABC):
    """One model's equations for one feeder and its base loads. Flexible loads are in kW, as [point, column].

    Equations that are not convex keep a linearisation, which `linearise_at` moves, and which `convex_form` and the
    compiled step use. They start with one at no flexible load.

    Args:
        inputs: The feeder, its base loads and the connection points. Kept as the attribute `inputs`.
    """

    def __init__(self, inputs: NetworkInputs) -> None:
        self.inputs = inputs

    @property
    @abstractmethod
    def limits(self) -> Sequence[NetworkLimit]:
        """The kind and the element of each limit, in the order of the last axis of an excess."""

    @abstractmethod
    def state_at(self, flexible_kw: Floats) -> NetworkState:
        """Solve the model's power flow, as exactly as it can. The linearisation stays where it is.

        Args:
            flexible_kw: The load at the connection points.

        Returns:
            The state. It is finite even where the voltage collapses, so that the loop can find its way back.
        """

    def linearise_at(self, flexible_kw: Floats) -> NetworkState:
        """Solve the power flow, and make the convex form exact at this load. Linear equations need not override this.

        Args:
            flexible_kw: The load at the connection points.

        Returns:
            The same as `state_at`.
        """
        return self.state_at(flexible_kw)

    @abstractmethod
    def convex_form(self, flexible_kw: Expression) -> ConvexFlow:
        """State the equations, as last linearised, in cvxpy.

        Args:
            flexible_kw: An affine expression for the load at the connection points.

        Returns:
            The state and the excess as expressions, with their constraints.
        """

    def compiled_prox(self, cost: QuadraticCost) -> NetworkProx | None:
        """Offer a proximal step that is faster than cvxpy. The DSO asks once, if all its terms have coefficients.

        Args:
            cost: The DSO's cost.

        Returns:
            The step, which must follow each later `linearise_at`. With None the DSO solves the convex form.
        """
        return None

    def sensitivities(self, flexible_kw: Floats) -> Floats:
        """Find how each limit's excess changes with each point's load, by default from central differences.

        Args:
            flexible_kw: The load at which the derivatives are taken. The linearisation stays where it is.

        Returns:
            The derivatives per kW, as [column, limit, point].
        """
        step_kw = _DIFFERENCE_STEP * self.inputs.size_kw
        points, columns = flexible_kw.shape
        slopes = np.empty((columns, len(self.limits), points))
        for point in range(points):
            # Columns do not affect each other, so one pair of power flows serves them all.
            change_kw = np.zeros(flexible_kw.shape)
            change_kw[point] = step_kw
            above = self.state_at(flexible_kw + change_kw).excess
            below = self.state_at(flexible_kw - change_kw).excess
            slopes[:, :, point] = (above - below) / (2 * step_kw)
        return slopes


@dataclass(frozen=True)
class NetworkModel(ABC):
    """A choice of physics. A subclass is a frozen dataclass of settings, which can be pickled.

    Attributes:
        name: What results call the model. By default it is the name of the class.
        caveat: One sentence on what the model leaves out, which a run shows if the AC check disagrees with the model.
            It is empty for an exact model.
    """

    name: ClassVar[str]
    caveat: ClassVar[str] = ""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "name" not in vars(cls):
            cls.name = cls.__name__

    @abstractmethod
    def build(self, inputs: NetworkInputs) -> NetworkEquations:
        """Set up the model's equations. A run may call this several times, and in other processes.

        Args:
            inputs: The feeder, its base loads and the connection points.

        Returns:
            New equations, which share no changing state with any others.
        """
