"""Iterations without tuning, and the single against the nested loop. Prints the tables of docs/algorithms.md.

Every run stops by its own certificate. `--central` also measures the true gaps on ieee13 against a central solve, which
takes a minute more. Exits 1 if a run needs more iterations than it should.
"""

import argparse
import statistics
import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from _tables import dso_steps, head, row

import gridchorus as gc
from gridchorus.agents.objectives.selection import Objectives
from gridchorus.coordination.model.algorithm import Algorithm
from gridchorus.coordination.model.problem import Problem
from gridchorus.coordination.model.solution import Solution
from gridchorus.coordination.solve import solve

DAYS = (("ieee13", 0.97), ("ieee13", 0.978), ("case33bw", 0.95), ("case33bw", 0.966))
"""Each network at its own lower voltage limit, and at one that binds under the default objectives."""
WEIGHT_MOST = 73
LINEAR_MOST = 500
"""Iterations. The first is the count of Kiani (2023), Table 7.6."""
REPEATS = 9
RUNTIME = gc.LocalRuntime(threads=1)

Errors = list[tuple[float, float]] | None
"""If wanted, it collects each run's true gap, and the share by which its highest bound exceeds the central optimum."""


@cache
def day(network: str, vmin: float) -> Problem:
    return gc.study({"network.vmin": vmin}, network=network, forecast="perfect").problem


def count(solution: Solution) -> str:
    return f"{len(solution.history)}" + ("" if solution.status == "optimal" else f" ({solution.status})")


def meets(problem: Problem, solution: Solution, most: int, tolerance: float, errors: Errors) -> bool:
    gap = 0.0
    # On case33bw each central solve takes most of a minute.
    if errors is not None and len(problem.scenario.sessions) < 1000:
        optimum = solve(problem, gc.Central(tolerance=1e-6), RUNTIME).objective
        gap = abs(solution.objective / optimum - 1)
        bound = np.nanmax([each.lower_bound for each in solution.history])
        errors.append((gap, (bound - optimum) / abs(optimum)))
    return solution.status == "optimal" and len(solution.history) <= most and gap <= tolerance


def weights(errors: Errors) -> bool:
    head("Iterations to a certified gap of 1e-4", "Weights", *(f"`{network}`, {vmin} pu" for network, vmin in DAYS))
    default = Objectives()
    met = True
    cases = {"Default": default}
    for layer in ("ev", "aggregator", "dso"):
        for label, factor in (("× 100", 100), ("÷ 100", 0.01)):
            terms = [replace(term, weight=factor * term.weight) for term in getattr(default, layer)]
            cases[f"`{layer}` {label}"] = replace(default, **{layer: terms})
    for label, objectives in cases.items():
        problems = [replace(day(*each), objectives=objectives) for each in DAYS]
        solutions = [solve(problem, gc.SingleLoop(), RUNTIME) for problem in problems]
        met &= all([meets(*pair, WEIGHT_MOST, 1e-4, errors) for pair in zip(problems, solutions, strict=True)])
        row(label, *map(count, solutions))
    return met


def linear(errors: Errors) -> bool:
    head("Purely linear costs", "Network", "Highest network price, per kWh", "Iterations to 1e-3", "To 1e-4")
    met = True
    for network, vmin in DAYS:
        problem = replace(day(network, vmin), objectives=Objectives([gc.Cost()], [], []))
        loose = solve(problem, gc.SingleLoop(tolerance=1e-3), RUNTIME)
        tight = solve(problem, gc.SingleLoop(tolerance=1e-4), RUNTIME)
        assert loose.network_per_kwh is not None
        # With no DSO term, only a limit that binds has a price.
        price = loose.network_per_kwh.max()
        met &= meets(problem, loose, LINEAR_MOST, 1e-3, errors) and price > 1e-3
        row(f"`{network}`, {vmin} pu", f"{price:.3f}", count(loose), count(tight))
    return met


def rivals(network: str, vmin: float, algorithms: dict[str, Algorithm]) -> None:
    columns = ("Iterations", "DSO steps", "EV solves", "Of them for bounds", "Messages", "CPU time, relative")
    head(f"{network}, {vmin} pu, to a certified gap of 1e-4", "Loop", *columns)
    problem = day(network, vmin)
    solutions = {}
    seconds: dict[str, list[float]] = {label: [] for label in algorithms}
    # In turns, so that a busy spell of the machine falls on all alike.
    for _ in range(REPEATS):
        for label, algorithm in algorithms.items():
            began = time.process_time()
            solutions[label] = solve(problem, algorithm, RUNTIME)
            seconds[label].append(time.process_time() - began)
    first = statistics.median(next(iter(seconds.values())))
    for label, solution in solutions.items():
        last = solution.history[-1]
        bounds = last.ev_solves - last.iteration * len(problem.scenario.sessions)
        effort = (f"{each:,}" for each in (last.ev_solves, bounds, last.messages))
        row(label, count(solution), dso_steps(solution), *effort, f"{statistics.median(seconds[label]) / first:.1f}")
    print(f"\nThe first takes {1e3 * first:.0f} ms.")


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--central", action="store_true")
    central = parser.parse_args(argv).central
    met = {}
    with RUNTIME:
        for claim, measure in (
            (f"At most {WEIGHT_MOST} iterations with any layer's weight changed", weights),
            (f"At most {LINEAR_MOST} iterations to 1e-3 with linear costs", linear),
        ):
            errors = [] if central else None
            met[claim] = measure(errors)
            if errors:
                gap, excess = np.max(errors, axis=0)
                print(f"\nThe largest true gap is {gap:.1e}. The highest bound is the optimum × (1 {excess:+.1e}).")
        algorithms: dict[str, Algorithm] = {
            "Single": gc.SingleLoop(),
            "Single, `thesis`": gc.SingleLoop(order="thesis"),
        }
        algorithms |= {f"Nested, {each}": gc.Nested(inner_tolerance=each) for each in (0.9, 0.5, 0.1, 0.01)}
        for each in DAYS[1::2]:
            rivals(*each, algorithms)
    print()
    for claim, holds in met.items():
        print(f"{'met' if holds else 'MISSED'}: {claim}")
    return int(not all(met.values()))


if __name__ == "__main__":
    sys.exit(main())
