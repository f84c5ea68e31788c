"""The Hydra application: Hydra's flags, launchers and sweepers around the job of `gridchorus run`."""

import argparse
import importlib.resources
import math
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from hydra._internal.callbacks import Callbacks
from hydra._internal.hydra import Hydra
from hydra._internal.utils import get_args_parser
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn, JobStatus
from hydra.errors import HydraException
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ...errors import InputError, SettingError, StorageError
from ...files.folder import claim
from ...files.kinds import SWEEP
from ...files.record import RESERVED_PREFIX, is_plain_file
from ..config.compose import JOB_NAME
from ..config.containers import cause_of
from ..config.overrides import Argument, is_hydras_own, key_of, read_arguments, runs_of
from ..config.settings import Settings
from ..study.checks import check_settings
from ..study.monitor import Monitor
from ..study.resuming import folder_of
from ..study.runtimes import Runtimes
from .hydra_config import SettingsLoader, first_changes
from .jobs import BaseConfig, have_own_folders, new_folder, sum_up
from .output import BAD_INPUT, CRASHED, NOT_MET, OK, print_error, showing_log

_SWEEPERS_FILES = ("multirun.yaml", "optimization_results.yaml")


class Objective(float):
    """What a job gives a sweeper: its run's objective, with the exit status that `gridchorus run` would have had."""

    status = OK

    @classmethod
    def worst(cls, status: int) -> Self:
        """Return the value of a run that is not ok. Its own objective may be low just because it breaks limits."""
        direction = OmegaConf.select(HydraConfig.get().sweeper, "direction")  # pyright: ignore[reportArgumentType]
        value = cls(-math.inf if str(direction).endswith("maximize") else math.inf)
        value.status = status
        return value


def plan_job(config: DictConfig) -> Objective:
    """Plan the day of a config in the folder that Hydra has chosen, and return the objective."""
    from .progress import TerminalMonitor
    from .run import plan_and_show

    hydra = HydraConfig.get()
    values: Any = OmegaConf.to_container(config)
    del values["format_version"]
    out = Path(hydra.runtime.output_dir)
    # Jobs that run side by side would draw over each other's progress.
    is_alone = hydra.mode != RunMode.MULTIRUN or hydra.runtime.choices["hydra/launcher"] == "basic"
    try:
        settings = Settings().replace(values, out=out)
        check_settings(settings)
        with showing_log(), Runtimes() as runtimes:
            result = plan_and_show(settings, runtimes, TerminalMonitor() if is_alone else Monitor())
    except InputError as error:
        print_error(str(error))
        # Hydra has made the folder.
        with suppress(OSError):
            out.rmdir()
        return Objective.worst(BAD_INPUT)
    finally:
        print(flush=True)
    return Objective(result.objective) if result.ok else Objective.worst(NOT_MET)


def run_app(argv: list[str]) -> int:
    """Do what Hydra's flags and the overrides ask for, and return the exit status."""
    parser = _parser()
    try:
        flags = parser.parse_intermixed_args(_with_cfg_type(argv))
    except SystemExit as leaving:
        return int(leaving.code or 0)
    if flags.experimental_rerun:
        raise SettingError("--experimental-rerun would load a pickle. Repeat a run with --config RUN.")
    try:
        return _dispatch(flags, parser)
    except (HydraException, OmegaConfBaseException) as error:
        raise SettingError(f"Hydra: {cause_of(error)}") from None
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise StorageError(f"cannot write {error.filename} ({error.strerror}): {SWEEP.elsewhere}") from None


def _parser() -> argparse.ArgumentParser:
    """Return Hydra's parser, with the flags that `gridchorus run` adds."""
    parser = argparse.ArgumentParser(
        prog="python -m gridchorus.hydra_app", parents=[get_args_parser()], add_help=False, conflict_handler="resolve"
    )
    parser.add_argument("--config", help="Start from a run folder's config.yaml, or another YAML file")
    parser.add_argument("--config-dir", "-cd", action="append", default=[], help="A folder of your own configs")
    parser.add_argument("--config-path", "-cp", help="The folder of the config to start from")
    parser.add_argument("--config-name", "-cn", help="The name of the config to start from")
    # Hydra's help for this flag is an object, which argparse cannot lay out when it parses intermixed arguments.
    parser.add_argument("--shell-completion", "-sc", action="store_true", help="Install or uninstall completion")
    return parser


def _with_cfg_type(argv: list[str]) -> list[str]:
    """Spell a bare `--cfg` as Hydra needs it."""
    spelt = []
    for word, following in zip(argv, [*argv[1:], None], strict=False):
        is_bare = word in ("-c", "--cfg") and following not in ("job", "hydra", "all")
        spelt.append("--cfg=job" if is_bare else word)
    return spelt


def _dispatch(flags: argparse.Namespace, parser: argparse.ArgumentParser) -> int:
    given = [] if flags.shell_completion else flags.overrides
    own = [text for text in given if is_hydras_own(text) and key_of(text) != "hydra.searchpath"]
    task = [text for text in given if not is_hydras_own(text)]
    base = BaseConfig.from_flags(flags)
    base = replace(base, folders=[*base.folders, *_searched_folders(given)])
    option_folders = base.option_folders(task)
    loader = SettingsLoader(base, option_folders)
    hydra = Hydra(task_name=JOB_NAME, config_loader=loader)
    node = loader.hydra_node([*own, *task])
    is_sweep = flags.multirun or node.mode == RunMode.MULTIRUN
    names_runtime = any(key_of(text).partition(".")[0] == "runtime" for text in task)
    if is_sweep and node.runtime.choices["hydra/launcher"] == "ray" and not names_runtime:
        # The launcher's tasks take every CPU, which leaves none for a job's own actors.
        task.append("runtime.kind=local")
    arguments = read_arguments(task, is_sweep, option_folders)
    passed = _for_sweeper(arguments)
    loader.held = [str(argument) for argument in arguments if argument not in passed]
    overrides = [*own, *map(str, passed)]

    if flags.shell_completion:
        hydra.shell_completion(loader.primary, flags.overrides)
    elif flags.help or flags.hydra_help:
        flags.overrides = overrides
        (hydra.app_help if flags.help else hydra.hydra_help)(loader.primary, parser, flags)
    elif (flags.cfg or flags.info) and any(argument.is_swept for argument in arguments):
        raise SettingError("Hydra shows the config of one run. `gridchorus run -m --cfg` prints all of a sweep's.")
    elif flags.cfg:
        hydra.show_cfg(loader.primary, overrides, flags.cfg, flags.package, flags.resolve)
    elif flags.info:
        hydra.show_info(flags.info, loader.primary, overrides)
    elif flags.package:
        raise SettingError("--package says which part of the config --cfg prints. Add --cfg.")
    elif is_sweep:
        params = [f"{key}={value}" for key, value in (node.sweeper.get("params") or {}).items()]
        jobs = _known_jobs(node, base, read_arguments([*params, *task], True, option_folders))
        return _sweep(hydra, loader, [*overrides, "hydra.mode=MULTIRUN"], jobs)
    else:
        check_settings(base.settings(first_changes(arguments)))
        loader.folders.default = _default_folder(loader, overrides, RunMode.RUN)
        return hydra.run(loader.primary, plan_job, overrides).return_value.status
    return OK


def _searched_folders(overrides: Sequence[str]) -> list[str]:
    """Return the folders of `hydra.searchpath`, which count as those of `--config-dir` do."""
    folders = []
    for argument in read_arguments([text for text in overrides if key_of(text) == "hydra.searchpath"], False):
        (paths,) = argument.values
        for path in map(str, paths if isinstance(paths, list) else [paths]):
            if path.startswith("pkg://"):
                try:
                    path = str(importlib.resources.files(path.removeprefix("pkg://").replace("/", ".")))
                except (ImportError, TypeError, ValueError) as error:
                    raise SettingError(f"hydra.searchpath: {path} cannot be imported ({error}).") from None
            folders.append(path.removeprefix("file://"))
    return folders


def _for_sweeper(arguments: Sequence[Argument]) -> list[Argument]:
    """Return the arguments that a sweeper is given. It keeps one argument for each key, which must fit its grammar."""
    passed: dict[str, Argument] = {}
    for argument in arguments:
        if argument.is_swept and not argument.fits_hydra:
            raise SettingError(f"Hydra's sweepers cannot read the key {argument.key}. Use a plain --multirun.")
        if argument.is_swept and argument.key in passed:
            raise SettingError(f"Hydra's sweepers take {argument.key} once. Sweep lists: {argument.key}=[a,b],[c].")
        if argument.is_swept or (argument.fits_hydra and not argument.edits_list):
            passed[argument.key] = argument
    return list(passed.values())


def _known_jobs(node: DictConfig, base: BaseConfig, arguments: Sequence[Argument]) -> list[Settings]:
    """Return the checked settings of a grid's jobs. Another sweeper chooses as it goes, so one job stands for all."""
    is_grid = node.runtime.choices["hydra/sweeper"] == "basic"
    runs = runs_of(arguments).runs if is_grid else [first_changes(arguments)]
    jobs = [base.settings(changes) for changes in runs]
    for job in jobs:
        check_settings(job)
    return jobs


def _default_folder(loader: SettingsLoader, overrides: list[str], mode: RunMode) -> str:
    """Return the folder that Hydra's config names. It is chosen once, since it is named after the time."""
    node = loader.load_configuration(loader.primary, overrides, mode).hydra
    return str(Path(new_folder(node.run.dir if mode == RunMode.RUN else node.sweep.dir)).resolve())


def _sweep(hydra: Hydra, loader: SettingsLoader, overrides: list[str], jobs: list[Settings]) -> int:
    """Do what `Hydra.multirun` does, and note each job's status on the way, since a sweeper need not return it."""
    loader.folders.default = _default_folder(loader, overrides, RunMode.MULTIRUN)
    loader.folders.numbered = not have_own_folders(jobs)
    roots = {folder_of(job) or loader.folders.default for job in jobs}
    statuses: list[int] = []
    with _sweepers_files(roots.pop() if len(roots) == 1 else None, jobs[0].overwrite) as loader.folders.drafts:
        config = hydra.compose_config(loader.primary, overrides, RunMode.MULTIRUN, with_log_configuration=True)
        callbacks = Callbacks(config)
        callbacks.on_multirun_start(config=config, config_name=loader.primary)
        context = HydraContext(config_loader=loader, callbacks=callbacks)
        sweeper = Plugins.instance().instantiate_sweeper(config=config, hydra_context=context, task_function=plan_job)
        # A plugin's sweeper wraps another, which it imports late.
        owner: Any = getattr(sweeper, "sweeper", sweeper)
        owner.launcher = _NotingLauncher(owner.launcher, statuses)
        sweeper.sweep(arguments=[text for text in overrides if not is_hydras_own(text)])
        callbacks.on_multirun_end(config=config, config_name=loader.primary)
    return sum_up(statuses)


class _NotingLauncher:
    """Stands in for a launcher, and appends the exit status of each job that it has run to a list."""

    def __init__(self, launcher: Any, statuses: list[int]) -> None:
        self._launcher = launcher
        self._statuses = statuses

    def launch(self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int) -> Sequence[JobReturn]:
        jobs = self._launcher.launch(job_overrides, initial_job_idx=initial_job_idx)
        self._statuses.extend(job.return_value.status if job.status == JobStatus.COMPLETED else CRASHED for job in jobs)
        return jobs


@contextmanager
def _sweepers_files(root: str | None, overwrite: bool) -> Iterator[Path]:
    """Yield a hidden folder for the sweeper to write in, and then move its files to `root` and record them there.

    Hydra itself would write over any file of the same name. Jobs that share no folder have no place for the files.
    """
    if root is None:
        with tempfile.TemporaryDirectory(prefix=f"{RESERVED_PREFIX}sweep-", dir=Path.cwd()) as drafts:
            yield Path(drafts)
        return
    with claim(root, SWEEP) as folder:
        if folder.earlier() and not overwrite:
            raise StorageError(f"{folder.path} holds a sweep: {SWEEP.elsewhere}, or give {SWEEP.overwrite_key}")
        folder.check(_SWEEPERS_FILES)
        drafts = Path(tempfile.mkdtemp(prefix=f"{RESERVED_PREFIX}sweep-", dir=folder.path))
    # The lock is not held meanwhile, since a locked folder counts as an unfinished run.
    try:
        yield drafts
    finally:
        files = [path for path in drafts.iterdir() if is_plain_file(path)]
        if files:
            with claim(root, SWEEP) as folder, folder.replacing() as staged:
                for path in files:
                    path.rename(staged / path.name)
        # A launcher's own sub-folders, such as a scheduler's logs, stay where they are.
        with suppress(OSError):
            drafts.rmdir()
            folder.path.rmdir()
