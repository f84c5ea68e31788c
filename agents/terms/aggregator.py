"""What an aggregator may want."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from .base import AggregatorTerm
from .coefficients import AggregatorCoefficients, Profile
from .views import AggregatorData, AggregatorView

if TYPE_CHECKING:
    from cvxpy import Expression


@dataclass(frozen=True)
class _Following(AggregatorTerm):
    """The squared distance of the load from a profile, over the aggregator's size. The weight is a price per kWh."""

    weight: float = 0.05

    def profile_kw(self, data: AggregatorData) -> Profile:
        raise NotImplementedError

    def cost(self, view: AggregatorView) -> Expression:
        import cvxpy as cp

        return view.step_hours * view.size_kw * cp.sum_squares((view.load_kw - self.profile_kw(view)) / view.size_kw)

    def coefficients(self, data: AggregatorData) -> AggregatorCoefficients:
        profile, size = self.profile_kw(data), data.size_kw
        return AggregatorCoefficients(quadratic=1 / size, linear=-2 * profile / size, constant=profile**2 / size)


@dataclass(frozen=True)
class PeakShaving(_Following):
    """Holds the load near the mean of the base load."""

    def profile_kw(self, data: AggregatorData) -> float:
        return float(data.base_kw.mean())


@dataclass(frozen=True)
class Tracking(_Following):
    """Holds the load, base load included, near `target_kw`: one value, or one a slot."""

    weight: float = 0.5
    target_kw: Any = 0.0

    def profile_kw(self, data: AggregatorData) -> Floats:
        try:
            target = np.asarray(self.target_kw, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"tracking.target_kw must hold numbers: {error}") from None
        if target.shape not in ((), (data.horizon.slots,)) or not np.isfinite(target).all():
            raise InputError(
                f"tracking.target_kw of aggregator {data.name} needs one finite value, or one for each of the "
                f"{data.horizon.slots} slots; it has {target.size} values, {np.isfinite(target).sum()} of them finite"
            )
        return target


@dataclass(frozen=True)
class EnergyCost(AggregatorTerm):
    """The bill at the aggregator's own meter, base load included."""

    def cost(self, view: AggregatorView) -> Expression:
        import cvxpy as cp

        load = view.load_kw
        return view.step_hours * (load @ view.prices.export_per_kwh + cp.pos(load) @ self._spread(view))

    def coefficients(self, data: AggregatorData) -> AggregatorCoefficients:
        return AggregatorCoefficients(linear=data.prices.export_per_kwh, on_import=self._spread(data))

    def _spread(self, data: AggregatorData) -> Floats:
        spread = data.prices.import_per_kwh - data.prices.export_per_kwh
        if (spread < -1e-12).any():
            time = data.horizon.times[int(spread.argmin())]
            raise InputError(f"the aggregator term energy_cost is not convex: export pays more than import at {time}")
        return np.maximum(spread, 0)


@dataclass(frozen=True)
class DemandCharge(AggregatorTerm):
    """The peak load above `paid_kw`, a peak that is billed already. The weight is a price per kW and day."""

    weight: float = 0.3
    paid_kw: float = 0.0

    def __post_init__(self) -> None:
        self.refuse_negative("weight", "paid_kw")

    def cost(self, view: AggregatorView) -> Expression:
        import cvxpy as cp

        return view.horizon.slots * view.step_hours / 24 * cp.pos(cp.max(view.load_kw) - self.paid_kw)


@dataclass(frozen=True)
class ConnectionCap(AggregatorTerm):
    """The most that the aggregator may draw and feed in, base load included. It has no cost."""

    import_kw: float | None = None
    export_kw: float | None = None

    def __post_init__(self) -> None:
        self.refuse_negative("import_kw", "export_kw")

    def limits_kw(self, data: AggregatorData) -> tuple[float, float]:
        if self.import_kw is None and self.export_kw is None:
            raise InputError("connection_cap needs aggregator.connection_cap.import_kw or .export_kw")
        return (
            -math.inf if self.export_kw is None else -self.export_kw,
            math.inf if self.import_kw is None else self.import_kw,
        )
