"""The slots that a plan covers."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Instants


@dataclass(frozen=True)
class Horizon:
    """Equal slots from `start`, which is in UTC. `timezone` is the clock that people and tariffs follow."""

    start: pd.Timestamp
    slots: int
    step_minutes: int
    timezone: str

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def edges(self) -> Instants:
        """The start of every slot, then the end of the last."""
        return self.start.to_datetime64().astype("M8[ns]") + np.arange(self.slots + 1) * np.timedelta64(
            self.step_minutes, "m"
        )

    @property
    def times(self) -> pd.DatetimeIndex:
        """The start of every slot, on the local clock."""
        return pd.DatetimeIndex(self.edges[:-1], tz="UTC", name="time").tz_convert(self.timezone)
