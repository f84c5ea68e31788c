"""Refuses a file that would need too much memory, before it is read."""

import psutil

from ....errors import DataError
from ..options import TableOptions

# Bytes of memory that reading takes: a little above the peaks measured on long session logs and wide meter tables.
_MEMORY_PER_BYTE = 5
_MEMORY_PER_CELL = 45


def check_size(text_bytes: float, options: TableOptions, key: str, sample: bytes = b"1234567,") -> None:
    """Refuse text that would need too much memory. The sample shows how many cells there are to a byte."""
    sample_cells = max(map(sample.count, b",;\t|")) + sample.count(b"\n")
    cells = text_bytes * sample_cells / max(len(sample), 1)
    need_gb = (text_bytes * _MEMORY_PER_BYTE + cells * _MEMORY_PER_CELL) / 1e9
    limit_gb = options.max_memory_gb or psutil.virtual_memory().total / 2e9
    if need_gb > limit_gb:
        raise DataError(
            f"reading it would need about {need_gb:.3g} GB of memory, above the limit of {limit_gb:.3g} GB. "
            f"Cut it to the rows and columns that you need, or raise {key}.max_memory_gb."
        )
