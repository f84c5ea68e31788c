"""`gridchorus forecast`: trains the load forecaster, saves it and prints its scores."""

from pathlib import Path
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from ...forecasting.scoring import ForecastEvaluation
from ...notes import labelled
from ..api.forecast_plots import LABELS
from ..api.forecasting import run_training
from ..config.settings import Settings
from ..study.runtimes import Runtimes
from .output import OK, printable


def run(settings: Settings, runtimes: Runtimes) -> int:
    """Train under a progress bar, print the scores, and return the exit status. It needs no runtime."""
    console = Console(stderr=True)
    columns = [TextColumn("Training"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()]
    with Progress(*columns, console=console, transient=True, disable=not console.is_interactive) as bar:
        task = bar.add_task("", total=1)
        report = run_training(settings, lambda share: bar.update(task, completed=share))
    _show(report, Path(str(settings.out)))
    return OK


def _show(evaluation: ForecastEvaluation, out: Path) -> None:
    """Print the test split, the table of scores, the notes, and how to plan with the model."""
    console = Console()
    scores = evaluation.scores

    def say(label: str, text: str, style: str = "bold") -> None:
        line = printable(text.replace("\n", " "))
        line = line.encode(console.encoding, "replace").decode(console.encoding)
        console.print(Text.assemble((label, style), line), soft_wrap=True)

    timezone = evaluation.model.design.timezone
    first, last = (pd.Timestamp(time).tz_convert(timezone) for time in scores["split"]["test"])
    profiles = evaluation.columns[0] if len(evaluation.columns) == 1 else f"{len(evaluation.columns)} profiles"
    say(
        "Test split: ",
        f"{first:%Y-%m-%d} to {last:%Y-%m-%d} of {profiles}, "
        f"forecast daily at {scores['made_at']} for {scores['hours']:g} hours.",
    )
    console.print(_score_table(evaluation))
    if scores["ann"]["mape"] is None:
        say("Note: ", "There is no MAPE, because the load does not stay positive.", "yellow")
    for label, note in labelled(evaluation.notes):
        say(label, note, "yellow")
    say("Saved: ", f"{out}. Plan with this model by adding forecast.path={out} to `gridchorus run`.")


def _score_table(evaluation: ForecastEvaluation) -> Table:
    table = Table("", box=box.SIMPLE_HEAD)
    for title in ("RMSE, kW", "WAPE", "MAPE", "Pinball, kW", "In 90% band"):
        table.add_column(title, justify="right")
    for method, row in evaluation.table().iterrows():
        table.add_row(LABELS[str(method)], *(_cell(str(name), value) for name, value in row.items()))
    return table


def _cell(score: str, value: Any) -> str:
    if pd.isna(value):
        return "-"
    return f"{value:,.3f}" if score.endswith("_kw") else f"{value:.1%}"
