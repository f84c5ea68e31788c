"""A file as named columns of text: the one place where every reader's input is opened."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute

from ...arrays import Bools, Ints
from ...errors import InputError
from .formats import grid_of_frame, read_grid
from .header import MISSING, Kind, find_header, kind_of_column
from .options import TableOptions
from .text import Cells
from .vocabulary import plain

Source = str | Path | pd.DataFrame | pd.Series
pc: Any = pyarrow.compute
_BLANKS = " \t\n\u00a0\u202f\u200b\u200e\ufeff"


@dataclass
class Table:
    """Missing cells are empty. `notes` and `roles` grow as a reader interprets the columns."""

    path: Path
    key: str
    options: TableOptions
    cells: dict[str, Cells]
    lines: Ints
    form: str = ""
    separator: str | None = None
    preamble: str = ""
    """What stands above the header, where a zone or a unit may be stated."""
    overlong: int = 0
    """Rows left out because they have more cells than the header."""
    notes: list[str] = field(default_factory=list)
    roles: dict[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def words(self) -> dict[str, str]:
        return {name: plain(name) for name in self.cells}

    @cached_property
    def kinds(self) -> dict[str, Kind]:
        return {name: kind_of_column(self.sample(name)) for name in self.cells}

    def sample(self, name: str) -> list[str]:
        """The first filled cells, and some from anywhere."""
        filled = np.flatnonzero(self.filled(name))
        if len(filled) > 120:
            filled = np.concatenate([filled[:40], np.random.default_rng(0).choice(filled, 80)])
        return self.cells[name].take(filled).to_pylist()

    def filled(self, name: str) -> Bools:
        return pc.binary_length(self.cells[name]).to_numpy() > 0

    def says(self, name: str, pattern: str) -> bool:
        return re.search(pattern, self.words[name]) is not None

    def take(self, rows: Bools | Ints) -> Self:
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return replace(
            self, cells={name: cells.take(rows) for name, cells in self.cells.items()}, lines=self.lines[rows]
        )

    def labels(self, name: str) -> tuple[Ints, list[str]]:
        """The column's distinct texts, and which of them each row has. `12.0` is `12`, as a spreadsheet left it."""
        cells = self.cells[name]
        if not is_ascii(cells):
            cells = map_distinct(cells, lambda text: unicodedata.normalize("NFC", text))
        if self.kinds[name] == "number":
            cells = pc.replace_substring_regex(cells, r"^(\d+)[.,]0$", r"\1")
        encoded = cells.dictionary_encode()
        return encoded.indices.to_numpy().astype(np.int64), encoded.dictionary.to_pylist()

    def matching(self, wanted: Any) -> list[str]:
        """Columns by exact name; else regardless of case and punctuation; else by `*` pattern; else by their start."""
        wanted = str(wanted)
        words = plain(wanted).replace(" ", "")
        for test in (
            lambda name: name == wanted,
            lambda name: "*" in wanted and fnmatchcase(name.casefold(), wanted.casefold().replace("[", "[[]")),
            lambda name: "*" not in wanted and self.words[name].replace(" ", "") == words,
            lambda name: plain(re.split(r"[\[(]", name)[0]).replace(" ", "") == words,
            lambda name: f"{self.words[name]} ".startswith(f"{plain(wanted)} "),
        ):
            if found := [name for name in self.cells if test(name)]:
                return found
        return []

    def column(self, wanted: Any, setting: str) -> str:
        found = self.matching(wanted)
        if len(found) != 1:
            fault = "fits several columns" if found else "is not a column"
            raise self.error(f"{self.key}.{setting} is '{wanted}', which {fault}: {listed(found or self.cells)}.")
        return found[0]

    def given(self, role: str) -> list[str] | None:
        """The columns that the user gave a role: empty for `none`, and None if they said nothing."""
        wanted = self.options.columns.get(role)
        if wanted is None or (str(wanted).lower() == "none" and wanted not in self.cells):
            return None if wanted is None else []
        parts = [wanted] if wanted in self.cells else str(wanted).split("+")
        return [self.column(part.strip(), f"columns.{role}") for part in parts]

    def check_roles(self, roles: Iterable[str]) -> None:
        roles = list(roles)
        for setting in ("columns", "units"):
            for role in getattr(self.options, setting):
                if role not in roles:
                    raise self.error(f"{self.key}.{setting}.{role} is no role. The roles are {', '.join(roles)}.")

    def at(self, rows: Bools | int, name: str | None = None) -> str:
        """Where the first of these rows is, and what it holds in one column."""
        row = rows if isinstance(rows, int) else int(np.argmax(rows))
        place = f"{'line' if self.separator else 'row'} {self.lines[row]}"
        return place if name is None else f"{place} ('{self.cells[name][row].as_py()[:60]}')"

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def signed_notes(self) -> tuple[str, ...]:
        """The notes, each with the file's name, since a run shows those of several files together."""
        return tuple(f"{self.path.name}: {note}" for note in self.notes)

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}")


def read_table(source: Source, options: TableOptions | None, key: str) -> Table:
    options = options or TableOptions()
    if isinstance(source, pd.DataFrame | pd.Series):
        path, grid = Path(f"the {key} table"), grid_of_frame(pd.DataFrame(source))
    else:
        path = Path(source).expanduser()
        grid = read_grid(path, options, key)
    columns, lines = grid.columns, grid.lines
    for place, cells in enumerate(columns):
        columns[place] = pc.utf8_trim(cells, _BLANKS)
    table = Table(path, key, options, {}, lines, grid.form, grid.separator, notes=grid.notes)
    keep = _any_filled(columns, len(lines))
    if not keep.any():
        raise table.error("the file is empty.")
    names, preamble = grid.names, grid.preamble
    if names is None:
        top = np.flatnonzero(keep)[:300]
        rows = [list(row) for row in zip(*(cells.take(top).to_pylist() for cells in columns), strict=True)]
        filled = [any(cell.lower() not in ("", *MISSING) for cell in row) for row in rows]
        keep[top[np.logical_not(filled)]] = False
        top, rows = top[filled], list(compress(rows, filled))
        if not rows:
            raise table.error("the file is empty.")
        if options.header_row and options.header_row not in lines[top]:
            raise table.error(f"{key}.header_row is {options.header_row}, but that line is empty or too far down.")
        header = find_header(rows, lines[top].tolist(), options.header_row)
        names, preamble = header.names, header.preamble
        keep[top[: header.rows]] = False
        if header.line is None:
            table.note(f"No header was found, so the columns are called 1, 2, ...; {key}.header_row names one.")
        else:
            table.form += f", header on line {header.line}"
            if preamble:
                table.note(f"The header is on line {header.line}; the text above it is not data ({key}.header_row).")
            keep &= ~_repeats(columns, header.cells, keep, table)
            keep &= ~_overlong(columns, names, keep, table)
    if not keep.any():
        raise table.error("the file has a header but no rows.")
    table.preamble, table.lines = "\n".join(preamble), lines[keep]
    marks = pa.array([*MISSING, *(str(mark).lower() for mark in options.missing)], pa.large_string())
    seen: Counter[str] = Counter()
    for place, name in enumerate(names):
        cells, columns[place] = columns[place].filter(keep), None
        cells = pc.if_else(pc.is_in(pc.ascii_lower(cells), marks), "", cells)
        if name or pc.max(pc.binary_length(cells)).as_py():
            name = " ".join(unicodedata.normalize("NFC", name).split()) or str(place + 1)
            seen[name] += 1
            table.cells[name if seen[name] == 1 else f"{name} #{seen[name]}"] = cells
    return _select(table)


def _any_filled(columns: list[Cells], count: int) -> Bools:
    filled = np.zeros(count, bool)
    for cells in columns:
        filled |= pc.binary_length(cells).to_numpy() > 0
    return filled


def _repeats(columns: list[Cells], header: list[str], keep: Bools, table: Table) -> Bools:
    """Files that were joined end to end keep their headers."""
    same = keep.copy()
    for cells, name in [pair for pair in zip(columns, header, strict=True) if pair[1]][:4]:
        same &= pc.equal(cells, name).to_numpy(zero_copy_only=False)
    if same.any():
        table.note(f"The header is repeated {same.sum():,} times further down, first on {table.at(same)}.")
    return same


def _overlong(columns: list[Cells], names: list[str], keep: Bools, table: Table) -> Bools:
    """In such a row a separator inside a value has moved every later value one column on."""
    width = max(place for place, name in enumerate(names) if name) + 1
    overlong = _any_filled(columns[width:], len(keep)) & keep & (table.separator is not None)
    if overlong.sum() > max(0.05 * keep.sum(), 1):
        raise table.error(
            f"{overlong.sum():,} rows have more cells than the header's {width}, first {table.at(overlong)}. "
            f"Values that hold the separator need quotation marks; or set {table.key}.separator or "
            f"{table.key}.header_row."
        )
    if overlong.any():
        table.overlong = int(overlong.sum())
        table.note(
            f"Rows left out for having more cells than the header: {table.overlong:,}, first {table.at(overlong)}."
        )
    return overlong


def _select(table: Table) -> Table:
    for wanted, value in table.options.where.items():
        name = table.column(wanted, "where")
        codes, labels = table.labels(name)
        keep = np.array([label.casefold() == str(value).casefold() for label in labels])[codes]
        if not keep.any():
            raise table.error(f"{table.key}.where asks for '{value}' in '{name}', which holds {listed(labels)}.")
        table.note(f"{keep.sum():,} of {len(table):,} rows have '{value}' in '{name}' and were kept.")
        table = table.take(keep)
    return table


def listed(names: Iterable[str], most: int = 20) -> str:
    names = list(names)
    return ", ".join(f"'{name[:70]}'" for name in names[:most]) + f" and {len(names) - most:,} more" * (
        len(names) > most
    )


def is_ascii(cells: Cells) -> bool:
    return pc.all(pc.string_is_ascii(cells)).as_py() is not False


def matches(cells: Cells, pattern: str) -> Bools:
    return pc.match_substring_regex(cells, pattern).to_numpy(zero_copy_only=False)


def map_distinct(cells: Cells, function: Any) -> Cells:
    """Applies a function from text to text once for each distinct cell."""
    encoded = cells.dictionary_encode()
    mapped = pa.array([function(text) for text in encoded.dictionary.to_pylist()], pa.large_string())
    return mapped.take(encoded.indices)


def joined(*parts: Cells, between: str = " ") -> Cells:
    return pc.binary_join_element_wise(*parts, pa.scalar(between, pa.large_string()))
