"""A device's side of the ADMM loop."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numba import njit

from ...arrays import Bools, Floats, Ints
from ..messages import PLANNED, EVBound, EVSignal, StepParameters
from .units import DeviceData, Units


class Response(NamedTuple):
    """What a batch of units does at a price. Powers are shares of the connected power.

    Attributes:
        power: [case, entry]: the minimiser.
        cost: The units' own cost there, without the price and the penalty.
        delivered: By entry: the power that goes into the schedule, if it is not the minimiser's planned case.
        simultaneous: By unit: whether it charges and discharges at once, if any unit can.
        gap: How far the minimiser may be above the true minimum, in money.
    """

    power: Floats
    cost: float
    delivered: Floats | None = None
    simultaneous: Bools | None = None
    gap: float = 0.0


class StepTotals(NamedTuple):
    """The scalars that one step of a batch adds to its shard's report."""

    cost: float
    squared_step: float
    simultaneous: int


class DeviceSolver:
    """Keeps a batch of units between iterations, and takes their steps. A subclass writes `prox` and `cost`.

    Args:
        data: The batch.
        power: By entry: the schedule to start from, as a share of the connected power.

    Attributes:
        power: [case, entry]: the present schedule, as a share of the connected power.
        state: [case, entry]: the Douglas-Rachford state, in the same unit.
    """

    def __init__(self, data: DeviceData, power: Floats) -> None:
        self.data = data
        self.units: Units = data.units
        self.power = power[None] if data.cases == 1 else np.tile(power, (data.cases, 1))
        self.state = self.power.copy()
        self.simultaneous = np.zeros(len(self.units), dtype=bool)

    def prox(self, price: Floats, penalty: float) -> Response:
        """Minimise the units' own cost plus Δt·Σ m·(price·x + penalty·x²/2), where x is a share of the connected m.

        Args:
            price: [case, entry], per kWh.
            penalty: Per kWh. It is zero when the lower bound is taken.
        """
        raise NotImplementedError

    def cost(self, power_kw: Floats) -> float:
        """Return the units' own cost of a schedule that is given by entry."""
        raise NotImplementedError

    def price_scale(self) -> float:
        """Return how much the units' own marginal cost varies, per kWh. The first penalty follows from it."""
        return 0.0

    def mixed(self, before: Floats, after: Floats, weight: float) -> Floats:
        """Return a schedule that the units can follow, `weight` of the way from one to another. All are by entry."""
        return before + weight * (after - before)

    def fix_directions(self) -> None:
        """Give each unit that has charged and discharged at once one direction a slot from now on."""

    def free_directions(self) -> None:
        """Undo `fix_directions`."""

    def step(self, signal: EVSignal, parameters: StepParameters, power_kw: Floats, state_kw: Floats) -> StepTotals:
        """Take one ADMM step, and add the new powers and states to the [point, case, slot] sums."""
        penalty = parameters.ev_penalty
        price = self.by_entry(signal.price_per_kwh)
        target = self.state + self.by_entry(signal.shift)
        self.simultaneous.fill(False)
        response = self._respond(price - penalty * target, penalty)
        self.state[:] = target + price / penalty + parameters.relaxation * (response.power - target)
        self.power[:] = response.power
        if response.delivered is not None:
            self.power += response.delivered - response.power[PLANNED]
        self.add_up(self.power, power_kw)
        self.add_up(self.state, state_kw)
        squared_step = ((response.power - target) ** 2).sum(axis=0) @ self.units.connected_kw
        return StepTotals(response.cost, float(squared_step), int(self.simultaneous.sum()))

    def bound(self, price_per_kwh: Floats) -> EVBound:
        """Return the least that the units can pay at a [point, case, slot] price, their own cost included."""
        price = self.by_entry(price_per_kwh)
        response = self._respond(price, 0.0)
        paid = self.data.step_hours * float((price * response.power).sum(axis=0) @ self.units.connected_kw)
        return EVBound(response.cost + paid - response.gap, int(self.simultaneous.sum()))

    def start_from(self, power_kw: Floats) -> None:
        """Take an earlier schedule, by entry. Where it is NaN, the present one stays."""
        self.power[:] = np.where(np.isnan(power_kw), self.power[PLANNED], power_kw / self.units.connected_kw)
        self.state[:] = self.power

    def schedule_kw(self) -> Floats:
        """Return the present schedule, as [case, entry]."""
        power_kw = self.units.to_entries(self.units.rating_kw)
        power_kw *= self.units.share
        if len(self.power) > 1:
            return self.power * power_kw
        # In place, since a million cars have tens of millions of entries.
        power_kw *= self.power[PLANNED]
        return power_kw[None]

    def by_entry(self, profiles: Floats) -> Floats:
        """Look up [point, case, slot] profiles for each entry, as [case, entry]."""
        return profiles[self._cells]

    def add_up(self, shares: Floats, total_kw: Floats) -> None:
        """Add [case, entry] shares of the connected power to [point, case, slot] sums."""
        points, _, slots = total_kw.shape
        for case, entries in enumerate(shares):
            part = np.zeros((points, slots))
            _add_up(self._layout, entries, part)
            total_kw[:, case] += part

    def _respond(self, price: Floats, penalty: float) -> Response:
        response = self.prox(price, penalty)
        if response.simultaneous is not None:
            self.simultaneous |= response.simultaneous
        return response

    @cached_property
    def _cells(self) -> tuple[Ints, Ints, Ints]:
        return self.units.aggregator[self.units.owner], np.arange(self.data.cases)[:, None], self.units.slot

    @cached_property
    def _layout(self) -> "_UnitArrays":
        return _UnitArrays(**{name: for_numba(getattr(self.units, name)) for name in _UnitArrays._fields})


class _UnitArrays(NamedTuple):
    """The fields of `Units`, in a form that numba takes."""

    aggregator: Ints
    first_slot: Ints
    offset: Ints
    rating_kw: Floats
    share: Floats


def for_numba(array: np.ndarray) -> np.ndarray:
    """Return the array contiguous and writable. For any other kind numba would compile a kernel once more."""
    return np.require(array, requirements=("C", "W"))


@njit(cache=True, nogil=True)
def _add_up(units: _UnitArrays, entries: Floats, total: Floats) -> None:
    # Unsigned indices spare numba the check for negative ones, which would stop it from vectorising.
    for unit in range(len(units.aggregator)):
        row = np.uint64(units.aggregator[unit])
        first = np.uint64(units.first_slot[unit])
        at = np.uint64(units.offset[unit])
        rating = units.rating_kw[unit]
        for t in range(np.uint64(units.offset[unit + 1] - units.offset[unit])):
            total[row, first + t] += rating * units.share[at + t] * entries[at + t]
