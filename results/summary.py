"""What summary.json says of a run."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal

import pandas as pd

from ..errors import SettingError
from ..notes import warnings_among
from ..scenario.horizon import Horizon

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Section:
    """A further part of the report: some text, and one of the result's tables, as it is or as a chart.

    `Result.extended` adds it. The ending of a column's name gives its unit, as in `_kw` or `_cost`, and columns with
    the same unit share a panel.

    Attributes:
        title: The heading.
        text: A paragraph under the heading.
        table: The name of one of `Result.tables`. It is empty for a section of text alone.
        chart: How the table is shown: `table` for its first 40 rows, or `lines` or `bars` for a chart.
        x: The column or index level along a chart's horizontal axis.
        y: The columns to show. If it is empty, a table shows all columns and a chart the numeric ones.
    """

    title: str
    text: str = ""
    table: str = ""
    chart: Literal["table", "lines", "bars"] = "table"
    x: str = "time"
    y: tuple[str, ...] = ()

    def check(self, tables: Mapping[str, pd.DataFrame]) -> None:
        """Make sure that the section can be shown.

        Args:
            tables: The result's tables by name.

        Raises:
            SettingError: If the kind of chart is unknown, or the table or one of the columns does not exist.
        """
        if self.chart not in ("table", "lines", "bars"):
            raise SettingError(f"section {self.title!r}: chart is {self.chart!r}, not table, lines or bars")
        if not self.table and self.chart == "table":
            return
        if self.table not in tables:
            raise SettingError(f"section {self.title!r}: the result has no table {self.table!r}")
        table = tables[self.table]
        wanted = self.y if self.chart == "table" else (self.x, *self.y)
        missing = [name for name in wanted if name not in (*table.columns, *table.index.names)]
        if missing:
            raise SettingError(f"section {self.title!r}: the table {self.table} has no column {', '.join(missing)}")


@dataclass(frozen=True)
class Summary:
    """The status, figures and setting of a run. Each field is a key of summary.json."""

    status: str
    reason: str
    objective: float
    iterations: int
    solve_seconds: float
    effort: dict[str, int]
    """The totals of `ev_solves`, `messages` and `bytes`, where the algorithm counts them."""
    lower_bound: float | None
    layer_objectives: dict[str, float]
    metrics: dict[str, float]
    uncoordinated_metrics: dict[str, float]
    start: str
    timezone: str
    slots: int
    step_minutes: int
    vmin: float
    vmax: float
    currency: str
    network: str
    algorithm: str
    model: str
    sessions: int
    aggregators: int
    model_status: str
    """The algorithm's own status, before the AC check."""
    penalty: float | None
    details: tuple[str, ...]
    """The names of the profiles that terms and devices report, which are columns of the table `aggregators`."""
    notes: tuple[str, ...]
    solver_notes: tuple[str, ...]
    sections: tuple[Section, ...] = ()
    warnings: tuple[str, ...] = ()
    """The notes that need action. Each `WarningNote` among the notes is added."""
    objective_scale: float | None = None
    """What the gap is a share of, where the objective is nearer to zero than that."""
    source_pu: float | None = None
    """The voltage at the substation, or at the first of several."""

    def __post_init__(self) -> None:
        # A summary holds plain strings, each once, so that any program can write it as JSON or YAML.
        warnings = (*self.warnings, *warnings_among(self.notes))
        object.__setattr__(self, "warnings", tuple(dict.fromkeys(map(str, warnings))))
        object.__setattr__(self, "notes", tuple(dict.fromkeys(map(str, self.notes))))
        object.__setattr__(self, "solver_notes", tuple(map(str, self.solver_notes)))

    @property
    def certified(self) -> bool:
        """Whether the run converged and its schedule passed every check, with or without drivers who are short."""
        return self.status in ("optimal", "curtailed")

    @property
    def has_feeder(self) -> bool:
        """Whether the run had a feeder. Under `network=none` it has no voltage limits, and no figures of one."""
        return not math.isnan(self.vmin)

    @property
    def gap(self) -> float | None:
        """The most by which the objective can exceed the optimum, as a share of it, if the schedule is feasible."""
        if self.lower_bound is None or self.status in ("infeasible", "baseline", "operated"):
            return None
        # Breaking a limit lowers the objective, even below the bound, which must not pass for accuracy.
        broken = self.metrics.get("hours_outside_limits", 0) > 0 or self.objective < self.lower_bound
        if broken and not self.certified:
            return None
        scale = max(abs(self.objective), self.objective_scale or 0.0, 1e-12)
        return max(self.objective - self.lower_bound, 0.0) / scale

    def to_dict(self) -> dict[str, Any]:
        """Return the content of summary.json, apart from its list of files."""
        return {"format_version": FORMAT_VERSION, **asdict(self), "gap": self.gap}


def horizon_of(about: Summary) -> Horizon:
    """Return the horizon that a summary describes. A damaged one raises what pandas raises, or ValueError."""
    start = pd.Timestamp(about.start).tz_convert(about.timezone)
    if not isinstance(start, pd.Timestamp):
        raise ValueError("it has no start")
    return Horizon(
        start=start.tz_convert("UTC"), slots=about.slots, step_minutes=about.step_minutes, timezone=about.timezone
    )
