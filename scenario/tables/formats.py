"""A file of any supported format as a grid of text, before anything is known about its header."""

import bz2
import datetime as dt
import gzip
import io
import json
import lzma
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

from ...errors import InputError
from .options import TableOptions
from .text import Grid, decode, grid_of_rows, grid_of_text

_MEMORY_PER_BYTE, _MEMORY_PER_CELL = 5, 45
"""A little above the peaks measured on long session logs and on wide tables of meter data."""
_PACKED = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_BLOCK = 1 << 22


def read_grid(path: Path, options: TableOptions, key: str) -> Grid:
    """The format is told from the content, because extensions are often wrong."""
    try:
        content = _unpack(path, options, key)
        if content.startswith(b"PAR1"):
            return _parquet(content, options, key)
        if content.startswith(b"PK\x03\x04"):
            return _zip(content, options, key)
        return _text(content, options, key)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check {key}.path.") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException) as error:
        raise InputError(f"{path}: the file is damaged or cannot be opened ({error}).") from None


def _check_size(text_bytes: float, options: TableOptions, key: str, sample: bytes = b"1234567,") -> None:
    cells = text_bytes * (max(map(sample.count, b",;\t|")) + sample.count(b"\n")) / max(len(sample), 1)
    need_gb = (text_bytes * _MEMORY_PER_BYTE + cells * _MEMORY_PER_CELL) / 1e9
    limit_gb = options.max_memory_gb or psutil.virtual_memory().total / 2e9
    if need_gb > limit_gb:
        raise InputError(
            f"reading it would need about {need_gb:.3g} GB of memory, above the limit of {limit_gb:.3g} GB. "
            f"Cut it to the rows and columns that you need, or raise {key}.max_memory_gb."
        )


def _unpack(path: Path, options: TableOptions, key: str) -> bytes:
    size = path.stat().st_size
    with path.open("rb") as file:
        start = file.peek(8)
        opener = next((opener for magic, opener in _PACKED.items() if start.startswith(magic)), None)
        if opener is None:
            _check_size(size, options, key, start)
            return file.read()
        blocks = []
        with opener(file) as stream:
            while block := stream.read(_BLOCK):
                blocks.append(block)
                # The ratio so far foretells the whole size, so a huge archive is refused after one block.
                _check_size(
                    ((len(blocks) - 1) * _BLOCK + len(block)) * max(size / file.tell(), 1), options, key, block[:8192]
                )
        return b"".join(blocks)


def _text(content: bytes, options: TableOptions, key: str) -> Grid:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old .xls workbook, or one with a password. Save it as .xlsx or CSV.")
    content, encoding, notes = decode(content, options, key)
    content = content[content.find(b"\n") :] if content.startswith(b"//") else content
    start = content[:200].lstrip()
    if start.startswith(b"<"):
        raise InputError("this is a web page or XML, not a table. Download the CSV or Excel form.")
    is_json = start.startswith(b"{") or (start.startswith(b"[") and start[1:].lstrip()[:1] in b"{[]")
    grid = _json(content.decode()) if is_json else grid_of_text(content, options, key)
    grid.form += f", {encoding}"
    grid.notes += notes
    return grid


def _zip(content: bytes, options: TableOptions, key: str) -> Grid:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = [item for item in archive.infolist() if not item.is_dir() and "__MACOSX" not in item.filename]
        names = [item.filename for item in members]
        if "xl/workbook.xml" in names:
            # XML spends several bytes on each that a CSV would have.
            _check_size(sum(item.file_size for item in members) / 3, options, key)
            return _workbook(content, options, key)
        if "content.xml" in names or "xl/workbook.bin" in names:
            raise InputError("this is an .ods or .xlsb workbook. Save it as .xlsx or CSV.")
        chosen = [item for item in members if options.sheet in (None, item.filename)]
        if len(chosen) != 1:
            raise InputError(f"the archive holds {', '.join(names[:12]) or 'nothing'}. Name one with {key}.sheet.")
        if chosen[0].flag_bits & 1:
            raise InputError("the archive has a password. Unpack it first.")
        _check_size(chosen[0].file_size, options, key)
        return _text(archive.read(chosen[0]), options, key)


def _workbook(content: bytes, options: TableOptions, key: str) -> Grid:
    import openpyxl

    grids = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        try:
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for sheet in book.worksheets:
                if sheet.title == options.sheet or (options.sheet is None and sheet.sheet_state == "visible"):
                    sheet.reset_dimensions()  # pyright: ignore[reportAttributeAccessIssue]
                    rows = ([_cell_text(cell) for cell in row] for row in sheet.iter_rows(values_only=True))
                    grids[sheet.title] = grid_of_rows(enumerate(rows, 1), f"Excel, sheet '{sheet.title}'")
        except (KeyError, ValueError, TypeError, SyntaxError) as error:
            raise InputError(f"the workbook is damaged ({error}).") from None
    if not grids:
        raise InputError(f"{key}.sheet must be one of {', '.join(book.sheetnames)}.")
    # A cover or a legend is much smaller than the data that it describes.
    largest = max(len(grid.lines) for grid in grids.values())
    title, grid = next(item for item in grids.items() if 4 * len(item[1].lines) >= largest)
    if others := [name for name in grids if name != title and len(grids[name].lines)]:
        grid.notes.append(f"Sheet '{title}' was read, and not {', '.join(others)}; {key}.sheet chooses another.")
    return grid


def _cell_text(cell: Any) -> str:
    if isinstance(cell, dt.datetime):
        # A serial number holds a time only to within a millisecond or so.
        return (cell + dt.timedelta(milliseconds=500 * (cell.year < 9999))).isoformat(" ", "seconds")
    if isinstance(cell, dt.time):
        cell = dt.timedelta(hours=cell.hour, minutes=cell.minute, seconds=cell.second, microseconds=cell.microsecond)
    if isinstance(cell, dt.timedelta):
        minutes, seconds = divmod(round(abs(cell.total_seconds())), 60)
        return f"{'-' * (cell.days < 0)}{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if cell is None else str(cell).encode(errors="replace").decode()


def _parquet(content: bytes, options: TableOptions, key: str) -> Grid:
    file = pq.ParquetFile(pa.BufferReader(content))
    # Cells become text, of about twelve bytes each.
    _check_size(file.metadata.num_rows * file.metadata.num_columns * 12, options, key)
    return _arrow(file.read().flatten(), "Parquet")


def grid_of_frame(frame: pd.DataFrame) -> Grid:
    """An index that has a name or holds times is a column like any other."""
    columns = [("value" if name == 0 and frame.shape[1] == 1 else name, values) for name, values in frame.items()]
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    named = [(level.name or "time", level.to_series()) for level in levels if level.name or level.dtype.kind in "MO"]
    names, arrays = [], []
    for name, values in (*named, *columns):
        names.append(" ".join(map(str, name)) if isinstance(name, tuple) else str(name))
        if isinstance(values.dtype, pd.PeriodDtype):
            values = values.dt.start_time
        if values.dtype.kind not in "Mmfiub":
            values = values.astype(object).map(_cell_text, na_action="ignore").astype("string")
        arrays.append(pa.array(values))
    return _arrow(pa.table(arrays, names), "a data frame")


def _arrow(table: pa.Table, form: str) -> Grid:
    names, columns = [], []
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_duration(column.type):
            name, column = f"{name} ({column.type.unit})", column.cast(pa.int64())
        if not pa.types.is_nested(column.type) and not pa.types.is_binary(column.type):
            names.append(name)
            columns.append(column.cast(pa.large_string()).fill_null("").combine_chunks())
    return Grid(columns, np.arange(1, table.num_rows + 1), form, names=names)


def _json(text: str) -> Grid:
    try:
        try:
            document = json.loads(text, strict=False)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            document = [json.loads(line) for line in text.split("\n") if line.strip()]
        found = max(_json_tables(document), key=len, default=[])
        records = [dict(_flatten(record)) for record in found]
    except (ValueError, RecursionError) as error:
        raise InputError(f"the JSON is cut short or malformed ({error}).") from None
    if not records:
        raise InputError("the JSON holds no list of records.")
    names = list(dict.fromkeys(name for record in records for name in record))
    rows = ([_cell_text(record.get(name)) for name in names] for record in records)
    grid = grid_of_rows(enumerate(rows, 1), "JSON")
    facts = dict(_flatten(document, into_lists=False)) if isinstance(document, dict) else {}
    units = {name.rpartition(".")[2]: f" ({unit})" for name, unit in facts.items() if "units." in name}
    grid.names = [_cell_text(name + units.get(name, "")) for name in names]
    grid.preamble = [f"{name}: {value}" for name, value in facts.items()]
    return grid


def _json_tables(node: Any) -> Iterator[list[dict[str, Any]]]:
    """Every list of records in the document, however it is laid out."""
    if isinstance(node, list) and node:
        if all(isinstance(item, dict) for item in node):
            yield node
            if len(node) == 1:
                yield from _json_tables(node[0])
        elif all(isinstance(item, list) for item in node):
            yield [{str(place): cell for place, cell in enumerate(item, 1)} for item in node]
    elif isinstance(node, dict):
        lists = {name: value for name, value in node.items() if isinstance(value, list) and value}
        plain = {name: value for name, value in lists.items() if not isinstance(value[0], dict | list)}
        if len(plain) > 1 and len({len(value) for value in plain.values()}) == 1:
            yield [dict(zip(plain, row, strict=True)) for row in zip(*plain.values(), strict=True)]
        for value in node.values():
            yield from _json_tables(value)


def _flatten(record: dict[str, Any], prefix: str = "", into_lists: bool = True) -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        if isinstance(value, list):
            # A list inside a record is a history, such as a driver's changing requests: the last entry stands.
            value = value[-1] if value and into_lists else None
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name}.", into_lists)
        elif value is not None or not prefix:
            yield prefix + name, value
