"""The folder of an export: the names of its files, and how a new export takes the place of an earlier one."""

import csv
import re
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from ...errors import StorageError
from ...files import sync
from ..store.folder import SUMMARY

INDEX = "index.csv"
_SYNC_THREADS = 32
_SHEET = re.compile(r"schedule(_\d+)?\.csv")
_PORTABLE = re.compile(r"(?!(con|prn|aux|nul|com\d|lpt\d)(\.|$))[a-z0-9][a-z0-9._-]{0,79}", re.IGNORECASE | re.ASCII)
"""A name that every file system takes. Windows reserves those of its devices."""


def file_names(session_id: Iterable[object]) -> list[str]:
    """Return a distinct file name for each session's profile, whatever the case of the letters.

    It is the session's id where any file system takes that. Otherwise it is the id's letters and digits, `~` and the
    profile's id.
    """
    names = []
    taken = set()
    for profile_id, stem in enumerate(map(str, session_id), 1):
        if not _PORTABLE.fullmatch(stem) or stem.lower() in taken:
            harmless = re.sub("[^A-Za-z0-9]+", "_", stem).strip("_")[:60] or "session"
            stem = f"{harmless}~{profile_id}"
        taken.add(stem.lower())
        names.append(f"{stem}.json")
    return names


def earlier_files(folder: Path, profile_names: list[str], *, with_profiles: bool, overwrite: bool) -> list[str]:
    """Return the names of the files that a new export removes, with the index first.

    They are all of an earlier export, since a stale profile left behind could still be sent.

    Raises:
        StorageError: There are such files and `overwrite` is false, or profiles would go into a run folder.
    """
    if not folder.exists():
        return []
    present = {file.name for file in folder.iterdir()}
    if with_profiles and SUMMARY in present and "schedule.parquet" in present:
        raise StorageError(f"{folder} is a run folder: give the profiles one of their own with --out")

    earlier = {name for name in present if _SHEET.fullmatch(name)}
    earlier |= present & {*profile_names, INDEX}
    if INDEX in present:
        json_files = {name for name in present if name.endswith(".json")}
        earlier |= json_files & _listed_files(folder / INDEX)
    if earlier and not overwrite:
        raise StorageError(
            f"{folder} already holds {min(earlier)}: choose another --out, or replace the export with --overwrite"
        )
    return sorted(earlier, key=lambda name: name != INDEX)


def replace_export(folder: Path, earlier: list[str], drafts: Path, names: list[str]) -> None:
    """Remove the earlier files from a folder, and move the named files into it from `drafts`, in order."""
    # Nothing is removed until all of the new export is on the disk.
    if earlier:
        _sync_all(drafts, names)
    for name in earlier:
        (folder / name).unlink()
    for name in names:
        (drafts / name).replace(folder / name)
    sync(folder)


def _sync_all(folder: Path, names: list[str]) -> None:
    """Wait until the named files are on the disk.

    There is a file for each session, and each wait takes milliseconds. A file system serves concurrent waits together.
    """

    def sync_share(thread: int) -> None:
        for name in names[thread::_SYNC_THREADS]:
            sync(folder / name)

    with ThreadPoolExecutor(_SYNC_THREADS) as pool:
        # Reading the results raises any thread's error.
        list(pool.map(sync_share, range(_SYNC_THREADS)))


def _listed_files(index: Path) -> set[str]:
    """Return the file names that an index lists, or none if it cannot be read as the index of an export."""
    try:
        with index.open(encoding="utf-8-sig", newline="") as file:
            return {row["file"] for row in csv.DictReader(file)}
    except (ValueError, KeyError, csv.Error):
        return set()
