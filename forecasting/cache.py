"""Trained models, kept between runs under a digest of everything that shaped them."""

import hashlib
import os
import sys
from functools import cache
from pathlib import Path

from ..errors import InputError
from .model import FORMAT_VERSION, Model, load_model, save_model
from .settings import ForecastSettings
from .training import History, Progress, train

_MOST_FILES = 200


def cache_folder() -> Path:
    """`GRIDCHORUS_CACHE`, or else the place where the system keeps a user's caches."""
    if chosen := os.environ.get("GRIDCHORUS_CACHE"):
        return Path(chosen).expanduser() / "forecast"
    if sys.platform == "win32":
        root = os.environ.get("LOCALAPPDATA") or "~/AppData/Local"
    else:
        root = os.environ.get("XDG_CACHE_HOME") or ("~/Library/Caches" if sys.platform == "darwin" else "~/.cache")
    return Path(root).expanduser() / "gridchorus" / "forecast"


def trained(
    history: History, settings: ForecastSettings, seed: int, progress: Progress | None
) -> tuple[Model, tuple[str, ...]]:
    """The cached model, or a new one. A cache that is damaged or cannot be written only costs time."""
    if not settings.cache:
        return train(history, settings, seed, progress), ()
    path = cache_folder() / f"{_digest(history, settings, seed)}.safetensors"
    notes = []
    try:
        if path.is_file():
            return load_model(path), ()
    except (InputError, OSError):
        notes.append("The cached forecaster could not be read, so it was trained again.")
    model = train(history, settings, seed, progress)
    try:
        save_model(model, path)
        for old in sorted(path.parent.glob("*.safetensors"), key=lambda file: file.stat().st_mtime)[:-_MOST_FILES]:
            old.unlink(missing_ok=True)
    except OSError as error:
        notes.append(
            f"The trained forecaster could not be kept in {path.parent} ({error.strerror}), so the next run will "
            "train it again. GRIDCHORUS_CACHE names another folder."
        )
    return model, tuple(notes)


def _digest(history: History, settings: ForecastSettings, seed: int) -> str:
    record = history.record
    recipe = (list(settings.hidden or ()), settings.members, settings.effort, seed)
    split = (str(record.edges[0]), record.load_kw.shape, history.train_end, history.held_end)
    digest = hashlib.sha256(repr((FORMAT_VERSION, _code(), history.design, recipe, split)).encode())
    for values in (record.load_kw, record.calendar.holiday, *record.weather.values()):
        digest.update(values.tobytes())
    return digest.hexdigest()[:32]


@cache
def _code() -> str:
    """Changes with the code that trains, so that no release or edit is served another's model."""
    sources = (Path(__file__).with_name(f"{name}.py") for name in ("features", "fitting", "model", "training"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources if source.is_file())).hexdigest()
