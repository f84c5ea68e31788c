"""Runs any algorithm on a problem."""

import logging
import time
from dataclasses import replace

import numpy as np

from ..agents.precompile import load_kernels
from ..notes import WarningNote
from ..scenario.checks import listed
from .admm.algorithms import SingleLoop
from .model.algorithm import Algorithm, Callback, Run, Saving
from .model.builder import with_caps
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
    # An algorithm of the user's may have solved another problem, or left the caps out.
    solution = with_caps(algorithm.solve(run), problem)
    seconds = time.perf_counter() - began
    logger.info("%s ended as %s in %.3g s", type(algorithm).__name__, solution.status, seconds)
    notes = (*solution.notes, *_rule_notes(problem, solution))
    if not algorithm.uses_agents and (run.links.silent or not run.links.perfect):
        notes = (*notes, WarningNote("This method sends no messages, so links.* had no effect."))
    if algorithm.record and solution.iterates is None:
        notes = (*notes, WarningNote("This method sends no messages, so coordination.record had no effect."))
    return replace(solution, solve_seconds=seconds, notes=notes)


def _rule_notes(problem: Problem, solution: Solution) -> list[str]:
    """Return what a user should know about linked stays and the price of a shortage."""
    notes = []
    links = problem.links
    if len(links.index):
        trips = np.count_nonzero(links.continues)
        notes.append(
            f"{len(links.index):,} stays are linked by {trips:,} of their vehicles' trips, so before a trip a car "
            "needs only enough for it (fleet.link_stays)."
        )
    for reason, stays in links.apart.items():
        names = listed(problem.scenario.sessions.session_id[stays])
        notes.append(WarningNote(f"Session {names} is not linked to its vehicle's stay before it: {reason}."))
    price = problem.shortfall_price
    if price is not None and solution.schedule.shortfall_kwh.max(initial=0) > 1e-3:
        notes.append(
            f"In the objective, a kWh that a driver misses counts for {price.first_per_kwh:,.3g} "
            f"{problem.scenario.prices.currency} and more (fleet.shortfall_per_kwh). It is in no bill."
        )
    return notes
