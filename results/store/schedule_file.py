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
from ...errors import InputError
from ...scenario.horizon import Horizon

BATCH_ROWS = 1 << 20
_RESERVES = ("reserve_up_kw", "reserve_down_kw")


def entries(schedule: Schedule, first: int, last: int) -> tuple[Ints, Ints]:
    """The session and the slot of each entry of the sessions from `first` up to `last`."""
    offset = schedule.offset[first : last + 1]
    counts = np.diff(offset)
    slot = np.arange(offset[0], offset[-1]) + np.repeat(schedule.first_slot[first:last] - offset[:-1], counts)
    return np.repeat(np.arange(first, last), counts), slot


def spans(schedule: Schedule) -> Iterator[tuple[int, int]]:
    """Ranges of sessions of about `BATCH_ROWS` entries each. There is at least one."""
    cuts = np.searchsorted(schedule.offset, np.arange(BATCH_ROWS, schedule.offset[-1], BATCH_ROWS))
    return pairwise([0, *np.unique(cuts[cuts < len(schedule.first_slot)]).tolist(), len(schedule.first_slot)])


def schedule_table(schedule: Schedule, horizon: Horizon) -> pd.DataFrame:
    session, slot = entries(schedule, 0, len(schedule.first_slot))
    # Rows share their session's text, where numpy's own strings would each be a copy.
    ids = schedule.session_id if schedule.session_id.dtype.kind in "iu" else schedule.session_id.astype(object)
    return pd.DataFrame({"session_id": ids[session], "time": horizon.times[slot], **_powers(schedule)})


def write_schedule(path: Path, schedule: Schedule, horizon: Horizon) -> None:
    ids, edges = _ids(schedule), horizon.edges
    time = pa.timestamp("ns", horizon.timezone)
    schema = pa.schema({"session_id": ids.type, "time": time, **dict.fromkeys(_powers(schedule), pa.float64())})
    numbered = pa.types.is_integer(ids.type)
    with pq.ParquetWriter(
        path,
        schema,
        compression="snappy",
        use_dictionary=["time"] if numbered else ["session_id", "time"],  # pyright: ignore[reportArgumentType]
        column_encoding={"session_id": "DELTA_BINARY_PACKED"} if numbered else None,
        write_statistics=["session_id"],  # pyright: ignore[reportArgumentType]
    ) as writer:
        for first, last in spans(schedule):
            session, slot = entries(schedule, first, last)
            rows = slice(schedule.offset[first], schedule.offset[last])
            powers = [pa.array(power[rows], pa.float64()) for power in _powers(schedule).values()]
            columns = [ids.take(session), pa.array(edges[slot].view(np.int64), time), *powers]
            writer.write_table(pa.table(columns, schema=schema), row_group_size=2 * BATCH_ROWS)


def read_schedule(path: Path, sessions: pd.DataFrame, horizon: Horizon) -> Schedule:
    """Refuses a file whose rows are not the sessions' slots in order, since its powers would reach the wrong cars."""
    offset = np.concatenate([[0], np.cumsum(sessions["slots"].to_numpy())]).astype(np.int64)
    first_slot = sessions["first_slot"].to_numpy()
    power = np.empty(offset[-1])
    schedule = Schedule(
        sessions["session_id"].to_numpy(), first_slot, offset, power, sessions["shortfall_kwh"].to_numpy()
    )
    ids, edges, done = _ids(schedule), horizon.edges, 0
    with pq.ParquetFile(path) as file:
        if file.metadata.num_rows != len(power):
            raise InputError(f"{path} has {file.metadata.num_rows:,} rows, but its sessions have {len(power):,} slots")
        for batch in file.iter_batches(BATCH_ROWS, columns=["session_id", "time", "power_kw"]):
            end = done + len(batch)
            first, last = int(np.searchsorted(offset, done, "right")) - 1, int(np.searchsorted(offset, end))
            session, slot = (
                values[done - offset[first] : end - offset[first]] for values in entries(schedule, first, last)
            )
            same_ids = batch["session_id"].cast(ids.type).equals(ids.take(session))
            if not same_ids or not np.array_equal(batch["time"].to_numpy(), edges[slot]):
                raise InputError(f"the rows of {path} are not the slots of sessions.parquet, in its order")
            power[done:end] = batch["power_kw"].to_numpy(zero_copy_only=False)
            done = end
        if set(_RESERVES) <= set(file.schema_arrow.names):
            schedule = replace(schedule, reserve_kw=file.read(list(_RESERVES)).to_pandas().to_numpy().T)
    if not np.isfinite(power.sum()):
        raise InputError(f"{path} has a power that is not finite")
    return schedule


def _powers(schedule: Schedule) -> dict[str, Floats]:
    reserves = {} if schedule.reserve_kw is None else dict(zip(_RESERVES, schedule.reserve_kw, strict=True))
    return {"power_kw": schedule.power_kw, **reserves}


def _ids(schedule: Schedule) -> pa.Array:
    ids = pa.array(schedule.session_id)
    ids = ids.combine_chunks() if isinstance(ids, pa.ChunkedArray) else ids
    return ids.cast(pa.string()) if pa.types.is_null(ids.type) else ids
