"""Keeps a run going through dead agents, silent ones and interruptions.

Each is met in the same way: take the schedules and prices that the agents have reached, and start a new team there.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from ...agents.messages import StepParameters
from ...agents.tolerances import LIMIT_TOLERANCE
from ...errors import InputError, nearest
from ..model.algorithms import Admm, Nested
from ..model.fingerprint import fingerprint_of
from ..model.problem import Problem
from ..model.solution import Iteration, Solution
from ..runtime.base import AgentLostError, Runtime
from . import checkpoint
from .checkpoint import Progress
from .coordinator import Team
from .links import Links
from .partition import silent_sessions
from .penalty import Tuner
from .stopping import Referee
from .unreliable import LossyTeam
from .warm_start import Start

_FUTILE_LOSSES = 4
"""So many losses with no iteration between them are no accident."""
_SAVING_SHARE = 0.02
"""Of the run's time, the most that saving its state takes."""


@dataclass(frozen=True)
class Saving:
    """Where a run keeps its checkpoint, how often it renews it, and the folder of one to go on from."""

    folder: Path | None = None
    seconds: float = 10.0
    """0 saves after every iteration, whatever that costs."""
    resume: Path | None = None


class _FellSilentError(Exception):
    """Leaves the loop, so that it can start again around the silent."""


class Supervisor:
    def __init__(
        self, problem: Problem, settings: Admm, runtime: Runtime, start: Start, links: Links, saving: Saving
    ) -> None:
        _check(links, problem, settings)
        self._problem, self._settings, self._runtime = problem, settings, runtime
        self._links, self._saving = links, saving
        self._progress = Progress(start)
        self._eased: tuple[float, float] | None = None
        self._silences: list[str] = []
        self._loop: tuple[Team, Tuner, Referee] | None = None
        self._warm, self._due = start.power_kw is not None, time.perf_counter() + saving.seconds
        if saving.resume:
            self._resume(saving.resume)

    def run(self, attempt: Callable[[Start], Solution]) -> Solution:
        """Call `attempt`, which runs the loop under this supervisor, until it comes to an end."""
        losses, reached = 0, -1
        try:
            while True:
                self._hold([name for name, last in self._links.silent.items() if last <= self._iterations], "")
                try:
                    solution = attempt(self._progress.start)
                    break
                except _FellSilentError:
                    pass
                except AgentLostError as error:
                    losses, reached = 1 + losses * (self._iterations == reached), self._iterations
                    self._recover(error, losses)
        finally:
            self._runtime.stand_ins = frozenset()
        if solution.status == "infeasible" and not self._links.perfect:
            self._note("Once the limits had proved impossible, each iteration waited until all its messages arrived.")
        # A bound for the cars that can still move is none for the whole problem.
        bound = None if self._progress.start.held else solution.lower_bound
        return replace(solution, lower_bound=bound, notes=(*solution.notes, *self._progress.notes, *self._silences))

    @contextmanager
    def team(self, start: Start, dso: tuple[bool] | None) -> Iterator[Team]:
        arguments = (self._problem, self._runtime, start, dso)
        with closing(Team(*arguments) if self._links.perfect else LossyTeam(*arguments, self._links)) as team:
            try:
                yield team
                if len(self._loop[2].history if self._loop else ()) >= self._settings.max_iterations:
                    self._keep(only_on_disk=True)
            except (AgentLostError, _FellSilentError):
                self._keep()
                raise
            except KeyboardInterrupt:
                self._keep(only_on_disk=True)
                raise
            finally:
                self._loop = None

    def begin(self, team: Team, tuner: Tuner, referee: Referee) -> None:
        """Put a new loop where the last one was."""
        self._loop, history = (team, tuner, referee), self._progress.history
        referee.history += history
        if history:
            team.ev_solves, team.messages, team.bytes = history[-1].ev_solves, history[-1].messages, history[-1].bytes
        settings, lag, saved = self._settings, self._links.round_trip, self._progress.tuning
        if settings.adaptive and saved:
            tuner.tuning = replace(tuner.tuning, ev_penalty=saved.ev_penalty, dso_penalty=saved.dso_penalty)
        elif settings.adaptive and lag > 1 and not (settings.penalty or settings.dso_penalty):
            # A target that is out of date should pull less, and the DSO's has crossed twice as many links.
            self._eased = (math.sqrt(lag), lag)
            tuner.tuning = _scaled(tuner.tuning, 1 / math.sqrt(lag), 1 / lag)

    @cached_property
    def began(self) -> float:
        """The clock's time at which the run would have begun, had it never stopped."""
        return time.perf_counter() - (self._progress.history[-1].seconds if self._progress.history else 0.0)

    def attending(self, callback: Callable[[Iteration], bool | None] | None) -> Callable[[Iteration], bool]:
        """The user's callback, with what the supervisor does after each iteration."""

        def attend(row: Iteration) -> bool:
            self._firm_up(row)
            self._save_if_due()
            if (callback and callback(row)) or row.iteration >= self._settings.max_iterations:
                return True
            silent = self._links.silent.items()
            if any(last <= row.iteration and name not in self._progress.start.held for name, last in silent):
                raise _FellSilentError
            return False

        return attend

    def _firm_up(self, row: Iteration) -> None:
        """A limit that is still broken after two round trips needs its price to climb, which low penalties slow."""
        if (
            self._eased
            and self._loop
            and row.iteration >= 2 * self._links.round_trip
            and row.worst_violation > LIMIT_TOLERANCE
        ):
            tuner = self._loop[1]
            tuner.tuning, self._eased = _scaled(tuner.tuning, *self._eased), None

    def _save_if_due(self) -> None:
        now = time.perf_counter()
        if now >= self._due:
            self._keep(only_on_disk=not self._runtime.mortal)
            took = time.perf_counter() - now
            self._due = now + (self._saving.seconds and max(self._saving.seconds, took / _SAVING_SHARE))

    @property
    def _iterations(self) -> int:
        return len(self._progress.history)

    @cached_property
    def _fingerprint(self) -> dict[str, str]:
        return fingerprint_of(self._problem)

    def _keep(self, only_on_disk: bool = False) -> None:
        """Take a snapshot of the loop, and write it if there is a folder."""
        if not self._loop or (only_on_disk and not self._saving.folder):
            return
        team, tuner, referee = self._loop
        if len(referee.history) == self._iterations:
            return
        self._forget_warm_start()
        start, history = team.snapshot(self._progress.start), tuple(referee.history)
        self._progress = replace(self._progress, start=start, tuning=tuner.tuning, history=history)
        if self._saving.folder:
            try:
                checkpoint.save(self._saving.folder, self._progress, self._fingerprint)
            except OSError as error:
                self._note(f"A checkpoint could not be written to {self._saving.folder}: {error.strerror or error}.")

    def _forget_warm_start(self) -> None:
        """Its schedules were made for another problem, so no car can be held to them."""
        if self._warm:
            self._progress, self._warm = (
                replace(self._progress, start=replace(self._progress.start, power_kw=None)),
                False,
            )

    def _resume(self, folder: Path) -> None:
        self._progress, self._warm = checkpoint.load(folder, self._problem), False
        if self._iterations >= self._settings.max_iterations:
            raise InputError(
                f"resume: the run in {folder} has had {self._iterations} iterations. "
                f"Raise coordination.max_iterations from {self._settings.max_iterations}"
            )
        self._note(f"Resumed from a checkpoint after iteration {self._iterations}.")

    def _recover(self, error: AgentLostError, losses: int) -> None:
        if losses >= _FUTILE_LOSSES:
            raise InputError(
                f"{error}, and {losses} starts in a row have not finished an iteration. "
                "Memory may be short, or an objective term may crash or hang its process"
            ) from error
        stranded = [name for name in self._runtime.stranded() if name not in self._runtime.stand_ins]
        self._runtime.stand_ins |= set(stranded)
        self._note(f"After iteration {self._iterations}, {error}. The run went on with new actors.")
        self._hold(stranded, ", and no node that fits runtime.pin is left")

    def _hold(self, names: list[str], why: str) -> None:
        names = [name for name in names if name not in self._progress.start.held]
        if not names:
            return
        self._forget_warm_start()
        start = self._progress.start
        self._progress = replace(self._progress, start=replace(start, held=start.held | set(names)))
        cars, listed = silent_sessions(self._problem, names).sum(), ", ".join(names[:5]) + ", ..." * (len(names) > 5)
        since = min(self._links.silent.get(name, self._iterations) for name in names)
        self._silences.append(
            f"{listed} fell silent after iteration {min(since, self._iterations)}{why}. "
            f"{cars:,} {'car is' if cars == 1 else 'cars are'} held at the last feasible schedule that is known, "
            "and the plan is optimal only for the rest."
        )

    def _note(self, sentence: str) -> None:
        if sentence not in self._progress.notes:
            self._progress = replace(self._progress, notes=(*self._progress.notes, sentence))


def _scaled(tuning: StepParameters, below: float, above: float) -> StepParameters:
    return replace(tuning, ev_penalty=tuning.ev_penalty * below, dso_penalty=tuning.dso_penalty * above)


def _check(links: Links, problem: Problem, settings: Admm) -> None:
    links.check()
    if not links.perfect and (isinstance(settings, Nested) or getattr(settings, "order", "") == "thesis"):
        raise InputError(
            "links.loss, links.max_delay and links.max_staleness need coordination=single_loop with order=parallel, "
            "or coordination=exchange: the other loops are not known to converge with stale messages"
        )
    names = problem.scenario.aggregators.name
    if others := [name for name in links.silent if name not in names]:
        known = set(map(str, problem.scenario.sessions.session_id))
        for name in others:
            if name not in known:
                raise InputError(f"links.silent: no aggregator or session is named {name}.{nearest(name, names)}")
