"""Finds the checkpoint that the key `resume` names, and the folder that the resumed run is written to."""

from pathlib import Path
from typing import Any

from ...errors import SettingError, StorageError
from ..config.groups import read_yaml
from ..config.released import lacking_values
from ..config.settings import Settings

_FOLDER = "checkpoint"
_CONFIG = "config.yaml"


def resumed_config(resume: Any) -> Path | None:
    """Return the config file of the run that the key `resume` names, if it names one."""
    if resume is None:
        return None
    run = Path(str(resume)).expanduser()
    config = run / _FOLDER / _CONFIG
    if config.is_file():
        return config
    if not run.exists():
        raise StorageError(f"resume: {run} does not exist.")
    if (run / "summary.json").exists():
        raise StorageError(f"resume: {run} has finished, and keeps no checkpoint.")
    raise StorageError(f"resume: {run} holds no checkpoint.")


def resumed_values(resume: Any) -> dict[str, Any]:
    """Return the keys that an earlier release's checkpoint lacks, for a run that starts from other settings."""
    config = resumed_config(resume)
    return {} if config is None else lacking_values(read_yaml(config))


def check_resume(settings: Settings) -> None:
    """Refuse a `resume` that names no checkpoint, or that the algorithm cannot use."""
    resumed_config(settings.resume)
    if settings.resume and not settings.coordination.uses_agents:
        raise SettingError(
            "resume needs coordination=single_loop, or another method with agents. The others keep no checkpoint."
        )


def folder_of(settings: Settings) -> str | None:
    """Return the run folder. A resumed run is written where it began, unless `out` says otherwise."""
    return settings.out or settings.resume


def is_in_place(settings: Settings) -> bool:
    """Return whether the run goes on from a checkpoint in its own folder."""
    if not settings.resume:
        return False
    out = settings.out or settings.resume
    return Path(out).expanduser().resolve() == Path(settings.resume).expanduser().resolve()
