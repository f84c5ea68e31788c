"""The loop against the central solve, and how it scales. All data are synthetic.

    python benchmarks/speed.py [PART ...] [--plot FILE]

It takes about half an hour, most of it in the central solves, and wants the machine to itself.
"""

import argparse
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from _command import run
from _tables import table

import gridchorus as gc
from gridchorus.agents.devices.solver import DeviceSolver
from gridchorus.agents.messages import EVSignal, StepParameters
from gridchorus.agents.storage.convex import ConvexStorageSolver
from gridchorus.agents.storage.solver import CompiledSolver
from gridchorus.coordination.runtime.base import Runtime
from gridchorus.coordination.solve import solve

CURVES: dict[str, dict[int, float]] = {"single loop": {}, "central": {}}
"""Seconds by fleet size on the default feeder, for the plot."""

KNOWN = {"forecast": "perfect", "horizon.edges": "cut"}
"""The load is known, and each EV has one session."""


def sized(cars: int) -> list[str]:
    return [f"scale={cars / 300!r}", f"fleet.size={cars}"]


def against_central() -> None:
    cases = [("ieee13", cars, sized(cars)) for cars in (300, 3_000, 10_000)]
    cases.append(("ieee13, limit binding", 3_000, [*sized(3_000), "network.vmin=0.978"]))
    compare(cases)


def many_aggregators() -> None:
    keys = ["network=mv_oberrhein", "fleet.size=10000", "network.vmin=0.987"]
    compare([("mv_oberrhein, limit binding", 10_000, keys)])


def compare(cases: list[tuple[str, int, list[str]]]) -> None:
    rows = []
    for name, cars, keys in cases:
        ours = run(*keys, "runtime=local")
        central = run(*keys, "runtime=local", "coordination=central")
        first = float(central.history["seconds"].iloc[0])
        if "binding" in name and not ours.history["worst_violation"].max() > 0:
            raise SystemExit(f"{name}: no limit came into play")
        if name == "ieee13":
            CURVES["single loop"][cars] = ours.solve_seconds
            CURVES["central"][cars] = central.solve_seconds
        rows.append(
            {
                "Feeder": name,
                "EVs": cars,
                "Iterations": len(ours.history),
                "Loop, s": ours.solve_seconds,
                "Central, s": central.solve_seconds,
                "Its solves": len(central.history),
                "Its first solve, s": first,
                "Ratio": central.solve_seconds / ours.solve_seconds,
                "To the first solve": first / ours.solve_seconds,
                "Objective above central": f"{ours.summary['objective'] / central.summary['objective'] - 1:.1e}",
                "Whole commands, s": f"{ours.command_seconds:.1f} and {central.command_seconds:.1f}",
            }
        )
    table("Against the central solve", rows)


def ev_step() -> None:
    problem = gc.study(KNOWN).problem
    (cohort,) = problem.cohorts
    data = problem.batch(cohort).data(problem.day)
    terms = problem.objectives.every("ev")
    zero = np.zeros(problem.shape)
    parameters = StepParameters(ev_penalty=0.1, dso_penalty=0.1, relaxation=1.0, margin=0.0)

    def microseconds(solvers: Sequence[DeviceSolver], repeats: int) -> float:
        random = np.random.default_rng(0)
        cars = sum(len(solver.units) for solver in solvers)
        times = []
        for _ in range(repeats + 1):
            signal = EVSignal(shift=zero, price_per_kwh=random.normal(0, 0.02, zero.shape), marginal_per_kwh=zero)
            power_kw = np.zeros(zero.shape)
            state_kw = np.zeros(zero.shape)
            began = time.perf_counter()
            for solver in solvers:
                solver.step(signal, parameters, power_kw, state_kw)
            times.append((time.perf_counter() - began) / cars)
        # The first step builds the cvxpy problems, or loads the kernel.
        return 1e6 * statistics.median(times[1:])

    kernel = microseconds([CompiledSolver(data, terms)], 200)
    singles = [ConvexStorageSolver(replace(data, units=data.units.part(car, car + 1)), terms) for car in range(40)]
    paths = {
        "Compiled kernel": kernel,
        "cvxpy, parametrised, in batches (the slow path)": microseconds([ConvexStorageSolver(data, terms)], 5),
        "cvxpy, parametrised, one problem a car": microseconds(singles, 5),
    }
    table("One EV step", [{"Path": name, "µs a car": each, "Ratio": each / kernel} for name, each in paths.items()])


def fleet_size() -> None:
    rows = []
    for cars, limit in [
        *((cars, 0.97) for cars in (300, 10_000, 100_000, 1_000_000)),
        (300, 0.978),
        (1_000_000, 0.978),
    ]:
        done = run(*sized(cars), f"network.vmin={limit}", "runtime=local")
        if limit == 0.97:
            CURVES["single loop"].setdefault(cars, done.solve_seconds)
        rows.append(
            {
                "EVs": cars,
                "Lowest voltage allowed": str(limit),
                "Iterations": len(done.history),
                "Solve, s": done.solve_seconds,
                "µs an EV": 1e6 * done.solve_seconds / cars,
                "Whole command, s": done.command_seconds,
                "Peak memory, GB": done.peak_gb,
            }
        )
    table("Fleet size", rows)


def on_ray() -> None:
    def timed(runtime: Runtime) -> float:
        return statistics.median(solve(replace(problem), runtime=runtime).solve_seconds for _ in range(5))

    rows = []
    with gc.RayRuntime() as ray, gc.LocalRuntime(1) as alone, gc.LocalRuntime() as threads:
        for cars in (100_000, 1_000_000):
            problem = gc.study(KNOWN | {"scale": cars / 300, "fleet.size": cars}).problem
            history = solve(problem, runtime=ray).history
            one = timed(alone)
            many = timed(threads)
            actors = timed(ray)
            rows.append(
                {
                    "EVs": cars,
                    "Local, one thread, s": one,
                    "Local, s": many,
                    "Ray, s": actors,
                    "Ray against one thread": one / actors,
                    "Bytes an iteration": history[1].bytes - history[0].bytes,
                }
            )
        problem = gc.study(KNOWN).problem
        history = solve(problem, gc.SingleLoop(tolerance=1e-12, max_iterations=30), ray).history
    table("Ray (median of five solves)", rows)
    print(f"\nAn iteration of 300 EVs on Ray: {1e3 * np.median(np.diff([row.seconds for row in history])):.1f} ms")


def feeder_size() -> None:
    rows = []
    for code, cars in (("1-MVLV-rural-all-0-sw", 5_000), ("1-MVLV-urban-all-0-sw", 20_000)):
        keys = {"network": "simbench", "network.code": code, "fleet.size": cars}
        done = run(*(f"{key}={value}" for key, value in keys.items()), "runtime=local")
        network = gc.study(KNOWN | keys).network
        rows.append(
            {
                "SimBench grid": code,
                "Buses": len(network.net.bus),
                "Aggregators": len(network.aggregated),
                "EVs": cars,
                "Iterations": len(done.history),
                "Solve, s": done.solve_seconds,
                "Whole command, s": done.command_seconds,
                "Peak memory, GB": done.peak_gb,
            }
        )
    table("Feeder size", rows)


def slots() -> None:
    rows = []
    for days, minutes in ((1, 30), (1, 5), (7, 30)):
        keys = {"scale": 100, "fleet.size": 30_000, "horizon.hours": 24 * days, "horizon.step_minutes": minutes}
        problem = gc.study(KNOWN | keys).problem
        solution = min((solve(replace(problem)) for _ in range(3)), key=lambda each: each.solve_seconds)
        count = problem.scenario.horizon.slots
        rows.append(
            {
                "Days": days,
                "Slot, minutes": minutes,
                "Slots": count,
                "Sessions": len(problem.scenario.sessions),
                "Status": solution.status,
                "Iterations": len(solution.history),
                "Solve, s": solution.solve_seconds,
                "ms a slot": 1e3 * solution.solve_seconds / count,
            }
        )
    table("Slots, for 30,000 EVs", rows)


def start_up() -> None:
    commands = {
        "import gridchorus": [sys.executable, "-c", "import gridchorus"],
        "gridchorus --help": [str(Path(sys.executable).with_name("gridchorus")), "--help"],
    }
    rows = []
    for name, command in commands.items():
        began = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        rows.append({"Command": name, "Seconds": time.perf_counter() - began})
    rows += [
        {"Command": f"gridchorus run {key}", "Seconds": run(key).command_seconds}
        for key in ("runtime=local", "runtime=ray")
    ]
    table("Start-up", rows)


def plot(path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.6), layout="constrained")
    axes = figure.subplots()
    for name, curve in CURVES.items():
        axes.loglog(*zip(*sorted(curve.items()), strict=True), "o-", label=name)
    axes.set(xlabel="EVs", ylabel="Solve, s", title="The default day, on the local runtime")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)


PARTS: dict[str, Callable[[], None]] = {
    part.__name__: part
    for part in (start_up, ev_step, fleet_size, on_ray, feeder_size, slots, against_central, many_aggregators)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--plot", type=Path, help="draw solve time against fleet size into this file")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    run("runtime=local")  # Compiles the kernels, if that is still to do.
    for name in arguments.parts or PARTS:
        PARTS[name]()
    if arguments.plot:
        plot(arguments.plot)
