"""Reads any input table, and gives an account of what it holds and how it was read."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ...errors import DataError, InputError
from ...notes import labelled, reworded
from ..calendar import DAYS, MONTHS
from ..series import TimeSeries
from ..tables.options import TableOptions
from ..tables.questions import interpreted
from ..tables.table import OpenQuestionError, Table, listed, read_table
from ..tables.time.zones import UnstatedZoneError
from .detection import detect_kind
from .load import load_of
from .prices import prices_of
from .regulation import RegulationSignal, regulation_of
from .session_log import SessionLog, any_session_log_of
from .tariff import MINUTES_A_DAY, Tariff, TariffPeriod, clock_text, is_tariff, read_tariff
from .weather import weather_of

Content = SessionLog | TimeSeries | RegulationSignal | Tariff
READERS: dict[str, Callable[[Table], Content]] = {
    "fleet": any_session_log_of,
    "prices": prices_of,
    "load": load_of,
    "weather": weather_of,
    "regulation": regulation_of,
}
_TITLES = {
    "fleet": "charging sessions",
    "prices": "prices",
    "load": "load",
    "weather": "weather",
    "regulation": "a regulation signal",
}
_HOUR = np.timedelta64(1, "h")


@dataclass(frozen=True)
class Inspection:
    """What a file holds. As text it is the account that `gridchorus inspect` prints.

    Attributes:
        kind: The config group that takes such a file.
        content: What the reader of that kind returned.
        facts: The lines of the account, by their labels.
        notes: What the reader guessed or left out.
    """

    kind: str
    content: Content
    facts: dict[str, str]
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        width = max(map(len, self.facts))
        lines = [f"{label:<{width}}  {text}" for label, text in self.facts.items()]
        lines += [label + note for label, note in labelled(self.notes)]
        return "\n".join(lines)

    def to_frame(self) -> pd.DataFrame:
        """Return the table as it was read, with times in UTC. Intervals with no value at all are not in it."""
        content = self.content
        if isinstance(content, SessionLog):
            return content.to_frame().reset_index(drop=True)
        if isinstance(content, RegulationSignal):
            seconds = content.start_seconds + content.step_seconds * np.arange(len(content.signal))
            return pd.DataFrame({"seconds": seconds, "signal": content.signal})
        if isinstance(content, Tariff):
            raise DataError(f"{content.source}: a tariff has no dates, so it cannot be printed as a table of times.")
        frame = content.to_frame().dropna(how="all")
        if self.kind == "load" and len(frame.columns) == 1:
            frame.columns = ["load_kw"]
        elif self.kind == "load":
            frame.columns = [name if name.lower().endswith("kw") else f"{name}_kw" for name in frame.columns]
        return frame.reset_index(allow_duplicates=True)


def inspect_table(
    path: str | Path, options: TableOptions | None = None, kind: str | None = None, *, need_zone: bool = True
) -> Inspection:
    """Read a file as `kind`, or as what it looks like. Without `need_zone`, an unstated zone is only a note."""
    if is_tariff(path):
        tariff = read_tariff(path)
        facts = {"File": str(path), "Holds": "a tariff"} | _tariff_facts(tariff)
        return Inspection(kind="prices", content=tariff, facts=facts)

    table = read_table(path, options, kind or "table")
    kind = kind or detect_kind(table)
    if kind is None:
        raise table.error(
            f"its columns do not show what it holds: {listed(table.cells)}. Say so with --kind: {', '.join(READERS)}."
        )
    table.key = kind
    # These notes were written before it was known which config group the file belongs to.
    table.notes[:] = [reworded(note, re.sub(r"(?<=[ (])table\.(?=[a-z])", f"{kind}.", note)) for note in table.notes]

    notes_before_reading = list(table.notes)
    try:
        content = interpreted(table, READERS[kind])
        clock = "UTC"
    except UnstatedZoneError as unstated:
        if need_zone:
            raise
        table = replace(table, options=replace(table.options, timezone="UTC"), notes=notes_before_reading, roles={})
        table.warn(f"The file does not say which time zone it is in. A run needs {kind}.timezone; here, --timezone.")
        try:
            content = READERS[kind](table)
        except InputError as error:
            # If the stamps do not fit UTC, the missing zone is the real fault. Its refusal has any other question too.
            if "stamp_timezone" in str(error) or isinstance(error, OpenQuestionError):
                raise unstated from None
            raise error from None
        clock = "on the file's own clock"

    facts = {"File": str(path), "Holds": _TITLES[kind], "Format": table.form, "Columns": listed(table.cells, 30)}
    facts |= {f"  {role}": column for role, column in table.roles.items()}
    if isinstance(content, SessionLog):
        facts |= _session_facts(content, clock)
    elif isinstance(content, TimeSeries):
        facts["Rows"] = f"{len(table):,}"
        facts |= _series_facts(content, kind, clock)
    elif isinstance(content, RegulationSignal):
        facts["Steps"] = f"{len(content.signal):,} of {content.step_seconds:g} s"
        facts["Signal"] = _mean_and_range(content.signal)
    return Inspection(kind=kind, content=content, facts=facts, notes=tuple(table.notes))


def _mean_and_range(values: np.ndarray) -> str:
    known = values[np.isfinite(values)]
    if not len(known):
        return "no values"
    return f"mean {known.mean():,.5g}, from {known.min():,.5g} to {known.max():,.5g}"


def _span(first: np.datetime64, last: np.datetime64, clock: str) -> str:
    return f"{pd.Timestamp(first):%Y-%m-%d %H:%M} to {pd.Timestamp(last):%Y-%m-%d %H:%M} {clock}"


def _session_facts(log: SessionLog, clock: str) -> dict[str, str]:
    """Return the account of a session log. `clock` says which clock its times are on."""
    facts = {"Rows": f"{log.rows_read:,}", "Sessions": f"{len(log):,}"}
    facts |= {f"  {reason}": f"{count:,} left out" for reason, count in log.left_out.items()}
    has_arrivals = not np.isnat(log.arrival).any()
    facts["Span"] = _span((log.arrival if has_arrivals else log.departure).min(), log.departure.max(), clock)
    if log.timezone and clock == "UTC":
        facts["Local clock"] = log.timezone
    facts["Energy"] = f"{log.energy_kwh.sum():,.2f} kWh in all; median {np.median(log.energy_kwh):.4g} kWh"
    if has_arrivals:
        stay_hours = (log.departure - log.arrival) / _HOUR
        facts["Stay"] = f"median {np.median(stay_hours):.3g} h; longest {stay_hours.max():,.4g} h"
    return facts


def _series_facts(series: TimeSeries, kind: str, clock: str) -> dict[str, str]:
    """Return the account of load as a total, or of prices or weather by column."""
    facts = {
        "Intervals": f"{len(series):,}, usually of {series.step_minutes:g} minutes",
        "Span": _span(series.start[0], series.end[-1], clock),
    }
    if kind == "load":
        power_kw = np.array(list(series.columns.values()))
        hours = (series.end - series.start) / _HOUR
        facts["Total, kW"] = _mean_and_range(power_kw.sum(axis=0))
        facts["Energy"] = f"{np.nansum(power_kw * hours):,.2f} kWh in all"
        return facts
    if series.currency:
        facts["Currency"] = series.currency
    for name, values in series.columns.items():
        if name in series.categories:
            facts[name] = listed([label for label in series.categories[name] if label], 8)
        else:
            facts[name] = _mean_and_range(values)
    return facts


def _tariff_facts(tariff: Tariff) -> dict[str, str]:
    """Return the account of a tariff, with a line for each period."""
    facts = {"Clock": tariff.timezone or "the horizon's", "Currency": tariff.currency or "not stated"}
    for number, period in enumerate(tariff.periods, 1):
        facts[f"{number}. {period.name}"] = _period_text(period)
    if tariff.holidays:
        facts["Holidays"] = listed(map(str, tariff.holidays))
    return facts


def _period_text(period: TariffPeriod) -> str:
    """Return a period's prices and hours, and its days and months unless it has them all."""
    text = f"{period.price_per_kwh:g} per kWh"
    if period.export_per_kwh is not None:
        text += f", export {period.export_per_kwh:g}"
    text += f"; {clock_text(period.from_minute)} to {clock_text(period.to_minute or MINUTES_A_DAY)}"
    if len(period.days) < len(DAYS):
        text += ", " + " ".join(DAYS[day - 1][:3].capitalize() for day in period.days)
    if len(period.months) < len(MONTHS):
        text += ", months " + " ".join(map(str, period.months))
    return text
