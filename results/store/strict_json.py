"""Reads and writes strict JSON, in which a number that is not finite is null."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, is_dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import StorageError


def to_json_types(value: Any) -> Any:
    """Return `value` in the types of strict JSON, with None for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind == "M":
            value = value.astype(str)
        return to_json_types(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {str(key): to_json_types(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_json_types(item) for item in value]
    if is_dataclass(value) and not isinstance(value, type):
        return to_json_types(asdict(value))
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Path):
        return str(value)
    raise StorageError(f"a {type(value).__name__} cannot be stored as JSON")


def write_json(path: Path, content: Any) -> None:
    text = json.dumps(to_json_types(content), indent=2, allow_nan=False, ensure_ascii=False)
    path.write_text(text + "\n", encoding="utf-8")


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise StorageError(f"{path} cannot be read: {error}") from error
