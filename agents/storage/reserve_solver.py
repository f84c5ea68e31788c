"""The compiled step of batteries that are coordinated in three cases."""

import logging
from collections.abc import Sequence

import numpy as np

from ...arrays import Floats
from ...errors import SolverError
from ..devices.solver import Response, for_numba
from ..devices.units import DeviceData
from ..messages import HIGHEST, LOWEST
from ..terms.base import EVTerm
from ..terms.coefficients import ReserveRules
from .banded_qp import ITERATION_LIMIT, MAX_ITERATIONS, NUMERICAL_FAILURE, QPResult
from .directions import one_way, simultaneous
from .reserve_kernel import CHARGE, DISCHARGE, DOWN, PARTS, UP, Rules, answer
from .solver import StorageSolver, own_prices, restricted

logger = logging.getLogger(__name__)

_BREACH = 1e-6
"""The most by which the kernel may leave a constraint unmet, as a share of the rating."""


def kernel_takes(data: DeviceData, terms: Sequence[EVTerm], holds_reserve: bool) -> bool:
    """Return whether the kernel can solve these batteries. It knows one set of rules, and no price by power."""
    if data.units.prices_departure or data.units.depends_on_state:
        return False
    expected = 1 if holds_reserve else 0
    if len(_asked(terms)) != expected or not all(term.compiled for term in terms):
        return False
    surcharges = own_prices(restricted(data, terms), terms).surcharges
    return not any(np.any(surcharge.above_kw) for surcharge in surcharges)


def _asked(terms: Sequence[EVTerm]) -> list[ReserveRules]:
    asked = (term.reserve_rules() for term in terms)
    return [rules for rules in asked if rules is not None]


class ReserveSolver(StorageSolver):
    """Solves for charging, discharging and both reserves, from which the three cases follow."""

    def __init__(self, data: DeviceData, terms: Sequence[EVTerm]) -> None:
        super().__init__(data, terms)
        cars = self.cars
        batteries = cars.batteries
        asked = next(iter(_asked(terms)), None)
        holds = batteries.can_hold_reserve(data.step_hours)
        if asked is None:
            asked = ReserveRules()
            holds = np.zeros_like(holds)
        self.rules = Rules(
            holds=holds,
            discharger_limit=for_numba(batteries.discharge_limit),
            charger_limit=for_numba(batteries.charge_limit),
            symmetric=bool(asked.symmetric),
            sustain_slots=float(asked.sustain_minutes / data.horizon.step_minutes),
            deployment=float(asked.deployment),
            wear_per_kw_hour=float(asked.wear_per_kw_hour),
            quadratic_per_kwh=float(self.prices.quadratic_per_kwh),
            step_hours=float(data.step_hours),
        )
        self._own = np.zeros((PARTS, len(cars.slot)))
        self._own[CHARGE] = self._by_entry("charge_per_kwh")
        self._own[DISCHARGE] = self._by_entry("discharge_per_kwh")

    def prox(self, price: Floats, penalty: float) -> Response:
        batteries = self.cars.batteries
        rules = self.rules
        prices = self.part_prices(price)
        shares = np.empty(prices.shape)
        result = answer(self.arrays, rules, prices, float(penalty), shares, MAX_ITERATIONS)
        self._check(result)
        charge = shares[CHARGE]
        discharge = shares[DISCHARGE]
        up = shares[UP]
        down = shares[DOWN]
        up[~rules.holds] = 0.0
        down[~rules.holds] = 0.0
        per_kwh = (self._own * shares).sum(axis=0) + rules.quadratic_per_kwh * (charge**2 + discharge**2)
        per_kwh += rules.wear_per_kw_hour / 2 * (up**2 + down**2)
        net = charge - discharge
        return Response(
            power=np.array([net, net - up, net + down]),
            cost=rules.step_hours * float(per_kwh @ batteries.connected_kw),
            delivered=one_way(batteries, charge, discharge),
            simultaneous=simultaneous(batteries, charge, discharge, self.prices),
            gap=result.gap,
        )

    def part_prices(self, price: Floats) -> Floats:
        """Return the kernel's [part, entry] prices: the cars' own, plus what a [case, entry] price makes of each."""
        all_cases = price.sum(axis=0)
        prices = self._own.copy()
        prices[CHARGE] += all_cases
        prices[DISCHARGE] -= all_cases
        prices[UP] -= price[LOWEST]
        prices[DOWN] += price[HIGHEST]
        return prices

    def _check(self, result: QPResult) -> None:
        """Raise `SolverError` unless the kernel's answer can be used.

        An unfinished answer can, if it keeps the limits: its gap is wide enough for the lower bound to hold.
        """
        names = ", ".join(term.name for term in self.terms)
        if result.status == NUMERICAL_FAILURE:
            raise SolverError(f"an EV's step failed numerically under the terms {names}")
        if result.breach > _BREACH:
            raise SolverError(f"an EV cannot meet the limits of the terms {names}")
        if result.status == ITERATION_LIMIT:
            logger.debug("An EV's step met the iteration limit; its batch is within %.3g of the least cost", result.gap)

    def _by_entry(self, price: str) -> Floats:
        """Return one of the cars' own prices for each entry, surcharges included."""
        cars = self.cars
        by_car = sum((getattr(surcharge, price) for surcharge in self.prices.surcharges), np.zeros(len(self.units)))
        return getattr(self.prices, price)[cars.slot] + by_car[cars.car]
