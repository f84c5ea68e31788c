"""Keeps a run going through dead agents, silent ones and interruptions.

Each is met in the same way: take the schedules and prices that the agents have reached, and start new agents there.
"""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from ...errors import ClusterError, SettingError, StorageError, nearest
from ...notes import WarningNote
from ..model.algorithm import Run
from ..model.fingerprint import fingerprint_of
from ..model.population import EVS
from ..model.solution import Solution
from ..runtime.base import AgentLostError
from .checkpoint import Checkpoint, load, save
from .loop import Loop
from .warm_start import start_from

logger = logging.getLogger(__name__)

_FUTILE_LOSSES = 4
"""So many losses with no iteration between them are no accident."""
_SAVING_SHARE = 0.02
"""The most of a run's time that saving its state takes."""


class _FellSilentError(Exception):
    """Leaves the loop, so that it can start again around the silent."""


class Recovery:
    """Keeps the newest checkpoint of one run, in memory and on disk, and starts the loop again from it.

    Attributes:
        began: The clock's time at which the run would have begun, had it never stopped.
        silences: A sentence for each time that agents fell silent. Unlike other notes, no checkpoint keeps them.
    """

    def __init__(self, run: Run, max_iterations: int) -> None:
        _check_silent_names(run)
        self._run = run
        self._max_iterations = max_iterations
        self._checkpoint = Checkpoint(start_from(run.warm_start, run.problem))
        self._has_warm_start = run.warm_start is not None
        self.silences: list[str] = []
        self._save_at = time.perf_counter() + run.saving.seconds
        if run.saving.resume:
            self._resume(run.saving.resume)
        history = self._checkpoint.history
        self.began = time.perf_counter() - (history[-1].seconds if history else 0.0)

    def run(self, attempt: Callable[[Checkpoint], Solution]) -> Solution:
        """Call `attempt`, which runs the loop from a checkpoint, until it comes to an end."""
        losses_in_a_row = 0
        last_loss_at = -1
        try:
            while True:
                self._hold(self._silent_after(self._iterations))
                try:
                    solution = attempt(self._checkpoint)
                    break
                except _FellSilentError:
                    pass
                except AgentLostError as error:
                    losses_in_a_row = losses_in_a_row + 1 if self._iterations == last_loss_at else 1
                    last_loss_at = self._iterations
                    self._recover(error, losses_in_a_row)
        finally:
            self._run.runtime.stand_ins = frozenset()
        # A bound for the cars that can still move is none for the whole problem.
        bound = None if self._checkpoint.start.held else solution.lower_bound
        return replace(solution, lower_bound=bound, notes=(*solution.notes, *self._checkpoint.notes))

    @contextmanager
    def watching(self, loop: Loop) -> Iterator[None]:
        """Take a last checkpoint if the loop is cut short: by a fault, by Ctrl-C or by its iteration limit."""
        try:
            yield
            if len(loop.history) >= self._max_iterations:
                self._save_to_disk(loop)
        except (AgentLostError, _FellSilentError):
            self._save(loop)
            raise
        except KeyboardInterrupt:
            self._save_to_disk(loop)
            raise

    def after_iteration(self, loop: Loop) -> bool:
        """Save if that is due, call the user's callback, and return whether the run must stop."""
        row = loop.history[-1]
        self._save_if_due(loop)
        callback = self._run.callback
        if (callback and callback(row)) or row.iteration >= self._max_iterations:
            return True
        if self._silent_after(row.iteration):
            raise _FellSilentError
        return False

    @property
    def _iterations(self) -> int:
        return len(self._checkpoint.history)

    @cached_property
    def _fingerprint(self) -> dict[str, str]:
        return fingerprint_of(self._run.problem)

    def _silent_after(self, iteration: int) -> list[str]:
        """Return who answers no more after an iteration, and is not yet held."""
        held = self._checkpoint.start.held
        return [name for name, last in self._run.links.silent.items() if last <= iteration and name not in held]

    def _save_if_due(self, loop: Loop) -> None:
        now = time.perf_counter()
        if now < self._save_at:
            return
        if self._run.runtime.mortal:
            self._save(loop)
        else:
            self._save_to_disk(loop)
        wait = self._run.saving.seconds
        if wait:
            wait = max(wait, (time.perf_counter() - now) / _SAVING_SHARE)
        self._save_at = now + wait

    def _save_to_disk(self, loop: Loop) -> None:
        if self._run.saving.folder:
            self._save(loop)

    def _save(self, loop: Loop) -> None:
        """Take a checkpoint of the loop, and write it if there is a folder."""
        if len(loop.history) == self._iterations:
            return
        self._forget_warm_start()
        start = loop.agents.snapshot(self._checkpoint.start)
        self._checkpoint = replace(
            self._checkpoint, start=start, parameters=loop.parameters, history=tuple(loop.history)
        )
        folder = self._run.saving.folder
        if folder:
            try:
                if self._run.saving.before_saving:
                    self._run.saving.before_saving()
                save(folder, self._checkpoint, self._fingerprint)
                logger.debug("Saved a checkpoint after iteration %d", self._iterations)
            except StorageError as error:
                self._note(WarningNote(f"A checkpoint could not be saved: {error}."))

    def _forget_warm_start(self) -> None:
        """Its schedules were made for another problem, so no car can be held to them."""
        if self._has_warm_start:
            self._checkpoint = replace(self._checkpoint, start=replace(self._checkpoint.start, power_kw={}))
            self._has_warm_start = False

    def _resume(self, folder: Path) -> None:
        self._checkpoint = load(folder, self._run.problem)
        self._has_warm_start = False
        if self._iterations >= self._max_iterations:
            raise SettingError(
                f"resume: the run in {folder} has had {self._iterations} iterations. "
                f"Raise coordination.max_iterations from {self._max_iterations}"
            )
        self._note(f"Resumed from a checkpoint after iteration {self._iterations}.")

    def _recover(self, error: AgentLostError, losses_in_a_row: int) -> None:
        if losses_in_a_row >= _FUTILE_LOSSES:
            raise ClusterError(
                f"{error}, and {losses_in_a_row} starts in a row have not finished an iteration. "
                "Memory may be short, or an objective term may crash or hang its process"
            ) from error
        runtime = self._run.runtime
        stranded = [name for name in runtime.stranded() if name not in runtime.stand_ins]
        runtime.stand_ins |= set(stranded)
        self._note(f"After iteration {self._iterations}, {error}. The run went on with new actors.")
        self._hold(stranded, why=", and no node that fits runtime.pin is left")

    def _hold(self, names: list[str], why: str = "") -> None:
        """From now on, keep the named aggregators and sessions at their last known schedules."""
        names = [name for name in names if name not in self._checkpoint.start.held]
        if not names:
            return
        self._forget_warm_start()
        start = self._checkpoint.start
        self._checkpoint = replace(self._checkpoint, start=replace(start, held=start.held | set(names)))
        problem = self._run.problem
        cars = problem.populations[EVS].named(names, problem.scenario.aggregators.name).sum()
        listed = ", ".join([*names[:5], "..."] if len(names) > 5 else names)
        since = min(self._iterations, *(self._run.links.silent.get(name, self._iterations) for name in names))
        self.silences.append(
            WarningNote(
                f"{listed} fell silent after iteration {since}{why}. "
                f"{cars:,} {'car is' if cars == 1 else 'cars are'} held at the last feasible schedule that is known, "
                "and the plan is optimal only for the rest."
            )
        )
        logger.info("%s", self.silences[-1])

    def _note(self, sentence: str) -> None:
        if sentence not in self._checkpoint.notes:
            logger.info("%s", sentence)
            self._checkpoint = replace(self._checkpoint, notes=(*self._checkpoint.notes, sentence))


def _check_silent_names(run: Run) -> None:
    aggregators = run.problem.scenario.aggregators.name
    others = [name for name in run.links.silent if name not in aggregators]
    if not others:
        return
    sessions = set(map(str, run.problem.scenario.sessions.session_id))
    for name in others:
        if name not in sessions:
            raise SettingError(f"links.silent: no aggregator or session is named {name}.{nearest(name, aggregators)}")
