"""Trains the load forecaster, scores it and saves it."""

import json
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ...errors import SettingError, StorageError
from ...files.folder import OutputFolder, claim
from ...files.kinds import FORECASTER
from ...forecasting.model import FILE_NAME, save_model
from ...forecasting.scoring import ForecastEvaluation, evaluate_forecaster
from ...notes import WarningNote, warnings_among
from ...scenario.checks import listed
from ..config.settings import Settings
from ..study.horizon import requested_horizon
from ..study.sources import forecast_inputs
from .arguments import SettingsLike, settings_of
from .forecast_plots import forecast_plot, regression_plot

logger = logging.getLogger(__name__)

_SCORES = "scores.json"
_FILES = ("config.yaml", FILE_NAME, "forecasts.parquet", "forecast.png", "regression.png", _SCORES)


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
    with nullcontext() if settings.out is None else _claim_forecaster(settings.out, settings.overwrite) as folder:
        inputs = forecast_inputs(settings)
        assert inputs.load is not None
        notes = inputs.notes
        if settings.forecast.method != "ann":
            notes = (
                *notes,
                WarningNote(f"forecast={settings.forecast.method} has nothing to train, so the ANN is scored."),
            )
        horizon = requested_horizon(settings)
        logger.info("Training and scoring the forecaster on %s", inputs.load.source)
        scored = evaluate_forecaster(inputs.load, inputs.weather, horizon, settings.forecast, settings.seed, progress)
        report = ForecastReport(**vars(replace(scored, notes=(*notes, *scored.notes))))
        if folder is not None:
            logger.info("Writing the forecaster to %s", settings.out)
            with folder.replacing() as drafts:
                _write(report, settings, drafts)
    return report


@contextmanager
def _claim_forecaster(out: str, overwrite: bool) -> Iterator[OutputFolder]:
    """Reserve `out`, so that one which cannot be used fails before the training."""
    with claim(out, FORECASTER, overwrite) as folder:
        if (folder.path / "summary.json").exists():
            raise StorageError(f"{out} holds a planning run: choose another folder with `out`.")
        if folder.earlier() and not overwrite:
            raise StorageError(
                f"{out} already holds a forecaster: choose another folder with `out`, or replace it with "
                "`overwrite=true`."
            )
        folder.check(_FILES)
        yield folder


def _write(evaluation: ForecastEvaluation, settings: Settings, folder: Path) -> None:
    (folder / "config.yaml").write_text(settings.to_yaml(), encoding="utf-8")
    save_model(evaluation.model, folder / FILE_NAME)
    evaluation.to_frame().to_parquet(folder / "forecasts.parquet", index=False)
    forecast_plot(evaluation).savefig(folder / "forecast.png", dpi=130)
    regression_plot(evaluation).savefig(folder / "regression.png", dpi=130)
    scores = {**evaluation.scores, "notes": evaluation.notes, "warnings": warnings_among(evaluation.notes)}
    (folder / _SCORES).write_text(json.dumps(scores, indent=2, allow_nan=False) + "\n", encoding="utf-8")
