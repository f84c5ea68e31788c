"""Names for the array types that cross folders."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Complexes = NDArray[np.complex128]
Instants = NDArray[np.datetime64]
"""UTC, in nanoseconds."""
