"""Recognises publishers by their headers, for what their files do not say about their times."""

from dataclasses import dataclass

from ..table import Table


@dataclass(frozen=True)
class Publisher:
    """A publisher's conventions. A field is None where there is no convention to rely on."""

    name: str
    header_patterns: tuple[str, ...]
    """Each of these patterns matches some column of the publisher's files."""
    timezone: str | None = None
    stamps: str | None = None
    """Whether a stamp names its interval's `start` or its `end`."""
    day_first: bool | None = None


_PUBLISHERS = (
    Publisher(
        name="AEMO",
        header_patterns=(r"^settlement ?date", r"^(rrp|total ?demand)"),
        timezone="Etc/GMT-10",
        stamps="end",
    ),
    Publisher(name="ENTSO-E", header_patterns=(r"^mtu\b", r"day ?ahead|load"), day_first=True),
    Publisher(
        name="SMARD",
        header_patterns=(r"originalauflosung|berechnete ?auflosung|original ?resolution|calculated ?resolution",),
        timezone="Europe/Berlin",
    ),
)


def publisher_of(table: Table) -> Publisher | None:
    """Return the publisher whose layout the table has, if it is a known one."""

    def has_column(pattern: str) -> bool:
        return any(table.says(name, pattern) for name in table.cells)

    for publisher in _PUBLISHERS:
        if all(map(has_column, publisher.header_patterns)):
            return publisher
    return None
