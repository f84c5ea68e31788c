"""Reads `key=value` arguments in Hydra's grammar."""

import math
from collections.abc import Sequence
from itertools import islice, product
from typing import Any, NamedTuple

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from ...errors import SettingError

MAX_RUNS = 10_000
_ALIASES = {"hydra.run.dir": "out", "hydra.sweep.dir": "out"}
_TEXT_KEYS = (
    "unit",
    "stamp_timezone",
    "out",
    "path",
    "column",
    "warm_start",
    "resume",
    "sheet",
    "date_format",
    "separator",
    "decimal",
)
"""The keys whose values are names, in which a digit, bracket or comma means nothing."""


class Overrides(NamedTuple):
    """What the arguments of a command ask for."""

    runs: list[dict[str, Any]]
    """The changes of each run, by dotted key."""
    swept: list[str]
    """The keys that differ between the runs."""


def parse_overrides(arguments: Sequence[str], multirun: bool = False) -> Overrides:
    """Return every combination of the arguments' values. Only with `multirun` may a key have several."""
    grid: dict[str, list[Any]] = {}
    for argument in arguments:
        prefixed, equals, text = argument.partition("=")
        key = prefixed.lstrip("+~")
        removed = prefixed.startswith("~")
        if not key or not (equals or removed):
            raise SettingError(
                f"Cannot read the argument '{argument}': settings are written key=value, with no spaces."
            )
        key = _ALIASES.get(key, key)
        grid[key] = [None] if removed else _values(key, text, multirun)
    count = math.prod(len(values) for values in grid.values())
    if not 1 <= count <= MAX_RUNS:
        raise SettingError(f"The sweep has {count:,} runs, and must have from 1 to {MAX_RUNS:,}.")
    runs = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
    return Overrides(runs=runs, swept=[key for key, values in grid.items() if len(values) > 1])


def _values(key: str, text: str, multirun: bool) -> list[Any]:
    """Return the values that the text after `key=` stands for."""
    textual = key.rpartition(".")[2] in _TEXT_KEYS
    try:
        # Hydra's keys cannot hold every name that a bus or a group may have, so only the value is parsed.
        override = OverridesParser.create().parse_override(f"key={text}")
    except HydraException as error:
        if text.startswith(("[", "{", "'", '"', "range(", "choice(")) and not textual:
            raise SettingError(f"Cannot read the value of {key}={text}: {str(error).splitlines()[0]}") from None
        return [text]
    if not override.is_sweep_override():
        value = override.value()
        return [text if textual and isinstance(value, int | float) else value]
    if not multirun:
        if textual:
            return [text]
        raise SettingError(f"{key}={text} has several values. Add --multirun to sweep them, or write a list: [{text}].")
    if not override.is_discrete_sweep():
        raise SettingError(f"{key}={text} is not a list of values or a range.")
    # One value too many is enough to refuse a range of any length.
    return list(islice(override.sweep_iterator(_unquoted), MAX_RUNS + 1))


def _unquoted(value: Any) -> Any:
    """Return a value without the quotes that the parser keeps."""
    if isinstance(value, list):
        return [_unquoted(item) for item in value]
    if isinstance(value, dict):
        return {_unquoted(name): _unquoted(item) for name, item in value.items()}
    return getattr(value, "text", value)
