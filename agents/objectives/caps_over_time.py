"""Connection caps that go by the clock, as a file gives them."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...errors import DataError
from ...scenario.horizon import Horizon
from ...scenario.series import TimeSeries
from ..data import AggregatorData
from ..terms.base import AggregatorTerm
from ..terms.coefficients import Profile
from ..terms.slots import named_slots


@dataclass(frozen=True, kw_only=True)
class CapsOverTime(AggregatorTerm):
    """One aggregator's part of a file of caps. It goes by the clock, and so fits any horizon that the file covers."""

    series: TimeSeries

    @property
    def name(self) -> str:
        return "connection_cap"

    def limits_kw(self, data: AggregatorData) -> tuple[Profile, Profile]:
        caps_kw = lowest_by_slot(self.series, data.horizon, data.name)
        return -caps_kw.get("export_kw", np.inf), caps_kw.get("import_kw", np.inf)


def lowest_by_slot(series: TimeSeries, horizon: Horizon, aggregator: str | None) -> dict[str, Floats]:
    """Return each column's lowest value in each slot, or raise a `DataError` if any part of a slot has none."""
    edges = horizon.edges.astype("M8[ns]")
    # Time is cut into pieces that each lie in one slot, and in one interval or gap.
    cuts = np.concatenate([edges, series.start, series.end])
    starts = np.unique(cuts[(cuts >= edges[0]) & (cuts < edges[-1])])
    interval = np.maximum(np.searchsorted(series.start, starts, "right") - 1, 0)
    covered = (series.start[interval] <= starts) & (starts < series.end[interval])
    first_piece = np.searchsorted(starts, edges[:-1])
    lowest = {}
    for name, values in series.columns.items():
        lowest[name] = np.minimum.reduceat(np.where(covered, values[interval], np.nan), first_piece)
        missing = np.isnan(lowest[name])
        if missing.any():
            whose = "" if aggregator is None else f" of aggregator {aggregator}"
            raise DataError(
                f"{series.source} does not cover the horizon: {name}{whose} is missing in "
                f"{named_slots(horizon, missing)}. "
                "Complete the file of aggregator.connection_cap.path, with inf where there is no cap, or choose "
                "another horizon.start or horizon.hours."
            )
    return lowest
