"""The plots of a race between algorithms."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, NullFormatter, PercentFormatter

from ...agents.tolerances import LIMIT_TOLERANCE
from .comparison import series_colours
from .convergence import scale_to_powers_of_ten
from .style import GREY, literal, panels, remark, styled

_NAMES = {"ev_solves": "steps of single cars"}
_LONGEST_NAME = 44
_LEGEND_COLUMNS = 3
_LEGEND_ROW_INCHES = 0.2
_QUANTILES = ("low", "median", "high")
_DOTTED = (0, (2, 1.2))
_DASHES = ("-", (0, (6, 2)), _DOTTED, (0, (6, 1.5, 1.5, 1.5)))
"""Profiles often coincide, and solid lines would hide each other."""


@styled
def gap_curves(
    quantiles: pd.DataFrame, algorithms: Sequence[str], against: str, title: str, band: float, floor: float
) -> Figure:
    """Draw each algorithm's median gap and violation in their bands. `quantiles` is the table of `Race.quantiles`."""
    figure, (gap, violation, key) = _panels_with_legend(2, len(algorithms) + 2)
    colours = dict(zip(algorithms, series_colours(len(algorithms)), strict=True))
    has_gap = np.isfinite(quantiles["median"].to_numpy(dtype=float))
    with_gap = set(quantiles.loc[has_gap, "algorithm"])
    drawn = quantiles.loc[quantiles["algorithm"].isin(list(with_gap))]

    gaps = drawn.assign(solid=drawn["within_limits"] > 0.5)
    _medians_in_bands(gap, gaps, against, colours, floor, f"{floor:g} or less")
    violations = drawn.assign(solid=True, **{name: drawn[f"violation_{name}"] for name in _QUANTILES})
    _medians_in_bands(violation, violations, against, colours, LIMIT_TOLERANCE, "Within limits")
    gap.set_title(title)
    violation.set_title("Worst violation (pu or share)")

    handles: list[Artist] = []
    for algorithm, colour in colours.items():
        label = literal(algorithm, _LONGEST_NAME)
        if algorithm in with_gap:
            handles.append(Line2D([], [], color=colour, label=label))
        else:
            handles.append(Line2D([], [], linestyle="", label=f"{label} (no median gap)"))
    spread = "All runs" if band == 1 else f"The middle {band:.0%} of the runs"
    handles.append(Patch(color=GREY, alpha=0.25, linewidth=0, label=f"{spread}, around the median"))
    handles.append(Line2D([], [], color=GREY, linestyle=_DOTTED, label="Half or more break a limit"))
    _legend(key, handles)
    return figure


@styled
def profile_curves(shares: pd.DataFrame, algorithms: Sequence[str], against: str, title: str) -> Figure:
    """Draw a performance profile. `shares` is the table of `Race.profile`."""
    figure, (axes, key) = _panels_with_legend(1, len(algorithms))
    name = _NAMES.get(against, against)
    ratios = shares.index.to_numpy(dtype=float)
    end = max(ratios[-1] ** 1.08, 2.0)
    handles = []
    for number, (algorithm, colour) in enumerate(zip(algorithms, series_colours(len(algorithms)), strict=True)):
        label = literal(algorithm, _LONGEST_NAME)
        if algorithm not in shares:
            handles.append(Line2D([], [], linestyle="", label=f"{label} (no {name})"))
            continue
        share = shares[algorithm].to_numpy()
        style = {
            "color": colour,
            "linestyle": _DASHES[number % len(_DASHES)],
            "label": f"{label}: {share[-1]:.0%} solved",
        }
        handles += axes.plot([*ratios, end], [*share, share[-1]], drawstyle="steps-post", linewidth=1.8, **style)
    axes.set_xscale("log", base=2 if end < 200 else 10)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda ratio, _: f"{ratio:,g}"))
    if end < 4:
        axes.set_xticks([tick for tick in (1, 1.25, 1.5, 2, 3) if tick <= end])
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set(title=title, xlim=(1, end), ylim=(-0.02, 1.02), ylabel="Share of the days solved")
    axes.set_xlabel(f"Within this many times the fewest {name} on each day")
    _legend(key, handles)
    return figure


def _panels_with_legend(count: int, entries: int) -> tuple[Figure, list[Axes]]:
    """Return a row of panels, and below it one for the legend, so that long names hide nothing."""
    height = 3.0
    legend_inches = _LEGEND_ROW_INCHES * np.ceil(entries / _LEGEND_COLUMNS) + 0.15
    figure, all_axes = panels([(count, height)])
    before = figure.get_figheight()
    after = before + legend_inches
    figure.set_figheight(after)
    for axes in all_axes:
        place = axes.get_position()
        axes.set_position((place.x0, (place.y0 * before + legend_inches) / after, place.width, height / after))
    return figure, [*all_axes, figure.add_axes((0, 0, 1, legend_inches / after))]


def _legend(axes: Axes, handles: Sequence[Artist]) -> None:
    axes.set_axis_off()
    axes.legend(handles=handles, loc="center", ncols=_LEGEND_COLUMNS, handlelength=2.6)


def _medians_in_bands(
    axes: Axes, rows: pd.DataFrame, against: str, colours: dict[str, Any], floor: float, floor_label: str
) -> None:
    """Draw each algorithm's quantiles, raised to a floor. A band that has no upper end runs to the panel's top."""
    values = rows.loc[:, list(_QUANTILES)].to_numpy(dtype=float).clip(floor)
    finite = values[np.isfinite(values)]
    if not finite.size:
        remark(axes, "None")
        axes.set_xticks([])
        return
    scale_to_powers_of_ten(axes, finite.min(), max(finite.max(), 100 * floor))
    _effort_axis(axes, rows[against].to_numpy(dtype=float), against)
    if finite.min() <= floor:
        axes.set_ylim(bottom=floor / 2)
        axes.axhline(floor, color=GREY, linewidth=0.6)
        axes.text(0.01, 1.2 * floor, floor_label, transform=axes.get_yaxis_transform(), color=GREY, fontsize=8)
    top = axes.get_ylim()[1]
    for algorithm, colour in colours.items():
        own = (rows["algorithm"] == algorithm).to_numpy()
        effort = rows[against].to_numpy(dtype=float)[own]
        low, median, high = values[own].T
        axes.fill_between(effort, low.clip(max=top), high.clip(max=top), step="post", color=colour, alpha=0.12, lw=0)
        _median_line(axes, effort, median, rows["solid"].to_numpy()[own], colour)


def _median_line(axes: Axes, effort: np.ndarray, median: np.ndarray, solid: np.ndarray, colour: Any) -> None:
    """Draw a median as steps that are dotted where it is not `solid`, with a dot where the last run ends."""
    known = np.isfinite(median)
    if not known.any():
        return
    stretches = np.split(np.arange(len(effort)), np.flatnonzero(np.diff(solid)) + 1)
    for kind, dashes in ((True, "-"), (False, _DOTTED)):
        x = []
        y = []
        for stretch in (each for each in stretches if solid[each[0]] == kind):
            # A stretch reaches to the next one's first point, and NaN then lifts the pen.
            points = slice(stretch[0], stretch[-1] + 2)
            x += [*effort[points], np.nan]
            y += [*np.where(known, median, np.nan)[points], np.nan]
        axes.plot(x, y, drawstyle="steps-post", color=colour, linestyle=dashes, linewidth=1.4)
    axes.plot(effort[known][-1], median[known][-1], "o", color=colour, markersize=4)


def _effort_axis(axes: Axes, efforts: np.ndarray, against: str) -> None:
    """Make the horizontal axis logarithmic, since an easy day may take a hundredth of a hard one's effort."""
    axes.set_xscale("log")
    axes.set_xlim(efforts.min() / 1.1, efforts.max() * 1.15)
    few_decades = efforts.max() < 200 * efforts.min()
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if few_decades else (1,), numticks=12))
    plain = FuncFormatter(lambda value, _: f"{value:,g}")
    axes.xaxis.set_major_formatter(EngFormatter(sep="") if efforts.max() >= 1e5 else plain)
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_xlabel(_NAMES.get(against, against).capitalize())
