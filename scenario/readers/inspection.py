"""What a table holds, and an account of how it was read."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ...errors import InputError
from ..series import TimeSeries
from ..tables.options import TableOptions
from ..tables.table import Table, listed, read_table
from ..tables.time.axis import publisher_of
from ..tables.time.columns import find_moments
from ..tables.time.zones import UnstatedZoneError
from ..tables.units import find_unit
from ..tables.vocabulary import CHARGING_LOG, DURATION, ENERGY, LOAD, MONEY, PRICE, plain
from .load import is_load, load_of
from .prices import is_price, prices_of
from .regulation import SIGNAL, RegulationSignal, regulation_of
from .session_log import SessionLog, session_log_of
from .tariff import Tariff, is_tariff, read_tariff
from .weather import weather_columns, weather_of

Content = SessionLog | TimeSeries | RegulationSignal | Tariff
READERS: dict[str, Callable[[Table], Content]] = {
    "fleet": session_log_of,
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


@dataclass(frozen=True)
class Inspection:
    kind: str
    """The config group that takes such a file."""
    content: Content
    facts: dict[str, str]
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        width = max(map(len, self.facts))
        lines = [f"{label:<{width}}  {text}" for label, text in self.facts.items()]
        return "\n".join([*lines, *(f"Note: {note}" for note in self.notes)])

    def to_frame(self) -> pd.DataFrame:
        """The table as read, with times in UTC. Intervals with no value at all are not in it."""
        content = self.content
        if isinstance(content, SessionLog):
            return content.to_frame().reset_index(drop=True)
        if isinstance(content, RegulationSignal):
            seconds = content.start_seconds + content.step_seconds * np.arange(len(content.signal))
            return pd.DataFrame({"seconds": seconds, "signal": content.signal})
        if isinstance(content, Tariff):
            raise InputError(f"{content.source}: a tariff has no dates, so it cannot be printed as a table of times.")
        frame = content.to_frame().dropna(how="all")
        if self.kind == "load":
            frame.columns = (
                ["load_kw"]
                if frame.shape[1] == 1
                else [name if name.lower().endswith("kw") else f"{name}_kw" for name in frame.columns]
            )
        return frame.reset_index(allow_duplicates=True)


def inspect_table(
    path: str | Path, options: TableOptions | None = None, kind: str | None = None, *, need_zone: bool = True
) -> Inspection:
    """Reads a file as `kind`, or as what it looks like. Without `need_zone`, an unstated zone is only a note."""
    if is_tariff(path):
        tariff = read_tariff(path)
        return Inspection("prices", tariff, {"File": str(path), "Holds": "a tariff"} | _tariff_facts(tariff))
    table = read_table(path, options, kind or "table")
    table.key = kind = kind or _kind(table)
    # These notes were written before it was known which config group the file belongs to.
    table.notes[:] = [re.sub(r"(?<=[ (])table\.(?=[a-z])", f"{kind}.", note) for note in table.notes]
    zone, first_notes = "UTC", list(table.notes)
    try:
        content = READERS[kind](table)
    except UnstatedZoneError as unstated:
        if need_zone:
            raise
        table = replace(table, options=replace(table.options, timezone="UTC"), notes=first_notes, roles={})
        table.note(f"The file does not say which time zone it is in. A run needs {kind}.timezone; here, --timezone.")
        try:
            content, zone = READERS[kind](table), "on the file's own clock"
        except InputError as error:
            raise unstated if "stamp_timezone" in str(error) else error from None
    facts = {"File": str(path), "Holds": _TITLES[kind], "Format": table.form, "Columns": listed(table.cells, 30)}
    facts |= {f"  {role}": column for role, column in table.roles.items()}
    if isinstance(content, SessionLog):
        facts |= _session_facts(content, zone)
    elif isinstance(content, TimeSeries):
        facts |= {"Rows": f"{len(table):,}"} | _series_facts(content, kind, zone)
    elif isinstance(content, RegulationSignal):
        facts["Steps"] = f"{len(content.signal):,} of {content.step_seconds:g} s"
        facts["Signal"] = _spread(content.signal)
    return Inspection(kind, content, facts, tuple(table.notes))


def _kind(table: Table) -> str:
    numeric = [name for name, kind in table.kinds.items() if kind == "number"]
    if table.options.columns.keys() & {"arrival", "departure", "energy", "duration"} or _is_log(table, numeric):
        return "fleet"
    if table.options.column is not None:
        wanted = table.options.column if isinstance(table.options.column, list) else [table.options.column]
        numeric = [name for item in wanted for name in table.matching(item)] or numeric
    labels = [table.sample(name)[0] for name, kind in table.kinds.items() if kind == "text"]
    unit = table.options.unit or " ".join([table.preamble, *labels])
    if any(is_price(table, name) for name in numeric) and (
        publisher_of(table) or not any(table.says(name, "consum|usage") and is_load(table, name) for name in numeric)
    ):
        return "prices"
    if re.search(PRICE, plain(" ".join(labels))) and not any(table.says(name, LOAD) for name in numeric):
        return "prices"
    weather = weather_columns(table, numeric).values()
    if any(is_load(table, name) for name in numeric if name not in weather):
        return "load"
    if weather:
        return "weather"
    if any(table.says(name, SIGNAL) for name in numeric):
        return "regulation"
    if find_unit(unit, "currency") or any(word in table.path.name.lower() for word in ("price", "preis", "tarif")):
        return "prices"
    if find_unit(f"{unit} {table.path.name}", "energy") or "load" in table.path.name.lower() or len(numeric) > 20:
        return "load"
    raise table.error(
        f"its columns do not show what it holds: {listed(table.cells)}. Say so with --kind: {', '.join(READERS)}."
    )


def _is_log(table: Table, numeric: list[str]) -> bool:
    """Meter data also has starts, ends and energy, but its rows are all equally long."""
    if any(table.says(name, CHARGING_LOG) for name in table.cells):
        return True
    moments = [moment for moment in find_moments(table, numeric_clocks=True) if not moment.date_only]
    if not moments or not any(table.says(name, ENERGY) and not table.says(name, MONEY) for name in numeric):
        return False
    head = replace(table.take(np.arange(min(len(table), 500))), notes=[])
    for name in table.cells:
        if table.says(name, DURATION) and len(set(head.sample(name))) > min(2, len(head) - 1):
            return True
    if len(moments) < 2:
        return False
    ends = [moment for moment in moments[1:] if moment.side != moments[0].side] or moments[1:]
    first, second = (moment.parse(head).readings["dmy"] for moment in (moments[0], ends[0]))
    spans = (second - first)[~np.isnat(second - first)] % np.timedelta64(1, "D")
    if not len(spans):
        return True
    lengths, counts = np.unique(spans, return_counts=True)
    return bool(counts.max() < 0.6 * len(spans) or lengths[counts.argmax()] > np.timedelta64(1, "h"))


def _spread(values: np.ndarray) -> str:
    known = values[np.isfinite(values)]
    if not len(known):
        return "no values"
    return f"mean {known.mean():,.5g}, from {known.min():,.5g} to {known.max():,.5g}"


def _span(first: np.datetime64, last: np.datetime64, zone: str) -> str:
    return f"{pd.Timestamp(first):%Y-%m-%d %H:%M} to {pd.Timestamp(last):%Y-%m-%d %H:%M} {zone}"


def _session_facts(log: SessionLog, zone: str) -> dict[str, str]:
    hours = (log.departure - log.arrival) / np.timedelta64(1, "h")
    facts = {"Rows": f"{log.rows_read:,}", "Sessions": f"{len(log):,}"}
    facts |= {f"  {reason}": f"{count:,} left out" for reason, count in log.left_out.items()}
    facts["Span"] = _span(log.arrival.min(), log.departure.max(), zone)
    if log.timezone and zone == "UTC":
        facts["Local clock"] = log.timezone
    facts["Energy"] = f"{log.energy_kwh.sum():,.2f} kWh in all; median {np.median(log.energy_kwh):.4g} kWh"
    return facts | {"Stay": f"median {np.median(hours):.3g} h; longest {hours.max():,.4g} h"}


def _series_facts(series: TimeSeries, kind: str, zone: str) -> dict[str, str]:
    facts = {
        "Intervals": f"{len(series):,}, usually of {series.step_minutes:g} minutes",
        "Span": _span(series.start[0], series.end[-1], zone),
    }
    if kind == "load":
        power_kw = np.array(list(series.columns.values()))
        energy_kwh = np.nansum(power_kw * ((series.end - series.start) / np.timedelta64(1, "h")))
        return facts | {"Total, kW": _spread(power_kw.sum(axis=0)), "Energy": f"{energy_kwh:,.2f} kWh in all"}
    if series.currency:
        facts["Currency"] = series.currency
    for name, values in series.columns.items():
        facts[name] = listed(filter(None, series.categories[name]), 8) if name in series.categories else _spread(values)
    return facts


def _tariff_facts(tariff: Tariff) -> dict[str, str]:
    facts = {"Clock": tariff.timezone or "the horizon's", "Currency": tariff.currency or "not stated"}
    for number, period in enumerate(tariff.periods, 1):
        ends = (period.from_minute, period.to_minute or 1440)
        parts = [" to ".join(f"{minute // 60:02}:{minute % 60:02}" for minute in ends)]
        if len(period.days) < 7:
            parts.append(" ".join("MonTueWedThuFriSatSun"[3 * day - 3 : 3 * day] for day in period.days))
        if len(period.months) < 12:
            parts.append(f"months {' '.join(map(str, period.months))}")
        export = "" if period.export_per_kwh is None else f", export {period.export_per_kwh:g}"
        facts[f"{number}. {period.name}"] = f"{period.price_per_kwh:g} per kWh{export}; {', '.join(parts)}"
    return facts | ({"Holidays": listed(map(str, tariff.holidays))} if tariff.holidays else {})
