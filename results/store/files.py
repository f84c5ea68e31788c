"""Writes a result's files and reads them back. Nothing read here is ever run: only JSON, Parquet and text."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ...arrays import Floats
from ...coordination.model.solution import Iteration, Schedule, Solution
from ...errors import InputError
from ...scenario.horizon import Horizon
from ..summary import Summary, read_json, read_summary, write_json
from ..tables import PRICES
from .folder import SUMMARY
from .schedule_file import read_schedule, write_schedule

if TYPE_CHECKING:
    from ..result import Result

TABLES = ("sessions", "buses", "aggregators", "slots", "flows", "nodes", "history", "violations")
CONFIG, NETWORK, SCHEDULE, REPORT = "config.yaml", "network.json", "schedule.parquet", "report.html"
_ROW_GROUP = 1 << 18


def write_files(result: "Result", folder: Path, report: bool) -> None:
    # A large schedule takes about as long to write as the report to draw, and Arrow leaves Python free meanwhile.
    with ThreadPoolExecutor(1) as beside:
        writing = beside.submit(write_schedule, folder / SCHEDULE, result.solution.schedule, result.horizon)
        page = result.report() if report else None
        for name, table in result.tables.items():
            _write_table(folder / f"{name}.parquet", table)
        writing.result()
    for name, document in result.documents.items():
        write_json(folder / f"{name}.json", document)
    for name, text in {CONFIG: result.config_yaml, NETWORK: result.network_json, REPORT: page}.items():
        if text is not None:
            (folder / name).write_text(text, encoding="utf-8")
    write_json(folder / SUMMARY, result.summary | {"files": sorted(file.name for file in folder.iterdir())})


def read_files(folder: Path) -> dict[str, Any]:
    """The fields of a `Result`."""
    about, files = read_summary(folder)
    needed = {NETWORK, SCHEDULE, *(f"{name}.parquet" for name in TABLES), *files} - {REPORT}
    if missing := sorted(needed - {file.name for file in folder.iterdir()}):
        raise InputError(f"the run folder {folder} lacks {', '.join(missing)}")
    tables, documents = {}, {}
    for path in (folder / name for name in sorted(needed - {NETWORK, SCHEDULE})):
        with _reading(path):
            if path.suffix == ".parquet":
                tables[path.stem] = pd.read_parquet(path, engine="pyarrow")
            elif path.suffix == ".json":
                documents[path.stem] = read_json(path)
    with _reading(folder / SUMMARY):
        horizon = horizon_of(about)
    with _reading(folder / SCHEDULE):
        schedule = read_schedule(folder / SCHEDULE, tables["sessions"], horizon)
    with _reading(folder):
        return {
            "about": about,
            "solution": _solution(about, horizon, schedule, tables),
            "tables": tables,
            "documents": documents,
            "network_json": (folder / NETWORK).read_text(encoding="utf-8"),
            "config_yaml": read_config(folder),
        }


def read_config(folder: Path) -> str | None:
    with _reading(folder / CONFIG):
        return (folder / CONFIG).read_text(encoding="utf-8") if (folder / CONFIG).exists() else None


def horizon_of(about: Summary) -> Horizon:
    start = pd.Timestamp(about.start).tz_convert(about.timezone)
    if not isinstance(start, pd.Timestamp):
        raise ValueError("it has no start")
    return Horizon(start.tz_convert("UTC"), about.slots, about.step_minutes, about.timezone)


def _write_table(path: Path, table: pd.DataFrame) -> None:
    """Numbers that rarely repeat gain nothing from a dictionary, and trying one takes most of the time."""
    try:
        arrow = pa.Table.from_pandas(table, nthreads=1)
    except (pa.ArrowException, ValueError) as error:
        raise InputError(f"the table {path.stem} cannot be stored as Parquet: {error}") from error
    labels = [item.name for item in arrow.schema if pa.types.is_dictionary(item.type)]
    pq.write_table(arrow, path, row_group_size=_ROW_GROUP, use_dictionary=labels)  # pyright: ignore[reportArgumentType]


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, KeyError, IndexError, TypeError, pa.ArrowException) as error:
        raise InputError(f"{path} is damaged or does not match the rest of its run: {error}") from error


def _solution(about: Summary, horizon: Horizon, schedule: Schedule, tables: dict[str, pd.DataFrame]) -> Solution:
    table = tables["aggregators"]

    def profile(name: str) -> Floats:
        return table[name].to_numpy().reshape(about.aggregators, about.slots)

    history = tables["history"].filter([item.name for item in fields(Iteration)])
    coordination, network = (profile(name) if name in table else None for name in PRICES)
    return Solution(
        status=about.model_status,  # pyright: ignore[reportArgumentType]
        start=horizon.edges[0],
        step_minutes=about.step_minutes,
        aggregators=tuple(table["aggregator"].iloc[:: about.slots]),
        schedule=schedule,
        ev_kw=profile("ev_kw"),
        other_kw=profile("other_kw"),
        objective=about.objective,
        layer_objectives=about.layer_objectives,
        solve_seconds=about.solve_seconds,
        history=tuple(Iteration(**row) for row in history.to_dict("records")),  # pyright: ignore[reportCallIssue]
        lower_bound=about.lower_bound,
        coordination_per_kwh=coordination,
        network_per_kwh=network,
        penalty=about.penalty,
        import_cap_kw=profile("cap_kw") if "cap_kw" in table else None,
        notes=about.solver_notes,
        details={name: profile(name) for name in about.details},
    )
