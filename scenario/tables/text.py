"""Delimited text: its encoding, its separator and its cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from ...arrays import Ints
from ...errors import InputError
from .options import TableOptions

Cells = Any
"""An Arrow array of text. Arrow makes its compute functions at import, so they have no types to check."""

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "gb18030", "cp932", "cp949", "big5", "cp1252"]
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_HEAD_LINES = 400
_WIDEST = 100_000


@dataclass
class Grid:
    """Columns of text, with the line of the file that each row came from."""

    columns: list[Cells]
    lines: Ints
    form: str
    names: list[str] | None = None
    """Where the format itself names the columns."""
    separator: str | None = None
    preamble: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def decode(content: bytes, options: TableOptions, key: str) -> tuple[bytes, str, list[str]]:
    """The content as UTF-8 with plain line ends, the encoding that it had, and a note if that was a guess."""
    encoding = options.encoding or next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    head, notes = content[:2000], []
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        if encoding is not None:
            content = content.decode(encoding).encode()
        elif not content.isascii():
            content.decode()
    except LookupError:
        raise InputError(f"{key}.encoding is '{encoding}', which is no known encoding.") from None
    except UnicodeError as error:
        if encoding is not None:
            raise InputError(f"it is not {encoding} text ({error}). Set {key}.encoding.") from None
        encoding = _code_page(content)
        content = content.decode(encoding, errors="replace").encode()
        notes.append(
            f"The file is not clean UTF-8 and was read as {encoding}; if names look wrong, set {key}.encoding."
        )
    content = content.removeprefix(codecs.BOM_UTF8).replace(b"\0", b"").rstrip(b"\x1a")
    if content.startswith(b"```"):  # copied from a page with its code fence
        content = re.sub(rb"(?<![^\r\n])```\w*", b"", content)
    if len(re.findall(rb"[\x01-\x08\x0e-\x1a]", content[:2000])) > 20:
        raise InputError("it is not a table: CSV, Excel (.xlsx), Parquet and JSON are read, plain or packed.")
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n"), encoding or "utf-8", notes


def _code_page(content: bytes) -> str:
    from charset_normalizer import from_bytes

    sample = b"\n".join(match[0] for match in islice(re.finditer(rb"[\x80-\xff][^\n]{0,80}", content), 200))
    as_utf8 = sample.decode(errors="replace")
    if sum(letter > "\x7f" for letter in as_utf8) > 4 * as_utf8.count("\ufffd"):
        return "utf-8"
    # Latin scripts have an accent here and there; other scripts have whole words outside ASCII.
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", sample)]
    if np.mean(runs) < 1.6:
        return "cp1252"
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def grid_of_text(content: bytes, options: TableOptions, key: str) -> Grid:
    head = [line.decode() for line in islice(io.BytesIO(content), _HEAD_LINES)]
    separator = _separator(head, options, key)
    form = f"text separated by {({chr(9): 'tabs', ' ': 'spaces'}).get(separator, repr(separator))}"
    grid = _regular_grid(content, head, separator, form) if len(head) == _HEAD_LINES else None
    if grid is None:
        lines = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="\n")
        grid = grid_of_rows(_rows(lines, separator), form)
    grid.separator = separator
    return grid


def _separator(head: list[str], options: TableOptions, key: str) -> str:
    if options.separator is not None:
        separator = _SEPARATORS.get(options.separator, options.separator)
        if len(separator) != 1 or separator in '"\n\r':
            raise InputError(f"{key}.separator must be one character, 'tab' or 'space'.")
        return separator
    if head and (declared := re.fullmatch(r'"?sep=([^"\n])"?\s*', head[0], re.IGNORECASE)):
        return declared[1]
    lines = [re.sub(r'"[^"]*"', "x", line[:100_000]) for line in head if line.strip()]
    start, found = len(lines) // 3, {}
    # A comma comes last because it may be the decimal mark of a file that another sign separates.
    for separator in "\t;|,":
        counts = [line.count(separator) for line in lines]
        if sum(map(bool, counts[start:])) > 0.6 * len(lines[start:]):
            found[separator] = counts.index(Counter(filter(None, counts[start:])).most_common(1)[0][0])
    if found:
        # A sign that only stands inside values is missing from the header, which is one line further up.
        first, last = next(iter(found)), next(reversed(found))
        return (
            last
            if found[last] == found[first] - 1 and first not in lines[found[last]] and _has_values(lines[found[first]])
            else first
        )
    return " " if sum(" " in line.strip() for line in lines) > 0.6 * len(lines) else ","


def _has_values(line: str) -> bool:
    return re.search(r"\d[-/.:]\d", line) is not None


def _rows(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        # A date and its time stay together only where wider gaps part the columns.
        wide = None
        for number, line in enumerate(lines, 1):
            wide = "  " in line.strip() if wide is None and line.strip() else wide
            yield number, re.split(r"(?<![-/.]\d\d) +|  +| (?!\d\d?:)" if wide else " +", line.strip())
        return
    reader, number = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    try:
        for row in reader:
            if reader.line_num > number and any(
                "\n" in cell and cell.count(separator) >= max(len(row) - 1, 1) * cell.count("\n") for cell in row
            ):
                raise csv.Error
            yield number, row
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(f"line {number} opens a quotation mark that is not closed, or has no end.") from None


def _regular_grid(content: bytes, head: list[str], separator: str, form: str) -> Grid | None:
    """Arrow's reader is ten times as fast, but needs rows of one width and cannot tell their lines."""
    if separator == " " or not separator.isascii() or f'{separator} "'.encode() in content:
        return None
    if any(line.count('"') % 2 for line in head):
        return None
    top = grid_of_rows(_rows(head, separator), form)
    width = Counter(len(row) for _, row in _rows(head[-20:], separator)).most_common(1)[0][0]
    body = memoryview(content)[sum(len(line.encode()) for line in head) :]
    names = [str(place) for place in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    lines = content.count(b"\n") + (not content.endswith(b"\n"))
    if not width or table.num_rows != lines - len(head):
        return None
    rest = [column.chunks for column in table.columns]
    rest += [[_blank(table.num_rows)]] * (len(top.columns) - width)
    columns = [pa.concat_arrays([first, *more]) for first, more in zip(top.columns, rest, strict=True)]
    return Grid(columns, np.arange(1, lines + 1), form)


def grid_of_rows(rows: Iterable[tuple[int, list[str]]], form: str) -> Grid:
    """Short rows are filled with empty cells. Rows become arrays a batch at a time, to keep memory low."""
    rows, columns, lines = iter(rows), [], [np.zeros(0, np.int64)]
    count = 0
    while batch := list(islice(rows, 5000)):
        numbers, cells = zip(*batch, strict=True)
        if max(map(len, cells)) > _WIDEST:
            raise InputError(f"it has more than {_WIDEST:,} columns. Give each meter rows of its own.")
        arrays = [pa.array(column, pa.large_string()) for column in zip_longest(*cells, fillvalue="")]
        columns += [[_blank(count)] for _ in range(len(arrays) - len(columns))]
        for column, array in zip_longest(columns, arrays, fillvalue=_blank(len(batch))):
            column.append(array)
        lines.append(np.array(numbers))
        count += len(batch)
    return Grid([pa.concat_arrays(column) for column in columns], np.concatenate(lines), form)


def _blank(count: int) -> Cells:
    return pa.repeat(pa.scalar("", pa.large_string()), count)
