"""`gridchorus inspect`: says how a file is read."""

import argparse
import io
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from ...errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from ...scenario.tables.options import TableOptions

KINDS = ("fleet", "prices", "load", "weather", "regulation", "network")
_ROWS_AT_ONCE = 100_000


def main(argv: list[str]) -> int:
    arguments = _parser().parse_intermixed_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A table is data, so it must not depend on the terminal's encoding.
            stream.reconfigure(encoding="utf-8" if arguments.csv else stream.encoding, errors="replace")

    from ...network.io.read import is_network_file
    from ...scenario.readers.inspection import inspect_table

    path = Path(arguments.file).expanduser()
    if not path.is_file():
        raise InputError(f"{path}: {'this is a folder; name one file' if path.is_dir() else 'there is no such file'}.")
    kind, options = _options(arguments)
    if kind == "network" or (kind is None and is_network_file(path)):
        from ...network.cases.description import describe_network

        if arguments.csv:
            raise InputError(f"{path} is a network, and --csv prints only tables.")
        print(_printable(describe_network(path)))
        return 0
    inspection = inspect_table(path, options, kind, need_zone=arguments.csv)
    if arguments.csv:
        _write_csv(inspection.to_frame(), sys.stdout)
        for note in inspection.notes:
            print(_printable(f"Note: {note}"), file=sys.stderr)
    else:
        print(_printable(str(inspection)))
    return 0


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
    """A key may start with its config group, as messages give it. The group then says what the file holds."""
    from ...scenario.tables.options import TableOptions
    from ..config.overrides import parse_overrides
    from ..config.values import built, nested

    kind, values = arguments.kind, dict[str, Any]()
    for key, value in (parse_overrides(arguments.settings)[0][0] if arguments.settings else {}).items():
        group, _, rest = key.partition(".")
        if group == "table" and rest:
            key = rest
        elif group in KINDS and rest:
            if kind not in (None, group):
                raise InputError(f"{key} is a setting of {group}, but the file is read as {kind}.")
            kind, key = group, rest
        values[key] = value
    values |= {key: value for key in ("timezone", "column") if (value := getattr(arguments, key)) is not None}
    return kind, built(TableOptions, nested(values), kind or "table")


def _write_csv(frame: "pd.DataFrame", out: TextIO) -> None:
    import numpy as np
    import pandas as pd

    def text(value: str | None) -> str | None:
        # A spreadsheet would run such a cell as a formula.
        return value and "'" * value.startswith(("=", "+", "-", "@")) + _printable(value.replace("\n", " "))

    def spelt(column: "pd.Series") -> Any:
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            times = column.to_numpy("M8[ns]")
            return np.where(np.isnat(times), "", np.datetime_as_string(times, "s", "UTC"))
        return column.map(text, na_action="ignore").to_numpy() if column.dtype == object else column.to_numpy()

    header = [text(str(name)) or "" for name in frame.columns]
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        part = frame.iloc[start : start + _ROWS_AT_ONCE]
        table = pd.DataFrame(dict(enumerate(spelt(column) for _, column in part.items())))
        table.to_csv(
            out, header=header if start == 0 else False, index=False, float_format="%.12g", lineterminator="\n"
        )


def _printable(text: str) -> str:
    """A file's text must not steer the terminal."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() or letter == "\n" else " " for letter in text)
