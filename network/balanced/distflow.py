"""The three DistFlow models, as one linear form.

A node's state is the power `P` and reactive power `Q` that arrive through its branch, and its squared voltage `v`. With
the squared current `l`, the parent sends `P + r·l` and `Q + x·l`, and `v = gain·v_parent − 2(r·P + x·Q) − |z|²·l`. In
truth `l = (P² + Q²)/v`. Each model makes it linear in the state instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ..feeder import Feeder
from .power_flow import Flow, solve_power_flow
from .tree_qp import linear_flow

MODELS = ("lossy", "alpha", "linear")
_ALPHA = (0.483, 0.499)
"""The range of the thesis's α, from its heaviest to its lightest branch."""
_NO_LIMIT = -1e30


@dataclass(frozen=True)
class Linearisation:
    """Arrays are [slot, node, ...], and a last axis of 3 runs over P, Q and v.

    Each node has four limits: lowest and highest voltage, in pu, and its branch's rating forwards and backwards, as a
    share of it. Limit `k` holds where `gradient[..., k, :] @ state + offset[..., k] <= 0`.
    """

    current: Floats
    """The coefficients of the squared current."""
    point: Floats
    """The state about which the losses are expanded."""
    gradient: Floats
    offset: Floats

    def excess(self, state: Floats) -> Floats:
        return np.einsum("tnkc,tnc->tnk", self.gradient, state) + self.offset

    def losses_kw(self, feeder: Feeder, state: Floats) -> Floats:
        """By slot: the second-order expansion of the losses, which is exact at `point`."""
        ratio, voltage = self.point[..., :2] / self.point[..., 2:], state[..., 2:]
        bend = (state[..., :2] - ratio * voltage) ** 2 / self.point[..., 2:]
        return (ratio * (2 * state[..., :2] - ratio * voltage) + bend).sum(axis=2) @ feeder.resistance


class DistFlow:
    """A feeder under its base load, given as [slot, node]. Limits must hold under each (kW, kvar) of `band` too.

    `lossy` takes the tangent of the squared current at the last load it was given, where it is then exact. `alpha` and
    `linear` are fixed, with their ratings made linear at base load.
    """

    def __init__(
        self, feeder: Feeder, model: str, base_kw: Floats, base_kvar: Floats, band: Sequence[tuple[Floats, Floats]] = ()
    ) -> None:
        if model not in MODELS:
            raise InputError(f"network.model must be one of {', '.join(MODELS)}, not {model!r}")
        self.feeder, self.model, self.base_kw, self.base_kvar = feeder, model, base_kw, base_kvar
        self._loads = ((base_kw, base_kvar), *band)
        self.shunt_kva = feeder.shunt_kva
        rating = np.minimum(feeder.lower_rating_kva, feeder.upper_rating_kva)
        self._rated = np.isfinite(rating) & (feeder.parent >= 0)
        self._rating = np.where(self._rated, rating, 1.0)
        flat = np.zeros((*base_kw.shape, 3))
        flat[..., 2] = 1
        self.form = Linearisation(np.zeros_like(flat), flat, *self._limits(flat, np.zeros(base_kw.shape)))
        if model == "lossy":
            self.linearise_at(np.zeros(base_kw.shape))
        else:
            self._fix(flat)

    def linearise_at(self, flexible_kw: Floats) -> tuple[Floats, Floats]:
        """The state, and the excess over each limit, with this much more load. `lossy` moves its tangent there."""
        if self.model != "lossy":
            state = self._linear_state(self.base_kw + flexible_kw)
            return state, self.form.excess(state)
        flows = [solve_power_flow(self.feeder, kw + flexible_kw, kvar) for kw, kvar in self._loads]
        state = _state(flows[0])
        gradient, excess = self._slopes_and_excess(state, flows[0].loading)
        for flow in flows[1:]:
            excess = np.maximum(excess, self._slopes_and_excess(_state(flow), flow.loading)[1])
        ratio = state[..., :2] / state[..., 2:]
        current = np.concatenate([2 * ratio, -(ratio[..., :1] ** 2 + ratio[..., 1:] ** 2)], axis=2)
        form = Linearisation(current, state, gradient, excess - np.einsum("tnkc,tnc->tnk", gradient, state))
        collapsed = ~np.all([flow.solved for flow in flows], axis=0)
        if not collapsed.any():
            self.form = form
            return state, excess
        # Where the voltage collapses there is no tangent, so the last one stays.
        for name, values in vars(form).items():
            values[collapsed] = getattr(self.form, name)[collapsed]
        self.form = form
        state = self._linear_state(self.base_kw + flexible_kw)
        return state, form.excess(state)

    def _fix(self, flat: Floats) -> None:
        feeder, current = self.feeder, np.zeros_like(flat)
        if self.model == "alpha":
            current[..., :2] = self._alpha_coefficients(self._linear_state(self.base_kw))
        self.form = Linearisation(current, flat, self.form.gradient, self.form.offset)
        state = self._linear_state(self.base_kw)
        state[..., 2] = np.maximum(state[..., 2], 0.25)
        loading = np.hypot(state[..., 0], state[..., 1]) / np.sqrt(state[..., 2]) / self._rating
        self.form = Linearisation(current, flat, *self._limits(state, loading * (feeder.parent >= 0)))
        excesses = [self.form.excess(self._linear_state(*load)) for load in self._loads]
        self.form = Linearisation(
            current, flat, self.form.gradient, self.form.offset + np.max(excesses, axis=0) - excesses[0]
        )

    def _alpha_coefficients(self, lossless: Floats) -> Floats:
        """The thesis's (7.16), with α by (7.20) from each branch's largest flow under base load."""
        r, x = self.feeder.resistance, self.feeder.reactance
        squared, fed = r**2 + x**2, self.feeder.parent >= 0
        beta = (lossless[..., 0] ** 2 + lossless[..., 1] ** 2).max(axis=0) * squared
        alpha = np.interp(beta, (beta[fed].min(initial=beta.max()), beta.max()), _ALPHA[::-1])
        factor = np.divide(1 - 2 * alpha, alpha * squared, out=np.zeros(len(r)), where=squared > 0)
        return np.column_stack([factor * r, factor * x])

    def _linear_state(self, load_kw: Floats, load_kvar: Floats | None = None) -> Floats:
        load_kvar = self.base_kvar if load_kvar is None else load_kvar
        return linear_flow(self.feeder, self.shunt_kva, self.form.current, load_kw, load_kvar)

    def _limits(self, state: Floats, loading: Floats) -> tuple[Floats, Floats]:
        gradient, excess = self._slopes_and_excess(state, loading)
        return gradient, excess - np.einsum("tnkc,tnc->tnk", gradient, state)

    def _slopes_and_excess(self, state: Floats, loading: Floats) -> tuple[Floats, Floats]:
        """A rating leaves `room` for active power beside the reactive. That is concave, so its tangent is wider."""
        feeder, rating = self.feeder, self._rating
        power, reactive, voltage = state[..., 0], state[..., 1], state[..., 2]
        gradient, excess = np.zeros((*power.shape, 4, 3)), np.empty((*power.shape, 4))
        for k, (sign, limit) in enumerate(((-1, feeder.vmin), (1, feeder.vmax))):
            gradient[..., k, 2] = feeder.limited * (sign / (2 * limit))
            excess[..., k] = np.where(feeder.limited, sign * (voltage - limit**2) / (2 * limit), _NO_LIMIT)
        # The current at the branch's ends, which is what is rated, differs from the series current by the shunts'.
        allowed = np.maximum(np.sqrt((power**2 + reactive**2) / voltage) + (1 - loading) * rating, 0.01 * rating) ** 2
        room = np.sqrt(np.maximum(allowed * voltage - reactive**2, 1e-4 * allowed * voltage))
        scale = self._rated / rating
        by_reactive, by_voltage = scale * reactive / room, -scale * allowed / (2 * room)
        for k, sign in ((2, 1), (3, -1)):
            gradient[..., k, 0], gradient[..., k, 1], gradient[..., k, 2] = sign * scale, by_reactive, by_voltage
            excess[..., k] = np.where(self._rated, (sign * power - room) * scale, _NO_LIMIT)
        return gradient, excess


def _state(flow: Flow) -> Floats:
    return np.stack([flow.power_kw, flow.reactive_kvar, flow.squared_voltage], axis=2)
