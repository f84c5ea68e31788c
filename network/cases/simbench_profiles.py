"""SimBench's year of load and generation at the load points of a network, on a real time axis.

SimBench stamps its quarter-hours of 2016 with German clock time and no zone: an hour is missing in March and one comes
twice in October. The rows themselves follow each other evenly, so their position gives the time in UTC.
"""

from datetime import timedelta
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...arrays import Floats, Ints
from ...errors import InputError
from ..network import LoadPoints, Network, ProfileMix
from .simbench import import_simbench

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

_ZONE = "Europe/Berlin"
_YEAR: Any = pd.date_range("2016-01-01", "2017-01-01", freq="15min", tz=_ZONE, inclusive="left")
_STEP, _WEEK = np.timedelta64(15, "m"), np.timedelta64(7, "D")

_STAND_INS = ("lv_semiurb4_pload", "PV3")
"""For a network that names no profiles: the total of a semi-urban low-voltage grid, and a PV plant."""


def standard_profiles(
    network: Network, start: pd.Timestamp | None = None, end: pd.Timestamp | None = None, timezone: str = _ZONE
) -> tuple[pd.DataFrame, Floats]:
    """The distinct profiles, per unit, and the kW of each at every load point as [point, profile], generation negative.

    The rows are the quarter-hours that cover `start` to `end`, by their start in UTC; by default they span 2016. At any
    other time or place, one takes the values of the same time on the clock of `timezone`, on the nearest date of 2016
    that has the same weekday.
    """
    first = _YEAR[0] if start is None else start
    last = _YEAR[-1] + _STEP if end is None else end
    times = pd.date_range(
        first.tz_convert("UTC").floor("15min"), last.tz_convert("UTC").ceil("15min"), freq="15min", inclusive="left"
    )
    loads = network.loads
    drawn, fed = network.profiles or (ProfileMix(*stand_in, np.ones((len(loads.bus), 1))) for stand_in in _stand_ins())
    names = [*(f"load {name}" for name in drawn.name), *(f"generation {name}" for name in fed.name)]
    shapes = np.hstack([drawn.shapes, fed.shapes])[_rows(times.tz_convert(timezone))]
    size_kw = np.hstack([drawn.shares * loads.peak_kw[:, None], -fed.shares * loads.generation_kw[:, None]])
    used = size_kw.any(axis=0)
    return pd.DataFrame(shapes, times.rename("time"), pd.Index(names)).loc[:, used], size_kw[:, used]


def profile_mixes(net: "pandapowerNet", loads: LoadPoints) -> tuple[ProfileMix, ProfileMix]:
    """What the loads and the static generators of a SimBench grid follow, at each load point."""
    profiles = net["profiles"]
    plants = pd.concat([_year(profiles[name]) for name in ("renewables", "powerplants")], axis=1)
    return _mix(net.load, _year(profiles["load"]), "_pload", loads.bus), _mix(net.sgen, plants, "", loads.bus)


def _mix(elements: pd.DataFrame, shapes: pd.DataFrame, suffix: str, buses: Ints) -> ProfileMix:
    live = elements[elements.in_service & elements.bus.isin(buses)]
    which, names = pd.factorize(live.profile if len(live) else pd.Series([], dtype=object))
    sizes = np.zeros((len(buses), len(names)))
    np.add.at(sizes, (np.searchsorted(buses, live.bus), which), (live.p_mw * live.scaling).to_numpy(float))
    total = sizes.sum(axis=1, keepdims=True)
    shares = np.divide(sizes, total, out=np.zeros_like(sizes), where=total > 0)
    return ProfileMix(tuple(names), shapes[[name + suffix for name in names]].to_numpy(float), shares)


@cache
def _stand_ins() -> tuple[tuple[tuple[str], Floats], ...]:
    folder = Path(import_simbench().complete_data_path(0))
    files = (folder / "LoadProfile.csv", folder / "RESProfile.csv")
    return tuple(
        (
            (name.removesuffix("_pload"),),
            _year(pd.read_csv(file, sep=";", usecols=pd.Index(["time", name]))).to_numpy(float),
        )
        for file, name in zip(files, _STAND_INS, strict=True)
    )


def _year(table: pd.DataFrame) -> pd.DataFrame:
    """A table of profiles without its stamps, once they are seen to be those of 2016 on the German clock."""
    stamps = pd.DatetimeIndex(pd.to_datetime(table["time"], format="%d.%m.%Y %H:%M"))
    values = table.drop(columns="time")
    if not stamps.equals(_YEAR.tz_localize(None)) or values.isna().to_numpy().any():
        raise InputError("the installed SimBench's profiles do not fill 2016 in German clock time; update simbench")
    return values


def _rows(times: Any) -> Ints:
    """The row of the SimBench year that stands for each local time."""
    clock, year = times.tz_localize(None), _YEAR.tz_localize(None)
    same_date = pd.to_datetime(pd.DataFrame({"year": 2016, "month": clock.month, "day": clock.day}))
    weeks = np.round((pd.DatetimeIndex(same_date) - clock.normalize()) / _WEEK)
    moved = clock + pd.to_timedelta(7 * weeks, unit="D")
    moved = moved.where(moved >= year[0], moved + _WEEK).where(moved <= year[-1], moved - _WEEK)
    summer_time = np.array([bool(time.dst()) for time in times], dtype=bool)
    # The hour that SimBench lacks in March takes the values of the hour before.
    placed = moved.tz_localize(_ZONE, ambiguous=summer_time, nonexistent=timedelta(hours=-1))
    return np.asarray((placed - _YEAR[0]) // _STEP, dtype=np.int64)
