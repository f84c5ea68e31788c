"""Operations on a column of text, which is held as an Arrow array."""

from collections.abc import Callable
from typing import Any

import pyarrow as pa
import pyarrow.compute

from ...arrays import Bools

Cells = Any
"""An Arrow array of text. Arrow makes its compute functions at import, so they have no types to check."""

pc: Any = pyarrow.compute


def is_filled(cells: Cells) -> Bools:
    """Return which cells are not empty."""
    return pc.binary_length(cells).to_numpy() > 0


def any_filled(cells: Cells) -> bool:
    """Return whether at least one cell is not empty."""
    return bool(pc.max(pc.binary_length(cells)).as_py())


def any_contains(cells: Cells, text: str) -> bool:
    """Return whether at least one cell contains the text."""
    return bool(pc.any(pc.match_substring(cells, text)).as_py())


def is_ascii(cells: Cells) -> bool:
    """Return whether every cell is ASCII, which is also true of a column with no cells."""
    return pc.all(pc.string_is_ascii(cells)).as_py() is not False


def matches(cells: Cells, pattern: str) -> Bools:
    """Return which cells contain a match of the regular expression."""
    return pc.match_substring_regex(cells, pattern).to_numpy(zero_copy_only=False)


def map_distinct(cells: Cells, function: Callable[[str], str]) -> Cells:
    """Apply a function from text to text to every cell, calling it once for each distinct text."""
    encoded = cells.dictionary_encode()
    mapped = pa.array([function(text) for text in encoded.dictionary.to_pylist()], pa.large_string())
    return mapped.take(encoded.indices)


def joined(*parts: Cells, between: str = " ") -> Cells:
    """Join several columns row by row."""
    return pc.binary_join_element_wise(*parts, pa.scalar(between, pa.large_string()))


def empty_cells(count: int) -> Cells:
    """Return a column of empty cells."""
    return pa.repeat(pa.scalar("", pa.large_string()), count)
