"""The equations of the three built-in network models. `linearisation.py` has the form that they share."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...arrays import Floats
from ..model import ConvexFlow, NetworkEquations, NetworkInputs, NetworkLimit, NetworkState
from ..prox import NetworkProx, QuadraticCost
from .axes import STATE_SIZE, P, Q, V
from .linearisation import FeederLimits, Linearisation, current_tangent
from .power_flow import Flow, solve_power_flow
from .prox import TreeProx
from .tree_qp import linear_flow, tree_of

if TYPE_CHECKING:
    from cvxpy import Expression

# The range of the thesis's α, from the branch with the lightest flow to that with the heaviest.
_ALPHA_LIGHTEST = 0.499
_ALPHA_HEAVIEST = 0.483
_LOWEST_SQUARED_VOLTAGE = 0.25
"""A fixed model's ratings are made linear at no less than this, even if its base load gives less."""


class _Solved(NamedTuple):
    """A model's power flow at one load, and the linear form that holds there."""

    form: Linearisation
    state: Floats
    excess: Floats


class DistFlow(NetworkEquations):
    """A balanced radial feeder in its linear form. It starts without losses, at 1 pu and no flow."""

    is_tangent = False

    def __init__(self, inputs: NetworkInputs) -> None:
        super().__init__(inputs)
        self._tree = tree_of(inputs.feeder)
        self._limits = FeederLimits(inputs.feeder)
        flat = np.zeros((*inputs.base_kw.shape, STATE_SIZE))
        flat[..., V] = 1
        tangents = self._limits.tangents(flat, np.zeros(inputs.base_kw.shape))
        self.form = Linearisation(
            current=np.zeros_like(flat), operating_point=flat, gradient=tangents.gradient, offset=tangents.offset(flat)
        )

    @cached_property
    def limits(self) -> list[NetworkLimit]:  # pyright: ignore[reportIncompatibleMethodOverride]
        return self._limits.names()

    def state_at(self, flexible_kw: Floats) -> NetworkState:
        return self._named(self._solve(self.inputs.by_node(flexible_kw)))

    def linearise_at(self, flexible_kw: Floats) -> NetworkState:
        solved = self._solve(self.inputs.by_node(flexible_kw))
        self.form = solved.form
        return self._named(solved)

    def convex_form(self, flexible_kw: Expression) -> ConvexFlow:
        from .convex import convex_flow

        return convex_flow(self.inputs, self.form, self._limits, flexible_kw, self.is_tangent)

    def compiled_prox(self, cost: QuadraticCost) -> NetworkProx:
        return TreeProx(self, self._limits, cost)

    @abstractmethod
    def _solve(self, flexible_kw: Floats) -> _Solved:
        """Solve the model's power flow for a flexible load given as [column, node]."""

    def _solve_linear(self, form: Linearisation, flexible_kw: Floats) -> _Solved:
        """Solve the equations of a linear form for a flexible load given as [column, node]."""
        state = linear_flow(self._tree, form.current, self.inputs.base_kw + flexible_kw, self.inputs.base_kvar)
        return _Solved(form, state, form.excess(state))

    def _named(self, solved: _Solved) -> NetworkState:
        return NetworkState(
            power_kw=solved.state[..., P],
            reactive_kvar=solved.state[..., Q],
            squared_voltage=solved.state[..., V],
            losses_kw=solved.form.losses_kw(self.inputs.feeder, solved.state),
            excess=self._limits.existing(solved.excess),
        )


class TangentDistFlow(DistFlow):
    """The `lossy` model. It takes the tangent of the squared current at the last load, where it is then exact."""

    is_tangent = True

    def __init__(self, inputs: NetworkInputs) -> None:
        super().__init__(inputs)
        self.form = self._solve(np.zeros(inputs.base_kw.shape)).form

    def _solve(self, flexible_kw: Floats) -> _Solved:
        feeder = self.inputs.feeder
        flow = solve_power_flow(feeder, self.inputs.base_kw + flexible_kw, self.inputs.base_kvar)
        state = _state_of(flow)
        tangents = self._limits.tangents(state, flow.loading)
        collapsed = ~flow.solved
        for base_kw, base_kvar in self.inputs.band:
            other = solve_power_flow(feeder, base_kw + flexible_kw, base_kvar)
            other_excess = self._limits.tangents(_state_of(other), other.loading).excess
            tangents = tangents._replace(excess=np.maximum(tangents.excess, other_excess))
            collapsed |= ~other.solved
        form = Linearisation(
            current=current_tangent(state),
            operating_point=state,
            gradient=tangents.gradient,
            offset=tangents.offset(state),
        )
        if not collapsed.any():
            return _Solved(form, state, tangents.excess)
        # Where the voltage collapses there is no tangent, so the last one stays.
        for field in fields(form):
            getattr(form, field.name)[collapsed] = getattr(self.form, field.name)[collapsed]
        return self._solve_linear(form, flexible_kw)


class LinDistFlow(DistFlow):
    """The `linear` model. Its form is fixed, with no losses, and with the ratings made linear at base load."""

    def __init__(self, inputs: NetworkInputs) -> None:
        super().__init__(inputs)
        current = self._current_coefficients()
        states = [linear_flow(self._tree, current, base_kw, base_kvar) for base_kw, base_kvar in inputs.base_loads]

        base = states[0].copy()
        base[..., V] = np.maximum(base[..., V], _LOWEST_SQUARED_VOLTAGE)
        loading = np.hypot(base[..., P], base[..., Q]) / np.sqrt(base[..., V]) / self._limits.rating_kva
        tangents = self._limits.tangents(base, np.where(inputs.feeder.parent >= 0, loading, 0.0))
        form = replace(self.form, current=current, gradient=tangents.gradient, offset=tangents.offset(base))

        # The equations are linear, so the band moves each limit by the same amount at every load.
        excesses = [form.excess(state) for state in states]
        self.form = replace(form, offset=form.offset + np.max(excesses, axis=0) - excesses[0])

    def _current_coefficients(self) -> Floats:
        """Return the fixed coefficients of the squared current."""
        return np.zeros_like(self.form.current)

    def _solve(self, flexible_kw: Floats) -> _Solved:
        return self._solve_linear(self.form, flexible_kw)


class AlphaDistFlow(LinDistFlow):
    """The `alpha` model. Its form is fixed too, with losses in proportion to the flows."""

    def _current_coefficients(self) -> Floats:
        """Return the thesis's (7.16), with α by (7.20) from each branch's largest flow under base load."""
        feeder = self.inputs.feeder
        current = super()._current_coefficients()
        lossless = linear_flow(self._tree, current, self.inputs.base_kw, self.inputs.base_kvar)
        squared_impedance = feeder.resistance**2 + feeder.reactance**2
        beta = (lossless[..., P] ** 2 + lossless[..., Q] ** 2).max(axis=0) * squared_impedance
        lightest = beta[feeder.parent >= 0].min(initial=beta.max())
        alpha = np.interp(beta, (lightest, beta.max()), (_ALPHA_LIGHTEST, _ALPHA_HEAVIEST))
        factor = np.zeros(len(feeder))
        np.divide(1 - 2 * alpha, alpha * squared_impedance, out=factor, where=squared_impedance > 0)
        current[..., P] = factor * feeder.resistance
        current[..., Q] = factor * feeder.reactance
        return current


def _state_of(flow: Flow) -> Floats:
    """Return a power flow as [column, node, state]."""
    return np.stack([flow.power_kw, flow.reactive_kvar, flow.squared_voltage], axis=2)
