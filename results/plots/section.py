"""The chart of a section that was added to the report."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.figure import Figure

from ...arrays import Floats
from ..labels import label, split_unit
from ..summary import Section
from .style import SERIES, legend, literal, mark_times, panels, remark, styled

_MOST_COLUMNS = 12
_MOST_BARS = 200
_MOST_NAMED_TICKS = 8


@styled
def section_chart(section: Section, table: pd.DataFrame, currency: str) -> Figure:
    """Draw one panel for each unit among the section's columns. A table too long for bars is drawn as lines."""
    table = table.reset_index(drop=not any(table.index.names))
    columns = section.y or [name for name in table.select_dtypes("number") if name != section.x]
    by_unit: dict[str, list[str]] = {}
    for name in columns[:_MOST_COLUMNS]:
        _, unit = split_unit(name, currency)
        by_unit.setdefault(unit, []).append(name)
    figure, rows = panels([(1, 2.0)] * max(len(by_unit), 1))
    if not by_unit or not len(table):
        remark(rows[0], "There is nothing to draw.")
        return figure
    bars = section.chart == "bars" and len(table) <= _MOST_BARS
    for axes, (unit, names) in zip(rows, by_unit.items(), strict=True):
        x = _x_axis(axes, table[section.x], bars)  # pyright: ignore[reportArgumentType]
        bar_width = 0.8 / len(names)
        for index, name in enumerate(names):
            values = table[name].to_numpy(float, na_value=np.nan)
            words, _ = split_unit(name, currency)
            style: Any = {"color": SERIES[index % len(SERIES)], "label": literal(words, 24)}
            if bars:
                axes.bar(x + (index + 0.5) * bar_width - 0.4, values, bar_width, **style)
            else:
                axes.plot(x, values, linewidth=1.2, **style)
        axes.set_ylabel(literal(unit))
        legend(axes)
    return figure


def _x_axis(axes: Axes, values: pd.Series, bars: bool) -> Floats:
    """Label the x axis, and return each row's place on it. Bars, and rows named by text, are evenly spaced."""
    timed = pd.api.types.is_datetime64_any_dtype(values)
    if timed and not bars:
        mark_times(axes, pd.DatetimeIndex([values.min(), values.max()]))
        return date2num(pd.DatetimeIndex(values).values)
    axes.set_xlabel(literal(label(str(values.name), "")))
    if pd.api.types.is_numeric_dtype(values) and not bars:
        return values.to_numpy(float)
    names = values.dt.strftime("%d %b %H:%M") if timed else values
    every = math.ceil(len(values) / _MOST_NAMED_TICKS)
    axes.set_xticks(range(0, len(values), every), [literal(name, 16) for name in names.iloc[::every]])
    return np.arange(len(values), dtype=float)
