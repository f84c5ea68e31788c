"""Opens a file of any supported format, or a data frame, as a `RawTable`."""

import bz2
import gzip
import io
import lzma
import warnings
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ....errors import DataError, InputError, SettingError
from ..options import TableOptions
from ..raw import RawTable, cell_text, raw_from_rows
from ..text import decode, raw_from_text
from .entsoe import is_entsoe, raw_from_entsoe
from .epw import is_epw, raw_from_epw
from .green_button import is_green_button, raw_from_green_button
from .intervals import key_for
from .json_records import raw_from_json
from .memory import check_size
from .nem12 import is_nem12, raw_from_nem12
from .safe_xml import root_name
from .unread import refuse_unread, refuse_unread_archive, refuse_web_page

_KINDS = {"fleet": "charging sessions", "load": "load", "prices": "prices", "weather": "weather"}
_OTHER_XML = {"Workbook": "an Excel 2003 XML workbook", "document": "a flat OpenDocument file", "dwml": "NOAA's DWML"}

# Each format is known by the bytes that its files start with.
_DECOMPRESSORS = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_PARQUET_START = b"PAR1"
_ZIP_START = b"PK\x03\x04"

_BLOCK_BYTES = 1 << 22
_ZIP_ENCRYPTED_FLAG = 1


def read_raw(path: Path, options: TableOptions, key: str) -> RawTable:
    """Read a file's cells. The format is told from the content, because extensions are often wrong."""
    try:
        content = _decompressed(path, options, key)
        if content.startswith(_PARQUET_START):
            return _read_parquet(content, options, key)
        if content.startswith(_ZIP_START):
            return _read_zip(content, options, key)
        return _read_text(content, options, key)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    except FileNotFoundError:
        raise DataError(f"{path}: there is no such file. Check {key}.path.") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException) as error:
        raise DataError(f"{path}: the file is damaged or cannot be opened ({error}).") from None


def raw_from_frame(frame: pd.DataFrame) -> RawTable:
    """Turn a data frame into text. An index that has a name or holds times is a column like any other."""
    labelled = []
    for number in range(frame.index.nlevels):
        level = frame.index.get_level_values(number)
        if level.name or level.dtype.kind in "MO":
            labelled.append((level.name or "time", level.to_series()))
    for label, values in frame.items():
        is_unnamed_series = label == 0 and len(frame.columns) == 1
        labelled.append(("value" if is_unnamed_series else label, values))
    names = []
    arrays = []
    for label, values in labelled:
        names.append(" ".join(map(str, label)) if isinstance(label, tuple) else str(label))
        if isinstance(values.dtype, pd.PeriodDtype):
            values = values.dt.start_time
        if values.dtype.kind not in "Mmfiub":  # Arrow spells times, durations, numbers and booleans itself
            values = values.astype(object).map(cell_text, na_action="ignore").astype("string")
        arrays.append(pa.array(values))
    return _raw_from_arrow(pa.table(arrays, names), "a data frame")


def _decompressed(path: Path, options: TableOptions, key: str) -> bytes:
    """Return a file's bytes, with gzip, bzip2 or xz compression undone."""
    file_bytes = path.stat().st_size
    with path.open("rb") as file:
        start = file.peek(8)
        opener = next((opener for magic, opener in _DECOMPRESSORS.items() if start.startswith(magic)), None)
        if opener is None:
            check_size(file_bytes, options, key, start)
            return file.read()
        blocks = []
        unpacked_bytes = 0
        with opener(file) as stream:
            while block := stream.read(_BLOCK_BYTES):
                blocks.append(block)
                unpacked_bytes += len(block)
                # The ratio so far predicts the whole size, so a huge archive is refused after one block.
                expected_bytes = unpacked_bytes * max(file_bytes / file.tell(), 1)
                check_size(expected_bytes, options, key, block[:8192])
        return b"".join(blocks)


def _read_text(content: bytes, options: TableOptions, key: str) -> RawTable:
    """Read any of the formats that are text."""
    refuse_unread(content, tar_too=options.reader_version > 1)
    content, encoding, notes = decode(content, options, key)
    if content.startswith(b"//"):  # a line of comment, which JSON does not allow
        content = content[content.find(b"\n") :]
    start = content[:200].lstrip()
    is_json = start.startswith(b"{") or (start.startswith(b"[") and start[1:].lstrip()[:1] in b"{[]")
    if start.startswith(b"<"):
        raw = _read_xml(content, options, key)
    elif is_json:
        raw = raw_from_json(content.decode(), options, key)
    elif options.reader_version > 1 and is_nem12(content):
        raw = raw_from_nem12(content, options, key_for(key, "load"))
    elif options.reader_version > 1 and is_epw(content):
        raw = raw_from_epw(content, options, key_for(key, "weather"))
    else:
        raw = raw_from_text(content, options, key)
    holds = raw.declared.kind if raw.declared else None
    if holds and holds != key and key in _KINDS:
        raise DataError(
            f"this is {raw.form} that holds {_KINDS[holds]}, and not {_KINDS[key]}. Give it as {holds}.path."
        )
    raw.form += f", {encoding}"
    raw.notes += notes
    return raw


def _read_xml(text: bytes, options: TableOptions, key: str) -> RawTable:
    refuse_web_page(text)
    root = root_name(text)
    if is_entsoe(root):
        return raw_from_entsoe(text, root, options, key)
    if is_green_button(root, text):
        return raw_from_green_button(text, options, key_for(key, "load"))
    name = _OTHER_XML.get(root, f"a document <{root[:60]}>")
    raise DataError(f"this is XML, {name}. Only ENTSO-E's and Green Button's XML are read; get the CSV or .xlsx form.")


def _read_zip(content: bytes, options: TableOptions, key: str) -> RawTable:
    """Read an Excel workbook, which is a zip archive too, or one text file from an archive."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = [item for item in archive.infolist() if not item.is_dir() and "__MACOSX" not in item.filename]
        names = [item.filename for item in members]
        if "xl/workbook.xml" in names:
            # XML spends several bytes on each that a CSV would have.
            check_size(sum(item.file_size for item in members) / 3, options, key)
            return _read_workbook(content, options, key)
        refuse_unread_archive(names)
        if options.sheet in names:
            chosen = [members[names.index(options.sheet)]]
            options = replace(options, sheet=None)
        else:
            # With one file in the archive, the option is left to name a part of that file.
            chosen = members
        if len(chosen) != 1:
            raise DataError(f"the archive holds {', '.join(names[:12]) or 'nothing'}. Name one with {key}.sheet.")
        member = chosen[0]
        if member.flag_bits & _ZIP_ENCRYPTED_FLAG:
            raise DataError("the archive has a password. Unpack it first.")
        check_size(member.file_size, options, key)
        return _read_text(archive.read(member), options, key)


def _read_workbook(content: bytes, options: TableOptions, key: str) -> RawTable:
    """Read the sheet that the options name, or else the first visible sheet that is large enough to be the data."""
    import openpyxl

    sheets: dict[str, RawTable] = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        try:
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for sheet in book.worksheets:
                if sheet.title == options.sheet or (options.sheet is None and sheet.sheet_state == "visible"):
                    sheet.reset_dimensions()  # pyright: ignore[reportAttributeAccessIssue]
                    rows = ([cell_text(cell) for cell in row] for row in sheet.iter_rows(values_only=True))
                    sheets[sheet.title] = raw_from_rows(enumerate(rows, 1), f"Excel, sheet '{sheet.title}'")
        except (KeyError, ValueError, TypeError, SyntaxError) as error:
            raise DataError(f"the workbook is damaged ({error}).") from None
    if not sheets:
        raise SettingError(f"{key}.sheet must be one of {', '.join(book.sheetnames)}.")
    # A cover or a legend is much smaller than the data that it describes.
    row_counts = {title: len(raw.lines) for title, raw in sheets.items()}
    most_rows = max(row_counts.values())
    chosen = next(title for title, count in row_counts.items() if 4 * count >= most_rows)
    others = [title for title, count in row_counts.items() if title != chosen and count]
    raw = sheets[chosen]
    if others:
        raw.notes.append(f"Sheet '{chosen}' was read, and not {', '.join(others)}; {key}.sheet chooses another.")
    return raw


def _read_parquet(content: bytes, options: TableOptions, key: str) -> RawTable:
    """Read a Parquet file, with each field of a nested column as a column of its own."""
    file = pq.ParquetFile(pa.BufferReader(content))
    # Cells become text, of about twelve bytes each.
    check_size(file.metadata.num_rows * file.metadata.num_columns * 12, options, key)
    return _raw_from_arrow(file.read().flatten(), "Parquet")


def _raw_from_arrow(table: pa.Table, form: str) -> RawTable:
    """Turn typed columns into text. Nested and binary columns are left out."""
    names = []
    columns = []
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_nested(column.type) or pa.types.is_binary(column.type):
            continue
        if pa.types.is_duration(column.type):
            name = f"{name} ({column.type.unit})"
            column = column.cast(pa.int64())
        names.append(name)
        columns.append(column.cast(pa.large_string()).fill_null("").combine_chunks())
    return RawTable(columns=columns, lines=np.arange(1, table.num_rows + 1), form=form, names=names)
