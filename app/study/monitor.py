"""The hooks through which a run shows its progress."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import pandas as pd

from ...coordination.model.solution import Iteration

Callback = Callable[[Iteration], bool | None]
"""Sees every iteration, and stops the run by returning True."""


class Monitor:
    """Has a context manager around each stage of a run. This one shows nothing; the command line has its own."""

    def building(self) -> AbstractContextManager[Callable[[float], None] | None]:
        """Surround the building of a study. It may yield a function that takes the share of the training done."""
        return nullcontext()

    def solving(self, out: str | None, can_resume: Callable[[], bool]) -> AbstractContextManager[Callback | None]:
        """Surround the solve of the run in `out`. It may yield a callback, which serves if the caller gave none."""
        return nullcontext()

    def playing(
        self, policy: str, times: pd.DatetimeIndex
    ) -> AbstractContextManager[Callable[[int, Any], None] | None]:
        """Surround the days of one policy. It may yield a function that takes each slot and the controller."""
        return nullcontext()

    def busy(self, text: str) -> AbstractContextManager[Any]:
        """Surround a stage that has no measure of progress."""
        return nullcontext()
