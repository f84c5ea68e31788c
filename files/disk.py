"""Waits until files are on the disk, so that a power cut cannot undo one step and keep the next."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

_THREADS = 32


def sync(path: Path) -> None:
    """Wait until a file, or a folder's list of files, is on the disk. Not every system can do that for a folder."""
    if path.is_dir():
        with suppress(OSError):
            _fsync(path, os.O_RDONLY)
    else:
        _fsync(path, os.O_RDWR)


def sync_all(folder: Path, names: Sequence[str]) -> None:
    """Wait until the named files are on the disk.

    An export has a file for each session, and each wait takes milliseconds. A file system serves concurrent waits
    together.
    """

    def sync_share(thread: int) -> None:
        for name in names[thread::_THREADS]:
            sync(folder / name)

    with ThreadPoolExecutor(_THREADS) as pool:
        # Reading the results raises any thread's error.
        list(pool.map(sync_share, range(min(len(names), _THREADS))))


def _fsync(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
