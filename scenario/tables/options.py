"""What a user can say about a table, where the reader would otherwise work it out or have to ask."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class TableOptions:
    """A user's settings for reading one table.

    Every field left at its default is worked out from the file. Messages name these fields as config keys.
    """

    encoding: str | None = None
    """A Python codec, such as `cp1250`."""
    separator: str | None = None
    """One character, `tab` or `space`."""
    decimal: str | None = None
    """`.` or `,` (also `point`, `comma`). The other one then groups thousands."""
    header_row: int | None = None
    """The line that names the columns, from 1. With 0 there is none, and columns are called `1`, `2`, ..."""
    sheet: str | None = None
    """The part to read: a workbook's sheet, a file in a zip archive, a list in JSON, or a meter's channels."""
    missing: list[str] = field(default_factory=list)
    """More marks for a missing value, such as `-1`."""
    where: dict[str, str] = field(default_factory=dict)
    """Keeps only the rows in which each named column has the given value."""

    day_first: bool | None = None
    """Whether 01/02/2024 is the first of February."""
    date_format: str | None = None
    """A `strptime` format for the whole stamp, or `excel`, `unix` or `unix_ms` for numbers."""
    timezone: str | None = None
    """The IANA zone of the place. Stamps are read on its clock unless the file states another."""
    stamp_timezone: str | None = None
    """The zone of stamps that carry no offset, whatever the header or the publisher's convention says."""
    stamps: str | None = None
    """Whether a row's only stamp names its interval's `start` or its `end`."""
    drop_skipped_hour: bool = False
    """Whether values in the hour that the clock skips are filler. Otherwise they show that the zone is wrong."""
    interval_minutes: float | None = None
    """The length of a row's interval."""

    column: Any = None
    """The column of values, or a list of them. `*` stands for any text."""
    columns: dict[str, str] = field(default_factory=dict)
    """From a role, such as `arrival`, to its column; `Date+Time` joins two, and `none` leaves the role empty."""
    unit: str | None = None
    """The unit of the values: `kW`, `Wh`, `EUR/MWh`, `ct/kWh`. In a session log, the unit of energy."""
    units: dict[str, str] = field(default_factory=dict)
    """From any other role to its unit, such as `duration: min`."""
    cumulative: bool | None = None
    """Whether a load file holds a meter's running total."""

    max_memory_gb: float | None = None
    """A file that would need more is refused. The default is half of the machine's memory."""

    swapped_dates: bool | None = field(default=None, kw_only=True)
    """Whether day and month have changed places wherever the day is 12 or less, as a spreadsheet may leave them."""
    reader_version: int = field(default=2, kw_only=True)
    """With 1, a file is read by the first release's rules, its guesses included, as a config of that release needs."""
