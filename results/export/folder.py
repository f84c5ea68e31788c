"""The folder of an export: the names of its files, and when an earlier export may be replaced."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ...errors import StorageError
from ...files.folder import OutputFolder, claim
from ...files.kinds import EXPORT
from ..store.files import SCHEDULE
from ..store.folder import SUMMARY

INDEX = "index.csv"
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


@contextmanager
def claim_export(out: Path, names: list[str], overwrite: bool) -> Iterator[OutputFolder]:
    """Reserve `out` for the named files, which replace all of an earlier export: a stale profile could still be sent.

    Raises:
        StorageError: The folder holds an export and `overwrite` is false, profiles would go into a run folder, or a
            file would be lost that gridchorus did not write or that was edited since.
    """
    with claim(out, EXPORT, overwrite) as folder:
        if INDEX in names and (out / SUMMARY).exists() and (out / SCHEDULE).exists():
            raise StorageError(f"{out} is a run folder: give the profiles one of their own with --out")
        if folder.earlier() and not overwrite:
            raise StorageError(f"{out} already holds an export: choose another --out, or replace it with --overwrite")
        folder.check(names)
        yield folder
