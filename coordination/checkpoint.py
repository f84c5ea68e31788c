"""Saves how far a run has come, in one file of plain arrays, and reads it back."""

import hashlib
import json
import os
from dataclasses import Field, asdict, dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..agents.messages import Tuning
from ..errors import InputError
from .problem import Problem
from .solution import Iteration
from .warm_start import Start

FORMAT_VERSION = 1
STATE = "state.npz"
_PROFILES = ("power_kw", "ev_price", "network_price")


@dataclass(frozen=True)
class Progress:
    """All that a run goes on from. It does not depend on the runtime or on how cars were sharded."""

    start: Start
    tuning: Tuning | None = None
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
    tuning = facts["tuning"] and Tuning(**{name: float(value) for name, value in facts["tuning"].items()})
    return Progress(start, tuning, tuple(Iteration(**row) for row in facts["history"]), tuple(facts["notes"]))


def fingerprint_of(problem: Problem) -> dict[str, str]:
    """A hash of each part of the problem, under the name by which a user knows it."""
    scenario = problem.scenario
    parts = {
        "horizon": scenario.horizon.edges,
        "sessions": scenario.sessions,
        "load": (scenario.load.bus, scenario.load.power_kw, scenario.load.reactive_kvar, scenario.load.high_kw),
        "prices": scenario.prices,
        "weather": (scenario.ambient_c, scenario.pv_share),
        "aggregators": scenario.aggregators,
        "network": (problem.feeder, problem.model),
        "objectives": problem.objectives,
    }
    hashes = {name: hashlib.sha256() for name in parts}
    for name, part in parts.items():
        _feed(hashes[name], part)
    return {name: each.hexdigest() for name, each in hashes.items()}


def _feed(digest: Any, value: Any) -> None:
    if isinstance(value, np.ndarray):
        plain = "\0".join(map(str, value.ravel())).encode() if value.dtype == object else value.tobytes()
        digest.update(repr(value.shape).encode())
        digest.update(plain)
    elif is_dataclass(value) and not isinstance(value, type):
        # By name and without defaults, so that a release which adds a setting still accepts older checkpoints.
        given = {each.name: getattr(value, each.name) for each in fields(value) if not _is_default(value, each)}
        _feed(digest, [type(value).__name__, given])
    elif isinstance(value, dict):
        _feed(digest, sorted(value.items(), key=lambda item: str(item[0])))
    elif isinstance(value, list | tuple):
        for item in (len(value), *value):
            _feed(digest, item)
    elif isinstance(value, int | float | np.integer | np.floating):
        digest.update(f"{float(value)!r},".encode())
    else:
        # Any other object's repr may hold its address, which changes from run to run.
        digest.update(repr(value if isinstance(value, str) else type(value).__name__).encode())


def _is_default(owner: Any, each: Field[Any]) -> bool:
    value = getattr(owner, each.name)
    return value is each.default or (isinstance(value, int | float | str) and value == each.default)
