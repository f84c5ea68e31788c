"""Charging and discharging at once, which the convex model allows and no charger does.

Powers are by entry, as shares of the connected power.
"""

import numpy as np

from ...arrays import Bools, Floats
from ..devices.batteries import Batteries
from ..devices.efficiency import plug_kw

_NEGLIGIBLE = 1e-4
"""An interior-point solver leaves a little in both directions even where nothing is gained by it."""


def one_way(batteries: Batteries, charge: Floats, discharge: Floats) -> Floats:
    """Return the net power that stores the same energy in one direction only."""
    charge_efficiency = batteries.charge_efficiency[batteries.owner]
    discharge_efficiency = batteries.discharge_efficiency[batteries.owner]
    stored = charge_efficiency * charge - discharge / discharge_efficiency
    power = plug_kw(stored, charge_efficiency, discharge_efficiency)
    return np.clip(power, -batteries.discharge_limit, batteries.charge_limit)


def simultaneous(batteries: Batteries, charge: Floats, discharge: Floats) -> Bools:
    """Return, by battery, whether it loses energy by charging and discharging at once."""
    round_trip_loss = (1 / batteries.discharge_efficiency - batteries.charge_efficiency)[batteries.owner]
    return batteries.total(np.minimum(charge, discharge) * round_trip_loss * batteries.share) > _NEGLIGIBLE
