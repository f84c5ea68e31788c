"""Writes a result's schedules as files for chargers and spreadsheets."""

import json
import logging
from dataclasses import dataclass
from pathlib import Path

from ...errors import SettingError
from ...notes import WarningNote, warnings_among
from ..result import Result
from .chargers import Chargers
from .csv_files import sheet_names, write_index, write_sheets
from .folder import INDEX, claim_export, file_names
from .ocpp import ProfileOptions, connector_warnings, connectors, payloads, period_warnings, refuse_unsendable
from .setpoints import Setpoints, setpoints

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Export:
    """What an export wrote, and whether it is fit to be sent.

    Attributes:
        folder: The folder that holds the files.
        files: The names of the files that were written.
        violations: The limits that the schedules break after they were fitted to the chargers, in words.
        notes: Sentences on what the fitting changed, on the repeated AC check, and on the run's status.
        ok: False if the result itself is not ok, or if it is optimal and the fitted schedules have violations.
        warnings: The notes that need action.
        restarts: How often, in all, a car starts again after a pause or turns between charging and discharging.
    """

    folder: Path
    files: tuple[str, ...]
    violations: tuple[str, ...]
    notes: tuple[str, ...]
    ok: bool
    warnings: tuple[str, ...] = ()
    restarts: int = 0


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
    max_periods: int | None = None,
) -> Export:
    """Write a result's schedules as OCPP `SetChargingProfile` payloads, as CSV, or as both.

    The schedules are rounded to what a charger can follow. With a minimum current, with `max_periods` or in amperes,
    that changes the load enough to matter, so the AC check is repeated.
    Nothing is sent to any charger.

    Args:
        result: The run to export.
        out: The folder to write to. It is made if it does not exist.
        ocpp: The version, "1.6", "2.0.1" or "2.1", for one JSON file a session and an index.csv. None writes neither.
        csv: Whether to write schedule.csv, which is split into several files above a million rows.
        unit: "W" for limits in whole watts, or "A" for tenths of an ampere in each phase.
        min_current_a: Every charger is kept at zero, or at this current and above. Zero sets no minimum.
        voltage_v: The voltage from a phase to neutral, from 50 to 1500, which turns currents into powers.
        phases: The phases of every charger: 1, 2 or 3. None takes one for a rating of up to 8 kW, and three above,
            and then a profile in watts names none.
        connector: The payloads' `connectorId` in OCPP 1.6, and their `evseId` after it, where a session's log names no
            connector.
        stack_level: The payloads' `stackLevel`.
        overwrite: Whether to replace an earlier export in `out`. All of it is removed. Other files stay.
        max_periods: The most periods in a profile, rests included. Each car keeps its energy. None sets no limit.

    Returns:
        The folder, the file names, notes, and any violations. Broken limits raise no error: look at `ok` before
        sending the files.

    Raises:
        SettingError: Neither `ocpp` nor `csv` is chosen, or an argument has a wrong value, or the OCPP version cannot
            express a schedule, because it discharges or has too many periods.
        StorageError: The folder cannot be written, or holds an earlier export and `overwrite` is false, or is a run
            folder and was to get profiles, or a file would be lost that gridchorus did not write or that was edited.
        DataError: The network that the result holds cannot be read for the repeated AC check.
    """
    if ocpp is None and not csv:
        raise SettingError("choose what to export: --ocpp VERSION, --csv, or both")
    chargers = Chargers(
        unit=unit, min_current_a=min_current_a, voltage_v=voltage_v, phases=phases, max_periods=max_periods
    )
    folder = Path(out).expanduser()
    files = sheet_names(result) if csv else []
    options = None
    profile_names = []
    if ocpp is not None:
        options = ProfileOptions(version=str(ocpp), connector=connector, stack_level=stack_level)
        profile_names = file_names(result.solution.schedule.session_id)
        files += [*profile_names, INDEX]

    with claim_export(folder, files, overwrite) as claimed:
        points = setpoints(result, chargers)
        if options is not None:
            refuse_unsendable(result, points, options)
        with claimed.replacing() as drafts:
            if csv:
                write_sheets(drafts, result, points)
            if options is not None:
                for name, payload in zip(profile_names, payloads(result, points, options, chargers), strict=True):
                    (drafts / name).write_text(json.dumps(payload) + "\n", encoding="utf-8")
                write_index(drafts / INDEX, result, points, profile_names, connectors(result, options))
    logger.info("Exported %d files to %s", len(files), folder)

    broken_by_fitting = result.about.certified and bool(points.violations)
    notes = _notes(result, points)
    if options is not None:
        notes = (*notes, *period_warnings(points, chargers), *connector_warnings(result, options))
    return Export(
        folder=folder,
        files=tuple(files),
        violations=points.violations,
        notes=tuple(map(str, notes)),
        ok=result.ok and not broken_by_fitting,
        warnings=warnings_among(notes),
        restarts=int(points.restarts.sum()),
    )


def _notes(result: Result, points: Setpoints) -> tuple[str, ...]:
    """Return the notes on the fitting, and one on the run if it has faults of its own."""
    notes = list(points.notes)
    if not result.ok:
        notes.append(WarningNote(f"The run's status is {result.status}. {result.reason}"))
    elif len(result.violations):
        notes.append(WarningNote(f"This {result.status} schedule breaks limits: see the run's violations."))
    elif points.violations:
        notes.append(WarningNote("Fitted to the chargers, the schedules break limits: see the export's violations."))
    return tuple(notes)
