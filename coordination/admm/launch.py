"""Puts together the agents, the links and the loop of one run."""

from collections.abc import Callable
from contextlib import closing
from copy import deepcopy
from dataclasses import replace

from ...errors import SettingError
from ..model.algorithm import Run
from ..model.population import EVS
from ..model.solution import Solution
from .channel import Channel, LossAndDelay
from .checkpoint import Checkpoint
from .coordinator import Coordinator, Effort
from .loop import Loop
from .penalty import FixedPenalties, PenaltyRule, ResidualBalancing, ShortageBalancing
from .recovery import Recovery
from .settings import AdmmSettings
from .unreliable import UnreliableCoordinator


def run_admm(run: Run, settings: AdmmSettings, iterate: Callable[[Loop], None]) -> Solution:
    """Host the agents and let `iterate` drive them, as often as faults make that necessary."""
    channels = _channels(run, settings)
    rule = _penalty_rule(run, settings)
    recovery = Recovery(run, settings.max_iterations)

    def attempt(checkpoint: Checkpoint) -> Solution:
        with closing(_coordinator(run, settings, checkpoint, channels)) as agents:
            loop = Loop(
                run=run,
                settings=settings,
                agents=agents,
                rule=rule,
                checkpoint=checkpoint,
                began=recovery.began,
                after_iteration=recovery.after_iteration,
            )
            with recovery.watching(loop):
                iterate(loop)
                return loop.solution()

    solution = recovery.run(attempt)
    notes = list(solution.notes)
    if solution.status == "infeasible" and channels:
        notes.append("Once the limits had proved impossible, each iteration waited until all its messages arrived.")
    return replace(solution, notes=(*notes, *recovery.silences, *_slow_path_notes(run, solution)))


def _penalty_rule(run: Run, settings: AdmmSettings) -> PenaltyRule:
    if settings.penalty_rule is not None:
        return deepcopy(settings.penalty_rule)
    if not settings.adaptive:
        return FixedPenalties()
    return ShortageBalancing() if run.problem.scenario.rules.shares_shortage else ResidualBalancing()


def _channels(run: Run, settings: AdmmSettings) -> list[Channel]:
    """Return the channels that the run's messages pass, and refuse what does not go with them."""
    run.links.check()
    channels: list[Channel] = []
    keys = "coordination.channel needs"
    if not run.links.perfect:
        channels.append(LossAndDelay(run.links, len(run.problem.aggregators)))
        keys = "links.loss, links.max_delay and links.max_staleness need"
    if settings.channel is not None:
        channels.append(deepcopy(settings.channel))
    if channels and not settings.takes_stale_messages:
        raise SettingError(
            f"{keys} coordination=single_loop with order=parallel, "
            "or coordination=exchange: the other loops are not known to converge with stale messages"
        )
    if settings.accelerator is not None and (channels or settings.three_blocks):
        raise SettingError(
            "coordination.accelerator needs perfect links, no channel and order=parallel: "
            "it mixes the states of all agents, which must step together"
        )
    return channels


def _coordinator(run: Run, settings: AdmmSettings, checkpoint: Checkpoint, channels: list[Channel]) -> Coordinator:
    effort = Effort()
    if checkpoint.history:
        last = checkpoint.history[-1]
        effort = Effort(ev_solves=last.ev_solves, messages=last.messages, bytes=last.bytes)
    arguments = (run.problem, run.runtime, settings, checkpoint.start, effort)
    if not channels:
        return Coordinator(*arguments)
    return UnreliableCoordinator(*arguments, channels=channels, max_staleness=run.links.max_staleness)


def _slow_path_notes(run: Run, solution: Solution) -> list[str]:
    slow = dict(run.problem.slow_parts)
    notes = []
    if EVS in slow:
        last = solution.history[-1]
        notes.append(
            f"EVs took the cvxpy path, not the compiled one, because of: {', '.join(slow.pop(EVS))}. "
            f"The run needed {1e3 * last.seconds / max(last.ev_solves, 1):.2g} ms for each step of a car."
        )
    if slow:
        names = sorted({run.problem.populations[position].name for position in slow})
        notes.append(f"These devices took the cvxpy path, not a compiled one: {', '.join(names)}.")
    return notes
