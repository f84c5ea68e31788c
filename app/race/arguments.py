"""Reads the algorithms, seeds and reference of a race from the forms in which a user may give them."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import fields
from numbers import Integral, Real
from typing import Any

import pandas as pd

from ...agents.acceleration import Accelerator
from ...agents.plugins import snake_case
from ...coordination.admm.channel import Channel
from ...coordination.admm.penalty import PenaltyRule
from ...coordination.model.algorithm import Algorithm
from ...errors import SettingError, nearest
from ...results.data import ResultData
from ...results.many_runs import choices_of
from ...results.race.tables import DayKey
from ..config.objects import default_of
from ..config.settings import Settings
from .running import Method

METHOD_KEYS = ("coordination", "links")
"""The keys in which the algorithms of a race may differ. Any other would change the problem."""
_PARTS = {"penalty_rule": PenaltyRule, "accelerator": Accelerator, "channel": Channel}


def top_key(key: object) -> str:
    """Return the first part of a dotted key."""
    return str(key).partition(".")[0]


def labelled_algorithms(algorithms: Any) -> dict[str, dict[str, Any]]:
    """Return the keys that choose each algorithm, under its label."""
    if isinstance(algorithms, str | type | Algorithm | PenaltyRule | Accelerator | Channel) or _is_keys(algorithms):
        algorithms = [algorithms]
    labelled = {}
    for shown, algorithm in choices_of("algorithms", algorithms, "race"):
        keys = algorithm_keys(algorithm)
        label = str(shown) if isinstance(algorithms, Mapping) else _label(keys)
        if label in labelled:
            raise SettingError(f"Two algorithms are called {label}. Give them as a mapping from labels to algorithms.")
        labelled[label] = keys
    return labelled


def algorithm_keys(algorithm: Any) -> dict[str, Any]:
    """Return the keys that stand for a name, an algorithm, a part of the loop, the class of either, or a mapping."""
    if isinstance(algorithm, Mapping):
        for key in algorithm:
            if top_key(key) not in METHOD_KEYS:
                raise SettingError(
                    f"An algorithm takes the keys under coordination and links, not {key}. Other keys belong to a day."
                )
        return dict(algorithm)
    if isinstance(algorithm, type) and issubclass(algorithm, (Algorithm, *_PARTS.values())):
        try:
            algorithm = algorithm()
        except TypeError as error:
            raise SettingError(f"{algorithm.__name__} needs arguments, so give an instance: {error}") from None
    for name, base in _PARTS.items():
        if isinstance(algorithm, base):
            return {f"coordination.{name}": algorithm}
    if not isinstance(algorithm, str | Algorithm):
        raise SettingError(
            f"An algorithm is a name, an Algorithm, a PenaltyRule, an Accelerator, a Channel or a mapping of keys, "
            f"not {algorithm!r}."
        )
    return {"coordination": algorithm}


def method_of(day: Settings, keys: Mapping[str, Any], shared: Mapping[str, Any]) -> Method:
    """Return the default loop on a day's links, with `keys` and then the `shared` ones laid over it."""
    settings = day.replace(coordination=Settings().coordination).replace(keys).replace(shared)
    settings.links.check()
    return Method(coordination=settings.coordination, links=settings.links)


def checked_seeds(seeds: Any) -> list[int]:
    """Return the seeds as a list, or refuse them."""
    if isinstance(seeds, str) or not isinstance(seeds, Iterable):
        raise SettingError(f"seeds takes a list, such as [0, 1] or range(5), not {seeds!r}.")
    listed = list(seeds)
    if not listed or not all(isinstance(seed, Integral) for seed in listed) or len(set(listed)) < len(listed):
        raise SettingError(f"seeds needs whole numbers, each once, not {listed!r}.")
    return [int(seed) for seed in listed]


def given_optima(reference: Any, days: Collection[DayKey]) -> dict[DayKey, float] | None:
    """Return each day's optimum if the reference gives them as numbers or results, and None if it is an algorithm."""
    if isinstance(reference, pd.Series):
        reference = reference.to_dict()
    if isinstance(reference, Real | ResultData):
        if len(days) > 1:
            raise SettingError(f"reference is one value, and there are {len(days)} days. Give a mapping by day.")
        reference = dict.fromkeys(days, reference)
    if not isinstance(reference, Mapping) or _is_keys(reference):
        return None
    names = [name for name, _ in days]
    optima = {}
    for key in days:
        name, seed = key
        if key in reference:
            optima[key] = _optimum(reference[key], name)
        elif names.count(name) > 1:
            raise SettingError(f"reference has no value for {key!r}. Each seed has its own optimum, by (day, seed).")
        elif name in reference:
            optima[key] = _optimum(reference[name], name)
        else:
            hint = nearest(name, map(str, reference))
            raise SettingError(f"reference has no value for the day {name}, with seed {seed}.{hint}")
    return optima


def _optimum(value: Any, day: str) -> float:
    if isinstance(value, ResultData):
        if not value.about.certified:
            raise SettingError(f"The reference of the day {day} is no optimum: its status is {value.status}.")
        return value.objective
    if not isinstance(value, Real) or not math.isfinite(value):
        raise SettingError(f"The reference of the day {day} must be a finite number or a Result, not {value!r}.")
    return float(value)


def _is_keys(value: Any) -> bool:
    """Return whether a value is one algorithm's keys, and not a mapping from labels."""
    return isinstance(value, Mapping) and bool(value) and all(top_key(key) in METHOD_KEYS for key in value)


def _label(keys: Mapping[str, Any]) -> str:
    """Return an algorithm's name, with the settings that are not its defaults."""
    words = []
    for key, value in keys.items():
        name = key.removeprefix("coordination.")
        is_choice = (key == "coordination" or name in _PARTS) and not isinstance(value, Mapping)
        words.append(_described(value) if is_choice else f"{name}={_described(value)}")
    return ", ".join(words) or "default"


def _described(value: Any) -> str:
    if not isinstance(value, (Algorithm, *_PARTS.values())):
        return str(value)
    changed = []
    for field in fields(value):
        setting = getattr(value, field.name, None)
        if field.init and field.repr and repr(setting) != repr(default_of(field)):
            changed.append(f"{field.name}={_described(setting)}")
    name = snake_case(type(value).__name__)
    return f"{name}({', '.join(changed)})" if changed else name
