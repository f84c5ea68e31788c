"""`gridchorus forecast`: trains the load forecaster, scores it and saves it."""

import json
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from ...errors import InputError
from ...forecasting.model import FILE_NAME, save_model
from ...forecasting.scoring import ForecastEvaluation, evaluate_forecaster
from ...scenario.checks import listed
from ..api.planning import Base, settings_of
from ..config.settings import Settings
from ..study.inputs import Inputs, horizon_of
from ..study.sources import forecast_inputs
from .forecast_plots import LABELS, forecast_plot, regression_plot
from .main import OK

_FILES = ("config.yaml", FILE_NAME, "forecasts.parquet", "forecast.png", "regression.png", "scores.json")
"""In the order in which they are moved in, so a folder with scores is complete."""


@dataclass(frozen=True, repr=False)
class ForecastReport(ForecastEvaluation):
    """A trained forecaster's scores on the test split, its forecasts there, and their pictures."""

    def plot(self, column: str | None = None) -> Figure:
        """The median and the worst week of one profile, by default the first, and the error by lead."""
        scored = list(self.scores["by_column"])
        if column is not None and column not in scored:
            raise InputError(f"'{column}' is not one of the profiles that were scored: {listed(scored)}.")
        return forecast_plot(self, self.columns.index(column or scored[0]))

    def plot_regression(self) -> Figure:
        """Forecast against measured load."""
        return regression_plot(self)

    def _repr_html_(self) -> str:
        return self.table().to_html(float_format="{:.3f}".format, na_rep="-")


def train_forecaster(settings: Base = None, /, **changes: Any) -> ForecastReport:
    """Train on 70% of the load, validate on 15% and score on the last 15%. Takes the arguments of `plan`.

    Files are written only if `out` is given, and that folder can then be a plan's `forecast.path`.
    """
    chosen = settings_of(settings, **changes)
    return _train(chosen, chosen.to_yaml(), None)


def run(settings: Settings, config_yaml: str) -> int:
    console = Console(stderr=True)
    columns = TextColumn("Training"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True, disable=not console.is_interactive) as bar:
        task = bar.add_task("", total=1)
        report = _train(settings, config_yaml, lambda share: bar.update(task, completed=share))
    _show(report, Path(str(settings.out)))
    return OK


def _train(settings: Settings, config_yaml: str, progress: Callable[[float], None] | None) -> ForecastReport:
    folder = nullcontext() if settings.out is None else _staged(Path(settings.out).expanduser(), settings.overwrite)
    with folder as stage:
        load, weather, notes = forecast_inputs(settings)
        if settings.forecast.method != "ann":
            notes = (*notes, f"forecast={settings.forecast.method} has nothing to train, so the ANN is scored.")
        horizon = horizon_of(settings, Inputs())
        evaluation = evaluate_forecaster(load, weather, horizon, settings.forecast, settings.seed, progress)
        report = ForecastReport(**vars(replace(evaluation, notes=(*notes, *evaluation.notes))))
        if stage is not None:
            _write(report, config_yaml, stage)
    return report


@contextmanager
def _staged(out: Path, overwrite: bool) -> Iterator[Path]:
    """Fails before training if `out` cannot be used, and leaves what it holds alone until all is written."""
    try:
        if (out / "summary.json").exists():
            raise InputError(f"{out} holds a planning run: choose another folder with `out`.")
        if not overwrite and (taken := [name for name in _FILES if (out / name).exists()]):
            raise InputError(
                f"{out} already holds {', '.join(taken)}: choose another folder with `out`, or replace them with "
                "`overwrite=true`."
            )
        nearest = next(folder for folder in (out, *out.absolute().parents) if folder.exists())
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=nearest) as stage:
            yield Path(stage)
            out.mkdir(parents=True, exist_ok=True)
            (out / _FILES[-1]).unlink(missing_ok=True)
            for name in _FILES:
                Path(stage, name).replace(out / name)
    except OSError as error:
        raise InputError(f"Cannot write to {out} ({error.strerror}): choose another folder with `out`.") from error


def _write(evaluation: ForecastEvaluation, config_yaml: str, folder: Path) -> None:
    (folder / "config.yaml").write_text(config_yaml, encoding="utf-8")
    save_model(evaluation.model, folder / FILE_NAME)
    evaluation.to_frame().to_parquet(folder / "forecasts.parquet", index=False)
    forecast_plot(evaluation).savefig(folder / "forecast.png", dpi=130)
    regression_plot(evaluation).savefig(folder / "regression.png", dpi=130)
    scores = {**evaluation.scores, "notes": evaluation.notes}
    (folder / "scores.json").write_text(json.dumps(scores, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def _show(evaluation: ForecastEvaluation, out: Path) -> None:
    console, scores = Console(), evaluation.scores

    def say(label: str, text: str, style: str = "bold") -> None:
        printable = "".join(letter if letter.isprintable() else " " for letter in text)
        printable = printable.encode(console.encoding, "replace").decode(console.encoding)
        console.print(Text.assemble((label, style), printable), soft_wrap=True)

    first, last = (pd.Timestamp(time).tz_convert(evaluation.model.design.timezone) for time in scores["split"]["test"])
    count = len(evaluation.columns)
    say(
        "Test split: ",
        f"{first:%Y-%m-%d} to {last:%Y-%m-%d} of {evaluation.columns[0] if count == 1 else f'{count} profiles'}, "
        f"forecast daily at {scores['made_at']} for {scores['hours']:g} hours.",
    )
    table = Table("", box=box.SIMPLE_HEAD)
    for title in ("RMSE, kW", "WAPE", "MAPE", "Pinball, kW", "In 90% band"):
        table.add_column(title, justify="right")
    for method, row in evaluation.table().iterrows():
        cells = (
            "-" if pd.isna(value) else f"{value:,.3f}" if str(name).endswith("_kw") else f"{value:.1%}"
            for name, value in row.items()
        )
        table.add_row(LABELS[str(method)], *cells)
    console.print(table)
    if scores["ann"]["mape"] is None:
        say("Note: ", "There is no MAPE, because the load does not stay positive.", "yellow")
    for note in evaluation.notes:
        say("Note: ", note, "yellow")
    say("Saved: ", f"{out}. Plan with this model by adding forecast.path={out} to `gridchorus run`.")
