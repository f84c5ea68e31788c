"""Reads synthetic session logs and meter files of growing size, each in a fresh process, and reports time and memory.

python benchmarks/read_tables.py [ROWS]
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

from gridchorus.scenario.readers.load import read_load
from gridchorus.scenario.readers.session_log import SessionLog, read_session_log
from gridchorus.scenario.tables.options import TableOptions

METERS = 100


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


def write_meters(path: Path, rows: int) -> float:
    """Half-hourly readings of one meter after another, on the local clock. Returns their energy."""
    random = np.random.default_rng(0)
    times = pd.date_range("2023-01-01", periods=rows // METERS, freq="30min", tz="Europe/London")
    stamps = times.strftime("%d/%m/%Y %H:%M").tolist()
    total_kwh = 0.0
    with path.open("w") as file:
        file.write("Meter,Time,Consumption (kWh)\n")
        for meter in range(METERS):
            energy_kwh = random.integers(0, 2000, len(stamps)) / 1000
            total_kwh += energy_kwh.sum()
            file.writelines(f"M{meter},{stamp},{kwh}\n" for stamp, kwh in zip(stamps, energy_kwh.tolist(), strict=True))
    return total_kwh


def peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def measure(kind: str, path: str) -> None:
    options = TableOptions(timezone="Europe/London")
    before = peak_bytes()
    start = time.process_time()
    content = read_session_log(path, options) if kind == "sessions" else read_load(path, options)
    seconds = time.process_time() - start
    peak = peak_bytes() - before
    if isinstance(content, SessionLog):
        rows = len(content)
        total_kwh = content.energy_kwh.sum()
    else:
        rows = len(content) * len(content.columns)
        total_kwh = np.sum(list(content.columns.values())) / 2
    print(json.dumps([rows, total_kwh, seconds, peak]))


def main(kind: str, most: int) -> None:
    print(f"{kind:>9}  file MB  CPU s  peak MB  µs/row  bytes/row")
    costs = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for rows in (most // 10, most // 3, most):
            rows -= rows % METERS
            written_kwh = write_log(path, rows) if kind == "sessions" else write_meters(path, rows)
            output = subprocess.check_output([sys.executable, __file__, "--measure", kind, str(path)])
            read_rows, read_kwh, seconds, peak = json.loads(output)
            if read_rows != rows or not np.isclose(read_kwh, written_kwh, rtol=1e-12):
                sys.exit(f"Wrote {rows} rows of {written_kwh} kWh, but read {read_rows} of {read_kwh} kWh.")
            costs.append(np.array([seconds, peak]) / rows)
            print(
                f"{rows:9,} {path.stat().st_size / 1e6:8.0f} {seconds:6.1f} {peak / 1e6:8.0f} "
                f"{1e6 * seconds / rows:7.1f} {peak / rows:10.0f}"
            )
    time_ratio, memory_ratio = costs[-1] / costs[0]
    print(f"At ten times the rows, each takes {time_ratio:.2f} times the time and {memory_ratio:.2f} times the memory.")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(*sys.argv[2:])
    else:
        for kind in ("sessions", "meters"):
            main(kind, int(sys.argv[1]) if sys.argv[1:] else 3_000_000)
