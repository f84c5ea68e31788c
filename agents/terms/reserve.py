"""Regulation reserve: what an aggregator bids, and the headroom that its EVs keep for it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arrays import Bools, Floats
from ...errors import InputError
from .base import AggregatorTerm, EVTerm
from .coefficients import EVCoefficients
from .reserve_bids import market_hours, safe_bid_kw
from .views import AggregatorData, AggregatorView, EVData, EVView, Holdings

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression


@dataclass(frozen=True)
class Reserve(AggregatorTerm):
    """The income from the least reserve of each market hour. Up means drawing less, and down means drawing more."""

    bids_reserve = True

    up_per_kw_hour: Any = 0.01
    """One price, or one a slot, like `down_per_kw_hour`. A symmetric bid earns both."""
    down_per_kw_hour: Any = 0.01
    symmetric: bool = True
    """Whether each car holds as much up as down, so that a signal with no mean leaves its charge about as planned."""
    sustain_minutes: float = 15.0
    """For how long a car can follow a full call, at any time."""
    deployment: float = 0.1
    """The share of the reserve that may be called, in one direction, on average over the whole stay."""
    wear_per_kw_hour: float = 0.002
    """What a car asks for holding its whole rating. It falls in proportion to the reserve."""
    stay_probability: float = 0.9
    """That a car stays for as long as it said."""
    risk: float = 0.001
    """The accepted chance that early departures leave an hour's bid uncovered."""

    def __post_init__(self) -> None:
        self.refuse_negative("weight", "sustain_minutes", "wear_per_kw_hour")
        self.refuse_outside("deployment", "stay_probability")
        if not 1e-4 <= self.risk <= 0.5:
            raise InputError(f"reserve.risk must be from 0.0001 to 0.5, not {self.risk!r}")

    def prices(self, data: AggregatorData) -> Floats:
        """[(up, down), slot]"""
        return np.array([self.by_slot(name, data, least=0) for name in ("up_per_kw_hour", "down_per_kw_hour")])

    def cost(self, view: AggregatorView) -> Expression | float:
        import cvxpy as cp

        starts = market_hours(view.horizon)
        ends = np.append(starts[1:], view.horizon.slots)
        # A shorter hour, at an end of the horizon, repeats its last slot.
        slots = np.minimum(starts[:, None] + np.arange((ends - starts).max()), ends[:, None] - 1)
        return -view.step_hours * sum(
            cp.min(cp.reshape(held[slots.ravel()], slots.shape, order="C"), axis=1) @ np.add.reduceat(price, starts)
            for held, price in zip((view.up_kw, view.down_kw), self.prices(view), strict=True)
        )

    def ev_terms(self) -> tuple[EVTerm, ...]:
        return (Headroom(self.wear_per_kw_hour, self.symmetric, self.sustain_minutes, self.deployment),)

    def bid_kw(self, data: AggregatorData, held: Holdings) -> Floats:
        return safe_bid_kw(data.horizon, held, self.stay_probability, self.risk)


def may_hold(data: EVData) -> Bools:
    """By entry. A car that is there for part of a slot, or must charge flat out, cannot answer a call."""
    cars = data.batteries
    reach = cars.total(cars.charge_limit * cars.connected_kw) * data.step_hours * cars.charge_efficiency
    return (cars.share == 1) & (cars.initial_kwh + reach > cars.final_min_kwh + 1e-9)[data.car]


@dataclass(frozen=True)
class Headroom(EVTerm):
    """A car's side of `Reserve`. The weight is its `wear_per_kw_hour`. The charger's limits hold for any reserve."""

    symmetric: bool = True
    sustain_minutes: float = 15.0
    deployment: float = 0.1

    @property
    def compiled(self) -> bool:
        """Despite its `constraints`, which the kernel for reserve has built in."""
        return type(self) is Headroom

    def cost(self, view: EVView) -> Expression:
        import cvxpy as cp

        squares = cp.square(view.up_kw) + cp.square(view.down_kw)
        return view.step_hours * (squares @ (0.5 / view.batteries.connected_kw))

    def coefficients(self, data: EVData) -> EVCoefficients:
        """Power costs nothing here, and the kernel for reserve reads the settings themselves."""
        return EVCoefficients()

    def constraints(self, view: EVView) -> list[Constraint]:
        """The stored energy stays in bounds under the mean deployment so far, with a full call at its end."""
        import cvxpy as cp
        from scipy import sparse

        cars, hours, entries = view.batteries, view.step_hours, len(view.slot)
        absent = np.flatnonzero(~may_hold(view))
        rules: list[Any] = [view.up_kw[absent] == 0, view.down_kw[absent] == 0] if len(absent) else []
        if self.symmetric:
            rules.append(view.up_kw == view.down_kw)

        since = np.arange(entries) - cars.offset[view.car]
        before = sparse.diags_array(1.0 * (since[1:] > 0), offsets=-1, shape=(entries, entries), format="csr")
        slots = self.sustain_minutes / 60 / hours
        window, lag = sparse.csr_array((entries, entries)), sparse.eye_array(entries, format="csr")
        for earlier in range(min(int(np.ceil(slots)), int(since.max()) + 1)):
            window, lag = window + min(slots - earlier, 1) * lag, before @ lag
        start_kwh = cp.Constant(before) @ view.energy_kwh + (since == 0) * cars.initial_kwh[view.car]
        # A kWh more or less at the plug moves the stored energy by this much at most.
        stored = hours / cars.discharge_efficiency[view.car]

        for sign, held, bound in ((-1, view.up_kw, cars.min_kwh), (1, view.down_kw, cars.max_kwh)):
            so_far = cp.Variable(entries)
            rules.append(so_far == cp.Constant(before) @ so_far + held)
            moments = [
                (view.energy_kwh, self.deployment * so_far + (1 - self.deployment) * (cp.Constant(window) @ held))
            ]
            if 0 < slots < 1:
                # A call shorter than a slot may also be at its worst just after the slot's start.
                planned = (1 - slots) * start_kwh + slots * view.energy_kwh
                moments.append((planned, self.deployment * (so_far - held) + slots * held))
            rules += [
                sign * (planned - bound[view.car]) + cp.multiply(stored, called) <= 0 for planned, called in moments
            ]
        return rules
