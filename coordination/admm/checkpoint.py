"""Saves how far a run has come, in one file of plain arrays, and reads it back."""

import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...agents.messages import StepParameters
from ...errors import InputError
from ..model.fingerprint import fingerprint_of
from ..model.problem import Problem
from ..model.solution import Iteration
from .warm_start import Start

FORMAT_VERSION = 1
STATE = "state.npz"
_PROFILES = ("power_kw", "ev_price", "network_price")


@dataclass(frozen=True)
class Progress:
    """All that a run goes on from. It does not depend on the runtime or on how cars were sharded."""

    start: Start
    tuning: StepParameters | None = None
    history: tuple[Iteration, ...] = ()
    notes: tuple[str, ...] = ()


def save(folder: Path, progress: Progress, fingerprint: dict[str, str]) -> None:
    """The earlier checkpoint stays whole until this one is. Who is held is left out: they may be back by then."""
    start = progress.start
    facts = {
        "format_version": FORMAT_VERSION,
        "fingerprint": fingerprint,
        "tuning": progress.tuning and asdict(progress.tuning),
        "history": [vars(row) for row in progress.history],
        "notes": progress.notes,
    }
    arrays: dict[str, Any] = {name: array for name in _PROFILES if (array := getattr(start, name)) is not None}
    arrays |= {f"device_{number}": power for number, power in start.device_kw.items()}
    draft = folder / f".{STATE}.part"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            np.savez(file, facts=np.frombuffer(json.dumps(facts, default=np.generic.item).encode(), np.uint8), **arrays)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(folder / STATE)
    finally:
        if draft.is_file():
            draft.unlink()


def load(folder: Path, problem: Problem) -> Progress:
    path = folder / STATE
    if not path.is_file():
        raise InputError(f"resume: there is no checkpoint {path}")
    try:
        with path.open("rb") as source, np.load(source, allow_pickle=False) as file:
            arrays = {name: file[name] for name in file.files}
        facts = json.loads(arrays.pop("facts").tobytes())
        if facts["format_version"] != FORMAT_VERSION:
            raise InputError(
                f"resume: the checkpoint {path} has format_version {facts['format_version']}, "
                f"and this release reads {FORMAT_VERSION}"
            )
        if other := [part for part, ours in fingerprint_of(problem).items() if facts["fingerprint"][part] != ours]:
            raise InputError(
                f"resume: the checkpoint {path} is from another scenario. It differs in: {', '.join(other)}"
            )
        return _progress(facts, arrays, problem)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        # A flipped bit surfaces as an error of zipfile, zlib, numpy or json, depending on where it is.
        raise InputError(f"resume: the checkpoint {path} is damaged. Run again without `resume`") from error


def _progress(facts: dict[str, Any], arrays: dict[str, np.ndarray], problem: Problem) -> Progress:
    prices = (len(problem.aggregators), problem.cases * problem.scenario.horizon.slots)
    shapes = {"power_kw": (problem.entries[1][-1],), "ev_price": prices, "network_price": prices}
    shapes |= {f"device_{number}": each.batteries.share.shape for number, (_, each) in enumerate(problem.devices)}
    for name, array in arrays.items():
        finite = not np.isinf(array).any() if name == "power_kw" else np.isfinite(array).all()
        if array.shape != shapes[name] or array.dtype != np.float64 or not finite:
            raise ValueError(f"{name} does not fit")
    start = Start(
        power_kw=arrays.get("power_kw"),
        ev_price=arrays.get("ev_price"),
        network_price=arrays.get("network_price"),
        device_kw={int(name.split("_")[1]): power for name, power in arrays.items() if name not in _PROFILES},
    )
    tuning = facts["tuning"] and StepParameters(**{name: float(value) for name, value in facts["tuning"].items()})
    return Progress(start, tuning, tuple(Iteration(**row) for row in facts["history"]), tuple(facts["notes"]))
