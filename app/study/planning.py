"""Solves a study and checks the schedule."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from ...coordination.model.algorithms import Admm, Uncoordinated
from ...coordination.model.solution import Iteration, Solution
from ...coordination.runtime.base import Runtime
from ...coordination.runtime.local import LocalRuntime
from ...errors import InputError
from ...results.result import Result
from ...results.store.folder import Claim
from ..config.settings import Settings
from ..config.terms import snake_case
from .inputs import regulation_signal
from .resuming import solve_saving
from .study import Study

Callback = Callable[[Iteration], bool | None]


def names_of(settings: Settings) -> dict[str, str]:
    """What a result calls the algorithm and the network model."""
    return {"algorithm": snake_case(type(settings.coordination).__name__), "model": settings.network.model}


def earlier_solution(warm_start: Any) -> Solution | None:
    if isinstance(warm_start, str | os.PathLike):
        try:
            warm_start = Result.load(os.fspath(warm_start))
        except InputError as error:
            raise InputError(f"warm_start: {error}") from error
    if isinstance(warm_start, Result):
        return warm_start.solution
    if warm_start is None or isinstance(warm_start, Solution):
        return warm_start
    raise InputError(f"warm_start must be a run folder or a Result, not {warm_start!r}.")


def solve_study(
    study: Study,
    runtime: Runtime,
    callback: Callback | None = None,
    warm_start: Solution | None = None,
    folder: Claim | None = None,
) -> Solution:
    """With a `folder`, the run keeps a checkpoint there."""
    from ...coordination.solve import solve

    settings = study.settings
    algorithm, links = settings.coordination, settings.links
    if isinstance(algorithm, Admm):
        links = replace(links, seed=settings.seed if links.seed is None else links.seed)
        run = partial(solve, study.problem, algorithm, runtime, callback, warm_start, links=links)
        return solve_saving(settings, folder, lambda saving: run(saving=saving))
    with LocalRuntime() as local:
        return solve(study.problem, algorithm, local, callback=callback)


def checked(study: Study, solution: Solution) -> Result:
    """The solution after the AC check, beside uncoordinated charging."""
    from ...results.terms.by_term import with_findings

    settings, baseline = study.settings, None
    if not isinstance(settings.coordination, Uncoordinated):
        baseline = solve_study(replace(study, settings=replace(settings, coordination=Uncoordinated())), LocalRuntime())
    scenario, network = study.scenario, study.network
    result = Result.of(scenario, network, solution, baseline, **names_of(settings), config=settings.to_yaml())
    result = with_findings(result, study.problem, network, baseline)
    if solution.schedule.reserve_kw is not None and (signal := regulation_signal(settings)):
        from ...results.terms.regulation import follow_signal

        result = follow_signal(result, signal)
    return result
