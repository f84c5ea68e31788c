"""Finds which columns of a table hold times, and which end of an interval or a stay each one names."""

import re
from dataclasses import dataclass

from ..table import Table
from ..vocabulary import BOOKKEEPING, DURATION, END, FROM, START, TO, ZONE
from .stamp_text import stamp_text
from .stamps import Stamps, parse_stamps, time_kind
from .zone_names import stated_zones

_SIDE_BY_PATTERN = {END: "end", START: "start", FROM: "start", TO: "end"}
_SPREADSHEET_DAY_ZERO = ("1899-12", "1900-01")


@dataclass(frozen=True)
class Moment:
    """The columns that give one time a row: stamps, dates, or dates and times of day."""

    names: list[str]
    """One column, or the column of dates and then that of the times of day."""
    side: str | None = None
    """This is `start` or `end`, if the header says which."""
    date_only: bool = False

    @property
    def label(self) -> str:
        """The columns' names, as messages show them."""
        return " + ".join(self.names)

    def says(self, table: Table, pattern: str) -> bool:
        """Return whether any of the columns' names matches a pattern of the vocabulary."""
        return any(table.says(name, pattern) for name in self.names)

    def parse(self, table: Table) -> Stamps:
        """Read the columns as stamps."""
        return parse_stamps(self.names[0], stamp_text(table, self.names))

    def states_zone(self, table: Table) -> bool:
        """Return whether the header names a zone or the stamps are in UTC.

        Such a column is better than the same times on a local clock, which has a repeated hour.
        """
        if stated_zones(self.label):
            return True
        first_cell = table.sample(self.names[-1])[0]
        return first_cell.endswith(("Z", "+00:00"))


def side_of(table: Table, name: str) -> str | None:
    """Return `start` or `end` if a column's name says which it holds."""
    return next((side for pattern, side in _SIDE_BY_PATTERN.items() if table.says(name, pattern)), None)


def given_moment(table: Table, role: str) -> Moment | None:
    """Return the columns of times that the user gave a role, if any."""
    names = table.given(role)
    if not names:
        return None
    if len(names) > 2 or not table.filled(names[0]).any():
        raise table.setting_error(
            f"{table.key}.columns.{role} must be one column of stamps, or a date and a time of day."
        )
    return Moment(names, date_only=len(names) == 1 and time_kind(table, names[0]) == "date")


def find_moments(table: Table, numeric_clocks: bool = False) -> list[Moment]:
    """Return the table's times in the file's order. Those of bookkeeping count only if there are no others.

    With `numeric_clocks`, numbers under a header such as `Start time` are times of day.
    """
    names = [name for name in table.cells if not table.says(name, ZONE) or table.kinds[name] == "stamp"]
    kinds = {name: time_kind(table, name) for name in names}
    dates = [name for name in names if kinds[name] == "date"]
    clocks = _clock_columns(table, kinds, numeric_clocks)
    moments = _pair_dates_with_clocks(table, names, dates, clocks)
    paired = {name for moment in moments for name in moment.names}
    for name, kind in kinds.items():
        if kind in ("stamp", "date") and name not in paired:
            moments.append(Moment([name], side=side_of(table, name), date_only=kind == "date"))
    moments.sort(key=lambda moment: names.index(moment.names[-1]))
    return [moment for moment in moments if not moment.says(table, BOOKKEEPING)] or moments


def _clock_columns(table: Table, kinds: dict[str, str | None], numeric_clocks: bool) -> list[str]:
    """Return the columns that hold times of day, and not durations that are spelt like them."""
    clocks = []
    for name, kind in kinds.items():
        if kind == "clock" or (numeric_clocks and _is_numeric_clock(table, name)):
            clocks.append(name)
    # A spreadsheet's time of day may come with a date of its own, which is always the same.
    for name, kind in kinds.items():
        if kind == "stamp" and table.sample(name)[0].startswith(_SPREADSHEET_DAY_ZERO):
            clocks.append(name)

    def is_duration(name: str) -> bool:
        is_range = re.search(r"\d:\d\d\s?[-–]\s?\d\d?:\d\d$", table.sample(name)[0]) is not None
        return table.says(name, DURATION) and not side_of(table, name) and not is_range

    return [name for name in clocks if not is_duration(name)]


def _is_numeric_clock(table: Table, name: str) -> bool:
    """Return whether a column of numbers is named as the time of a start or an end."""
    return (
        table.kinds[name] == "number"
        and time_kind(table, name) is None
        and side_of(table, name) is not None
        and table.says(name, r"time|zeit|tijd|tid|heure|hora|aika")
        and not table.says(name, DURATION)
    )


def _pair_dates_with_clocks(table: Table, names: list[str], dates: list[str], clocks: list[str]) -> list[Moment]:
    """Give each time of day the nearest date of its side. A date keeps only the nearest time for each side."""
    if not dates:
        return []

    def distance(date: str, clock: str) -> float:
        # Of a date on either hand, the one before the time is nearer.
        return abs(names.index(clock) - names.index(date) - 0.25)

    clock_by_date_and_side: dict[tuple[str, str | None], str] = {}
    for clock in clocks:
        side = side_of(table, clock)
        date = min(dates, key=lambda date: (_side_mismatch(side_of(table, date), side), distance(date, clock)))
        key = (date, side or side_of(table, date))
        rival = clock_by_date_and_side.get(key)
        if rival is None or distance(date, clock) < distance(date, rival):
            clock_by_date_and_side[key] = clock
    return [Moment([date, clock], side) for (date, side), clock in clock_by_date_and_side.items()]


def _side_mismatch(date_side: str | None, clock_side: str | None) -> int:
    """Rank a date for a time of day: 0 if it fits, 1 if it names no side, and 2 if it names the other side."""
    if clock_side is None or date_side == clock_side:
        return 0
    return 1 if date_side is None else 2
