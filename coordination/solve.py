"""Runs any algorithm on a problem."""

import logging
import time
from dataclasses import replace

from ..agents.precompile import load_kernels
from .admm.algorithms import SingleLoop
from .model.algorithm import Algorithm, Callback, Run, Saving
from .model.links import Links
from .model.problem import Problem
from .model.solution import Solution
from .model.term_checks import check_terms
from .runtime.base import Runtime
from .runtime.local import LocalRuntime

logger = logging.getLogger(__name__)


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
    """Check the problem's terms and solve it: by default with the single loop, in this process. See `Run`."""
    algorithm = algorithm or SingleLoop()
    if runtime is None:
        with LocalRuntime() as local:
            return solve(problem, algorithm, local, callback, warm_start, links=links, saving=saving)
    run = Run(
        problem=problem,
        runtime=runtime,
        callback=callback,
        warm_start=warm_start,
        links=links or Links(),
        saving=saving or Saving(),
    )
    check_terms(problem)
    load_kernels()
    algorithm.prepare(run)
    began = time.perf_counter()
    solution = algorithm.solve(run)
    seconds = time.perf_counter() - began
    logger.info("%s ended as %s in %.3g s", type(algorithm).__name__, solution.status, seconds)
    notes = solution.notes
    if not algorithm.uses_agents and (run.links.silent or not run.links.perfect):
        notes = (*notes, "This method sends no messages, so links.* had no effect.")
    return replace(solution, solve_seconds=seconds, notes=notes)
