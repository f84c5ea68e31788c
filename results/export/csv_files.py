"""Writes the index of the profiles and the schedule as CSV that is safe to open in a spreadsheet."""

import csv
import math
from pathlib import Path

import numpy as np
import pandas as pd

from ...arrays import Ints
from ..result import Result
from ..store.schedule_file import entries
from .setpoints import Setpoints

SHEET_ROWS = 1_000_000
"""The most rows in one file. A spreadsheet drops the rows after 1,048,576."""
_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def write_index(path: Path, result: Result, points: Setpoints, names: list[str], connectors: Ints) -> None:
    """Write one row for each profile, given the names of their files and the connectors that they address."""
    sessions = result.sessions
    session, _ = entries(result.solution.schedule, 0, len(sessions))
    energy_kwh = np.bincount(session, points.power_kw, len(sessions)) * result.horizon.step_hours
    columns = {
        "file": names,
        "profile_id": np.arange(len(names)) + 1,
        **_labels(result),
        "arrival": [time.isoformat(timespec="seconds") for time in sessions["arrival"]],
        "departure": [time.isoformat(timespec="seconds") for time in sessions["departure"]],
        "energy_kwh": energy_kwh.round(6),
        "charger": [_escape_formula(name) for name in sessions["charger"]] if "charger" in sessions else "",
        "connector": connectors,
        "periods": points.periods,
        "restarts": points.restarts,
    }
    _write_csv(path, pd.DataFrame(columns))


def sheet_names(result: Result) -> list[str]:
    """Return the names of the files that the schedule's rows fill. An empty schedule still gets one, for the header."""
    sheets = math.ceil(len(result.solution.schedule.power_kw) / SHEET_ROWS)
    return ["schedule.csv"] if sheets <= 1 else [f"schedule_{number + 1}.csv" for number in range(sheets)]


def write_sheets(folder: Path, result: Result, points: Setpoints) -> None:
    """Write one row for each session and plugged-in slot, in as many files as that takes."""
    schedule = result.solution.schedule
    zone = result.horizon.timezone
    session, slot = entries(schedule, 0, len(schedule.first_slot))
    labels = _labels(result)
    edge_seconds = result.horizon.edges.astype("M8[s]").view(np.int64)
    for number, name in enumerate(sheet_names(result)):
        rows = slice(number * SHEET_ROWS, (number + 1) * SHEET_ROWS)
        columns = {
            **{column: values[session[rows]] for column, values in labels.items()},
            "time": _local_times(edge_seconds[slot[rows]], zone),
            "power_kw": points.power_kw[rows].round(6),
            "start": _local_times(points.start[rows], zone),
            "end": _local_times(points.start[rows] + points.on_seconds[rows], zone),
            "setpoint_kw": (points.level[rows] * points.step_kw[session[rows]]).round(6),
        }
        _write_csv(folder / name, pd.DataFrame(columns))


def _labels(result: Result) -> dict[str, np.ndarray]:
    """Return the columns that name each session and its aggregator."""
    labels = {}
    for column in ("session_id", "aggregator"):
        labels[column] = np.array([_escape_formula(value) for value in result.sessions[column]], object)
    return labels


def _escape_formula(value: object) -> object:
    """Return a value with a leading apostrophe if it is text that a spreadsheet would run as a formula."""
    if not isinstance(value, str):
        return value
    if value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r", "\n")):
        return "'" + value
    return value


def _local_times(seconds: Ints, zone: str) -> np.ndarray:
    """Return seconds since 1970 in UTC as ISO 8601 text with the zone's offset."""
    unique, index = np.unique(seconds, return_inverse=True)
    times = pd.to_datetime(unique, unit="s", utc=True).tz_convert(zone)
    return np.array([time.isoformat() for time in times], object)[index]


def _write_csv(path: Path, table: pd.DataFrame) -> None:
    # The byte-order mark makes Excel read UTF-8. Quotes keep text in one cell where `;` is the list separator.
    table.to_csv(path, index=False, encoding="utf-8-sig", quoting=csv.QUOTE_NONNUMERIC, lineterminator="\r\n")
