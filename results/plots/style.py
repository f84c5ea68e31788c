"""The look that all plots share. Figures are made without pyplot, so they need no display and leave no state."""

import io
import re
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, ParamSpec

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...arrays import Floats
from ...scenario.horizon import Horizon

PLANNED, UNCOORDINATED, BASE, LIMIT, INK = "#1463b8", "#e8871e", "#d5d9df", "#c1272d", "#2b3038"
SERIES = (PLANNED, "#1a9c77", "#8b55b8", "#d1558c", "#8a6a2f", "#45b0d9", UNCOORDINATED, "#6b7280")
WIDTH = 10.0

STYLE: Any = {
    "font.size": 9,
    "text.color": INK,
    "text.usetex": False,
    "text.parse_math": True,
    "figure.facecolor": "white",
    "axes.facecolor": "white",
    "axes.edgecolor": "#aab1bb",
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titley": 1.0,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#eceef1",
    "xtick.color": "#5b6470",
    "ytick.color": "#5b6470",
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "svg.fonttype": "none",
    "svg.hashsalt": "gridchorus",
}
_TICK_MINUTES = (1, 5, 15, 30, 60, 120, 180, 360, 720, 1440)
_P = ParamSpec("_P")


class Picture(Figure):
    """A figure that Jupyter shows whether or not pyplot was ever imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()


def styled(draw: Callable[_P, Figure]) -> Callable[_P, Figure]:
    @wraps(draw)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> Figure:
        with mpl.rc_context(STYLE):
            return draw(*args, **kwargs)

    return wrapper


def panels(rows: Sequence[tuple[int, float]], right: float = 0.3, left: float = 0.85) -> tuple[Figure, list[Axes]]:
    """A figure with a row of axes for each (count, height). Sizes are inches.

    Margins are fixed because matplotlib's own layout engines draw every figure twice.
    """
    above, below, between = 0.42, 0.48, 0.78
    height = sum(above + tall + below for _, tall in rows)
    figure, axes, top = Picture(figsize=(WIDTH, height)), [], height
    for columns, tall in rows:
        wide = (WIDTH - left - right - between * (columns - 1)) / columns
        for column in range(columns):
            x, y = left + column * (wide + between), top - above - tall
            axes.append(figure.add_axes((x / WIDTH, y / height, wide / WIDTH, tall / height)))
            axes[-1].yaxis.set_major_locator(MaxNLocator(6 if tall > 1.6 else 5, steps=[1, 2, 2.5, 5, 10]))
        top -= above + tall + below
    return figure, axes


def literal(text: object, most: int = 90) -> str:
    """Users' text, shortened, with nothing left that matplotlib reads as mathematics or that XML forbids."""
    shown = re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(text))
    shown = shown if len(shown) <= most else shown[: most - 1] + "…"
    # A legend drops a label that starts with an underscore.
    return (" " + shown if shown.startswith("_") else shown).replace("$", r"\$")


def clock(axes: Axes, horizon: Horizon, ticks: int = 9) -> Floats:
    """Label the x axis with the local clock, and return the slots' edges as matplotlib dates."""
    edges = date2num(horizon.edges)
    mark_times(axes, pd.DatetimeIndex(horizon.edges[[0, -1]], tz="UTC").tz_convert(horizon.timezone), ticks)
    return edges


def mark_times(axes: Axes, times: pd.DatetimeIndex, ticks: int = 9) -> None:
    """Put at most about `ticks` round local times between the first and the last of `times`."""
    first, *_, last = times.tolist()
    last = max(last, first + pd.Timedelta(minutes=1))
    least = (last - first) / pd.Timedelta(minutes=1) / (ticks - 1)
    step = next((step for step in _TICK_MINUTES if step >= 0.95 * least), 1440 * int(np.ceil(least / 1440)))
    wall = pd.date_range(first.tz_localize(None).normalize(), last.tz_localize(None), freq=f"{step}min")
    marks = wall.tz_localize(first.tz, ambiguous=np.ones(len(wall), bool), nonexistent="NaT")
    marks = [mark for mark in marks.tolist() if first <= mark <= last]
    labels = [f"{mark:%d %b}" if step >= 1440 else f"{mark:%H:%M}" for mark in marks]
    if step < 1440 and ticks > 5:
        for index, mark in enumerate(marks):
            if index == 0 or mark.day != marks[index - 1].day:
                labels[index] += f"\n{mark:%a %d %b}"
    axes.set_xticks(date2num(marks), labels)
    axes.set_xlim(*date2num([first, last]))


def steps(axes: Axes, edges: Floats, values: Any, **style: Any) -> None:
    """A value that holds through each slot."""
    axes.plot(edges, _closed(values), drawstyle="steps-post", **style)


def band(axes: Axes, edges: Floats, low: Any, high: Any, **style: Any) -> None:
    axes.fill_between(edges, _closed(low), _closed(high), step="post", linewidth=0, **style)


def by_aggregator(axes: Axes, edges: Floats, profiles: Floats, names: Sequence[str]) -> None:
    """A line each for a few aggregators, and their spread for many."""
    if len(names) <= 6:
        for profile, name, colour in zip(profiles, names, SERIES, strict=False):
            steps(axes, edges, profile, color=colour, label=literal(name, 12), linewidth=1.2)
        return
    low, lower, median, upper, high = np.quantile(profiles, [0, 0.1, 0.5, 0.9, 1], axis=0)
    band(axes, edges, low, high, color=PLANNED, alpha=0.13, label=f"All {len(names):,}")
    band(axes, edges, lower, upper, color=PLANNED, alpha=0.28, label="Middle 80%")
    steps(axes, edges, median, color=PLANNED, label="Median")


def legend(axes: Axes) -> None:
    """Beside the title, where it can hide no data."""
    if entries := len(axes.get_legend_handles_labels()[0]):
        spacing = {"borderaxespad": 0.1, "borderpad": 0.2, "columnspacing": 1.2, "handlelength": 1.4}
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=entries, handletextpad=0.5, **spacing)


def power_unit(*profiles: Any) -> tuple[float, str]:
    """The kW in the unit that keeps tick labels short, and its name."""
    largest = max(float(np.nanmax(np.abs(profile), initial=0.0)) for profile in profiles)
    return (1e6, "GW") if largest >= 5e6 else (1e3, "MW") if largest >= 5e3 else (1.0, "kW")


def remark(axes: Axes, text: str) -> None:
    """In place of data."""
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color="#6b7280")
    axes.set_yticks([])


def _closed(values: Any) -> Floats:
    values = np.asarray(values, float)
    return np.append(values, values[-1])
