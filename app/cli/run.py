"""`gridchorus run`: plans a day and writes a run folder."""

from ...results.report.terminal import show
from ..config.settings import Settings
from ..study.run import run_plan
from ..study.runtimes import Runtimes
from .output import NOT_MET, OK
from .progress import TerminalMonitor


def run(settings: Settings, runtimes: Runtimes) -> int:
    """Plan the day, print its summary, and return the exit status."""
    result = run_plan(settings, runtimes, monitor=TerminalMonitor())
    show(result, settings.out)
    return OK if result.ok else NOT_MET
