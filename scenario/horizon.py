"""The slots that a plan covers."""

import zoneinfo
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Self

import numpy as np
import pandas as pd

from ..arrays import Instants
from ..errors import InputError, nearest

LONGEST_HOURS = 366 * 24


@dataclass(frozen=True)
class Horizon:
    """Equal slots from `start`, which is in UTC. `timezone` is the clock that people and tariffs follow."""

    start: pd.Timestamp
    slots: int
    step_minutes: int
    timezone: str

    @classmethod
    def local(cls, start: str | datetime, timezone: str, hours: float = 24, step_minutes: int = 30) -> Self:
        """From a time on the zone's clock. `hours` is elapsed time, so a day on which clocks change has 23 or 25."""
        check_timezone(timezone, "horizon.timezone")
        if not (step_minutes >= 1 and float(step_minutes).is_integer()):
            raise InputError(f"horizon.step_minutes must be a whole number of at least 1, not {step_minutes}.")
        if not 0 < hours <= LONGEST_HOURS:
            raise InputError(f"horizon.hours must be above 0 and at most {LONGEST_HOURS}, a year, not {hours:g}.")
        slots = hours * 60 / step_minutes
        if abs(slots - round(slots)) > 1e-6 or slots < 0.5:
            raise InputError(
                f"horizon.hours={hours:g} is not a whole number of slots of horizon.step_minutes={step_minutes}."
            )
        return cls(_instant(start, timezone), round(slots), int(step_minutes), timezone)

    def later(self, days: int) -> Self:
        """The same slots, from the same time on the local clock so many days on."""
        clock = self.start.tz_convert(self.timezone).tz_localize(None).to_datetime64() + np.timedelta64(days, "D")
        start = pd.Timestamp(from_clock(np.array([clock]), self.timezone)[0], tz="UTC")
        return replace(self, start=start) if days else self

    @property
    def end(self) -> pd.Timestamp:
        return self.start + np.timedelta64(self.slots * self.step_minutes, "m")

    @property
    def hours(self) -> float:
        return self.slots * self.step_hours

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


def check_timezone(name: str, key: str) -> None:
    try:
        zoneinfo.ZoneInfo(name)
        pd.Timestamp(0, tz=name)
    except (KeyError, ValueError, OSError, TypeError):
        zones = zoneinfo.available_timezones()
        cities = [zone for zone in zones if zone.lower().endswith(f"/{name}".lower())]
        hint = f" Did you mean {min(cities)}?" if cities else nearest(name, zones)
        raise InputError(f"{key}={name} is not an IANA time zone, such as Europe/Berlin.{hint}") from None


def to_clock(times: Instants, timezone: str) -> np.ndarray:
    """What the zone's clock shows at each instant."""
    return pd.DatetimeIndex(times, tz="UTC").tz_convert(timezone).tz_localize(None).to_numpy("M8[ns]")


def from_clock(clock: np.ndarray, timezone: str) -> Instants:
    """The instants of clock times. A repeated time is its first pass, and a skipped one is an hour later."""
    summer = np.ones(len(clock), bool)
    local = pd.DatetimeIndex(clock).tz_localize(timezone, ambiguous=summer, nonexistent=timedelta(hours=1))
    return local.tz_convert("UTC").tz_localize(None).to_numpy("M8[ns]")


def _instant(start: str | datetime, timezone: str) -> pd.Timestamp:
    try:
        # Only ISO 8601: a looser parser would guess whether 05/06 is May or June.
        given = datetime.fromisoformat(str(start))
    except ValueError:
        raise InputError(f"horizon.start={start} is not a time such as 2025-07-16T12:00.") from None
    if not 1971 <= given.year <= 2200:
        raise InputError(f"horizon.start={start} is outside the years 1971 to 2200.")
    if given.tzinfo is not None:
        return pd.to_datetime(given, utc=True)
    first, second = (given.replace(tzinfo=zoneinfo.ZoneInfo(timezone), fold=fold) for fold in (0, 1))
    if first.utcoffset() == second.utcoffset():
        return pd.to_datetime(first, utc=True)
    if first.timestamp() > second.timestamp():
        raise InputError(f"horizon.start={start} does not exist in {timezone}: the clocks skip it.")
    raise InputError(
        f"horizon.start={start} happens twice in {timezone}, as the clocks go back. Give the offset: "
        f"{first.isoformat(timespec='minutes')} or {second.isoformat(timespec='minutes')}."
    )
