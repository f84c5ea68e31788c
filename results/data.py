"""What a result holds, apart from what it can do. The plots, the report and the run folder work on this."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from ..arrays import Floats
from ..coordination.model.solution import Solution
from ..scenario.horizon import Horizon
from .envelope import envelope_table
from .iterates import ITERATES
from .summary import Summary, horizon_of


@dataclass(frozen=True, repr=False, eq=False)
class ResultData:
    """The tables and figures of a checked schedule. `Result` derives from it and describes its fields."""

    about: Summary
    solution: Solution
    tables: dict[str, pd.DataFrame]
    network_json: str
    config_yaml: str | None = None
    documents: dict[str, Any] = field(default_factory=dict)

    @property
    def status(self) -> str:
        """The status: `optimal`, `curtailed`, `iteration_limit`, `infeasible`, `baseline` or `operated`."""
        return self.about.status

    @property
    def ok(self) -> bool:
        """Whether the result can be used. It cannot where the limits cannot be met or the run did not converge."""
        return self.status not in ("infeasible", "iteration_limit")

    @property
    def reason(self) -> str:
        """The sentences that say why the result is not ok. They are empty if it is."""
        return self.about.reason

    @property
    def notes(self) -> tuple[str, ...]:
        """The remarks on the inputs, the network, the solve and the schedule. The warnings are among them."""
        return self.about.notes

    @property
    def warnings(self) -> tuple[str, ...]:
        """The notes that need action, such as drivers left short, rows left out or a key without effect."""
        return self.about.warnings

    @property
    def objective(self) -> float:
        """The sum of all objective terms of the EVs, the aggregators and the DSO."""
        return self.about.objective

    @property
    def iterations(self) -> int:
        """The number of iterations, which is 0 for an algorithm that does not iterate."""
        return self.about.iterations

    @property
    def gap(self) -> float | None:
        """The most by which the objective can exceed the optimum, as a share of it.

        It is None if limits are broken or the algorithm gave no lower bound.
        """
        return self.about.gap

    @property
    def metrics(self) -> dict[str, float]:
        """The figures of merit, such as `cost` and `peak_kw`. A name ends in its unit."""
        return dict(self.about.metrics)

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return self.about.to_dict()

    @property
    def horizon(self) -> Horizon:
        """The slots of the schedule."""
        return horizon_of(self.about)

    @property
    def comparison(self) -> pd.DataFrame:
        """The metrics of this schedule beside those of uncoordinated charging, where that was computed."""
        table = pd.Series(self.about.metrics, name="schedule").rename_axis("metric").to_frame()
        if self.about.uncoordinated_metrics:
            table["uncoordinated"] = pd.Series(self.about.uncoordinated_metrics)
        return table

    @cached_property
    def envelope(self) -> pd.DataFrame:
        """The bounds of the fleet's power and energy, and the plan within them, by class of car and slot."""
        return envelope_table(self.sessions, self.solution.schedule, self.horizon)

    @property
    def sessions(self) -> pd.DataFrame:
        """The table with one row a session: its stay and battery, and the energy and cost of its schedule."""
        return self.tables["sessions"]

    @property
    def buses(self) -> pd.DataFrame:
        """The load by bus and slot."""
        return self.tables["buses"]

    @property
    def aggregators(self) -> pd.DataFrame:
        """The load, the prices and the terms' own profiles, by aggregator and slot."""
        return self.tables["aggregators"]

    @property
    def slots(self) -> pd.DataFrame:
        """The table with one row a slot: prices, the feeder's load and losses, and its extremes in AC."""
        return self.tables["slots"]

    @property
    def flows(self) -> pd.DataFrame:
        """The AC power flow, by node and slot."""
        return self.tables["flows"]

    @property
    def nodes(self) -> pd.DataFrame:
        """The table with one row a node: the branch that feeds it, and their extremes over the horizon."""
        return self.tables["nodes"]

    @property
    def history(self) -> pd.DataFrame:
        """The table with one row an iteration: objectives, residuals, penalties and effort."""
        return self.tables["history"]

    @property
    def iterates(self) -> pd.DataFrame | None:
        """The profiles in each iteration's messages, indexed by iteration, aggregator, case if there are any, and time.

        It is None unless `coordination.record` was true and the algorithm sends messages.
        """
        return self.tables.get(ITERATES)

    @property
    def violations(self) -> pd.DataFrame:
        """The table with one row for each limit that is broken, at its worst slot. The worst comes first."""
        return self.tables["violations"]


def aggregator_profiles(result: ResultData, column: str) -> Floats:
    """Return a column of the table `aggregators` as [aggregator, slot]."""
    return result.aggregators[column].to_numpy().reshape(result.about.aggregators, result.about.slots)
