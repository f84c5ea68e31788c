"""What the local clock and the calendar say about each slot."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Instants, Ints
from ..errors import SettingError

_SATURDAY = 5

# Australia's zones follow its states, which set most of its holidays.
_STATES = {
    "Australia/Sydney": "AU-NSW",
    "Australia/Melbourne": "AU-VIC",
    "Australia/Brisbane": "AU-QLD",
    "Australia/Adelaide": "AU-SA",
    "Australia/Perth": "AU-WA",
    "Australia/Hobart": "AU-TAS",
    "Australia/Darwin": "AU-NT",
    "Australia/Canberra": "AU-ACT",
}


@dataclass(frozen=True)
class Calendar:
    """The local time and the kind of day at the start of each slot."""

    clock: pd.DatetimeIndex
    """What a clock on the wall shows."""
    offset_minutes: Ints
    """How far that clock is ahead of UTC."""
    holiday: Bools

    @property
    def hour(self) -> Floats:
        """The time on the clock, in hours after midnight."""
        return np.asarray(self.clock.hour + self.clock.minute / 60)  # pyright: ignore[reportAttributeAccessIssue]

    @property
    def weekday(self) -> Ints:
        """The day of the week, with 0 for Monday."""
        return np.asarray(self.clock.dayofweek, dtype=np.int64)  # pyright: ignore[reportAttributeAccessIssue]

    @property
    def day_of_year(self) -> Ints:
        """The day of the year, with 1 for 1 January."""
        return np.asarray(self.clock.dayofyear, dtype=np.int64)  # pyright: ignore[reportAttributeAccessIssue]

    @property
    def day_off(self) -> Bools:
        """Whether the day is a public holiday, a Saturday or a Sunday."""
        return self.holiday | (self.weekday >= _SATURDAY)


def calendar_of(starts: Instants, timezone: str, region: str) -> Calendar:
    """Return the calendar of the slots that begin at `starts`. `region` is a code such as `AU-NSW`, or `none`."""
    clock = pd.DatetimeIndex(starts, tz="UTC").tz_convert(timezone).tz_localize(None)
    local = clock.to_numpy()
    days = local.astype("M8[D]")
    years = range(days[0].item().year, days[-1].item().year + 1)
    holidays = np.array([day for year in years for day in _holidays(region, year)], dtype="M8[D]")
    offset_minutes = (local - starts) // np.timedelta64(1, "m")
    return Calendar(clock=clock, offset_minutes=offset_minutes, holiday=np.isin(days, holidays))


def holiday_region(chosen: str | None, timezone: str) -> tuple[str, tuple[str, ...]]:
    """Return the region whose holidays apply, with a note if none was chosen and the time zone had to tell."""
    if chosen is not None:
        region = "none" if chosen.lower() == "none" else chosen.upper()
        return region, ()
    region = _STATES.get(timezone) or _country_of(timezone)
    if region is None:
        return "none", (f"The forecast knows no public holidays for the zone {timezone}; forecast.holidays sets them.",)
    return region, (f"The forecast takes the public holidays of {region} from the time zone (forecast.holidays).",)


def _country_of(timezone: str) -> str | None:
    """Return the code of a time zone's country, if it has one whose holidays are known."""
    import holidays

    table = files("tzdata").joinpath("zoneinfo", "zone.tab").read_text(encoding="utf-8")
    for line in table.splitlines():
        if line.startswith("#"):
            continue
        country, _coordinates, zone, *_ = line.split("\t")
        if zone == timezone and hasattr(holidays, country):
            return country
    return None


@cache
def _holidays(region: str, year: int) -> tuple[str, ...]:
    """Return a region's public holidays in one year, as ISO dates."""
    if region == "none":
        return ()
    import holidays

    country, _, subdivision = region.partition("-")
    try:
        days = holidays.country_holidays(country, subdiv=subdivision or None, years=year)
    except (NotImplementedError, TypeError) as error:
        raise SettingError(
            f"forecast.holidays is '{region}', whose holidays are not known. Give an ISO 3166 code such as DE or "
            "AU-NSW, or none."
        ) from error
    return tuple(day.isoformat() for day in days)
