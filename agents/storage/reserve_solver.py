"""Cars that are coordinated in three cases, on the compiled path."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ..terms.base import EVTerm
from ..terms.reserve import Headroom, may_hold
from ..terms.views import EVData
from .reserve_kernel import Rules, answer
from .solver import Cohort, Step, own_prices, restricted

_WASTE = 1e-4
_BREACH = 1e-6
"""As a share of the rating."""


def kernel_takes(data: EVData, terms: Sequence[EVTerm], reserve: bool) -> bool:
    """It knows one `Headroom`, and no price that changes above some power."""
    asked = [term for term in terms if isinstance(term, Headroom)]
    if len(asked) != reserve or not all(term.compiled for term in terms):
        return False
    return not any(np.any(each.above_kw) for each in own_prices(restricted(data, terms), terms).surcharges)


class ReserveCohort(Cohort):
    """The cases are the planned power, the lowest and the highest."""

    def __init__(self, data: EVData, terms: Sequence[EVTerm], start_kw: Floats | None = None) -> None:
        super().__init__(data, terms, 3, start_kw)
        data, cars = self.data, self.data.batteries
        asked = [term for term in terms if isinstance(term, Headroom)]
        headroom = asked[0] if asked else Headroom(0.0, sustain_minutes=0.0)
        self._rules = Rules(
            may_hold(data) & bool(asked),
            np.array([cars.discharge_limit, cars.charge_limit]),
            bool(headroom.symmetric),
            float(headroom.sustain_minutes / data.horizon.step_minutes),
            float(headroom.deployment),
            float(headroom.weight),
            float(self.prices.quadratic_per_kwh),
            float(data.step_hours),
        )
        self._own = np.zeros((4, len(data.slot)))
        for side, name in enumerate(("charge_per_kwh", "discharge_per_kwh")):
            by_car = sum((getattr(each, name) for each in self.prices.surcharges), np.zeros(len(cars)))
            self._own[side] = getattr(self.prices, name)[data.slot] + by_car[data.car]
        self._cells = cars.aggregator[data.car], data.slot + data.horizon.slots * np.arange(3)[:, None]

    def step(self, shift: Floats, price: Floats, penalty: float, relaxation: float, sums: Floats) -> Step:
        self.wasteful.fill(False)
        seen, target = price[self._cells], self.state + shift[self._cells]
        power, delivered, cost, _ = self._answer(seen - penalty * target, penalty)
        self.state[:] = target + seen / penalty + relaxation * (power - target)
        self.power[:] = power + (delivered - power[0])
        self.add_up(self.power, sums[0])
        self.add_up(self.state, sums[1])
        squared_step = ((power - target) ** 2).sum(axis=0) @ self.data.batteries.connected_kw
        return Step(cost, float(squared_step), int(self.wasteful.sum()))

    def bound(self, price: Floats) -> Step:
        seen = price[self._cells]
        power, _, cost, gap = self._answer(seen, 0.0)
        paid = self.data.step_hours * float((seen * power).sum(axis=0) @ self.data.batteries.connected_kw)
        return Step(cost + paid - gap, 0.0, int(self.wasteful.sum()))

    def _answer(self, price: Floats, penalty: float) -> tuple[Floats, Floats, float, float]:
        """The cases' powers, the one that stores the same in one direction, the own cost, and the solver's gap."""
        cars, rules, total = self.data.batteries, self._rules, price.sum(axis=0)
        shares = np.empty(self._own.shape)
        prices = self._own + np.array([total, -total, -price[1], price[2]])
        gap, breach = answer(self.fleet, rules, prices, float(penalty), shares)
        if breach > _BREACH:
            raise InputError(f"an EV cannot meet the limits of the terms {', '.join(term.name for term in self.terms)}")
        shares[2:] *= rules.holds
        charge, discharge, up, down = shares
        hourly = (self._own * shares).sum(axis=0) + rules.quadratic_per_kwh * (charge**2 + discharge**2)
        hourly += rules.wear_per_kw_hour / 2 * (up**2 + down**2)

        into, out_of = cars.charge_efficiency[cars.owner], 1 / cars.discharge_efficiency[cars.owner]
        wasted = cars.total(np.minimum(charge, discharge) * (out_of - into) * cars.share)
        self.wasteful[wasted > _WASTE] = True
        gain, net = into * charge - out_of * discharge, charge - discharge
        delivered = np.clip(gain / np.where(gain > 0, into, out_of), -cars.discharge_limit, cars.charge_limit)
        return (
            np.array([net, net - up, net + down]),
            delivered,
            rules.step_hours * float(hourly @ cars.connected_kw),
            gap,
        )
