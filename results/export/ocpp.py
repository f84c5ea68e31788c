"""Builds `SetChargingProfile` payloads for OCPP 1.6, 2.0.1 and 2.1."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from ...arrays import Ints
from ...errors import SettingError
from ...notes import WarningNote
from ..labels import count
from ..result import Result
from .chargers import Chargers
from .setpoints import Setpoints

VERSIONS = ("1.6", "2.0.1", "2.1")
_MOST_PERIODS = 1024
"""The schemas of 2.0.1 and 2.1 allow this many periods in a schedule."""
_USUAL_PERIODS = 24
"""Common firmware, such as MicroOcpp, rejects a schedule with more."""


@dataclass(frozen=True)
class ProfileOptions:
    """What a payload says besides its schedule."""

    version: str
    connector: int = 1
    """This is `connectorId` in 1.6, and `evseId` after it, for a session whose log names no connector."""
    stack_level: int = 0

    def __post_init__(self) -> None:
        if self.version not in VERSIONS:
            raise SettingError(f"the OCPP version is one of {', '.join(VERSIONS)}, not {self.version!r}")
        if self.connector < 0 or self.stack_level < 0:
            raise SettingError("the connector and the stack level cannot be negative")


def refuse_unsendable(result: Result, points: Setpoints, options: ProfileOptions) -> None:
    """Raise `SettingError` if the OCPP version cannot express every session's schedule.

    Call it before any file is written, so that an export is whole or absent.
    """
    schedule = result.solution.schedule
    discharging_entries = np.flatnonzero(points.level < 0)
    discharging = np.unique(np.searchsorted(schedule.offset, discharging_entries, "right") - 1)
    if len(discharging) and options.version != "2.1":
        raise SettingError(
            f"OCPP {options.version} cannot discharge, and this V2G schedule does in "
            f"{count(len(discharging), 'session')} (the first is {schedule.session_id[discharging[0]]}). Leaving the "
            "discharge out would overfill batteries and void the AC check: use --ocpp 2.1, or plan with fleet.v2g=false"
        )
    if options.version != "1.6" and points.periods.max(initial=0) > _MOST_PERIODS:
        session = np.argmax(points.periods)
        raise SettingError(
            f"session {schedule.session_id[session]} needs {points.periods[session]:,} periods, and OCPP "
            f"{options.version} allows {_MOST_PERIODS:,}: use --max-periods {_MOST_PERIODS} or fewer"
        )


def period_warnings(points: Setpoints, chargers: Chargers) -> list[str]:
    """Return a warning if profiles have more periods than many chargers take, and the user has not said how many."""
    too_long = int(np.count_nonzero(points.periods > _USUAL_PERIODS))
    if chargers.max_periods is not None or not too_long:
        return []
    return [
        WarningNote(
            f"Many chargers reject a profile of more than {_USUAL_PERIODS} periods, and these have up to "
            f"{points.periods.max():,} ({count(too_long, 'session')}). Give the chargers' ChargingScheduleMaxPeriods "
            f"with --max-periods, such as --max-periods {_USUAL_PERIODS}."
        )
    ]


def connectors(result: Result, options: ProfileOptions) -> Ints:
    """Return each session's connector: the one that its log names, or else that of the options."""
    sessions = result.sessions
    known = sessions["connector"].to_numpy(np.int64) if "connector" in sessions else np.zeros(len(sessions), np.int64)
    return np.where(known > 0, known, options.connector)


def connector_warnings(result: Result, options: ProfileOptions) -> list[str]:
    """Return a warning if two cars are at one connector of a named charger at once, where only one profile can hold."""
    if "charger" not in result.sessions:
        return []
    stays = result.sessions.assign(connector=connectors(result, options))
    stays = stays.sort_values("arrival").query("charger != ''")
    sockets = [stays[name] for name in ("aggregator", "charger", "connector")]
    taken_until = stays["departure"].groupby(sockets, observed=True).cummax().groupby(sockets, observed=True).shift()
    clashes = stays[stays["arrival"] < taken_until]
    if clashes.empty:
        return []
    first = clashes.iloc[0]
    return [
        WarningNote(
            f"A profile would replace that of another car at the same connector ({count(len(clashes), 'session')}, "
            f"first {first['session_id']} at connector {first['connector']} of charger {first['charger']}). Number "
            "each charger's connectors from 1 in the log (fleet.columns.connector)."
        )
    ]


def payloads(
    result: Result, points: Setpoints, options: ProfileOptions, chargers: Chargers
) -> Iterator[dict[str, Any]]:
    """Yield one payload for each session, in order. Profile ids count from 1."""
    offset = result.solution.schedule.offset.tolist()
    arrivals = result.sessions["arrival"].to_numpy("M8[s]").view(np.int64).tolist()
    connector = connectors(result, options).tolist()
    unit = chargers.unit
    # A current has no meaning without its phases. A power has, and a guess could hold a car to fewer than it uses.
    names_phases = unit == "A" or chargers.phases is not None
    for session, session_phases in enumerate(points.phases.tolist()):
        phases = session_phases if names_phases else None
        first = offset[session]
        stop = offset[session + 1]
        if stop > first:
            start = points.start.item(first)
            end = points.end.item(stop - 1)
        else:
            start = arrivals[session]
            end = start
        changes = _level_changes(points, first, stop)
        discharges = any(level < 0 for _, level in changes)
        schedule = {
            "startSchedule": _timestamp(start),
            "duration": end - start,
            "chargingRateUnit": unit,
            "chargingSchedulePeriod": [_period(second, level, unit, phases, discharges) for second, level in changes],
        }
        yield _payload(options, session + 1, connector[session], schedule, start, end)


def _payload(
    options: ProfileOptions, profile_id: int, connector: int, schedule: dict[str, Any], start: int, end: int
) -> dict[str, Any]:
    """Wrap a charging schedule as the OCPP version wants it. It is valid from `start` to `end`."""
    common = {
        "stackLevel": options.stack_level,
        # A TxProfile needs the id of a running transaction, which nobody has when the day is planned.
        "chargingProfilePurpose": "TxDefaultProfile",
        "chargingProfileKind": "Absolute",
        "validFrom": _timestamp(start),
        "validTo": _timestamp(end),
    }
    if options.version == "1.6":
        profile = {"chargingProfileId": profile_id, **common, "chargingSchedule": schedule}
        return {"connectorId": connector, "csChargingProfiles": profile}
    profile = {"id": profile_id, **common, "chargingSchedule": [{"id": profile_id, **schedule}]}
    return {"evseId": connector, "chargingProfile": profile}


def _level_changes(points: Setpoints, first: int, stop: int) -> list[tuple[int, int]]:
    """Return the seconds from the start and the new level, for each change in the entries from `first` up to `stop`."""
    starts = points.start[first:stop].tolist()
    ends = points.end[first:stop].tolist()
    on_seconds = points.on_seconds[first:stop].tolist()
    levels = points.level[first:stop].tolist()
    changes = []
    current = None
    for start, end, seconds, level in zip(starts, ends, on_seconds, levels, strict=True):
        if seconds > 0 and level != current:
            changes.append((start - starts[0], level))
            current = level
        if start + seconds < end and current != 0:
            changes.append((start + seconds - starts[0], 0))
            current = 0
    # A schedule must have at least one period.
    return changes or [(0, 0)]


def _period(second: int, level: int, unit: str, phases: int | None, discharges: bool) -> dict[str, Any]:
    """Return one `chargingSchedulePeriod`. `discharges` says whether any period of the session does."""
    period: dict[str, Any] = {"startPeriod": second, "limit": _rate(max(level, 0), unit)}
    if phases is not None:
        period["numberPhases"] = phases
    if discharges:
        # A limit only permits. It takes a setpoint to make a car discharge.
        period["operationMode"] = "CentralSetpoint"
        period["setpoint"] = _rate(level, unit)
        period["dischargeLimit"] = _rate(min(level, 0), unit)
    return period


def _rate(level: int, unit: str) -> float:
    """Return a level in watts or in amperes."""
    return level / 10 if unit == "A" else level


def _timestamp(second: int) -> str:
    return datetime.fromtimestamp(second, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
