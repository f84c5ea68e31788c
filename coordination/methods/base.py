"""The base class of a method that is not ADMM, and drives the same agents."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar, cast

from ...errors import SettingError, TermError
from ..admm.channel import Channel
from ..admm.launch import MAYBE_NOT_LEAST, channels_of, run_loop
from ..admm.loop import Loop
from ..admm.partition import workload
from ..admm.settings import AdmmSettings
from ..model.algorithm import Algorithm, Run
from ..model.solution import Solution
from .agents import Agents
from .asking import AskingCoordinator


@dataclass(frozen=True)
class AgentMethod(Algorithm):
    """A method that sets prices, and asks the agents for their answers. A subclass writes `iterate`.

    It gets the history, the certificate, checkpoints, `links`, the recovery from faults and all that a result has.

    Attributes:
        tolerance: The share of the objective by which an optimal schedule may, provably, be above the optimum.
        max_iterations: The run ends with the status `iteration_limit` after this many.
        channel: What every message passes.

    Raises:
        SettingError: If a setting is out of range.
    """

    uses_agents: ClassVar[bool] = True

    channel: Channel | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._loop_settings()

    def iterate(self, agents: Agents) -> None:
        """Loop over `agents.iterations()`, and ask the agents in each. Leaving the loop early ends the run.

        It is called again after a fault, and for each stage of an infeasible day.
        """
        raise SettingError(f"coordination: {type(self).__name__} needs a method iterate(agents)")

    def prepare(self, run: Run) -> None:
        """Start the runtime's hosts."""
        run.runtime.prepare(*workload(run.problem))

    def solve(self, run: Run) -> Solution:
        """Host the agents, and call `iterate`."""
        if run.links.max_staleness:
            raise SettingError(f"links.max_staleness is for the ADMM loop: {type(self).__name__} waits for every shard")
        settings = self._loop_settings()
        host = partial(AskingCoordinator, channels=channels_of(run, settings))
        solution = run_loop(run, settings, self._drive, host, notes_if_infeasible=[MAYBE_NOT_LEAST])
        # The method has no penalty for a warm start to take over.
        return replace(solution, penalty=None)

    def _drive(self, loop: Loop) -> None:
        done = len(loop.history)
        while True:
            rows_before = len(loop.history)
            agents = Agents(loop, cast(AskingCoordinator, loop.agents), done)
            self.iterate(agents)
            agents.end_iteration()
            if len(loop.history) == rows_before:
                raise TermError(f"iterate of {type(self).__name__} must loop over agents.iterations()")
            if loop.finished or not loop.restarted:
                return
            done = 0

    def _loop_settings(self) -> AdmmSettings:
        return AdmmSettings(
            tolerance=self.tolerance,
            max_iterations=self.max_iterations,
            record=self.record,
            adaptive=False,
            channel=self.channel,
        )
