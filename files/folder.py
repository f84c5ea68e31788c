"""A folder that gridchorus shares with its user. Only files that the record lists, unchanged, are ever removed."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from ..errors import StorageError
from .disk import sync, sync_all
from .kinds import OutputKind
from .record import RESERVED_PREFIX, Digests, Outputs, digest_of, is_plain_file, read_record, write_record

LOCK = f"{RESERVED_PREFIX}lock"
DRAFTS = f"{RESERVED_PREFIX}drafts"
_NAMES_SHOWN = 5
_FEW_FILES = 100
"""Up to this many files are always synced. More are synced only before they replace others, since that takes long."""


@dataclass(frozen=True)
class OutputFolder:
    """Writes and removes one kind of output in a folder. The caller holds a `claim` on it, or on the folder above.

    Every method raises `StorageError` where the folder cannot be used.

    Attributes:
        path: The folder.
        kind: The kind of output.
        overwrite: Whether a file of another kind of output may be replaced, such as a forecaster's config by a run's.
    """

    path: Path
    kind: OutputKind
    overwrite: bool = False

    def earlier(self) -> set[str]:
        """Return the files that an earlier output of this kind has in the folder, whether or not they have changed."""
        with self._storage_errors():
            return set(self._outputs().get(self.kind.name, ()))

    def check(self, names: Iterable[str], whole: bool = True) -> None:
        """Refuse to go on if writing the named files would cost a file that is not gridchorus's own, or has changed.

        With `whole`, they are to replace all of the earlier output.
        """
        with self._storage_errors():
            self._check(self._outputs(), set(names), whole)

    @contextmanager
    def replacing(self) -> Iterator[Path]:
        """Yield an empty folder, whose files then replace the earlier output. That stays whole until they are ready."""
        with self._drafts() as drafts:
            yield drafts
            names = sorted(path.name for path in drafts.iterdir())
            names.sort(key=lambda name: name == self.kind.last_file)
            try:
                outputs = self._outputs()
                self._check(outputs, set(names), whole=True)
            except StorageError as error:
                kept = self._set_aside(drafts, names)
                raise StorageError(f"{error}. The new {self.kind.name} is in {kept} instead") from None
            self._publish(outputs, drafts, names, stale=set(outputs.get(self.kind.name, ())) - set(names))

    @contextmanager
    def adding(self, name: str) -> Iterator[Path]:
        """Yield the path of a draft, which then becomes one file of the output in a single step."""
        with self._drafts() as drafts:
            yield drafts / name
            outputs = self._outputs()
            self._check(outputs, {name}, whole=False)
            self._publish(outputs, drafts, [name], stale=set())

    def remove(self, names: Iterable[str] | None = None) -> None:
        """Remove some or all of the output's files, but none that has changed, and the folder if that empties it."""
        with self._storage_errors():
            outputs = self._outputs()
            own = outputs.get(self.kind.name, {})
            unchanged = {name for name in own.keys() & set(own if names is None else names) if self._is_as(name, own)}
        if unchanged:
            with self._drafts() as drafts:
                self._publish(outputs, drafts, [], stale=unchanged)
            with suppress(OSError):
                self.path.rmdir()

    def _outputs(self) -> Outputs:
        """Return the files that gridchorus wrote and whose names are still in the folder."""
        if not self.path.is_dir():
            return {}
        outputs = read_record(self.path)
        if outputs is None:
            outputs = self.kind.recognise(self.path)
        present = {path.name for path in self.path.iterdir()}
        return {kind: {name: files[name] for name in files if name in present} for kind, files in outputs.items()}

    def _is_as(self, name: str, written: Digests) -> bool:
        """Return whether a file is as gridchorus wrote it."""
        path = self.path / name
        return is_plain_file(path) and (self.kind.disposable or digest_of(path) in written[name])

    def _check(self, outputs: Outputs, names: set[str], whole: bool) -> None:
        own = outputs.get(self.kind.name, {})
        written = {name: digests for files in outputs.values() for name, digests in files.items()}
        touched = names | own.keys() if whole else names
        changed = {name for name in touched & written.keys() if not self._is_as(name, written)}
        foreign = {name for name in names - written.keys() if os.path.lexists(self.path / name)}
        if foreign and whole:
            # Where the case of letters does not count, a new name may only be another spelling of one that goes.
            listed = {path.name for path in self.path.iterdir()}
            going = {name.lower() for name in own}
            foreign = {name for name in foreign if name in listed or name.lower() not in going}
        causes = []
        if foreign:
            causes.append(f"would replace {_some(foreign)}, which gridchorus did not write")
        if changed:
            verb = "is damaged or has" if len(changed) == 1 else "are damaged or have"
            causes.append(f"would lose {_some(changed)}, which {verb} been edited")
        if causes:
            pronoun = "it" if len(foreign | changed) == 1 else "them"
            raise StorageError(
                f"writing the {self.kind.name} to {self.path} {', and '.join(causes)}: move or delete {pronoun}, or "
                f"{self.kind.elsewhere}"
            )
        for kind, files in outputs.items():
            shared = names & files.keys()
            if shared and kind != self.kind.name and not self.overwrite:
                raise StorageError(
                    f"writing the {self.kind.name} to {self.path} would replace {_some(shared)} of the {kind} there: "
                    f"{self.kind.elsewhere}, or allow it with {self.kind.overwrite_key}"
                )

    def _publish(self, outputs: Outputs, drafts: Path, names: list[str], stale: set[str]) -> None:
        """Move drafts in and remove stale files, so that a crash leaves the old output, the new one or no last file."""
        kind = self.kind.name
        new = {name: [digest_of(drafts / name)] for name in names}
        old = {name: digests for files in outputs.values() for name, digests in files.items()}
        # All is on the disk before the earlier output is touched, so that a full disk cannot cost both.
        if len(names) <= _FEW_FILES or old:
            sync_all(drafts, names)
        others = {other: {name: files[name] for name in files if name not in new} for other, files in outputs.items()}
        kept = others.get(kind, {})
        either = {name: sorted({*digests, *old.get(name, ())}) for name, digests in new.items()}
        write_record(self.path, others | {kind: kept | either}, drafts)

        last = self.kind.last_file
        if last in old and (last in stale or (last in new and (stale or len(new) > 1))):
            (self.path / last).unlink()
            sync(self.path)
        for name in stale:
            (self.path / name).unlink(missing_ok=True)
        for name in names:
            if name == last:
                sync(self.path)
            (drafts / name).replace(self.path / name)
        sync(self.path)
        if stale or either != new:
            remaining = {name: digests for name, digests in kept.items() if name not in stale}
            write_record(self.path, others | {kind: remaining | new}, drafts)

    def _set_aside(self, drafts: Path, names: list[str]) -> Path:
        """Keep a finished output that cannot take its place, since it may have taken hours. Return its folder."""
        aside = Path(tempfile.mkdtemp(prefix=f"new-{self.kind.name}-", dir=self.path))
        shutil.copymode(drafts, aside)
        OutputFolder(aside, self.kind)._publish({}, drafts, names, stale=set())
        return aside

    @contextmanager
    def _drafts(self) -> Iterator[Path]:
        """Yield an empty hidden folder. One that a killed process left behind is cleared first."""
        drafts = self.path / DRAFTS
        is_new = not self.path.exists()
        shutil.rmtree(drafts, ignore_errors=True)
        try:
            with self._storage_errors():
                drafts.mkdir(parents=True)
                yield drafts
        finally:
            shutil.rmtree(drafts, ignore_errors=True)
            if is_new:
                with suppress(OSError):
                    self.path.rmdir()

    @contextmanager
    def _storage_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise _unwritable(self.path, self.kind, error) from error


@contextmanager
def claim(
    out: str | Path, kind: OutputKind, overwrite: bool = False, wait_seconds: float = 0
) -> Iterator[OutputFolder]:
    """Lock a folder before the work starts, so that an unwritable or busy one fails now and not at the end.

    Folders that had to be made are removed again if they stay empty.
    """
    from filelock import FileLock, Timeout

    path = Path(out).expanduser().absolute()
    lock = FileLock(path / LOCK)
    created: list[Path] = []
    try:
        created = [folder for folder in (path, *path.parents) if not folder.exists()]
        path.mkdir(parents=True, exist_ok=True)
        # Some cluster file systems have no locks, and a run must still be possible there.
        with suppress(NotImplementedError):
            lock.acquire(timeout=wait_seconds)
    except Timeout:
        raise StorageError(f"another run is writing to {path}: {kind.elsewhere}") from None
    except OSError as error:
        raise _unwritable(path, kind, error) from error
    try:
        yield OutputFolder(path, kind, overwrite)
    finally:
        with suppress(OSError):
            (path / LOCK).unlink()
        lock.release()
        with suppress(OSError):
            for folder in created:
                folder.rmdir()


def _some(names: set[str]) -> str:
    shown = ", ".join(sorted(names)[:_NAMES_SHOWN])
    return shown if len(names) <= _NAMES_SHOWN else f"{shown} and {len(names) - _NAMES_SHOWN:,} more"


def _unwritable(path: Path, kind: OutputKind, error: OSError) -> StorageError:
    in_the_way = isinstance(error, FileExistsError | NotADirectoryError)
    cause = "a file is in its place" if in_the_way else error.strerror or error
    return StorageError(f"cannot write the {kind.name} folder {path} ({cause}): {kind.elsewhere}")
