"""Keeps trained models between runs, each under a digest of everything that shaped it."""

import hashlib
import logging
import os
from functools import cache
from pathlib import Path

import platformdirs

from ..errors import StorageError
from ..files.folder import claim
from ..files.kinds import CACHE
from ..notes import WarningNote
from .model import FORMAT_VERSION, TrainedModel, load_model, save_model
from .settings import ForecastSettings
from .training import History, Progress, train

logger = logging.getLogger(__name__)

_MOST_FILES = 200
_WAIT_SECONDS = 10
"""Runs share the cache, and one waits this long for another to finish writing to it."""


def cache_folder() -> Path:
    """Return the folder of cached models: in `GRIDCHORUS_CACHE`, or else where the system keeps a user's caches."""
    root = os.environ.get("GRIDCHORUS_CACHE") or platformdirs.user_cache_dir("gridchorus", appauthor=False)
    return Path(root).expanduser() / "forecast"


def load_or_train(
    history: History, settings: ForecastSettings, seed: int, progress: Progress | None
) -> tuple[TrainedModel, tuple[str, ...]]:
    """Return the cached model or a new one, and notes. A cache that is damaged or cannot be written only costs time."""
    if not settings.cache:
        return train(history, settings, seed, progress), ()
    path = cache_folder() / f"{_digest(history, settings, seed)}.safetensors"
    notes = []
    try:
        if path.is_file():
            logger.info("Reading the cached forecaster %s", path)
            return load_model(path), ()
    except (StorageError, OSError) as error:
        logger.info("The cached forecaster is unusable: %s", error)
        notes.append("The cached forecaster could not be read, so it was trained again.")
    model = train(history, settings, seed, progress)
    try:
        _keep(model, path)
        logger.info("Cached the forecaster as %s", path)
    except StorageError as error:
        notes.append(
            WarningNote(f"The trained forecaster could not be kept, so the next run will train it again: {error}.")
        )
    return model, tuple(notes)


def _keep(model: TrainedModel, path: Path) -> None:
    """Add a model to the cache, and remove the oldest of those that are then too many."""
    with claim(path.parent, CACHE, wait_seconds=_WAIT_SECONDS) as folder:
        with folder.adding(path.name) as draft:
            save_model(model, draft)
        oldest_first = sorted(folder.earlier(), key=lambda name: (folder.path / name).lstat().st_mtime)
        folder.remove(oldest_first[:-_MOST_FILES])


def _digest(history: History, settings: ForecastSettings, seed: int) -> str:
    """Return a hash of the code, the settings and the data that training would use."""
    record = history.record
    hyperparameters = (list(settings.hidden or ()), settings.members, settings.effort, seed)
    split = (str(record.edges[0]), record.load_kw.shape, history.train_end, history.held_end)
    digest = hashlib.sha256(repr((FORMAT_VERSION, _code_digest(), history.design, hyperparameters, split)).encode())
    for values in (record.load_kw, record.calendar.holiday, *record.weather.values()):
        digest.update(values.tobytes())
    return digest.hexdigest()[:32]


@cache
def _code_digest() -> str:
    """Return a hash of this folder's source, so that no release or edit is served another's model."""
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()
