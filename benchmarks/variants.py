"""The spectral penalty, dual decomposition and noisy links against the default loop. For docs/algorithms.md.

It counts iterations and takes no time, so the machine's load does not matter. Exits 1 if a lower bound is above
the reference.
"""

import sys
from functools import cache

from _tables import head, row

import gridchorus as gc
from gridchorus.coordination.model.algorithm import Algorithm
from gridchorus.coordination.model.links import Links
from gridchorus.coordination.model.problem import Problem
from gridchorus.coordination.model.solution import Solution
from gridchorus.coordination.solve import solve

BINDING = "`ieee13`, 0.978 pu"
DAYS = {
    "`ieee13`, 0.97 pu": {},
    BINDING: {"network.vmin": 0.978},
    "The same, `aggregator=none`": {"network.vmin": 0.978, "aggregator": "none"},
    "The same, linear costs": {"network.vmin": 0.978, "ev": "cost", "aggregator": "none", "dso": "none"},
    "`case33bw`, 0.966 pu": {"network": "case33bw", "network.vmin": 0.966},
}
LINKS = {
    "`noise_kw=0.1`": Links(noise_kw=0.1),
    "`noise_kw=1`": Links(noise_kw=1),
    "`noise_kw=10`": Links(noise_kw=10),
    "`quantise_kw=1`": Links(quantise_kw=1),
    "`quantise_kw=10`": Links(quantise_kw=10),
}


@cache
def problem_of(day: str) -> Problem:
    return gc.study(DAYS[day], forecast="perfect").problem


@cache
def reference(day: str) -> float:
    return solve(problem_of(day), gc.SingleLoop(tolerance=1e-6, max_iterations=2000)).objective


def outcome(solution: Solution, day: str) -> str:
    if solution.status == "optimal":
        return str(len(solution.history))
    above = solution.objective / reference(day) - 1
    return f"limit: {above:+.0e}, {solution.history[-1].worst_violation:.0e} pu"


def cells(day: str, algorithms: list[Algorithm], links: Links | None = None) -> list[str]:
    solutions = [solve(problem_of(day), algorithm, links=links) for algorithm in algorithms]
    for solution in solutions:
        if solution.lower_bound is not None and solution.lower_bound > reference(day) * (1 + 1e-6):
            sys.exit(f"On {day} the bound {solution.lower_bound} is above the reference {reference(day)}")
    return [outcome(solution, day) for solution in solutions]


def main() -> None:
    head("Iterations", "Day", "Default", "`spectral`", "`dual_decomposition`", "The same, to 1e-2")
    methods = [
        gc.SingleLoop(),
        gc.SingleLoop(penalty_rule="spectral"),
        gc.DualDecomposition(),
        gc.DualDecomposition(tolerance=1e-2),
    ]
    for day in DAYS:
        row(day, *cells(day, methods))

    head("From a bad first penalty", "`penalty`", "Default", "`spectral`")
    for penalty in (1e-4, 100):
        rules = [gc.SingleLoop(penalty=penalty, penalty_rule=rule) for rule in (None, "spectral")]
        row(f"{penalty:g}", *cells(BINDING, [*rules]))

    head("Noisy links", "`links.`", "To 1e-4", "To 1e-2")
    loops = [gc.SingleLoop(tolerance=tolerance, max_iterations=200) for tolerance in (1e-4, 1e-2)]
    for name, links in LINKS.items():
        row(name, *cells(BINDING, [*loops], links))


if __name__ == "__main__":
    main()
