"""Plots of how a run converged, of runs side by side, and of a report's further sections."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from ...agents.tolerances import LIMIT_TOLERANCE
from ...arrays import Floats
from ..data import ResultData
from ..labels import label, number, split_unit
from ..summary import Section
from . import style as canvas
from .style import LIMIT, SERIES, legend, literal, panels, steps, styled

_FLOOR = 1e-12
_BARS = 30


@styled
def convergence(result: ResultData) -> Figure:
    history = result.history
    if not len(history):
        figure, (axes,) = panels([(1, 0.6)])
        canvas.remark(axes, "This run has no iterations.")
        axes.set_axis_off()
        return figure
    figure, (residuals, gap, violation, penalties) = panels([(2, 2.0), (2, 1.4)])
    iteration, objective = history["iteration"].to_numpy(), history["objective"].to_numpy()
    size = max(abs(result.objective), _FLOOR)
    # Breaking a limit lowers the objective, which must not look like accuracy.
    within = (history["worst_violation"].to_numpy() <= LIMIT_TOLERANCE) & (result.about.model_status != "infeasible")
    bound = np.where(within, np.fmax.accumulate(history["lower_bound"].to_numpy()), np.nan)
    curves = {
        residuals: ("Residuals", {"Primal": history["primal_residual"], "Dual": history["dual_residual"]}),
        gap: (
            "Relative gap",
            {"To the end": abs(objective - result.objective) / size, "Certified": (objective - bound) / size},
        ),
        violation: ("Worst violation (pu or share)", {"": history["worst_violation"]}),
        penalties: ("Penalties (per kWh)", {"EV link": history["ev_penalty"], "DSO link": history["dso_penalty"]}),
    }
    for axes, (title, lines) in curves.items():
        for (name, values), colour in zip(lines.items(), (LIMIT,) if axes is violation else SERIES, strict=False):
            _decay(axes, iteration, np.asarray(values, float), colour, name)
        if axes is penalties and axes.lines:
            # The two are often equal.
            axes.lines[-1].set_linestyle("--")
        _finish_decay(axes, title, iteration[-1])
        legend(axes)
    return figure


@styled
def compared(results: dict[str, ResultData]) -> Figure:
    """Load, lowest voltage and convergence of several runs, and their cost and peak."""
    count = len(results)
    colours = SERIES if count <= len(SERIES) else list(map(tuple, colormaps["viridis"](np.linspace(0, 0.9, count))))
    figure, (cost, peak, load, voltage, residual) = panels([(2, min(0.26 * count + 0.2, 7)), (1, 2.2), (2, 1.7)])
    scale, unit = canvas.power_unit(*(result.slots["load_kw"] for result in results.values()))
    horizons = [result.horizon for result in results.values()]
    same_day = all(horizon.start == horizons[0].start for horizon in horizons)
    for (name, result), horizon, colour in zip(results.items(), horizons, colours, strict=False):
        edges = date2num(horizon.edges) if same_day else np.arange(horizon.slots + 1, dtype=float) * horizon.step_hours
        steps(load, edges, result.slots["load_kw"] / scale, color=colour, label=literal(name))
        steps(voltage, edges, result.slots["lowest_voltage_pu"], color=colour, linewidth=1.1)
        worse = result.history[["primal_residual", "dual_residual"]].max(axis=1)
        _decay(residual, result.history["iteration"].to_numpy(), worse.to_numpy(), colour, "")
    for axes, ticks in ((load, 9), (voltage, 5)):
        if same_day:
            canvas.clock(axes, max(horizons, key=lambda horizon: horizon.edges[-1]), ticks)
        else:
            axes.set_xlabel("Hours from each run's start")
    for limit in {result.about.vmin for result in results.values()}:
        voltage.axhline(limit, color=LIMIT, linestyle="--", linewidth=1)
    load.set(title="Load on the feeder", ylabel=unit)
    voltage.set(title="Lowest AC voltage", ylabel="pu")
    _finish_decay(residual, "Larger residual", max(result.iterations for result in results.values()))

    _draw_bars(cost, peak, results, colours[:count])
    return figure


def _draw_bars(cost: Axes, peak: Axes, results: dict[str, ResultData], colours: Sequence[Any]) -> None:
    """Their labels are the legend of the whole figure."""
    count = len(results)
    names = [literal(name if result.ok else f"{name} ({result.status})", 60) for name, result in results.items()]
    margin = max(0.085, 0.02 + 0.0072 * max(map(len, names)))
    for index, axes in enumerate((cost, peak)):
        place, wide = axes.get_position(), (0.97 - margin) / 2
        axes.set_position((margin + index * wide, place.y0, wide - 0.02, place.height))
    currency = " or ".join(dict.fromkeys(result.about.currency for result in results.values()))
    for axes, metric in ((cost, "cost"), (peak, "peak_kw")):
        values = [result.metrics[metric] for result in results.values()]
        bars = axes.barh(range(count), values, 0.7, color=colours)
        if count <= _BARS:
            axes.bar_label(bars, [number(metric, value) for value in values], padding=3, fontsize=8)
        axes.set(title=literal(label(metric, currency)), xticks=[], yticks=[], ylim=(count - 0.4, -0.6))
        axes.margins(x=0.3)
        axes.spines["bottom"].set_visible(False)
        axes.grid(False)
    every = -(-count // _BARS)
    cost.set_yticks(range(0, count, every), names[::every])


@styled
def section_chart(section: Section, table: pd.DataFrame, currency: str) -> Figure:
    """One panel for each unit among the section's columns."""
    table = table.reset_index(drop=not any(table.index.names))
    columns = section.y or [name for name in table.select_dtypes("number") if name != section.x]
    by_unit: dict[str, list[str]] = {}
    for name in columns[:12]:
        by_unit.setdefault(split_unit(name, currency)[1], []).append(name)
    figure, rows = panels([(1, 2.0)] * max(len(by_unit), 1))
    if not by_unit or not len(table):
        canvas.remark(rows[0], "There is nothing to draw.")
        return figure
    for axes, (unit, names) in zip(rows, by_unit.items(), strict=True):
        bars = section.chart == "bars" and len(table) <= 200
        x = _section_axis(axes, table[section.x], bars)  # pyright: ignore[reportArgumentType]
        for index, name in enumerate(names):
            values, width = table[name].to_numpy(float, na_value=np.nan), 0.8 / len(names)
            style: Any = {"color": SERIES[index % len(SERIES)], "label": literal(split_unit(name, currency)[0], 24)}
            if bars:
                axes.bar(x + (index + 0.5) * width - 0.4, values, width, **style)
            else:
                axes.plot(x, values, linewidth=1.2, **style)
        axes.set_ylabel(literal(unit))
        legend(axes)
    return figure


def _section_axis(axes: Axes, values: pd.Series, bars: bool) -> Floats:
    timed = pd.api.types.is_datetime64_any_dtype(values)
    if timed and not bars:
        canvas.mark_times(axes, pd.DatetimeIndex([values.min(), values.max()]))
        return date2num(pd.DatetimeIndex(values).values)
    axes.set_xlabel(literal(label(str(values.name), "")))
    if pd.api.types.is_numeric_dtype(values) and not bars:
        return values.to_numpy(float)
    names, every = values.dt.strftime("%d %b %H:%M") if timed else values, -(-len(values) // 8)
    axes.set_xticks(range(0, len(values), every), [literal(name, 16) for name in names.iloc[::every]])
    return np.arange(len(values), dtype=float)


def _decay(axes: Axes, iteration: np.ndarray, values: Floats, colour: object, name: str) -> None:
    """Zero has no place on a logarithmic axis, and leaves a gap."""
    shown = np.where(np.isfinite(values) & (values > _FLOOR), values, np.nan)
    if np.isfinite(shown).any():
        marker = "o" if np.count_nonzero(np.isfinite(shown)) <= 60 else ""
        axes.plot(iteration, shown, color=colour, label=name or None, marker=marker, markersize=2.5, linewidth=1.2)


def _finish_decay(axes: Axes, title: str, last: int) -> None:
    if axes.lines:
        axes.set_yscale("log")
        low, high = np.log10(axes.dataLim.intervaly)
        axes.set_ylim(10 ** np.floor(low - 0.05), 10 ** np.ceil(high + 0.05))
        # Plain labels, since setting powers of ten as mathematics takes longer than the rest of the plot.
        axes.yaxis.set_major_locator(LogLocator(numticks=5))
        axes.yaxis.set_major_formatter(
            FuncFormatter(lambda value, _: f"{value:g}" if 0.01 <= value < 1e4 else f"1e{np.log10(value):.0f}")
        )
        axes.yaxis.set_minor_locator(NullLocator())
    else:
        canvas.remark(axes, "None")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.set(title=title, xlabel="Iteration", xlim=(0, last + max(0.02 * last, 0.5)))
