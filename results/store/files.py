"""Writes a result's files and reads them back. Nothing read here is ever run: it is only JSON, Parquet and text."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import TypeVar

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ...arrays import Floats
from ...coordination.model.solution import Iteration, Schedule, Solution
from ...errors import InputError, StorageError
from ...notes import with_warnings
from ...scenario.horizon import Horizon
from ..data import ResultData
from ..summary import Summary, horizon_of
from .folder import SUMMARY
from .schedule_file import read_schedule, write_schedule
from .strict_json import read_json, write_json
from .summary_file import read_summary

TABLES = ("sessions", "buses", "aggregators", "slots", "flows", "nodes", "history", "violations")
CONFIG = "config.yaml"
NETWORK = "network.json"
SCHEDULE = "schedule.parquet"
REPORT = "report.html"
STANDARD_FILES = (SUMMARY, CONFIG, NETWORK, SCHEDULE, REPORT, *(f"{name}.parquet" for name in TABLES))
"""The files that a run is known to write before it is solved. Its terms may add tables."""
_ROW_GROUP_ROWS = 1 << 18

_ResultT = TypeVar("_ResultT", bound=ResultData)


def files_of(result: ResultData, report: bool) -> list[str]:
    """Return the names of the files that `write_run` writes."""
    texts = {CONFIG: result.config_yaml is not None, NETWORK: bool(result.network_json), REPORT: report}
    return [
        SUMMARY,
        SCHEDULE,
        *(f"{name}.parquet" for name in result.tables),
        *(f"{name}.json" for name in result.documents),
        *(name for name, is_written in texts.items() if is_written),
    ]


def write_run(result: ResultData, folder: Path, render_report: Callable[[], str] | None) -> None:
    """Write all of a result's files into an empty folder. There is a report only if `render_report` is given."""
    # A large schedule takes about as long to write as the report to draw, and Arrow leaves Python free meanwhile.
    with ThreadPoolExecutor(1) as background:
        writing = background.submit(write_schedule, folder / SCHEDULE, result.solution.schedule, result.horizon)
        page = render_report() if render_report else None
        for name, table in result.tables.items():
            _write_table(folder / f"{name}.parquet", table)
        writing.result()
    for name, document in result.documents.items():
        write_json(folder / f"{name}.json", document)
    for name, text in {CONFIG: result.config_yaml, NETWORK: result.network_json, REPORT: page}.items():
        if text:
            (folder / name).write_text(text, encoding="utf-8")
    written = sorted(file.name for file in folder.iterdir())
    write_json(folder / SUMMARY, result.summary | {"files": written})


def read_run(folder: Path, result_class: type[_ResultT]) -> _ResultT:
    """Read a finished run into `result_class`, which is `ResultData` or derives from it."""
    about, listed = read_summary(folder)
    needed = {SCHEDULE, *(f"{name}.parquet" for name in TABLES), *listed} - {REPORT}
    if about.has_feeder:
        needed.add(NETWORK)
    missing = sorted(needed - {file.name for file in folder.iterdir()})
    if missing:
        raise StorageError(f"the run folder {folder} lacks {', '.join(missing)}")
    tables = {}
    documents = {}
    for name in sorted(needed - {NETWORK, SCHEDULE}):
        path = folder / name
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
        return result_class(
            about=about,
            solution=_rebuild_solution(about, horizon, schedule, tables),
            tables=tables,
            documents=documents,
            network_json=(folder / NETWORK).read_text(encoding="utf-8") if about.has_feeder else "",
            config_yaml=read_config(folder),
        )


def read_config(folder: Path) -> str | None:
    """Return the text of a run's config, or None if the run has none."""
    path = folder / CONFIG
    with _reading(path):
        return path.read_text(encoding="utf-8") if path.exists() else None


def _write_table(path: Path, table: pd.DataFrame) -> None:
    try:
        arrow = pa.Table.from_pandas(table, nthreads=1)
    except (pa.ArrowException, ValueError) as error:
        raise StorageError(f"the table {path.stem} cannot be stored as Parquet: {error}") from error
    # Numbers that rarely repeat gain nothing from a dictionary, and trying one takes most of the time.
    labels = [column.name for column in arrow.schema if pa.types.is_dictionary(column.type)]
    pq.write_table(arrow, path, row_group_size=_ROW_GROUP_ROWS, use_dictionary=labels)  # pyright: ignore[reportArgumentType]


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Turn whatever a damaged file makes a library raise into an error that names the file."""
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, KeyError, IndexError, TypeError, pa.ArrowException) as error:
        raise StorageError(f"{path} is damaged or does not match the rest of its run: {error}") from error


def _rebuild_solution(
    about: Summary, horizon: Horizon, schedule: Schedule, tables: dict[str, pd.DataFrame]
) -> Solution:
    """Return the algorithm's solution, which has no file of its own, from the summary and the tables."""
    aggregators = tables["aggregators"]

    def profiles(column: str) -> Floats:
        return aggregators[column].to_numpy().reshape(about.aggregators, about.slots)

    def optional_profiles(column: str) -> Floats | None:
        return profiles(column) if column in aggregators else None

    history = tables["history"].filter([field.name for field in fields(Iteration)])
    return Solution(
        status=about.model_status,  # pyright: ignore[reportArgumentType]
        start=horizon.edges[0],
        step_minutes=about.step_minutes,
        aggregators=tuple(aggregators["aggregator"].iloc[:: about.slots]),
        schedule=schedule,
        ev_kw=profiles("ev_kw"),
        other_kw=profiles("other_kw"),
        objective=about.objective,
        layer_objectives=about.layer_objectives,
        solve_seconds=about.solve_seconds,
        history=tuple(Iteration(**row) for row in history.to_dict("records")),  # pyright: ignore[reportCallIssue]
        lower_bound=about.lower_bound,
        coordination_per_kwh=optional_profiles("coordination_per_kwh"),
        network_per_kwh=optional_profiles("network_per_kwh"),
        penalty=about.penalty,
        objective_scale=about.objective_scale,
        import_cap_kw=optional_profiles("cap_kw"),
        notes=with_warnings(about.solver_notes, about.warnings),
        details={name: profiles(name) for name in about.details},
    )
