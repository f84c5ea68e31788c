"""Reads synthetic session logs of growing size, each in a fresh process, and reports time and memory a row.

python benchmarks/session_log.py [ROWS]
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from gridchorus.scenario.readers.session_log import read_session_log
from gridchorus.scenario.tables.options import TableOptions


def write_log(path: Path, rows: int) -> float:
    """A year of sessions with semicolons, decimal commas and day-first local times. Returns their energy."""
    random = np.random.default_rng(0)
    days = pd.date_range("2023-01-01", periods=370).strftime("%d/%m/%Y ").to_numpy()
    clocks = pd.date_range("2023-01-01", periods=86400, freq="s").strftime("%H:%M:%S").to_numpy()
    total_kwh = 0.0
    with path.open("w") as file:
        file.write("Session ID;Charger;Plug in;Plug out;Energy (kWh)\n")
        for first in range(0, rows, 100_000):
            count = min(100_000, rows - first)
            start = random.integers(0, 365 * 86400, count)
            end = start + random.integers(2 * 3600, 20 * 3600, count)
            tenths = random.integers(10, 400, count)
            total_kwh += tenths.sum() / 10
            stamps = [days[times // 86400] + clocks[times % 86400] for times in (start, end)]
            file.writelines(
                f"{number};CP{number % 25000};{arrival};{departure};{energy // 10},{energy % 10}\n"
                for number, (arrival, departure, energy) in enumerate(zip(*stamps, tenths.tolist(), strict=True), first)
            )
    return total_kwh


def peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def measure(path: str) -> None:
    before = peak_bytes()
    start = time.process_time()
    log = read_session_log(path, TableOptions(timezone="Europe/London"))
    seconds = time.process_time() - start
    print(json.dumps([len(log), log.energy_kwh.sum(), seconds, peak_bytes() - before]))


def main(most: int) -> None:
    print("     rows  file MB  CPU s  peak MB  µs/row  bytes/row")
    costs = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for rows in (most // 10, most // 3, most):
            written_kwh = write_log(path, rows)
            output = subprocess.check_output([sys.executable, __file__, "--measure", str(path)])
            sessions, read_kwh, seconds, peak = json.loads(output)
            if sessions != rows or not np.isclose(read_kwh, written_kwh, rtol=1e-12):
                sys.exit(f"Wrote {rows} sessions of {written_kwh} kWh, but read {sessions} of {read_kwh} kWh.")
            costs.append(np.array([seconds, peak]) / rows)
            print(
                f"{rows:9,} {path.stat().st_size / 1e6:8.0f} {seconds:6.1f} {peak / 1e6:8.0f} "
                f"{1e6 * seconds / rows:7.1f} {peak / rows:10.0f}"
            )
    time_ratio, memory_ratio = costs[-1] / costs[0]
    print(f"At ten times the rows, each takes {time_ratio:.2f} times the time and {memory_ratio:.2f} times the memory.")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(sys.argv[2])
    else:
        main(int(sys.argv[1]) if sys.argv[1:] else 3_000_000)
