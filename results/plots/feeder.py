"""The feeder as a map, coloured by voltage and loading."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from ...arrays import Floats
from ...errors import InputError
from ..data import ResultData
from .style import INK, LIMIT, literal, panels, styled
from .time import cases

_NAMED_NODES = 45
_VECTOR_NODES = 400


@styled
def feeder(result: ResultData, time: str | pd.Timestamp | None = None) -> Figure:
    nodes, about = result.nodes, result.about
    views, title = _worst(result) if time is None else _at(result, time)
    near_low = title != "Highest"
    shades = ["#f6c33b", "#58b884", "#2a7fa8", "#323a7c"]
    voltage_colours = LinearSegmentedColormap.from_list("voltage", shades if near_low else shades[::-1])
    loading_colours = LinearSegmentedColormap.from_list("loading", ["#d3d7dd", "#8d88b5", "#42206b"])
    seen = np.concatenate([voltage for _, voltage, _ in views])
    low = about.vmin if near_low else max(np.fmin.reduce(seen, initial=about.vmax - 0.01), about.vmin)
    high = min(np.fmax.reduce(seen, initial=about.vmin + 0.01), about.vmax) if near_low else about.vmax
    # A schedule that sits on its limit is within it, whatever the last digit says.
    voltage_scale = ScalarMappable(
        Normalize(low - 1e-6, high + 1e-6), voltage_colours.with_extremes(under=LIMIT, over=LIMIT, bad="#9aa1ab")
    )
    loading_scale = ScalarMappable(Normalize(0, 100.001), loading_colours.with_extremes(over=LIMIT, bad="#9aa1ab"))

    figure, maps = panels([(len(views), 4.2)], left=0.35, right=1.2)
    for axes, (name, voltage, loading) in zip(maps, views, strict=True):
        # Where the limits do not apply, no voltage is drawn as breaking them.
        voltage = np.where(nodes["limited"], voltage, np.clip(voltage, low, high))
        _draw(axes, nodes, voltage, loading, voltage_scale, loading_scale)
        axes.set_title(name)
    bars = (figure.add_axes((0.905, bottom, 0.014, 0.38)) for bottom in (0.54, 0.08))
    prefix = "Highest loading" if time is None else "Loading"
    voltage_label = f"{title} voltage (pu)" if time is None else "Voltage (pu)"
    figure.colorbar(voltage_scale, next(bars), label=voltage_label, extend="min" if near_low else "max")
    figure.colorbar(loading_scale, next(bars), label=f"{prefix} (%)", extend="max")
    key = "A square is a substation. Larger dots have EVs. Red is beyond a limit."
    figure.text(0.035, 0.02, key, color="#6b7280", fontsize=8)
    return figure


def _worst(result: ResultData) -> tuple[list[tuple[str, Floats, Floats]], str]:
    """The highest voltage is shown only where it is the more broken limit, or the only one that binds."""
    about = result.about
    watched = result.nodes[result.nodes["limited"]]
    sag = about.vmin - watched.filter(like="lowest_voltage_pu").min(axis=None)
    swell = watched.filter(like="highest_voltage_pu").max(axis=None) - about.vmax
    side = "highest" if swell > max(sag, -1e-3) else "lowest"
    columns = (f"{side}_voltage_pu", "highest_loading_percent")
    views = [
        (name, *(result.nodes[prefix + column].to_numpy() for column in columns)) for prefix, _, name in cases(result)
    ]
    return views, side.capitalize()  # pyright: ignore[reportReturnType]


def _at(result: ResultData, time: str | pd.Timestamp) -> tuple[list[tuple[str, Floats, Floats]], str]:
    horizon = result.horizon
    try:
        moment = pd.Timestamp(time)
        if moment.tz is None:
            # Of a repeated hour, the first.
            moment = moment.replace(tzinfo=ZoneInfo(horizon.timezone))
    except ValueError as error:
        raise InputError(f"{time!r} is not a date and time") from error
    slot = int(np.searchsorted(horizon.edges, moment.to_datetime64(), "right")) - 1
    if not 0 <= slot < horizon.slots:
        raise InputError(f"{moment} is outside the horizon, which starts at {horizon.times[0]}")
    flows = result.flows.iloc[slot :: horizon.slots]
    name = f"{horizon.times[slot]:%Y-%m-%d %H:%M %Z}"
    return [(name, flows["voltage_pu"].to_numpy(), flows["loading_percent"].to_numpy())], ""


def _draw(
    axes: Axes,
    nodes: pd.DataFrame,
    voltage: Floats,
    loading: Floats,
    by_voltage: ScalarMappable,
    by_loading: ScalarMappable,
) -> None:
    place, parent = nodes[["x", "y"]].to_numpy(), nodes["parent"].to_numpy()
    raster, thick = len(nodes) > _VECTOR_NODES, float(np.clip(14 / np.sqrt(len(nodes)), 0.6, 3.2))
    # The worst are drawn last, so that on a crowded map they are on top.
    fed = np.flatnonzero(parent >= 0)
    fed = fed[np.argsort(loading[fed])]
    segments = np.stack([place[parent[fed]], place[fed]], axis=1)
    widths = thick * np.where(loading[fed] > 100.001, 1.6, 1.0)
    colours = by_loading.to_rgba(loading[fed])
    axes.add_collection(LineCollection(list(segments), colors=colours, linewidths=widths, rasterized=raster))
    order = np.argsort(np.abs(voltage - 1))
    size = np.clip(1800 / len(nodes), 2.5, 55) * np.where(nodes["sessions"].to_numpy() > 0, 2.2, 1.0)
    axes.scatter(
        *place[order].T,
        s=size[order],
        c=by_voltage.to_rgba(voltage[order]),
        edgecolors="white",
        linewidths=0 if raster else 0.5,
        zorder=3,
        rasterized=raster,
    )
    axes.scatter(*place[parent < 0].T, s=70 if len(nodes) <= _NAMED_NODES else 30, c=INK, marker="s", zorder=4)
    if len(nodes) <= _NAMED_NODES:
        # Among close neighbours, a name set beside its bus would seem to be the next one's.
        offset, align = ((0, 6), "center") if len(nodes) > 20 else ((6, 5), "left")
        for name, point in zip(nodes["name"], place, strict=True):
            text = literal(name.removeprefix("bus "), 12)
            axes.annotate(text, tuple(point), offset, textcoords="offset points", ha=align, fontsize=7, zorder=5)
    axes.margins(0.06)
    axes.set_axis_off()
