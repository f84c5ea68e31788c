"""Recognises publishers by their headers, for what their files do not say."""

import re
from dataclasses import dataclass

from ..table import Table
from ..vocabulary import plain


@dataclass(frozen=True, kw_only=True)
class Publisher:
    """A publisher's customs. A field is None where there is no custom to rely on."""

    name: str
    headers: tuple[str, ...] = ()
    """Each of these patterns matches some column of the publisher's files."""
    title: str = ""
    """This pattern matches the text above the header."""
    timezone: str | None = None
    ends_up_to_minutes: float = 0
    """A lone stamp names its interval's end, where intervals are at most so long."""
    day_first: bool | None = None
    price_unit: str | None = None
    load_unit: str | None = None
    column_names: tuple[str, ...] = ()
    """The names of the columns, where the files have no header."""


_FIRST_PUBLISHERS = (
    Publisher(
        name="AEMO",
        headers=(r"^settlement ?date", r"^(rrp|total ?demand)"),
        timezone="Etc/GMT-10",
        ends_up_to_minutes=float("inf"),
        price_unit="AUD/MWh",
        load_unit="MW",
    ),
    Publisher(name="ENTSO-E", headers=(r"^mtu\b", r"day ?ahead|load"), day_first=True),
    Publisher(
        name="SMARD",
        headers=(r"originalauflosung|berechnete ?auflosung|original ?resolution|calculated ?resolution",),
        timezone="Europe/Berlin",
    ),
)
_PUBLISHERS = (
    *_FIRST_PUBLISHERS,
    Publisher(name="Enedis", headers=("^horodate$", "^valeur$"), ends_up_to_minutes=60, day_first=True),
    # Its hourly files have the same header as its real-time ones, but name each hour's start.
    Publisher(
        name="NYISO",
        headers=("^(rtd |rtc )?(end )?time ?stamp$", "ptid$", "lbmp"),
        timezone="America/New_York",
        ends_up_to_minutes=15,
        day_first=False,
    ),
    Publisher(
        name="ERCOT", headers=("^delivery ?date$", "^settlement ?point"), timezone="America/Chicago", day_first=False
    ),
    Publisher(name="IESO", headers=("^(hoep|ontario demand)$",), timezone="Etc/GMT+5"),
    Publisher(name="NESO", headers=("^settlement period$", "^(nd|tsd)$"), timezone="Europe/London"),
    Publisher(name="Nord Pool", title="^elspot prices", timezone="Europe/Oslo", day_first=True),
    Publisher(name="OMIE", title="^omie mercado", timezone="Europe/Madrid", day_first=True),
    Publisher(
        name="OMIE",
        title="^marginalpdbc",
        timezone="Europe/Madrid",
        price_unit="EUR/MWh",
        column_names=("year", "month", "day", "period", "Portugal", "Spain"),
    ),
    Publisher(name="PVGIS", headers=("^time$", "^h sun$"), timezone="UTC"),
    Publisher(name="DWD", headers=("^stations id$", "^mess datum$"), timezone="UTC"),
    Publisher(name="KNMI", headers=("^stn$", "^yyyymmdd$", "^hh?$"), timezone="UTC"),
    Publisher(name="MeteoSwiss", headers=("^station abbr$", "^reference timestamp$"), timezone="UTC", day_first=True),
    Publisher(name="NOAA", headers=("^station$", "^date$", "^report type$", "^tmp$"), timezone="UTC"),
    Publisher(name="ERA5", headers=("^valid time$", "^(t2m|d2m|u10|ssrd)$"), timezone="UTC"),
)
_UNKNOWN = Publisher(name="")


def publisher_of(table: Table) -> Publisher:
    """Return the publisher whose layout the table has. One that is not known has no name and no customs."""
    title = plain(table.preamble[:2000])

    def has_column(pattern: str) -> bool:
        return any(table.says(name, pattern) for name in table.cells)

    for publisher in _FIRST_PUBLISHERS if table.first_rules else _PUBLISHERS:
        if re.search(publisher.title, title) and all(map(has_column, publisher.headers)):
            return publisher
    return _UNKNOWN
