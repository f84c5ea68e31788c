"""Gives Hydra's launchers and sweepers the configs that `gridchorus run` composes."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra._internal.config_loader_impl import ConfigLoaderImpl, get_overrides_dirname
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from ...errors import SettingError
from ..config.compose import JOB_NAME, prepare_hydra, read_saved
from ..config.containers import cause_of
from ..config.groups import check_option
from ..config.overrides import Argument, changes_of, is_hydras_own, key_of, read_arguments
from ..study.resuming import folder_of
from .jobs import BaseConfig

_DEFAULTS = (f"hydra.job.name={JOB_NAME}", "hydra.output_subdir=null", "hydra/job_logging=none")
"""A run folder has its own config, and Hydra would write its copy and its log over whatever has their names."""


@dataclass
class Folders:
    """Where the jobs and Hydra itself write.

    Attributes:
        default: What stands in for `out` where that is not set.
        numbered: Whether a sweep's jobs get Hydra's sub-folders of their `out`.
        drafts: The folder for the files of the sweeper.
    """

    default: str | None = None
    numbered: bool = True
    drafts: Path | None = None


class SettingsLoader(ConfigLoaderImpl):
    """Hydra's loader, with all but the `hydra` node composed as `gridchorus run` composes it.

    So a saved config, `~ev=wear` and a misspelt key mean the same on every path. A job's config has absolute paths.

    Attributes:
        folders: Where the jobs write.
        primary: The name of the primary config.
        held: Arguments that every job has, and that are kept from the sweeper because it would misread them.
    """

    def __init__(self, base: BaseConfig, option_folders: Sequence[str]) -> None:
        super().__init__(prepare_hydra(option_folders))
        self._base = base
        self._option_folders = option_folders
        saved, self.primary = read_saved(base.saved)
        experiment = saved.get("experiment")
        self._saved_experiment = [f"experiment={experiment}"] if experiment else []
        self.folders = Folders()
        self.held: list[str] = []

    def hydra_node(self, overrides: Sequence[str]) -> DictConfig:
        """Return Hydra's own settings, from the overrides for it and from an experiment that is not swept."""
        return self._for_hydra(overrides).hydra

    def load_configuration(
        self,
        config_name: str | None,
        overrides: list[str],
        run_mode: RunMode,
        from_shell: bool = True,
        validate_sweep_overrides: bool = True,
    ) -> DictConfig:
        """Return the config of a job. That of a whole sweep has the values of its first job."""
        is_sweep = run_mode == RunMode.MULTIRUN
        task = [text for text in overrides if not is_hydras_own(text)]
        arguments = read_arguments([*task, *self.held], is_sweep, self._option_folders)
        settings = self._base.settings(first_changes(arguments))
        values = settings.to_config()
        if settings.resume:
            values["resume"] = _absolute(settings.resume)

        config = OmegaConf.create(values)
        config.hydra = self.hydra_node(overrides)
        node = config.hydra
        node.overrides.task = task
        node.job.override_dirname = _dirname(node, arguments)
        with open_dict(node):
            node.runtime.choices.update(_choices(node, arguments))
        out = folder_of(settings) or self.folders.default
        if out:
            node.run.dir = _absolute(out)
            node.sweep.dir = _absolute(out)
        if not self.folders.numbered:
            node.sweep.subdir = ""
        if is_sweep and self.folders.drafts:
            node.sweep.dir = str(self.folders.drafts)
        OmegaConf.set_struct(config, True)
        return config

    def _for_hydra(self, overrides: Sequence[str]) -> DictConfig:
        chosen = [*self._saved_experiment, *(text for text in overrides if key_of(text) == "experiment")]
        experiment = []
        for argument in read_arguments(chosen, True, self._option_folders):
            if not argument.is_swept and argument.values[0] is not None:
                check_option("experiment", argument.values[0], self._option_folders)
                experiment.append(f"experiment={argument.values[0]}")
        own = [text for text in overrides if is_hydras_own(text) and text not in _DEFAULTS]
        try:
            return super().load_configuration(self.primary, [*_DEFAULTS, *own, *experiment], RunMode.RUN)
        except (HydraException, OmegaConfBaseException, ValueError) as error:
            raise SettingError(f"The config cannot be composed: {cause_of(error)}{_advice(error)}") from None


def sets_up_hydra(arguments: Sequence[str], base: BaseConfig) -> bool:
    """Return whether the arguments set one of Hydra's own keys, or a user's config chooses how jobs are launched."""
    if any(map(is_hydras_own, arguments)):
        return True
    folders = base.option_folders(arguments)
    if not folders:
        return False
    node = SettingsLoader(base, folders).hydra_node(arguments)
    plugins = {node.runtime.choices[group] for group in ("hydra/launcher", "hydra/sweeper")}
    return plugins != {"basic"} or bool(node.sweeper.get("params")) or node.mode == RunMode.MULTIRUN


def first_changes(arguments: Sequence[Argument]) -> dict[str, Any]:
    """Return the changes of the first run that the arguments ask for."""
    return changes_of(arguments, [argument.values[0] for argument in arguments])


def _absolute(path: str) -> str:
    return str(Path(path).expanduser().resolve())


def _choices(node: DictConfig, arguments: Sequence[Argument]) -> dict[str, str]:
    """Return the options that the arguments choose, one to a group, as `hydra.runtime.choices` lists them."""
    chosen = {argument.key: argument.values[0] for argument in arguments if argument.key in node.runtime.choices}
    return {group: option for group, option in chosen.items() if isinstance(option, str)}


def _dirname(node: DictConfig, arguments: Sequence[Argument]) -> str:
    """Return `hydra.job.override_dirname`. It leaves out `out`, below which it names a folder."""
    style = node.job.config.override_dirname
    named = [str(argument) for argument in arguments if argument.fits_hydra]
    return get_overrides_dirname(
        overrides=OverridesParser.create().parse_overrides(named),
        exclude_keys=[*style.exclude_keys, "out"],
        item_sep=style.item_sep,
        kv_sep=style.kv_sep,
    )


def _advice(error: Exception) -> str:
    """Return what mends a launcher or a sweeper that is not found."""
    if not isinstance(error, MissingConfigException) or not str(error.missing_cfg_file).startswith("hydra/"):
        return ""
    return f". Choose from {', '.join(error.options or ())}. The extra gridchorus[hydra] installs joblib and optuna."
