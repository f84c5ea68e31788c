"""A file's cells as columns of text, before anything is known about its header."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...arrays import Ints
from ...errors import DataError
from .cells import Cells, empty_cells

_MAX_COLUMNS = 100_000
_BATCH_ROWS = 5000


class Declared(NamedTuple):
    """What a format with a structure of its own says about its table, so that it need not be worked out."""

    kind: str
    """The config group that takes such a file."""
    options: dict[str, Any]
    """The values that take the place of the user's options, once the format's reader has obeyed those."""
    typical_year: bool = False


@dataclass
class RawTable:
    """The cells of a file, which may still include a header, the text above it and empty rows."""

    columns: list[Cells]
    lines: Ints
    """The line of the file that each row came from."""
    form: str
    """The file's format, in words for the user."""
    names: list[str] | None = None
    """The names of the columns, where the format itself gives them."""
    separator: str | None = None
    widths: dict[int, int] = field(default_factory=dict)
    """The number of cells, filled or not, on each of a text's first lines."""
    preamble: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    above: dict[str, list[str]] = field(default_factory=dict)
    """By a column's name, its cells in the few rows above the header."""
    declared: Declared | None = None


def raw_from_rows(numbered_rows: Iterable[tuple[int, list[str]]], form: str) -> RawTable:
    """Turn pairs of a line number and its cells into columns. Short rows are filled with empty cells."""
    numbered_rows = iter(numbered_rows)
    column_chunks: list[list[Cells]] = []
    line_chunks = [np.zeros(0, np.int64)]
    row_count = 0
    # Rows become arrays a batch at a time, to keep memory low.
    while batch := list(islice(numbered_rows, _BATCH_ROWS)):
        lines, rows = zip(*batch, strict=True)
        if max(map(len, rows)) > _MAX_COLUMNS:
            raise DataError(f"it has more than {_MAX_COLUMNS:,} columns. Give each meter rows of its own.")
        arrays = [pa.array(column, pa.large_string()) for column in zip_longest(*rows, fillvalue="")]
        while len(column_chunks) < len(arrays):
            column_chunks.append([empty_cells(row_count)])
        for chunks, array in zip_longest(column_chunks, arrays, fillvalue=empty_cells(len(batch))):
            chunks.append(array)
        line_chunks.append(np.array(lines))
        row_count += len(batch)
    columns = [pa.concat_arrays(chunks) for chunks in column_chunks]
    return RawTable(columns=columns, lines=np.concatenate(line_chunks), form=form)


def cell_text(cell: Any) -> str:
    """Spell a value from a workbook, a JSON document or a data frame as a text file would hold it."""
    if isinstance(cell, dt.datetime):
        # A serial number holds a time only to within a millisecond or so, so round it, unless that could overflow.
        if cell.year < dt.MAXYEAR:
            cell += dt.timedelta(milliseconds=500)
        return cell.isoformat(" ", "seconds")
    if isinstance(cell, dt.time):
        cell = dt.timedelta(hours=cell.hour, minutes=cell.minute, seconds=cell.second, microseconds=cell.microsecond)
    if isinstance(cell, dt.timedelta):
        sign = "-" if cell.days < 0 else ""
        minutes, seconds = divmod(round(abs(cell.total_seconds())), 60)
        return f"{sign}{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if cell is None:
        return ""
    return str(cell).encode(errors="replace").decode()


def row_label(line: int, separator: str | None) -> str:
    """Name a row in a message. Delimited text has lines, and the other formats have rows."""
    return f"line {line}" if separator else f"row {line}"
