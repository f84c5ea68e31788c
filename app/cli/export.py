"""`gridchorus export`: sends a run's schedules to chargers and spreadsheets."""

import argparse
from pathlib import Path

from .output import NOT_MET, OK


def main(argv: list[str]) -> int:
    """Export a run and return the exit status, which is 3 if the files are written but not sound."""
    options = vars(_parser().parse_args(argv))

    from ...results.export.export import export
    from ...results.report.terminal import show_export
    from ...results.result import Result

    done = export(Result.load(options.pop("run")), **options)
    show_export(done)
    return OK if done.ok else NOT_MET


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="gridchorus export",
        description="Write a run's schedules as OCPP SetChargingProfile payloads, one JSON file a session, or as CSV.",
    )
    add = parser.add_argument
    add("run", type=Path, metavar="RUN", help="a run folder")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder to write")
    add("--ocpp", choices=("1.6", "2.0.1", "2.1"), help="the OCPP version; only 2.1 can discharge")
    add("--csv", action="store_true", help="write schedule.csv")
    add(
        "--min-current",
        dest="min_current_a",
        type=float,
        nargs="?",
        const=6.0,
        default=0.0,
        metavar="AMPERES",
        help="keep every charger at zero or at this current and above (6 if no value follows), and repeat the AC check",
    )
    add(
        "--max-periods",
        type=int,
        metavar="N",
        help="fit each profile into N periods, as a charger's ChargingScheduleMaxPeriods says, and repeat the AC check",
    )
    add("--unit", choices=("W", "A"), default="W", help="the unit of the limits (default: W)")
    add(
        "--voltage",
        dest="voltage_v",
        type=float,
        default=230.0,
        metavar="VOLTS",
        help="phase to neutral (default: 230)",
    )
    add("--phases", type=int, choices=(1, 2, 3), help="of every charger (default: 1 up to 8 kW, and 3 above)")
    add("--connector", type=int, default=1, metavar="N", help="connectorId or evseId, if the log has none (default: 1)")
    add("--stack-level", type=int, default=0, metavar="N", help="stackLevel (default: 0)")
    add("--overwrite", action="store_true", help="replace an earlier export in DIR")
    return parser
