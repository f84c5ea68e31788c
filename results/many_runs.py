"""Many runs as one tidy table: a row a run, a column for each setting that differs and for each figure."""

import itertools
import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import yaml

from ..errors import SettingError, StorageError
from .data import ResultData
from .store.files import CONFIG, read_config
from .store.folder import SUMMARY, is_unfinished
from .store.summary_file import read_summary
from .summary import Summary
from .tables import BEFORE

Run = ResultData | str | Path
Runs = Run | Iterable[Run] | Mapping[Any, Run]

_NOT_SETTINGS = ("out", "overwrite", "resume", "format_version")
_MOST_KEYS_IN_LABEL = 3
_LONGEST_LABEL = 60


class _NamedRun(NamedTuple):
    """A run in memory or its folder, under the name of its row."""

    name: str
    run: ResultData | Path


def sweep(
    run: Callable[..., ResultData], grid: Mapping[str, Iterable[Any]] | None = None, /, **settings: Iterable[Any]
) -> pd.DataFrame:
    """Call `run(**setting)` for every combination of the values given, and keep only each run's row.

    Names that are not identifiers, such as `fleet.size`, go in `grid`. A mapping in place of a list names its values.
    """
    choices = {name: choices_of(name, values) for name, values in {**(grid or {}), **settings}.items()}
    rows = []
    for point in combinations(choices):
        shown = {}
        arguments = {}
        for name, (shown_value, value) in point.items():
            shown[name] = shown_value
            arguments[name] = value
        rows.append(row_of(shown, run(**arguments).about))
    return pd.DataFrame(rows)


def combinations(grid: Mapping[Any, Iterable[Any]]) -> Iterator[dict[Any, Any]]:
    """Yield each point of a grid as a value for each key. The last key changes fastest."""
    for values in itertools.product(*grid.values()):
        yield dict(zip(grid, values, strict=True))


def tabulate(runs: Runs) -> pd.DataFrame:
    """Return one row a run, for a folder with runs anywhere below it, a list of runs, or a mapping from labels to runs.

    Only the summary and the config of a folder are read, so large runs cost no more than small ones.
    A run that is still going or was cut short has the status `unfinished`.
    """
    found = _find_runs(runs)
    rows = []
    for (name, run), differing in zip(found, _differing_settings(found), strict=True):
        settings = {"run": name, **differing}
        if isinstance(run, ResultData):
            rows.append(row_of(settings, run.about))
        elif is_unfinished(run):
            rows.append({**settings, "status": "unfinished"})
        else:
            about, _ = read_summary(run)
            rows.append(row_of(settings, about))
    return pd.DataFrame(rows)


def labelled(runs: Runs) -> dict[str, ResultData | Path]:
    """Return each run under its given label, or else under the settings that tell it from the others."""
    found = _find_runs(runs)
    labels = [each.name for each in found]
    if not isinstance(runs, Mapping):
        labels = _labels_from_settings(_differing_settings(found)) or labels
    if len(set(labels)) < len(labels):
        labels = [f"{index}: {label}" for index, label in enumerate(labels)]
    return {label: each.run for label, each in zip(labels, found, strict=True)}


def choices_of(name: str, values: Iterable[Any], caller: str = "sweep") -> list[tuple[Any, Any]]:
    """Return the values of one setting, each after what the table shows for it."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise SettingError(f"{caller} needs a list of values for {name}, not {values!r}")
    choices = list(values.items()) if isinstance(values, Mapping) else [(value, value) for value in values]
    if not choices:
        raise SettingError(f"{caller} has no values for {name}")
    return choices


def _labels_from_settings(settings: list[dict[str, Any]]) -> list[str] | None:
    """Return short labels from a few settings that tell all runs apart, or None if there are no such settings."""

    def labels_from(keys: list[str]) -> list[str]:
        return [_label(own, keys) for own in settings]

    chosen: list[str] = []
    unused = list(settings[0])
    while unused and len(chosen) < _MOST_KEYS_IN_LABEL:
        most_telling = max(unused, key=lambda key: len(set(labels_from([*chosen, key]))))
        chosen.append(most_telling)
        unused.remove(most_telling)
        labels = labels_from(chosen)
        if len(set(labels)) == len(settings):
            return labels if max(map(len, labels)) <= _LONGEST_LABEL else None
    return None


def _label(settings: dict[str, Any], keys: list[str]) -> str:
    return ", ".join(f"{key}={settings[key]}" for key in keys if settings[key] is not None) or "default"


def row_of(settings: dict[str, Any], about: Summary) -> dict[str, Any]:
    """Return a run's settings and figures. A setting that has the name of a figure gets the ending `_setting`."""
    figures = {
        "status": about.status,
        "objective": about.objective,
        "gap": float("nan") if about.gap is None else about.gap,
        "iterations": about.iterations,
        "solve_seconds": about.solve_seconds,
        **about.effort,
        "sessions": about.sessions,
        **about.metrics,
    }
    for layer, value in about.layer_objectives.items():
        figures[f"{layer}_objective"] = value
    for name in ("cost", "peak_kw"):
        if name in about.uncoordinated_metrics:
            figures[BEFORE + name] = about.uncoordinated_metrics[name]
    row = {}
    for name, value in settings.items():
        column = f"{name}_setting" if name in figures else name
        row[column] = value
    return row | figures


def _find_runs(runs: Runs) -> list[_NamedRun]:
    """Return every run that is given or lies below a given folder. A mapping's folders are not searched."""
    found = []
    if isinstance(runs, Mapping):
        for name, run in runs.items():
            found.append(_NamedRun(str(name), run if isinstance(run, ResultData) else Path(run).expanduser()))
    else:
        listed = [runs] if isinstance(runs, ResultData | str | Path) else runs
        for index, run in enumerate(listed):
            if isinstance(run, ResultData):
                found.append(_NamedRun(run.about.algorithm or str(index), run))
            else:
                found += _runs_below(Path(run).expanduser())
    if not found:
        raise SettingError("there are no runs to compare")
    return found


def _runs_below(root: Path) -> list[_NamedRun]:
    """Return the runs at or below `root`, in the order of their numbers: 2 comes before 10."""
    if not root.is_dir():
        raise StorageError(f"{root} is not a folder")
    folders = []
    for folder, children, files in os.walk(root):
        children[:] = [name for name in children if not name.startswith(".")]
        if SUMMARY in files or is_unfinished(Path(folder)):
            folders.append(Path(folder))
    if not folders:
        raise StorageError(f"{root} holds no run")
    found = []
    for folder in sorted(folders, key=_with_padded_numbers):
        name = root.resolve().name if folder == root else folder.relative_to(root).as_posix()
        found.append(_NamedRun(name, folder))
    return found


def _with_padded_numbers(folder: Path) -> str:
    return re.sub(r"\d+", lambda digits: digits.group().zfill(20), str(folder))


def _differing_settings(runs: list[_NamedRun]) -> list[dict[str, Any]]:
    """Return each run's values of the dotted config keys on which the runs that have a config do not all agree."""
    configs = [dict(_dotted(_config_of(each.run))) for each in runs]
    differing = []
    for key in dict.fromkeys(itertools.chain(*configs)):
        values = {repr(config.get(key)) for config in configs if config}
        if len(values) > 1 and key not in _NOT_SETTINGS:
            differing.append(key)
    return [{key: config.get(key) for key in differing} for config in configs]


def _config_of(run: ResultData | Path) -> Mapping[str, Any]:
    """Return a run's config as plain data. It is empty if the run has none."""
    text = run.config_yaml if isinstance(run, ResultData) else read_config(run)
    try:
        config = yaml.safe_load(text or "")
    except yaml.YAMLError as error:
        raise StorageError(f"the {CONFIG} of {run} is not plain YAML: {error}") from error
    return config if isinstance(config, Mapping) else {}


def _dotted(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each value under its dotted key. A list becomes JSON, and a `_target_` the name of its class."""
    for key, value in config.items():
        if isinstance(value, Mapping):
            yield from _dotted(value, f"{prefix}{key}.")
        elif key == "_target_":
            name = str(value).split(".")[-1]
            if prefix == "coordination.":
                # An algorithm goes by its option's name, as it does in a sweep over `coordination`.
                name = re.sub(r"\B[A-Z]", r"_\g<0>", name).lower()
            yield prefix.rstrip("."), name
        elif isinstance(value, list):
            yield f"{prefix}{key}", json.dumps(value, default=str)
        else:
            yield f"{prefix}{key}", value
