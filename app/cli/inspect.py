"""`gridchorus inspect`: says how a file is read."""

import argparse
import io
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from ...errors import DataError, SettingError
from ...notes import labelled
from .output import OK, printable

if TYPE_CHECKING:
    import pandas as pd

    from ...scenario.tables.options import TableOptions

KINDS = ("fleet", "prices", "load", "weather", "regulation", "network")
_ROWS_AT_ONCE = 100_000


def main(argv: list[str]) -> int:
    """Print how a file is read, or the table that results, and return the exit status."""
    arguments = _parser().parse_intermixed_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A table is data, so it must not depend on the terminal's encoding.
            stream.reconfigure(encoding="utf-8" if arguments.csv else stream.encoding, errors="replace")

    from ...network.io.read import is_network_file
    from ...scenario.readers.inspection import inspect_table

    path = Path(arguments.file).expanduser()
    if not path.is_file():
        cause = "this is a folder; name one file" if path.is_dir() else "there is no such file"
        raise DataError(f"{path}: {cause}.")
    kind, options = _options(arguments)
    if kind == "network" or (kind is None and is_network_file(path)):
        from ...network.cases.description import describe_network

        if arguments.csv:
            raise SettingError(f"{path} is a network, and --csv prints only tables.")
        print(printable(describe_network(path)))
        return OK
    inspection = inspect_table(path, options, kind, need_zone=arguments.csv)
    if arguments.csv:
        _write_csv(inspection.to_frame(), sys.stdout)
        for label, note in labelled(inspection.notes):
            print(printable(label + note), file=sys.stderr)
    else:
        print(printable(str(inspection)))
    return OK


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "gridchorus inspect", description="Says how a session log, prices, load, weather or a network is read."
    )
    parser.add_argument("file")
    parser.add_argument("settings", nargs="*", metavar="key=value", help="as in a run: fleet.day_first=true")
    parser.add_argument("--csv", action="store_true", help="print the table as read, with times in UTC")
    parser.add_argument("--timezone", metavar="ZONE", help="the clock of stamps that state none, such as Europe/Oslo")
    parser.add_argument("--column", metavar="NAME", help="the column of prices or load")
    parser.add_argument("--kind", choices=KINDS, help="what the file holds, if its columns do not show it")
    return parser


def _options(arguments: argparse.Namespace) -> tuple[str | None, "TableOptions"]:
    """Return what the file holds, if that is given, and the options for reading it.

    A key may start with its config group, as messages give it. The group then says what the file holds.
    """
    from ...scenario.tables.options import TableOptions
    from ..config.objects import built
    from ..config.overrides import parse_overrides
    from ..config.trees import nested

    kind = arguments.kind
    values: dict[str, Any] = {}
    (changes,) = parse_overrides(arguments.settings).runs
    for key, value in changes.items():
        group, _, rest = key.partition(".")
        if group == "table" and rest:
            key = rest
        elif group in KINDS and rest:
            if kind not in (None, group):
                raise SettingError(f"{key} is a setting of {group}, but the file is read as {kind}.")
            kind = group
            key = rest
        values[key] = value
    if arguments.timezone is not None:
        values["timezone"] = arguments.timezone
    if arguments.column is not None:
        values["column"] = arguments.column
    return kind, built(TableOptions, nested(values), kind or "table")


def _write_csv(frame: "pd.DataFrame", out: TextIO) -> None:
    """Write a table in parts, with its times in UTC and its text made harmless."""
    import numpy as np
    import pandas as pd

    def spelt(column: "pd.Series") -> Any:
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            times = column.to_numpy("M8[ns]")
            return np.where(np.isnat(times), "", np.datetime_as_string(times, "s", "UTC"))
        return column.map(_text_cell, na_action="ignore").to_numpy() if column.dtype == object else column.to_numpy()

    header = [_text_cell(str(name)) for name in frame.columns]
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        part = frame.iloc[start : start + _ROWS_AT_ONCE]
        table = pd.DataFrame(dict(enumerate(spelt(column) for _, column in part.items())))
        table.to_csv(
            out, header=header if start == 0 else False, index=False, float_format="%.12g", lineterminator="\n"
        )


def _text_cell(text: str) -> str:
    """Return text on one line, with a quote before it where a spreadsheet would run it as a formula."""
    line = printable(text.replace("\n", " "))
    return f"'{line}" if text.startswith(("=", "+", "-", "@")) else line
