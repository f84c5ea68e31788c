"""Trains the load forecaster, scores it and saves it."""

import json
import logging
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ...errors import SettingError, StorageError
from ...files import move_into_place, sync
from ...forecasting.model import FILE_NAME, save_model
from ...forecasting.scoring import ForecastEvaluation, evaluate_forecaster
from ...notes import warnings_among
from ...scenario.checks import listed
from ..config.settings import Settings
from ..study.horizon import requested_horizon
from ..study.sources import forecast_inputs
from .arguments import SettingsLike, settings_of
from .forecast_plots import forecast_plot, regression_plot

logger = logging.getLogger(__name__)

_SCORES = "scores.json"
_FILES = ("config.yaml", FILE_NAME, "forecasts.parquet", "forecast.png", "regression.png", _SCORES)
"""The files in the order in which they are moved in, so a folder with scores is complete."""


@dataclass(frozen=True, repr=False)
class ForecastReport(ForecastEvaluation):
    """A trained forecaster's scores on the test split, its forecasts there, and their pictures."""

    def plot(self, column: str | None = None) -> Figure:
        """Draw the median and the worst week of one profile, and the error by lead.

        Args:
            column: The profile's name. The default is the first that was scored.

        Returns:
            The figure.

        Raises:
            SettingError: No such profile was scored.
        """
        scored = list(self.scores["by_column"])
        if column is not None and column not in scored:
            raise SettingError(f"'{column}' is not one of the profiles that were scored: {listed(scored)}.")
        return forecast_plot(self, self.columns.index(column or scored[0]))

    def plot_regression(self) -> Figure:
        """Return a figure of forecast against measured load."""
        return regression_plot(self)

    def _repr_html_(self) -> str:
        return self.table().to_html(float_format="{:.3f}".format, na_rep="-")


def train_forecaster(settings: SettingsLike = None, /, **changes: Any) -> ForecastReport:
    """Train the load forecaster on 70% of the load, validate it on 15%, and score it on the last 15%.

    Files are written only if `out` is given, and that folder can then be a plan's `forecast.path`.

    Args:
        settings: What to start from: `Settings`, a mapping of keys, or a run folder or YAML file.
        **changes: The config's top-level keys, as for `plan`.

    Returns:
        The model, its scores beside those of yesterday's and last week's load, and its forecasts in kW.

    Raises:
        SettingError: A key is unknown or has a wrong value.
        DataError: The load or the weather cannot be read, or is too short.
        StorageError: `out` is taken or cannot be written.
    """
    return run_training(settings_of(settings, changes))


def run_training(settings: Settings, progress: Callable[[float], None] | None = None) -> ForecastReport:
    """Train and score the forecaster, and write its folder if the settings name one."""
    folder = nullcontext() if settings.out is None else _staged(Path(settings.out).expanduser(), settings.overwrite)
    with folder as stage:
        inputs = forecast_inputs(settings)
        assert inputs.load is not None
        notes = inputs.notes
        if settings.forecast.method != "ann":
            notes = (*notes, f"forecast={settings.forecast.method} has nothing to train, so the ANN is scored.")
        horizon = requested_horizon(settings)
        logger.info("Training and scoring the forecaster on %s", inputs.load.source)
        scored = evaluate_forecaster(inputs.load, inputs.weather, horizon, settings.forecast, settings.seed, progress)
        report = ForecastReport(**vars(replace(scored, notes=(*notes, *scored.notes))))
        if stage is not None:
            logger.info("Writing the forecaster to %s", settings.out)
            _write(report, settings, stage)
    return report


@contextmanager
def _staged(out: Path, overwrite: bool) -> Iterator[Path]:
    """Yield an empty folder whose files then go to `out`.

    It fails before the training if `out` cannot be used, and leaves what `out` holds alone until all is written.
    """
    try:
        _refuse_taken(out, overwrite)
        existing = next(folder for folder in (out, *out.absolute().parents) if folder.exists())
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=existing) as stage:
            yield Path(stage)
            out.mkdir(parents=True, exist_ok=True)
            (out / _SCORES).unlink(missing_ok=True)
            for name in _FILES:
                # Each change is on the disk before the next, so a power cut cannot leave scores with another model.
                sync(out)
                move_into_place(Path(stage, name), out / name)
    except OSError as error:
        raise StorageError(f"Cannot write to {out} ({error.strerror}): choose another folder with `out`.") from error


def _refuse_taken(out: Path, overwrite: bool) -> None:
    if (out / "summary.json").exists():
        raise StorageError(f"{out} holds a planning run: choose another folder with `out`.")
    taken = [name for name in _FILES if (out / name).exists()]
    if taken and not overwrite:
        raise StorageError(
            f"{out} already holds {', '.join(taken)}: choose another folder with `out`, or replace them with "
            "`overwrite=true`."
        )


def _write(evaluation: ForecastEvaluation, settings: Settings, folder: Path) -> None:
    (folder / "config.yaml").write_text(settings.to_yaml(), encoding="utf-8")
    save_model(evaluation.model, folder / FILE_NAME)
    evaluation.to_frame().to_parquet(folder / "forecasts.parquet", index=False)
    forecast_plot(evaluation).savefig(folder / "forecast.png", dpi=130)
    regression_plot(evaluation).savefig(folder / "regression.png", dpi=130)
    scores = {**evaluation.scores, "notes": evaluation.notes, "warnings": warnings_among(evaluation.notes)}
    (folder / _SCORES).write_text(json.dumps(scores, indent=2, allow_nan=False) + "\n", encoding="utf-8")
