"""Many runs as one tidy table: a row a run, a column for each setting that differs and for each figure."""

import itertools
import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from ..errors import InputError
from .data import ResultData
from .store.files import CONFIG, read_config
from .store.folder import SUMMARY, is_unfinished
from .store.summary_file import read_summary
from .summary import Summary
from .tables import BEFORE

Run = ResultData | str | Path
Runs = Run | Iterable[Run] | Mapping[Any, Run]

_NOT_SETTINGS = ("out", "overwrite", "resume", "format_version")


def sweep(
    run: Callable[..., ResultData], grid: Mapping[str, Iterable[Any]] | None = None, /, **settings: Iterable[Any]
) -> pd.DataFrame:
    """Call `run(**setting)` for every combination of the values given, and keep only each run's row.

    Names that are not identifiers, such as `fleet.size`, go in `grid`. A mapping in place of a list names its values.
    """
    choices = {}
    for name, values in {**(grid or {}), **settings}.items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"sweep needs a list of values for {name}, not {values!r}")
        choices[name] = list(values.items()) if isinstance(values, Mapping) else [(value, value) for value in values]
        if not choices[name]:
            raise InputError(f"sweep has no values for {name}")
    rows = []
    for combination in itertools.product(*choices.values()):
        chosen = dict(zip(choices, combination, strict=True))
        about = run(**{name: value for name, (_, value) in chosen.items()}).about
        rows.append(_row({name: shown for name, (shown, _) in chosen.items()}, about))
    return pd.DataFrame(rows)


def tabulate(runs: Runs) -> pd.DataFrame:
    """Takes a folder with runs anywhere below it, a list of results or folders, or a mapping from labels to them.

    Only the summary and the config of a folder are read, so large runs cost no more than small ones.
    A run that is still going or was cut short has the status `unfinished`.
    """
    found = _named(runs)
    rows = []
    for (name, run), differing in zip(found, _differences([run for _, run in found]), strict=True):
        if isinstance(run, ResultData) or not is_unfinished(run):
            rows.append(
                _row({"run": name, **differing}, run.about if isinstance(run, ResultData) else read_summary(run)[0])
            )
        else:
            rows.append({"run": name, **differing, "status": "unfinished"})
    return pd.DataFrame(rows)


def labelled(runs: Runs) -> dict[str, ResultData | Path]:
    """Each run under its given label, or else under the settings that tell it from the others."""
    found = _named(runs)
    names = [name for name, _ in found]
    if not isinstance(runs, Mapping):
        names = _by_settings(_differences([run for _, run in found])) or names
    if len(set(names)) < len(names):
        names = [f"{index}: {name}" for index, name in enumerate(names)]
    return {name: run for name, (_, run) in zip(names, found, strict=True)}


def _by_settings(rows: list[dict[str, Any]]) -> list[str] | None:
    """Labels from the few settings that tell all runs apart, if there are such."""
    chosen: list[str] = []

    def labels(keys: list[str]) -> list[str]:
        return [", ".join(f"{key}={row[key]}" for key in keys if row[key] is not None) or "default" for row in rows]

    for _ in range(min(3, len(rows[0]))):
        chosen.append(
            max((key for key in rows[0] if key not in chosen), key=lambda key: len(set(labels([*chosen, key]))))
        )
        if len(set(names := labels(chosen))) == len(rows):
            return names if max(map(len, names)) <= 60 else None
    return None


def _row(settings: dict[str, Any], about: Summary) -> dict[str, Any]:
    figures = {
        "status": about.status,
        "objective": about.objective,
        "gap": float("nan") if about.gap is None else about.gap,
        "iterations": about.iterations,
        "solve_seconds": about.solve_seconds,
        **about.effort,
        "sessions": about.sessions,
        **about.metrics,
        **{f"{layer}_objective": value for layer, value in about.layer_objectives.items()},
        **{
            BEFORE + name: about.uncoordinated_metrics[name]
            for name in ("cost", "peak_kw")
            if name in about.uncoordinated_metrics
        },
    }
    return {f"{name}_setting" if name in figures else name: value for name, value in settings.items()} | figures


def _named(runs: Runs) -> list[tuple[str, ResultData | Path]]:
    found: list[tuple[str, ResultData | Path]] = []
    if isinstance(runs, Mapping):
        found = [
            (str(name), run if isinstance(run, ResultData) else Path(run).expanduser()) for name, run in runs.items()
        ]
    else:
        for index, run in enumerate([runs] if isinstance(runs, ResultData | str | Path) else runs):
            if isinstance(run, ResultData):
                found.append((run.about.algorithm or str(index), run))
            else:
                found += _below(Path(run).expanduser())
    if not found:
        raise InputError("there are no runs to compare")
    return found


def _below(root: Path) -> list[tuple[str, ResultData | Path]]:
    """Runs at or below `root`, in the order of their numbers: 2 comes before 10."""
    if not root.is_dir():
        raise InputError(f"{root} is not a folder")
    folders = []
    for folder, children, files in os.walk(root):
        children[:] = [name for name in children if not name.startswith(".")]
        if SUMMARY in files or is_unfinished(Path(folder)):
            folders.append(Path(folder))
    if not folders:
        raise InputError(f"{root} holds no run")
    folders.sort(key=lambda folder: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(folder)))
    return [
        (root.resolve().name if folder == root else folder.relative_to(root).as_posix(), folder) for folder in folders
    ]


def _differences(runs: list[ResultData | Path]) -> list[dict[str, Any]]:
    """For each run, the dotted config keys on which not all runs agree."""
    configs = [dict(_flat(_config(run))) for run in runs]
    keys = [key for key in dict.fromkeys(itertools.chain(*configs)) if key not in _NOT_SETTINGS]
    differing = [key for key in keys if len({repr(config.get(key)) for config in configs if config}) > 1]
    return [{key: config.get(key) for key in differing} for config in configs]


def _config(run: ResultData | Path) -> Mapping[str, Any]:
    try:
        config = yaml.safe_load((run.config_yaml if isinstance(run, ResultData) else read_config(run)) or "")
    except yaml.YAMLError as error:
        raise InputError(f"the {CONFIG} of {run} is not plain YAML: {error}") from error
    return config if isinstance(config, Mapping) else {}


def _flat(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in config.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        elif key == "_target_":
            name = str(value).rpartition(".")[2]
            # An algorithm goes by its option's name, as it does in a sweep over `coordination`.
            yield prefix.rstrip("."), re.sub(r"\B[A-Z]", r"_\g<0>", name).lower() if prefix == "coordination." else name
        else:
            yield f"{prefix}{key}", json.dumps(value, default=str) if isinstance(value, list) else value
