"""Times this checkout against an earlier commit, in one run: `python benchmarks/against_commit.py [COMMIT]`.

The default is the first release. Both plan the same synthetic day in turns, each in a process that stays warm.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from _tables import head, row

FIRST_RELEASE = "8c7eebf"
EVS = 100_000
TURNS = 15

WORKER = """
import json, sys, time
import gridchorus as gc

# Both versions must plan the same cars, and the first release knows only this rule.
same_cars = {"horizon.edges": "cut"} if hasattr(gc.Settings().horizon, "edges") else {}
study = gc.study(same_cars, forecast="perfect", scale=int(sys.argv[1]) / 300)
for _ in sys.stdin:
    began = time.perf_counter()
    result = gc.plan(study)
    figures = {"plan": time.perf_counter() - began, "solve": result.about.solve_seconds}
    print(json.dumps(figures | {"objective": result.objective, "iterations": result.iterations}), flush=True)
"""


def plan_once(worker: "subprocess.Popen[str]") -> dict[str, float]:
    """Have a worker plan its day, and return its figures."""
    assert worker.stdin and worker.stdout
    print(file=worker.stdin, flush=True)
    return json.loads(worker.stdout.readline())


def main(commit: str) -> None:
    """Unpack the commit, let both versions take turns, and print the medians."""
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        earlier = Path(scratch, "earlier", "gridchorus")
        earlier.mkdir(parents=True)
        archive = subprocess.check_output(["git", "archive", commit], cwd=Path(__file__).parents[1])
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        environments = {commit: os.environ | {"PYTHONPATH": str(earlier.parent)}, "This checkout": dict(os.environ)}
        command = [sys.executable, "-c", WORKER, str(EVS)]
        workers = {}
        for name, environment in environments.items():
            worker = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, cwd=scratch, env=environment
            )
            workers[name] = stack.enter_context(worker)
            plan_once(worker)
        turns = [{name: plan_once(worker) for name, worker in workers.items()} for _ in range(TURNS)]

    def median(name: str, figure: str) -> float:
        return statistics.median(turn[name][figure] for turn in turns)

    head(f"{EVS:,} EVs", "Version", "Iterations", "Objective", "Solve, s", "Ratio", "With the checks, s", "Ratio")
    for name in workers:
        cells = [f"{median(name, 'iterations'):.0f}", f"{median(name, 'objective'):.10g}"]
        for figure in ("solve", "plan"):
            cells += [f"{median(name, figure):.3f}", f"{median(name, figure) / median(commit, figure):.2f}"]
        row(name, *cells)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else FIRST_RELEASE)
