"""The figures that only a feeder has, which a run under `network=none` leaves out."""

import re
from collections.abc import Mapping
from typing import TypeVar

import pandas as pd

_OF_A_FEEDER = re.compile(r"(^|_)(lowest_voltage|highest_voltage|highest_loading)_|(^|_)losses_kwh?$")

T = TypeVar("T")


def without_feeder_figures(figures: Mapping[str, T]) -> dict[str, T]:
    """Return the figures apart from voltages, loadings and losses."""
    return {name: value for name, value in figures.items() if not _OF_A_FEEDER.search(name)}


def without_feeder_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table apart from its columns of voltages, loadings and losses."""
    return table.drop(columns=[name for name in table.columns if _OF_A_FEEDER.search(name)])
