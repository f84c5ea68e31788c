"""What a run shows in the terminal. Users' text goes through `Text`, so that it is never read as markup."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Protocol

from rich import box
from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from ...coordination.model.solution import Iteration
from ...notes import labelled, with_warnings
from ..checks.wording import describe
from ..data import ResultData
from ..labels import comparison_rows, count, effort, headline, without_control_characters

_STATUS_COLOURS = {"optimal": "green", "curtailed": "yellow", "infeasible": "red", "iteration_limit": "yellow"}
_VIOLATIONS_SHOWN = 4


class WrittenExport(Protocol):
    """What the terminal shows of an export. The exports lie above this package, so their class is not named here."""

    @property
    def folder(self) -> Path: ...
    @property
    def files(self) -> Sequence[str]: ...
    @property
    def notes(self) -> Sequence[str]: ...
    @property
    def warnings(self) -> Sequence[str]: ...
    @property
    def violations(self) -> Sequence[str]: ...


@contextmanager
def progress(console: Console | None = None) -> Iterator[Callable[[Iteration], bool]]:
    """Yield a callback for `solve` that keeps one live line on stderr, or does nothing where that is no terminal."""
    console = console or Console(stderr=True)
    if not console.is_terminal or console.is_dumb_terminal:
        yield lambda _: False
        return
    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=console, transient=True, refresh_per_second=5, redirect_stdout=False) as live:
        task = live.add_task("Starting the agents", total=None)

        def watch(row: Iteration) -> bool:
            residuals = f"{row.primal_residual:.1e} / {row.dual_residual:.1e}"
            text = f"Iteration {row.iteration}  objective {row.objective:,.6g}  residuals {residuals}"
            live.update(task, description=text)
            return False

        yield watch


def show(result: ResultData, folder: str | Path | None = None, console: Console | None = None) -> None:
    """Print the status, the table beside uncoordinated charging, the notes, and then all that needs action."""
    console = console or Console()
    about = result.about
    say = partial(_say, console)
    say((about.status, f"bold {_STATUS_COLOURS.get(about.status, 'cyan')}"), f": {headline(about)}")
    say((effort(about), "dim"))
    header, rows = comparison_rows(about, short=True)
    table = Table(box=box.SIMPLE_HEAD)
    for index, title in enumerate(header):
        table.add_column(Text(_printable(title, console)), justify="right" if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(_printable(cell, console)) for cell in row))
    console.print(table)
    _say_notes(console, about.notes, about.warnings)
    if about.reason:
        say((about.reason, "bold"))
    for sentence in describe(result.violations, _VIOLATIONS_SHOWN):
        say(("Limit: ", "red"), sentence)
    if folder is not None:
        say("Run folder: ", (str(folder), "bold"))


def show_export(done: WrittenExport, console: Console | None = None) -> None:
    """Print which files an export wrote, its notes and the limits that it breaks."""
    console = console or Console()
    say = partial(_say, console)
    profiles = [name for name in done.files if name.endswith(".json")]
    written = [name for name in done.files if name.endswith(".csv")]
    if profiles:
        written.insert(0, count(len(profiles), "charging profile"))
    say(f"Wrote {', '.join(written)} to ", (str(done.folder), "bold"))
    _say_notes(console, done.notes, done.warnings)
    for phrase in done.violations[:_VIOLATIONS_SHOWN]:
        say(("Limit: ", "red"), phrase)
    if len(done.violations) > _VIOLATIONS_SHOWN:
        say(("Limit: ", "red"), f"{len(done.violations) - _VIOLATIONS_SHOWN:,} more are broken")


def _say_notes(console: Console, notes: Sequence[str], warnings: Sequence[str]) -> None:
    for label, note in labelled(with_warnings(notes, warnings)):
        _say(console, (label, "bold yellow" if note in warnings else "dim"), note)


def _say(console: Console, *parts: str | tuple[str, str]) -> None:
    """Print one line of parts, each of which is text or (text, style).

    The terminal wraps long lines itself, so that a path or a message stays whole for copying and grep.
    """
    styled = []
    for part in parts:
        if isinstance(part, str):
            styled.append(_printable(part, console))
        else:
            text, style = part
            styled.append((_printable(text, console), style))
    console.print(Text.assemble(*styled), soft_wrap=True)


def _printable(text: str, console: Console) -> str:
    """Return text without control characters, and with a question mark for what the console's encoding lacks."""
    return without_control_characters(text).encode(console.encoding, "replace").decode(console.encoding)
