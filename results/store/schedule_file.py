"""A schedule as rows of session, time and power, made and read in batches so that memory stays bounded."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ...arrays import Floats, Ints
from ...coordination.model.solution import Schedule
from ...errors import StorageError
from ...scenario.horizon import Horizon

BATCH_ROWS = 1 << 20
_RESERVE_COLUMNS = ("reserve_up_kw", "reserve_down_kw")


def entries(schedule: Schedule, first: int, last: int) -> tuple[Ints, Ints]:
    """Return the session and the slot of each entry of the sessions from `first` up to `last`."""
    offset = schedule.offset[first : last + 1]
    counts = np.diff(offset)
    slot = np.arange(offset[0], offset[-1]) + np.repeat(schedule.first_slot[first:last] - offset[:-1], counts)
    return np.repeat(np.arange(first, last), counts), slot


def _batches(schedule: Schedule) -> Iterator[tuple[int, int]]:
    """Return ranges of sessions that have about `BATCH_ROWS` entries each. There is at least one."""
    sessions = len(schedule.first_slot)
    cuts = np.searchsorted(schedule.offset, np.arange(BATCH_ROWS, schedule.offset[-1], BATCH_ROWS))
    return pairwise([0, *np.unique(cuts[cuts < sessions]).tolist(), sessions])


def schedule_table(schedule: Schedule, horizon: Horizon) -> pd.DataFrame:
    """Return the whole schedule, with one row for each session and slot in which it is plugged in."""
    session, slot = entries(schedule, 0, len(schedule.first_slot))
    # Rows share their session's text, where numpy's own strings would each be a copy.
    ids = schedule.session_id if schedule.session_id.dtype.kind in "iu" else schedule.session_id.astype(object)
    return pd.DataFrame({"session_id": ids[session], "time": horizon.times[slot], **_power_columns(schedule)})


def write_schedule(path: Path, schedule: Schedule, horizon: Horizon) -> None:
    """Write the rows of `schedule_table` as Parquet, a batch at a time."""
    ids = _arrow_ids(schedule)
    edges = horizon.edges
    time = pa.timestamp("ns", horizon.timezone)
    schema = pa.schema({"session_id": ids.type, "time": time, **dict.fromkeys(_power_columns(schedule), pa.float64())})
    numbered = pa.types.is_integer(ids.type)
    with pq.ParquetWriter(
        path,
        schema,
        compression="snappy",
        use_dictionary=["time"] if numbered else ["session_id", "time"],  # pyright: ignore[reportArgumentType]
        column_encoding={"session_id": "DELTA_BINARY_PACKED"} if numbered else None,
        write_statistics=["session_id"],  # pyright: ignore[reportArgumentType]
    ) as writer:
        for first, last in _batches(schedule):
            session, slot = entries(schedule, first, last)
            rows = slice(schedule.offset[first], schedule.offset[last])
            powers = [pa.array(power[rows], pa.float64()) for power in _power_columns(schedule).values()]
            columns = [ids.take(session), pa.array(edges[slot].view(np.int64), time), *powers]
            writer.write_table(pa.table(columns, schema=schema), row_group_size=2 * BATCH_ROWS)


def read_schedule(path: Path, sessions: pd.DataFrame, horizon: Horizon) -> Schedule:
    """Read the schedule of the sessions in `Result.sessions`.

    A file whose rows are not the sessions' slots in order is refused, since its powers would reach the wrong cars.
    """
    offset = np.concatenate([[0], np.cumsum(sessions["slots"].to_numpy())]).astype(np.int64)
    power_kw = np.empty(offset[-1])
    schedule = Schedule(
        session_id=sessions["session_id"].to_numpy(),
        first_slot=sessions["first_slot"].to_numpy(),
        offset=offset,
        power_kw=power_kw,
        shortfall_kwh=sessions["shortfall_kwh"].to_numpy(),
    )
    ids = _arrow_ids(schedule)
    edges = horizon.edges
    with pq.ParquetFile(path) as file:
        rows = file.metadata.num_rows
        if rows != len(power_kw):
            raise StorageError(f"{path} has {rows:,} rows, but its sessions have {len(power_kw):,} slots")
        start = 0
        for batch in file.iter_batches(BATCH_ROWS, columns=["session_id", "time", "power_kw"]):
            stop = start + len(batch)
            session, slot = _entries_of_rows(schedule, start, stop)
            same_ids = batch["session_id"].cast(ids.type).equals(ids.take(session))
            if not same_ids or not np.array_equal(batch["time"].to_numpy(), edges[slot]):
                raise StorageError(f"the rows of {path} are not the slots of sessions.parquet, in its order")
            power_kw[start:stop] = batch["power_kw"].to_numpy(zero_copy_only=False)
            start = stop
        if set(_RESERVE_COLUMNS) <= set(file.schema_arrow.names):
            schedule = replace(schedule, reserve_kw=file.read(list(_RESERVE_COLUMNS)).to_pandas().to_numpy().T)
    if not np.isfinite(power_kw.sum()):
        raise StorageError(f"{path} has a power that is not finite")
    return schedule


def _entries_of_rows(schedule: Schedule, start: int, stop: int) -> tuple[Ints, Ints]:
    """Return the session and the slot of the rows from `start` up to `stop`, which may cut through sessions."""
    first = int(np.searchsorted(schedule.offset, start, "right")) - 1
    last = int(np.searchsorted(schedule.offset, stop))
    session, slot = entries(schedule, first, last)
    rows = slice(start - schedule.offset[first], stop - schedule.offset[first])
    return session[rows], slot[rows]


def _power_columns(schedule: Schedule) -> dict[str, Floats]:
    columns = {"power_kw": schedule.power_kw}
    if schedule.reserve_kw is not None:
        columns.update(zip(_RESERVE_COLUMNS, schedule.reserve_kw, strict=True))
    return columns


def _arrow_ids(schedule: Schedule) -> pa.Array:
    """Return the sessions' ids as one Arrow array. An empty one whose type Arrow cannot tell becomes text."""
    ids = pa.array(schedule.session_id)
    if isinstance(ids, pa.ChunkedArray):
        ids = ids.combine_chunks()
    return ids.cast(pa.string()) if pa.types.is_null(ids.type) else ids
