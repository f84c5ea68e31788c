"""What owners ask for cycling their batteries, and the terms on which they discharge. All keep the compiled path."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ..devices.batteries import Batteries
from .base import EVTerm
from .coefficients import EVCoefficients, Surcharge
from .views import AggregatorData, EVData, EVView

if TYPE_CHECKING:
    from cvxpy import Expression


@dataclass(frozen=True)
class RateWear(EVTerm):
    """The battery's price times the health it loses, which rises with the C-rate (Sarker 2016, chapter 7).

    Energy and C-rate are on the battery's side of the charger.
    """

    battery_price_per_kwh: float = 300.0
    fade_percent: tuple[float, ...] = (0.0145, 0.016, 0.0182, 0.0192)
    """The health lost in a full cycle, in and out, by the power within each range of C-rate."""
    c_rates: tuple[float, ...] = (0.5, 1.0, 2.0)
    """Where one range ends and the next begins."""
    max_soc: float = 1.0
    """The share of the capacity that a battery's highest energy stands for."""

    def __post_init__(self) -> None:
        self.refuse_negative("weight", "battery_price_per_kwh")
        if not 0 < self.max_soc <= 1:
            raise InputError(f"rate_wear.max_soc must be above 0 and at most 1, not {self.max_soc!r}")
        if len(self.fade_percent) != len(self.c_rates) + 1:
            raise InputError(
                f"rate_wear.fade_percent needs one value more than the {len(self.c_rates)} of rate_wear.c_rates, "
                f"but has {len(self.fade_percent)}"
            )
        for setting in ("fade_percent", "c_rates"):
            values = np.array([0, *getattr(self, setting)], dtype=float)
            if not (np.isfinite(values).all() and (np.diff(values) >= 0).all()):
                raise InputError(f"rate_wear.{setting} must be finite, zero or more, and never fall, for convexity")

    def cost(self, view: EVView) -> Expression:
        import cvxpy as cp

        cars, total = view.batteries, cp.Constant(0.0)
        for piece in self.coefficients(view).surcharges:
            above, into, out_of = (np.broadcast_to(value, len(cars))[view.car] for value in vars(piece).values())
            for power, price in ((view.charge_kw, into), (view.discharge_kw, out_of)):
                if price.any():
                    total += (cp.pos(power - above * cars.share) if above.any() else power) @ price
        return view.step_hours * total

    def coefficients(self, data: EVData) -> EVCoefficients:
        cars = data.batteries
        into, out_of, capacity = cars.charge_efficiency, 1 / cars.discharge_efficiency, cars.max_kwh / self.max_soc
        first, *steps = np.diff([0, *self.fade_percent]) / 100 / 2 * self.battery_price_per_kwh
        pieces = [Surcharge(0.0, first * into, first * out_of)]
        for c_rate, step in zip(self.c_rates, steps, strict=True):
            pieces.append(Surcharge(c_rate * capacity / into, charge_per_kwh=step * into))
            pieces.append(Surcharge(c_rate * capacity / out_of, discharge_per_kwh=step * out_of))
        # Each piece costs the kernel time, and a home charger reaches only the first.
        return EVCoefficients(surcharges=tuple(piece for piece in pieces if np.any(piece.above_kw < cars.rating_kw)))


@dataclass(frozen=True)
class V2H(EVTerm):
    """A car discharges no more than its home draws, so the home never exports.

    That energy replaces a purchase. The cost is the credit for it on top of the export price, which `Cost` pays.
    """

    home_kw: Any = None
    """The home's load net of its PV: one value, or one a slot. By default it follows the aggregator's base load."""
    home_peak_kw: float = 2.5
    """The part of its aggregator's nominal peak that such a home stands for."""

    def __post_init__(self) -> None:
        self.refuse_negative("weight", "home_peak_kw")

    @property
    def name(self) -> str:
        return "v2h"

    def at(self, aggregator: AggregatorData) -> Self:
        if self.home_kw is not None:
            return self
        return replace(self, home_kw=aggregator.base_kw * self.home_peak_kw / aggregator.size_kw)

    def restrict(self, data: EVData) -> Batteries:
        cars = data.batteries
        home = np.maximum(self.by_slot("home_kw", data), 0)[data.slot] / cars.rating_kw[data.car]
        return replace(cars, discharge_limit=np.minimum(cars.discharge_limit, home))

    def cost(self, view: EVView) -> Expression:
        return -view.step_hours * (view.discharge_kw @ self._credit(view)[view.slot])

    def coefficients(self, data: EVData) -> EVCoefficients:
        return EVCoefficients(discharge_per_kwh=-self._credit(data))

    def _credit(self, data: EVData) -> Floats:
        return data.prices.import_per_kwh - data.prices.export_per_kwh


@dataclass(frozen=True)
class V2GOffer(EVTerm):
    """Each car either buys or sells throughout its stay, and a seller asks a price (Rudnik, chapter 5).

    A seller can discharge and arrives above its target. It offers the difference.
    """

    price_per_kwh: float = 0.06
    """For energy at the plug."""
    spread_per_kwh: float = 0.0
    """Owners' prices are spread evenly from `price_per_kwh` to this much more."""
    energy_kwh: float | None = None
    """The most that one battery gives up."""

    def __post_init__(self) -> None:
        self.refuse_negative("weight", "price_per_kwh", "spread_per_kwh", "energy_kwh")

    @property
    def name(self) -> str:
        return "v2g_offer"

    def offered_kwh(self, cars: Batteries) -> Floats:
        """By car, on the battery's side."""
        surplus = (cars.initial_kwh - cars.final_min_kwh) * (cars.total(cars.discharge_limit) > 0)
        return np.clip(surplus, 0, np.inf if self.energy_kwh is None else self.energy_kwh)

    def asked_per_kwh(self, cars: Batteries) -> Floats:
        """By car. The far digits of its energy on arrival stand in for a draw, so that no batching changes it."""
        return self.price_per_kwh + self.spread_per_kwh * (cars.initial_kwh * 1000 * np.pi % 1)

    def restrict(self, data: EVData) -> Batteries:
        cars = data.batteries
        offered = self.offered_kwh(cars)
        sells = offered > 0
        return replace(
            cars,
            charge_limit=cars.charge_limit * ~sells[data.car],
            discharge_limit=cars.discharge_limit * sells[data.car],
            final_min_kwh=np.maximum(cars.final_min_kwh, cars.initial_kwh - offered),
        )

    def cost(self, view: EVView) -> Expression:
        return view.step_hours * (view.discharge_kw @ self.asked_per_kwh(view.batteries)[view.car])

    def coefficients(self, data: EVData) -> EVCoefficients:
        return EVCoefficients(surcharges=(Surcharge(discharge_per_kwh=self.asked_per_kwh(data.batteries)),))
