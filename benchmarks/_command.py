"""Runs `gridchorus run` in a process of its own, and measures it."""

import json
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

# A child's peak memory starts at its parent's, so a small process stands between.
_WATCHER = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


@dataclass(frozen=True)
class Run:
    """What one command wrote, and what it took."""

    summary: dict[str, Any]
    history: pd.DataFrame
    command_seconds: float
    peak_gb: float
    """The peak memory of the launching process, which on the local runtime is all there is."""

    @property
    def solve_seconds(self) -> float:
        return self.summary["solve_seconds"]


def run(*keys: str) -> Run:
    """Each EV has one session, and the load is known, so that no forecaster is trained. It must end optimal."""
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch) / "run"
        command = [
            str(Path(sys.executable).with_name("gridchorus")),
            "run",
            "forecast=perfect",
            "horizon.edges=cut",
            f"out={out}",
            *keys,
        ]
        began = time.perf_counter()
        done = subprocess.run([sys.executable, "-S", "-c", _WATCHER, *command], stdout=subprocess.PIPE, check=False)
        seconds = time.perf_counter() - began
        if done.returncode:
            raise SystemExit(f"exit status {done.returncode} from: {' '.join(command)}")
        summary = json.loads((out / "summary.json").read_text())
        history = pd.read_parquet(out / "history.parquet")
    return Run(summary, history, seconds, int(done.stdout) * (1 if sys.platform == "darwin" else 1024) / 1e9)
