"""The plots of a result. Each returns a matplotlib figure, which shows in Jupyter and has `savefig`.

matplotlib is imported by the first plot, not by this module.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from ..data import ResultData
from ..many_runs import Runs, labelled
from ..store.files import read_run

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Plots:
    """What `result.plot` is. Calling it draws the load."""

    result: ResultData

    def __call__(self) -> "Figure":
        return self.load()

    def load(self, aggregators: Sequence[str] | None = None) -> "Figure":
        """Load on the feeder and by aggregator, before and after. Of many aggregators, those with most EV energy."""
        from .time import load

        return load(self.result, aggregators)

    def voltage(self) -> "Figure":
        """The band from the lowest to the highest AC voltage, and the highest loading, against their limits."""
        from .time import voltage

        return voltage(self.result)

    def feeder(self, time: str | pd.Timestamp | None = None) -> "Figure":
        """Buses by voltage and branches by loading, red beyond a limit: each at its worst, or at one local `time`."""
        from .feeder import feeder

        return feeder(self.result, time)

    def schedules(self, aggregator: str | None = None, most: int = 300) -> "Figure":
        """A heat map with a row for each session, by arrival. Of more than `most`, an evenly spaced sample."""
        from .time import schedules

        return schedules(self.result, aggregator, most)

    def prices(self) -> "Figure":
        """The energy price, and the prices by which the agents coordinated."""
        from .time import prices

        return prices(self.result)

    def convergence(self) -> "Figure":
        """Residuals, the gap to the optimum, the worst violation and the penalties, by iteration."""
        from .study import convergence

        return convergence(self.result)

    def envelope(self) -> "Figure":
        """What the urgent, the deferrable and the controllable cars could draw and store, and what they plan."""
        from .flexibility import envelope

        return envelope(self.result)

    def reserve(self) -> "Figure":
        """The reserve that is held and bid around the planned power, and the lowest AC voltage if it is called."""
        from .flexibility import reserve

        return reserve(self.result)

    def transformer(self, name: str | None = None) -> "Figure":
        """The hot spot and the load of one transformer, by default the hottest."""
        from .flexibility import transformer

        return transformer(self.result, name)

    def site(self) -> "Figure":
        """The meter, PV, fast chargers and battery of all sites together."""
        from .flexibility import site

        return site(self.result)

    def profile(self, name: str) -> "Figure":
        """Any column of `result.aggregators`, such as a profile that a term reports."""
        from .time import profile

        return profile(self.result, name)


def compare(runs: Runs) -> "Figure":
    """Load, lowest voltage, convergence, cost and peak of several runs. Takes what `tabulate` takes."""
    from .study import compared

    return compared(
        {
            name: run if isinstance(run, ResultData) else read_run(run, ResultData)
            for name, run in labelled(runs).items()
        }
    )
