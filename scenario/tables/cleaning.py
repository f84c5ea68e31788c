"""Turns a `RawTable` into named columns, leaving out the header and every other row that is not data."""

import unicodedata
from collections import Counter
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pyarrow as pa

from ...arrays import Bools, Ints
from ...errors import DataError, SettingError
from ...notes import WarningNote
from .blocks import BLOCK, find_blocks
from .cells import Cells, any_filled, empty_cells, is_filled, matches, pc
from .header import Header, find_header
from .kinds import MISSING, Kind, is_missing, kind_of_column
from .options import TableOptions
from .raw import RawTable, row_label

_BLANKS = " \t\n\u00a0\u202f\u200b\u200e\ufeff"
_ROWS_SEARCHED_FOR_HEADER = 300


@dataclass(frozen=True)
class DataRows:
    """The rows of a file that hold data, as named columns in which missing cells are empty."""

    cells: dict[str, Cells]
    lines: Ints
    overlong: int
    """The number of rows that were left out because they have more cells than the header."""


def extract_data(raw: RawTable, options: TableOptions, key: str) -> DataRows:
    """Return the data of a raw table, and add what was learnt of its header to its form, preamble and notes.

    The raw table's columns are used up one at a time, so that a large file is never held twice.
    """
    for index, cells in enumerate(raw.columns):
        raw.columns[index] = pc.utf8_trim(cells, _BLANKS)
    keep = _rows_with_cells(raw.columns, len(raw.lines))
    if not keep.any():
        raise DataError("the file is empty.")
    names = raw.names
    overlong_count = 0
    if names is None:
        header = _take_header(raw, keep, options, key)
        names = header.names
        if header.line is not None:
            blocks = find_blocks(raw, header, keep) if options.reader_version > 1 else None
            keep &= ~(blocks.headings if blocks else _repeated_headers(raw, header, keep))
            if options.reader_version > 1:
                _clear_remarks(raw, header, keep)
            overlong = _overlong_rows(raw, header, keep, key)
            overlong_count = int(overlong.sum())
            keep &= ~overlong
            if blocks:
                names = [*blocks.names, BLOCK]
                raw.columns[len(blocks.names) :] = [blocks.labels]
                raw.notes.append(
                    f"The rows come in blocks, with a new heading on {_first_of(raw, blocks.headings)}. "
                    f"What sets their headings apart was put in a column '{BLOCK}'."
                )
    if not keep.any():
        raise DataError("the file has a header but no rows.")
    return DataRows(cells=_named_columns(raw, names, keep, options), lines=raw.lines[keep], overlong=overlong_count)


def _rows_with_cells(columns: list[Cells], row_count: int) -> Bools:
    """Return which rows have a filled cell in any of the columns."""
    filled = np.zeros(row_count, bool)
    for cells in columns:
        filled |= is_filled(cells)
    return filled


def _take_header(raw: RawTable, keep: Bools, options: TableOptions, key: str) -> Header:
    """Find and note the header. In `keep`, clear its rows, those above it, and early rows with only missing values."""
    top = np.flatnonzero(keep)[:_ROWS_SEARCHED_FOR_HEADER]
    top_columns = [cells.take(top).to_pylist() for cells in raw.columns]
    rows = [list(row) for row in zip(*top_columns, strict=True)]
    has_value = np.array([not all(map(is_missing, row)) for row in rows])
    keep[top[~has_value]] = False
    top = top[has_value]
    rows = list(compress(rows, has_value))
    if not rows:
        raise DataError("the file is empty.")
    if options.header_row and options.header_row not in raw.lines[top]:
        raise SettingError(f"{key}.header_row is {options.header_row}, but that line is empty or too far down.")
    header = find_header(rows, raw.lines[top].tolist(), options.header_row, first_rules=options.reader_version == 1)
    keep[top[: header.rows_before_data]] = False
    raw.preamble = header.preamble
    if header.line is None:
        raw.notes.append(f"No header was found, so the columns are called 1, 2, ...; {key}.header_row names one.")
    else:
        raw.form += f", header on line {header.line}"
        above = rows[: raw.lines[top].tolist().index(header.line)][-3:]
        raw.above = {" ".join(name.split()): [row[index] for row in above] for index, name in enumerate(header.names)}
        if header.preamble:
            raw.notes.append(f"The header is on line {header.line}; the text above it is not data ({key}.header_row).")
    return header


def _repeated_headers(raw: RawTable, header: Header, keep: Bools) -> Bools:
    """Return which rows repeat the header, as they do in files that were joined end to end."""
    named = [(cells, name) for cells, name in zip(raw.columns, header.cells, strict=True) if name]
    repeats = keep.copy()
    for cells, name in named[:4]:
        repeats &= pc.equal(cells, name).to_numpy(zero_copy_only=False)
    if repeats.any():
        raw.notes.append(
            f"The header is repeated {repeats.sum():,} times further down, first on {_first_of(raw, repeats)}."
        )
    return repeats


def _clear_remarks(raw: RawTable, header: Header, keep: Bools) -> None:
    """Empty the columns at the end that have no name, unless values have slipped there or they hold the only ones."""
    width = max(index for index, name in enumerate(header.names) if name) + 1
    header_width = raw.widths.get(header.line or 0, 0)
    least_width = min((raw.widths.get(line, header_width) for line in raw.lines[keep][:100]), default=0)
    unnamed = slice(width, max(header_width, least_width))
    remarked = _rows_with_cells(raw.columns[unnamed], len(keep)) & keep
    # Where every row is filled beyond the header's line, no sound row shows what the columns should hold.
    if not remarked.any() or (least_width > header_width and remarked.sum() == keep.sum()):
        return

    def kinds_in(rows: Bools) -> list[Kind]:
        first_rows = np.flatnonzero(rows)[:40]
        return [kind_of_column(cells.take(first_rows).to_pylist()) for cells in raw.columns[:width]]

    # A spreadsheet pads the header's line also where a separator inside a value has moved the later ones on.
    kind_pairs = zip(kinds_in(remarked), kinds_in(keep & ~remarked), strict=True)
    has_moved = any(kind != usual and "empty" not in (kind, usual) for kind, usual in kind_pairs)
    is_whole = [matches(cells.filter(remarked), r"^-?\d+$").all() for cells in raw.columns[width - 1 : width + 1]]
    if has_moved or (raw.separator == "," and all(is_whole)):  # Two whole numbers may be one with a decimal comma.
        return
    if "number" not in kinds_in(keep):
        header.names[unnamed] = [str(index + 1) for index in range(len(header.names))[unnamed]]
        return
    raw.notes.append(f"Columns with no name at the end were not used; the first cell is on {_first_of(raw, remarked)}.")
    raw.columns[unnamed] = [empty_cells(len(keep))] * len(raw.columns[unnamed])


def _overlong_rows(raw: RawTable, header: Header, keep: Bools, key: str) -> Bools:
    """Return which rows have more cells than the header, and refuse a file that has many.

    In such a row a separator inside a value has moved every later value one column on.
    """
    width = max(index for index, name in enumerate(header.names) if name) + 1
    if raw.separator is None:
        return np.zeros(len(keep), bool)
    overlong = _rows_with_cells(raw.columns[width:], len(keep)) & keep
    count = overlong.sum()
    if count > max(0.05 * keep.sum(), 1):
        raise DataError(
            f"{count:,} rows have more cells than the header's {width}, first {_first_of(raw, overlong)}. "
            f"Values that hold the separator need quotation marks; or set {key}.separator or {key}.header_row."
        )
    if count:
        raw.notes.append(
            WarningNote(
                f"Rows left out for having more cells than the header: {count:,}, first {_first_of(raw, overlong)}."
            )
        )
    return overlong


def _first_of(raw: RawTable, rows: Bools) -> str:
    """Say where in the file the first of these rows is."""
    return row_label(raw.lines[rows.argmax()], raw.separator)


def _named_columns(raw: RawTable, names: list[str], keep: Bools, options: TableOptions) -> dict[str, Cells]:
    """Return the kept cells under unique names. A column with no name takes its number, or is left out if empty."""
    given_marks = [str(mark).lower() for mark in options.missing]
    missing_marks = pa.array([*MISSING, *given_marks], pa.large_string())
    columns = {}
    uses: Counter[str] = Counter()
    for index, name in enumerate(names):
        cells = raw.columns[index].filter(keep)
        raw.columns[index] = None
        cells = pc.if_else(pc.is_in(pc.ascii_lower(cells), missing_marks), "", cells)
        if not name and not any_filled(cells):
            continue
        name = " ".join(unicodedata.normalize("NFC", name).split()) or str(index + 1)
        uses[name] += 1
        if uses[name] > 1:
            name = f"{name} #{uses[name]}"
        columns[name] = cells
    return columns
