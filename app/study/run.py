"""One run, from its settings to its result and its folder. `plan` and `gridchorus run` both come here."""

import logging
from contextlib import nullcontext
from dataclasses import replace

from ...coordination.runtime.base import Runtime
from ...results.result import Result
from ...results.store.folder import claim
from ..config.settings import Settings
from .monitor import Callback, Monitor
from .planning import checked, earlier_solution, solve_study
from .resuming import check_resume, clear_checkpoint, folder_of, is_in_place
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
) -> Result:
    """Build the study, solve it, check it in AC, and write the run folder if the settings name one.

    A `study` that is given is solved under `settings` without being built again. A `runtime` that is given stands in
    for the one that `runtimes` would open.
    """
    monitor = monitor or Monitor()
    warm_start = earlier_solution(settings.warm_start)
    check_resume(settings)
    settings = replace(settings, out=folder_of(settings))

    def prepare_runtime() -> None:
        if runtime is None and settings.coordination.uses_agents:
            runtimes.prepare(settings.runtime)

    with claim(settings.out, settings.overwrite, is_in_place(settings)) if settings.out else nullcontext() as folder:
        if study is None:
            with monitor.building() as progress:
                study = build_study(settings, progress, accepted=prepare_runtime)
        else:
            study = replace(study, settings=settings)

        with monitor.solving(settings.out, folder.checkpoint if folder else None) as show_iteration:
            runtime = runtime or runtimes.get(settings.runtime)
            solution = solve_study(study, runtime, callback or show_iteration, warm_start, folder)

        with monitor.busy("Checking the schedule in AC, and writing the run folder"):
            result = checked(study, solution)
            if folder:
                logger.info("Writing the run folder %s", settings.out)
                result.save(folder)
                clear_checkpoint(folder, solution)
    return result
