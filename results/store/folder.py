"""Reserves a run folder, and says when the run or the checkpoint that it holds may be replaced."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ...errors import StorageError
from ...files.folder import LOCK, OutputFolder, claim
from ...files.kinds import CHECKPOINT, RUN
from ...files.record import read_record

SUMMARY = "summary.json"
"""This file is moved in last, so its presence is what makes a folder a finished run."""
CHECKPOINT_FOLDER = "checkpoint"
_MARKS_BEFORE_RECORDS = (".lock", ".writing", ".unfinished.json")


@contextmanager
def claim_run(
    out: str | Path, names: Iterable[str], overwrite: bool = False, resume: bool = False
) -> Iterator[OutputFolder]:
    """Reserve `out` for a run that will write the named files, so that it fails now and not after the solve.

    `resume` admits a folder with a checkpoint.
    """
    with claim(out, RUN, overwrite) as folder:
        if not overwrite:
            _refuse_earlier(folder, resume)
        folder.check(names)
        yield folder


def checkpoint_of(run: OutputFolder) -> OutputFolder:
    """Return the sub-folder in which an unfinished run keeps its state. It is neither created nor removed here."""
    return OutputFolder(run.path / CHECKPOINT_FOLDER, CHECKPOINT)


def is_unfinished(path: Path) -> bool:
    """Return whether a run began in the folder and is still going, or was cut short."""
    if (path / SUMMARY).exists():
        return False
    with suppress(StorageError, OSError):
        if RUN.name in (read_record(path) or {}):
            return True
    return any((path / name).exists() for name in (LOCK, CHECKPOINT_FOLDER, *_MARKS_BEFORE_RECORDS))


def _refuse_earlier(folder: OutputFolder, resume: bool) -> None:
    """Refuse a folder that holds a run or a checkpoint which is not resumed."""
    path = folder.path
    advice = f"{RUN.elsewhere}, or replace it with {RUN.overwrite_key}"
    resumable = bool(checkpoint_of(folder).earlier())
    if SUMMARY in folder.earlier() and not (resume and resumable):
        raise StorageError(f"{path} already holds a run: {advice}")
    if resumable and not resume:
        raise StorageError(
            f"{path} holds the checkpoint of an unfinished run: continue it with `resume={path}`, {advice}"
        )
