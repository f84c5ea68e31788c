"""Runs `gridchorus run` in a process of its own, and measures it."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Run:
    summary: dict[str, Any]
    history: pd.DataFrame
    command_seconds: float
    peak_gb: float
    """Of the launching process, which on the local runtime is all there is."""

    @property
    def solve_seconds(self) -> float:
        return self.summary["solve_seconds"]


def run(*keys: str) -> Run:
    """The load is taken as known, so that no run includes the forecaster's training. It must end optimal."""
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch) / "run"
        command = [str(Path(sys.executable).with_name("gridchorus")), "run", "forecast=perfect", f"out={out}", *keys]
        began = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
        if process.returncode:
            raise SystemExit(f"exit status {process.returncode} from: {' '.join(command)}")
        summary, history = json.loads((out / "summary.json").read_text()), pd.read_parquet(out / "history.parquet")
    return Run(summary, history, seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9)


def table(title: str, rows: list[dict[str, Any]]) -> None:
    """Print rows as Markdown."""
    lines = [list(rows[0]), ["---"] * len(rows[0]), *([_cell(value) for value in row.values()] for row in rows)]
    print(f"\n{title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
