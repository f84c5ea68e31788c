"""The record that a folder keeps of the files which gridchorus wrote into it.

It is JSON: `format_version`, and under `outputs` the files of each kind of output, each with the SHA-256 digests that
it may have. While a file is being replaced it has two, so that a crash leaves no file unaccounted for.
"""

import hashlib
import json
import os
from pathlib import Path

from ..errors import StorageError
from .disk import sync

FORMAT_VERSION = 1
RESERVED_PREFIX = ".gridchorus-"
RECORD = f"{RESERVED_PREFIX}record"
"""The name has no `.json`, because programs send every `*.json` of an export to a charger."""

Digests = dict[str, list[str]]
"""The contents that each file may have, by its name."""
Outputs = dict[str, Digests]
"""The files of each kind of output, by the kind's name."""


def read_record(folder: Path) -> Outputs | None:
    """Return what the folder's record lists, or None if it has no record."""
    path = folder / RECORD
    if not os.path.lexists(path):
        return None
    try:
        stored = json.loads(path.read_bytes()) if is_plain_file(path) else {}
        version = stored["format_version"]
        if version > FORMAT_VERSION:
            raise StorageError(
                f"{path} has format_version {version}, and this gridchorus reads up to {FORMAT_VERSION}: "
                "upgrade gridchorus, or choose another folder"
            )
        return _checked(stored["outputs"])
    except StorageError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise StorageError(
            f"{path} is damaged, so gridchorus cannot tell its own files from yours: choose another folder, or delete "
            "that file"
        ) from error


def write_record(folder: Path, outputs: Outputs, drafts: Path) -> None:
    """Replace the folder's record in one step, by way of a draft. A record that would list no file is removed."""
    outputs = {kind: files for kind, files in outputs.items() if files}
    if outputs:
        draft = drafts / RECORD
        draft.write_text(json.dumps({"format_version": FORMAT_VERSION, "outputs": outputs}) + "\n", encoding="utf-8")
        sync(draft)
        draft.replace(folder / RECORD)
    else:
        (folder / RECORD).unlink(missing_ok=True)
    sync(folder)


def digest_of(path: Path) -> str:
    """Return the SHA-256 digest of a file's content."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def is_plain_file(path: Path) -> bool:
    """Return whether the path is a file, and no link to one. gridchorus writes no links, so a link is the user's."""
    return path.is_file() and not path.is_symlink()


def is_plain_name(name: object) -> bool:
    """Return whether a name can only mean a file directly inside a folder, and none of the record's own."""
    if not isinstance(name, str) or name in ("", ".", "..") or name.startswith(RESERVED_PREFIX):
        return False
    return not any(character in name for character in "/\\:\0")


def _checked(outputs: Outputs) -> Outputs:
    for files in outputs.values():
        for name, digests in files.items():
            if not is_plain_name(name):
                raise ValueError(f"{name!r} is not the name of a file in the folder")
            if not isinstance(digests, list) or not all(isinstance(digest, str) for digest in digests):
                raise ValueError(f"{name} has no list of digests")
    return outputs
