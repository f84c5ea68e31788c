"""Writes a result's schedules as files for chargers and spreadsheets."""

import csv as csv_module
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from ...errors import InputError
from ..result import Result
from ..store.folder import SUMMARY
from ..store.schedule_file import entries
from .ocpp import Profile, payloads, refuse_unsendable
from .setpoints import Chargers, Setpoints, setpoints

INDEX = "index.csv"
SHEET_ROWS = 1_000_000
"""A spreadsheet drops the rows after 1,048,576."""
_SHEET = re.compile(r"schedule(_\d+)?\.csv")
_PORTABLE = re.compile(r"(?!(con|prn|aux|nul|com\d|lpt\d)(\.|$))[a-z0-9][a-z0-9._-]{0,79}", re.IGNORECASE | re.ASCII)


@dataclass(frozen=True)
class Export:
    folder: Path
    files: tuple[str, ...]
    violations: tuple[str, ...]
    """Limits that the schedules break after they were fitted to the chargers."""
    notes: tuple[str, ...]
    ok: bool
    """False if there are violations, or the result itself is not ok."""


def export(
    result: Result,
    out: str | Path,
    ocpp: str | None = None,
    csv: bool = False,
    *,
    unit: str = "W",
    min_current_a: float = 0.0,
    voltage_v: float = 230.0,
    phases: int | None = None,
    connector: int = 1,
    stack_level: int = 0,
    overwrite: bool = False,
) -> Export:
    """Write one `SetChargingProfile` payload a session for the `ocpp` version, schedule.csv, or both."""
    if ocpp is None and not csv:
        raise InputError("choose what to export: --ocpp VERSION, --csv, or both")
    chargers, folder = Chargers(unit, min_current_a, voltage_v, phases), Path(out).expanduser()
    profile = None if ocpp is None else Profile(str(ocpp), connector, stack_level)
    names = file_names(result.solution.schedule.session_id) if profile else []
    try:
        earlier = _earlier_files(folder, names, bool(profile), overwrite)
        points = setpoints(result, chargers)
        if profile:
            refuse_unsendable(result, points, profile)
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".writing", dir=folder) as temporary:
            stage, files = Path(temporary), []
            if csv:
                files += _write_sheets(stage, result, points)
            if profile:
                for name, payload in zip(names, payloads(result, points, profile, unit), strict=True):
                    (stage / name).write_text(json.dumps(payload) + "\n", encoding="utf-8")
                _write_index(stage / INDEX, result, points, names)
                files += [*names, INDEX]
            for name in earlier:
                (folder / name).unlink()
            for name in files:
                (stage / name).replace(folder / name)
    except OSError as error:
        raise InputError(f"cannot write to {folder} ({error.strerror or error}): choose another --out") from error
    notes = [*points.notes]
    if not result.ok:
        notes.append(f"The run's status is {result.status}. {result.reason}")
    elif len(result.violations):
        notes.append(f"This {result.status} schedule breaks limits: see the run's violations.")
    ok = result.ok and not (points.violations and result.status == "optimal")
    return Export(folder, tuple(files), points.violations, tuple(notes), ok)


def file_names(session_id: Iterable[object]) -> list[str]:
    """The id itself where any file system takes it. Otherwise its harmless part, `~` and the profile's id."""
    names, taken = [], set()
    for number, stem in enumerate(map(str, session_id), 1):
        if not _PORTABLE.fullmatch(stem) or stem.lower() in taken:
            stem = f"{re.sub('[^A-Za-z0-9]+', '_', stem).strip('_')[:60] or 'session'}~{number}"
        taken.add(stem.lower())
        names.append(f"{stem}.json")
    return names


def inert(text: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(text, str) and (
        text.lstrip().startswith(tuple("=+-@＝＋－＠")) or text.startswith(("\t", "\r", "\n"))
    ):
        return "'" + text
    return text


def _earlier_files(folder: Path, names: list[str], profiles: bool, overwrite: bool) -> list[str]:
    """What this export replaces: all of an earlier one, since a stale profile left behind could still be sent."""
    present = {file.name for file in folder.iterdir()} if folder.exists() else set()
    if profiles and SUMMARY in present and "schedule.parquet" in present:
        raise InputError(f"{folder} is a run folder: give the profiles one of their own with --out")
    ours = {name for name in present if _SHEET.fullmatch(name)} | (set(names) | {INDEX}) & present
    if INDEX in present:
        with (
            suppress(ValueError, KeyError, csv_module.Error),
            (folder / INDEX).open(encoding="utf-8-sig", newline="") as file,
        ):
            ours |= {row["file"] for row in csv_module.DictReader(file)} & {
                name for name in present if name.endswith(".json")
            }
    if ours and not overwrite:
        raise InputError(
            f"{folder} already holds {min(ours)}: choose another --out, or replace the export with --overwrite"
        )
    return sorted(ours, key=lambda name: name != INDEX)


def _write_index(path: Path, result: Result, points: Setpoints, names: list[str]) -> None:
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
    }
    _write_csv(path, pd.DataFrame(columns))


def _write_sheets(folder: Path, result: Result, points: Setpoints) -> Iterator[str]:
    schedule, zone = result.solution.schedule, result.horizon.timezone
    session, slot = entries(schedule, 0, len(schedule.first_slot))
    labels, edges = _labels(result), result.horizon.edges.astype("M8[s]").view(np.int64)
    for number, first in enumerate(range(0, max(len(slot), 1), SHEET_ROWS), 1):
        rows = slice(first, first + SHEET_ROWS)
        columns = {
            **{name: values[session[rows]] for name, values in labels.items()},
            "time": _clock(edges[slot[rows]], zone),
            "power_kw": points.power_kw[rows].round(6),
            "start": _clock(points.start[rows], zone),
            "end": _clock(points.start[rows] + points.on_seconds[rows], zone),
            "setpoint_kw": (points.level[rows] * points.step_kw[session[rows]]).round(6),
        }
        name = "schedule.csv" if len(slot) <= SHEET_ROWS else f"schedule_{number}.csv"
        _write_csv(folder / name, pd.DataFrame(columns))
        yield name


def _labels(result: Result) -> dict[str, np.ndarray]:
    return {name: np.array(list(map(inert, result.sessions[name])), object) for name in ("session_id", "aggregator")}


def _clock(seconds: np.ndarray, zone: str) -> np.ndarray:
    unique, index = np.unique(seconds, return_inverse=True)
    times = pd.to_datetime(unique, unit="s", utc=True).tz_convert(zone)
    return np.array([time.isoformat() for time in times], object)[index]


def _write_csv(path: Path, table: pd.DataFrame) -> None:
    """The byte-order mark makes Excel read UTF-8. Quotes keep text in one cell where `;` is the list separator."""
    table.to_csv(path, index=False, encoding="utf-8-sig", quoting=csv_module.QUOTE_NONNUMERIC, lineterminator="\r\n")
