"""The feeder as a map, coloured by voltage and loading."""

from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from ...arrays import Floats
from ...errors import SettingError
from ..data import ResultData
from ..summary import Summary
from .selection import drawn_schedules
from .style import GREY, INK, LIMIT, literal, panels, styled

_MOST_NAMED_NODES = 45
_MOST_VECTOR_NODES = 400
_VOLTAGE_SHADES = ("#f6c33b", "#58b884", "#2a7fa8", "#323a7c")
"""These run from the limit that is shown to the voltage farthest from it."""
_LOADING_SHADES = ("#d3d7dd", "#8d88b5", "#42206b")
_NO_POWER_FLOW = "#9aa1ab"
# A schedule that sits on its limit is within it, whatever the last digit says.
_VOLTAGE_MARGIN_PU = 1e-6
_FULL_LOADING_PERCENT = 100.001

_Side = Literal["lowest", "highest"]


class _FeederMap(NamedTuple):
    """The title of one map, and its values by node."""

    title: str
    voltage_pu: Floats
    loading_percent: Floats


@styled
def feeder(result: ResultData, time: str | pd.Timestamp | None = None) -> Figure:
    """Draw each bus and branch at its worst under each schedule, or the result's own state at one time."""
    nodes = result.nodes
    if time is None:
        side = _worse_side(result)
        maps = _maps_of_extremes(result, side)
        voltage_label = f"{side.capitalize()} voltage (pu)"
        loading_label = "Highest loading (%)"
    else:
        side = "lowest"
        maps = [_map_at(result, time)]
        voltage_label = "Voltage (pu)"
        loading_label = "Loading (%)"
    low, high = _voltage_range(maps, result.about, side)
    voltage_scale = _voltage_scale(low, high, side)
    loading_scale = _loading_scale()

    figure, row = panels([(len(maps), 4.2)], left=0.35, right=1.2)
    for axes, (title, voltage_pu, loading_percent) in zip(row, maps, strict=True):
        _draw_branches(axes, nodes, loading_percent, loading_scale)
        # Where the limits do not apply, no voltage is drawn as breaking them.
        _draw_buses(axes, nodes, np.where(nodes["limited"], voltage_pu, np.clip(voltage_pu, low, high)), voltage_scale)
        axes.margins(0.06)
        axes.set_axis_off()
        axes.set_title(title)
    upper_bar = figure.add_axes((0.905, 0.54, 0.014, 0.38))
    figure.colorbar(voltage_scale, upper_bar, label=voltage_label, extend="min" if side == "lowest" else "max")
    lower_bar = figure.add_axes((0.905, 0.08, 0.014, 0.38))
    figure.colorbar(loading_scale, lower_bar, label=loading_label, extend="max")
    key = "A square is a substation. Larger dots have EVs. Red is beyond a limit."
    figure.text(0.035, 0.02, key, color=GREY, fontsize=8)
    return figure


def _worse_side(result: ResultData) -> _Side:
    """Choose the highest voltage only where its limit is the more broken one, or the only one that binds."""
    limited = result.nodes[result.nodes["limited"]]
    under_pu = result.about.vmin - limited.filter(like="lowest_voltage_pu").min(axis=None)
    over_pu = limited.filter(like="highest_voltage_pu").max(axis=None) - result.about.vmax
    return "highest" if over_pu > max(under_pu, -1e-3) else "lowest"


def _maps_of_extremes(result: ResultData, side: _Side) -> list[_FeederMap]:
    return [
        _FeederMap(
            title=schedule.name,
            voltage_pu=result.nodes[f"{schedule.prefix}{side}_voltage_pu"].to_numpy(),
            loading_percent=result.nodes[f"{schedule.prefix}highest_loading_percent"].to_numpy(),
        )
        for schedule in drawn_schedules(result)
    ]


def _map_at(result: ResultData, time: str | pd.Timestamp) -> _FeederMap:
    """Return the state in the slot that holds `time`, which is on the local clock unless it has a zone."""
    horizon = result.horizon
    try:
        moment = pd.Timestamp(time)
        if moment.tz is None:
            # In an hour that the clock repeats, this takes the first.
            moment = moment.replace(tzinfo=ZoneInfo(horizon.timezone))
    except ValueError as error:
        raise SettingError(f"{time!r} is not a date and time") from error
    slot = int(np.searchsorted(horizon.edges, moment.to_datetime64(), "right")) - 1
    if not 0 <= slot < horizon.slots:
        raise SettingError(f"{moment} is outside the horizon, which starts at {horizon.times[0]}")
    flows = result.flows.iloc[slot :: horizon.slots]
    return _FeederMap(
        title=f"{horizon.times[slot]:%Y-%m-%d %H:%M %Z}",
        voltage_pu=flows["voltage_pu"].to_numpy(),
        loading_percent=flows["loading_percent"].to_numpy(),
    )


def _voltage_range(maps: list[_FeederMap], about: Summary, side: _Side) -> tuple[float, float]:
    """Return the range of the colour scale, from one limit to the voltage within the limits that is farthest off."""
    seen_pu = np.concatenate([each.voltage_pu for each in maps])
    if side == "lowest":
        return about.vmin, min(np.fmax.reduce(seen_pu, initial=about.vmin + 0.01), about.vmax)
    return max(np.fmin.reduce(seen_pu, initial=about.vmax - 0.01), about.vmin), about.vmax


def _voltage_scale(low: float, high: float, side: _Side) -> ScalarMappable:
    shades = _VOLTAGE_SHADES if side == "lowest" else _VOLTAGE_SHADES[::-1]
    colours = LinearSegmentedColormap.from_list("voltage", list(shades))
    norm = Normalize(low - _VOLTAGE_MARGIN_PU, high + _VOLTAGE_MARGIN_PU)
    return ScalarMappable(norm, colours.with_extremes(under=LIMIT, over=LIMIT, bad=_NO_POWER_FLOW))


def _loading_scale() -> ScalarMappable:
    colours = LinearSegmentedColormap.from_list("loading", list(_LOADING_SHADES))
    return ScalarMappable(Normalize(0, _FULL_LOADING_PERCENT), colours.with_extremes(over=LIMIT, bad=_NO_POWER_FLOW))


def _draw_branches(axes: Axes, nodes: pd.DataFrame, loading_percent: Floats, scale: ScalarMappable) -> None:
    """Draw the branch that feeds each node. The most loaded come last, so that on a crowded map they are on top."""
    place = nodes[["x", "y"]].to_numpy()
    parent = nodes["parent"].to_numpy()
    fed = np.flatnonzero(parent >= 0)
    fed = fed[np.argsort(loading_percent[fed])]
    width = float(np.clip(14 / np.sqrt(len(nodes)), 0.6, 3.2))
    branches = LineCollection(
        list(np.stack([place[parent[fed]], place[fed]], axis=1)),
        colors=scale.to_rgba(loading_percent[fed]),
        linewidths=width * np.where(loading_percent[fed] > _FULL_LOADING_PERCENT, 1.6, 1.0),
        rasterized=len(nodes) > _MOST_VECTOR_NODES,
    )
    axes.add_collection(branches)


def _draw_buses(axes: Axes, nodes: pd.DataFrame, voltage_pu: Floats, scale: ScalarMappable) -> None:
    """Draw the buses and the substations. Those farthest from 1 pu come last, so that they are on top."""
    place = nodes[["x", "y"]].to_numpy()
    rasterized = len(nodes) > _MOST_VECTOR_NODES
    named = len(nodes) <= _MOST_NAMED_NODES
    order = np.argsort(np.abs(voltage_pu - 1))
    size = np.clip(1800 / len(nodes), 2.5, 55) * np.where(nodes["sessions"].to_numpy() > 0, 2.2, 1.0)
    axes.scatter(
        *place[order].T,
        s=size[order],
        c=scale.to_rgba(voltage_pu[order]),
        edgecolors="white",
        linewidths=0 if rasterized else 0.5,
        zorder=3,
        rasterized=rasterized,
    )
    substations = place[nodes["parent"].to_numpy() < 0]
    axes.scatter(*substations.T, s=70 if named else 30, c=INK, marker="s", zorder=4)
    if named:
        # Among close neighbours, a name set beside its bus would seem to be the next one's.
        crowded = len(nodes) > 20
        offset = (0, 6) if crowded else (6, 5)
        align = "center" if crowded else "left"
        for name, point in zip(nodes["name"], place, strict=True):
            text = literal(name.removeprefix("bus "), 12)
            axes.annotate(text, tuple(point), offset, textcoords="offset points", ha=align, fontsize=7, zorder=5)
