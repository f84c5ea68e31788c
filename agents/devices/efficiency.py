"""The losses between a battery's plug and its cells."""

import numpy as np
from numba import njit

from ...arrays import Floats, Ints


def stored_kw(plug_kw: Floats, charge_efficiency: Floats | float, discharge_efficiency: Floats | float) -> Floats:
    """Return the rate at which stored energy changes under a net power at the plug. It serves for energies too."""
    return np.where(plug_kw > 0, plug_kw * charge_efficiency, plug_kw / discharge_efficiency)


def plug_kw(stored_kw: Floats, charge_efficiency: Floats | float, discharge_efficiency: Floats | float) -> Floats:
    """Return the net power at the plug that changes stored energy at a rate. It is the inverse of `stored_kw`."""
    return np.where(stored_kw > 0, stored_kw / charge_efficiency, stored_kw * discharge_efficiency)


@njit(cache=True, nogil=True)
def total_stored_kw(offset: Ints, plug_kw: Floats, charge_efficiency: Floats, discharge_efficiency: Floats) -> Floats:
    """Return the sum of `stored_kw` over each battery's entries, with no temporary array of all entries."""
    totals = np.zeros(len(charge_efficiency))
    for battery in range(len(totals)):
        charged = 0.0
        discharged = 0.0
        for power in plug_kw[offset[battery] : offset[battery + 1]]:
            charged += max(power, 0.0)
            discharged += min(power, 0.0)
        totals[battery] = charged * charge_efficiency[battery] + discharged / discharge_efficiency[battery]
    return totals
