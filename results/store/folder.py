"""Reserves a run folder, and fills it so that it looks complete only when it is."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from ...errors import InputError

SUMMARY = "summary.json"
"""Moved in last, so its presence is what makes a folder a finished run."""
_LOCK = ".lock"
_STAGE = ".writing"
_MOVING = ".unfinished.json"
"""Lists the files that are ours while there is no summary to do so."""
_CHECKPOINT = "checkpoint"
_STANDARD = ("config.yaml", "network.json", "report.html", "sessions.parquet", "schedule.parquet", "buses.parquet")


@dataclass(frozen=True)
class Claim:
    """A folder that this process alone may write, for as long as its `claim` lasts."""

    path: Path
    overwrite: bool

    @property
    def checkpoint(self) -> Path:
        """Where an unfinished run may keep its state. Neither created nor removed here."""
        return self.path / _CHECKPOINT

    @contextmanager
    def staged(self) -> Iterator[Path]:
        """Yields an empty folder whose files, a summary among them, then replace the earlier run's."""
        stage = self.path / _STAGE
        shutil.rmtree(stage, ignore_errors=True)
        try:
            stage.mkdir()
            yield stage
            self._publish(stage)
        except OSError as error:
            raise _unwritable(self.path, error) from error
        finally:
            shutil.rmtree(stage, ignore_errors=True)

    def _publish(self, stage: Path) -> None:
        new, old = sorted(file.name for file in stage.iterdir() if file.name != SUMMARY), _own_files(self.path)
        if not self.overwrite:
            _refuse_foreign(self.path, new, old)
        (stage / _MOVING).write_text(json.dumps({"files": sorted({*old, *new})}), encoding="utf-8")
        for file in stage.iterdir():
            _sync(file)
        (stage / _MOVING).replace(self.path / _MOVING)
        (self.path / SUMMARY).unlink(missing_ok=True)
        _sync(self.path)
        for name in old:
            (self.path / name).unlink(missing_ok=True)
        for name in new:
            (stage / name).replace(self.path / name)
        _sync(self.path)
        (stage / SUMMARY).replace(self.path / SUMMARY)
        (self.path / _MOVING).unlink()
        _sync(self.path)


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
        raise InputError(f"another run is writing to {path}: choose another folder with `out`") from None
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
    """Whether a run began in the folder and is still going, or was cut short."""
    marks = (_LOCK, _STAGE, _MOVING, _CHECKPOINT)
    return not (path / SUMMARY).exists() and any((path / name).exists() for name in marks)


def _refuse_earlier(claimed: Claim, resume: bool) -> None:
    path, advice = claimed.path, "choose another folder with `out`, or replace it with `overwrite=true`"
    resumable = claimed.checkpoint.is_dir() and any(claimed.checkpoint.iterdir())
    if (path / SUMMARY).exists() and not (resume and resumable):
        raise InputError(f"{path} already holds a run: {advice}")
    if resumable and not resume:
        raise InputError(
            f"{path} holds the checkpoint of an unfinished run: continue it with `resume={path}`, {advice}"
        )
    _refuse_foreign(path, list(_STANDARD), _own_files(path))


def _refuse_foreign(path: Path, names: list[str], own: set[str]) -> None:
    if foreign := [name for name in names if name not in own and (path / name).exists()]:
        raise InputError(
            f"a run would replace {', '.join(foreign)} in {path}: "
            "choose another folder with `out`, or allow it with `overwrite=true`"
        )


def _own_files(path: Path) -> set[str]:
    """What an earlier run says it wrote. Only names found in the folder itself count, so no path can lead out."""
    listed: set[str] = set()
    for name in (SUMMARY, _MOVING):
        with suppress(OSError, ValueError, KeyError, TypeError):
            listed.update(json.loads((path / name).read_text(encoding="utf-8"))["files"])
    return listed & {file.name for file in path.iterdir() if file.is_file()} - {SUMMARY, _MOVING, _LOCK}


def _sync(path: Path) -> None:
    """Without this a power cut can keep the summary and lose the tables. Not every system can sync a folder."""
    if path.is_dir():
        with suppress(OSError):
            _fsync(path, os.O_RDONLY)
    else:
        _fsync(path, os.O_RDWR)


def _fsync(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _unwritable(path: Path, error: OSError) -> InputError:
    cause = "a file is in its place" if isinstance(error, FileExistsError) else error.strerror or error
    return InputError(f"cannot write the run folder {path} ({cause}): choose another with `out`")
