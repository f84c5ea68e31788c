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


def checked(study: Study, solution: Solution) -> Result:
    """Return the result of a solution: checked in AC, and set beside uncoordinated charging."""
    from ...results.terms.gather import with_findings

    settings = study.settings
    baseline = None
    if not settings.coordination.is_the_baseline:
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
    names = study.scenario.aggregators.name
    result = result.extended(notes=study.cap_files.notes(settings.objectives, names, study.scenario.horizon.timezone))
    result = with_findings(result, study.problem, study.network, baseline)
    signal = None if solution.schedule.reserve_kw is None else regulation_signal(settings)
    if signal:
        from ...results.terms.regulation import follow_signal

        result = follow_signal(result, signal)
    return result
