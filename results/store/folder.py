"""Reserves a run folder, and fills it so that it looks complete only when it is."""

import json
import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from ...errors import StorageError
from ...files import move_into_place, sync

logger = logging.getLogger(__name__)

SUMMARY = "summary.json"
"""This file is moved in last, so its presence is what makes a folder a finished run."""
_LOCK = ".lock"
_STAGE = ".writing"
_UNFINISHED = ".unfinished.json"
"""This file lists the run's own files while there is no summary to do so."""
_CHECKPOINT = "checkpoint"
_USUAL = ("config.yaml", "network.json", "report.html", "sessions.parquet", "schedule.parquet", "buses.parquet")
"""A user's file with one of these names is found before the solve. Any other clash is found when files move in."""


@dataclass(frozen=True)
class Claim:
    """A folder that this process alone may write, for as long as its `claim` lasts."""

    path: Path
    overwrite: bool

    @property
    def checkpoint(self) -> Path:
        """The folder in which an unfinished run may keep its state. It is neither created nor removed here."""
        return self.path / _CHECKPOINT

    @contextmanager
    def staged(self) -> Iterator[Path]:
        """Yield an empty folder whose files, a summary among them, then replace the earlier run's."""
        stage = self.path / _STAGE
        shutil.rmtree(stage, ignore_errors=True)
        try:
            stage.mkdir()
            yield stage
            self._publish(stage)
            logger.info("Wrote the run folder %s", self.path)
        except OSError as error:
            raise _unwritable(self.path, error) from error
        finally:
            shutil.rmtree(stage, ignore_errors=True)

    def _publish(self, stage: Path) -> None:
        """Move the staged files in, in an order in which a crash leaves the old run, the new one or no summary."""
        new = sorted(file.name for file in stage.iterdir() if file.name != SUMMARY)
        old = _own_files(self.path)
        if not self.overwrite:
            _refuse_foreign(self.path, new, old)
        # Everything is on the disk before the earlier run is touched, so that a full disk cannot cost both runs, and a
        # power cut cannot keep the summary and lose the tables.
        for file in stage.iterdir():
            sync(file)
        # The list is drafted in the stage, which the next run clears, so that a crash leaves no stray draft.
        (stage / _UNFINISHED).write_text(json.dumps({"files": sorted({*old, *new})}), encoding="utf-8")
        move_into_place(stage / _UNFINISHED, self.path / _UNFINISHED)
        (self.path / SUMMARY).unlink(missing_ok=True)
        sync(self.path)
        for name in old:
            (self.path / name).unlink(missing_ok=True)
        for name in new:
            (stage / name).replace(self.path / name)
        sync(self.path)
        (stage / SUMMARY).replace(self.path / SUMMARY)
        (self.path / _UNFINISHED).unlink()
        sync(self.path)


@contextmanager
def claim(out: str | Path, overwrite: bool = False, resume: bool = False) -> Iterator[Claim]:
    """Reserve `out` before a run starts, so that it fails now and not after the solve.

    An earlier run stays whole until the new one is written. `resume` admits a folder with a checkpoint.
    """
    path = Path(out).expanduser().absolute()
    lock = FileLock(path / _LOCK)
    created: list[Path] = []
    try:
        created = [folder for folder in (path, *path.parents) if not folder.exists()]
        path.mkdir(parents=True, exist_ok=True)
        # Some cluster file systems have no locks, and a run must still be possible there.
        with suppress(NotImplementedError):
            lock.acquire(timeout=0)
    except Timeout:
        raise StorageError(f"another run is writing to {path}: choose another folder with `out`") from None
    except OSError as error:
        raise _unwritable(path, error) from error
    try:
        claimed = Claim(path, overwrite)
        if not overwrite:
            _refuse_earlier(claimed, resume)
        yield claimed
    finally:
        with suppress(OSError):
            (path / _LOCK).unlink()
        lock.release()
        with suppress(OSError):
            for folder in created:
                folder.rmdir()


def is_unfinished(path: Path) -> bool:
    """Return whether a run began in the folder and is still going, or was cut short."""
    marks = (_LOCK, _STAGE, _UNFINISHED, _CHECKPOINT)
    return not (path / SUMMARY).exists() and any((path / name).exists() for name in marks)


def _refuse_earlier(claimed: Claim, resume: bool) -> None:
    """Refuse a folder that holds a run or a checkpoint which is not resumed, or files that a run would replace."""
    path = claimed.path
    advice = "choose another folder with `out`, or replace it with `overwrite=true`"
    resumable = claimed.checkpoint.is_dir() and any(claimed.checkpoint.iterdir())
    if (path / SUMMARY).exists() and not (resume and resumable):
        raise StorageError(f"{path} already holds a run: {advice}")
    if resumable and not resume:
        raise StorageError(
            f"{path} holds the checkpoint of an unfinished run: continue it with `resume={path}`, {advice}"
        )
    _refuse_foreign(path, list(_USUAL), _own_files(path))


def _refuse_foreign(path: Path, names: list[str], own: set[str]) -> None:
    """Refuse to replace any of `names` that is in the folder and that no earlier run wrote."""
    foreign = [name for name in names if name not in own and (path / name).exists()]
    if foreign:
        raise StorageError(
            f"a run would replace {', '.join(foreign)} in {path}: "
            "choose another folder with `out`, or allow it with `overwrite=true`"
        )


def _own_files(path: Path) -> set[str]:
    """Return the files that an earlier run says it wrote. Only names in the folder count, so no path can lead out."""
    listed: set[str] = set()
    for name in (SUMMARY, _UNFINISHED):
        with suppress(OSError, ValueError, KeyError, TypeError):
            listed.update(json.loads((path / name).read_text(encoding="utf-8"))["files"])
    present = {file.name for file in path.iterdir() if file.is_file()}
    return (listed & present) - {SUMMARY, _UNFINISHED, _LOCK}


def _unwritable(path: Path, error: OSError) -> StorageError:
    cause = "a file is in its place" if isinstance(error, FileExistsError) else error.strerror or error
    return StorageError(f"cannot write the run folder {path} ({cause}): choose another with `out`")
