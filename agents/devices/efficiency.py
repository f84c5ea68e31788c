"""The losses between a battery's plug and its cells."""

import numpy as np

from ...arrays import Floats


def stored_kw(plug_kw: Floats, charge_efficiency: Floats | float, discharge_efficiency: Floats | float) -> Floats:
    """Return the rate at which stored energy changes under a net power at the plug. It serves for energies too."""
    return np.where(plug_kw > 0, plug_kw * charge_efficiency, plug_kw / discharge_efficiency)


def plug_kw(stored_kw: Floats, charge_efficiency: Floats | float, discharge_efficiency: Floats | float) -> Floats:
    """Return the net power at the plug that changes stored energy at a rate. It is the inverse of `stored_kw`."""
    return np.where(stored_kw > 0, stored_kw / charge_efficiency, stored_kw * discharge_efficiency)
