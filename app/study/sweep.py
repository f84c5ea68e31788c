"""The runs of a sweep over settings. `sweep` and `--multirun` both come here."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from ..config.settings import Settings
from .run import reserved
from .runtimes import Runtimes

logger = logging.getLogger(__name__)

T = TypeVar("T")


class Sweep:
    """Runs one point of a grid after another, on shared runtimes and each in a folder of its own.

    With `numbered`, the folders are 0, 1, ... under each run's `out`. A run that fails uses up its number.
    """

    def __init__(self, runtimes: Runtimes, numbered: bool) -> None:
        self._runtimes = runtimes
        self._numbered = numbered
        self._started = 0

    def check_folders(self, settings: Settings, runs: int) -> None:
        """Refuse now a numbered folder that one of so many runs would refuse, so that none before it is solved."""
        if self._numbered and settings.out:
            for folder in filter(Path.exists, (Path(settings.out, str(number)).expanduser() for number in range(runs))):
                with reserved(replace(settings, out=str(folder))):
                    pass

    def run(self, job: Callable[[Settings, Runtimes], T], settings: Settings, point: Mapping[str, Any]) -> T:
        """Return what `job` makes of the next run's settings. `point` has the swept keys' values, for the log."""
        number = self._started
        self._started += 1
        if self._numbered and settings.out:
            settings = replace(settings, out=str(Path(settings.out) / str(number)))
        logger.info("Run %d of the sweep: %s", self._started, point)
        return job(settings, self._runtimes)
