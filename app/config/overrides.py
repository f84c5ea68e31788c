"""Reads `key=value` arguments in Hydra's grammar."""

from collections.abc import Sequence
from itertools import product
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from ...errors import InputError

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
"""Their values are names, in which a digit, bracket or comma means nothing."""
MOST_RUNS = 10_000


def parse_overrides(arguments: Sequence[str], multirun: bool = False) -> tuple[list[dict[str, Any]], list[str]]:
    """The changes of each run, and the keys that differ between runs."""
    choices: dict[str, list[Any]] = {}
    runs = 1
    for argument in arguments:
        key, equals, text = argument.partition("=")
        name = key.lstrip("+~")
        if not name or not (equals or key.startswith("~")):
            raise InputError(f"Cannot read the argument '{argument}': settings are written key=value, with no spaces.")
        name = _ALIASES.get(name, name)
        choices[name] = [None] if key.startswith("~") else _values(name, text, multirun)
        runs *= len(choices[name])
    if not 1 <= runs <= MOST_RUNS:
        raise InputError(f"The sweep has {runs:,} runs, and must have from 1 to {MOST_RUNS:,}.")
    swept = [key for key, values in choices.items() if len(values) > 1]
    return [dict(zip(choices, values, strict=True)) for values in product(*choices.values())], swept


def _values(key: str, text: str, multirun: bool) -> list[Any]:
    textual = key.rpartition(".")[2] in _TEXT_KEYS
    try:
        # Hydra's keys cannot hold every name that a bus or a group may have, so only the value is parsed.
        override = OverridesParser.create().parse_override(f"key={text}")
    except HydraException as error:
        if text.startswith(("[", "{", "'", '"', "range(", "choice(")) and not textual:
            raise InputError(f"Cannot read the value of {key}={text}: {str(error).splitlines()[0]}") from None
        return [text]
    if not override.is_sweep_override():
        value = override.value()
        return [text if textual and isinstance(value, int | float) else value]
    if not multirun:
        if textual:
            return [text]
        raise InputError(f"{key}={text} has several values. Add --multirun to sweep them, or write a list: [{text}].")
    if not override.is_discrete_sweep():
        raise InputError(f"{key}={text} is not a list of values or a range.")
    return [value for _, value in zip(range(MOST_RUNS + 1), override.sweep_iterator(_element), strict=False)]


def _element(value: Any) -> Any:
    """Without the quotes that the parser keeps."""
    if isinstance(value, list):
        return [_element(item) for item in value]
    if isinstance(value, dict):
        return {_element(name): _element(item) for name, item in value.items()}
    return getattr(value, "text", value)
