"""The compiled step of batteries that taper, or go on from one stay to the next."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Floats
from ..devices.batteries import Batteries
from ..devices.solver import Response, for_numba
from ..devices.units import DeviceData
from ..messages import PLANNED
from ..terms.base import EVTerm
from .directions import one_way, simultaneous
from .shooting_kernel import Entries, answer
from .solver import StorageSolver, compiled_cost, kernel_costs, kernel_departures

_NO_TAPER_KWH = 1e200


class ShootingSolver(StorageSolver):
    """Solves each run of linked stays as one battery."""

    def __init__(self, data: DeviceData, terms: Sequence[EVTerm]) -> None:
        super().__init__(data, terms)
        batteries = self.cars.batteries
        self._costs = kernel_costs(self.cars, self.prices)
        self._departures = kernel_departures(batteries)
        self._entries = _entries(batteries, data.step_hours)
        self._value = np.full(len(self._entries.initial_kwh), float(np.median(self._costs.charge_per_kwh)))

    def prox(self, price: Floats, penalty: float) -> Response:
        batteries = self.cars.batteries
        own_price = for_numba(price[PLANNED])
        # Without a penalty the ramps need some slope, and the bound is lowered by the most that it can have changed.
        slope = 0.0 if penalty else 1e-7 * max(np.abs(own_price).max() + np.abs(self._costs.charge_per_kwh).max(), 1e-6)
        value = self._value if penalty else self._value.copy()
        charge, discharge = answer(
            self._entries, self.arrays, self._costs, self._departures, own_price, float(penalty + slope), value
        )
        connected_kw = batteries.connected_kw
        gain_kwh = batteries.total(self._entries.stored_kwh * charge - self._entries.drawn_kwh * discharge)
        cost = compiled_cost(self.cars, self._costs, charge * connected_kw)
        cost += compiled_cost(self.cars, self._costs, -discharge * connected_kw)
        return Response(
            power=(charge - discharge)[None],
            cost=cost + batteries.departure_cost(gain_kwh),
            delivered=one_way(batteries, charge, discharge),
            simultaneous=simultaneous(batteries, charge, discharge, self.prices),
            gap=slope * self.data.step_hours * float((1 - (charge**2 + discharge**2) / 2) @ connected_kw),
        )


def _entries(batteries: Batteries, step_hours: float) -> Entries:
    owner = batteries.owner
    first_stays = ~batteries.continues
    trip_kwh = np.zeros(len(owner))
    if batteries.trip_kwh is not None:
        trip_kwh[batteries.offset[:-1]] = np.where(batteries.continues, batteries.trip_kwh, 0.0)
    taper = np.full(len(owner), 0.5)
    taper_end_kwh = np.full(len(owner), _NO_TAPER_KWH)
    if batteries.taper_end_kwh is not None:
        taper = batteries.taper_by_entry(step_hours)
        taper_end_kwh = batteries.taper_end_kwh[owner]
    low_kwh, high_kwh = batteries.energy_bounds_kwh()
    return Entries(
        run_offset=np.append(batteries.offset[:-1][first_stays], len(owner)),
        initial_kwh=batteries.initial_kwh[first_stays],
        owner=owner,
        slot=batteries.slot,
        stored_kwh=step_hours * batteries.connected_kw * batteries.charge_efficiency[owner],
        drawn_kwh=step_hours * batteries.connected_kw / batteries.discharge_efficiency[owner],
        trip_kwh=trip_kwh,
        taper=taper,
        taper_end_kwh=taper_end_kwh,
        low_kwh=low_kwh,
        high_kwh=high_kwh,
    )
