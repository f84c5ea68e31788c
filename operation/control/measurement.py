"""What the controller is told at each step, and what it answers."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd

from ...arrays import Bools, Floats, Instants
from ...errors import DataError, SettingError
from ...scenario.scenario import Scenario
from ...scenario.sessions import Sessions

_REQUIRED = ("session_id", "aggregator", "departure", "stored_kwh", "target_kwh", "charge_kw")


@dataclass(frozen=True)
class Measurement:
    """The present, as a `Controller` is told it. `from_table` builds and checks one.

    Powers are means over the step that has just ended.

    Attributes:
        time: The start of the next step, in UTC.
        sessions: The cars that are plugged in, each with the departure that its driver declared.
        stored_kwh: The energy in each car's battery.
        power_kw: The power of each car at the plug, negative for a discharge.
        base_kw: The base load by row of the scenario's load, NaN where a meter gave no reading. None if none did.
        base_kvar: Its reactive power, likewise.
        silent: By aggregator, whether its link to the DSO is down. None if all are up.
    """

    time: np.datetime64
    sessions: Sessions
    stored_kwh: Floats
    power_kw: Floats
    base_kw: Floats | None = None
    base_kvar: Floats | None = None
    silent: Bools | None = None

    @classmethod
    def from_table(
        cls,
        time: datetime | str,
        cars: pd.DataFrame,
        aggregators: Sequence[str],
        base_kw: Floats | None = None,
        base_kvar: Floats | None = None,
        silent: Sequence[str] = (),
    ) -> "Measurement":
        """Build a measurement from a table with one row for each car that is plugged in.

        Args:
            time: The present, with its zone.
            cars: It needs the columns `session_id`, `aggregator`, `departure`, `stored_kwh`, `target_kwh` and
                `charge_kw`, unless it is empty. It may have `power_kw`, `discharge_kw` and `min_kwh` (by default 0),
                `max_kwh` (the target, or the stored energy if that is more), `charge_efficiency` and
                `discharge_efficiency` (1), `arrival` (now), `initial_kwh` (the stored energy), `group` (none) and
                `priority` (1).
            aggregators: The aggregators' names, in the scenario's order.
            base_kw: Meter readings by row of the scenario's load, NaN for none.
            base_kvar: The same for reactive power.
            silent: The names of the aggregators whose link to the DSO is down.

        Returns:
            The measurement, with its cars in the table's order.

        Raises:
            DataError: A column is missing, a time has no zone, or a car has an impossible value or is listed twice.
            SettingError: `silent` names an unknown aggregator.
        """
        now = _instants(pd.Series([time]), "time")[0]
        names = pd.Index(list(aggregators))
        table = _CarTable(cars)
        aggregator = names.get_indexer(pd.Index(table.cars["aggregator"].astype(str))).astype(np.int64)
        table.refuse(aggregator < 0, f"its aggregator is none of {', '.join(names[:10])}")
        unknown = sorted(set(silent) - set(names))
        if unknown:
            raise SettingError(f"silent names the unknown aggregator {', '.join(unknown)}")
        stored_kwh = table.numbers("stored_kwh")
        return cls(
            time=now,
            sessions=table.sessions(now, aggregator, stored_kwh),
            stored_kwh=stored_kwh,
            power_kw=table.numbers("power_kw", default=0.0, least=-np.inf),
            base_kw=None if base_kw is None else np.asarray(base_kw, dtype=float),
            base_kvar=None if base_kvar is None else np.asarray(base_kvar, dtype=float),
            silent=names.isin(silent),
        )


@dataclass(frozen=True)
class Commands:
    """What to do until the next step.

    Attributes:
        session_id: The cars, in the measurement's order.
        power_kw: The power of each car, negative for a discharge.
        setpoint_kw: The EV power asked of each aggregator. Like all that follow, it is by aggregator.
        baseline_kw: What the plan asks of the cars, before regulation and the feeder's limits.
        bid_kw: The reserve that is held: the mean of its upward and downward parts.
        regulation_kw: How far below the baseline the regulation signal asks the cars to go.
        notes: What went wrong in a re-plan that was made in this step.
    """

    session_id: np.ndarray
    power_kw: Floats
    setpoint_kw: Floats
    baseline_kw: Floats
    bid_kw: Floats
    regulation_kw: Floats
    notes: tuple[str, ...] = ()

    def to_series(self) -> pd.Series:
        """Return the power of each car in kW, indexed by its session id."""
        return pd.Series(self.power_kw, pd.Index(self.session_id, name="session_id"), name="power_kw")


def check_measurement(now: Measurement, outlook: Scenario) -> None:
    """Raise a `DataError` if a measurement's arrays do not fit its cars and the outlook, or a car's is not finite."""
    sizes = {
        "stored_kwh": len(now.sessions),
        "power_kw": len(now.sessions),
        "base_kw": len(outlook.load.bus),
        "base_kvar": len(outlook.load.bus),
        "silent": len(outlook.aggregators),
    }
    for name, size in sizes.items():
        values = getattr(now, name)
        if values is not None and values.shape != (size,):
            raise DataError(f"the measurement's {name} needs {size} values, and has the shape {values.shape}")
    finite = np.isfinite(now.stored_kwh + now.power_kw)
    if not finite.all():
        raise DataError(f"session {now.sessions.session_id[np.argmin(finite)]}: a measured value is not finite")


class _CarTable:
    """Reads the columns of a user's table of cars, and names the session that has a bad value."""

    def __init__(self, cars: pd.DataFrame) -> None:
        self.cars = pd.DataFrame(columns=pd.Index(_REQUIRED)) if cars.empty else cars
        missing = [name for name in _REQUIRED if name not in self.cars]
        if missing:
            raise DataError(f"the table of cars lacks the column {', '.join(missing)}")
        self._ids = self.cars["session_id"].astype(str).to_numpy(dtype=object)
        self.refuse(pd.Index(self._ids).duplicated(), "it is listed twice")

    def refuse(self, bad: Bools, cause: str) -> None:
        """Raise a `DataError` for the first bad car, if there is one."""
        if bad.any():
            raise DataError(f"session {self._ids[np.argmax(bad)]}: {cause}")

    def numbers(self, name: str, default: Floats | float = np.nan, least: float = 0.0) -> Floats:
        """Return a column as finite numbers, with the default in its empty cells or in place of all of it."""
        given = pd.Series(self.cars[name]) if name in self.cars else pd.Series(np.nan, self.cars.index)
        values = np.where(given.isna(), default, np.asarray(pd.to_numeric(given, errors="coerce"), dtype=float))
        self.refuse(~np.isfinite(values), f"{name} is not a finite number")
        self.refuse(values < least, f"{name} is negative")
        return values

    def sessions(self, now: np.datetime64, aggregator: np.ndarray, stored_kwh: Floats) -> Sessions:
        """Return the cars as checked sessions."""
        cars = self.cars
        count = len(cars)
        target_kwh = self.numbers("target_kwh")
        sessions = Sessions(
            session_id=self._ids,
            aggregator=aggregator,
            group=cars["group"].fillna("").astype(str).to_numpy() if "group" in cars else np.full(count, ""),
            arrival=_instants(pd.Series(cars["arrival"]), "arrival") if "arrival" in cars else np.full(count, now),
            departure=_instants(pd.Series(cars["departure"]), "departure"),
            charge_kw=self.numbers("charge_kw"),
            discharge_kw=self.numbers("discharge_kw", default=0.0),
            charge_efficiency=self.numbers("charge_efficiency", default=1.0),
            discharge_efficiency=self.numbers("discharge_efficiency", default=1.0),
            initial_kwh=self.numbers("initial_kwh", default=stored_kwh),
            target_kwh=target_kwh,
            min_kwh=self.numbers("min_kwh", default=0.0),
            max_kwh=self.numbers("max_kwh", default=np.maximum(target_kwh, stored_kwh)),
            priority=self.numbers("priority", default=1.0) if "priority" in cars else None,
        )
        if sessions.priority is not None:
            self.refuse(sessions.priority == 0, "priority must be above 0")
        for name in ("charge_efficiency", "discharge_efficiency"):
            efficiency = getattr(sessions, name)
            self.refuse((efficiency <= 0) | (efficiency > 1), f"{name} must be above 0, at most 1")
        self.refuse(target_kwh > sessions.max_kwh, "target_kwh is above max_kwh")
        self.refuse(sessions.min_kwh > sessions.max_kwh, "min_kwh is above max_kwh")
        return sessions


def _instants(values: pd.Series, name: str) -> Instants:
    """Return times in UTC. Each must carry its zone."""
    if not isinstance(values.dtype, pd.DatetimeTZDtype) or values.isna().any():
        for value in values:
            if not _has_zone(value):
                raise DataError(f"{name} must be a time with its zone, such as 2024-05-15T18:00+02:00, not {value!r}")
    return pd.to_datetime(values, utc=True, format="mixed").dt.tz_localize(None).to_numpy(dtype="M8[ns]")


def _has_zone(value: datetime | str) -> bool:
    try:
        return pd.Timestamp(value).tzinfo is not None
    except (ValueError, TypeError):
        return False
