"""What sharing a shortage, tapering and linking cost. All data are synthetic.

python benchmarks/cars.py [CARS]
"""

import statistics
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from _tables import table

import gridchorus as gc
from gridchorus.coordination.model.problem import Problem
from gridchorus.coordination.solve import solve

KNOWN = {"forecast": "perfect"}
SHARE = {"fleet.shortage": "share"}
NETWORKS = [("ieee13", 300, 1.0), ("ieee13", 300, 1.0), ("cigre_lv", 150, 1.0), ("case33bw", 130, 0.1)]


def seconds_an_iteration(problem: Problem, first: int, last: int) -> float:
    """Return the median CPU time of some iterations on one thread."""
    clock: list[float] = []
    with gc.LocalRuntime(1) as runtime:
        method = gc.SingleLoop(max_iterations=last, tolerance=1e-12)
        solve(problem, method, runtime, callback=lambda _: clock.append(time.process_time()))
    return float(np.median(np.diff(clock)[first:]))


def iteration_times(cars: int) -> None:
    rows = []
    for day, crowding, first, last in (("Enough for all", 1, 1, 9), ("Five times the cars", 5, 25, 35)):
        keys = KNOWN | {"scale": cars / 300 / crowding, "fleet.size": cars}
        plain = gc.study(keys).problem
        shared = replace(plain, scenario=replace(plain.scenario, rules=replace(plain.scenario.rules, shortage="share")))
        without = seconds_an_iteration(plain, 1, 9)
        sharing = seconds_an_iteration(shared, first, last)
        rows.append({"Day": day, "Without, s": without, "Sharing, s": sharing, "Ratio": sharing / without})
    table(f"An iteration with {cars:,} EVs", rows)


def taper_time() -> None:
    keys = KNOWN | {"scale": 100}
    plain = seconds_an_iteration(gc.study(keys).problem, 1, 9)
    tapered = seconds_an_iteration(gc.study(keys | {"fleet.taper_soc": 0.6}).problem, 1, 9)
    table("An iteration with 30,000 EVs", [{"Without, s": plain, "Taper, s": tapered, "Ratio": tapered / plain}])


def short_days(count: int = 40) -> Iterator[dict[str, Any]]:
    """Draw days with 3.5 to 8 times the cars that the feeder is meant for."""
    random = np.random.default_rng(7)
    for day in range(count):
        network, cars, scale = NETWORKS[day % len(NETWORKS)]
        keys = {
            "network": network,
            "scale": scale,
            "seed": day,
            "fleet": str(random.choice(["residential", "residential", "workplace", "apartments", "commercial"])),
            "fleet.v2g": bool(random.random() < 0.5),
            "fleet.size": int(cars * random.uniform(3.5, 8)),
        }
        if random.random() < 0.3:
            keys |= {"ev": "cost", "aggregator": "none", "dso": "none"}
        yield KNOWN | SHARE | keys


def iterations() -> None:
    solutions = [solve(gc.study(keys).problem) for keys in short_days()]
    counts = [len(solution.history) for solution in solutions]
    row = {
        "Days": len(counts),
        "Median": statistics.median(counts),
        "90th percentile": float(np.percentile(counts, 90)),
        "Unfinished": sum(solution.status == "iteration_limit" for solution in solutions),
        "Infeasible": sum(solution.status == "infeasible" for solution in solutions),
    }
    table("Iterations on days that are short", [row])


if __name__ == "__main__":
    iterations()
    taper_time()
    iteration_times(int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000)
