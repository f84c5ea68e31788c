"""Regulation reserve: what an aggregator bids, and the headroom that its EVs keep for it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arrays import Floats
from ...errors import SettingError
from ..data import AggregatorData
from ..terms.base import AggregatorTerm, EVTerm
from ..terms.coefficients import EVCoefficients, ReserveRules
from ..terms.outcomes import AggregatorOutcome, Findings
from ..terms.views import AggregatorView, EVData, EVView, Holdings
from .reserve_bids import market_hours, safe_bid_kw

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression


@dataclass(frozen=True)
class Reserve(AggregatorTerm):
    """The income from the least reserve of each market hour. Up means drawing less, and down means drawing more.

    Attributes:
        weight: The factor on the income.
        up_per_kw_hour: The price of reserve up: one value, or one a slot. A symmetric bid earns both prices.
        down_per_kw_hour: The price of reserve down.
        symmetric: Whether each car holds as much up as down, so that a signal with no mean leaves its charge about
            as planned.
        sustain_minutes: For how long a car can follow a full call, at any time.
        deployment: The share of the reserve that may be called, in one direction, on average over the whole stay.
        wear_per_kw_hour: What a car asks for holding its whole rating. It falls in proportion to the reserve.
        stay_probability: The chance that a car stays for as long as it said.
        risk: The accepted chance that early departures leave an hour's bid uncovered.

    Raises:
        SettingError: If a setting is out of range.
    """

    bids_reserve = True

    up_per_kw_hour: Any = 0.01
    down_per_kw_hour: Any = 0.01
    symmetric: bool = True
    sustain_minutes: float = 15.0
    deployment: float = 0.1
    wear_per_kw_hour: float = 0.002
    stay_probability: float = 0.9
    risk: float = 0.001

    def __post_init__(self) -> None:
        self.refuse_negative("weight", "sustain_minutes", "wear_per_kw_hour")
        self.refuse_outside("deployment", "stay_probability")
        if not 1e-4 <= self.risk <= 0.5:
            raise SettingError(f"reserve.risk must be from 0.0001 to 0.5, not {self.risk!r}")

    def prices(self, data: AggregatorData) -> Floats:
        """Return the prices of reserve, as [(up, down), slot]."""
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
        headroom = Headroom(
            weight=self.wear_per_kw_hour,
            symmetric=self.symmetric,
            sustain_minutes=self.sustain_minutes,
            deployment=self.deployment,
        )
        return (headroom,)

    def bid_kw(self, data: AggregatorData, held: Holdings) -> Floats:
        return safe_bid_kw(data.horizon, held, self.stay_probability, self.risk)

    def findings(self, outcome: AggregatorOutcome) -> Findings:
        if "bid_up_kw" not in outcome.details:
            return Findings()
        bids_kw = np.array([outcome.details["bid_up_kw"], outcome.details["bid_down_kw"]])
        return Findings(metrics={"reserve_payment": float((self.prices(outcome) * bids_kw).sum()) * outcome.step_hours})


@dataclass(frozen=True)
class Headroom(EVTerm):
    """A car's side of `Reserve`. The weight is its `wear_per_kw_hour`. The charger's limits hold for any reserve."""

    symmetric: bool = True
    sustain_minutes: float = 15.0
    deployment: float = 0.1

    @property
    def compiled(self) -> bool:
        """It is compiled despite its `constraints`, since `reserve_rules` says the same."""
        return type(self) is Headroom

    def cost(self, view: EVView) -> Expression:
        import cvxpy as cp

        squares = cp.square(view.up_kw) + cp.square(view.down_kw)
        return view.step_hours * (squares @ (0.5 / view.batteries.connected_kw))

    def coefficients(self, data: EVData) -> EVCoefficients:
        """Power costs nothing here."""
        return EVCoefficients()

    def reserve_rules(self) -> ReserveRules:
        return ReserveRules(
            wear_per_kw_hour=self.weight,
            symmetric=self.symmetric,
            sustain_minutes=self.sustain_minutes,
            deployment=self.deployment,
        )

    def constraints(self, view: EVView) -> list[Constraint]:
        """The stored energy stays in bounds under the mean deployment so far, with a full call at its end."""
        import cvxpy as cp
        from scipy import sparse

        cars = view.batteries
        entries = len(view.slot)
        constraints: list[Any] = []
        absent = np.flatnonzero(~cars.can_hold_reserve(view.step_hours))
        if len(absent):
            constraints += [view.up_kw[absent] == 0, view.down_kw[absent] == 0]
        if self.symmetric:
            constraints.append(view.up_kw == view.down_kw)

        since_arrival = np.arange(entries) - cars.offset[view.car]
        is_first = since_arrival == 0
        # `previous` picks the same car's entry one slot earlier, and `call` sums the entries that a full call spans.
        previous = sparse.diags_array(
            np.where(is_first[1:], 0.0, 1.0), offsets=-1, shape=(entries, entries), format="csr"
        )
        call_slots = self.sustain_minutes / 60 / view.step_hours
        call = sparse.csr_array((entries, entries))
        lag = sparse.eye_array(entries, format="csr")
        for earlier in range(min(int(np.ceil(call_slots)), int(since_arrival.max()) + 1)):
            call = call + min(call_slots - earlier, 1) * lag
            lag = previous @ lag
        stored_kw = cp.multiply(cars.charge_efficiency[view.car], view.charge_kw)
        spent_kw = cp.multiply(1 / cars.discharge_efficiency[view.car], view.discharge_kw)
        start_kwh = view.energy_kwh - view.step_hours * (stored_kw - spent_kw)
        # A kW more or less at the plug, for a slot, moves the stored energy by this much at most.
        kwh_per_kw = view.step_hours / cars.discharge_efficiency[view.car]

        for sign, held, bound_kwh in ((-1, view.up_kw, cars.min_kwh), (1, view.down_kw, cars.max_kwh)):
            held_so_far = cp.Variable(entries)
            constraints.append(held_so_far == cp.Constant(previous) @ held_so_far + held)
            called_by_end = self.deployment * held_so_far + (1 - self.deployment) * (cp.Constant(call) @ held)
            moments = [(view.energy_kwh, called_by_end)]
            if 0 < call_slots < 1:
                # A call shorter than a slot may also be at its worst just after the slot's start.
                planned_kwh = (1 - call_slots) * start_kwh + call_slots * view.energy_kwh
                moments.append((planned_kwh, self.deployment * (held_so_far - held) + call_slots * held))
            for planned_kwh, called in moments:
                constraints.append(sign * (planned_kwh - bound_kwh[view.car]) + cp.multiply(kwh_per_kw, called) <= 0)
        return constraints
