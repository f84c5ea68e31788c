"""Solves a study and checks the schedule."""

import logging
import os
from dataclasses import replace
from functools import partial
from typing import Any

from ...agents.plugins import snake_case
from ...coordination.model.solution import Solution
from ...coordination.reference.baselines import Uncoordinated
from ...coordination.runtime.base import Runtime
from ...coordination.runtime.local import LocalRuntime
from ...errors import InputError, SettingError
from ...notes import WarningNote
from ...results.result import Result
from ..config.settings import Settings
from .inputs import regulation_signal
from .monitor import Callback
from .run_checkpoint import RunCheckpoint
from .study import Study

logger = logging.getLogger(__name__)


def algorithm_name(settings: Settings) -> str:
    """Return what a result calls the algorithm."""
    return snake_case(type(settings.coordination).__name__)


def earlier_solution(warm_start: Any) -> Solution | None:
    """Return the solution that the key `warm_start` stands for."""
    if isinstance(warm_start, str | os.PathLike):
        try:
            warm_start = Result.load(os.fspath(warm_start))
        except InputError as error:
            raise type(error)(f"warm_start: {error}") from error
    if isinstance(warm_start, Result):
        return warm_start.solution
    if warm_start is None or isinstance(warm_start, Solution):
        return warm_start
    raise SettingError(f"warm_start must be a run folder or a Result, not {warm_start!r}.")


def solve_study(
    study: Study,
    runtime: Runtime,
    callback: Callback | None = None,
    warm_start: Solution | None = None,
    checkpoint: RunCheckpoint | None = None,
) -> Solution:
    """Solve a study with the algorithm of its settings. With a `checkpoint`, it saves and resumes its state."""
    from ...coordination.solve import solve

    settings = study.settings
    algorithm = settings.coordination
    logger.info("Solving with %s", algorithm_name(settings))
    if algorithm.uses_agents:
        links = settings.links
        if links.seed is None:
            links = replace(links, seed=settings.seed)
        run = partial(solve, study.problem, algorithm, runtime, callback, warm_start, links=links)
        solution = checkpoint.solve(settings, lambda saving: run(saving=saving)) if checkpoint else run()
    else:
        with LocalRuntime() as local:
            solution = solve(study.problem, algorithm, local, callback=callback)
    return solution


def checked(study: Study, solution: Solution, with_baseline: bool = True) -> Result:
    """Return the result of a solution: checked in AC, and `with_baseline` set beside uncoordinated charging."""
    from ...results.terms.gather import with_findings

    settings = study.settings
    baseline = None
    if with_baseline and not settings.coordination.is_the_baseline:
        uncoordinated = replace(settings, coordination=Uncoordinated())
        baseline = solve_study(replace(study, settings=uncoordinated), LocalRuntime())
    logger.info("Checking the schedule in AC")
    result = Result.of(
        study.scenario,
        study.network,
        solution,
        baseline,
        algorithm=algorithm_name(settings),
        model=settings.network.model,
        config=settings.to_yaml(),
    )
    result = result.extended(notes=_setting_notes(study, solution))
    result = with_findings(result, study.problem, study.network, baseline)
    signal = None if solution.schedule.reserve_kw is None else regulation_signal(settings)
    if signal:
        from ...results.terms.regulation import follow_signal

        result = follow_signal(result, signal)
    return result


def _setting_notes(study: Study, solution: Solution) -> list[str]:
    """Return the notes on the files of caps, and a warning if the forecast's band was asked for in vain."""
    settings = study.settings
    scenario = study.scenario
    notes = study.cap_files.notes(settings.objectives, scenario.aggregators.name, scenario.horizon.timezone)
    if settings.forecast.confidence is None or not scenario.load.band:
        return notes
    if settings.forecast.method == "perfect":
        notes.append(WarningNote("forecast.confidence has no effect with forecast=perfect, which has no error."))
    elif solution.status == "baseline" or not getattr(settings.coordination, "has_dso", True):
        cause = f"coordination={algorithm_name(settings)}, which does not see the network"
        notes.append(WarningNote(f"forecast.confidence has no effect with {cause}."))
    return notes
