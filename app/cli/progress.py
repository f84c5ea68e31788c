"""Shows in a terminal that the stages of a run are under way."""

import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd
from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    ProgressColumn,
    SpinnerColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

from ...results.report.terminal import progress
from ..study.monitor import Callback, Monitor


class TerminalMonitor(Monitor):
    """Shows each stage as one passing line on stderr, and nothing where that is no terminal."""

    @contextmanager
    def building(self) -> Iterator[Callable[[float], None]]:
        """Show a spinner, and the share of the forecaster's training once that begins."""
        with self.busy("Building the study") as update:
            yield lambda share: update(description=f"Training the load forecaster, once for this load: {share:.0%}")

    @contextmanager
    def solving(self, out: str | None, can_resume: Callable[[], bool]) -> Iterator[Callback | None]:
        """Show the iterations, and after Ctrl-C the command that goes on from the checkpoint."""
        try:
            with progress() as callback:
                yield callback
        except KeyboardInterrupt:
            if can_resume():
                print(f"\nTo go on: gridchorus run {shlex.quote(f'resume={out}')}", end="", file=sys.stderr)
            raise

    @contextmanager
    def playing(self, policy: str, times: pd.DatetimeIndex) -> Iterator[Callable[[int, Any], None]]:
        """Show a bar of the slots that have been played."""
        columns = [TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()]
        with _passing_line(columns, policy, total=len(times)) as update:
            yield lambda slot, _: update(completed=slot + 1, description=f"{policy}, {times[slot]:%d %b %H:%M}")

    @contextmanager
    def busy(self, text: str) -> Iterator[Callable[..., None]]:
        """Show a spinner, the time that has passed, and the text."""
        columns = [SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)]
        with _passing_line(columns, text, total=None) as update:
            yield update


@contextmanager
def _passing_line(columns: list[ProgressColumn], text: str, total: int | None) -> Iterator[Callable[..., None]]:
    """Show a line until the block ends. Yield a function that takes the keywords of rich's `Progress.update`."""
    console = Console(stderr=True)
    if not console.is_terminal or console.is_dumb_terminal:
        yield lambda **_: None
        return
    with Progress(*columns, console=console, transient=True, refresh_per_second=5, redirect_stdout=False) as live:
        task = live.add_task(text, total=total)
        yield lambda **changes: live.update(task, **changes)
