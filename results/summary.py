"""What summary.json says of a run, and the strict JSON in which it is kept."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, is_dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..errors import InputError
from .store.folder import SUMMARY

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Section:
    """A further part of the report: some text, and one of the result's tables, as it is or as a chart."""

    title: str
    text: str = ""
    table: str = ""
    chart: Literal["table", "lines", "bars"] = "table"
    x: str = "time"
    y: tuple[str, ...] = ()
    """The columns to draw. Every numeric one if empty."""

    def check(self, tables: Mapping[str, "pd.DataFrame"]) -> None:
        if self.chart not in ("table", "lines", "bars"):
            raise InputError(f"section {self.title!r}: chart is {self.chart!r}, not table, lines or bars")
        if not self.table and self.chart == "table":
            return
        if self.table not in tables:
            raise InputError(f"section {self.title!r}: the result has no table {self.table!r}")
        table = tables[self.table]
        wanted = self.y if self.chart == "table" else (self.x, *self.y)
        if missing := [name for name in wanted if name not in (*table.columns, *table.index.names)]:
            raise InputError(f"section {self.title!r}: the table {self.table} has no column {', '.join(missing)}")


@dataclass(frozen=True)
class Summary:
    """Each field is a key of summary.json."""

    status: str
    reason: str
    objective: float
    iterations: int
    solve_seconds: float
    effort: dict[str, int]
    """The totals of `ev_solves`, `messages` and `bytes`, where the algorithm counts them."""
    lower_bound: float | None
    layer_objectives: dict[str, float]
    metrics: dict[str, float]
    uncoordinated_metrics: dict[str, float]
    start: str
    timezone: str
    slots: int
    step_minutes: int
    vmin: float
    vmax: float
    currency: str
    network: str
    algorithm: str
    model: str
    sessions: int
    aggregators: int
    model_status: str
    """The algorithm's own status, before the AC check."""
    penalty: float | None
    details: tuple[str, ...]
    notes: tuple[str, ...]
    solver_notes: tuple[str, ...]
    sections: tuple[Section, ...] = ()

    @property
    def gap(self) -> float | None:
        """How far the objective can be above the optimum at most, as a share of it. Only for a feasible schedule."""
        if self.lower_bound is None or self.status in ("infeasible", "baseline", "operated"):
            return None
        # Breaking a limit lowers the objective, even below the bound, which must not pass for accuracy.
        broken = self.metrics.get("hours_outside_limits", 0) > 0 or self.objective < self.lower_bound
        if broken and self.status != "optimal":
            return None
        return max(self.objective - self.lower_bound, 0.0) / max(abs(self.objective), 1e-12)

    def to_dict(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION, **asdict(self), "gap": self.gap}


def write_json(path: Path, content: Any) -> None:
    path.write_text(json.dumps(plain(content), indent=2, allow_nan=False, ensure_ascii=False) + "\n", encoding="utf-8")


def plain(value: Any) -> Any:
    """`value` in the types of strict JSON, with null for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        return plain((value.astype(str) if value.dtype.kind == "M" else value).tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if is_dataclass(value) and not isinstance(value, type):
        return plain(asdict(value))
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Path):
        return str(value)
    raise InputError(f"a {type(value).__name__} cannot be stored as JSON")


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {error}") from error


def read_summary(folder: Path) -> tuple[Summary, list[str]]:
    """The summary of a finished run, and the names of the run's other files."""
    path = folder / SUMMARY
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder" if folder.exists() else f"the run folder {folder} does not exist")
    if not path.exists():
        raise InputError(f"{folder} has no {SUMMARY}: it is not a run folder, or its run did not finish")
    stored = read_json(path)
    version = stored.get("format_version") if isinstance(stored, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path} has no format_version: it is not the summary of a gridchorus run")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {version}, and this gridchorus reads up to {FORMAT_VERSION}: upgrade gridchorus"
        )
    try:
        return _parse(stored), [str(name) for name in stored["files"]]
    except KeyError as error:
        raise InputError(f"{path} is damaged: it lacks the key {error}") from error
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is damaged: {error}") from error


def _parse(stored: dict[str, Any]) -> Summary:
    """Keys that this release does not know are ignored, so that a later one may add some."""
    values = {item.name: stored[item.name] for item in fields(Summary)}
    for item in fields(Summary):
        value = values[item.name]
        if item.type is float:
            values[item.name] = _number(value)
        elif item.type == dict[str, float]:
            values[item.name] = {name: _number(number) for name, number in value.items()}
        elif item.type == tuple[str, ...]:
            values[item.name] = tuple(map(str, value))
        elif item.type in (int, str) and type(value) is not item.type:
            raise ValueError(f"{item.name} is {value!r}")
    values["sections"] = tuple(Section(**part | {"y": tuple(part["y"])}) for part in stored["sections"])
    return Summary(**values)


def _number(value: Any) -> float:
    return math.nan if value is None else float(value)
