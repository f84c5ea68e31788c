"""Finds the blocks of a file in which series follow one another, each under a header or a title of its own."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...arrays import Bools, Ints
from .cells import Cells, matches
from .header import Header
from .kinds import TIME_KINDS, kind_of_cell
from .raw import RawTable

BLOCK = "block"
"""The name of the column that is added to say which block a row is in."""

_WORD = re.compile(r"[^\W_]+")
_MOST_TITLE_ROWS = 6


class Blocks(NamedTuple):
    """What tells a file's blocks apart."""

    names: list[str]
    """The names of the columns, without the words in which the blocks' headers differ."""
    labels: Cells
    """For each row, those words of its block's header, or else its block's title."""
    headings: Bools
    """The rows that are headers or titles."""


def find_blocks(raw: RawTable, header: Header, keep: Bools) -> Blocks | None:
    """Return the blocks among the kept rows, or None if nothing but its rows sets any block apart from the first."""
    rows = np.flatnonzero(keep)
    first_kinds = [kind_of_cell(cell) for cell in _row(raw, rows[0])[:40]] if len(rows) else []
    time_column = next((index for index, kind in enumerate(first_kinds) if kind in TIME_KINDS), None)
    if time_column is None or time_column >= len(header.cells):
        return None
    starts = _header_rows(raw, header, keep, time_column)
    if not len(starts):
        return None

    headings = np.zeros(len(keep), bool)
    headings[starts] = True
    titles = [header.preamble[-1] if header.preamble else ""]
    for position in np.searchsorted(rows, starts):
        title_rows = []
        for row in rows[max(position - _MOST_TITLE_ROWS, 0) : position][::-1]:
            if headings[row] or kind_of_cell(raw.columns[time_column][row].as_py()) in TIME_KINDS:
                break
            title_rows.append(row)
        headings[title_rows] = True
        titles.append(" ".join(filter(None, _row(raw, title_rows[0]))) if title_rows else "")

    headers = [header.cells, *(_row(raw, row) for row in starts)]
    shared = set.intersection(*({word.casefold() for word in _words(cells)} for cells in headers))
    labels = [" ".join(word for word in _words(cells) if word.casefold() not in shared) for cells in headers]
    if not any(labels):
        labels = titles
    if len(set(labels)) == 1 or not any(labels[1:]):
        return None
    own_words = {word.casefold() for word in _words(header.cells)} - shared
    names = [_WORD.sub(lambda word: "" if word[0].casefold() in own_words else word[0], name) for name in header.names]
    names = [new if _WORD.search(new) or not old else "value" for new, old in zip(names, header.names, strict=True)]
    block_of_row = np.searchsorted(starts, np.arange(len(keep)), "right")
    return Blocks(names=names, labels=pa.array(labels, pa.large_string()).take(block_of_row), headings=headings)


def _header_rows(raw: RawTable, header: Header, keep: Bools, time_column: int) -> Ints:
    """Return the rows that have text wherever the header has a name, with a word of its name for the times."""
    time_words = _WORD.findall(header.cells[time_column])
    named = [index for index, name in enumerate(header.cells[:40]) if name]
    if not time_words or len(named) < 2:
        return np.zeros(0, np.int64)
    candidates = np.flatnonzero(keep & matches(raw.columns[time_column], rf"(?i)^\D*({'|'.join(time_words)})"))
    for index in named:
        cells = raw.columns[index].take(candidates).dictionary_encode()
        is_text = np.array([kind_of_cell(text) == "text" for text in cells.dictionary.to_pylist()], bool)
        candidates = candidates[is_text[cells.indices.to_numpy()]]
    return candidates


def _row(raw: RawTable, row: int) -> list[str]:
    return [cells[row].as_py() for cells in raw.columns]


def _words(cells: list[str]) -> list[str]:
    """Return the distinct words of a row, in their order."""
    return list(dict.fromkeys(_WORD.findall(" ".join(cells))))
