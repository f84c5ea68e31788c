"""What the local clock and the calendar say about each slot."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Instants, Ints
from ..errors import InputError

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
    """One entry a slot."""

    clock: pd.DatetimeIndex
    """What a clock on the wall shows at the slot's start."""
    offset_minutes: Ints
    """How far that clock is ahead of UTC."""
    holiday: Bools

    @property
    def hour(self) -> Floats:
        return np.asarray(self.clock.hour + self.clock.minute / 60)  # pyright: ignore[reportAttributeAccessIssue]

    @property
    def weekday(self) -> Ints:
        """Monday is 0."""
        return np.asarray(self.clock.dayofweek, dtype=np.int64)  # pyright: ignore[reportAttributeAccessIssue]

    @property
    def day_of_year(self) -> Ints:
        return np.asarray(self.clock.dayofyear, dtype=np.int64)  # pyright: ignore[reportAttributeAccessIssue]

    @property
    def day_off(self) -> Bools:
        return self.holiday | (self.weekday >= 5)


def calendar_of(starts: Instants, timezone: str, region: str) -> Calendar:
    """`region` is a code such as `AU-NSW`, or `none`."""
    clock = pd.DatetimeIndex(starts, tz="UTC").tz_convert(timezone).tz_localize(None)
    wall = clock.to_numpy()
    days = wall.astype("M8[D]")
    years = range(days[0].item().year, days[-1].item().year + 1)
    holidays = np.array([day for year in years for day in _holidays(region, year)], dtype="M8[D]")
    return Calendar(clock, (wall - starts) // np.timedelta64(1, "m"), np.isin(days, holidays))


def holiday_region(chosen: str | None, timezone: str) -> tuple[str, tuple[str, ...]]:
    """The region whose holidays apply, with a note if it was taken from the time zone."""
    if chosen is not None:
        return ("none" if chosen.lower() == "none" else chosen.upper()), ()
    import holidays

    region = _STATES.get(timezone)
    if region is None:
        table = files("tzdata").joinpath("zoneinfo", "zone.tab").read_text(encoding="utf-8")
        rows = (line.split("\t") for line in table.splitlines() if not line.startswith("#"))
        region = next((row[0] for row in rows if row[2] == timezone and hasattr(holidays, row[0])), None)
    if region is None:
        return "none", (f"The forecast knows no public holidays for the zone {timezone}; forecast.holidays sets them.",)
    return region, (f"The forecast takes the public holidays of {region} from the time zone (forecast.holidays).",)


@cache
def _holidays(region: str, year: int) -> tuple[str, ...]:
    if region == "none":
        return ()
    import holidays

    country, _, part = region.partition("-")
    try:
        return tuple(day.isoformat() for day in holidays.country_holidays(country, subdiv=part or None, years=year))
    except (NotImplementedError, TypeError) as error:
        raise InputError(
            f"forecast.holidays is '{region}', whose holidays are not known. Give an ISO 3166 code such as DE or "
            "AU-NSW, or none."
        ) from error
