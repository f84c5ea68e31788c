"""Puts together the agents, the links and the loop of one run."""

from collections.abc import Callable, Sequence
from contextlib import closing
from copy import deepcopy
from dataclasses import replace
from functools import partial

from ...errors import SettingError
from ..model.algorithm import Run
from ..model.population import EVS
from ..model.solution import Solution
from .channel import Channel, LossAndDelay, Noise, Quantiser, delays
from .checkpoint import Checkpoint
from .coordinator import Coordinator, Effort, Hosting
from .loop import Loop
from .penalty import FixedPenalties, PenaltyRule, ResidualBalancing, ShortageBalancing
from .recording import Recorder
from .recovery import Recovery
from .settings import AdmmSettings
from .unreliable import UnreliableCoordinator

MAYBE_NOT_LEAST = (
    "This method had a fixed number of iterations in which to find the least violation. "
    "The default, coordination=single_loop, may find a smaller one."
)


def run_admm(run: Run, settings: AdmmSettings, iterate: Callable[[Loop], None]) -> Solution:
    """Run a form of ADMM, on perfect links or through channels."""
    channels = channels_of(run, settings)
    is_default_rule = settings.penalty_rule is None or isinstance(settings.penalty_rule, ResidualBalancing)
    notes = [] if is_default_rule else [MAYBE_NOT_LEAST]
    if not channels:
        return run_loop(run, settings, iterate, Coordinator, notes_if_infeasible=notes)
    host = partial(UnreliableCoordinator, channels=channels, max_staleness=run.links.max_staleness)
    notes.append("Once the limits had proved impossible, each iteration waited until all its messages arrived as sent.")
    return run_loop(run, settings, iterate, host, notes_if_infeasible=notes)


def run_loop(
    run: Run,
    settings: AdmmSettings,
    iterate: Callable[[Loop], None],
    host: Callable[[Hosting], Coordinator],
    notes_if_infeasible: Sequence[str],
) -> Solution:
    """Host the agents and let `iterate` drive them, as often as faults make that necessary."""
    rule = _penalty_rule(run, settings)
    recovery = Recovery(run, settings.max_iterations)
    recorder = Recorder(run.problem.shape) if settings.record else None

    def after_iteration(loop: Loop) -> bool:
        if recorder:
            recorder.end_iteration(len(loop.history))
        return recovery.after_iteration(loop)

    def attempt(checkpoint: Checkpoint) -> Solution:
        if recorder:
            recorder.begin_iteration()
        hosting = Hosting(
            problem=run.problem,
            runtime=run.runtime,
            settings=settings,
            start=checkpoint.start,
            effort=_effort_of(checkpoint),
            recorder=recorder,
        )
        with closing(host(hosting)) as agents:
            loop = Loop(
                run=run,
                settings=settings,
                agents=agents,
                rule=rule,
                checkpoint=checkpoint,
                began=recovery.began,
                after_iteration=after_iteration,
            )
            with recovery.watching(loop):
                iterate(loop)
                return loop.solution()

    solution = recovery.run(attempt)
    notes = list(solution.notes)
    if solution.status == "infeasible":
        notes += notes_if_infeasible
    iterates = recorder.iterates(last=len(solution.history)) if recorder else None
    if iterates and iterates.iterations[0] > 1:
        notes.append(f"A checkpoint keeps no messages, so the iterates begin at iteration {iterates.iterations[0]}.")
    return replace(solution, notes=(*notes, *recovery.silences, *_slow_path_notes(run, solution)), iterates=iterates)


def channels_of(run: Run, settings: AdmmSettings) -> list[Channel]:
    """Return the channels that the run's messages pass, and refuse what does not go with them."""
    links = run.links
    links.check()
    channels: list[Channel] = []
    if links.noise_kw:
        channels.append(Noise(deviation_kw=links.noise_kw, seed=links.seed or 0))
    if links.quantise_kw:
        channels.append(Quantiser(step_kw=links.quantise_kw))
    if not links.timely:
        channels.append(LossAndDelay(links, len(run.problem.aggregators)))
    if settings.channel is not None:
        channels.append(deepcopy(settings.channel))

    may_be_stale = any(map(delays, channels))
    if may_be_stale and not settings.takes_stale_messages:
        keys = "links.loss, links.max_delay and links.max_staleness need"
        if links.timely:
            keys = "with a `delay`, coordination.channel needs"
        raise SettingError(
            f"{keys} coordination=single_loop with order=parallel, "
            "or coordination=exchange: the other loops are not known to converge with stale messages"
        )
    if settings.accelerator is not None and (may_be_stale or settings.three_blocks):
        raise SettingError(
            "coordination.accelerator needs perfect links, or ones that lose and delay nothing, and order=parallel: "
            "it mixes the states of all agents, which must step together"
        )
    return channels


def _penalty_rule(run: Run, settings: AdmmSettings) -> PenaltyRule:
    if isinstance(settings.penalty_rule, PenaltyRule):
        return deepcopy(settings.penalty_rule)
    if not settings.adaptive:
        return FixedPenalties()
    return ShortageBalancing() if run.problem.scenario.rules.shares_shortage else ResidualBalancing()


def _effort_of(checkpoint: Checkpoint) -> Effort:
    if not checkpoint.history:
        return Effort()
    last = checkpoint.history[-1]
    return Effort(ev_solves=last.ev_solves, messages=last.messages, bytes=last.bytes)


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
