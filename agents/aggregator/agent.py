"""The aggregator agents. A group holds several side by side; their problems share nothing."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ..data import AggregatorData
from ..messages import (
    AggregatorReport,
    DSOReport,
    DSOSignal,
    Evaluation,
    EVIntroduction,
    EVReport,
    EVSignal,
    Residuals,
    Secant,
    Secants,
    StepParameters,
)
from ..prox import ProxResult
from ..secants import SecantMeter, is_due
from ..terms.base import AggregatorTerm
from .problem import AggregatorProblems

_FLAT_PRICE = 1e-10
"""A spread of prices up to this is the rounding error of a flat price. No step is accurate under so small a penalty."""


class ProblemScale(NamedTuple):
    """How large the powers and the prices of some aggregators' problems are."""

    connected_kw: float
    """Summed over points, cases and slots."""
    price_per_kwh: float
    """How much marginal costs vary, as a mean weighted by connected power. Zero where no term says."""


class AggregatorGroup:
    """Takes the aggregators' step of docs/mathematics.md. `points` are their rows in the DSO's reports."""

    def __init__(
        self, points: Ints, data: Sequence[AggregatorData], terms: Sequence[Sequence[AggregatorTerm]], cases: int
    ) -> None:
        self._points = points
        self._problems = AggregatorProblems(data, terms, cases)
        self._zero = np.zeros(self._problems.base_kw.shape)
        self._connected_kw = self._zero
        self._per_connected = self._zero
        self._power_kw = self._zero
        self._load_kw = self._zero
        self._start_measuring()

    def open(
        self, ev_price: Floats | None, network_price: Floats | None, *shards: EVIntroduction
    ) -> tuple[EVSignal, DSOSignal, ProblemScale]:
        """Start from the EVs' present schedules, and from earlier prices if there are any."""
        zero = self._zero
        connected_kw = sum((shard.connected_kw for shard in shards), zero)
        self._connected_kw = connected_kw
        self._per_connected = np.divide(1, connected_kw, out=zero.copy(), where=connected_kw > 0)
        self._power_kw = sum((shard.power_kw for shard in shards), zero)
        self._load_kw = self._power_kw
        self._start_measuring()

        scales = np.max([shard.price_scale_per_kwh for shard in shards], axis=0)
        scales = scales + self._problems.price_scale(connected_kw)
        # Weighted by connected power here as among groups, so that the grouping does not change the first penalty.
        scale = float(scales @ connected_kw.sum(axis=(1, 2)) / max(connected_kw.sum(), 1e-300))
        if scale <= _FLAT_PRICE:
            scale = 0.0

        ev_price = zero if ev_price is None else ev_price
        to_evs = EVSignal(shift=zero, price_per_kwh=ev_price, marginal_per_kwh=ev_price)
        to_dso = self._signal_to_dso(zero if network_price is None else network_price)
        return to_evs, to_dso, ProblemScale(float(connected_kw.sum()), scale)

    def step(
        self, parameters: StepParameters, dso: DSOReport | None, *shards: EVReport
    ) -> tuple[EVSignal, DSOSignal, AggregatorReport]:
        """Choose the load between what the EVs and the DSO ask for, and price the difference on both links."""
        zero = self._zero
        power_kw = sum((shard.power_kw for shard in shards), zero)
        ev_state_kw = sum((shard.state_kw for shard in shards), zero)
        dso_state_kw = dso.state_kw[self._points] if dso else zero
        dso_marginal = dso.price_per_kwh[self._points] if dso else zero
        rho = parameters.ev_penalty
        sigma = parameters.dso_penalty if dso else 0.0

        point_kw = (rho * ev_state_kw + sigma * dso_state_kw) / (rho + sigma)
        prox = self._problems.prox(point_kw, self._connected_kw / (rho + sigma), parameters.margin)
        load_kw = prox.flexible_kw
        shift = (load_kw - ev_state_kw) * self._per_connected
        network_price = sigma * (load_kw - dso_state_kw) * self._per_connected

        # The cars' targets move with the load, and among themselves by what their steps do not have in common.
        load_moved = self._squared_norm(load_kw - self._load_kw)
        common_step = self._squared_norm(power_kw - self._load_kw)
        moved_apart = max(sum(shard.squared_step for shard in shards) - common_step, 0.0)
        ev_link = Residuals(
            primal=self._squared_norm(power_kw - load_kw),
            dual=load_moved + moved_apart,
            price=rho**2 * self._squared_norm(load_kw - ev_state_kw),
        )
        dso_link = Residuals()
        if dso:
            dso_link = Residuals(
                primal=self._squared_norm(dso.power_kw[self._points] - load_kw),
                dual=load_moved,
                price=sigma**2 * self._squared_norm(load_kw - dso_state_kw),
            )
        secants = None
        if is_due(self._steps, parameters.secants_every):
            secants = self._secants(shards, dso, load_kw, ev_price=-rho * shift, network_price=network_price)
        self._steps += 1
        evaluation = self._problems.evaluate(power_kw)
        report = AggregatorReport(
            evaluation=replace(evaluation, dual_value=prox.dual_value, margin_price=prox.margin_price),
            ev_cost=sum(shard.cost for shard in shards),
            simultaneous=sum(shard.simultaneous for shard in shards),
            ev_link=ev_link,
            dso_link=dso_link,
            secants=secants,
        )
        self._power_kw = power_kw
        self._load_kw = load_kw
        to_evs = EVSignal(shift=shift, price_per_kwh=-rho * shift, marginal_per_kwh=prox.price_per_kwh + dso_marginal)
        return to_evs, self._signal_to_dso(network_price), report

    def answer(self, point_kw: Floats, step_size: Floats, margin: float) -> ProxResult:
        """Take a proximal step for a method that keeps the prices itself."""
        return self._problems.prox(point_kw, step_size, margin)

    def evaluate(self, power_kw: Floats) -> Evaluation:
        """Take note of the EVs' present schedules, and return how they do."""
        self._power_kw = power_kw
        return self._problems.evaluate(power_kw)

    def relax_limits(self) -> None:
        """Widen the limits that the EVs' present schedules break."""
        self._problems.relax_limits(self._power_kw)

    def _start_measuring(self) -> None:
        self._steps = 0
        self._meters = {name: SecantMeter() for name in ("ev_states", "ev_targets", "dso", "dso_targets")}

    def _secants(
        self,
        shards: Sequence[EVReport],
        dso: DSOReport | None,
        load_kw: Floats,
        ev_price: Floats,
        network_price: Floats,
    ) -> Secants:
        def measured(name: str, power_kw: Floats, marginal_per_kwh: Floats) -> Secant:
            return self._meters[name].since_last(power_kw * self._per_connected, marginal_per_kwh, self._connected_kw)

        # The cars' targets move with the load, and among themselves as their states do.
        common = measured("ev_states", sum((shard.state_kw for shard in shards), self._zero), self._zero).power
        apart = max(sum(shard.squared_state_change for shard in shards) - common, 0.0)
        secants = Secants(
            evs=sum((shard.secant for shard in shards if shard.secant), Secant()),
            ev_targets=measured("ev_targets", load_kw, ev_price) + Secant(power=apart),
        )
        if not dso:
            return secants
        return replace(
            secants,
            dso=measured("dso", dso.power_kw[self._points], dso.price_per_kwh[self._points]),
            dso_targets=measured("dso_targets", load_kw, -network_price),
        )

    def _squared_norm(self, profile_kw: Floats) -> float:
        return float((profile_kw**2 * self._per_connected).sum())

    def _signal_to_dso(self, price_per_kwh: Floats) -> DSOSignal:
        return DSOSignal(
            points=self._points,
            connected_kw=self._connected_kw,
            power_kw=self._power_kw,
            target_kw=self._load_kw,
            price_per_kwh=price_per_kwh,
        )
