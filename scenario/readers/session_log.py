"""A log of charging sessions, as a charge point operator or a study publishes it."""

from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np
import pandas as pd

from ...arrays import Bools, Floats, Instants, Ints
from ..tables.options import TableOptions
from ..tables.table import Source, Table, read_table
from ..tables.time.columns import Moment
from ..tables.time.stamps import DAY, HOUR, NAT, Times, wall_times
from ..tables.time.zones import Instant, clocks, option_zone, to_utc, within_years, zone_column, zone_name, zone_named
from .session_columns import ROLES, duration_column, duration_seconds, energy_kwh, optional_columns, stay_columns

YEARS = (1996, 2068)
"""Outside these, a date is a placeholder or a fault: 0014, 1970, 2099."""
_SECOND = np.timedelta64(1_000_000, "us")
_MOST_KW = 1500
"""No charger gives more, not even for a truck."""
_ORDINARY = ("no end", "no energy", "no duration")


@dataclass(frozen=True)
class SessionLog:
    """The usable rows, in the file's order. An optional column is None if the file lacks it; within one, a missing
    value is NaN, NaT or an empty text."""

    arrival: Instants
    departure: Instants
    energy_kwh: Floats
    """As metered, on the grid's side."""
    row: Ints
    """Each session's line in the file."""
    timezone: str | None = None
    """The local clock: the user's zone, or else the file's."""
    session_id: np.ndarray | None = None
    bus: np.ndarray | None = None
    aggregator: np.ndarray | None = None
    group: np.ndarray | None = None
    charger: np.ndarray | None = None
    user: np.ndarray | None = None
    battery_kwh: Floats | None = None
    arrival_soc: Floats | None = None
    departure_soc: Floats | None = None
    charge_kw: Floats | None = None
    discharge_kw: Floats | None = None
    v2g: Floats | None = None
    declared_departure: Instants | None = None
    rows_read: int = 0
    left_out: dict[str, int] = field(default_factory=dict)
    """Rows by reason. Each counts once, under the first reason that applies."""
    source: str = "the session log"
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.arrival)

    def _arrays(self) -> dict[str, np.ndarray]:
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}

    def take(self, which: Ints | Bools | slice) -> Self:
        return replace(self, **{name: values[which] for name, values in self._arrays().items()})

    def to_frame(self) -> pd.DataFrame:
        """Indexed by line, with times in UTC."""
        arrays = self._arrays()
        row = pd.Index(arrays.pop("row"), name="row")
        times = {
            name: pd.DatetimeIndex(values, tz="UTC") for name, values in arrays.items() if values.dtype.kind == "M"
        }
        return pd.DataFrame(arrays | times, index=row)


def read_session_log(path: Source, options: TableOptions | None = None, key: str = "fleet") -> SessionLog:
    return session_log_of(read_table(path, options, key))


def session_log_of(table: Table) -> SessionLog:
    table.check_roles(ROLES)
    moments = stay_columns(table)
    table.roles |= {role: moment.label for role, moment in moments.items()}
    columns = optional_columns(table)
    energy = energy_kwh(table, columns)
    times, impossible = _times(table, moments)
    arrival, departure = times["arrival"], times["departure"]
    hours = (departure - arrival) / HOUR
    keep, left_out = _sift(
        table,
        {
            "an impossible year": impossible,
            "no start": np.isnat(arrival),
            "no end": np.isnat(departure),
            "an end before the start": hours < 0,
            "no duration": hours == 0,
            "no energy": np.isnan(energy) | (energy == 0),
            "negative energy": energy < 0,
            "a stay of over a year": hours > 366 * 24,
            "more energy than any charger gives": energy > np.minimum(_MOST_KW * np.maximum(hours, 0.1), 20_000),
        },
    )
    if "declared_departure" in times:
        declared = times["declared_departure"]
        columns["declared_departure"] = np.where(declared > arrival, declared, NAT).astype("M8[ns]")
    _call_out(table, keep, arrival, hours, energy, columns)
    if "session_id" in columns:
        ids = columns["session_id"][keep]
        if len(pd.unique(ids)) < len(ids) or np.any(ids == ""):
            table.note(f"'{table.roles.pop('session_id')}' has repeats or gaps, so sessions are known by their line.")
            del columns["session_id"]
    return SessionLog(
        arrival[keep].astype("M8[ns]"),
        departure[keep].astype("M8[ns]"),
        energy[keep],
        table.lines[keep],
        _local_zone(table, moments["arrival"]),
        rows_read=len(table) + table.overlong,
        left_out=left_out,
        source=str(table.path),
        notes=table.signed_notes(),
        **{role: values[keep] for role, values in columns.items()},
    )


def _times(table: Table, moments: dict[str, Moment]) -> tuple[dict[str, Times], Bools]:
    """Each role's times in UTC, and the rows whose years are impossible."""
    stamps = {role: moment.parse(table) for role, moment in moments.items()}
    ended = "departure" in moments
    read = wall_times(
        table, list(stamps.values()), lambda walls: walls[1] - walls[0] if ended else np.diff(walls[0][:0])
    )
    walls, impossible = dict(zip(moments, read, strict=True)), np.zeros(len(table), bool)
    for role, wall in walls.items():
        odd = ~np.isnat(wall) & ~within_years(wall, *YEARS)
        walls[role] = np.where(odd, NAT, wall)
        impossible |= odd & (role != "declared_departure")
    seconds = _durations(table, walls)
    if ended and moments["departure"].names[0] == moments["arrival"].names[0]:
        walls["departure"] = _after_midnight(table, walls["arrival"], walls["departure"], seconds)
    # An end with no zone of its own is on the same clock as the start.
    zones = clocks(table, moments["arrival"].label)
    instants = {
        role: to_utc(table, stamps[role], wall, next(iter(clocks(table, moments[role].label) or zones), None))
        for role, wall in walls.items()
    }
    times = {role: instant.early for role, instant in instants.items()}
    if ended:
        times["arrival"], times["departure"] = _around_clock_changes(
            table, instants["arrival"], instants["departure"], seconds
        )
    if seconds is not None:
        computed = times["arrival"] + (np.where(np.abs(seconds) < 1e9, seconds, np.nan).round() * 1e6).astype("m8[us]")
        if ended and (mended := np.isnat(times["departure"]) & (seconds > 0) & ~impossible).any():
            table.note(f"Ends that were missing and come from '{table.roles['duration']}': {mended.sum():,}.")
            times["departure"] = np.where(mended, computed, times["departure"])
        times.setdefault("departure", computed)
    return times, impossible


def _durations(table: Table, walls: dict[str, Times]) -> Floats | None:
    name = duration_column(table)
    stays = (walls["departure"] - walls["arrival"]) / _SECOND if "departure" in walls else None
    if name is None and stays is None:
        raise table.error(
            f"no column gives the end of a stay. Name one with {table.key}.columns.departure or "
            f"{table.key}.columns.duration."
        )
    if name is None:
        return None
    if stays is None:
        table.roles["duration"] = name
        return duration_seconds(table, name, None)
    # Beside an end, a duration only helps, and only if it measures the same thing.
    trial = replace(table, notes=[])
    try:
        seconds = duration_seconds(trial, name, stays)
    except ValueError:
        return None
    # It may differ by whole days where the end has no date, and by an hour where the clock changed.
    apart = np.abs((seconds - stays + 43200) % 86400 - 43200)
    if not np.sum((apart < 180) | (np.abs(apart - 3600) < 180)) > 0.8 * np.isfinite(apart).sum():
        return None
    table.roles["duration"] = name
    return seconds


def _after_midnight(table: Table, arrival: Times, departure: Times, seconds: Floats | None) -> Times:
    """For an end that is only a time of day."""
    days = (departure < arrival).astype(float)
    if seconds is not None:
        by_duration = ((seconds - (departure - arrival) / _SECOND) / 86400).round()
        days = np.where(np.abs(by_duration) < 1e4, by_duration, days)
    table.note(f"Ends have no date of their own; {np.sum(days > 0):,} were put on a later day than their start.")
    return departure + days.astype(np.int64) * DAY


def _around_clock_changes(table: Table, start: Instant, end: Instant, seconds: Floats | None) -> tuple[Times, Times]:
    arrival, departure = start.early.copy(), end.early.copy()
    rows = np.flatnonzero(start.repeated | end.repeated)
    if len(rows):
        starts = np.array([start.early[rows], start.early[rows], start.late[rows], start.late[rows]])
        ends = np.array([end.early[rows], end.late[rows], end.early[rows], end.late[rows]])
        stays = (ends - starts) / _SECOND
        misfit = np.nan_to_num(np.abs(stays - seconds[rows]) // 600) if seconds is not None else 0
        best = np.argmin(np.where(stays < 0, np.inf, misfit), axis=0), np.arange(len(rows))
        arrival[rows], departure[rows] = starts[best], ends[best]
        table.note(
            f"Sessions that start or end in the hour that the clock repeats: {len(rows):,}, first "
            f"{table.at(int(rows[0]))}. "
            "Its first pass was taken unless the duration or the order of the two times shows otherwise."
        )
    if (skipped := start.skipped | end.skipped).any():
        table.note(
            f"Sessions that start or end in the hour that the clock skips: {skipped.sum():,}, first "
            f"{table.at(skipped)}. "
            f"They were read as winter time; if there are many, check {table.key}.timezone."
        )
    return arrival, departure


def _sift(table: Table, faults: dict[str, Bools]) -> tuple[Bools, dict[str, int]]:
    keep = np.ones(len(table), bool)
    left_out = {"more cells than the header": table.overlong} if table.overlong else {}
    told, damage = [], []
    for reason, fault in faults.items():
        if (rows := fault & keep).any():
            left_out[reason] = count = int(rows.sum())
            told.append(f"{count:,} with {reason} (first {table.at(rows)})")
            if count > len(table) * (0.3 if reason in _ORDINARY else 0.01) or reason == "an impossible year":
                damage.append(f"{count / len(table):.2%} of its rows have {reason}")
            keep &= ~rows
    advice = f" Check the file, and the columns and dates that were taken ({table.key}.columns, {table.key}.day_first)."
    if not keep.any():
        raise table.error(f"none of its {len(table):,} rows is a usable session: {', '.join(told)}.{advice}")
    if told:
        table.note(f"{np.sum(~keep):,} of {len(table):,} rows were left out: {', '.join(told)}.")
    if damage:
        table.note(f"The log looks damaged: {'; '.join(damage)}.{advice}")
    return keep, left_out


def _call_out(
    table: Table, keep: Bools, arrival: Times, hours: Floats, energy: Floats, columns: dict[str, np.ndarray]
) -> None:
    """What is kept but worth a look."""
    rating = columns.get("charge_kw", np.full(len(table), np.nan))
    identity = {role: columns[role] for role in ("session_id", "charger") if role in columns}
    alike = (
        pd.DataFrame({"arrival": arrival.view(np.int64), "hours": hours, "energy": energy})
        .duplicated(keep=False)
        .to_numpy()
    )
    twice = np.zeros(len(table), bool)
    twice[alike] = pd.DataFrame(
        {"arrival": arrival[alike], "energy": energy[alike]}
        | {role: values[alike] for role, values in identity.items()}
    ).duplicated()
    signs = {
        "last over 48 hours": hours > 48,
        # Times are often rounded to the minute.
        "hold more energy than their rating gives in their stay": energy > 1.02 * rating * (hours + 1 / 60),
        "imply more than 400 kW": np.isnan(rating) & (energy > 400 * (hours + 1 / 60)),
        "hold more energy than their battery": energy > 1.25 * columns.get("battery_kwh", np.inf),
        "repeat an earlier row": twice,
    }
    for sign, rows in signs.items():
        if (rows := rows & keep).any():
            table.note(f"Sessions that {sign} were kept: {rows.sum():,}, first {table.at(rows)}.")


def _local_zone(table: Table, arrival: Moment) -> str | None:
    zone = option_zone(table, "timezone")
    if zone is None and (column := zone_column(table, arrival.names[0])):
        labels = [label for label in table.labels(column)[1] if label]
        zone = zone_named(labels[0]) if len(labels) == 1 else None
    zone = zone or next(iter(clocks(table, arrival.label)), None)
    name = zone_name(zone) if zone else None
    return None if name is None or ":" in name else name
