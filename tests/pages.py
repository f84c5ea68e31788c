"""Runs the code of the manual's pages and of the notebooks as their reader would."""

import os
import re
import subprocess
import sys
from pathlib import Path

from gridchorus.app.cli.main import main

ROOT = Path(__file__).parents[1]


def text_of(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text_of(page), re.DOTALL | re.MULTILINE)


def shell(script):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(["bash", "-ec", script], env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def shell_in_process(script):
    """The shell splits the commands, and `gridchorus` then runs here, which spares its imports."""
    for line in shell("gridchorus() { printf '%s\\t' \"$@\"; echo; }\n" + script).splitlines():
        assert main(line.split("\t")[:-1]) == 0, line


def skip_reports(monkeypatch):
    """Drawing report.html takes most of a small run's time, and has its own tests."""
    monkeypatch.setattr("gridchorus.results.result.Result.report", lambda result: "")


def execute(notebook):
    """In a Jupyter kernel of its own, in the current folder."""
    from nbclient import NotebookClient

    return NotebookClient(notebook, kernel_name="python3", timeout=600, record_timing=False).execute()
