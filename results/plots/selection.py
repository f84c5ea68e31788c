"""Chooses what of a result the plots show: which schedules, and which aggregators."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...errors import SettingError
from ..checks.violations import EXPORT_CAP
from ..data import ResultData, aggregator_profiles
from ..labels import schedule_name
from ..tables import BEFORE
from .style import PLANNED, UNCOORDINATED, literal

_NAMES_OFFERED = 10


class DrawnSchedule(NamedTuple):
    """A schedule in a plot: the prefix of its columns in the tables, its colour, and its name in the legend."""

    prefix: str
    colour: str
    name: str


def drawn_schedules(result: ResultData) -> list[DrawnSchedule]:
    """Return uncoordinated charging, if there is any to compare with, and then the result's own schedule."""
    own = DrawnSchedule(prefix="", colour=PLANNED, name=literal(schedule_name(result.about)))
    if BEFORE + "load_kw" in result.slots and result.about.algorithm != "uncoordinated":
        return [DrawnSchedule(prefix=BEFORE, colour=UNCOORDINATED, name="Uncoordinated"), own]
    return [own]


def aggregator_indices(result: ResultData, wanted: Sequence[str]) -> list[int]:
    """Return the indices of aggregators by their names. One name alone, or a number for a name, will do too."""
    names = result.solution.aggregators
    listed = [wanted] if isinstance(wanted, str | int) else wanted
    wanted = [str(name) for name in listed]
    found = pd.Index(names).get_indexer(pd.Index(wanted))
    if (found < 0).any():
        known = ", ".join(names[:_NAMES_OFFERED])
        if len(names) > _NAMES_OFFERED:
            known += ", ..."
        raise SettingError(f"the result has no aggregator {wanted[int(np.argmin(found))]!r}; it has {known}")
    return found.tolist()


def load_limits(result: ResultData) -> dict[str, Floats]:
    """Return the caps that the result has as [aggregator, slot] loads, so with an export cap below zero, by name."""
    limits = {}
    for name, column, sign in (("cap", "cap_kw", 1), ("export cap", EXPORT_CAP, -1)):
        if column in result.aggregators:
            limits[name] = sign * aggregator_profiles(result, column)
    return limits
