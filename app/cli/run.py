"""`gridchorus run`: plans a day and writes a run folder."""

from ...results.report.terminal import show
from ...results.result import Result
from ..config.settings import Settings
from ..study.monitor import Monitor
from ..study.run import run_plan
from ..study.runtimes import Runtimes
from .output import NOT_MET, OK
from .progress import TerminalMonitor


def run(settings: Settings, runtimes: Runtimes) -> int:
    """Plan the day, print its summary, and return the exit status."""
    return OK if plan_and_show(settings, runtimes, TerminalMonitor()).ok else NOT_MET


def plan_and_show(settings: Settings, runtimes: Runtimes, monitor: Monitor) -> Result:
    """Plan the day, print its summary, and return the result."""
    result = run_plan(settings, runtimes, monitor=monitor)
    show(result, settings.out)
    return result
