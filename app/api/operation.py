"""Commits to a day, plays it against what really happens, and settles it."""

import logging
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from ...coordination.runtime.base import Runtime
from ...errors import SettingError
from ...operation.control.policies import POLICIES
from ...operation.dispatch.rules import Dispatcher
from ...operation.simulation.experiment import compare
from ...operation.simulation.reporting import SETTLEMENT_FILES, settled
from ...results.result import Result
from ...results.store.files import STANDARD_FILES
from ...results.store.folder import claim_run
from ..config.settings import Settings
from ..study.monitor import Monitor
from ..study.planning import checked
from ..study.runtimes import Runtimes
from ..study.simulation import build_experiment
from .arguments import SettingsLike, settings_and_runtime

logger = logging.getLogger(__name__)


def operate(settings: SettingsLike = None, /, *, dispatcher: Dispatcher | None = None, **changes: Any) -> Result:
    """Operate one day or many. Files are written only if `out` is given.

        operate({"operation.days": 2}, network="case33bw")

    Args:
        settings: What to start from: `Settings`, a mapping of keys, or a run folder or YAML file.
        dispatcher: A rule of your own that shares power among the cars, in place of `operation.dispatcher`.
        **changes: The config's top-level keys, as for `plan`.

    Returns:
        The result of what really happened. The settlement is in `result.documents["settlement"]`, and as tables in
        `result.tables`.

    Raises:
        SettingError: A key is unknown or has a wrong value, or is `warm_start`, `resume` or one of `links`, which
            belong to a single plan.
        DataError: An input cannot be read, or does not cover the days.
        InputError: One of `plan`'s other errors.
    """
    chosen, runtime = settings_and_runtime(settings, changes)
    with Runtimes() as runtimes:
        return run_operation(chosen, runtime or runtimes.get(chosen.runtime), Monitor(), dispatcher)


def run_operation(
    settings: Settings, runtime: Runtime, monitor: Monitor, dispatcher: Dispatcher | None = None
) -> Result:
    """Operate the days of the settings, and write the run folder if they name one."""
    if settings.warm_start is not None or settings.resume or not settings.links.perfect or settings.links.silent:
        raise SettingError("warm_start, resume and links.* belong to a single plan, not to the operation of a day.")
    if settings.coordination.record:
        raise SettingError("coordination.record belongs to a single plan, not to the operation of a day.")
    if settings.devices:
        raise SettingError("devices can be planned, but only EVs can be operated.")
    names = (*STANDARD_FILES, *SETTLEMENT_FILES)
    with nullcontext() if settings.out is None else claim_run(settings.out, names, settings.overwrite) as folder:
        result = _play_policies(settings, runtime, monitor, dispatcher)
        if folder is not None:
            logger.info("Writing the run folder %s", settings.out)
            with monitor.busy("Writing the run folder"):
                result.save(folder)
    return result


def _play_policies(settings: Settings, runtime: Runtime, monitor: Monitor, dispatcher: Dispatcher | None) -> Result:
    """Play the chosen policy, or all if they are to be compared, and return the chosen one's result."""
    with monitor.building() as progress:
        study, experiment = build_experiment(settings, progress)
    operation = settings.operation
    scenario = experiment.realisation.scenario
    runs = {}
    for policy in POLICIES if operation.compare else [operation.policy]:
        logger.info("Playing %d slots under the policy %s", scenario.horizon.slots, policy)
        own_dispatcher = dispatcher if policy == operation.policy else None
        with monitor.playing(POLICIES[policy].label, scenario.horizon.times) as watch:
            runs[policy] = experiment.run(replace(operation, policy=policy), runtime, own_dispatcher, watch)
    with monitor.busy("Checking the day in AC"):
        chosen = runs[operation.policy]
        result = checked(replace(study, scenario=chosen.played.scenario), chosen.solution)
        return settled(result, chosen, operation, compare(runs) if operation.compare else None)
