"""Races algorithms against each other, on days of your own or on the suite."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

from ...conf.schema import Config
from ...coordination.model.links import Links
from ...coordination.runtime.local import cores
from ...errors import SettingError, nearest
from ...results.many_runs import choices_of
from ...results.race.race import Race
from ...results.race.tables import DayKey, Optimum, RunKey, optimum_of, race_tables
from ...scenario.checks import check_scenario
from ..config.groups import options
from ..config.settings import Settings
from ..config.values import field_names
from ..race.arguments import algorithm_keys, checked_seeds, given_optima, labelled_algorithms, method_of, top_key
from ..race.running import run_all
from ..study.checks import check_settings
from ..study.study import Study
from .arguments import settings_of

_UNUSED_KEYS = ("runtime", "out", "overwrite", "resume", "warm_start", "checkpoint")


def suite(version: int = 1) -> list[str]:
    """Return the names of the benchmark suite's days. Each is an experiment: `plan(experiment=name)` plans it.

    Args:
        version: The suite's version. The days of a version never change.

    Returns:
        The names, roughly from the easiest day to the hardest. `race` takes them as its `days`.

    Raises:
        SettingError: There is no such version.
    """
    names = [name for name in options("experiment") if name.startswith(f"suite{version}_")]
    if not names:
        raise SettingError(f"The suite has no version {version!r}. The first is 1.")
    return names


def race(
    algorithms: Any,
    days: Any = None,
    *,
    seeds: Iterable[int] | None = None,
    reference: Any = None,
    jobs: int | None = None,
    **changes: Any,
) -> Race:
    """Run each algorithm on each day and seed, in parallel, and return their figures and histories.

        race(["single_loop", "nested", MyRule()], suite())
        race({"plain": SingleLoop(relaxation=1.0), "default": "single_loop"}, seeds=range(5), forecast="perfect")

    Each day is built once. Each run starts from cold, on one thread, and is checked in AC. Nothing is written.

    Args:
        algorithms: A list, or a mapping from labels. An algorithm is the name of an option of `coordination`; an
            `Algorithm`; a penalty rule, accelerator or channel for the default loop; the class of one of these; or a
            mapping of keys under `coordination` and `links`.
        days: One day, a list, or a mapping from labels. A day is the name of an experiment, such as one of `suite()`,
            or anything that `plan` starts from. Its own algorithm is not used. None is the default day.
        seeds: The seeds with which each day is drawn. By default each day has its own.
        reference: What gives each day's optimum, for the true gap. It is an algorithm, such as `"central"` or a loop
            with a tighter tolerance, which is run on perfect links; or a number or `Result`; or a mapping to those
            from days or from (day, seed).
        jobs: The number of processes. The default is one a core, and 1 runs everything in this process.
        **changes: The keys that all days share, as for `plan`. `coordination` takes keys to lay over every algorithm
            but the reference, such as `{"max_iterations": 300}`.

    Returns:
        The race. A run that raises an error, and each run of a day that cannot be built, has the status `failed`.

    Raises:
        SettingError: An argument or a key is wrong. This is found before any day is built.
        StorageError: A day's saved config cannot be used.
    """
    if jobs is not None and (not isinstance(jobs, Integral) or jobs < 1):
        raise SettingError(f"jobs must be a whole number from 1, or None for one a core, not {jobs!r}.")
    shared = {key: changes.pop(key) for key in list(changes) if top_key(key) == "coordination"}
    if not isinstance(shared.get("coordination", {}), Mapping):
        raise SettingError("coordination takes keys for all algorithms here. The algorithms are the first argument.")
    if seeds is not None and "seed" in changes:
        raise SettingError("seed and seeds both set the seed: give one.")
    labelled = labelled_algorithms(algorithms)
    drawn = _drawn_days(days, None if seeds is None else checked_seeds(seeds), changes)
    settings = {key: day.settings if isinstance(day, Study) else day for key, day in drawn.items()}

    keys = [RunKey(day=key, algorithm=label) for key in drawn for label in labelled]
    runs = [(run.day, method_of(settings[run.day], labelled[run.algorithm], shared)) for run in keys]
    given = None if reference is None else given_optima(reference, drawn)
    if reference is not None and given is None:
        for key in drawn:
            runs.append((key, method_of(replace(settings[key], links=Links()), algorithm_keys(reference), {})))

    records = run_all(drawn, runs, jobs or cores())
    optima = {key: Optimum(objective) for key, objective in (given or {}).items()}
    warnings = []
    tolerance = min(method.coordination.tolerance for _, method in runs[: len(keys)])
    for (key, _), record in zip(runs[len(keys) :], records[len(keys) :], strict=True):
        optimum, doubt = optimum_of(record, tolerance)
        if optimum is not None:
            optima[key] = optimum
        if doubt:
            warnings.append(f"The day {key[0]} with seed {key[1]} {doubt}")
    table, history = race_tables(dict(zip(keys, records, strict=False)), None if reference is None else optima)
    return Race(table=table, history=history, warnings=tuple(warnings))


def _drawn_days(days: Any, seeds: list[int] | None, changes: Mapping[str, Any]) -> dict[DayKey, Settings | Study]:
    """Return the checked settings, or the study, of each day with each seed."""
    drawn: dict[DayKey, Settings | Study] = {}
    for label, day in _labelled_days(days).items():
        if isinstance(day, Study):
            if seeds is not None or changes:
                fixed = ", ".join([*changes, *([] if seeds is None else ["seeds"])])
                raise SettingError(f"The day {label} is a Study, which is built already, so it takes no {fixed}.")
            check_scenario(day.scenario)
            drawn[label, day.settings.seed] = day
            continue
        own = _settings_of_day(day, changes)
        for seed in seeds or [own.seed]:
            settings = own.replace(seed=seed)
            check_settings(settings)
            drawn[label, seed] = settings
    return drawn


def _labelled_days(days: Any) -> dict[str, Any]:
    """Return each day under its given label, or else under its name or its position."""
    if days is None or isinstance(days, str | os.PathLike | Settings | Study) or _is_keys(days):
        days = [days]
    labelled = {}
    for position, (shown, day) in enumerate(choices_of("days", days, "race")):
        named = isinstance(days, Mapping) or isinstance(day, str | os.PathLike)
        label = str(shown if named else position)
        if label in labelled:
            raise SettingError(f"Two days are called {label}. Give them as a mapping from labels to days.")
        labelled[label] = day
    return labelled


def _is_keys(days: Any) -> bool:
    """Return whether a value is one day's keys, and not a mapping from labels to days."""
    if not isinstance(days, Mapping):
        return False
    known = {*field_names(Config), "experiment", "format_version"}
    dotted = any("." in str(key) and top_key(key) in known for key in days)
    return dotted or known.issuperset(days) or not any(map(_could_be_day, days.values()))


def _could_be_day(value: Any) -> bool:
    return value is None or isinstance(value, str | os.PathLike | Mapping | Settings | Study)


def _settings_of_day(day: Any, changes: Mapping[str, Any]) -> Settings:
    if not _could_be_day(day):
        raise SettingError(f"A day is an experiment's name, a mapping of keys, Settings or a Study, not {day!r}.")
    # A whole stored config has every key, and did not choose these for the race.
    own_keys = day if isinstance(day, Mapping) and "format_version" not in day else {}
    for key in (*own_keys, *changes):
        if top_key(key) == "coordination":
            raise SettingError(f"A day cannot set {key}. Give it to an algorithm, or to all as race's coordination.")
        if top_key(key) in _UNUSED_KEYS:
            raise SettingError(
                f"A race starts each run from cold on one thread and writes nothing, so it has no {key}."
            )
    if isinstance(day, str):
        experiments = options("experiment", Settings().replace(config_dirs=changes.get("config_dirs", [])).config_dirs)
        if day in experiments:
            day = {"experiment": day}
        elif not Path(day).expanduser().exists():
            raise SettingError(f"The day {day} is no experiment, run folder or YAML file.{nearest(day, experiments)}")
    return settings_of(day, changes)
