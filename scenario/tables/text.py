"""Reads delimited text: its encoding, its separator and its cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv

from ...errors import DataError, SettingError
from .cells import empty_cells
from .options import TableOptions
from .raw import RawTable, raw_from_rows

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "gb18030", "cp932", "cp949", "big5", "cp1252"]
_SEPARATOR_BY_NAME = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_SEPARATOR_IN_WORDS = {"\t": "tabs", " ": "spaces"}
_HEAD_BYTES = 2000
_HEAD_LINES = 400


class DecodedText(NamedTuple):
    """A text file's content as UTF-8 with plain line ends."""

    content: bytes
    encoding: str
    """The encoding that the file had."""
    notes: list[str]
    """A note for the user, if the encoding was a guess."""


def decode(content: bytes, options: TableOptions, key: str) -> DecodedText:
    """Convert text in any encoding to UTF-8 with plain line ends, and refuse content that is not text."""
    encoding = options.encoding or _wide_encoding(content)
    notes = []
    try:
        if encoding is not None:
            content = content.decode(encoding).encode()
        elif not content.isascii():
            content.decode()  # raises unless it is UTF-8 already
    except LookupError:
        raise SettingError(f"{key}.encoding is '{encoding}', which is no known encoding.") from None
    except UnicodeError as error:
        if encoding is not None:
            raise DataError(f"it is not {encoding} text ({error}). Set {key}.encoding.") from None
        encoding = _guess_code_page(content)
        content = content.decode(encoding, errors="replace").encode()
        notes.append(
            f"The file is not clean UTF-8 and was read as {encoding}; if names look wrong, set {key}.encoding."
        )
    content = content.removeprefix(codecs.BOM_UTF8).replace(b"\0", b"").rstrip(b"\x1a")
    if content.startswith(b"```"):  # copied from a page with its code fence
        content = re.sub(rb"(?<![^\r\n])```\w*", b"", content)
    control_characters = re.findall(rb"[\x01-\x08\x0e-\x1a]", content[:_HEAD_BYTES])
    if len(control_characters) > 20:
        raise DataError("it is not a table: CSV, Excel (.xlsx), Parquet and JSON are read, plain or packed.")
    content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return DecodedText(content=content, encoding=encoding or "utf-8", notes=notes)


def _wide_encoding(content: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32 by a byte order mark, and UTF-16 also by its many zero bytes."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:_HEAD_BYTES]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def _guess_code_page(content: bytes) -> str:
    """Return the likeliest encoding of text that is not valid UTF-8."""
    from charset_normalizer import from_bytes

    passages = islice(re.finditer(rb"[\x80-\xff][^\n]{0,80}", content), 200)
    sample = b"\n".join(passage[0] for passage in passages)
    as_utf8 = sample.decode(errors="replace")
    non_ascii = sum(letter > "\x7f" for letter in as_utf8)
    if non_ascii > 4 * as_utf8.count("\ufffd"):  # UTF-8 with a few damaged bytes
        return "utf-8"
    # Latin scripts have an accent here and there; other scripts have whole words outside ASCII.
    run_lengths = [len(run) for run in re.findall(rb"[\x80-\xff]+", sample)]
    if np.mean(run_lengths) < 1.6:
        return "cp1252"
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def raw_from_text(content: bytes, options: TableOptions, key: str) -> RawTable:
    """Split UTF-8 text into cells."""
    head = [line.decode() for line in islice(io.BytesIO(content), _HEAD_LINES)]
    separator = _separator(head, options, key)
    form = f"text separated by {_SEPARATOR_IN_WORDS.get(separator, repr(separator))}"
    raw = None
    if len(head) == _HEAD_LINES:
        raw = _read_with_arrow(content, head, separator, form)
    if raw is None:
        lines = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="\n")
        raw = raw_from_rows(_numbered_rows(lines, separator), form)
    raw.separator = separator
    raw.widths = {number: line.count(separator) + 1 for number, line in enumerate(head, 1)}
    return raw


def _separator(head: list[str], options: TableOptions, key: str) -> str:
    """Return the separator that the user gave, that the first line declares, or that the first lines suggest."""
    if options.separator is not None:
        separator = _SEPARATOR_BY_NAME.get(options.separator, options.separator)
        if len(separator) != 1 or separator in '"\n\r':
            raise SettingError(f"{key}.separator must be one character, 'tab' or 'space'.")
        return separator
    if head:
        declared = re.fullmatch(r'"?sep=([^"\n])"?\s*', head[0], re.IGNORECASE)
        if declared:
            return declared[1]
    return _guess_separator(head)


def _guess_separator(head: list[str]) -> str:
    """Return the sign that most of a file's first lines have outside quotation marks."""
    lines = [re.sub(r'"[^"]*"', "x", line[:100_000]) for line in head if line.strip()]
    body_start = len(lines) // 3
    # For each sign that most lines have, this holds the first line that has it the usual number of times.
    first_regular_line: dict[str, int] = {}
    # A comma comes last because it may be the decimal mark of a file that another sign separates.
    for sign in "\t;|,":
        counts = [line.count(sign) for line in lines]
        body_counts = [count for count in counts[body_start:] if count]
        if len(body_counts) > 0.6 * (len(lines) - body_start):
            usual_count, _ = Counter(body_counts).most_common(1)[0]
            first_regular_line[sign] = counts.index(usual_count)
    if not first_regular_line:
        lines_with_spaces = sum(" " in line.strip() for line in lines)
        return " " if lines_with_spaces > 0.6 * len(lines) else ","
    signs = list(first_regular_line)
    preferred = signs[0]
    fallback = signs[-1]
    # A sign that only stands inside values is missing from the header, which is one line further up.
    header_line = first_regular_line[fallback]
    data_line = first_regular_line[preferred]
    if header_line == data_line - 1 and preferred not in lines[header_line] and _has_values(lines[data_line]):
        return fallback
    return preferred


def _has_values(line: str) -> bool:
    """Return whether a line holds a date, a time or a decimal number."""
    return re.search(r"\d[-/.:]\d", line) is not None


def _numbered_rows(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Return an iterator over the rows, each as the number of its first line and its cells."""
    if separator == " ":
        return _rows_between_spaces(lines)
    return _rows_between_signs(lines, separator)


def _rows_between_spaces(lines: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
    """Split lines at spaces. A date and its time stay together only where wider gaps part the columns."""
    has_wide_gaps = None
    for number, line in enumerate(lines, 1):
        line = line.strip()
        if has_wide_gaps is None and line:
            has_wide_gaps = "  " in line
        gap = r"(?<![-/.]\d\d) +|  +| (?!\d\d?:)" if has_wide_gaps else " +"
        yield number, re.split(gap, line)


def _rows_between_signs(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Split lines by the rules of CSV, in which a quoted cell may run over several lines."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            if reader.line_num > number and _has_rows_in_a_cell(row, separator):
                raise csv.Error
            yield number, row
            number = reader.line_num + 1
    except csv.Error:
        raise DataError(f"line {number} opens a quotation mark that is not closed, or has no end.") from None


def _has_rows_in_a_cell(row: list[str], separator: str) -> bool:
    """Return whether a cell has a row's worth of separators on each line, as it does after an unclosed quote."""
    separators_per_row = max(len(row) - 1, 1)
    return any("\n" in cell and cell.count(separator) >= separators_per_row * cell.count("\n") for cell in row)


def _read_with_arrow(content: bytes, head: list[str], separator: str, form: str) -> RawTable | None:
    """Read the lines after the head with Arrow, or return None if they are too irregular for it.

    Arrow's reader is ten times as fast, but needs rows of one width and cannot tell their lines.
    """
    if separator == " " or not separator.isascii() or f'{separator} "'.encode() in content:
        return None
    if any(line.count('"') % 2 for line in head):
        return None
    top = raw_from_rows(_numbered_rows(head, separator), form)
    widths = Counter(len(row) for _, row in _numbered_rows(head[-20:], separator))
    width, _ = widths.most_common(1)[0]
    head_bytes = sum(len(line.encode()) for line in head)
    names = [str(index) for index in range(width)]
    try:
        body = pyarrow.csv.read_csv(
            pa.BufferReader(memoryview(content)[head_bytes:]),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    line_count = content.count(b"\n")
    if not content.endswith(b"\n"):
        line_count += 1
    if not width or body.num_rows != line_count - len(head):
        return None
    body_chunks = [column.chunks for column in body.columns]
    body_chunks += [[empty_cells(body.num_rows)]] * (len(top.columns) - width)
    columns = [pa.concat_arrays([first, *rest]) for first, rest in zip(top.columns, body_chunks, strict=True)]
    return RawTable(columns=columns, lines=np.arange(1, line_count + 1), form=form)
