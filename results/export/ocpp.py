"""`SetChargingProfile` payloads for OCPP 1.6, 2.0.1 and 2.1."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from ...errors import InputError
from ..labels import count
from ..result import Result
from .setpoints import Setpoints

VERSIONS = ("1.6", "2.0.1", "2.1")
_MOST_PERIODS = 1024
"""In the schemas of 2.0.1 and 2.1."""


@dataclass(frozen=True)
class Profile:
    """What a payload says besides its schedule."""

    version: str
    connector: int = 1
    """`connectorId` in 1.6, `evseId` after it."""
    stack_level: int = 0

    def __post_init__(self) -> None:
        if self.version not in VERSIONS:
            raise InputError(f"the OCPP version is one of {', '.join(VERSIONS)}, not {self.version!r}")
        if self.connector < 0 or self.stack_level < 0:
            raise InputError("the connector and the stack level cannot be negative")


def refuse_unsendable(result: Result, points: Setpoints, profile: Profile) -> None:
    """Before any file is written, so that an export is whole or absent."""
    schedule = result.solution.schedule
    discharging = np.unique(np.searchsorted(schedule.offset, np.flatnonzero(points.level < 0), "right") - 1)
    if len(discharging) and profile.version != "2.1":
        raise InputError(
            f"OCPP {profile.version} cannot discharge, and this V2G schedule does in "
            f"{count(len(discharging), 'session')} (the first is {schedule.session_id[discharging[0]]}). Leaving the "
            "discharge out would overfill batteries and void the AC check: use --ocpp 2.1, or plan with fleet.v2g=false"
        )
    if profile.version != "1.6":
        for index in np.flatnonzero(2 * np.diff(schedule.offset) > _MOST_PERIODS):
            if (periods := len(_periods(points, *schedule.offset[index : index + 2]))) > _MOST_PERIODS:
                raise InputError(
                    f"session {schedule.session_id[index]} needs {periods:,} periods, and OCPP {profile.version} "
                    f"allows {_MOST_PERIODS:,}: plan with a larger horizon.step_minutes or fewer horizon.hours"
                )


def payloads(result: Result, points: Setpoints, profile: Profile, unit: str) -> Iterator[dict[str, Any]]:
    """One for each session, in order. Profile ids count from 1."""
    offset = result.solution.schedule.offset.tolist()
    arrivals = result.sessions["arrival"].to_numpy("M8[s]").view(np.int64).tolist()
    for index, phases in enumerate(points.phases.tolist()):
        first, last = offset[index], offset[index + 1]
        start, end = (points.start.item(first), points.end.item(last - 1)) if last > first else (arrivals[index],) * 2
        periods = _periods(points, first, last)
        discharges = any(level < 0 for _, level in periods)
        schedule = {
            "startSchedule": _stamp(start),
            "duration": end - start,
            "chargingRateUnit": unit,
            "chargingSchedulePeriod": [_period(*period, unit, phases, discharges) for period in periods],
        }
        # A TxProfile needs the id of a running transaction, which nobody has when the day is planned.
        terms = {
            "stackLevel": profile.stack_level,
            "chargingProfilePurpose": "TxDefaultProfile",
            "chargingProfileKind": "Absolute",
            "validFrom": _stamp(start),
            "validTo": _stamp(end),
        }
        if profile.version == "1.6":
            body = {"chargingProfileId": index + 1, **terms, "chargingSchedule": schedule}
            yield {"connectorId": profile.connector, "csChargingProfiles": body}
        else:
            body = {"id": index + 1, **terms, "chargingSchedule": [{"id": index + 1, **schedule}]}
            yield {"evseId": profile.connector, "chargingProfile": body}


def _periods(points: Setpoints, first: int, last: int) -> list[tuple[int, int]]:
    """Each change of level, with its seconds from the start."""
    periods: list[tuple[int, int]] = []
    columns = (values[first:last].tolist() for values in (points.start, points.on_seconds, points.end, points.level))
    origin = int(points.start[first]) if last > first else 0
    for start, on, end, level in zip(*columns, strict=True):
        for begin, until, value in ((start, start + on, level), (start + on, end, 0)):
            if until > begin and (not periods or periods[-1][1] != value):
                periods.append((begin - origin, value))
    return periods or [(0, 0)]


def _period(second: int, level: int, unit: str, phases: int, discharges: bool) -> dict[str, Any]:
    def rate(steps: int) -> float:
        return steps / 10 if unit == "A" else steps

    period: dict[str, Any] = {"startPeriod": second, "limit": rate(max(level, 0))}
    if unit == "A":
        period["numberPhases"] = phases
    if discharges:
        # A limit only permits. It takes a setpoint to make a car discharge.
        period |= {"operationMode": "CentralSetpoint", "setpoint": rate(level), "dischargeLimit": rate(min(level, 0))}
    return period


def _stamp(second: int) -> str:
    return datetime.fromtimestamp(second, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
