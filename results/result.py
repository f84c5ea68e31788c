"""The one object that a run gives back."""

import re
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd
import yaml

from ..coordination.model.solution import Solution
from ..errors import InputError
from ..network.network import Network
from ..scenario.horizon import Horizon
from ..scenario.scenario import Scenario
from .assemble import assemble
from .envelope import envelope_table
from .labels import headline
from .store.files import TABLES, horizon_of, read_files, write_files
from .store.folder import Claim, claim
from .store.schedule_file import schedule_table
from .summary import Section, Summary, plain

if TYPE_CHECKING:
    from .plots.accessor import Plots

_RESERVED = {*TABLES, "schedule", "summary", "network"}


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """A schedule, checked, with its tables and plots. Times are on the local clock and name a slot's start."""

    about: Summary
    solution: Solution
    """As the algorithm gave it, for a warm start."""
    tables: dict[str, pd.DataFrame]
    """Every table but the schedule, by the name of its file."""
    network_json: str
    config_yaml: str | None = None
    documents: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        network: Network,
        solution: Solution,
        uncoordinated: Solution | None = None,
        *,
        algorithm: str = "",
        model: str = "",
        config: Mapping[str, Any] | str | None = None,
    ) -> Self:
        """Replay the batteries, run the AC check, and decide the status.

        `algorithm` and `model` are config names, such as `exchange` and `linear`, by which a failure is explained.
        `config` is the resolved config, as a mapping or as YAML.
        """
        import pandapower

        about, tables = assemble(scenario, network, solution, uncoordinated, algorithm, model)
        if isinstance(config, Mapping):
            config = yaml.safe_dump(dict(config), sort_keys=False, allow_unicode=True)
        return cls(about, solution, tables, str(pandapower.to_json(network.net)), config)

    @classmethod
    def load(cls, folder: str | Path) -> Self:
        """Read a run folder back."""
        return cls(**read_files(Path(folder).expanduser()))

    def save(self, folder: str | Path | Claim, overwrite: bool = False, report: bool = True) -> Path:
        """Write the run folder. One that holds an earlier run is refused unless `overwrite` is set."""
        claiming = nullcontext(folder) if isinstance(folder, Claim) else claim(folder, overwrite)
        with claiming as claimed, claimed.staged() as stage:
            write_files(self, stage, report)
        return claimed.path

    def extended(
        self,
        *,
        status: str | None = None,
        tables: Mapping[str, pd.DataFrame] | None = None,
        documents: Mapping[str, Any] | None = None,
        sections: Sequence[Section] = (),
        metrics: Mapping[str, float] | None = None,
        uncoordinated_metrics: Mapping[str, float] | None = None,
        notes: Sequence[str] = (),
    ) -> Self:
        """A copy with more in it. Tables are saved as NAME.parquet and documents as NAME.json."""
        tables, documents, about = dict(tables or {}), dict(documents or {}), self.about
        for name in (*tables, *documents):
            if name in _RESERVED or not re.fullmatch(r"[a-z][a-z0-9_]{0,63}", name):
                raise InputError(f"{name!r} cannot name a table or document: use an unused name in lower_snake_case")
        if status == "optimal" and not self.status == "optimal":
            raise InputError("only the AC check can call a schedule optimal")
        tables = self.tables | tables
        for section in sections:
            section.check(tables)
        about = replace(
            about,
            status=status or about.status,
            reason=about.reason if status in (None, about.status) else "",
            metrics=about.metrics | _numbers(metrics),
            uncoordinated_metrics=about.uncoordinated_metrics | _numbers(uncoordinated_metrics),
            notes=tuple(dict.fromkeys((*about.notes, *notes))),
            sections=(*about.sections, *(replace(section, y=tuple(section.y)) for section in sections)),
        )
        return replace(self, about=about, tables=tables, documents=self.documents | plain(documents))

    @property
    def status(self) -> str:
        """`optimal`, `iteration_limit`, `infeasible`, `baseline` or `operated`."""
        return self.about.status

    @property
    def ok(self) -> bool:
        """False where the limits cannot be met or the run did not converge."""
        return self.status not in ("infeasible", "iteration_limit")

    @property
    def reason(self) -> str:
        """Why the result is not ok."""
        return self.about.reason

    @property
    def notes(self) -> tuple[str, ...]:
        return self.about.notes

    @property
    def objective(self) -> float:
        return self.about.objective

    @property
    def iterations(self) -> int:
        return self.about.iterations

    @property
    def gap(self) -> float | None:
        """The most by which the objective can exceed the optimum, as a share of it. None if limits are broken."""
        return self.about.gap

    @property
    def metrics(self) -> dict[str, float]:
        return dict(self.about.metrics)

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return self.about.to_dict()

    @property
    def horizon(self) -> Horizon:
        return horizon_of(self.about)

    @property
    def comparison(self) -> pd.DataFrame:
        """The metrics of this schedule beside those of uncoordinated charging."""
        table = pd.Series(self.about.metrics, name="schedule").rename_axis("metric").to_frame()
        if self.about.uncoordinated_metrics:
            table["uncoordinated"] = pd.Series(self.about.uncoordinated_metrics)
        return table

    @cached_property
    def schedule(self) -> pd.DataFrame:
        """One row for each session and slot in which it is plugged in. Built on first use."""
        return schedule_table(self.solution.schedule, self.horizon)

    @cached_property
    def envelope(self) -> pd.DataFrame:
        """The bounds of the fleet's power and energy, and the plan within them, by class of car and slot."""
        return envelope_table(self.sessions, self.solution.schedule, self.horizon)

    @property
    def sessions(self) -> pd.DataFrame:
        """One row a session: its stay and battery, and the energy and cost of its schedule."""
        return self.tables["sessions"]

    @property
    def buses(self) -> pd.DataFrame:
        """Load by bus and slot."""
        return self.tables["buses"]

    @property
    def aggregators(self) -> pd.DataFrame:
        """Load, prices and the terms' own profiles, by aggregator and slot."""
        return self.tables["aggregators"]

    @property
    def slots(self) -> pd.DataFrame:
        """One row a slot: prices, the feeder's load and losses, and its extremes in AC."""
        return self.tables["slots"]

    @property
    def flows(self) -> pd.DataFrame:
        """The AC power flow, by node and slot."""
        return self.tables["flows"]

    @property
    def nodes(self) -> pd.DataFrame:
        """One row a node: the branch that feeds it, and their extremes over the horizon."""
        return self.tables["nodes"]

    @property
    def history(self) -> pd.DataFrame:
        """One row an iteration."""
        return self.tables["history"]

    @property
    def violations(self) -> pd.DataFrame:
        """One row for each limit that is broken, at its worst slot, worst first."""
        return self.tables["violations"]

    @property
    def plot(self) -> "Plots":
        """The pictures, such as `result.plot.load()`."""
        from .plots.accessor import Plots

        return Plots(self)

    def report(self) -> str:
        """The page that is saved as report.html."""
        from .report.html import render_report

        return render_report(self)

    def __repr__(self) -> str:
        return f"<Result {self.status}: {headline(self.about)}>"

    def _repr_html_(self) -> str:
        from .report.html import render_card

        return render_card(self)


def _numbers(figures: Mapping[str, float] | None) -> dict[str, float]:
    return {name: float(value) for name, value in (figures or {}).items()}
