"""The limits of a feeder: their kinds, how far a power flow exceeds each, and how much of that is tolerated.

An excess is positive where a limit is broken and negative inside it. It is in pu for a voltage, and a share of the
rating for a branch.
"""

from typing import Literal

import numpy as np

from ..arrays import Bools, Floats
from .feeder import Feeder

LimitKind = Literal["undervoltage", "overvoltage", "overload"]

LIMIT_KINDS: tuple[LimitKind, ...] = ("undervoltage", "overvoltage", "overload")
"""The kinds, in the order of the middle axis of `limit_excess`."""
UNDERVOLTAGE, OVERVOLTAGE, OVERLOAD = range(len(LIMIT_KINDS))

VOLTAGE_TOLERANCE_PU = 1e-6
LOADING_TOLERANCE = 1e-5
TOLERANCES = (VOLTAGE_TOLERANCE_PU, VOLTAGE_TOLERANCE_PU, LOADING_TOLERANCE)
"""By kind, the excess that still counts as none."""

_UNLIMITED = -1.0
"""The excess where there is no limit: a whole unit inside, like that of a branch without a rating."""


def limit_excess(
    feeder: Feeder, voltage_pu: Floats, loading: Floats, margin_pu: float = 0.0, margin_loading: float = 0.0
) -> Floats:
    """Return the excess over each limit as [slot, kind, node], for voltages and loadings given as [slot, node].

    The margins move the limits inwards. The excess is NaN where the voltage or the loading is, which is in a slot
    whose voltage collapses. At a node to which the voltage limits do not apply, their excess is always -1.
    """
    slots, nodes = voltage_pu.shape
    excess = np.empty((slots, len(LIMIT_KINDS), nodes))
    excess[:, UNDERVOLTAGE] = np.where(feeder.limited, feeder.vmin + margin_pu - voltage_pu, _UNLIMITED)
    excess[:, OVERVOLTAGE] = np.where(feeder.limited, voltage_pu - feeder.vmax + margin_pu, _UNLIMITED)
    excess[:, OVERLOAD] = loading - 1 + margin_loading
    return excess


def beyond_tolerance(excess: Floats) -> Bools:
    """Return where a [slot, kind, node] excess counts as a broken limit. A NaN does not: test for a collapse apart."""
    return excess > np.array(TOLERANCES)[:, None]


def squared_voltage_excess(squared_voltage: Floats, limit_pu: float) -> Floats:
    """Return how far a voltage is above a limit, in a form that is linear in the squared voltage.

    This is the excess for a convex model. It has the sign of the exact one, and equals it to first order at the limit.
    Negate it for a lower limit.
    """
    return (squared_voltage - limit_pu**2) / (2 * limit_pu)
