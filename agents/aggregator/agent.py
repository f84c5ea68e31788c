"""The aggregator agents. A group holds several side by side; their problems share nothing."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Floats, Ints
from ..messages import (
    AggregatorReport,
    DSOReport,
    DSOSignal,
    EVIntroduction,
    EVReport,
    EVSignal,
    Residuals,
    StepParameters,
)
from ..terms.base import AggregatorTerm
from ..terms.views import AggregatorData
from .problem import AggregatorProblems


class AggregatorGroup:
    """`index` gives the aggregators' rows in the DSO's reports."""

    def __init__(
        self, index: Ints, data: Sequence[AggregatorData], terms: Sequence[Sequence[AggregatorTerm]], cases: int
    ) -> None:
        self._index, self._problems = index, AggregatorProblems(data, terms, cases)
        self._connected = self._weight = self._power = self._load = np.zeros(self._problems.base_kw.shape)

    def open(
        self, ev_price: Floats | None, network_price: Floats | None, *shards: EVIntroduction
    ) -> tuple[EVSignal, DSOSignal, tuple[float, float]]:
        """Start from the EVs' present schedules. Also returns the connected power, and a price that suits the terms."""
        zero = np.zeros(self._load.shape)
        self._connected = sum((shard.connected_kw for shard in shards), zero)
        self._weight = np.divide(1, self._connected, out=zero.copy(), where=self._connected > 0)
        self._power = self._load = sum((shard.power_kw for shard in shards), zero)
        ev_price, network_price = (zero if price is None else price for price in (ev_price, network_price))
        # Weighted by connected power here as among groups, so that the grouping does not change the first penalty.
        scales = np.max([shard.price_per_kwh for shard in shards], axis=0) + self._problems.price_scale(self._connected)
        scale = float(scales @ self._connected.sum(axis=1) / max(self._connected.sum(), 1e-300))
        # The spread of a flat price is a rounding error, and no step is accurate under so small a penalty.
        scale *= scale > 1e-10
        return (
            EVSignal(zero, ev_price, ev_price),
            DSOSignal(self._index, self._connected, self._power, self._load, network_price),
            (float(self._connected.sum()), scale),
        )

    def step(
        self, tuning: StepParameters, dso: DSOReport | None, *shards: EVReport
    ) -> tuple[EVSignal, DSOSignal, AggregatorReport]:
        """Choose the load between what the EVs and the DSO ask for, and price the difference on both links."""
        zero, weight = np.zeros(self._load.shape), self._weight
        power, state = sum((each.power_kw for each in shards), zero), sum((each.state_kw for each in shards), zero)
        below, above = tuning.ev_penalty, tuning.dso_penalty if dso else 0.0
        wish, grid_state, grid_price = (
            (dso.power_kw[self._index], dso.state_kw[self._index], dso.price_per_kwh[self._index])
            if dso
            else (power, zero, zero)
        )
        centre = (below * state + above * grid_state) / (below + above)
        choice = self._problems.prox(centre, self._connected / (below + above), tuning.margin)
        load = choice.flexible_kw
        shift, network_price = (load - state) * weight, above * (load - grid_state) * weight

        def squares(profile: Floats) -> float:
            return float((profile**2 * weight).sum())

        # The cars' targets move with the load, and among themselves by what their steps do not have in common.
        moved = squares(load - self._load)
        among = max(sum(each.squared_step for each in shards) - squares(power - self._load), 0.0)
        report = AggregatorReport(
            evaluation=replace(
                self._problems.evaluation(power), dual_value=choice.dual_value, margin_price=choice.margin_price
            ),
            ev_cost=sum(each.cost for each in shards),
            wasteful=sum(each.wasteful for each in shards),
            ev_link=Residuals(squares(power - load), moved + among, below**2 * squares(load - state)),
            dso_link=Residuals(squares(wish - load), moved, above**2 * squares(load - grid_state))
            if dso
            else Residuals(),
        )
        self._power, self._load = power, load
        return (
            EVSignal(shift, -below * shift, choice.price_per_kwh + grid_price),
            DSOSignal(self._index, self._connected, power, load, network_price),
            report,
        )

    def relax_limits(self) -> None:
        """Widen the limits that the EVs' present schedules break."""
        self._problems.relax_limits(self._power)
