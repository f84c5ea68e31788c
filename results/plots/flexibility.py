"""Plots of the fleet's envelope, its reserve, transformers and sites."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...errors import InputError, nearest
from ..data import ResultData
from ..envelope import CLASSES
from .style import (
    BASE,
    INK,
    LIMIT,
    PLANNED,
    SERIES,
    band,
    clock,
    legend,
    literal,
    panels,
    power_unit,
    remark,
    steps,
    styled,
)
from .time import cases, profiles_of

_DASHED = {"color": LIMIT, "linestyle": "--", "linewidth": 1}
_SUN = "#e0b21a"


@styled
def envelope(result: ResultData) -> Figure:
    figure, rows = panels([(3, 1.7), (3, 1.7)])
    for name, upper, lower in zip(CLASSES, rows[:3], rows[3:], strict=True):
        part, edges = result.envelope[result.envelope["class"] == name], clock(upper, result.horizon, 5)
        clock(lower, result.horizon, 5)
        upper.set_title(name.capitalize())
        if not np.any(part["cars"]):
            remark(upper, "No cars")
            remark(lower, "No cars")
            continue
        scale, unit = power_unit(part["lowest_kw"], part["highest_kw"])
        band(
            upper,
            edges,
            part["lowest_kw"] / scale,
            part["highest_kw"] / scale,
            color=PLANNED,
            alpha=0.18,
            label="Bounds",
        )
        steps(upper, edges, part["planned_kw"] / scale, color=PLANNED, linewidth=1.2, label="Plan")
        upper.set_ylabel(f"Power ({unit})")
        scale, unit = power_unit(part["lowest_kwh"], part["highest_kwh"])
        low, planned, high = (np.append(0, part[f"{each}_kwh"]) / scale for each in ("lowest", "planned", "highest"))
        lower.fill_between(edges, low, high, color=PLANNED, alpha=0.18, linewidth=0)
        lower.plot(edges, planned, color=PLANNED, linewidth=1.2)
        lower.set_ylabel(f"Energy gained ({unit}h)")
    # One legend, where it has most room beside a title.
    for axes in [axes for axes in rows[:3] if axes.get_legend_handles_labels()[0]][:1]:
        legend(axes)
    return figure


@styled
def reserve(result: ResultData) -> Figure:
    table, slots = _table(result, "reserve", "aggregator=reserve"), result.slots
    figure, (upper, lower) = panels([(1, 2.5), (1, 1.7)])
    edges, planned = clock(upper, result.horizon), slots["ev_kw"]
    clock(lower, result.horizon)
    scale, unit = power_unit(planned + table["reserve_down_kw"])
    for name, label, alpha in (("reserve", "Held", 0.15), ("bid", "Bid", 0.3)):
        low, high = planned - table[f"{name}_up_kw"], planned + table[f"{name}_down_kw"]
        band(upper, edges, low / scale, high / scale, color=PLANNED, alpha=alpha, label=label)
    steps(upper, edges, planned / scale, color=PLANNED, label="Planned")
    upper.set(title="EV power, and how far a call can move it", ylabel=unit)
    low, high = table["down_lowest_voltage_pu"], table["up_lowest_voltage_pu"]
    band(lower, edges, low, high, color=PLANNED, alpha=0.15, label="Full call, either way")
    steps(lower, edges, slots["lowest_voltage_pu"], color=PLANNED, label="Planned")
    lower.axhline(result.about.vmin, label="Limit", **_DASHED)
    lower.set(title="Lowest AC voltage", ylabel="pu")
    legend(upper)
    legend(lower)
    return figure


@styled
def transformer(result: ResultData, name: str | None = None) -> Figure:
    units, table = _table(result, "transformers", "dso=transformer_ageing"), result.tables["hot_spots"]
    names = units["transformer"].tolist()
    if name is not None and name not in names:
        raise InputError(f"the result has no transformer {name!r}.{nearest(name, names)}")
    index = int(np.nan_to_num(units["hottest_spot_c"].to_numpy()).argmax()) if name is None else names.index(name)
    unit, table = units.iloc[index], table[table["transformer"] == names[index]]
    figure, (upper, lower) = panels([(1, 2.2), (1, 1.5)])
    edges = clock(upper, result.horizon)
    clock(lower, result.horizon)
    upper.plot(edges[1:], table["ambient_c"], color=SERIES[-1], linewidth=1, label="Air")
    for prefix, colour, label in cases(result):
        upper.plot(edges[1:], table[prefix + "hot_spot_c"], color=colour, label=label)
        steps(lower, edges, table[prefix + "loading_percent"], color=colour)
    if np.isfinite(unit["cap_c"]):
        upper.axhline(unit["cap_c"], label="Cap", **_DASHED)
    upper.set(title=f"Hot spot: {literal(names[index], 36)}", ylabel="°C")
    lower.set(title="Its load", ylabel=f"% of {unit['rating_kva']:,.0f} kVA", ylim=(0, None))
    legend(upper)
    return figure


@styled
def site(result: ResultData) -> Figure:
    table = _table(result, "site", "aggregator=site")
    stores = table["battery_kwh"].to_numpy().any()
    figure, (meter, parts, *store) = panels([(1, 2.0), (1, 2.0)] + [(1, 1.2)] * int(stores))
    edges = clock(meter, result.horizon)
    scale, unit = power_unit(table.filter(like="meter_kw").to_numpy())
    band(meter, edges, 0 * table["base_kw"], table["base_kw"] / scale, color=BASE, label="Base load")
    for prefix, colour, label in cases(result):
        steps(meter, edges, table[prefix + "meter_kw"] / scale, color=colour, label=label)
    if "cap_kw" in result.aggregators and np.isfinite(cap := profiles_of(result, "cap_kw")[:, 0].sum()):
        meter.axhline(cap / scale, label="Connection", **_DASHED)
    meter.set(title="At the meter", ylabel=unit)

    clock(parts, result.horizon)
    used = table["pv_kw"] + table["curtailed_kw"]
    for low, high, colour, label in ((used, 0 * used, _SUN, "PV used"), (table["pv_kw"], used, LIMIT, "Curtailed")):
        if np.max(high - low) > 1e-6:
            band(parts, edges, low / scale, high / scale, color=colour, alpha=0.45, label=label)
    for name, colour, label in (
        ("ev", PLANNED, "EVs"),
        ("fast_chargers", INK, "Fast chargers"),
        ("battery", SERIES[1], "Battery"),
    ):
        if table[f"{name}_kw"].to_numpy().any():
            steps(parts, edges, table[f"{name}_kw"] / scale, color=colour, label=label, linewidth=1.2)
    parts.set(title="Behind it", ylabel=unit)
    for axes in store:
        clock(axes, result.horizon)
        axes.plot(edges[1:], table["battery_kwh"], color=SERIES[1])
        axes.set(title="In the battery", ylabel="kWh", ylim=(0, 1.1 * table["battery_kwh"].max()))
    legend(meter)
    legend(parts)
    return figure


def _table(result: ResultData, name: str, key: str) -> pd.DataFrame:
    if name not in result.tables:
        raise InputError(f"the result has no table {name!r} to draw: plan it with {key}")
    return result.tables[name]
