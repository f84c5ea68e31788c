"""Charging and discharging at once, which the convex model allows and no charger does.

Powers are by entry, as shares of the connected power unless a function says otherwise.
"""

import numpy as np

from ...arrays import Bools, Floats
from ..devices.batteries import Batteries
from ..terms.coefficients import EVCoefficients

_NEGLIGIBLE = 1e-4
"""An interior-point solver leaves a little in both directions even where nothing is gained by it."""


def one_way(batteries: Batteries, charge: Floats, discharge: Floats, connected: Floats | float = 1.0) -> Floats:
    """Return the net power that stores the same energy in one direction only. `connected` is in the powers' unit."""
    per_charged = batteries.charge_efficiency[batteries.owner]
    per_discharged = 1 / batteries.discharge_efficiency[batteries.owner]
    stored = per_charged * charge - per_discharged * discharge
    power = stored / np.where(stored > 0, per_charged, per_discharged)
    return np.clip(power, -batteries.discharge_limit * connected, batteries.charge_limit * connected)


def simultaneous(batteries: Batteries, charge: Floats, discharge: Floats, prices: EVCoefficients) -> Bools:
    """Return, by battery, whether it loses energy, or earns money at its `prices`, by going both ways at once."""
    round_trip_loss = (1 / batteries.discharge_efficiency - batteries.charge_efficiency)[batteries.owner]
    # Where export pays more than import, even a battery without losses gains by it.
    earns = np.asarray(prices.charge_per_kwh + prices.discharge_per_kwh)[batteries.slot] < -1e-12
    round_trip_loss = np.where(earns, 1.0, round_trip_loss)
    return batteries.total(np.minimum(charge, discharge) * round_trip_loss * batteries.share) > _NEGLIGIBLE
