"""The plots of a result, and of several results side by side.

matplotlib is imported by the first plot, not by this module.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from ...errors import SettingError
from ..data import ResultData
from ..many_runs import Runs, labelled
from ..store.files import read_run

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Plots:
    """The plots of one result, which `result.plot` gives. Calling it draws the load.

    Each method returns a matplotlib figure, which shows in Jupyter and has `savefig`. None needs a display.

    Attributes:
        result: The result to draw.
    """

    result: ResultData

    def __call__(self) -> "Figure":
        """Draw the load, as `load` does without arguments."""
        return self.load()

    def load(self, aggregators: Sequence[str] | None = None) -> "Figure":
        """Draw the load on the feeder and by aggregator, beside that of uncoordinated charging.

        An aggregator's connection cap is drawn in each slot that has one.

        Args:
            aggregators: The names of the aggregators to show. By default all are shown, or of more than six the five
                with the most EV energy.

        Returns:
            A figure with a panel for the feeder and one for each aggregator. Where there is room, a last one sets
            the peaks of all aggregators beside their peaks before.

        Raises:
            SettingError: If the result has no aggregator of a given name.
        """
        from .load import load

        return load(self.result, aggregators)

    def voltage(self) -> "Figure":
        """Draw the band from the lowest to the highest AC voltage, and the highest loading, against their limits.

        Returns:
            A figure with a panel of voltages in pu, and one of loading in percent if the network has ratings.
        """
        from .time import voltage

        self._need_feeder()
        return voltage(self.result)

    def feeder(self, time: str | pd.Timestamp | None = None) -> "Figure":
        """Draw a map of the buses by voltage and the branches by loading, in red where they break a limit.

        Args:
            time: A time in the slot to show, on the local clock unless it has a zone. By default each bus and branch
                is shown at its own worst.

        Returns:
            A figure with the schedule's map. Without `time`, that of uncoordinated charging stands beside it.

        Raises:
            SettingError: If `time` is not a date and time, or lies outside the horizon.
        """
        from .feeder import feeder

        self._need_feeder()
        return feeder(self.result, time)

    def _need_feeder(self) -> None:
        if not self.result.about.has_feeder:
            raise SettingError("This run had network=none, so it has no feeder, voltages or loadings to draw.")

    def schedules(self, aggregator: str | None = None, most: int = 300) -> "Figure":
        """Draw a heat map of power, with a row for each session in the order of arrival.

        Args:
            aggregator: The name of the aggregator whose sessions are shown. By default those of all are.
            most: The largest number of rows. Of more sessions, an evenly spaced sample is shown.

        Returns:
            A figure with the heat map and its scale in kW.

        Raises:
            SettingError: If the result has no aggregator of that name.
        """
        from .time import schedules

        return schedules(self.result, aggregator, most)

    def prices(self) -> "Figure":
        """Draw the energy price, and the prices by which the agents coordinated.

        Returns:
            A figure with a panel for each price that the result has, per kWh. Of more than six aggregators it shows
            the range, the middle 80% and the median.
        """
        from .time import prices

        return prices(self.result)

    def convergence(self) -> "Figure":
        """Draw the residuals, the gap to the optimum, the worst violation and the penalties, by iteration.

        Returns:
            A figure with four logarithmic panels, or with a remark if the run has no iterations.
        """
        from .convergence import convergence

        return convergence(self.result)

    def envelope(self) -> "Figure":
        """Draw what the urgent, the deferrable and the controllable cars could draw and store, and what they plan.

        Returns:
            A figure of `result.envelope`, with a panel of power and one of energy for each class of car.
        """
        from .flexibility import envelope

        return envelope(self.result)

    def reserve(self) -> "Figure":
        """Draw the reserve that is held and bid around the planned power, and the lowest AC voltage if it is called.

        Returns:
            A figure with a panel of power and one of voltage.

        Raises:
            SettingError: If the run was not planned with `aggregator=reserve`.
        """
        from .flexibility import reserve

        return reserve(self.result)

    def transformer(self, name: str | None = None) -> "Figure":
        """Draw the hot spot and the load of one transformer.

        Args:
            name: A name from `result.tables["transformers"]`. By default the hottest transformer is shown.

        Returns:
            A figure with a panel of temperatures in °C and one of load in percent of the rating.

        Raises:
            SettingError: If the run was not planned with `dso=transformer_ageing`, or has no such transformer.
        """
        from .flexibility import transformer

        return transformer(self.result, name)

    def site(self) -> "Figure":
        """Draw the meter, the PV, the fast chargers and the battery of all sites together.

        Returns:
            A figure with a panel of power at the meter, one of power behind it, and one of stored energy if there is
            a battery.

        Raises:
            SettingError: If the run was not planned with `aggregator=site`.
        """
        from .flexibility import site

        return site(self.result)

    def profile(self, name: str) -> "Figure":
        """Draw any column of `result.aggregators`, such as a profile that a term reports.

        Args:
            name: The column's name, whose ending gives its unit.

        Returns:
            A figure with a panel by aggregator, and above it the total of a power or an energy.

        Raises:
            SettingError: If the result has no such profile.
        """
        from .time import profile

        return profile(self.result, name)


def compare(runs: Runs) -> "Figure":
    """Draw the cost, peak, load, lowest voltage and convergence of several runs.

    Args:
        runs: A folder with runs anywhere below it, a list of results or folders, or a mapping from labels to them.
            Runs without labels are named by the settings in which they differ.

    Returns:
        A matplotlib figure, in which each run has one colour.

    Raises:
        SettingError: If no run is given.
        StorageError: If a folder holds no run, or one that is unfinished or damaged.
    """
    from .comparison import comparison

    results = {}
    for label, run in labelled(runs).items():
        results[label] = run if isinstance(run, ResultData) else read_run(run, ResultData)
    return comparison(results)
