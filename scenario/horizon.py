"""The slots that a plan covers, and conversions between UTC and a local clock."""

import zoneinfo
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Self

import numpy as np
import pandas as pd

from ..arrays import Instants
from ..errors import SettingError, nearest

LONGEST_HOURS = 366 * 24


@dataclass(frozen=True)
class Horizon:
    """The time that a plan covers, as consecutive slots of equal length.

    Attributes:
        start: The start of the first slot, in UTC.
        slots: The number of slots.
        step_minutes: The length of a slot, in minutes.
        timezone: The IANA zone of the clock that people and tariffs follow, such as `Europe/Berlin`.
    """

    start: pd.Timestamp
    slots: int
    step_minutes: int
    timezone: str

    @classmethod
    def local(cls, start: str | datetime, timezone: str, hours: float = 24, step_minutes: int = 30) -> Self:
        """Make the horizon that starts at a time on a zone's clock.

        Args:
            start: A datetime, or ISO 8601 text such as `2025-07-16T12:00`. It needs an offset only in the hour that
                the clock repeats.
            timezone: The IANA zone of the clock.
            hours: The elapsed time to cover, in hours, so a day on which clocks change has 23 or 25. At most a year.
            step_minutes: The length of a slot, in whole minutes.

        Returns:
            The horizon, with its start in UTC.

        Raises:
            SettingError: The zone is unknown; the start is unreadable, outside the years 1971 to 2200, or skipped or
                repeated by the clock; or the hours or the step are out of range or give no whole number of slots.
        """
        check_timezone(timezone, "horizon.timezone")
        if not (step_minutes >= 1 and float(step_minutes).is_integer()):
            raise SettingError(f"horizon.step_minutes must be a whole number of at least 1, not {step_minutes}.")
        if not 0 < hours <= LONGEST_HOURS:
            raise SettingError(f"horizon.hours must be above 0 and at most {LONGEST_HOURS}, a year, not {hours:g}.")
        slots = hours * 60 / step_minutes
        if abs(slots - round(slots)) > 1e-6 or slots < 0.5:
            raise SettingError(
                f"horizon.hours={hours:g} is not a whole number of slots of horizon.step_minutes={step_minutes}."
            )
        return cls(
            start=parse_time(start, timezone, "horizon.start"),
            slots=round(slots),
            step_minutes=int(step_minutes),
            timezone=timezone,
        )

    def later(self, days: int) -> Self:
        """Move the horizon by whole days of the local clock.

        Args:
            days: The number of days to move on. A negative number moves back.

        Returns:
            A horizon with as many slots, which starts at the same time of day on the local clock.
        """
        if days == 0:
            return self
        clock = self.start.tz_convert(self.timezone).tz_localize(None).to_datetime64() + np.timedelta64(days, "D")
        start = from_clock(np.array([clock]), self.timezone)[0]
        return replace(self, start=pd.Timestamp(start, tz="UTC"))

    @property
    def end(self) -> pd.Timestamp:
        """The end of the last slot, in UTC."""
        return self.start + np.timedelta64(self.slots * self.step_minutes, "m")

    @property
    def hours(self) -> float:
        """The length of the horizon, in hours."""
        return self.slots * self.step_hours

    @property
    def step_hours(self) -> float:
        """The length of a slot, in hours."""
        return self.step_minutes / 60

    @property
    def edges(self) -> Instants:
        """The start of every slot and then the end of the last, as `datetime64[ns]` in UTC."""
        start = self.start.to_datetime64().astype("M8[ns]")
        step = np.timedelta64(self.step_minutes, "m")
        return start + np.arange(self.slots + 1) * step

    @property
    def times(self) -> pd.DatetimeIndex:
        """The start of every slot, on the local clock."""
        return pd.DatetimeIndex(self.edges[:-1], tz="UTC", name="time").tz_convert(self.timezone)


def check_timezone(name: str, key: str) -> None:
    """Raise a `SettingError` for the config key unless both the standard library and pandas know the zone."""
    try:
        zoneinfo.ZoneInfo(name)
        pd.Timestamp(0, tz=name)
    except (KeyError, ValueError, OSError, TypeError):
        zones = zoneinfo.available_timezones()
        cities = [zone for zone in zones if zone.lower().endswith(f"/{name}".lower())]
        hint = f" Did you mean {min(cities)}?" if cities else nearest(name, zones)
        raise SettingError(f"{key}={name} is not an IANA time zone, such as Europe/Berlin.{hint}") from None


def to_clock(times: Instants, timezone: str) -> np.ndarray:
    """Return what the zone's clock shows at each of these UTC times."""
    return pd.DatetimeIndex(times, tz="UTC").tz_convert(timezone).tz_localize(None).to_numpy("M8[ns]")


def from_clock(clock: np.ndarray, timezone: str) -> Instants:
    """Return the UTC times of clock times. A repeated time is its first pass, and a skipped one is an hour later."""
    summer = np.ones(len(clock), bool)
    local = pd.DatetimeIndex(clock).tz_localize(timezone, ambiguous=summer, nonexistent=timedelta(hours=1))
    return local.tz_convert("UTC").tz_localize(None).to_numpy("M8[ns]")


def parse_time(time: str | datetime, timezone: str, key: str) -> pd.Timestamp:
    """Return a config key's time in UTC, and refuse a clock time that does not name exactly one instant."""
    try:
        # Only ISO 8601: a looser parser would guess whether 05/06 is May or June.
        given = datetime.fromisoformat(str(time))
    except ValueError:
        raise SettingError(f"{key}={time} is not a time such as 2025-07-16T12:00.") from None
    if not 1971 <= given.year <= 2200:
        raise SettingError(f"{key}={time} is outside the years 1971 to 2200.")
    if given.tzinfo is not None:
        return pd.to_datetime(given, utc=True)
    zone = zoneinfo.ZoneInfo(timezone)
    first_pass = given.replace(tzinfo=zone, fold=0)
    second_pass = given.replace(tzinfo=zone, fold=1)
    if first_pass.utcoffset() == second_pass.utcoffset():
        return pd.to_datetime(first_pass, utc=True)
    if first_pass.timestamp() > second_pass.timestamp():
        raise SettingError(f"{key}={time} does not exist in {timezone}: the clocks skip it.")
    raise SettingError(
        f"{key}={time} happens twice in {timezone}, as the clocks go back. Give the offset: "
        f"{first_pass.isoformat(timespec='minutes')} or {second_pass.isoformat(timespec='minutes')}."
    )
