"""The functions that a script or a notebook calls."""

import os
from collections.abc import Iterable, Mapping
from contextlib import closing, nullcontext
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd

from ...coordination.runtime.base import Runtime
from ...errors import InputError
from ...results import many_runs as sweeps
from ...results.result import Result
from ...results.store.folder import claim
from ...scenario.checks import check_scenario
from ..config.settings import Settings
from ..config.values import nested
from ..study.planning import Callback, checked, earlier_solution, solve_study
from ..study.resuming import check_resume, clear_checkpoint, folder_of, is_in_place, resumed_config
from ..study.runtimes import Runtimes
from ..study.study import Study, build_study

Base = Settings | Mapping[str, Any] | str | os.PathLike[str] | None
"""Settings; a mapping of keys, which may be dotted; or a run folder or YAML file to start from."""


def settings_of(base: Base = None, /, **changes: Any) -> Settings:
    if isinstance(base, Mapping):
        base, changes = None, {**base, **changes}
    base = base or resumed_config(changes)
    if isinstance(base, Settings) and "experiment" not in changes:
        return base.replace(changes)
    if base is None and "experiment" not in changes:
        return Settings().replace(changes)
    from ..config.compose import compose_settings

    if isinstance(base, Settings):
        raise InputError("An experiment is a whole set of settings, and cannot be laid over other Settings.")
    first = {key: changes.pop(key) for key in ("experiment", "config_dirs") if key in changes}
    composed = compose_settings(first if base else {**first, "runtime": "local"}, Path(base) if base else None)
    return composed.replace(changes)


def study(settings: Base = None, /, **changes: Any) -> Study:
    """The scenario, network and objectives that `plan` would solve."""
    return build_study(settings_of(settings, **changes))


def plan(settings: Base | Study = None, /, *, callback: Callback | None = None, **changes: Any) -> Result:
    """Plan a day, check it in AC, and return the result. Files are written only if `out` is given.

    Keywords are the config's top-level keys, as `Settings.replace` takes them, and `experiment`:

        plan(network="case33bw", fleet={"size": 500}, ev=[Cost(), Wear(per_kwh=0.02)])
        plan({"fleet.size": 500, "coordination.tolerance": 1e-5})

    `runtime` is `"local"` by default. It may also be a runtime of your own, which is left open. `callback` sees every
    iteration, and stops the run by returning True. A `Study` is solved as it is, edits included.
    """
    with closing(Runtimes()) as runtimes:
        return _plan(settings, changes, callback, runtimes)


def sweep(grid: Mapping[str, Iterable[Any]], settings: Base = None, /, **changes: Any) -> pd.DataFrame:
    """Plan every combination of `grid`'s values, and return one row for each. All share one runtime.

        sweep({"fleet.size": [100, 300], "coordination": ["single_loop", "nested"]}, forecast="perfect")

    A mapping in place of a list gives its values labels. With `out`, each run is saved in a numbered folder below it.
    """
    own = {"runtime": changes.pop("runtime")} if isinstance(changes.get("runtime"), Runtime) else {}
    base, numbers = settings_of(settings, **changes), count()

    def run(**point: Any) -> Result:
        out = {"out": Path(base.out) / str(next(numbers))} if base.out else {}
        return _plan(base, {**own, **out, **point}, None, runtimes)

    with closing(Runtimes()) as runtimes:
        return sweeps.sweep(run, grid)


def load_run(folder: str | os.PathLike[str]) -> Result:
    """Read a run folder back."""
    return Result.load(Path(folder))


def load_sweep(runs: sweeps.Runs) -> pd.DataFrame:
    """One row a run, from a `--multirun` folder, a list of folders or results, or a mapping from labels to them."""
    return sweeps.tabulate(runs)


_SOLVING_KEYS = (
    "links",
    "checkpoint",
    "resume",
    "coordination",
    "runtime",
    "warm_start",
    "out",
    "overwrite",
    "ev",
    "aggregator",
    "dso",
)


def _plan(base: Base | Study, changes: dict[str, Any], callback: Callback | None, runtimes: Runtimes) -> Result:
    if isinstance(base, Mapping):
        base, changes = None, {**base, **changes}
    runtime = changes.pop("runtime") if isinstance(changes.get("runtime"), Runtime) else None
    if isinstance(base, Study) and (fixed := [key for key in nested(changes) if key not in _SOLVING_KEYS]):
        raise InputError(f"A Study's scenario is built already, so {', '.join(fixed)} cannot be changed.")
    settings = settings_of(base.settings if isinstance(base, Study) else base, **changes)
    if isinstance(base, Study):
        check_scenario(base.scenario)
    warm_start = earlier_solution(settings.warm_start)
    check_resume(settings)
    settings = replace(settings, out=folder_of(settings))
    with claim(settings.out, settings.overwrite, is_in_place(settings)) if settings.out else nullcontext() as folder:
        built = replace(base, settings=settings) if isinstance(base, Study) else build_study(settings)
        solution = solve_study(built, runtime or runtimes.get(settings.runtime), callback, warm_start, folder)
        result = checked(built, solution)
        if folder:
            result.save(folder)
            clear_checkpoint(folder, solution)
    return result
