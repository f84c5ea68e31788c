"""The extremes of the power that a device's cvxpy model allows."""

import cvxpy as cp
import numpy as np

from ...arrays import Bools, Floats
from ...errors import SolverError
from ..convex import solved
from .model import DeviceModel
from .units import DeviceData


def extreme_powers_kw(model: DeviceModel, data: DeviceData, slots: Bools, who: str) -> tuple[Floats, Floats]:
    """Return the lowest and the highest power that a model allows each entry in some slots, and zero in the others.

    No two units are linked, so all reach their extremes of a slot together.
    """
    direction = cp.Parameter(len(data.units.slot))
    problem = cp.Problem(cp.Minimize(direction @ model.power_kw), list(model.constraints))
    lowest_kw = np.zeros(direction.size)
    highest_kw = np.zeros(direction.size)
    for slot in np.intersect1d(np.flatnonzero(slots), data.units.slot):
        entries = data.units.slot == slot
        for sign, extreme_kw in ((1.0, lowest_kw), (-1.0, highest_kw)):
            direction.value = np.where(entries, sign, 0.0)
            if not solved(problem, who):
                raise SolverError(f"{who} cannot meet its own constraints")
            # An interior-point solver stops just off zero, which must not count as power in that direction.
            extreme_kw[entries] = np.asarray(model.power_kw.value)[entries].round(5)
    return lowest_kw, highest_kw
