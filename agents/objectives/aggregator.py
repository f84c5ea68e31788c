"""What an aggregator may want."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arrays import Bools, Floats
from ...errors import DataError, SettingError
from ...notes import WarningNote
from ...scenario.calendar import DAYS, parse_ranges
from ...scenario.horizon import Horizon
from ...scenario.scenario import Prices
from ..data import AggregatorData
from ..terms.base import AggregatorTerm
from ..terms.caps import between_caps_kw, normalise_caps
from ..terms.coefficients import AggregatorCoefficients, Profile
from ..terms.meter import convex_prices
from ..terms.outcomes import AggregatorOutcome, AggregatorPast, Findings
from ..terms.slots import slots_in_window
from ..terms.views import AggregatorView
from .ev import Cost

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
        SettingError: If the weight is negative, or at the start of a run if export pays more than import costs in a
            slot in which the aggregator can do both.
    """

    def meter_prices(self, data: AggregatorData) -> Prices:
        return data.prices

    def cost(self, view: AggregatorView) -> Expression:
        import cvxpy as cp

        bill = EnergyCost.coefficients(self, view)
        return view.step_hours * (view.load_kw @ bill.linear + cp.pos(view.load_kw) @ bill.on_import)

    def coefficients(self, data: AggregatorData) -> AggregatorCoefficients:
        prices = convex_prices(data, self.meter_prices(data), self.name, "the prices (prices.export_per_kwh)")
        spread = np.maximum(prices.import_per_kwh - prices.export_per_kwh, 0)
        return AggregatorCoefficients(linear=prices.export_per_kwh, on_import=spread)

    def findings(self, outcome: AggregatorOutcome) -> Findings:
        return Findings(notes=billed_twice(outcome) if self.weight else ())


def billed_twice(outcome: AggregatorOutcome) -> tuple[str, ...]:
    """Return a warning if the cars minimise the cost of their energy, which the meter's bill holds as well."""
    if not any(isinstance(term, Cost) and term.weight for term in outcome.ev_terms):
        return ()
    return (
        WarningNote("The EVs' energy counts twice, in ev=cost and in the meter's bill. With ev=wear it counts once."),
    )


@dataclass(frozen=True)
class DemandCharge(AggregatorTerm):
    """A price on the peak load, base load included. It is a line on the meter's bill.

    A slot counts towards the peak if it meets all of `hours`, `days` and `window` that are given.

    Attributes:
        weight: A price per kW, and per day of the horizon.
        paid_kw: A peak that is billed already. Only what lies above it costs.
        hours: From and to which hour of the local clock the peak counts, such as `(17, 20.5)` or `(22, 6)`. A slot
            counts if any part of it does.
        days: The days on which it counts, as names or ranges, such as `"mon-fri"` or `("sat", "sun")`.
        window: For each slot, whether it counts: true or false, or 1 or 0.

    Raises:
        SettingError: If a setting is out of range, or at the start of a run if `window` does not fit the horizon.
    """

    weight: float = 0.3
    paid_kw: float = 0.0
    hours: tuple[float, ...] | None = None
    days: tuple[str, ...] | None = None
    window: Any = None

    def __post_init__(self) -> None:
        self.refuse_negative("weight", "paid_kw")
        self._clock_hours()
        self._weekdays()
        if self.window is not None:
            if np.ndim(self.window) != 1 or not all(value in (0, 1) for value in self.window):
                raise SettingError("demand_charge.window must be a list with true or false, or 1 or 0, for each slot")
            object.__setattr__(self, "window", tuple(map(bool, self.window)))

    def cost(self, view: AggregatorView) -> Expression | float:
        import cvxpy as cp

        counted = np.flatnonzero(self._counted(view.horizon))
        if not len(counted):
            return 0.0
        return _days(view.horizon) * cp.pos(cp.max(view.load_kw[counted]) - self.paid_kw)

    def meter_lines(self, data: AggregatorData, load_kw: Floats) -> dict[str, float]:
        peak_kw = load_kw[self._counted(data.horizon)].max(initial=self.paid_kw)
        return {"demand_charge": self.weight * _days(data.horizon) * float(peak_kw - self.paid_kw)}

    def findings(self, outcome: AggregatorOutcome) -> Findings:
        if self._counted(outcome.horizon).any():
            return Findings()
        return Findings(notes=(WarningNote("No slot lies in the window of demand_charge, so it has no effect."),))

    def carry_over(self, past: AggregatorPast) -> AggregatorTerm:
        """The peak so far is paid for, and a higher one costs as much as it would have for the whole horizon."""
        stretch = past.horizon.slots / (past.horizon.slots - past.slot)
        counted = past.term._counted(past.horizon)[: past.slot]
        peak_kw = past.peak_kw if counted.all() else float(np.nanmax(past.load_kw[counted], initial=0.0))
        return replace(self, weight=self.weight * stretch, paid_kw=max(self.paid_kw, peak_kw))

    def _counted(self, horizon: Horizon) -> Bools:
        """Return the slots that count towards the peak."""
        counted = slots_in_window(horizon, *self._clock_hours(), self._weekdays())
        if self.window is None:
            return counted
        if len(self.window) != horizon.slots:
            raise SettingError(
                f"demand_charge.window needs a value for each of the {horizon.slots} slots; it has {len(self.window)}"
            )
        return counted & np.array(self.window)

    def _clock_hours(self) -> tuple[float, float]:
        if self.hours is None:
            return 0.0, 24.0
        on_clock = np.shape(self.hours) == (2,) and all(
            isinstance(hour, Real) and 0 <= float(hour) <= 24 for hour in self.hours
        )
        if not on_clock or self.hours[0] == self.hours[1] or tuple(self.hours) == (24, 0):
            raise SettingError(
                f"demand_charge.hours must be two different hours from 0 to 24, such as [17,20], not {self.hours!r}"
            )
        return float(self.hours[0]), float(self.hours[1])

    def _weekdays(self) -> tuple[int, ...]:
        given = "all" if self.days is None else self.days
        text = ",".join(map(str, np.atleast_1d(given)))
        try:
            return parse_ranges(text.lower().replace(" ", "").split(","), DAYS, "demand_charge.days")
        except DataError as error:
            raise SettingError(str(error)) from None


def _days(horizon: Horizon) -> float:
    return horizon.slots * horizon.step_hours / 24


@dataclass(frozen=True)
class ConnectionCap(AggregatorTerm):
    """The most that the aggregator may draw and feed in, base load included. It has no cost.

    Attributes:
        weight: It has no effect.
        import_kw: The most that it may draw: one value, or one a slot. None or infinity is no cap.
        export_kw: The most that it may feed in, in the same way.
        path: A table of caps with the columns `time`, `import_kw` and `export_kw`, and optionally `aggregator`. Each
            slot takes the lowest cap that holds in any part of it. The two fields above hold as well.
        table: Options for reading that file, such as `{"day_first": True}`. They are those of any input table.

    Raises:
        SettingError: If a cap is negative, or at the start of a run if none is given or one has the wrong length.
        DataError: At the start of a run, if the file has a gap within the horizon or names an unknown aggregator.
    """

    import_kw: Any = None
    export_kw: Any = None
    path: str | None = field(default=None, metadata={"is_path": True})
    table: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        normalise_caps(self)
        if self.table and self.path is None:
            raise SettingError("connection_cap.table says how a file is read, and needs connection_cap.path")

    def limits_kw(self, data: AggregatorData) -> tuple[Profile, Profile]:
        if self.path is not None:
            raise SettingError("connection_cap.path is read by a study: take the terms from the study's objectives")
        if self.import_kw is None and self.export_kw is None:
            raise SettingError("connection_cap needs aggregator.connection_cap.import_kw or .export_kw, or .path")
        return between_caps_kw(self, data)
