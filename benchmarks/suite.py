"""The default loop on each day of the suite. Prints the table of docs/studies.md. Exits 1 if a day is unsolved."""

import sys
import time
from importlib.resources import files

from _tables import head, row

import gridchorus as gc


def description(name: str) -> str:
    """Return the comment under the header of a day's YAML file."""
    text = (files("gridchorus.conf") / "experiment" / f"{name}.yaml").read_text(encoding="utf-8")
    return text.splitlines()[1].removeprefix("# ").removesuffix(".")


def main() -> int:
    began = time.process_time()
    days = {name: gc.study(experiment=name) for name in gc.suite()}
    race = gc.race("single_loop", days, jobs=1)
    columns = ("Day", "What it is", "Network", "Sessions", "Objective", "Iterations")
    head("The default loop, to a certified gap of 1e-4", *columns)
    for run in race.table.to_dict("records"):
        name = run["day"]
        iterations = f"{run['iterations']:,}" + ("" if run["status"] == "optimal" else f" (`{run['status']}`)")
        network = days[name].settings.network.name
        figures = (f"{run['sessions']:,}", f"{run['objective']:.5g}", iterations)
        row(f"`{name}`", description(name), f"`{network}`", *figures)
    whole_seconds = time.process_time() - began
    print(f"\nThe solves take {race.table.cpu_seconds.sum():.1f} s of CPU, and the whole race {whole_seconds:.0f} s.")
    return int(race.summary.solved.sum() < len(days))


if __name__ == "__main__":
    sys.exit(main())
