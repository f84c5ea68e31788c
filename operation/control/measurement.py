"""What the controller is told at each step, and what it answers."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd

from ...arrays import Bools, Floats, Instants
from ...errors import InputError
from ...scenario.sessions import Sessions

_REQUIRED = ("session_id", "aggregator", "departure", "stored_kwh", "target_kwh", "charge_kw")


@dataclass(frozen=True)
class Measurement:
    """The present. Powers are means over the step that has just ended."""

    time: np.datetime64
    """UTC."""
    sessions: Sessions
    """The cars that are plugged in, each with the departure that its driver declared."""
    stored_kwh: Floats
    power_kw: Floats
    base_kw: Floats | None = None
    """By row of the scenario's base load. NaN where a meter gave no reading."""
    base_kvar: Floats | None = None
    silent: Bools | None = None
    """By aggregator: whether its link to the DSO is down."""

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
        """Check a table with one row for each car that is plugged in. docs/operating.md lists its columns."""
        now = _instants(pd.Series([time]), "time")[0]
        if cars.empty:
            cars = pd.DataFrame(columns=pd.Index(_REQUIRED))
        if missing := [name for name in _REQUIRED if name not in cars]:
            raise InputError(f"the table of cars lacks the column {', '.join(missing)}")
        ids = cars["session_id"].astype(str).to_numpy(dtype=object)

        def refuse(bad: Bools, cause: str) -> None:
            if bad.any():
                raise InputError(f"session {ids[np.argmax(bad)]}: {cause}")

        def numbers(name: str, default: Floats | float = np.nan, least: float = 0.0) -> Floats:
            given = pd.Series(cars[name]) if name in cars else pd.Series(np.nan, cars.index)
            values = np.where(given.isna(), default, np.asarray(pd.to_numeric(given, errors="coerce"), dtype=float))
            refuse(~np.isfinite(values), f"{name} is not a finite number")
            refuse(values < least, f"{name} is negative")
            return values

        refuse(pd.Index(ids).duplicated(), "it is listed twice")
        names = pd.Index(list(aggregators))
        owner = names.get_indexer(pd.Index(cars["aggregator"].astype(str))).astype(np.int64)
        refuse(owner < 0, f"its aggregator is none of {', '.join(names[:10])}")
        if unknown := sorted(set(silent) - set(names)):
            raise InputError(f"silent names the unknown aggregator {', '.join(unknown)}")
        stored, target = numbers("stored_kwh"), numbers("target_kwh")
        sessions = Sessions(
            session_id=ids,
            aggregator=owner,
            group=cars["group"].fillna("").astype(str).to_numpy() if "group" in cars else np.full(len(ids), ""),
            arrival=_instants(pd.Series(cars["arrival"]), "arrival") if "arrival" in cars else np.full(len(ids), now),
            departure=_instants(pd.Series(cars["departure"]), "departure"),
            charge_kw=numbers("charge_kw"),
            discharge_kw=numbers("discharge_kw", 0.0),
            charge_efficiency=numbers("charge_efficiency", 1.0),
            discharge_efficiency=numbers("discharge_efficiency", 1.0),
            initial_kwh=numbers("initial_kwh", stored),
            target_kwh=target,
            min_kwh=numbers("min_kwh", 0.0),
            max_kwh=numbers("max_kwh", np.maximum(target, stored)),
        )
        for name in ("charge_efficiency", "discharge_efficiency"):
            refuse((getattr(sessions, name) <= 0) | (getattr(sessions, name) > 1), f"{name} must be above 0, at most 1")
        refuse(target > sessions.max_kwh, "target_kwh is above max_kwh")
        refuse(sessions.min_kwh > sessions.max_kwh, "min_kwh is above max_kwh")
        base = [None if values is None else np.asarray(values, dtype=float) for values in (base_kw, base_kvar)]
        return cls(now, sessions, stored, numbers("power_kw", 0.0, -np.inf), base[0], base[1], names.isin(silent))


@dataclass(frozen=True)
class Commands:
    """What to do until the next step. `power_kw` is by car, in the measurement's order; the rest by aggregator."""

    session_id: np.ndarray
    power_kw: Floats
    setpoint_kw: Floats
    baseline_kw: Floats
    """What the plan asks of the cars, before regulation and the feeder's limits."""
    bid_kw: Floats
    """Reserve held: the mean of its upward and downward parts."""
    regulation_kw: Floats
    """How far below the baseline the regulation signal asks the cars to go."""
    notes: tuple[str, ...] = ()
    """From a re-plan made in this step."""

    def to_series(self) -> pd.Series:
        return pd.Series(self.power_kw, pd.Index(self.session_id, name="session_id"), name="power_kw")


def _instants(values: pd.Series, name: str) -> Instants:
    if not isinstance(values.dtype, pd.DatetimeTZDtype) or values.isna().any():
        for value in values:
            try:
                aware = pd.Timestamp(value).tzinfo is not None
            except (ValueError, TypeError):
                aware = False
            if not aware:
                raise InputError(f"{name} must be a time with its zone, such as 2024-05-15T18:00+02:00, not {value!r}")
    return pd.to_datetime(values, utc=True, format="mixed").dt.tz_localize(None).to_numpy(dtype="M8[ns]")
