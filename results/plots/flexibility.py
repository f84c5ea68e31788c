"""Plots of the fleet's envelope, its reserve, transformers and sites."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...arrays import Floats
from ...errors import SettingError, nearest
from ..data import ResultData
from ..envelope import CLASSES
from .selection import drawn_schedules, load_limits
from .style import (
    BASE,
    GREY,
    INK,
    LIMIT,
    LIMIT_LINE,
    NARROW_TICKS,
    PLANNED,
    SERIES,
    band,
    legend,
    limit_by_slot,
    literal,
    panels,
    power_unit,
    remark,
    steps,
    styled,
    time_axis,
)

_PV = "#e0b21a"
_BATTERY = SERIES[1]


@styled
def envelope(result: ResultData) -> Figure:
    """Draw the bounds and the plan of each class of car, with power above and energy below."""
    count = len(CLASSES)
    figure, grid = panels([(count, 1.7), (count, 1.7)])
    has_legend = False
    for name, upper, lower in zip(CLASSES, grid[:count], grid[count:], strict=True):
        table = result.envelope.loc[result.envelope["class"] == name]
        edges = time_axis(upper, result.horizon, NARROW_TICKS)
        time_axis(lower, result.horizon, NARROW_TICKS)
        upper.set_title(name.capitalize())
        if not np.any(table["cars"]):
            remark(upper, "No cars")
            remark(lower, "No cars")
            continue
        _draw_power_bounds(upper, edges, table)
        _draw_energy_bounds(lower, edges, table)
        # One legend serves all panels. The first has the shortest title, and so the most room beside it.
        if not has_legend:
            legend(upper)
            has_legend = True
    return figure


def _draw_power_bounds(axes: Axes, edges: Floats, table: pd.DataFrame) -> None:
    scale, unit = power_unit(table["lowest_kw"], table["highest_kw"])
    low = table["lowest_kw"] / scale
    high = table["highest_kw"] / scale
    band(axes, edges, low, high, color=PLANNED, alpha=0.18, label="Bounds")
    steps(axes, edges, table["planned_kw"] / scale, color=PLANNED, linewidth=1.2, label="Plan")
    axes.set_ylabel(f"Power ({unit})")


def _draw_energy_bounds(axes: Axes, edges: Floats, table: pd.DataFrame) -> None:
    scale, unit = power_unit(table["lowest_kwh"], table["highest_kwh"])

    def at_edges(column: str) -> Floats:
        return np.append(0, table[column]) / scale

    axes.fill_between(edges, at_edges("lowest_kwh"), at_edges("highest_kwh"), color=PLANNED, alpha=0.18, linewidth=0)
    axes.plot(edges, at_edges("planned_kwh"), color=PLANNED, linewidth=1.2)
    axes.set_ylabel(f"Energy gained ({unit}h)")


@styled
def reserve(result: ResultData) -> Figure:
    """Draw the reserve around the EVs' planned power, and the range of the lowest voltage under a full call."""
    table = _table_of_term(result, "reserve", setting="aggregator=reserve")
    figure, (upper, *others) = panels([(1, 2.5), (1, 1.7)] if result.about.has_feeder else [(1, 2.5)])
    edges = time_axis(upper, result.horizon)
    planned_kw = result.slots["ev_kw"]
    scale, unit = power_unit(planned_kw + table["reserve_down_kw"])
    for name, label, alpha in (("reserve", "Held", 0.15), ("bid", "Bid", 0.3)):
        lowest_kw = planned_kw - table[f"{name}_up_kw"]
        highest_kw = planned_kw + table[f"{name}_down_kw"]
        band(upper, edges, lowest_kw / scale, highest_kw / scale, color=PLANNED, alpha=alpha, label=label)
    steps(upper, edges, planned_kw / scale, color=PLANNED, label="Planned")
    upper.set(title="EV power, and how far a call can move it", ylabel=unit)
    legend(upper)
    if not others:
        return figure

    (lower,) = others
    time_axis(lower, result.horizon)
    called_down_pu = table["down_lowest_voltage_pu"]
    called_up_pu = table["up_lowest_voltage_pu"]
    band(lower, edges, called_down_pu, called_up_pu, color=PLANNED, alpha=0.15, label="Full call, either way")
    steps(lower, edges, result.slots["lowest_voltage_pu"], color=PLANNED, label="Planned")
    lower.axhline(result.about.vmin, label="Limit", **LIMIT_LINE)
    lower.set(title="Lowest AC voltage", ylabel="pu")
    legend(lower)
    return figure


@styled
def transformer(result: ResultData, name: str | None = None) -> Figure:
    """Draw the hot spot and the load of the named transformer, or of the hottest."""
    transformers = _table_of_term(result, "transformers", setting="dso=transformer_ageing")
    names = transformers["transformer"].tolist()
    if name is None:
        index = int(np.nan_to_num(transformers["hottest_spot_c"].to_numpy()).argmax())
    elif name in names:
        index = names.index(name)
    else:
        raise SettingError(f"the result has no transformer {name!r}.{nearest(name, names)}")
    chosen = transformers.iloc[index]
    hot_spots = result.tables["hot_spots"]
    table = hot_spots[hot_spots["transformer"] == names[index]]

    figure, (upper, lower) = panels([(1, 2.2), (1, 1.5)])
    edges = time_axis(upper, result.horizon)
    time_axis(lower, result.horizon)
    slot_ends = edges[1:]
    upper.plot(slot_ends, table["ambient_c"], color=GREY, linewidth=1, label="Air")
    for prefix, colour, label in drawn_schedules(result):
        upper.plot(slot_ends, table[prefix + "hot_spot_c"], color=colour, label=label)
        steps(lower, edges, table[prefix + "loading_percent"], color=colour)
    if np.isfinite(chosen["cap_c"]):
        upper.axhline(chosen["cap_c"], label="Cap", **LIMIT_LINE)
    upper.set(title=f"Hot spot: {literal(names[index], 36)}", ylabel="°C")
    lower.set(title="Its load", ylabel=f"% of {chosen['rating_kva']:,.0f} kVA", ylim=(0, None))
    legend(upper)
    return figure


@styled
def site(result: ResultData) -> Figure:
    """Draw the power at the meter and behind it, and the stored energy if there is a battery."""
    table = _table_of_term(result, "site", setting="aggregator=site")
    if table["battery_kwh"].to_numpy().any():
        figure, (meter, behind, battery) = panels([(1, 2.0), (1, 2.0), (1, 1.2)])
        slot_ends = time_axis(battery, result.horizon)[1:]
        battery.plot(slot_ends, table["battery_kwh"], color=_BATTERY)
        battery.set(title="In the battery", ylabel="kWh", ylim=(0, 1.1 * table["battery_kwh"].max()))
    else:
        figure, (meter, behind) = panels([(1, 2.0), (1, 2.0)])
    scale, unit = power_unit(table.filter(like="meter_kw").to_numpy())

    edges = time_axis(meter, result.horizon)
    band(meter, edges, np.zeros(len(table)), table["base_kw"] / scale, color=BASE, label="Base load")
    for prefix, colour, label in drawn_schedules(result):
        steps(meter, edges, table[prefix + "meter_kw"] / scale, color=colour, label=label)
    legend_entry = "Connection"
    for limit_kw in load_limits(result).values():
        total_kw = limit_kw.sum(axis=0)
        if np.isfinite(total_kw).any():
            limit_by_slot(meter, edges, total_kw / scale, label=legend_entry)
            legend_entry = None
    meter.set(title="At the meter", ylabel=unit)
    legend(meter)

    _draw_site_devices(behind, time_axis(behind, result.horizon), table, scale)
    behind.set(title="Behind it", ylabel=unit)
    legend(behind)
    return figure


def _draw_site_devices(axes: Axes, edges: Floats, table: pd.DataFrame, scale: float) -> None:
    """Draw the power of each kind of device that the sites use. PV is negative, since it generates."""
    available_kw = table["pv_kw"]
    used_kw = available_kw + table["curtailed_kw"]
    if np.max(-used_kw) > 1e-6:
        band(axes, edges, used_kw / scale, np.zeros(len(table)), color=_PV, alpha=0.45, label="PV used")
    if np.max(used_kw - available_kw) > 1e-6:
        band(axes, edges, available_kw / scale, used_kw / scale, color=LIMIT, alpha=0.45, label="Curtailed")
    for column, colour, label in (
        ("ev_kw", PLANNED, "EVs"),
        ("fast_chargers_kw", INK, "Fast chargers"),
        ("battery_kw", _BATTERY, "Battery"),
    ):
        if table[column].to_numpy().any():
            steps(axes, edges, table[column] / scale, color=colour, label=label, linewidth=1.2)


def _table_of_term(result: ResultData, name: str, setting: str) -> pd.DataFrame:
    """Return a table that only a run with `setting` has."""
    if name not in result.tables:
        raise SettingError(f"the result has no table {name!r} to draw: plan it with {setting}")
    return result.tables[name]
