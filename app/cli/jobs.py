"""Runs a command that takes settings: once, or once for each point of a sweep."""

import importlib
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path

from ...errors import InputError, SettingError
from ..config.compose import compose_settings
from ..config.overrides import Overrides, parse_overrides
from ..config.settings import Settings
from ..study.checks import check_settings
from ..study.resuming import folder_of, resumed_config, resumed_values
from ..study.runtimes import Runtimes
from ..study.sweep import Sweep
from .output import BAD_INPUT, OK, print_error


def run_jobs(
    command: str, arguments: Sequence[str], *, multirun: bool, saved: str | None, folders: list[str], print_only: bool
) -> int:
    """Check every job's settings, then run the jobs and return the exit status."""
    overrides = parse_overrides(arguments, multirun)
    jobs = []
    for changes in overrides.runs:
        start_from = saved or resumed_config(changes.get("resume"))
        earlier = resumed_values(changes.get("resume")) if saved else {}
        jobs.append(compose_settings({"config_dirs": folders, **earlier, **changes}, start_from))
    if print_only:
        print("---\n".join(job.to_yaml() for job in jobs), end="")
        return OK
    for job in jobs:
        check_settings(job)

    with Runtimes(start_early=True) as runtimes:
        if multirun:
            return _run_sweep(command, jobs, overrides, runtimes)
        (job,) = jobs
        return _run_job(command, replace(job, out=folder_of(job) or _new_folder("runs")), runtimes)


def _run_sweep(command: str, jobs: list[Settings], overrides: Overrides, runtimes: Runtimes) -> int:
    """Run all jobs, whichever fail. Their folders are numbered, unless each has an `out` of its own."""
    own_folders = len(jobs) > 1 and len({folder_of(job) for job in jobs}) == len(jobs)
    sweep = Sweep(runtimes, numbered=not own_folders)
    root = _new_folder("multirun")
    statuses = []
    for number, (job, changes) in enumerate(zip(jobs, overrides.runs, strict=True), 1):
        point = {key: changes[key] for key in overrides.swept}
        print(f"Run {number} of {len(jobs)}:", *(f"{key}={value}" for key, value in point.items()), flush=True)
        try:
            status = sweep.run(partial(_run_job, command), replace(job, out=folder_of(job) or root), point)
        except InputError as error:
            print_error(str(error))
            status = BAD_INPUT
        statuses.append(status)
        print(flush=True)
    print(f"{statuses.count(OK)} of {len(jobs)} runs succeeded.")
    return BAD_INPUT if BAD_INPUT in statuses else max(statuses)


def _run_job(command: str, settings: Settings, runtimes: Runtimes) -> int:
    """Call `run` in the command's module, which is imported only now because it is slow to load."""
    if command != "run" and (settings.resume or not settings.links.perfect or settings.links.silent):
        raise SettingError(f"resume and links.* belong to `gridchorus run`, not to `gridchorus {command}`.")
    return importlib.import_module(f".{command}", __package__).run(settings, runtimes)


def _new_folder(root: str) -> str:
    """Return a path under `root` that is named after the time and does not exist yet."""
    stem = f"{root}/{datetime.now():%Y-%m-%d_%H-%M-%S}"
    name = stem
    tries = 1
    while Path(name).exists():
        tries += 1
        name = f"{stem}_{tries}"
    return name
