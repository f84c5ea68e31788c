"""Keeps a run's checkpoint in its folder, beside the config with which `resume` goes on."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from ...coordination.model.algorithm import Saving
from ...coordination.model.solution import Solution
from ...errors import InputError, StorageError
from ...files.folder import OutputFolder
from ...results.store.files import CONFIG
from ...results.store.folder import CHECKPOINT_FOLDER, checkpoint_of
from ..config.settings import Settings
from .resuming import is_in_place


class RunCheckpoint:
    """The checkpoint of one run, from before its study is built until its folder is written.

    The checkpoint of an earlier run stays until this one has a state to save, so a run that fails at once costs
    nothing. Creating this object raises `StorageError` if saving would cost a file that is not gridchorus's own.

    Attributes:
        is_this_runs: Whether the folder's checkpoint is that of this run, so that `resume` would go on with it.
    """

    def __init__(self, settings: Settings, run_folder: OutputFolder) -> None:
        from ...coordination.admm.checkpoint import STATE

        self._folder = checkpoint_of(run_folder)
        self._state = STATE
        self._saves = settings.coordination.uses_agents and settings.checkpoint.seconds is not None
        self.is_this_runs = is_in_place(settings)
        path = self._folder.path
        if self.is_this_runs:
            # The config is only read, so the user may have edited it.
            self._folder.check([STATE] if self._saves else [], whole=False)
        elif self._saves and (path.is_symlink() or path.is_file()):
            raise StorageError(
                f"{path} is a link or a file, where the run would keep its checkpoint: move it, choose another folder "
                "with `out`, or set checkpoint.seconds=null"
            )
        elif self._saves:
            self._folder.check([CONFIG, STATE])
        else:
            # It is cleared at the end, so its record must be readable.
            self._folder.check([], whole=False)

    def solve(self, settings: Settings, solve: Callable[[Saving], Solution]) -> Solution:
        """Call `solve` with the checkpoints that the settings ask for. They are those of the study as it was built."""
        earlier = Path(settings.resume).expanduser() / CHECKPOINT_FOLDER if settings.resume else None
        resume = earlier if earlier and (earlier / self._state).exists() else None
        seconds = settings.checkpoint.seconds
        saving = Saving(
            folder=self._folder.path if self._saves else None,
            seconds=math.inf if seconds is None else seconds,
            resume=resume,
            before_saving=partial(self._take_over, settings),
        )
        if self._saves and not self._has_state():
            self._take_over(settings)
        try:
            solution = solve(saving)
        except InputError:
            if self.is_this_runs and not is_in_place(settings) and not self._has_state():
                self._folder.remove()
            raise
        if earlier and not resume:
            note = "No iteration had been saved, so the run started again."
            return replace(solution, notes=(*solution.notes, note))
        return solution

    def clear(self, solution: Solution) -> None:
        """Remove the checkpoint once the run is written. One that stopped at its iteration limit can go on."""
        can_go_on = solution.status == "iteration_limit" and self.is_this_runs and self._has_state()
        if not can_go_on and (self.is_this_runs or not self._folder.path.is_symlink()):
            self._folder.remove()

    def _has_state(self) -> bool:
        return self._state in self._folder.earlier()

    def _take_over(self, settings: Settings) -> None:
        """Put this run's config in the place of any earlier checkpoint."""
        if self.is_this_runs:
            return
        self._folder.check([CONFIG, self._state])
        with self._folder.replacing() as drafts:
            (drafts / CONFIG).write_text(replace(settings, out=None, overwrite=False).to_yaml(), encoding="utf-8")
        self.is_this_runs = True
