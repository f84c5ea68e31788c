"""The one object that a run gives back."""

import re
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import pandas as pd
import yaml

from ..coordination.model.solution import Solution
from ..errors import SettingError
from ..files.folder import OutputFolder
from ..network.model import NetworkModel
from ..network.network import Network
from ..scenario.scenario import Scenario
from .assemble import assemble
from .data import ResultData
from .iterates import ITERATES
from .labels import headline
from .plots.accessor import Plots
from .store.files import TABLES, files_of, read_run, write_run
from .store.folder import claim_run
from .store.schedule_file import schedule_table
from .store.strict_json import to_json_types
from .summary import Section

_RESERVED_NAMES = {*TABLES, ITERATES, "schedule", "summary", "network"}


@dataclass(frozen=True, repr=False, eq=False)
class Result(ResultData):
    """A schedule that was replayed and checked in AC, with its tables, figures and plots.

    Times are on the local clock and name a slot's start. Power is the mean over a slot, and is positive when it is
    consumed. Money is in the prices' currency. The standard tables are properties, such as `sessions` and `slots`.

    Attributes:
        about: What summary.json says of the run.
        solution: The solution as the algorithm gave it, which can warm-start another run.
        tables: Every table but the schedule, by the name of its file.
        network_json: The pandapower network as it was scheduled, as JSON. It is empty under `network=none`.
        config_yaml: The resolved config as YAML, or None if the result was made without one.
        documents: The JSON documents that `extended` added, by the name of their files.
    """

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        network: Network,
        solution: Solution,
        uncoordinated: Solution | None = None,
        *,
        algorithm: str = "",
        model: str | NetworkModel = "",
        config: Mapping[str, Any] | str | None = None,
    ) -> Self:
        """Replay the batteries, run the AC check, and decide the status.

        Args:
            scenario: The scenario that was solved.
            network: The network on which the schedule is checked.
            solution: What the algorithm returned.
            uncoordinated: The solution of uncoordinated charging, to set beside it in tables and plots.
            algorithm: The algorithm's name in the config, such as `exchange`, by which a failure is explained.
            model: The network model, or its name in the config, such as `linear`, by which a failure is explained.
            config: The resolved config, as a mapping or as YAML.

        Returns:
            The result. A schedule that fails a check gives the status `infeasible`, and no error.

        Raises:
            DataError: If a solution does not belong to the scenario, or has a power that is not finite.
            TermError: If a profile in the solution's `details` has the name of a standard column.
        """
        import pandapower

        about, tables = assemble(scenario, network, solution, uncoordinated, algorithm=algorithm, model=model)
        if isinstance(config, Mapping):
            config = yaml.safe_dump(dict(config), sort_keys=False, allow_unicode=True)
        return cls(
            about=about,
            solution=solution,
            tables=tables,
            network_json=str(pandapower.to_json(network.net)) if network.has_feeder else "",
            config_yaml=config,
        )

    @classmethod
    def load(cls, folder: str | Path) -> Self:
        """Read a run folder back. Nothing in the folder is run as code.

        Args:
            folder: A folder that `save` or the command line wrote.

        Returns:
            The result as it was saved.

        Raises:
            StorageError: If the folder is missing, unfinished or damaged, or has a newer format.
        """
        return read_run(Path(folder).expanduser(), cls)

    def save(self, folder: str | Path | OutputFolder, overwrite: bool = False, report: bool = True) -> Path:
        """Write the run folder. An earlier run in it stays whole until the new one is written.

        Args:
            folder: The folder, which is created if need be, or one that a run has reserved already.
            overwrite: Whether to replace an earlier run. A reserved folder carries its own choice.
            report: Whether to write report.html too.

        Returns:
            The folder's absolute path.

        Raises:
            StorageError: If the folder cannot be written, another run is writing to it, it holds a run and
                `overwrite` is false, or a file would be lost that gridchorus did not write or that was edited since.
        """
        if isinstance(folder, OutputFolder):
            claiming = nullcontext(folder)
        else:
            claiming = claim_run(folder, files_of(self, report), overwrite)
        with claiming as claimed, claimed.replacing() as drafts:
            write_run(self, drafts, render_report=self.report if report else None)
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
        """Return a copy with more in it, which is saved and loaded with the rest.

        Args:
            status: Another status, which also clears the reason. It cannot make a result `optimal`.
            tables: Tables by a name in lower_snake_case. Each is saved as NAME.parquet.
            documents: Values that JSON can hold, by a name in lower_snake_case. Each is saved as NAME.json.
            sections: Further parts of the report.
            metrics: Further figures, each by a name that ends in its unit, such as `_kw` or `_cost`.
            uncoordinated_metrics: The same figures under uncoordinated charging.
            notes: Further remarks. One that the result has already is not repeated, and an `extend.WarningNote`
                is listed among the warnings too.

        Returns:
            The extended copy. This result stays as it is.

        Raises:
            SettingError: If a name is reserved or not in lower_snake_case, a section names a table or column that
                does not exist, or `status` would make the result optimal.
            StorageError: If JSON cannot hold a document.
        """
        tables = dict(tables or {})
        documents = dict(documents or {})
        for name in (*tables, *documents):
            if name in _RESERVED_NAMES or not re.fullmatch(r"[a-z][a-z0-9_]{0,63}", name):
                raise SettingError(f"{name!r} cannot name a table or document: use an unused name in lower_snake_case")
        if status == "optimal" and self.status != "optimal":
            raise SettingError("only the AC check can call a schedule optimal")
        all_tables = self.tables | tables
        for section in sections:
            section.check(all_tables)
        new_sections = [replace(section, y=tuple(section.y)) for section in sections]
        about = replace(
            self.about,
            status=status or self.status,
            reason=self.reason if status in (None, self.status) else "",
            metrics=self.about.metrics | _as_floats(metrics),
            uncoordinated_metrics=self.about.uncoordinated_metrics | _as_floats(uncoordinated_metrics),
            notes=(*self.notes, *notes),
            sections=(*self.about.sections, *new_sections),
        )
        return replace(self, about=about, tables=all_tables, documents=self.documents | to_json_types(documents))

    @cached_property
    def schedule(self) -> pd.DataFrame:
        """The table with one row for each session and slot in which it is plugged in. It is built on first use."""
        return schedule_table(self.solution.schedule, self.horizon)

    @property
    def plot(self) -> Plots:
        """The pictures, such as `result.plot.load()`."""
        return Plots(self)

    def report(self) -> str:
        """Render the page that is saved as report.html.

        Returns:
            The HTML of one page that needs no network.
        """
        from .report.html import render_report

        return render_report(self)

    def __repr__(self) -> str:
        return f"<Result {self.status}: {headline(self.about)}>"

    def _repr_html_(self) -> str:
        from .report.html import render_card

        return render_card(self)


def _as_floats(figures: Mapping[str, float] | None) -> dict[str, float]:
    return {name: float(value) for name, value in (figures or {}).items()}
