"""Turns a list of the cars that are plugged in into stays that begin now."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...errors import DataError
from ...notes import WarningNote
from ..checks import listed
from ..horizon import Horizon
from ..readers.session_log import SessionLog


def stays_from_now(log: SessionLog, horizon: Horizon, now: np.datetime64 | None) -> tuple[SessionLog, list[str]]:
    """Return the rows of the cars that are here or come within the horizon, and notes that name the others.

    A car that is here arrives at `now` if that is in the first slot, and otherwise at the horizon's start.
    """
    edges = horizon.edges
    present = now if now is not None and edges[0] <= now < edges[1] else edges[0]
    clock = f"{pd.Timestamp(present, tz='UTC').tz_convert(horizon.timezone):%Y-%m-%d %H:%M %Z}"
    names = log.session_id if log.session_id is not None else np.array([f"in row {row}" for row in log.row])
    arrival = np.fmax(log.arrival, present)
    gone = log.departure <= present
    too_late = arrival >= edges[-1]
    planned = ~gone & ~too_late
    if not planned.any():
        last = pd.Timestamp(log.departure.max(), tz="UTC").tz_convert(horizon.timezone)
        raise DataError(
            f"{log.source} has no car that is plugged in at {clock} or comes within the horizon. Its last departure "
            f"is at {last:%Y-%m-%d %H:%M %Z}. Check the file, horizon.start and fleet.timezone."
        )

    here = np.sum(planned & (arrival == present))
    notes = [
        f"Of the {len(log):,} cars of {log.source}, {here:,} are plugged in at {clock}, and {planned.sum() - here:,} "
        "come later in the horizon."
    ]
    if present > edges[0]:
        share = (edges[1] - present) / (edges[1] - edges[0])
        notes.append(
            f"{share:.0%} of the first slot is still to come. Its powers are means over the whole slot, so any "
            "connection cap shows that share of its room there."
        )
    if gone.any():
        notes.append(WarningNote(f"Session {listed(names[gone])}: due to leave by {clock}, and so not planned."))
    if too_late.any():
        notes.append(f"Session {listed(names[too_late])}: due to arrive after the horizon, and so not planned.")
    return replace(log, arrival=arrival).take(planned), notes
