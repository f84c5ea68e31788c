"""The look that all plots share. Figures are made without pyplot, so they need no display and leave no state."""

import io
import math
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
from ..labels import shorten, without_control_characters

PLANNED = "#1463b8"
UNCOORDINATED = "#e8871e"
BASE = "#d5d9df"
LIMIT = "#c1272d"
INK = "#2b3038"
GREY = "#6b7280"
SERIES = (PLANNED, "#1a9c77", "#8b55b8", "#d1558c", "#8a6a2f", "#45b0d9", UNCOORDINATED, GREY)
LIMIT_LINE: dict[str, Any] = {"color": LIMIT, "linestyle": "--", "linewidth": 1}
WIDE_TICKS = 9
"""The number of times that fit under a panel of full width."""
NARROW_TICKS = 5
"""The number of times that fit under a panel that shares its row."""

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

_WIDTH_INCHES = 10.0
_ABOVE_INCHES = 0.42
_BELOW_INCHES = 0.48
_BETWEEN_INCHES = 0.78
_DAY_MINUTES = 1440
_TICK_MINUTES = (1, 5, 15, 30, 60, 120, 180, 360, 720, _DAY_MINUTES)
_MOST_AGGREGATOR_LINES = 6
_P = ParamSpec("_P")


class Picture(Figure):
    """A figure that Jupyter shows whether or not pyplot was ever imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()


def styled(draw: Callable[_P, Figure]) -> Callable[_P, Figure]:
    """Make a function draw in `STYLE`, and leave the user's own settings of matplotlib as they were."""

    @wraps(draw)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> Figure:
        with mpl.rc_context(STYLE):
            return draw(*args, **kwargs)

    return wrapper


def panels(rows: Sequence[tuple[int, float]], right: float = 0.3, left: float = 0.85) -> tuple[Figure, list[Axes]]:
    """Return a figure and its axes, with a row of axes for each (count, height). Heights and margins are inches.

    Margins are fixed because matplotlib's own layout engines draw every figure twice.
    """
    figure_height = sum(_ABOVE_INCHES + height + _BELOW_INCHES for _, height in rows)
    figure = Picture(figsize=(_WIDTH_INCHES, figure_height))
    all_axes = []
    top = figure_height
    for columns, height in rows:
        width = (_WIDTH_INCHES - left - right - _BETWEEN_INCHES * (columns - 1)) / columns
        y = top - _ABOVE_INCHES - height
        for column in range(columns):
            x = left + column * (width + _BETWEEN_INCHES)
            place = (x / _WIDTH_INCHES, y / figure_height, width / _WIDTH_INCHES, height / figure_height)
            axes = figure.add_axes(place)
            axes.yaxis.set_major_locator(MaxNLocator(6 if height > 1.6 else 5, steps=[1, 2, 2.5, 5, 10]))
            all_axes.append(axes)
        top -= _ABOVE_INCHES + height + _BELOW_INCHES
    return figure, all_axes


def literal(text: object, most: int = 90) -> str:
    """Shorten a user's text, and leave nothing in it that matplotlib reads as mathematics or that XML forbids."""
    shown = shorten(without_control_characters(str(text)), most)
    if shown.startswith("_"):
        # A legend drops a label that starts with an underscore.
        shown = " " + shown
    return shown.replace("$", r"\$")


def time_axis(axes: Axes, horizon: Horizon, ticks: int = WIDE_TICKS) -> Floats:
    """Label the x axis with the local clock, and return the slots' edges as matplotlib dates."""
    start_and_end = pd.DatetimeIndex([horizon.edges[0], horizon.edges[-1]], tz="UTC")
    mark_times(axes, start_and_end.tz_convert(horizon.timezone), ticks)
    return date2num(horizon.edges)


def mark_times(axes: Axes, times: pd.DatetimeIndex, ticks: int = WIDE_TICKS) -> None:
    """Put at most about `ticks` round local times between the first and the last of `times`."""
    first, *_, last = times.tolist()
    last = max(last, first + pd.Timedelta(minutes=1))
    step = _round_step_minutes((last - first) / pd.Timedelta(minutes=1) / (ticks - 1))
    # Ticks are round on the wall clock. Of a repeated time the first is marked, and a skipped one is left out.
    wall = pd.date_range(first.tz_localize(None).normalize(), last.tz_localize(None), freq=f"{step}min")
    local = wall.tz_localize(first.tz, ambiguous=np.ones(len(wall), bool), nonexistent="NaT")
    marks = [mark for mark in local.tolist() if first <= mark <= last]
    labels = [f"{mark:%d %b}" if step >= _DAY_MINUTES else f"{mark:%H:%M}" for mark in marks]
    if step < _DAY_MINUTES and ticks > NARROW_TICKS:
        for index, mark in enumerate(marks):
            if index == 0 or mark.day != marks[index - 1].day:
                labels[index] += f"\n{mark:%a %d %b}"
    axes.set_xticks(date2num(marks), labels)
    axes.set_xlim(*date2num([first, last]))


def steps(axes: Axes, edges: Floats, values: Any, **style: Any) -> None:
    """Draw values that each hold through a slot."""
    axes.plot(edges, _at_edges(values), drawstyle="steps-post", **style)


def band(axes: Axes, edges: Floats, low: Any, high: Any, **style: Any) -> None:
    """Fill the area between two profiles by slot."""
    axes.fill_between(edges, _at_edges(low), _at_edges(high), step="post", linewidth=0, **style)


def limit_by_slot(axes: Axes, edges: Floats, limit: Floats, label: str | None = None) -> None:
    """Draw a limit as a dashed line, with a gap in the slots in which it is infinite."""
    applies = np.isfinite(limit)
    if not applies.any():
        return
    if (limit == limit[0]).all():
        # A level line looks like the other constant limits, and widens the axis only if it lies outside it.
        axes.axhline(limit[0], label=label, **LIMIT_LINE)
    else:
        steps(axes, edges, np.where(applies, limit, np.nan), label=label, **LIMIT_LINE)


def by_aggregator(axes: Axes, edges: Floats, profiles: Floats, names: Sequence[str]) -> None:
    """Draw [aggregator, slot] profiles as a line each if they are few, and as their spread if they are many."""
    if len(names) <= _MOST_AGGREGATOR_LINES:
        for profile, name, colour in zip(profiles, names, SERIES, strict=False):
            steps(axes, edges, profile, color=colour, label=literal(name, 12), linewidth=1.2)
        return
    lowest, low_decile, median, high_decile, highest = np.quantile(profiles, [0, 0.1, 0.5, 0.9, 1], axis=0)
    band(axes, edges, lowest, highest, color=PLANNED, alpha=0.13, label=f"All {len(names):,}")
    band(axes, edges, low_decile, high_decile, color=PLANNED, alpha=0.28, label="Middle 80%")
    steps(axes, edges, median, color=PLANNED, label="Median")


def legend(axes: Axes) -> None:
    """Put the legend beside the title, where it can hide no data. A panel without labels gets none."""
    _, labels = axes.get_legend_handles_labels()
    if labels:
        spacing = {"borderaxespad": 0.1, "borderpad": 0.2, "columnspacing": 1.2, "handlelength": 1.4}
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=len(labels), handletextpad=0.5, **spacing)


def power_unit(*profiles_kw: Any) -> tuple[float, str]:
    """Choose the unit that keeps tick labels short, and return its size in kW and its name."""
    largest_kw = max(float(np.nanmax(np.abs(profile), initial=0.0)) for profile in profiles_kw)
    if largest_kw >= 5e6:
        return 1e6, "GW"
    if largest_kw >= 5e3:
        return 1e3, "MW"
    return 1.0, "kW"


def remark(axes: Axes, text: str) -> None:
    """Write a remark in a panel that has no data."""
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=GREY)
    axes.set_yticks([])


def _round_step_minutes(least_minutes: float) -> int:
    """Return the shortest round step between ticks that is about as long as `least_minutes`, or longer."""
    for step in _TICK_MINUTES:
        if step >= 0.95 * least_minutes:
            return step
    return _DAY_MINUTES * math.ceil(least_minutes / _DAY_MINUTES)


def _at_edges(values: Any) -> Floats:
    """Repeat the last slot's value at the horizon's end, so that a step line reaches it."""
    values = np.asarray(values, float)
    return np.append(values, values[-1])
