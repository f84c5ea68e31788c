"""Keeps the profiles in each iteration's messages, for `coordination.record`."""

from typing import Any

import numpy as np

from ...arrays import Floats, Ints
from ..model.solution import Iterates
from .channel import Direction

_PROFILES: dict[Direction, dict[str, str]] = {
    "to_evs": {"price_per_kwh": "price_per_kwh", "marginal_per_kwh": "marginal_per_kwh", "shift": "shift_share"},
    "from_evs": {"power_kw": "power_kw", "state_kw": "state_kw"},
    "to_dso": {name: name for name in ("connected_kw", "power_kw", "target_kw", "price_per_kwh")},
    "from_dso": {name: name for name in ("power_kw", "state_kw", "price_per_kwh")},
}
"""By direction: each field of its message that is a profile, and its name with a unit."""


class Recorder:
    """Serves one run, through all its faults. An iteration that is repeated after one replaces the earlier try."""

    def __init__(self, shape: tuple[int, int, int]) -> None:
        self._shape = shape
        self._present: dict[str, Floats] = {}
        self._ended: dict[int, dict[str, Floats]] = {}

    def note(self, direction: Direction, rows: Ints | slice | int, message: Any, *, received: bool = False) -> None:
        """Keep a message that is about the aggregators `rows`, as it was sent or as its receiver has it."""
        prefix = f"received_{direction}" if received else direction
        for field, name in _PROFILES[direction].items():
            column = f"{prefix}_{name}"
            if column not in self._present:
                self._present[column] = np.full(self._shape, np.nan)
            self._present[column][rows] = getattr(message, field)

    def begin_iteration(self) -> None:
        """Forget the messages of an iteration that did not end."""
        self._present = {}

    def end_iteration(self, iteration: int) -> None:
        """File the messages since the last iteration under this one."""
        self._ended[iteration] = self._present
        self.begin_iteration()

    def iterates(self, last: int) -> Iterates:
        """Return all that was kept up to an iteration. A message that was not sent in one is NaN there."""
        iterations = sorted(each for each in self._ended if each <= last)
        sent = {name for each in iterations for name in self._ended[each]}
        names = [f"{direction}_{name}" for direction, profiles in _PROFILES.items() for name in profiles.values()]
        not_sent = np.full(self._shape, np.nan)
        profiles = {
            name: np.array([self._ended[each].pop(name, not_sent) for each in iterations])
            for name in (*names, *(f"received_{name}" for name in names))
            if name in sent
        }
        return Iterates(iterations=np.array(iterations), profiles=profiles)
