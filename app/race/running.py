"""Builds each day of a race once, and times each algorithm on it."""

import logging
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, cast

from threadpoolctl import threadpool_limits

from ...agents.precompile import load_kernels
from ...coordination.model.algorithm import Algorithm
from ...coordination.model.links import Links
from ...coordination.runtime.local import LocalRuntime
from ...errors import InputError
from ...results.race.tables import DayKey, RunRecord
from ..config.settings import Settings
from ..study.monitor import Monitor
from ..study.run import run_plan
from ..study.runtimes import Runtimes
from ..study.study import Study, build_study
from .workers import map_in_processes

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Method:
    """An algorithm, and the links over which its messages travel."""

    coordination: Algorithm
    links: Links


def run_all(
    days: Mapping[DayKey, Settings | Study], runs: Sequence[tuple[DayKey, Method]], jobs: int
) -> list[RunRecord]:
    """Return the record of each run, in their order. The days are built first, so that no run is timed beside that."""
    studies: dict[DayKey, Study] = {}
    unbuilt: dict[DayKey, RunRecord] = {}
    for key, day in days.items():
        logger.info("Building the day %s with seed %d", *key)
        try:
            studies[key] = day if isinstance(day, Study) else build_study(day)
        except InputError as error:
            unbuilt[key] = RunRecord.failed(f"The day cannot be built: {error}")

    tasks = [_with_method(studies[key], method) for key, method in runs if key in studies]
    jobs = min(jobs, len(tasks))
    logger.info("Making %d runs, %d at a time", len(tasks), jobs)
    records = iter(map_in_processes(_run, tasks, jobs, RunRecord.failed) if jobs > 1 else map(_run, tasks))
    return [next(records) if key in studies else unbuilt[key] for key, _ in runs]


def _with_method(study: Study, method: Method) -> Study:
    """Return the study to be solved from cold by a method, with nothing written."""
    settings = replace(
        study.settings, coordination=method.coordination, links=method.links, out=None, resume=None, warm_start=None
    )
    # Solving needs no sources, which may hold years of data and a forecaster that each process would have to load.
    return replace(study, settings=settings, sources=cast(Any, None))


def _run(study: Study) -> RunRecord:
    """Plan and check a study. A run that had to import or compile anything is made again, for the sake of its times."""
    try:
        load_kernels()
        record, loaded_code = _timed_run(study)
        if loaded_code:
            record, _ = _timed_run(study)
    except InputError as error:
        return RunRecord.failed(str(error))
    except Exception as error:
        logger.debug("A run of the race failed", exc_info=True)
        return RunRecord.failed(f"{type(error).__name__}: {error}")
    return record


def _timed_run(study: Study) -> tuple[RunRecord, bool]:
    """Return the record of a run on one thread, and whether code was loaded during its solve."""
    # What an algorithm keeps in its fields must not reach its next run, as it cannot in another process.
    settings = replace(study.settings, coordination=deepcopy(study.settings.coordination))
    stopwatch = _Stopwatch()
    with threadpool_limits(1), LocalRuntime(threads=1) as runtime, Runtimes() as runtimes:
        result = run_plan(settings, runtimes, study=study, runtime=runtime, monitor=stopwatch, with_baseline=False)
    return RunRecord(about=result.about, history=result.history, cpu_seconds=stopwatch.cpu_seconds), stopwatch.loaded


class _Stopwatch(Monitor):
    """Takes the CPU time of a solve, and notices whether it loaded a module or a kernel."""

    cpu_seconds = 0.0
    loaded = False

    @contextmanager
    def solving(self, out: str | None, can_resume: Callable[[], bool]) -> Iterator[None]:
        from numba.core.event import install_recorder

        modules = len(sys.modules)
        # numba takes this lock both to compile a kernel and to read one from its cache.
        with install_recorder("numba:compiler_lock") as compiler:
            began = time.process_time()
            yield None
            self.cpu_seconds = time.process_time() - began
        self.loaded = bool(compiler.buffer) or len(sys.modules) > modules
