"""Runs any algorithm on a problem."""

import time
from dataclasses import replace

from .admm.links import Links
from .admm.loop import Callback, run_admm
from .admm.partition import census
from .admm.recovery import Saving
from .admm.warm_start import start_from
from .model.algorithms import Admm, Algorithm, Central, Constant, SingleLoop, Uncoordinated
from .model.problem import Problem
from .model.solution import Solution
from .model.term_checks import screen
from .precompile import load_kernels
from .reference.baselines import run_baseline
from .runtime.base import Runtime
from .runtime.local import LocalRuntime


def solve(
    problem: Problem,
    algorithm: Algorithm | None = None,
    runtime: Runtime | None = None,
    callback: Callback | None = None,
    warm_start: Solution | None = None,
    *,
    links: Links | None = None,
    saving: Saving | None = None,
) -> Solution:
    """By default the single loop, in this process. Only the ADMM algorithms use the runtime, the warm start,
    unreliable `links` and the checkpoints of `saving`.

    `callback` gets each iteration's row of the history, and stops the run by returning True.
    """
    algorithm = algorithm or SingleLoop()
    if runtime is None:
        with LocalRuntime() as local:
            return solve(problem, algorithm, local, callback, warm_start, links=links, saving=saving)
    screen(problem)
    load_kernels()
    if isinstance(algorithm, Admm):
        runtime.prepare(*census(problem))
        began = time.perf_counter()
        solution = run_admm(problem, algorithm, runtime, callback, start_from(warm_start, problem), links, saving)
        if problem.slow_terms:
            solution = replace(solution, notes=(*solution.notes, _slow_path_note(problem, solution)))
    elif isinstance(algorithm, Central):
        from .reference.central import run_central

        began = time.perf_counter()
        solution = run_central(problem, algorithm, callback)
    elif isinstance(algorithm, Uncoordinated | Constant):
        began = time.perf_counter()
        solution = run_baseline(problem, algorithm)
    else:
        raise TypeError(f"not an algorithm that can run: {algorithm!r}")
    if links and (links.silent or not links.perfect) and not isinstance(algorithm, Admm):
        solution = replace(
            solution, notes=(*solution.notes, "This method sends no messages, so links.* had no effect.")
        )
    return replace(solution, solve_seconds=time.perf_counter() - began)


def _slow_path_note(problem: Problem, solution: Solution) -> str:
    last = solution.history[-1]
    return (
        f"EVs took the cvxpy path, not the compiled one, because of: {', '.join(problem.slow_terms)}. "
        f"The run needed {1e3 * last.seconds / max(last.ev_solves, 1):.2g} ms for each step of a car."
    )
