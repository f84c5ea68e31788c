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
from ...errors import DataError
from ..network import LoadPoints, Network, ProfileMix, ProfileMixes
from .simbench import import_simbench

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

_ZONE = "Europe/Berlin"
_YEAR: Any = pd.date_range("2016-01-01", "2017-01-01", freq="15min", tz=_ZONE, inclusive="left")
_STEP = np.timedelta64(15, "m")
_WEEK = np.timedelta64(7, "D")

_LOAD_SUFFIX = "_pload"
"""The column of a load profile's active power is the profile's name with this ending."""

_STAND_IN_LOAD = "lv_semiurb4"
_STAND_IN_GENERATION = "PV3"
"""For a network that names no profiles: the total of a semi-urban low-voltage grid, and a PV plant."""


def standard_profiles(
    network: Network, start: pd.Timestamp | None = None, end: pd.Timestamp | None = None, timezone: str = _ZONE
) -> tuple[pd.DataFrame, Floats]:
    """Return the distinct profiles, per unit, and the kW of each as [load point, profile], with generation negative.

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
    load, generation = network.profiles or _stand_in_mixes(len(loads.bus))
    names = [f"load {name}" for name in load.name] + [f"generation {name}" for name in generation.name]
    shapes = np.hstack([load.shapes, generation.shapes])[_rows_of_2016(times.tz_convert(timezone))]
    size_kw = np.hstack([load.shares * loads.peak_kw[:, None], -generation.shares * loads.generation_kw[:, None]])
    used = size_kw.any(axis=0)
    profiles = pd.DataFrame(shapes, index=times.rename("time"), columns=pd.Index(names))
    return profiles.loc[:, used], size_kw[:, used]


def profile_mixes(net: "pandapowerNet", loads: LoadPoints) -> ProfileMixes:
    """Return the profiles that the loads and the static generators of a SimBench grid follow, at each load point."""
    profiles = net["profiles"]
    load_shapes = _checked_values(profiles["load"])
    generation_shapes = pd.concat([_checked_values(profiles[name]) for name in ("renewables", "powerplants")], axis=1)
    return ProfileMixes(
        load=_mix(net.load, load_shapes, loads.bus, column_suffix=_LOAD_SUFFIX),
        generation=_mix(net.sgen, generation_shapes, loads.bus),
    )


def _mix(elements: pd.DataFrame, shapes: pd.DataFrame, buses: Ints, column_suffix: str = "") -> ProfileMix:
    """Return the profiles that the elements in service name, and the share of each in the power at each bus."""
    live = elements[elements.in_service & elements.bus.isin(buses)]
    profile_of_element, names = pd.factorize(live.profile if len(live) else pd.Series([], dtype=object))
    point_of_element = np.searchsorted(buses, live.bus)
    size_mw = np.zeros((len(buses), len(names)))
    np.add.at(size_mw, (point_of_element, profile_of_element), (live.p_mw * live.scaling).to_numpy(float))
    total_mw = size_mw.sum(axis=1, keepdims=True)
    return ProfileMix(
        name=tuple(names),
        shapes=shapes[[name + column_suffix for name in names]].to_numpy(float),
        shares=np.divide(size_mw, total_mw, out=np.zeros_like(size_mw), where=total_mw > 0),
    )


def _stand_in_mixes(points: int) -> ProfileMixes:
    """Return mixes in which all load follows one profile, and all generation another."""
    load_shape = _read_profile("LoadProfile.csv", _STAND_IN_LOAD + _LOAD_SUFFIX)
    generation_shape = _read_profile("RESProfile.csv", _STAND_IN_GENERATION)
    shares = np.ones((points, 1))
    return ProfileMixes(
        load=ProfileMix(name=(_STAND_IN_LOAD,), shapes=load_shape, shares=shares),
        generation=ProfileMix(name=(_STAND_IN_GENERATION,), shapes=generation_shape, shares=shares),
    )


@cache
def _read_profile(file_name: str, column: str) -> Floats:
    """Return one column of one of SimBench's profile files, as [time, 1]."""
    path = Path(import_simbench().complete_data_path(0), file_name)
    table = pd.read_csv(path, sep=";", usecols=pd.Index(["time", column]))
    return _checked_values(table).to_numpy(float)


def _checked_values(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table of profiles without its stamps, once they are seen to be those of 2016 on the German clock."""
    stamps = pd.DatetimeIndex(pd.to_datetime(table["time"], format="%d.%m.%Y %H:%M"))
    values = table.drop(columns="time")
    if not stamps.equals(_YEAR.tz_localize(None)) or values.isna().to_numpy().any():
        raise DataError("the installed SimBench's profiles do not fill 2016 in German clock time; update simbench")
    return values


def _rows_of_2016(times: Any) -> Ints:
    """Return the row of the SimBench year that stands for each local time."""
    clock = times.tz_localize(None)
    simbench_clock = _YEAR.tz_localize(None)
    same_date = pd.to_datetime(pd.DataFrame({"year": 2016, "month": clock.month, "day": clock.day}))
    # A shift by whole weeks keeps the weekday.
    weeks = np.round((pd.DatetimeIndex(same_date) - clock.normalize()) / _WEEK)
    shifted = clock + pd.to_timedelta(7 * weeks, unit="D")
    shifted = shifted.where(shifted >= simbench_clock[0], shifted + _WEEK)
    shifted = shifted.where(shifted <= simbench_clock[-1], shifted - _WEEK)
    summer_time = np.array([bool(time.dst()) for time in times], dtype=bool)
    # The hour that SimBench lacks in March takes the values of the hour before.
    in_germany = shifted.tz_localize(_ZONE, ambiguous=summer_time, nonexistent=timedelta(hours=-1))
    return np.asarray((in_germany - _YEAR[0]) // _STEP, dtype=np.int64)
