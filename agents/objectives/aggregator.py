"""What an aggregator may want."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arrays import Floats
from ...errors import SettingError
from ..data import AggregatorData
from ..terms.base import AggregatorTerm
from ..terms.caps import between_caps_kw
from ..terms.coefficients import AggregatorCoefficients, Profile
from ..terms.outcomes import AggregatorPast
from ..terms.views import AggregatorView

if TYPE_CHECKING:
    from cvxpy import Expression


@dataclass(frozen=True)
class _Following(AggregatorTerm):
    """The squared distance of the load from a profile, over the aggregator's size. The weight is a price per kWh."""

    weight: float = 0.05

    def profile_kw(self, data: AggregatorData) -> Profile:
        """Return the load to stay near: one value, or one a slot."""
        raise NotImplementedError

    def cost(self, view: AggregatorView) -> Expression:
        import cvxpy as cp

        return view.step_hours * view.size_kw * cp.sum_squares((view.load_kw - self.profile_kw(view)) / view.size_kw)

    def coefficients(self, data: AggregatorData) -> AggregatorCoefficients:
        profile = self.profile_kw(data)
        size = data.size_kw
        return AggregatorCoefficients(quadratic=1 / size, linear=-2 * profile / size, constant=profile**2 / size)


@dataclass(frozen=True)
class PeakShaving(_Following):
    """Holds the load near the mean of the base load.

    Attributes:
        weight: A price per kWh, on the squared distance over the aggregator's size.

    Raises:
        SettingError: If a setting is negative or not a finite number.
    """

    def profile_kw(self, data: AggregatorData) -> float:
        return float(data.base_kw.mean())

    def carry_over(self, past: AggregatorPast) -> AggregatorTerm:
        """Aim at the mean of the whole horizon, not of its rest. A subclass may cost something else, so it stays."""
        if type(self) is not PeakShaving:
            return self
        return Tracking(weight=self.weight, target_kw=float(past.base_kw.mean()))


@dataclass(frozen=True)
class Tracking(_Following):
    """Holds the load, base load included, near a target.

    Attributes:
        weight: A price per kWh, on the squared distance over the aggregator's size.
        target_kw: One value, or one a slot.

    Raises:
        SettingError: If the weight is negative, or at the start of a run if the target does not fit the horizon.
    """

    weight: float = 0.5
    target_kw: Any = 0.0

    def profile_kw(self, data: AggregatorData) -> Floats:
        try:
            target = np.asarray(self.target_kw, dtype=float)
        except (TypeError, ValueError) as error:
            raise SettingError(f"tracking.target_kw must hold numbers: {error}") from None
        if target.shape not in ((), (data.horizon.slots,)) or not np.isfinite(target).all():
            raise SettingError(
                f"tracking.target_kw of aggregator {data.name} needs one finite value, or one for each of the "
                f"{data.horizon.slots} slots; it has {target.size} values, {np.isfinite(target).sum()} of them finite"
            )
        return target


@dataclass(frozen=True)
class EnergyCost(AggregatorTerm):
    """The bill at the aggregator's own meter, base load included.

    Attributes:
        weight: The factor on the cost.

    Raises:
        SettingError: If the weight is negative, or at the start of a run if export pays more than import costs.
    """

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
            raise SettingError(f"the aggregator term energy_cost is not convex: export pays more than import at {time}")
        return np.maximum(spread, 0)


@dataclass(frozen=True)
class DemandCharge(AggregatorTerm):
    """A price on the peak load, base load included.

    Attributes:
        weight: A price per kW and day.
        paid_kw: A peak that is billed already. Only what lies above it costs.

    Raises:
        SettingError: If a setting is negative or not a finite number.
    """

    weight: float = 0.3
    paid_kw: float = 0.0

    def __post_init__(self) -> None:
        self.refuse_negative("weight", "paid_kw")

    def cost(self, view: AggregatorView) -> Expression:
        import cvxpy as cp

        return view.horizon.slots * view.step_hours / 24 * cp.pos(cp.max(view.load_kw) - self.paid_kw)

    def carry_over(self, past: AggregatorPast) -> AggregatorTerm:
        """The peak so far is paid for, and a higher one costs as much as it would have for the whole horizon."""
        stretch = past.horizon.slots / (past.horizon.slots - past.slot)
        return replace(self, weight=self.weight * stretch, paid_kw=max(self.paid_kw, past.peak_kw))


@dataclass(frozen=True)
class ConnectionCap(AggregatorTerm):
    """The most that the aggregator may draw and feed in, base load included. It has no cost.

    Attributes:
        weight: It has no effect.
        import_kw: The most that it may draw, or None for no such cap.
        export_kw: The most that it may feed in, or None for no such cap.

    Raises:
        SettingError: If a cap is negative, or at the start of a run if neither is given.
    """

    import_kw: float | None = None
    export_kw: float | None = None

    def __post_init__(self) -> None:
        self.refuse_negative("import_kw", "export_kw")

    def limits_kw(self, data: AggregatorData) -> tuple[float, float]:
        if self.import_kw is None and self.export_kw is None:
            raise SettingError("connection_cap needs aggregator.connection_cap.import_kw or .export_kw")
        return between_caps_kw(self.import_kw, self.export_kw)
