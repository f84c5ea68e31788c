"""Saves how far a run has come, in one file of plain arrays, and reads it back.

The file's names and shapes are its format, so they are spelt out here and follow no class.
"""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...agents.messages import StepParameters
from ...errors import InputError, StorageError
from ...files.folder import OutputFolder
from ...files.kinds import CHECKPOINT
from ...notes import warnings_among, with_warnings
from ..model.fingerprint import differing_parts
from ..model.population import EVS
from ..model.problem import Problem
from ..model.solution import Iteration
from .warm_start import Start

FORMAT_VERSION = 1
STATE = "state.npz"

_PRICES = ("ev_price", "network_price")
"""Each is stored with one row a point, and its cases one after another."""
_PARAMETERS = ("ev_penalty", "dso_penalty", "relaxation", "margin")


@dataclass(frozen=True)
class Checkpoint:
    """All that a run goes on from. It does not depend on the runtime or on how cars were sharded."""

    start: Start
    parameters: StepParameters | None = None
    history: tuple[Iteration, ...] = ()
    notes: tuple[str, ...] = ()


def save(folder: Path, checkpoint: Checkpoint, fingerprint: dict[str, str]) -> None:
    """Write a checkpoint. The earlier one stays whole until then. Who is silent is left out: they may come back."""
    start = checkpoint.start
    parameters = checkpoint.parameters
    facts = {
        "format_version": FORMAT_VERSION,
        "fingerprint": fingerprint,
        "tuning": parameters and {name: getattr(parameters, name) for name in _PARAMETERS},
        "history": [vars(row) for row in checkpoint.history],
        "notes": checkpoint.notes,
        "warnings": warnings_among(checkpoint.notes),
    }
    arrays: dict[str, Any] = {_schedule_name(position): power for position, power in start.power_kw.items()}
    for name in _PRICES:
        price = getattr(start, name)
        if price is not None:
            arrays[name] = price.reshape(len(price), -1)
    with OutputFolder(folder, CHECKPOINT).adding(STATE) as draft, draft.open("wb") as file:
        np.savez(file, facts=np.frombuffer(json.dumps(facts, default=np.generic.item).encode(), np.uint8), **arrays)


def load(folder: Path, problem: Problem) -> Checkpoint:
    """Read the checkpoint in a folder, and refuse one that is damaged or was made for another problem."""
    path = folder / STATE
    if not path.is_file():
        raise StorageError(f"resume: there is no checkpoint {path}")
    try:
        with path.open("rb") as source, np.load(source, allow_pickle=False) as file:
            arrays = {name: file[name] for name in file.files}
        facts = json.loads(arrays.pop("facts").tobytes())
        _check_origin(path, facts, problem)
        tuning: Any = facts["tuning"] and {name: float(facts["tuning"][name]) for name in _PARAMETERS}
        parameters = StepParameters(**tuning) if tuning else None
        return Checkpoint(
            start=_start(arrays, problem),
            parameters=parameters,
            history=tuple(Iteration(**row) for row in facts["history"]),
            notes=with_warnings(facts["notes"], facts.get("warnings", ())),
        )
    except (InputError, MemoryError):
        raise
    except Exception as error:
        # A flipped bit surfaces as an error of zipfile, zlib, numpy or json, depending on where it is.
        raise StorageError(f"resume: the checkpoint {path} is damaged. Run again without `resume`") from error


def _schedule_name(population: int) -> str:
    return "power_kw" if population == EVS else f"device_{population - 1}"


def _check_origin(path: Path, facts: dict[str, Any], problem: Problem) -> None:
    if facts["format_version"] != FORMAT_VERSION:
        raise StorageError(
            f"resume: the checkpoint {path} has format_version {facts['format_version']}, "
            f"and this release reads {FORMAT_VERSION}"
        )
    differing = differing_parts(problem, facts["fingerprint"])
    if differing:
        parts = ", ".join(differing)
        raise StorageError(f"resume: the checkpoint {path} is from another scenario. It differs in: {parts}")


def _start(arrays: dict[str, np.ndarray], problem: Problem) -> Start:
    """Return the start that the arrays hold. One that does not fit the problem raises an error."""
    points, cases, slots = problem.shape
    position_of = {_schedule_name(position): position for position in range(len(problem.populations))}
    schedules = {}
    prices = {}
    for name, array in arrays.items():
        if name in _PRICES:
            fits = array.shape == (points, cases * slots) and np.isfinite(array).all()
            prices[name] = array.reshape(problem.shape)
        else:
            position = position_of[name]
            fits = array.shape == (problem.populations[position].offset[-1],) and not np.isinf(array).any()
            schedules[position] = array
        if not fits or array.dtype != np.float64:
            raise ValueError(f"{name} does not fit")
    return Start(power_kw=schedules, ev_price=prices.get("ev_price"), network_price=prices.get("network_price"))
