"""Keeps a run's checkpoint in its folder, beside the config with which `resume` goes on."""

from __future__ import annotations

import math
import shutil
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...errors import InputError, SettingError, StorageError
from ...files import replacing
from ..config.groups import read_yaml
from ..config.released import lacking_values
from ..config.settings import Settings

if TYPE_CHECKING:
    from ...coordination.model.algorithm import Saving
    from ...coordination.model.solution import Solution
    from ...results.store.folder import Claim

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
        raise SettingError("resume needs coordination=single_loop, nested or exchange. The others keep no checkpoint.")


def folder_of(settings: Settings) -> str | None:
    """Return the run folder. A resumed run is written where it began, unless `out` says otherwise."""
    return settings.out or settings.resume


def is_in_place(settings: Settings) -> bool:
    """Return whether the run goes on from a checkpoint in its own folder."""
    if not settings.resume:
        return False
    out = settings.out or settings.resume
    return Path(out).expanduser().resolve() == Path(settings.resume).expanduser().resolve()


def solve_with_checkpoints(settings: Settings, claim: Claim | None, solve: Callable[[Saving], Solution]) -> Solution:
    """Call `solve` with the checkpoints that the settings ask for."""
    from ...coordination.admm.checkpoint import STATE
    from ...coordination.model.algorithm import Saving

    earlier = Path(settings.resume).expanduser() / _FOLDER if settings.resume else None
    resume = earlier if earlier and (earlier / STATE).exists() else None
    seconds = settings.checkpoint.seconds
    folder = claim.checkpoint if claim and seconds is not None else None
    if folder and not is_in_place(settings):
        shutil.rmtree(folder, ignore_errors=True)
        _write_config(folder / _CONFIG, replace(settings, out=None, overwrite=False))
    try:
        solution = solve(Saving(folder=folder, seconds=math.inf if seconds is None else seconds, resume=resume))
    except InputError:
        if folder and not settings.resume and not (folder / STATE).exists():
            shutil.rmtree(folder, ignore_errors=True)
        raise
    if earlier and not resume:
        return replace(solution, notes=(*solution.notes, "No iteration had been saved, so the run started again."))
    return solution


def clear_checkpoint(claim: Claim, solution: Solution) -> None:
    """Remove the checkpoint of a run that has been written. One that stopped at its iteration limit can go on."""
    from ...coordination.admm.checkpoint import STATE

    if solution.status != "iteration_limit" or not (claim.checkpoint / STATE).exists():
        shutil.rmtree(claim.checkpoint, ignore_errors=True)


def _write_config(path: Path, settings: Settings) -> None:
    text = settings.to_yaml()
    try:
        path.parent.mkdir(exist_ok=True)
        with replacing(path) as file:
            file.write(text.encode("utf-8"))
    except OSError as error:
        raise StorageError(f"cannot write {path} ({error.strerror}): choose another folder with `out`") from error
