"""Runs a command that takes settings: once, or once for each point of a sweep."""

import importlib
from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, Self

from ...errors import InputError, SettingError
from ..config.compose import compose_settings, config_folders, read_saved
from ..config.overrides import Overrides, key_of, parse_overrides, read_arguments
from ..config.settings import Settings
from ..study.checks import check_settings
from ..study.resuming import folder_of, resumed_config, resumed_values
from ..study.runtimes import Runtimes
from ..study.sweep import Sweep
from .output import BAD_INPUT, OK, print_error


@dataclass(frozen=True)
class BaseConfig:
    """What a command's arguments are laid over.

    Attributes:
        saved: The YAML file or run folder of `--config`.
        folders: The folders of `--config-dir`.
    """

    saved: str | None
    folders: list[str]

    @classmethod
    def from_flags(cls, flags: Namespace) -> Self:
        """Return what the parsed flags name, in the command's spelling or in Hydra's."""
        saved = flags.config
        if flags.config_path or flags.config_name:
            folder = flags.config_path or next(iter(flags.config_dir), ".")
            name = (flags.config_name or "config").removesuffix(".yaml")
            saved = str(Path(folder) / f"{name}.yaml")
        return cls(saved=saved, folders=flags.config_dir)

    def settings(self, changes: Mapping[str, Any]) -> Settings:
        """Return the settings of one run."""
        start_from = self.saved or resumed_config(changes.get("resume"))
        earlier = resumed_values(changes.get("resume")) if self.saved else {}
        return compose_settings({"config_dirs": self.folders, **earlier, **changes}, start_from)

    def option_folders(self, arguments: Sequence[str]) -> list[str]:
        """Return all of the user's folders, which the arguments and the saved config may add to."""
        given = read_arguments([text for text in arguments if key_of(text) == "config_dirs"], multirun=True)
        saved, _ = read_saved(self.saved)
        return config_folders(given[0].values[0] if given else self.folders, saved.get("config_dirs"))


def run_jobs(command: str, arguments: Sequence[str], base: BaseConfig, *, multirun: bool, print_only: bool) -> int:
    """Check every job's settings, then run the jobs and return the exit status."""
    overrides = parse_overrides(arguments, multirun, base.option_folders(arguments))
    jobs = [base.settings(changes) for changes in overrides.runs]
    if print_only:
        print("---\n".join(job.to_yaml() for job in jobs), end="")
        return OK
    for job in jobs:
        check_settings(job)

    with Runtimes(start_early=True) as runtimes:
        if multirun:
            return _run_sweep(command, jobs, overrides, runtimes)
        (job,) = jobs
        return _run_job(command, replace(job, out=folder_of(job) or new_folder(f"runs/{_now()}")), runtimes)


def _run_sweep(command: str, jobs: list[Settings], overrides: Overrides, runtimes: Runtimes) -> int:
    """Run all jobs, whichever fail. Their folders are numbered, unless each has an `out` of its own."""
    sweep = Sweep(runtimes, numbered=not have_own_folders(jobs))
    root = new_folder(f"multirun/{_now()}")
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
    return sum_up(statuses)


def have_own_folders(jobs: Sequence[Settings]) -> bool:
    """Return whether each job of a sweep names a run folder that no other does."""
    return len(jobs) > 1 and len({folder_of(job) for job in jobs}) == len(jobs)


def sum_up(statuses: Sequence[int]) -> int:
    """Say how many runs of a sweep succeeded, and return its exit status."""
    print(f"{statuses.count(OK)} of {len(statuses)} runs succeeded.")
    return BAD_INPUT if BAD_INPUT in statuses else max(statuses, default=OK)


def _run_job(command: str, settings: Settings, runtimes: Runtimes) -> int:
    """Call `run` in the command's module, which is imported only now because it is slow to load."""
    if command != "run" and (settings.resume or not settings.links.perfect or settings.links.silent):
        raise SettingError(f"resume and links.* belong to `gridchorus run`, not to `gridchorus {command}`.")
    return importlib.import_module(f".{command}", __package__).run(settings, runtimes)


def _now() -> str:
    return f"{datetime.now():%Y-%m-%d_%H-%M-%S}"


def new_folder(stem: str) -> str:
    """Return a path that does not exist yet: `stem`, with a number after it if need be."""
    name = stem
    tries = 1
    while Path(name).exists():
        tries += 1
        name = f"{stem}_{tries}"
    return name
