"""Has Hydra's parser read `key=value` arguments, and quotes for it what a user need not quote."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, IntervalSweep, Override, Quote, QuotedString
from hydra.errors import HydraException

from ...conf.schema import NAMED_LISTS
from ...errors import SettingError
from ...results.many_runs import combinations
from .groups import options

MAX_RUNS = 10_000
ADD = "+"
REMOVE = "~"
_PARSER = OverridesParser.create()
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


@dataclass(frozen=True)
class Argument:
    """One argument, as it was read.

    Attributes:
        key: The dotted key. It has a prefix only where options are added to a list or removed, as in `+ev`.
        values: Its one value, or those that it sweeps. For an interval, this is a value within it.
        text: The value or the sweep, as Hydra's grammar spells it.
        is_interval: Whether it names a range of numbers for a sweeper to choose from.
    """

    key: str
    values: list[Any]
    text: str
    is_interval: bool = False

    def __str__(self) -> str:
        return f"{self.key}={self.text}"

    @property
    def is_swept(self) -> bool:
        """Whether the runs differ in it."""
        return self.is_interval or len(self.values) > 1

    @property
    def edits_list(self) -> bool:
        """Whether it adds options to a list or removes some. Several such arguments may have the same key."""
        return self.key.startswith((ADD, REMOVE))

    @property
    def fits_hydra(self) -> bool:
        """Whether Hydra's grammar can hold its key. A bus or a group may have any name."""
        return _is_valid(f"{self.key}=0")


class Overrides(NamedTuple):
    """What the arguments of a command ask for."""

    runs: list[dict[str, Any]]
    """The changes of each run, by dotted key."""
    swept: list[str]
    """The keys that differ between the runs."""


def parse_overrides(arguments: Iterable[str], multirun: bool = False, folders: Sequence[str] = ()) -> Overrides:
    """Return every combination of the arguments' values. Only with `multirun` may a key have several."""
    return runs_of(read_arguments(arguments, multirun, folders))


def read_arguments(arguments: Iterable[str], multirun: bool, folders: Sequence[str] = ()) -> list[Argument]:
    """Read the arguments. Of two that set the same key, the later counts. `glob` also sees the options in `folders`."""
    read: dict[str | int, Argument] = {}
    for number, text in enumerate(arguments):
        argument = _read(text, multirun, folders)
        read[number if argument.edits_list else argument.key] = argument
    return list(read.values())


def runs_of(arguments: Sequence[Argument]) -> Overrides:
    """Return every combination of the arguments' values."""
    for argument in arguments:
        if argument.is_interval:
            raise SettingError(f"{argument} is not a list of values or a range. Add hydra/sweeper=optuna to search it.")
    count = math.prod(len(argument.values) for argument in arguments)
    if not 1 <= count <= MAX_RUNS:
        raise SettingError(f"The sweep has {count:,} runs, and must have from 1 to {MAX_RUNS:,}.")
    points = combinations({number: argument.values for number, argument in enumerate(arguments)})
    return Overrides(
        runs=[changes_of(arguments, point.values()) for point in points],
        swept=list(dict.fromkeys(argument.key for argument in arguments if argument.is_swept)),
    )


def changes_of(arguments: Sequence[Argument], values: Iterable[Any]) -> dict[str, Any]:
    """Return the changes of the run in which each argument has the given value."""
    changes: dict[str, Any] = {}
    for argument, value in zip(arguments, values, strict=True):
        if argument.edits_list:
            changes.setdefault(argument.key, []).extend(value if isinstance(value, list) else [value])
        else:
            changes[argument.key] = value
    return changes


def key_of(argument: str) -> str:
    """Return the key that an argument sets, without a prefix. Hydra's names for the output folder stand for `out`."""
    key = argument.partition("=")[0].lstrip(ADD + REMOVE)
    return _ALIASES.get(key, key)


def is_hydras_own(argument: str) -> bool:
    """Return whether an argument sets up Hydra itself, as `hydra/launcher=joblib` does, and not the run."""
    return key_of(argument).startswith(("hydra.", "hydra/"))


def quoted(text: str) -> str:
    """Return text as a value in Hydra's grammar."""
    return QuotedString(text=text, quote=Quote.single).with_quotes()


def _read(argument: str, multirun: bool, folders: Sequence[str]) -> Argument:
    key = key_of(argument)
    prefixed, equals, text = argument.partition("=")
    is_removal = prefixed.startswith(REMOVE)
    if not key or not (equals or is_removal):
        raise SettingError(f"Cannot read the argument '{argument}': settings are written key=value, with no spaces.")
    names_options = key in NAMED_LISTS and text not in ("", "null") and not text.startswith("{")
    if is_removal and not names_options:
        return Argument(key=key, values=[None], text="null")
    shown_key = prefixed if names_options and prefixed in (ADD + key, REMOVE + key) else key

    override = _parsed(key, text, multirun)
    value = override.value()
    text = override.get_value_string()
    if not override.is_sweep_override():
        return Argument(key=shown_key, values=[value], text=text)
    if not multirun:
        raise SettingError(
            f"{shown_key}={text} has several values. Add --multirun to sweep them, or write a list: [{text}]."
        )
    if isinstance(value, IntervalSweep):
        total = (value.start or 0) + (value.end or 0)
        middle = total // 2 if isinstance(total, int) else total / 2
        return Argument(key=shown_key, values=[middle], text=text, is_interval=True)
    if isinstance(value, Glob):
        names = _matching(key, text, value, folders)
        return Argument(key=shown_key, values=names, text=",".join(map(quoted, names)))
    # One value too many is enough to refuse a range of any length.
    values = list(islice(override.sweep_iterator(_unquoted), MAX_RUNS + 1))
    if not values:
        raise SettingError(f"The sweep has 0 runs, and must have from 1 to {MAX_RUNS:,}.")
    return Argument(key=shown_key, values=values, text=text)


def _parsed(key: str, text: str, multirun: bool) -> Override:
    """Parse a value, under a stand-in for its key. It is quoted first where it can only be meant as text."""
    is_name = key.rpartition(".")[2] in _TEXT_KEYS
    try:
        override = _PARSER.parse_override(f"key={text}")
    except HydraException as error:
        if text.startswith(("[", "{", "'", '"', "range(", "choice(", "glob(", "interval(")) and not is_name:
            raise SettingError(f"Cannot read the value of {key}={text}: {str(error).splitlines()[0]}") from None
    else:
        is_misread = not multirun if override.is_sweep_override() else isinstance(override.value(), int | float)
        if not (is_name and is_misread):
            return override
    return _PARSER.parse_override(f"key={quoted(text)}")


def _is_valid(argument: str) -> bool:
    try:
        _PARSER.parse_override(argument)
    except HydraException:
        return False
    return True


def _matching(group: str, text: str, glob: Glob, folders: Sequence[str]) -> list[Any]:
    """Return the options of a group that a `glob` names."""
    known = sorted(options(group, folders))
    if not known:
        raise SettingError(f"{group}={text} sweeps the options of a group, and {group} has none. List its values.")
    names = glob.filter(known)
    if not names:
        raise SettingError(f"{group}={text} matches none of {', '.join(known)}.")
    return names


def _unquoted(value: Any) -> Any:
    """Return a value without the quotes that the parser keeps."""
    if isinstance(value, list):
        return [_unquoted(item) for item in value]
    if isinstance(value, dict):
        return {_unquoted(name): _unquoted(item) for name, item in value.items()}
    return getattr(value, "text", value)
