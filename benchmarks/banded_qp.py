"""Solves the steps of cars that hold reserve with the banded kernel and directly with Clarabel, and compares them.

python benchmarks/banded_qp.py [CARS]
"""

import sys
import time
from collections import defaultdict
from typing import NamedTuple

import clarabel
import numpy as np
from _tables import table
from scipy import sparse

from gridchorus.agents.devices.batteries import batteries_of
from gridchorus.agents.devices.units import DeviceData
from gridchorus.agents.objectives.ev import Cost, Wear
from gridchorus.agents.objectives.reserve import Headroom
from gridchorus.agents.storage.banded_qp import AT_MOST, EQUAL, MAX_ITERATIONS, SOLVED, SQUARED, Rows, minimise
from gridchorus.agents.storage.reserve_kernel import rows_for, write_programme
from gridchorus.agents.storage.reserve_solver import ReserveSolver
from gridchorus.app.config.settings import Settings
from gridchorus.app.study.study import build_study
from gridchorus.arrays import Floats

CASES = 3
PENALTY_PER_KWH = 0.05
COST_TOLERANCE = 1e-6
BREACH_TOLERANCE = 1e-7


class Programme(NamedTuple):
    """Minimise x·hessian·x/2 + linear·x, with matrix·x at most `bound`, and equal to it in the first rows."""

    hessian: sparse.csc_array
    linear: Floats
    matrix: sparse.csc_array
    bound: Floats
    equalities: int

    def cost(self, x: Floats) -> float:
        return float(x @ (self.hessian @ x) / 2 + self.linear @ x)

    def breach(self, x: Floats) -> float:
        excess = self.matrix @ x - self.bound
        return max(excess.max(), np.abs(excess[: self.equalities]).max(initial=0.0))


def programme_of(rows: Rows, linear: Floats) -> Programme:
    """Return the kernel's rows in Clarabel's form."""
    count = rows.used[0]
    kind = rows.kind[:count]
    bound = rows.bound[:count]
    row, term = np.nonzero(np.arange(rows.column.shape[1]) < rows.size[:count, None])
    matrix = sparse.csr_array((rows.value[row, term], (row, rows.column[row, term])), shape=(count, len(linear)))
    squared = np.flatnonzero(kind == SQUARED)
    equal = np.flatnonzero(kind == EQUAL)
    limits = np.concatenate([equal, np.flatnonzero(kind == AT_MOST)])
    return Programme(
        hessian=sparse.csc_array(matrix[squared].T @ sparse.diags_array(bound[squared]) @ matrix[squared]),
        linear=linear,
        matrix=sparse.csc_array(matrix[limits]),
        bound=bound[limits],
        equalities=len(equal),
    )


def solve_with_clarabel(programme: Programme, seconds: dict[str, float]) -> Floats:
    """Return Clarabel's minimiser, and add the CPU time of its set-up and of its solve to `seconds`."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    inequalities = len(programme.bound) - programme.equalities
    cones = [clarabel.ZeroConeT(programme.equalities), clarabel.NonnegativeConeT(inequalities)]
    upper = sparse.triu(programme.hessian, format="csc")
    began = time.process_time()
    solver = clarabel.DefaultSolver(upper, programme.linear, programme.matrix, programme.bound, cones, settings)
    ready = time.process_time()
    solution = solver.solve()
    seconds["solve"] += time.process_time() - ready
    seconds["set-up"] += ready - began
    if solution.status != clarabel.SolverStatus.Solved:
        sys.exit(f"Clarabel ended with {solution.status}.")
    return np.array(solution.x)


def compare(data: DeviceData, symmetric: bool, penalty: float) -> dict[str, object]:
    """Solve each car's programme both ways in turn, at a random price, and return a row of the table."""
    solver = ReserveSolver(data, (Cost(), Wear(), Headroom(weight=0.002, symmetric=symmetric)))
    points = data.units.aggregator.max() + 1
    price = np.random.default_rng(0).normal(0, 0.02, (points, CASES, data.horizon.slots))
    prices = solver.part_prices(solver.by_entry(price))
    rows = rows_for(solver.arrays)
    cars = len(data.units)
    seconds = defaultdict(float)
    worst_difference = 0.0
    for car in range(cars):
        linear, _ = write_programme(rows, solver.arrays, solver.rules, prices, penalty, car)
        x = np.empty(len(linear))
        radius = float(len(x))
        if car == 0:
            # The first call compiles.
            minimise(rows, linear, x, radius, MAX_ITERATIONS)
        began = time.process_time()
        result = minimise(rows, linear, x, radius, MAX_ITERATIONS)
        seconds["kernel"] += time.process_time() - began

        programme = programme_of(rows, linear)
        least = programme.cost(solve_with_clarabel(programme, seconds))
        difference = abs(programme.cost(x) - least) / max(abs(least), 1.0)
        if result.status != SOLVED or difference > COST_TOLERANCE or programme.breach(x) > BREACH_TOLERANCE:
            sys.exit(f"Car {car}: the kernel ends with {result} at a cost of {programme.cost(x)}, not {least}.")
        worst_difference = max(worst_difference, difference)
    return {
        "Reserve": "symmetric" if symmetric else "up and down",
        "Solve": "step" if penalty else "lower bound",
        "Kernel, µs a car": 1e6 * seconds["kernel"] / cars,
        "Clarabel's solve, µs": 1e6 * seconds["solve"] / cars,
        "Its set-up, µs": 1e6 * seconds["set-up"] / cars,
        "Ratio, solve alone": seconds["solve"] / seconds["kernel"],
        "With set-up": (seconds["solve"] + seconds["set-up"]) / seconds["kernel"],
        "Largest difference in cost": worst_difference,
    }


def main(cars: int) -> None:
    scenario = build_study(
        Settings().replace({"forecast": "perfect", "fleet.size": cars, "horizon.edges": "cut"})
    ).problem.scenario
    batteries = batteries_of(scenario.sessions, scenario.horizon)
    data = DeviceData(horizon=scenario.horizon, prices=scenario.prices, units=batteries, cases=CASES)
    rows = [compare(data, symmetric, penalty) for symmetric in (True, False) for penalty in (PENALTY_PER_KWH, 0.0)]
    table(f"The reserve step of {len(batteries):,} cars, in CPU time", rows)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 300)
