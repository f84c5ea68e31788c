"""Reads a log of charging sessions, as a charge point operator or a study publishes it."""

import logging
from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np
import pandas as pd

from ...arrays import Bools, Floats, Instants, Ints
from ..checks import listed
from ..tables.options import TableOptions
from ..tables.questions import interpreted
from ..tables.table import Source, Table, read_table
from ..tables.time.stamps import HOUR, NAT, Times
from .session_columns import ROLES, NoArrivalError, optional_columns, stay_columns
from .session_energy import session_energy_kwh
from .session_labels import late_columns
from .session_times import local_zone, stay_times

logger = logging.getLogger(__name__)

_MOST_KW = 1500
"""No charger gives more, not even for a truck."""
_MOST_KWH = 20_000
_ORDINARY_FAULTS = ("no end", "no energy", "no duration")
"""Sound logs have many rows with these faults."""


@dataclass(frozen=True, kw_only=True)
class LogUse:
    """What a log is read for, which decides the rows that are usable.

    Attributes:
        plugged_in: Whether it lists the cars that are plugged in now. Those need no arrival, and may want nothing.
        v2g: Whether all cars can discharge or none, or None if the log says which.
        above_target: Whether a car that needs nothing may still charge.
    """

    plugged_in: bool = False
    v2g: bool | None = None
    above_target: bool = False


@dataclass(frozen=True)
class SessionLog:
    """The usable rows of a log, in the file's order. Each array has one entry for each session.

    An optional column is None if the file lacks it. Within one, a missing value is NaN, NaT or an empty text.

    Attributes:
        arrival: The start of the stay, in UTC. Only in a list of the cars that are plugged in may it be NaT.
        departure: The end of the stay, in UTC.
        energy_kwh: The energy as metered, on the grid's side, in kWh.
        row: The session's line in the file.
        timezone: The local clock: the user's zone, or else the file's, or None if neither is known.
        session_id: The file's identifier, as text. It is None unless every session has one of its own.
        bus: The name or index of the bus, as text.
        aggregator: The name of the aggregator.
        group: The label by which objective settings can differ.
        charger: The name of the charger.
        user: The name of the driver or the car.
        battery_kwh: The battery's capacity, in kWh.
        arrival_soc: The state of charge on arrival, from 0 to 1.
        departure_soc: The state of charge at departure, from 0 to 1.
        charge_kw: The charger's rating, in kW.
        discharge_kw: The greatest discharging power, in kW.
        v2g: 1 if the car may discharge, and 0 if not.
        declared_departure: When the driver said that the car would leave, in UTC.
        rows_read: The number of rows in the file, usable or not.
        left_out: The number of unusable rows by reason. Each counts once, under the first reason that applies.
        source: What messages call the log, usually the file's path.
        notes: What the user should know about how the log was read.
        connector: The number of the connector on its charger, from 1, or 0 where it is missing.
        vehicle: The name of the car.
        priority: The weight of the driver's need, above 0.
        stored_kwh: The energy in the battery on arrival or, for a car that is plugged in, now.
        on_battery_side: Where `energy_kwh` is the rise of the battery's own energy, with no losses in it.
    """

    arrival: Instants
    departure: Instants
    energy_kwh: Floats
    row: Ints
    timezone: str | None = None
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
    source: str = "the session log"
    notes: tuple[str, ...] = ()
    connector: Ints | None = None
    vehicle: np.ndarray | None = None
    priority: Floats | None = None
    stored_kwh: Floats | None = None
    on_battery_side: Bools | None = None

    def __len__(self) -> int:
        return len(self.arrival)

    def _arrays(self) -> dict[str, np.ndarray]:
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}

    def take(self, which: Ints | Bools | slice) -> Self:
        """Return a log of only these sessions. Its counts and notes are still those of the whole file."""
        return replace(self, **{name: values[which] for name, values in self._arrays().items()})

    def to_frame(self) -> pd.DataFrame:
        """Return the sessions as a table that is indexed by line, with times in UTC."""
        arrays = self._arrays()
        arrays.pop("on_battery_side", None)
        row = pd.Index(arrays.pop("row"), name="row")
        times = {
            name: pd.DatetimeIndex(values, tz="UTC") for name, values in arrays.items() if values.dtype.kind == "M"
        }
        return pd.DataFrame(arrays | times, index=row)


def read_session_log(
    path: Source, options: TableOptions | None = None, key: str = "fleet", use: LogUse | None = None
) -> SessionLog:
    """Return a log's usable sessions. Rows that cannot be sessions are left out and counted."""
    log = interpreted(read_table(path, options, key), lambda table: session_log_of(table, use))
    logger.info("Read %d sessions from the %d rows of %s.", len(log), log.rows_read, log.source)
    return log


def any_session_log_of(table: Table) -> SessionLog:
    """Interpret a table whose use is not known. One without arrivals lists the cars that are plugged in."""
    try:
        return session_log_of(table)
    except NoArrivalError:
        table.note(f"No column gives the arrival, so this log serves only for {table.key}.mode=now.")
        return session_log_of(table, LogUse(plugged_in=True))


def session_log_of(table: Table, use: LogUse | None = None) -> SessionLog:
    """Interpret one table as `read_session_log` describes."""
    table.check_roles(ROLES)
    use = use or LogUse()
    moments = stay_columns(table, needs_arrival=not use.plugged_in)
    table.roles |= {role: moment.label for role, moment in moments.items()}
    columns = optional_columns(table, use.plugged_in)
    energy_kwh, on_battery_side = session_energy_kwh(table, columns, use.plugged_in)
    columns.pop("target_kwh", None)
    if on_battery_side.any():
        columns["on_battery_side"] = on_battery_side
    times = stay_times(table, moments)
    columns |= late_columns(table)
    if times.declared_departure is not None:
        after_arrival = (times.declared_departure > times.arrival) | np.isnat(times.arrival)
        columns["declared_departure"] = np.where(after_arrival, times.declared_departure, NAT).astype("M8[ns]")
        if use.plugged_in:
            # A session that is still open has no actual end.
            departure = np.where(np.isnat(times.departure), times.declared_departure, times.departure)
            times = replace(times, departure=departure)

    stay_hours = (times.departure - times.arrival) / HOUR
    has_work = _has_work_without_energy(table, columns, energy_kwh, use)
    most_kwh = np.fmin(_MOST_KW * np.maximum(stay_hours, 0.1), _MOST_KWH)
    faults = {
        "an impossible year": times.impossible_year,
        "no start": np.zeros(len(table), bool) if use.plugged_in else np.isnat(times.arrival),
        "no end": np.isnat(times.departure),
        "an end before the start": stay_hours < 0,
        "no duration": stay_hours == 0,
        "no energy": np.isnan(energy_kwh) | ((energy_kwh == 0) & ~has_work),
        "negative energy": (energy_kwh < 0) & ~has_work,
        "a stay of over a year": stay_hours > 366 * 24,
        "more energy than any charger gives": np.abs(energy_kwh) > most_kwh,
    }
    usable, left_out = _usable_rows(table, faults)
    if use.plugged_in and not usable.all():
        lines = listed(table.lines[~usable])
        table.warn(f"The cars in row {lines} get no plan, since their rows are not usable.")
    for oddity, rows in _oddities(times.arrival, stay_hours, energy_kwh, columns).items():
        kept = rows & usable
        if kept.any():
            table.note(f"Sessions that {oddity} were kept: {kept.sum():,}, first {table.at(kept)}.")

    if "session_id" in columns:
        identifiers = columns["session_id"][usable]
        if len(pd.unique(identifiers)) < len(identifiers) or np.any(identifiers == ""):
            name = table.roles.pop("session_id")
            del columns["session_id"]
            table.note(f"'{name}' has repeats or gaps, so sessions are known by their line.")
    return SessionLog(
        arrival=times.arrival[usable].astype("M8[ns]"),
        departure=times.departure[usable].astype("M8[ns]"),
        energy_kwh=energy_kwh[usable],
        row=table.lines[usable],
        timezone=local_zone(table, moments.get("arrival") or moments["departure"]),
        rows_read=len(table) + table.overlong,
        left_out=left_out,
        source=str(table.path),
        notes=table.signed_notes(),
        **{role: values[usable] for role, values in columns.items()},
    )


def _has_work_without_energy(table: Table, columns: dict[str, np.ndarray], energy_kwh: Floats, use: LogUse) -> Bools:
    """Return the rows that are sessions even if their energy is not above zero: the car can trade, or take surplus.

    A metered energy below zero is more often a fault than a sale, so it counts only where the row itself says V2G.
    """
    nowhere = np.zeros(len(table), bool)
    if table.first_rules and not use.plugged_in:
        return nowhere
    flag = columns.get("v2g", np.full(len(table), np.nan))
    says_v2g = (flag == 1) | ((columns.get("discharge_kw", 0.0) > 0) & (flag != 0))
    can_discharge = says_v2g if use.v2g is None else np.full(len(table), use.v2g)
    is_sound = (energy_kwh == 0) | says_v2g | columns.get("on_battery_side", nowhere)
    return is_sound & (can_discharge | use.plugged_in | use.above_target)


def _usable_rows(table: Table, faults: dict[str, Bools]) -> tuple[Bools, dict[str, int]]:
    """Return which rows have none of the faults, and how many are left out for each reason, and note them."""
    usable = np.ones(len(table), bool)
    left_out = {}
    if table.overlong:
        left_out["more cells than the header"] = table.overlong
    accounts = []
    signs_of_damage = []
    for reason, faulty in faults.items():
        rows = faulty & usable
        count = int(rows.sum())
        if count == 0:
            continue
        usable &= ~rows
        left_out[reason] = count
        accounts.append(f"{count:,} with {reason} (first {table.at(rows)})")
        tolerated_share = 0.3 if reason in _ORDINARY_FAULTS else 0.01
        if count > len(table) * tolerated_share or reason == "an impossible year":
            signs_of_damage.append(f"{count / len(table):.2%} of its rows have {reason}")

    advice = f"Check the file, and the columns and dates that were taken ({table.key}.columns, {table.key}.day_first)."
    if not usable.any():
        raise table.error(f"none of its {len(table):,} rows is a usable session: {', '.join(accounts)}. {advice}")
    if accounts:
        table.warn(f"{np.sum(~usable):,} of {len(table):,} rows were left out: {', '.join(accounts)}.")
    if signs_of_damage:
        table.warn(f"The log looks damaged: {'; '.join(signs_of_damage)}. {advice}")
    return usable, left_out


def _oddities(
    arrival: Times, stay_hours: Floats, energy_kwh: Floats, columns: dict[str, np.ndarray]
) -> dict[str, Bools]:
    """Return the rows that are worth a look though they can be used, under words that follow "Sessions that"."""
    rating_kw = columns.get("charge_kw", np.full(len(arrival), np.nan))
    battery_kwh = columns.get("battery_kwh", np.inf)
    longest_hours = stay_hours + 1 / 60  # Times are often rounded to the minute.
    return {
        "last over 48 hours": stay_hours > 48,
        "hold more energy than their rating gives in their stay": energy_kwh > 1.02 * rating_kw * longest_hours,
        "imply more than 400 kW": np.isnan(rating_kw) & (energy_kwh > 400 * longest_hours),
        "hold more energy than their battery": energy_kwh > 1.25 * battery_kwh,
        "repeat an earlier row": _repeated_rows(arrival, stay_hours, energy_kwh, columns),
    }


def _repeated_rows(arrival: Times, stay_hours: Floats, energy_kwh: Floats, columns: dict[str, np.ndarray]) -> Bools:
    """Return the rows that have the times and the energy of an earlier one, and any identifier and charger too."""
    # Numbers are quicker to compare than text, so they narrow the search first.
    numbers = pd.DataFrame({"arrival": arrival.view(np.int64), "hours": stay_hours, "energy": energy_kwh})
    alike = numbers.duplicated(keep=False).to_numpy()
    candidates = {"arrival": arrival[alike], "energy": energy_kwh[alike]}
    for role in ("session_id", "charger"):
        if role in columns:
            candidates[role] = columns[role][alike]
    repeated = np.zeros(len(arrival), bool)
    repeated[alike] = pd.DataFrame(candidates).duplicated()
    return repeated
