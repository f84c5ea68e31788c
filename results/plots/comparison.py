"""The plot of several runs side by side."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from ..data import ResultData
from ..labels import label, number
from .convergence import finish_log_panel, log_curve
from .style import LIMIT_LINE, NARROW_TICKS, SERIES, WIDE_TICKS, literal, panels, power_unit, steps, styled, time_axis

_MOST_LABELLED_BARS = 30


@styled
def comparison(results: dict[str, ResultData]) -> Figure:
    """Draw the cost and peak of labelled runs as bars, and their load, lowest voltage and convergence as lines."""
    colours = series_colours(len(results))
    bars_height = min(0.26 * len(results) + 0.2, 7)
    figure, (cost, peak, load, voltage, residual) = panels([(2, bars_height), (1, 2.2), (2, 1.7)])
    scale, unit = power_unit(*(result.slots["load_kw"] for result in results.values()))
    horizons = [result.horizon for result in results.values()]
    same_start = all(horizon.start == horizons[0].start for horizon in horizons)
    for (name, result), horizon, colour in zip(results.items(), horizons, colours, strict=True):
        hours = np.arange(horizon.slots + 1, dtype=float) * horizon.step_hours
        edges = date2num(horizon.edges) if same_start else hours
        steps(load, edges, result.slots["load_kw"] / scale, color=colour, label=literal(name))
        if result.about.has_feeder:
            steps(voltage, edges, result.slots["lowest_voltage_pu"], color=colour, linewidth=1.1)
        larger = result.history[["primal_residual", "dual_residual"]].max(axis=1)
        log_curve(residual, result.history["iteration"].to_numpy(), larger, colour)
    for axes, ticks in ((load, WIDE_TICKS), (voltage, NARROW_TICKS)):
        if same_start:
            time_axis(axes, max(horizons, key=lambda horizon: horizon.edges[-1]), ticks)
        else:
            axes.set_xlabel("Hours from each run's start")
    limits_pu = {result.about.vmin for result in results.values() if result.about.has_feeder}
    for limit in limits_pu:
        voltage.axhline(limit, **LIMIT_LINE)
    load.set(title="Load on the feeder" if limits_pu else "Total load", ylabel=unit)
    voltage.set(title="Lowest AC voltage", ylabel="pu")
    finish_log_panel(residual, "Larger residual", max(result.iterations for result in results.values()))
    _draw_bars(cost, peak, results, colours)
    if not limits_pu:
        residual.set_position(Bbox.union([voltage.get_position(), residual.get_position()]))
        voltage.remove()
    return figure


def series_colours(count: int) -> Sequence[Any]:
    """Return a colour for each run: distinct ones for a few runs, and a scale for many."""
    if count <= len(SERIES):
        return SERIES[:count]
    return [tuple(colour) for colour in colormaps["viridis"](np.linspace(0, 0.9, count))]


def _draw_bars(cost: Axes, peak: Axes, results: dict[str, ResultData], colours: Sequence[Any]) -> None:
    """Draw each run's cost and peak. The names beside the bars are the legend of the whole figure."""
    count = len(results)
    names = [literal(name if result.ok else f"{name} ({result.status})", 60) for name, result in results.items()]
    # The two panels move right to make room for the longest name. Sizes are shares of the figure's width.
    margin = max(0.085, 0.02 + 0.0072 * max(map(len, names)))
    width = (0.97 - margin) / 2
    for index, axes in enumerate((cost, peak)):
        place = axes.get_position()
        axes.set_position((margin + index * width, place.y0, width - 0.02, place.height))
    currency = " or ".join(dict.fromkeys(result.about.currency for result in results.values()))
    for axes, metric in ((cost, "cost"), (peak, "peak_kw")):
        values = [result.metrics[metric] for result in results.values()]
        bars = axes.barh(range(count), values, height=0.7, color=colours)
        if count <= _MOST_LABELLED_BARS:
            axes.bar_label(bars, [number(metric, value) for value in values], padding=3, fontsize=8)
        axes.set(title=literal(label(metric, currency)), xticks=[], yticks=[], ylim=(count - 0.4, -0.6))
        axes.margins(x=0.3)
        axes.spines["bottom"].set_visible(False)
        axes.grid(False)
    every = math.ceil(count / _MOST_LABELLED_BARS)
    cost.set_yticks(range(0, count, every), names[::every])
