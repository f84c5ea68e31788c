"""The minimum current of a charger, as both the export and the fair dispatcher apply it.

A charger is either off or between its minimum and its rating. IEC 61851 cannot signal less than 6 A.
"""

import numpy as np

from ...arrays import Floats


def least_when_on(minimum: Floats | float, most: Floats) -> Floats:
    """Return the least that a charger draws while it is on, in the unit of the arguments.

    The minimum gives way where `most` is below it, so that the car is then off or at `most`. Otherwise a charger with
    a low rating could never be switched on, and a car that is nearly full could never finish.
    """
    return np.minimum(minimum, most)
