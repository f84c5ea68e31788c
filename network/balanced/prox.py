"""The compiled proximal step of the DistFlow models. It puts the problem into the arrays that the kernels take."""

from typing import Any, Protocol

import numpy as np

from ...arrays import Floats
from ..model import NetworkInputs
from ..prox import NetworkStep, QuadraticCost
from .axes import LIMITS_PER_NODE, P, Q, V
from .linearisation import FeederLimits, Linearisation
from .tree_qp import NODE_COST, tree_of
from .tree_qp_limits import TreeProblems, solve_within_limits


class _Linearised(Protocol):
    """Equations that keep a linear form, which they may replace between two steps."""

    inputs: NetworkInputs
    form: Linearisation


class TreeProx:
    """A `NetworkProx` on the tree. It remembers the limits that were active in the last step."""

    def __init__(self, equations: _Linearised, limits: FeederLimits, cost: QuadraticCost) -> None:
        inputs = equations.inputs
        self._equations = equations
        self._inputs = inputs
        self._limits = limits
        self._cost = cost
        self._tree = tree_of(inputs.feeder)
        self._active = np.zeros((*inputs.base_kw.shape, LIMITS_PER_NODE), dtype=bool)

    def __call__(self, point_kw: Floats, step_size: Floats, tightening: Floats | float, softness: float) -> NetworkStep:
        inputs = self._inputs
        form = self._equations.form
        if isinstance(tightening, np.ndarray):
            tightening = self._limits.padded(tightening)
        problems = TreeProblems(
            current=form.current,
            load_kw=inputs.base_kw + inputs.by_node(point_kw),
            load_kvar=inputs.base_kvar,
            step_size=inputs.by_node(step_size),
            cost=self._node_costs(form),
            gradient=form.gradient,
            offset=form.offset + tightening,
            softness=softness,
        )
        solution = solve_within_limits(self._tree, problems, self._active)
        state = solution.state
        losses_kw = form.losses_kw(inputs.feeder, state) if self._cost.prices_losses else None
        return NetworkStep(
            price_per_kwh=solution.price.T[inputs.node],
            hourly_cost=self._cost.hourly(state[..., P], state[..., V], losses_kw),
            limit_price=solution.limit_price,
            priced_excess=solution.priced_excess,
            worst_excess=solution.worst_excess,
        )

    def _node_costs(self, form: Linearisation) -> Any:
        """Return the cost as `NODE_COST` records by [column, node], with the losses expanded to second order."""
        cost = self._cost
        every_column = np.zeros(self._inputs.base_kw.shape, NODE_COST)
        costed = every_column[: cost.slots]
        costed["pp"] = 2 * cost.power_quadratic
        costed["vv"] = 2 * cost.voltage_quadratic
        costed["p"] = cost.power_linear
        costed["v"] = cost.voltage_linear
        if not cost.prices_losses:
            return every_column

        state = form.operating_point[: cost.slots]
        current_price = np.reshape(cost.losses_per_kwh, (-1, 1)) * np.maximum(self._inputs.feeder.resistance, 0)
        active = state[..., P] / state[..., V]
        reactive = state[..., Q] / state[..., V]
        curvature = 2 * current_price / state[..., V]
        costed["pp"] += curvature
        costed["qq"] += curvature
        costed["pv"] -= curvature * active
        costed["qv"] -= curvature * reactive
        costed["vv"] += curvature * (active**2 + reactive**2)
        costed["p"] += current_price * (2 * active)
        costed["q"] += current_price * (2 * reactive)
        costed["v"] -= current_price * (active**2 + reactive**2)
        return every_column
