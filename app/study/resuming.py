"""Keeps a run's checkpoint in its folder, beside the config with which `resume` goes on."""

import shutil
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...coordination.model.algorithms import Admm
from ...errors import InputError
from ..config.settings import Settings

if TYPE_CHECKING:
    from ...coordination.admm.recovery import Saving
    from ...coordination.model.solution import Solution
    from ...results.store.folder import Claim

_FOLDER, _CONFIG = "checkpoint", "config.yaml"


def resumed_config(changes: Mapping[str, Any]) -> Path | None:
    """The config of the run that `resume` names, if it names one."""
    if changes.get("resume") is None:
        return None
    run = Path(str(changes["resume"])).expanduser()
    if not (run / _FOLDER / _CONFIG).is_file():
        why = "has finished, and keeps no checkpoint" if (run / "summary.json").exists() else "holds no checkpoint"
        raise InputError(f"resume: {run} {why if run.exists() else 'does not exist'}.")
    return run / _FOLDER / _CONFIG


def check_resume(settings: Settings) -> None:
    resumed_config({"resume": settings.resume})
    if settings.resume and not isinstance(settings.coordination, Admm):
        raise InputError("resume needs coordination=single_loop, nested or exchange. The others keep no checkpoint.")


def folder_of(settings: Settings) -> str | None:
    """A resumed run is written where it began, unless `out` says otherwise."""
    return settings.out or settings.resume


def is_in_place(settings: Settings) -> bool:
    """Whether the run goes on from a checkpoint in its own folder."""
    paths = [Path(path).expanduser().resolve() for path in (folder_of(settings), settings.resume) if path]
    return len(paths) == 2 and paths[0] == paths[1]


def solve_saving(settings: Settings, claim: "Claim | None", solve: "Callable[[Saving], Solution]") -> "Solution":
    """Call `solve` with the checkpoints that the settings ask for."""
    from ...coordination.admm.checkpoint import STATE
    from ...coordination.admm.recovery import Saving

    earlier = Path(settings.resume).expanduser() / _FOLDER if settings.resume else None
    resume = earlier if earlier and (earlier / STATE).exists() else None
    seconds = settings.checkpoint.seconds
    folder = claim.checkpoint if claim and seconds is not None else None
    if folder and not is_in_place(settings):
        shutil.rmtree(folder, ignore_errors=True)
        _write(folder / _CONFIG, replace(settings, out=None, overwrite=False).to_yaml())
    try:
        solution = solve(Saving(folder, float("inf") if seconds is None else seconds, resume))
    except InputError:
        if folder and not settings.resume and not (folder / STATE).exists():
            shutil.rmtree(folder, ignore_errors=True)
        raise
    if earlier and not resume:
        return replace(solution, notes=(*solution.notes, "No iteration had been saved, so the run started again."))
    return solution


def clear_checkpoint(claim: "Claim", solution: "Solution") -> None:
    """Once the run folder is written. A run that stopped at its iteration limit keeps it, and can go on."""
    from ...coordination.admm.checkpoint import STATE

    if solution.status != "iteration_limit" or not (claim.checkpoint / STATE).exists():
        shutil.rmtree(claim.checkpoint, ignore_errors=True)


def _write(path: Path, text: str) -> None:
    draft = path.with_name(f".{path.name}.part")
    try:
        path.parent.mkdir(exist_ok=True)
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror}): choose another folder with `out`") from error
