"""How close to a limit is close enough, in pu for a voltage and otherwise as a share of a rating or size."""

import numpy as np

from ..arrays import Floats

LIMIT_TOLERANCE = 5e-7
"""An excess up to this counts as none."""

RELAXATION_ROOM = 2e-5
"""What a relaxed limit leaves beyond the least violation, so that the cheapest such schedule can be found."""


def limit_widening(excess: Floats) -> Floats:
    """Return how far to widen each limit. One that is broken only by the noise of an unfinished loop stays."""
    broken = excess > np.clip(0.1 * excess.max(), LIMIT_TOLERANCE, RELAXATION_ROOM)
    return np.where(broken, 1.001 * excess + RELAXATION_ROOM, 0.0)
