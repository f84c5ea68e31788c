"""What owners ask for cycling their batteries, and the terms on which they discharge. All keep the compiled path."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ...arrays import Floats
from ...errors import SettingError
from ...notes import WarningNote
from ..data import AggregatorData
from ..devices.batteries import Batteries
from ..terms.base import EVTerm
from ..terms.coefficients import EVCoefficients, Profile, Surcharge
from ..terms.outcomes import EVOutcome, Findings, Metered
from ..terms.views import EVData, EVView

if TYPE_CHECKING:
    from cvxpy import Expression


@dataclass(frozen=True)
class RateWear(EVTerm):
    """The battery's price times the health that it loses, which rises with the C-rate (Sarker 2016, chapter 7).

    Energy and C-rate are on the battery's side of the charger.

    Attributes:
        weight: The factor on the cost.
        battery_price_per_kwh: The price of a kWh of capacity.
        fade_percent: The health lost in a full cycle, in and out, by the power within each range of C-rate.
        c_rates: Where one range ends and the next begins.
        max_soc: The share of the capacity that a battery's highest energy stands for.

    Raises:
        SettingError: If a setting is out of range, or `fade_percent` falls, which is not convex.
    """

    battery_price_per_kwh: float = 300.0
    fade_percent: tuple[float, ...] = (0.0145, 0.016, 0.0182, 0.0192)
    c_rates: tuple[float, ...] = (0.5, 1.0, 2.0)
    max_soc: float = 1.0

    def __post_init__(self) -> None:
        self.refuse_negative("weight", "battery_price_per_kwh")
        if not 0 < self.max_soc <= 1:
            raise SettingError(f"rate_wear.max_soc must be above 0 and at most 1, not {self.max_soc!r}")
        if len(self.fade_percent) != len(self.c_rates) + 1:
            raise SettingError(
                f"rate_wear.fade_percent needs one value more than the {len(self.c_rates)} of rate_wear.c_rates, "
                f"but has {len(self.fade_percent)}"
            )
        for setting in ("fade_percent", "c_rates"):
            values = np.array([0, *getattr(self, setting)], dtype=float)
            if not (np.isfinite(values).all() and (np.diff(values) >= 0).all()):
                raise SettingError(f"rate_wear.{setting} must be finite, zero or more, and never fall, for convexity")

    def cost(self, view: EVView) -> Expression:
        import cvxpy as cp

        total = cp.Constant(0.0)
        for piece in self._pieces_by_entry(view):
            for power, price in ((view.charge_kw, piece.charge_per_kwh), (view.discharge_kw, piece.discharge_per_kwh)):
                if np.any(price):
                    total += (cp.pos(power - piece.above_kw) if np.any(piece.above_kw) else power) @ price
        return view.step_hours * total

    def coefficients(self, data: EVData) -> EVCoefficients:
        cars = data.batteries
        into = cars.charge_efficiency
        out_of = 1 / cars.discharge_efficiency
        capacity_kwh = cars.max_kwh / self.max_soc
        first, *steps = np.diff([0, *self.fade_percent]) / 100 / 2 * self.battery_price_per_kwh
        pieces = [Surcharge(charge_per_kwh=first * into, discharge_per_kwh=first * out_of)]
        for c_rate, step in zip(self.c_rates, steps, strict=True):
            pieces.append(Surcharge(above_kw=c_rate * capacity_kwh / into, charge_per_kwh=step * into))
            pieces.append(Surcharge(above_kw=c_rate * capacity_kwh / out_of, discharge_per_kwh=step * out_of))
        # Each piece costs the kernel time, and a home charger reaches only the first.
        return EVCoefficients(surcharges=tuple(piece for piece in pieces if np.any(piece.above_kw < cars.rating_kw)))

    def bill_lines(self, data: EVData, metered: Metered) -> dict[str, Floats]:
        """The C-rate is that of each slot's mean power."""
        cost = np.zeros(len(data.car))
        for piece in self._pieces_by_entry(data):
            below_kwh = piece.above_kw * data.step_hours
            cost += piece.charge_per_kwh * np.maximum(metered.charged_kwh - below_kwh, 0)
            cost += piece.discharge_per_kwh * np.maximum(metered.discharged_kwh - below_kwh, 0)
        return {"wear_cost": data.batteries.total(cost)}

    def _pieces_by_entry(self, data: EVData) -> Iterator[Surcharge]:
        """Yield each piece by entry, with its threshold as a mean over the slot."""

        def by_entry(by_car: Profile) -> Floats:
            return np.broadcast_to(by_car, len(data.batteries))[data.car]

        for piece in self.coefficients(data).surcharges:
            yield Surcharge(
                above_kw=by_entry(piece.above_kw) * data.batteries.share,
                charge_per_kwh=by_entry(piece.charge_per_kwh),
                discharge_per_kwh=by_entry(piece.discharge_per_kwh),
            )


@dataclass(frozen=True)
class V2H(EVTerm):
    """A car discharges no more than its home draws, so the home never exports.

    That energy replaces a purchase. The cost is the credit for it on top of the export price, which `Cost` pays.

    Attributes:
        weight: The factor on the credit.
        home_kw: The home's load net of its PV: one value, or one a slot. By default it follows the aggregator's.
        home_peak_kw: The part of its aggregator's nominal peak that such a home stands for.

    Raises:
        SettingError: If a setting is negative or not a finite number.
    """

    home_kw: Any = None
    home_peak_kw: float = 2.5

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

    def cost_adjustment(self, data: EVData, metered: Metered) -> Floats:
        """An operated car may feed in more than its home draws, and that part is sold."""
        home_kwh = np.maximum(self.by_slot("home_kw", data), 0)[data.slot] * data.batteries.share * data.step_hours
        return -data.batteries.total(np.minimum(metered.discharged_kwh, home_kwh) * self._credit(data)[data.slot])

    def _credit(self, data: EVData) -> Floats:
        return data.prices.import_per_kwh - data.prices.export_per_kwh


@dataclass(frozen=True)
class V2GOffer(EVTerm):
    """Each car either buys or sells throughout its stay, and a seller asks a price (Rudnik, chapter 5).

    A seller can discharge and arrives above its target. It offers the difference.

    Attributes:
        weight: The factor on the cost.
        price_per_kwh: What a seller asks for energy at the plug.
        spread_per_kwh: Owners' prices are spread evenly from `price_per_kwh` to this much more.
        energy_kwh: The most that one battery gives up.

    Raises:
        SettingError: If a setting is negative or not a finite number.
    """

    price_per_kwh: float = 0.06
    spread_per_kwh: float = 0.0
    energy_kwh: float | None = None

    def __post_init__(self) -> None:
        self.refuse_negative("weight", "price_per_kwh", "spread_per_kwh", "energy_kwh")

    @property
    def name(self) -> str:
        return "v2g_offer"

    def offered_kwh(self, cars: Batteries) -> Floats:
        """Return what each car offers, on the battery's side."""
        can_discharge = cars.total(cars.discharge_limit) > 0
        surplus = np.where(can_discharge, cars.initial_kwh - cars.final_min_kwh, 0.0)
        return np.clip(surplus, 0, np.inf if self.energy_kwh is None else self.energy_kwh)

    def asked_per_kwh(self, cars: Batteries) -> Floats:
        """Return each car's price. The far digits of its energy stand in for a draw, so no batching changes it."""
        return self.price_per_kwh + self.spread_per_kwh * (cars.initial_kwh * 1000 * np.pi % 1)

    def restrict(self, data: EVData) -> Batteries:
        cars = data.batteries
        offered = self.offered_kwh(cars)
        sells = offered > 0
        return replace(
            cars,
            charge_limit=np.where(sells[data.car], 0.0, cars.charge_limit),
            discharge_limit=np.where(sells[data.car], cars.discharge_limit, 0.0),
            final_min_kwh=np.maximum(cars.final_min_kwh, cars.initial_kwh - offered),
        )

    def cost(self, view: EVView) -> Expression:
        return view.step_hours * (view.discharge_kw @ self.asked_per_kwh(view.batteries)[view.car])

    def coefficients(self, data: EVData) -> EVCoefficients:
        return EVCoefficients(surcharges=(Surcharge(discharge_per_kwh=self.asked_per_kwh(data.batteries)),))

    def findings(self, outcome: EVOutcome) -> Findings:
        """Energies are at the plug."""
        cars = outcome.batteries
        sold_kwh = cars.total(np.maximum(-outcome.power_kw, 0)) * outcome.step_hours
        metrics = {
            "offered_kwh": float(self.offered_kwh(cars) @ cars.discharge_efficiency),
            "sold_kwh": float(sold_kwh.sum()),
            "seller_payment": float(sold_kwh @ self.asked_per_kwh(cars)),
        }
        no_sellers = (
            "No car has energy to offer, so none discharges. A seller has V2G and arrives above its target; "
            "fleet.seller_share makes some."
        )
        return Findings(metrics=metrics, notes_if_zero={"offered_kwh": WarningNote(no_sellers)})

    def check_replanning(self) -> None:
        if self.energy_kwh is not None:
            raise SettingError("ev.v2g_offer.energy_kwh cannot be operated: every new plan would sell that much again")
