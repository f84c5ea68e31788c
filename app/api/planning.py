"""Plans a day or a sweep of days from a script or a notebook, and reads runs back."""

import math
import os
from collections.abc import Iterable, Mapping, Sized
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ...conf.schema import NAMED_LISTS
from ...errors import SettingError
from ...results import many_runs
from ...results.result import Result
from ...scenario.checks import check_scenario
from ..config.trees import nested
from ..study.monitor import Callback
from ..study.run import run_plan
from ..study.runtimes import Runtimes
from ..study.study import Study, build_study
from ..study.sweep import Sweep
from .arguments import SettingsLike, settings_and_runtime, settings_of

_SOLVING_KEYS = (
    "links",
    "checkpoint",
    "resume",
    "coordination",
    "runtime",
    "warm_start",
    "out",
    "overwrite",
    *NAMED_LISTS,
)
"""The keys that have no say in a scenario, and so can still be changed once it is built."""


def study(settings: SettingsLike = None, /, **changes: Any) -> Study:
    """Build the scenario, network and objectives that `plan` would solve, without solving them.

    Args:
        settings: What to start from, as for `plan`.
        **changes: The config's top-level keys, as for `plan`.

    Returns:
        The study, which can be looked at, edited, moved to another day, and given to `plan`.

    Raises:
        SettingError: A key is unknown or has a wrong value, or the study would not fit in memory.
        DataError: An input cannot be read, or does not cover the horizon.
        StorageError: A saved config or forecaster cannot be used.
    """
    return build_study(settings_of(settings, changes))


def plan(settings: SettingsLike | Study = None, /, *, callback: Callback | None = None, **changes: Any) -> Result:
    """Plan a day, check it in AC, and return the result. Files are written only if `out` is given.

        plan(network="case33bw", fleet={"size": 500}, ev=[Cost(), Wear(per_kwh=0.02)])
        plan({"fleet.size": 500, "coordination.tolerance": 1e-5})

    Args:
        settings: What to start from: `Settings`; a mapping of keys, which may be dotted; a run folder or YAML file;
            or None for the defaults. A `Study` is solved as it is, edits included.
        callback: Sees every `Iteration`, and stops the run by returning True.
        **changes: The config's top-level keys, as `Settings.replace` takes them, and `experiment`. `runtime` is
            `"local"` by default. It may also be a runtime of your own, which is left open.

    Returns:
        The result. Limits that cannot be met and a loop that does not converge raise nothing: see its `status`.

    Raises:
        SettingError: A key is unknown or has a wrong value, or would change the scenario of a `Study`.
        DataError: An input cannot be read, or does not cover the horizon.
        StorageError: The run folder cannot be written, or a warm start or checkpoint cannot be read.
        TermError: A term is not convex, contradicts itself, or raised an error.
        SolverError: The convex solver failed.
        ClusterError: Ray cannot host the run.
    """
    built = None
    if isinstance(settings, Study):
        fixed = [key for key in nested(changes) if key not in _SOLVING_KEYS]
        if fixed:
            raise SettingError(f"A Study's scenario is built already, so {', '.join(fixed)} cannot be changed.")
        check_scenario(settings.scenario)
        built = settings
        settings = built.settings
    chosen, runtime = settings_and_runtime(settings, changes)
    with Runtimes() as runtimes:
        return run_plan(chosen, runtimes, study=built, runtime=runtime, callback=callback)


def sweep(grid: Mapping[str, Iterable[Any]], settings: SettingsLike = None, /, **changes: Any) -> pd.DataFrame:
    """Plan every combination of `grid`'s values. All runs share one runtime.

        sweep({"fleet.size": [100, 300], "coordination": ["single_loop", "nested"]}, forecast="perfect")

    Args:
        grid: The values of each key, which may be dotted. A mapping in place of a list gives its values labels.
        settings: What every run starts from, as for `plan`.
        **changes: The keys that all runs share, as for `plan`. With `out`, each run is saved in a numbered folder
            below it.

    Returns:
        One row a run, with a column for each key of `grid`, the status, and each figure.

    Raises:
        InputError: A key has no list of values, or a run raises one of `plan`'s errors, which ends the sweep.
    """
    base, shared_runtime = settings_and_runtime(settings, changes)
    shared = {} if shared_runtime is None else {"runtime": shared_runtime}
    with Runtimes() as runtimes:
        runs = Sweep(runtimes, numbered="out" not in grid)
        runs.check_folders(base, math.prod(len(values) if isinstance(values, Sized) else 1 for values in grid.values()))

        def plan_point(**point: Any) -> Result:
            chosen, runtime = settings_and_runtime(base, shared | point)
            return runs.run(partial(run_plan, runtime=runtime), chosen, point)

        return many_runs.sweep(plan_point, grid)


def load_run(folder: str | os.PathLike[str]) -> Result:
    """Read a run folder back.

    Args:
        folder: The `out` of a finished run.

    Returns:
        The result, with its tables and plots.

    Raises:
        StorageError: The folder holds no finished run, or one that cannot be read.
    """
    return Result.load(Path(folder))


def load_sweep(runs: many_runs.Runs) -> pd.DataFrame:
    """Put many runs in one table. Only the summary and the config of each folder are read.

    Args:
        runs: A folder with runs below it, such as that of `--multirun`; a list of folders or results; or a mapping
            from labels to them.

    Returns:
        One row a run, with a column for each key that differs, the status, and each figure. A run that is still going
        or was cut short has the status `unfinished`.

    Raises:
        InputError: There are no runs, or one of them cannot be read.
    """
    return many_runs.tabulate(runs)
