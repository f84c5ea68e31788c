"""One run, from its settings to its result and its folder. `plan` and `gridchorus run` both come here."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from ...coordination.runtime.base import Runtime
from ...files.folder import OutputFolder
from ...results.result import Result
from ...results.store.files import STANDARD_FILES
from ...results.store.folder import claim_run
from ...scenario.edges import uncoordinated_scenario
from ..config.settings import Settings
from .monitor import Callback, Monitor
from .planning import checked, earlier_solution, solve_study
from .resuming import check_resume, folder_of, is_in_place
from .run_checkpoint import RunCheckpoint
from .runtimes import Runtimes
from .study import Study, build_study

logger = logging.getLogger(__name__)


def run_plan(
    settings: Settings,
    runtimes: Runtimes,
    *,
    study: Study | None = None,
    runtime: Runtime | None = None,
    callback: Callback | None = None,
    monitor: Monitor | None = None,
    with_baseline: bool = True,
) -> Result:
    """Build the study, solve it, check it in AC, and write the run folder if the settings name one.

    A `study` that is given is solved under `settings` without being built again. A `runtime` that is given stands in
    for the one that `runtimes` would open. `with_baseline` sets the result beside uncoordinated charging.
    """
    monitor = monitor or Monitor()
    warm_start = earlier_solution(settings.warm_start)
    check_resume(settings)
    settings = replace(settings, out=folder_of(settings))

    def prepare_runtime() -> None:
        if runtime is None and settings.coordination.uses_agents:
            runtimes.prepare(settings.runtime)

    with reserved(settings) as (folder, checkpoint):
        if study is None:
            with monitor.building() as progress:
                study = build_study(settings, progress, accepted=prepare_runtime)
        else:
            study = replace(study, settings=settings)
        if settings.coordination.is_the_baseline:
            study = replace(study, scenario=uncoordinated_scenario(study.scenario))

        with monitor.solving(settings.out, lambda: bool(checkpoint and checkpoint.is_this_runs)) as show_iteration:
            runtime = runtime or runtimes.get(settings.runtime)
            solution = solve_study(study, runtime, callback or show_iteration, warm_start, checkpoint)

        with monitor.busy("Checking the schedule in AC, and writing the run folder"):
            result = checked(study, solution, with_baseline)
            if folder and checkpoint:
                logger.info("Writing the run folder %s", settings.out)
                result.save(folder)
                checkpoint.clear(solution)
    return result


@contextmanager
def reserved(settings: Settings) -> Iterator[tuple[OutputFolder, RunCheckpoint] | tuple[None, None]]:
    """Yield the run's folder and its checkpoint, if it has an `out`. One that cannot be used is refused now."""
    if not settings.out:
        yield None, None
        return
    names = (*STANDARD_FILES, "device_schedule.parquet") if settings.devices else STANDARD_FILES
    with claim_run(settings.out, names, settings.overwrite, is_in_place(settings)) as folder:
        yield folder, RunCheckpoint(settings, folder)
