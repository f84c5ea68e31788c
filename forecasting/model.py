"""A trained forecaster: its networks, run without torch, and the file that holds it."""

import json
import os
import uuid
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from ..arrays import Floats, Ints
from ..errors import InputError
from .features import Cases, Features
from .record import Record, Singles
from .settings import MODELS

FORMAT_VERSION = 1
"""Saved weights need exactly the inputs that they were trained on. New inputs take a new `Design.kind`."""
FILE_NAME = "model.safetensors"

LEVELS = np.linspace(0.001, 0.999, 999)
LEAD_HOURS = (3, 25)
"""Errors are calibrated apart for leads up to each of these, and beyond."""


@dataclass(frozen=True)
class Design:
    """What a model's inputs are made of."""

    kind: str
    step_minutes: int
    timezone: str
    holidays: str
    weather: tuple[str, ...]
    seasonal: bool
    trained_until: str
    """In UTC: the end of the last load that shaped the weights or the band."""


@dataclass(frozen=True)
class Prediction:
    """One entry a case."""

    mean_kw: Floats
    below_kw: Floats
    above_kw: Floats
    """With `below_kw`, the network's own idea of how far the load may stray."""
    lead: Ints
    """Index into the rows of `errors`."""
    errors: Floats

    def quantile_kw(self, level: float) -> Floats:
        error = np.array([np.interp(level, LEVELS, row) for row in self.errors])[self.lead]
        return self.mean_kw + error * np.where(error < 0, self.below_kw, self.above_kw)


@dataclass(frozen=True)
class Model:
    """Networks whose outputs are averaged, and the errors that they made on held-out load."""

    design: Design
    standard: Singles
    """[4, feature]: the least and the most that is let in, then the mean and the deviation."""
    layers: list[tuple[Singles, Singles]]
    errors: Floats
    """[lead, level]: quantiles of the error, in units of the predicted spread on its side."""

    def predict(self, record: Record, cases: Cases) -> Prediction:
        parts = []
        for inputs in Features(record, self.design.kind, self.design.seasonal).chunks(cases):
            if inputs.values.shape[1] != self.standard.shape[1]:
                raise InputError("The model in forecast.path does not fit its own list of inputs. Train it again.")
            mean, *spreads = self._run(standardise(inputs.values, self.standard)).T
            parts.append(
                [inputs.base_kw + inputs.scale_kw * mean, *(inputs.scale_kw * np.exp(np.clip(spreads, -9, 4)))]
            )
        mean_kw, below_kw, above_kw = np.concatenate(parts, axis=1)
        lead = np.searchsorted(LEAD_HOURS, (cases.slot - cases.origin) * record.step_minutes / 60, "right")
        return Prediction(mean_kw, below_kw, above_kw, lead, self.errors)

    def _run(self, values: Singles) -> Singles:
        for weight, bias in self.layers[:-1]:
            values = values @ weight + bias
            values = np.tanh(values) if self.design.kind == "thesis" else np.maximum(values, 0)
        return (values @ self.layers[-1][0] + self.layers[-1][1]).mean(axis=0)


def standardise(values: Singles, standard: Singles) -> Singles:
    """Inputs far outside those of training are held back: a network extrapolates wildly."""
    least, most, mean, deviation = standard
    scaled = (np.clip(values, least, most) - mean) / deviation
    scaled[np.isnan(scaled)] = 0
    return scaled


def save_model(model: Model, path: str | Path) -> None:
    """Writes arrays and JSON only. Another process sees the whole file or none of it."""
    arrays = {"standard": model.standard, "errors": model.errors}
    for number, (weight, bias) in enumerate(model.layers):
        arrays |= {f"weight_{number}": weight, f"bias_{number}": bias}
    about = {"format_version": FORMAT_VERSION, "layers": len(model.layers), "design": asdict(model.design)}
    content = save({name: np.ascontiguousarray(a) for name, a in arrays.items()}, {"gridchorus": json.dumps(about)})
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def load_model(path: str | Path) -> Model:
    """Reads a file written by `save_model`, or the one in a folder written by `gridchorus forecast`."""
    path = Path(path).expanduser()
    if path.is_dir():
        path /= FILE_NAME
    if not path.is_file():
        raise InputError(f"forecast.path: there is no file {path}. `gridchorus forecast` writes one.")
    try:
        with safe_open(os.fspath(path), framework="numpy") as file:
            about = json.loads((file.metadata() or {})["gridchorus"])
            version = about["format_version"]
            if version == FORMAT_VERSION:
                design = Design(**about["design"] | {"weather": tuple(about["design"]["weather"])})
                layers = [
                    (file.get_tensor(f"weight_{n}"), file.get_tensor(f"bias_{n}")) for n in range(about["layers"])
                ]
                model = Model(design, file.get_tensor("standard"), layers, file.get_tensor("errors"))
                _check(model)
                return model
    except (SafetensorError, OSError, KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(
            f"forecast.path: {path} is not a model saved by `gridchorus forecast`, or it is damaged ({error})."
        ) from error
    raise InputError(
        f"forecast.path: {path} has format version {version}, and this release reads version {FORMAT_VERSION}. "
        "Train the model again with `gridchorus forecast`."
    )


def _check(model: Model) -> None:
    np.datetime64(model.design.trained_until)
    if model.design.kind not in MODELS or model.design.step_minutes not in (5, 10, 15, 20, 30, 60):
        raise ValueError("its kind or step is unknown")
    if not all(np.isfinite(array).all() for array in (model.standard, model.errors, *sum(model.layers, ()))):
        raise ValueError("it holds numbers that are not finite")
    output = model._run(standardise(model.standard[2:3], model.standard))
    if output.shape != (1, 3) or model.errors.shape != (len(LEAD_HOURS) + 1, len(LEVELS)):
        raise ValueError("its arrays have the wrong shapes")
