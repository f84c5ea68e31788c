"""A trained forecaster: its networks, run without torch, and the file that holds it."""

import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from ..arrays import Floats, Ints
from ..errors import StorageError
from .features import Features
from .record import STEP_MINUTES, Cases, Record, Singles
from .settings import MODELS

FORMAT_VERSION = 1
"""Saved weights need exactly the inputs that they were trained on. New inputs take a new `Design.kind`."""
FILE_NAME = "model.safetensors"

LEVELS = np.linspace(0.001, 0.999, 999)
"""The levels at which the quantiles of a model's errors are kept."""
LEAD_HOURS = (3, 25)
"""Errors are calibrated apart for leads up to each of these, and beyond."""
OUTPUTS = 3
"""A network gives the mean, and then the logarithms of the spreads below and above it."""
LOG_SPREAD_LIMITS = (-9, 4)

Layers = list[tuple[Singles, Singles]]
"""The weights [member, in, out] and the biases [member, 1, out] of each layer."""


@dataclass(frozen=True)
class Design:
    """What a model's inputs are made of. The names of the fields are part of the file format."""

    kind: str
    step_minutes: int
    timezone: str
    holidays: str
    weather: tuple[str, ...]
    seasonal: bool
    trained_until: str
    """The end of the last load that shaped the weights or the band, in UTC."""


class InputScaling(NamedTuple):
    """Statistics of each feature in training. The order of the fields is part of the file format."""

    least: Singles
    most: Singles
    mean: Singles
    deviation: Singles

    def standardise(self, values: Singles) -> Singles:
        """Return [case, feature] inputs with mean 0 and deviation 1, and with 0 for those that are unknown.

        Inputs far outside those of training are clipped, because a network extrapolates wildly.
        """
        scaled = (np.clip(values, self.least, self.most) - self.mean) / self.deviation
        scaled[np.isnan(scaled)] = 0
        return scaled


@dataclass(frozen=True)
class Prediction:
    """A model's forecast of each case, from which any quantile can be taken."""

    mean_kw: Floats
    below_kw: Floats
    above_kw: Floats
    """With `below_kw`, the network's own idea of how far the load may stray."""
    lead_class: Ints
    """Each case's row in `errors`."""
    errors: Floats
    """The model's `errors`."""

    def quantile_kw(self, level: float) -> Floats:
        """Return the load that each case stays under with probability `level`."""
        error_by_lead = np.array([np.interp(level, LEVELS, row) for row in self.errors])
        error = error_by_lead[self.lead_class]
        return self.mean_kw + error * np.where(error < 0, self.below_kw, self.above_kw)


@dataclass(frozen=True)
class TrainedModel:
    """Networks whose outputs are averaged, and the errors that they made on held-out load."""

    design: Design
    scaling: InputScaling
    layers: Layers
    errors: Floats
    """The quantiles of the error as [lead class, level], in units of the predicted spread on the error's side."""

    def predict(self, record: Record, cases: Cases) -> Prediction:
        """Forecast cases of a record."""
        chunks = []
        for batch in Features(record, self.design.kind, self.design.seasonal).chunks(cases):
            if batch.values.shape[1] != len(self.scaling.mean):
                raise StorageError("The model in forecast.path does not fit its own list of inputs. Train it again.")
            mean, *log_spreads = self.outputs(batch.values).T
            spreads_kw = batch.scale_kw * np.exp(np.clip(log_spreads, *LOG_SPREAD_LIMITS))
            chunks.append([batch.base_kw + batch.scale_kw * mean, *spreads_kw])
        mean_kw, below_kw, above_kw = np.concatenate(chunks, axis=1)
        lead_class = np.searchsorted(LEAD_HOURS, cases.lead_hours(record.step_minutes), "right")
        return Prediction(
            mean_kw=mean_kw, below_kw=below_kw, above_kw=above_kw, lead_class=lead_class, errors=self.errors
        )

    def outputs(self, inputs: Singles) -> Singles:
        """Run the networks on [case, feature] inputs, and return the mean of their outputs as [case, output]."""
        values = self.scaling.standardise(inputs)
        *hidden_layers, (last_weight, last_bias) = self.layers
        for weight, bias in hidden_layers:
            values = values @ weight + bias
            values = np.tanh(values) if self.design.kind == "thesis" else np.maximum(values, 0)
        return (values @ last_weight + last_bias).mean(axis=0)


def save_model(model: TrainedModel, path: str | Path) -> None:
    """Write a model as arrays and JSON only."""
    arrays = {"standard": np.array(model.scaling), "errors": model.errors}
    for number, (weight, bias) in enumerate(model.layers):
        arrays[f"weight_{number}"] = weight
        arrays[f"bias_{number}"] = bias
    contiguous = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
    about = {"format_version": FORMAT_VERSION, "layers": len(model.layers), "design": asdict(model.design)}
    Path(path).write_bytes(save(contiguous, metadata={"gridchorus": json.dumps(about)}))


def load_model(path: str | Path) -> TrainedModel:
    """Read a file written by `save_model`, or the one in a folder written by `gridchorus forecast`."""
    path = Path(path).expanduser()
    if path.is_dir():
        path /= FILE_NAME
    if not path.is_file():
        raise StorageError(f"forecast.path: there is no file {path}. `gridchorus forecast` writes one.")
    try:
        with safe_open(os.fspath(path), framework="numpy") as file:
            about = json.loads((file.metadata() or {})["gridchorus"])
            version = about["format_version"]
            if version == FORMAT_VERSION:
                model = _read(file, about)
                _check(model)
                return model
    except (SafetensorError, OSError, KeyError, IndexError, TypeError, ValueError) as error:
        raise StorageError(
            f"forecast.path: {path} is not a model saved by `gridchorus forecast`, or it is damaged ({error})."
        ) from error
    raise StorageError(
        f"forecast.path: {path} has format version {version}, and this release reads version {FORMAT_VERSION}. "
        "Train the model again with `gridchorus forecast`."
    )


def _read(file: Any, about: dict[str, Any]) -> TrainedModel:
    """Return the model in an open safetensors file, whose JSON is `about`."""
    design = about["design"] | {"weather": tuple(about["design"]["weather"])}
    layers = [(file.get_tensor(f"weight_{n}"), file.get_tensor(f"bias_{n}")) for n in range(about["layers"])]
    return TrainedModel(
        design=Design(**design),
        scaling=InputScaling(*file.get_tensor("standard")),
        layers=layers,
        errors=file.get_tensor("errors"),
    )


def _check(model: TrainedModel) -> None:
    """Raise `ValueError` if a model that was read from a file cannot be used."""
    np.datetime64(model.design.trained_until)
    if model.design.kind not in MODELS or model.design.step_minutes not in STEP_MINUTES:
        raise ValueError("its kind or step is unknown")
    parameters = [array for layer in model.layers for array in layer]
    if not all(np.isfinite(array).all() for array in (*model.scaling, model.errors, *parameters)):
        raise ValueError("it holds numbers that are not finite")
    trial = model.outputs(model.scaling.mean[None])
    if trial.shape != (1, OUTPUTS) or model.errors.shape != (len(LEAD_HOURS) + 1, len(LEVELS)):
        raise ValueError("its arrays have the wrong shapes")
