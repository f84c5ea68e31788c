"""The one object that a race gives back."""

from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

import pandas as pd

from ...errors import SettingError
from ..labels import count
from .statistics import SOLVED, gap_column, gap_quantiles, judged_runs, performance_ratios, profile_shares

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Race:
    """The runs of several algorithms on several days. It can be made again from its tables, or from some of their rows.

    Attributes:
        table: One row a run: its `day`, `seed`, `algorithm`, `status` and `reason`, and its figures as in `sweep`.
        history: One row an iteration of each run: the same three keys, the columns of `Result.history`,
            `within_limits`, the certified `gap`, and with a reference the `true_gap`.
        warnings: The days whose reference run did not end as optimal, and what that means for their true gaps.
    """

    table: pd.DataFrame
    history: pd.DataFrame
    warnings: tuple[str, ...] = ()

    @property
    def summary(self) -> pd.DataFrame:
        """For each algorithm: its runs, how many were solved and how many failed, and medians of their effort.

        A run that was not solved counts as the longest, so a median is infinite if half of the runs are such.
        """
        table = self.table
        solved = table["status"].isin(SOLVED)
        counts = pd.DataFrame({"runs": 1, "solved": solved, "failed": table["status"] == "failed"})
        efforts = table.loc[:, ["iterations", "messages", "bytes", "solve_seconds"]].astype(float)
        efforts.loc[~solved] = float("inf")
        medians = efforts.groupby(table["algorithm"], sort=False).median()
        return counts.groupby(table["algorithm"], sort=False).sum().join(medians.add_prefix("median_"))

    def quantiles(self, against: str = "iterations", band: float = 0.5) -> pd.DataFrame:
        """Return the median and a band of each algorithm's gap, over days and seeds.

        The gap is the true one if the race had a reference, and otherwise the certified one. A run that has ended keeps
        its last gap. One that has no gap yet, or failed, counts as infinitely far off.

        Args:
            against: The measure of effort: `iterations`, `messages`, `bytes`, `seconds` or `ev_solves`.
            band: The share of the runs that lie in the band. 0.5 gives the quartiles, and 1 the best and the worst.

        Returns:
            A row for each algorithm and effort: the gap's `low`, `median` and `high`, the same of the worst violation,
            and the share of the runs that are `within_limits`.

        Raises:
            SettingError: If an argument is out of range.
        """
        return gap_quantiles(self.table, self.history, against, band)

    def profile(self, against: str = "iterations", gap: float | None = None) -> pd.DataFrame:
        """Return the performance profile: the share of the days that each algorithm solves within a ratio of the best.

        Args:
            against: The measure of effort, as for `quantiles`. An algorithm that does not count it is left out.
            gap: By default a run solves its day if it ends as `optimal` or `curtailed`. With a gap, it does so at its
                first iterate that is within the limits and within that gap.

        Returns:
            A row for each ratio at which a share rises, and a column for each algorithm. A day that no algorithm
            solves counts against all.

        Raises:
            SettingError: If an argument is out of range.
        """
        return profile_shares(performance_ratios(self.table, self.history, against, gap))

    def plot_gaps(self, against: str = "iterations", band: float = 0.5, floor: float = 1e-8) -> "Figure":
        """Draw `quantiles`: the gap and the worst violation of each algorithm, on logarithmic axes.

        Args:
            against: The measure of effort, as for `quantiles`.
            band: The share of the runs that lie in the band.
            floor: Smaller gaps, zero among them, are drawn at this value.

        Returns:
            A matplotlib figure. A gap's line is dotted while half or more of the runs break a limit.

        Raises:
            SettingError: If an argument is out of range.
        """
        from ..plots.race import gap_curves

        if not 0 < floor < 1:
            raise SettingError(f"floor must be between 0 and 1, not {floor!r}.")
        kind = "True gap" if gap_column(self.table) == "true_gap" else "Certified gap"
        title = f"{kind} on {self._days(judged_runs(self.table))}"
        return gap_curves(self.quantiles(against, band), self._algorithms, against, title, band, floor)

    def plot_profile(self, against: str = "iterations", gap: float | None = None) -> "Figure":
        """Draw `profile`. A curve starts at the share of the days won, and ends at the share solved.

        Args:
            against: The measure of effort, as for `profile`.
            gap: The gap at which a day counts as solved, as for `profile`.

        Returns:
            A matplotlib figure.

        Raises:
            SettingError: If an argument is out of range.
        """
        from ..plots.race import profile_curves

        shares = self.profile(against, gap)
        title = f"Performance profile on {self._days(self.table)}"
        if gap is not None:
            kind = "true" if gap_column(self.table) == "true_gap" else "certified"
            title = f"Performance profile on {self._days(judged_runs(self.table))}, to a {kind} gap of {gap:g}"
        return profile_curves(shares, self._algorithms, against, title)

    @property
    def _algorithms(self) -> list[str]:
        return list(self.table["algorithm"].unique())

    def _days(self, runs: pd.DataFrame) -> str:
        """Say how many of the race's days some of its runs cover. Each seed makes a day."""
        covered, total = (len(each.drop_duplicates(["day", "seed"])) for each in (runs, self.table))
        return count(total, "day") if covered == total else f"{covered} of {count(total, 'day')}"

    def __repr__(self) -> str:
        return "\n".join([f"Race on {self._days(self.table)}", self.summary.to_string(), *self.warnings])

    def _repr_html_(self) -> str:
        return self.summary.to_html() + "".join(f"<p>{escape(warning)}</p>" for warning in self.warnings)
