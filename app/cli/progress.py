"""Shows in a terminal that the steps around the solve are under way."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn


@contextmanager
def activity(text: str) -> Iterator[Callable[[str], None]]:
    """One passing line on stderr, and nothing where that is no terminal. Yields a way to change its text."""
    console = Console(stderr=True)
    if not console.is_terminal or console.is_dumb_terminal:
        yield lambda _: None
        return
    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=console, transient=True, refresh_per_second=5, redirect_stdout=False) as live:
        task = live.add_task(text, total=None)
        yield lambda text: live.update(task, description=text)


@contextmanager
def training_bar() -> Iterator[Callable[[float], None]]:
    """Yields the `progress` of `build_study`."""
    with activity("Building the study") as say:
        yield lambda share: say(f"Training the load forecaster, once for this load: {share:.0%}")
