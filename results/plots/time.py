"""Plots over the horizon: load, voltage, schedules, prices and the terms' own profiles."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from ...arrays import Floats
from ...errors import InputError
from ..data import ResultData
from ..labels import split_unit, subject
from ..tables import BEFORE
from . import style as canvas
from .style import BASE, INK, LIMIT, PLANNED, UNCOORDINATED, band, clock, legend, literal, panels, steps, styled

_PANELS = 6
_IDLE = "#e4e7eb"


@styled
def load(result: ResultData, aggregators: Sequence[str] | None = None) -> Figure:
    names, chosen = result.solution.aggregators, _choose(result, aggregators)
    columns = [name for name in ("base_kw", "load_kw", BEFORE + "load_kw", "cap_kw") if name in result.aggregators]
    profiles = {name: profiles_of(result, name) for name in columns}
    overview = aggregators is None and len(names) >= _PANELS - 1 and len(chosen) < _PANELS
    small = len(chosen) + overview
    across = 2 if small in (2, 4) else min(small, 3)
    figure, (top, *others) = panels([(1, 2.5)] + [(across, 1.3)] * -(-small // max(across, 1)))
    _draw_load(top, result, {name: result.slots[name].to_numpy() for name in columns if name != "cap_kw"}, 9)
    top.set_title("Load on the feeder")
    legend(top)
    for axes, index in zip(others, chosen, strict=False):
        _draw_load(axes, result, {name: rows[index] for name, rows in profiles.items()}, 5)
        axes.set_title(f"Aggregator {literal(names[index], 20)}", fontsize=9)
    if overview:
        _draw_peaks(others[len(chosen)], result, profiles)
    for axes in others[small:]:
        axes.remove()
    return figure


@styled
def voltage(result: ResultData) -> Figure:
    slots, about = result.slots, result.about
    # A network without ratings has a loading of zero everywhere.
    rated = bool(slots["highest_loading_percent"].to_numpy().any())
    figure, (upper, *below) = panels([(1, 2.5)] + [(1, 1.5)] * rated)
    edges = clock(upper, result.horizon)
    for prefix, colour, name in cases(result):
        low, high = slots[prefix + "lowest_voltage_pu"], slots[prefix + "highest_voltage_pu"]
        band(upper, edges, low, high, color=colour, alpha=0.14)
        steps(upper, edges, low, color=colour, label=name)
        steps(upper, edges, high, color=colour, linewidth=0.8)
        if low.isna().to_numpy().any():
            shade = {"color": colour, "alpha": 0.3, "transform": upper.get_xaxis_transform(), "label": "Collapse"}
            band(upper, edges, np.zeros(len(low)), low.isna(), **shade)
    dashed = {"color": LIMIT, "linestyle": "--", "linewidth": 1}
    bottom, top = upper.get_ylim()
    # A limit far from every voltage would flatten the band, so it is only named.
    distance = {about.vmin: bottom - about.vmin, about.vmax: about.vmax - top}
    near = [limit for limit, away in distance.items() if away <= max(top - bottom, min(distance.values()))]
    for limit in near:
        upper.axhline(limit, label=f"Limits {about.vmin:g} and {about.vmax:g}" if limit == near[0] else None, **dashed)
    upper.set(title="AC voltage, lowest to highest bus", ylabel="pu")
    legend(upper)
    for lower in below:
        clock(lower, result.horizon)
        for prefix, colour, _ in cases(result):
            steps(lower, edges, slots[prefix + "highest_loading_percent"], color=colour)
        lower.axhline(100, **dashed)
        lower.set(title="Most loaded line or transformer", ylabel="% of rating")
        lower.set_ylim(0, 1.05 * max(lower.get_ylim()[1], 100))
    return figure


@styled
def schedules(result: ResultData, aggregator: str | None = None, most: int = 300) -> Figure:
    schedule, horizon = result.solution.schedule, result.horizon
    pool = np.arange(len(schedule.first_slot))
    if aggregator is not None:
        name = result.solution.aggregators[_choose(result, [aggregator])[0]]
        pool = pool[(result.sessions["aggregator"] == name).to_numpy()]
    order = pool[np.argsort(schedule.first_slot[pool] * (horizon.slots + 1) + np.diff(schedule.offset)[pool])]
    rows = order[np.linspace(0, len(order) - 1, min(len(order), max(most, 1))).round().astype(int)]
    power = np.full((len(rows), horizon.slots), np.nan)
    for row, session in zip(power, rows, strict=True):
        values = schedule.power_kw[schedule.offset[session] : schedule.offset[session + 1]]
        row[schedule.first_slot[session] :][: len(values)] = values

    few = len(rows) <= 25
    figure, (axes,) = panels([(1, 3.4)], right=1.1, left=1.3 if few else 0.85)
    edges = clock(axes, horizon)
    sample = f"{len(rows):,} of {len(order):,}" if len(rows) < len(order) else f"{len(rows):,}"
    axes.set_title(f"Schedules of {sample} sessions" + (f" at {literal(aggregator, 30)}" if aggregator else ""))
    if not len(rows):
        canvas.remark(axes, "There are no sessions.")
        return figure
    # One fast charger must not wash out the colours of a fleet of slow ones.
    active = np.abs(power[np.abs(power) > 1e-3])
    top = float(np.quantile(active, 0.995)) if len(active) else 1.0
    charging = [_IDLE, "#6aa5de", PLANNED, "#0a2c55"]
    gives = bool((power < -1e-3).any())
    colours = LinearSegmentedColormap.from_list("power", ["#7a1a10", "#cf4f1f", "#f2ab6d"] * gives + charging)
    extent = (edges[0], edges[-1], len(rows) + 0.5, 0.5)
    image = axes.imshow(
        power, colours, aspect="auto", interpolation="none", vmin=-top if gives else 0, vmax=top, extent=extent
    )
    axes.grid(False)
    if few:
        axes.set_yticks(np.arange(len(rows)) + 1, [literal(name, 14) for name in schedule.session_id[rows]])
    else:
        axes.set_ylabel("Sessions, by arrival")
    figure.colorbar(image, axes.inset_axes((1.02, 0, 0.018, 1)), label="kW (grey: plugged in, idle)")
    return figure


@styled
def prices(result: ResultData) -> Figure:
    titles = {"coordination_per_kwh": "Coordination price", "network_per_kwh": "The network's part of it"}
    duals = [name for name in titles if name in result.aggregators]
    figure, (top, *others) = panels([(1, 1.5)] * (1 + len(duals)))
    edges, slots, unit = clock(top, result.horizon), result.slots, literal(f"{result.about.currency}/kWh", 20)
    steps(top, edges, slots["import_per_kwh"], color=INK, label="Import")
    if not np.allclose(slots["import_per_kwh"], slots["export_per_kwh"]):
        steps(top, edges, slots["export_per_kwh"], color=canvas.SERIES[1], label="Export")
        legend(top)
    top.set(title="Energy price", ylabel=unit)
    for axes, name in zip(others, duals, strict=True):
        # Where no limit binds the price is round-off, which the axis would magnify.
        values = profiles_of(result, name).round(7) + 0.0
        canvas.by_aggregator(axes, clock(axes, result.horizon), values, result.solution.aggregators)
        axes.set(title=titles[name], ylabel=unit)
        legend(axes)
    return figure


@styled
def profile(result: ResultData, name: str) -> Figure:
    known = [column for column in result.aggregators if column not in ("aggregator", "bus", "time")]
    if name not in known:
        raise InputError(f"the result has no profile {name!r}; it has {', '.join(map(str, known))}")
    values, (words, unit) = profiles_of(result, name), split_unit(name, result.about.currency)
    values = np.where(np.isfinite(values), values, np.nan)
    present = np.flatnonzero(np.isfinite(values).any(axis=1))
    summed = name.endswith(("_kw", "_kwh", "_kvar")) and "_per_" not in name and len(present) > 1
    figure, (*top, axes) = panels([(1, 1.5)] * (1 + summed))
    for total in top:
        steps(total, clock(total, result.horizon), np.nansum(values, axis=0), color=PLANNED)
        total.set(title=f"{literal(words, 40)}, in all", ylabel=literal(unit))
    names = [result.solution.aggregators[index] for index in present]
    canvas.by_aggregator(axes, clock(axes, result.horizon), values[present], names)
    axes.set(title=f"{literal(words, 30)}, by aggregator", ylabel=literal(unit))
    legend(axes)
    return figure


def profiles_of(result: ResultData, name: str) -> Floats:
    return result.aggregators[name].to_numpy().reshape(result.about.aggregators, result.about.slots)


def cases(result: ResultData) -> list[tuple[str, str, str]]:
    """The column prefix, colour and name of each schedule to draw, the result's own last."""
    compared = BEFORE + "load_kw" in result.slots and result.about.algorithm != "uncoordinated"
    return [(BEFORE, UNCOORDINATED, "Uncoordinated")] * compared + [("", PLANNED, literal(subject(result.about)))]


def _choose(result: ResultData, wanted: Sequence[str] | None) -> list[int]:
    names = result.solution.aggregators
    if wanted is None:
        if len(names) <= _PANELS:
            return list(range(len(names)))
        return np.argsort(-np.abs(profiles_of(result, "ev_kw")).sum(axis=1), kind="stable")[: _PANELS - 1].tolist()
    wanted = [str(name) for name in ([wanted] if isinstance(wanted, str | int) else wanted)]
    found = pd.Index(names).get_indexer(pd.Index(wanted))
    if (found < 0).any():
        known = ", ".join(names[:10]) + (", ..." if len(names) > 10 else "")
        raise InputError(f"the result has no aggregator {wanted[int(np.argmin(found))]!r}; it has {known}")
    return found.tolist()


def _draw_load(axes: Axes, result: ResultData, load_kw: dict[str, Floats], ticks: int) -> None:
    edges, base = clock(axes, result.horizon, ticks), load_kw["base_kw"]
    scale, unit = canvas.power_unit(*(values for name, values in load_kw.items() if name != "cap_kw"))
    band(axes, edges, np.zeros_like(base), base / scale, color=BASE, label="Base load")
    band(axes, edges, base / scale, load_kw["load_kw"] / scale, color=PLANNED, alpha=0.16)
    for prefix, colour, name in cases(result):
        thick = 1.5 if ticks > 5 else 1.1
        steps(axes, edges, load_kw[prefix + "load_kw"] / scale, color=colour, label=name, linewidth=thick)
    if "cap_kw" in load_kw and np.isfinite(cap := load_kw["cap_kw"][0] / scale):
        axes.axhline(cap, color=LIMIT, linestyle="--", linewidth=1)
        axes.text(1, cap, "cap", color=LIMIT, ha="right", va="bottom", transform=axes.get_yaxis_transform())
    axes.set_ylabel(unit)


def _draw_peaks(axes: Axes, result: ResultData, profiles: dict[str, Floats]) -> None:
    """Every aggregator's peak against its peak before."""
    compared = BEFORE + "load_kw" in profiles
    before, after = profiles[BEFORE + "load_kw" if compared else "base_kw"].max(axis=1), profiles["load_kw"].max(axis=1)
    reference = "Uncoordinated" if compared else "Base load"
    colour = UNCOORDINATED if compared else INK
    scale, unit = canvas.power_unit(before, after)
    axes.set_title(f"Peaks of all {len(after):,}", fontsize=9)
    if len(after) < _PANELS:
        places = np.arange(len(after))
        axes.bar(places - 0.2, before / scale, 0.4, color=UNCOORDINATED if compared else BASE)
        axes.bar(places + 0.2, after / scale, 0.4, color=PLANNED)
        axes.set_xticks(places, [literal(name, 5) for name in result.solution.aggregators])
        axes.set_ylabel(unit)
        axes.xaxis.grid(False)
        return
    if len(after) <= 200:
        axes.scatter(before / scale, after / scale, 12, PLANNED, alpha=0.6, linewidths=0)
        axes.axline((0, 0), slope=1, color=colour, linewidth=1, label="No change")
        axes.set(xlabel=f"{reference} ({unit})", ylabel=f"{literal(subject(result.about))} ({unit})")
        axes.legend(loc="upper left", handlelength=1, borderaxespad=0.1)
    else:
        # Sizes differ too much for points on one scale.
        axes.hist(np.clip(100 * after[before > 0] / before[before > 0], 0, 400), 30, color=PLANNED)
        axes.axvline(100, color=colour, linewidth=1)
        axes.set(xlabel=f"% of {reference.lower()}", ylabel="Aggregators")
    axes.locator_params(axis="x", nbins=4)
