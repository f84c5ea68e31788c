"""The table of a run's recorded messages."""

import pandas as pd

from ..coordination.model.solution import Iterates
from ..scenario.horizon import Horizon

ITERATES = "iterates"
_CASES = ("planned", "lowest", "highest")


def iterates_table(iterates: Iterates, aggregators: tuple[str, ...], horizon: Horizon) -> pd.DataFrame:
    """Return one column a profile, indexed by iteration, aggregator, time and, where reserve is bid, case."""
    axes = {"iteration": iterates.iterations, "aggregator": aggregators, "case": _CASES, "time": horizon.times}
    _, _, cases, _ = next(iter(iterates.profiles.values())).shape
    if cases == 1:
        del axes["case"]
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    return pd.DataFrame({name: values.ravel() for name, values in iterates.profiles.items()}, index=index, copy=False)
