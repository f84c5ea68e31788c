"""A file as named columns of text: the one place where every reader's input is opened."""

import logging
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from ...arrays import Bools, Ints
from ...errors import DataError, InputError, SettingError
from ...notes import WarningNote, reworded
from .cells import Cells, is_ascii, is_filled, map_distinct, pc
from .cleaning import extract_data
from .formats import raw_from_frame, read_raw
from .kinds import Kind, kind_of_column
from .options import TableOptions
from .raw import Declared, row_label
from .vocabulary import plain

logger = logging.getLogger(__name__)

Source = str | Path | pd.DataFrame | pd.Series

_SAMPLE_FIRST_CELLS = 40
_SAMPLE_RANDOM_CELLS = 80


class OpenQuestionError(DataError):
    """A table can be read in several ways, and the message names the key that settles it."""

    def __init__(self, message: str, trial: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.trial = trial or {}
        """Options that answer the question in some way, with which to find out what else is open."""


@dataclass
class Table:
    """Named columns of text, in which missing cells are empty.

    `notes` and `roles` grow as a reader interprets the columns.
    """

    path: Path
    key: str
    """The config group that holds the table's options, by which messages name them."""
    options: TableOptions
    cells: dict[str, Cells]
    lines: Ints
    """The line of the file that each row came from."""
    form: str = ""
    """The file's format, in words for the user."""
    separator: str | None = None
    preamble: str = ""
    """The text above the header, where a zone or a unit may be stated."""
    overlong: int = 0
    """The number of rows that were left out because they have more cells than the header."""
    notes: list[str] = field(default_factory=list)
    """Sentences that tell the user what was assumed or left out."""
    roles: dict[str, str] = field(default_factory=dict)
    """The column that was taken for each role."""
    above: dict[str, list[str]] = field(default_factory=dict)
    """By a column's name, its cells in the few rows above the header, where its unit may stand."""
    declared: Declared | None = None
    """What the file's format says of the table, if it is one with a structure of its own."""

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def first_rules(self) -> bool:
        """Whether to leave out each rule that changes or refuses what the first release read."""
        return self.options.reader_version == 1

    @property
    def is_frame(self) -> bool:
        """Whether the table was given as a data frame, and not as a file."""
        return self.form == "a data frame"

    @cached_property
    def words(self) -> dict[str, str]:
        """Each column's name in the `plain` form that the vocabulary's patterns match."""
        return {name: plain(name) for name in self.cells}

    @cached_property
    def kinds(self) -> dict[str, Kind]:
        """The kind of value that each column holds, judged from a sample."""
        return {name: kind_of_column(self.sample(name)) for name in self.cells}

    def sample(self, name: str) -> list[str]:
        """Return a column's first filled cells and some from anywhere, which are the same at every call."""
        rows = np.flatnonzero(self.filled(name))
        if len(rows) > _SAMPLE_FIRST_CELLS + _SAMPLE_RANDOM_CELLS:
            random_rows = np.random.default_rng(0).choice(rows, _SAMPLE_RANDOM_CELLS)
            rows = np.concatenate([rows[:_SAMPLE_FIRST_CELLS], random_rows])
        return self.cells[name].take(rows).to_pylist()

    def filled(self, name: str) -> Bools:
        """Return which rows have a value in a column."""
        return is_filled(self.cells[name])

    def says(self, name: str, pattern: str) -> bool:
        """Return whether a column's name matches a pattern of the vocabulary."""
        return re.search(pattern, self.words[name]) is not None

    def take(self, rows: Bools | Ints) -> Self:
        """Return a table of these rows, which shares its notes and roles with this one."""
        if rows.dtype == bool:
            rows = np.flatnonzero(rows)
        cells = {name: column.take(rows) for name, column in self.cells.items()}
        return replace(self, cells=cells, lines=self.lines[rows])

    def labels(self, name: str) -> tuple[Ints, list[str]]:
        """Return each row's index into a column's distinct texts, and those texts.

        `12.0` counts as `12`, since a spreadsheet may have added the decimal.
        """
        cells = self.cells[name]
        if not is_ascii(cells):
            cells = map_distinct(cells, lambda text: unicodedata.normalize("NFC", text))
        if self.kinds[name] == "number":
            cells = pc.replace_substring_regex(cells, r"^(\d+)[.,]0$", r"\1")
        encoded = cells.dictionary_encode()
        return encoded.indices.to_numpy().astype(np.int64), encoded.dictionary.to_pylist()

    def matching(self, wanted: Any) -> list[str]:
        """Return the columns that a user's name for them fits, by the strictest test that any column passes."""
        wanted = str(wanted)
        wanted_words = plain(wanted)
        wanted_letters = wanted_words.replace(" ", "")
        is_pattern = "*" in wanted

        def exactly(name: str) -> bool:
            return name == wanted

        def as_pattern(name: str) -> bool:
            return is_pattern and fnmatchcase(name.casefold(), wanted.casefold().replace("[", "[[]"))

        def without_case_and_punctuation(name: str) -> bool:
            return not is_pattern and self.words[name].replace(" ", "") == wanted_letters

        def without_brackets(name: str) -> bool:
            before_bracket = re.split(r"[\[(]", name)[0]
            return plain(before_bracket).replace(" ", "") == wanted_letters

        def by_first_words(name: str) -> bool:
            return f"{self.words[name]} ".startswith(f"{wanted_words} ")

        for fits in (exactly, as_pattern, without_case_and_punctuation, without_brackets, by_first_words):
            found = [name for name in self.cells if fits(name)]
            if found:
                return found
        return []

    def column(self, wanted: Any, setting: str) -> str:
        """Return the one column that the value of a setting names."""
        found = self.matching(wanted)
        if len(found) != 1:
            fault = "fits several columns" if found else "is not a column"
            raise self.setting_error(
                f"{self.key}.{setting} is '{wanted}', which {fault}: {listed(found or self.cells)}."
            )
        return found[0]

    def given(self, role: str) -> list[str] | None:
        """Return the columns that the user gave a role: an empty list for `none`, and None if they said nothing."""
        wanted = self.options.columns.get(role)
        if wanted is None:
            return None
        if wanted in self.cells:
            parts = [wanted]
        elif str(wanted).lower() == "none":
            parts = []
        else:
            parts = str(wanted).split("+")
        return [self.column(part.strip(), f"columns.{role}") for part in parts]

    def check_roles(self, roles: Iterable[str]) -> None:
        """Refuse a column or a unit that the user gave for any role but these."""
        roles = list(roles)
        for setting, by_role in (("columns", self.options.columns), ("units", self.options.units)):
            for role in by_role:
                if role not in roles:
                    raise self.setting_error(
                        f"{self.key}.{setting}.{role} is no role. The roles are {', '.join(roles)}."
                    )

    def at(self, rows: Bools | int, name: str | None = None) -> str:
        """Say where the first of these rows is in the file, and what it holds in the named column."""
        row = rows if isinstance(rows, int) else int(np.argmax(rows))
        place = row_label(self.lines[row], self.separator)
        if name is None:
            return place
        return f"{place} ('{self.cells[name][row].as_py()[:60]}')"

    def note(self, sentence: str) -> None:
        """Add a note for the user, unless it is there already."""
        if sentence not in self.notes:
            self.notes.append(sentence)

    def warn(self, sentence: str) -> None:
        """Add a note that needs action."""
        self.note(WarningNote(sentence))

    def signed_notes(self) -> tuple[str, ...]:
        """Return the notes, each with the file's name, since a run shows those of several files together."""
        return tuple(reworded(note, f"{self.path.name}: {note}") for note in self.notes)

    def error(self, cause: str) -> DataError:
        """Return an error about what the file holds, with the file's path before the cause."""
        return DataError(f"{self.path}: {cause}")

    def question(self, cause: str, **trial: Any) -> OpenQuestionError:
        """Return an error that asks for a key. `trial` is any answer, as options with which reading can go on."""
        return OpenQuestionError(f"{self.path}: {cause}", trial)

    def setting_error(self, cause: str) -> SettingError:
        """Return an error about a wrong value among the table's options, with the file's path before the cause."""
        return SettingError(f"{self.path}: {cause}")


def read_table(source: Source, options: TableOptions | None, key: str) -> Table:
    """Read a file or a data frame. Messages name the options as settings of the config group `key`."""
    options = options or TableOptions()
    if options.reader_version not in (1, 2):
        raise SettingError(f"{key}.reader_version must be 1 or 2.")
    if isinstance(source, pd.DataFrame | pd.Series):
        path = Path(f"the {key} table")
        raw = raw_from_frame(pd.DataFrame(source))
    else:
        path = Path(source).expanduser()
        raw = read_raw(path, options, key)
    if raw.declared:
        options = replace(options, **raw.declared.options)
    try:
        data = extract_data(raw, options, key)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    table = Table(
        path=path,
        key=key,
        options=options,
        cells=data.cells,
        lines=data.lines,
        form=raw.form,
        separator=raw.separator,
        preamble="\n".join(raw.preamble),
        overlong=data.overlong,
        notes=raw.notes,
        above=raw.above,
        declared=raw.declared,
    )
    logger.debug("Opened %s as %s: %d rows, %d columns", path, table.form, len(table), len(table.cells))
    return _select_rows(table)


def _select_rows(table: Table) -> Table:
    """Keep the rows that the option `where` asks for."""
    for wanted, value in table.options.where.items():
        name = table.column(wanted, "where")
        codes, labels = table.labels(name)
        label_fits = np.array([label.casefold() == str(value).casefold() for label in labels])
        keep = label_fits[codes]
        if not keep.any():
            raise table.setting_error(
                f"{table.key}.where asks for '{value}' in '{name}', which holds {listed(labels)}."
            )
        table.note(f"{keep.sum():,} of {len(table):,} rows have '{value}' in '{name}' and were kept.")
        table = table.take(keep)
    return table


def listed(names: Iterable[str], most: int = 20) -> str:
    """Quote names for a message. Those beyond the first `most` are only counted."""
    names = list(names)
    text = ", ".join(f"'{name[:70]}'" for name in names[:most])
    if len(names) > most:
        text += f" and {len(names) - most:,} more"
    return text


def where_key(table: Table, name: str, label: str) -> str:
    """Return the setting that keeps the rows with a label, as it is typed on a command line."""
    column = name if re.fullmatch(r"\w+", name, re.ASCII) else table.words[name].replace(" ", "_")
    if re.fullmatch(r"[\w-]+", label, re.ASCII):
        return f"{table.key}.where.{column}={label}"
    return f"\"{table.key}.where.{column}='{label}'\""
