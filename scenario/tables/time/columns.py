"""Which columns of a table hold times, and which end of an interval or a stay each one names."""

from dataclasses import dataclass

from ..table import Table
from ..vocabulary import BOOKKEEPING, DURATION, END, FROM, START, TO, ZONE
from .stamps import Stamps, parse_stamps, stamp_text, time_kind
from .zones import stated_zones


@dataclass(frozen=True)
class Moment:
    """A column of stamps, a column of dates, or a date and a time of day."""

    names: list[str]
    side: str | None = None
    """`start` or `end`, if the header says."""
    date_only: bool = False

    @property
    def label(self) -> str:
        return " + ".join(self.names)

    def says(self, table: Table, pattern: str) -> bool:
        return any(table.says(name, pattern) for name in self.names)

    def parse(self, table: Table) -> Stamps:
        return parse_stamps(table, self.names[0], stamp_text(table, self.names))

    def states_zone(self, table: Table) -> bool:
        """Of a local time and the same in UTC, the second has no repeated hour."""
        return bool(stated_zones(self.label)) or table.sample(self.names[-1])[0].endswith(("Z", "+00:00"))


def side_of(table: Table, name: str) -> str | None:
    patterns = ((END, "end"), (START, "start"), (FROM, "start"), (TO, "end"))
    return next((side for pattern, side in patterns if table.says(name, pattern)), None)


def given_moment(table: Table, role: str) -> Moment | None:
    names = table.given(role)
    if names and (len(names) > 2 or not table.filled(names[0]).any()):
        raise table.error(f"{table.key}.columns.{role} must be one column of stamps, or a date and a time of day.")
    return Moment(names, date_only=len(names) == 1 and time_kind(table, names[0]) == "date") if names else None


def find_moments(table: Table, numeric_clocks: bool = False) -> list[Moment]:
    """In the file's order. With `numeric_clocks`, numbers under a header such as `Start time` are times of day."""
    names = [name for name in table.cells if not table.says(name, ZONE) or table.kinds[name] == "stamp"]
    kinds = {name: time_kind(table, name) for name in names}
    dates = [name for name in names if kinds[name] == "date"]
    clocks = [name for name in names if kinds[name] == "clock" or (numeric_clocks and _is_numeric_clock(table, name))]
    # A spreadsheet's time of day may come with a date of its own, which is always the same.
    clocks += [name for name in names if kinds[name] == "stamp" and table.sample(name)[0][:7] in ("1899-12", "1900-01")]
    clocks = [name for name in clocks if side_of(table, name) or not table.says(name, DURATION)]

    def distance(date: str, clock: str) -> float:
        return abs(names.index(clock) - names.index(date) - 0.25)

    paired: dict[tuple[str, str | None], str] = {}
    for clock in clocks if dates else []:
        side = side_of(table, clock)
        fit = {side: 0, None: 1} if side else {None: 0, "start": 0, "end": 0}
        date = min(dates, key=lambda date: (fit.get(side_of(table, date), 2), distance(date, clock)))
        place = (date, side or side_of(table, date))
        if place not in paired or distance(date, clock) < distance(date, paired[place]):
            paired[place] = clock
    moments = [Moment([date, clock], side) for (date, side), clock in paired.items()]
    used = {name for moment in moments for name in moment.names}
    moments += [
        Moment([name], side_of(table, name), kinds[name] == "date")
        for name in names
        if kinds[name] in ("stamp", "date") and name not in used
    ]
    moments.sort(key=lambda moment: names.index(moment.names[-1]))
    return [moment for moment in moments if not moment.says(table, BOOKKEEPING)] or moments


def _is_numeric_clock(table: Table, name: str) -> bool:
    return (
        table.kinds[name] == "number"
        and time_kind(table, name) is None
        and side_of(table, name) is not None
        and table.says(name, r"time|zeit|tijd|tid|heure|hora|aika")
        and not table.says(name, DURATION)
    )
