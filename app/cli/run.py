"""Runs a command once, or once for each point of a sweep."""

import importlib
import shlex
import sys
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import count
from pathlib import Path

from ...coordination.model.algorithms import Admm
from ...errors import InputError
from ..config.compose import compose_settings
from ..config.overrides import parse_overrides
from ..config.settings import Settings
from ..study.inputs import check_settings
from ..study.resuming import clear_checkpoint, folder_of, is_in_place, resumed_config
from ..study.runtimes import Runtimes
from .main import BAD_INPUT, NOT_MET, OK, complain


def run_jobs(
    command: str, arguments: Sequence[str], multirun: bool, saved: str | None, folders: list[str], print_only: bool
) -> int:
    """Every job's settings are checked before the first starts. Returns the exit status."""
    runs, swept = parse_overrides(arguments, multirun)
    jobs = [compose_settings({"config_dirs": folders, **changes}, saved or resumed_config(changes)) for changes in runs]
    if print_only:
        print("---\n".join(job.to_yaml() for job in jobs), end="")
        return OK
    for job in jobs:
        check_settings(job)
    with closing(Runtimes()) as runtimes:
        if not multirun:
            return _run(command, replace(jobs[0], out=folder_of(jobs[0]) or _new_folder("runs")), runtimes)
        jobs, statuses = _numbered(jobs), []
        for number, (job, changes) in enumerate(zip(jobs, runs, strict=True), 1):
            print(f"Run {number} of {len(jobs)}:", *(f"{key}={changes[key]}" for key in swept), flush=True)
            try:
                statuses.append(_run(command, job, runtimes))
            except InputError as error:
                complain(str(error))
                statuses.append(BAD_INPUT)
            print(flush=True)
    print(f"{statuses.count(OK)} of {len(jobs)} runs succeeded.")
    return BAD_INPUT if BAD_INPUT in statuses else max(statuses)


def _numbered(jobs: list[Settings]) -> list[Settings]:
    """Each job's folder is a number under `out`, unless `out` itself differs between them."""
    jobs = [replace(job, out=folder_of(job)) for job in jobs]
    if len(jobs) > 1 and len({job.out for job in jobs}) == len(jobs):
        return jobs
    root = _new_folder("multirun")
    return [replace(job, out=str(Path(job.out or root) / str(number))) for number, job in enumerate(jobs)]


def _new_folder(root: str) -> str:
    stem = f"{root}/{datetime.now():%Y-%m-%d_%H-%M-%S}"
    return next(name for tries in count(1) if not Path(name := stem if tries == 1 else f"{stem}_{tries}").exists())


def _run(command: str, settings: Settings, runtimes: Runtimes) -> int:
    if command != "run":
        if settings.resume or not settings.links.perfect or settings.links.silent:
            raise InputError(f"resume and links.* belong to `gridchorus run`, not to `gridchorus {command}`.")
        return importlib.import_module(f".{command}", __package__).run(settings, settings.to_yaml())

    from ...results.report.terminal import progress, show
    from ...results.store.folder import claim
    from ..study.planning import checked, earlier_solution, solve_study
    from ..study.study import build_study
    from .progress import activity, training_bar

    warm_start = earlier_solution(settings.warm_start)
    with claim(str(settings.out), settings.overwrite, is_in_place(settings)) as folder:
        with training_bar() as trained:
            early = partial(runtimes.start_early, settings.runtime) if isinstance(settings.coordination, Admm) else None
            study = build_study(settings, trained, early)
        with _offering_resume(folder.checkpoint, str(settings.out)), progress() as callback:
            solution = solve_study(study, runtimes.get(settings.runtime), callback, warm_start, folder)
        with activity("Checking the schedule in AC, and writing the run folder"):
            result = checked(study, solution)
            result.save(folder)
        clear_checkpoint(folder, solution)
    show(result, settings.out)
    return OK if result.ok else NOT_MET


@contextmanager
def _offering_resume(checkpoint: Path, out: str) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        if checkpoint.exists():
            print(f"\nTo go on: gridchorus run {shlex.quote(f'resume={out}')}", end="", file=sys.stderr)
        raise
