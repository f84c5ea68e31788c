"""Plots over the horizon: voltage, schedules, prices and the terms' own profiles."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from ...arrays import Floats, Ints
from ...coordination.model.solution import Schedule
from ...errors import SettingError
from ..data import ResultData, aggregator_profiles
from ..labels import split_unit
from .selection import aggregator_indices, drawn_schedules
from .style import (
    INK,
    LIMIT_LINE,
    PLANNED,
    SERIES,
    band,
    by_aggregator,
    legend,
    literal,
    panels,
    remark,
    steps,
    styled,
    time_axis,
)

_DISCHARGING_SHADES = ("#7a1a10", "#cf4f1f", "#f2ab6d")
_IDLE_SHADE = "#e4e7eb"
_CHARGING_SHADES = ("#6aa5de", PLANNED, "#0a2c55")
_IDLE_KW = 1e-3
_MOST_NAMED_SESSIONS = 25
_PRICE_TITLES = {"coordination_per_kwh": "Coordination price", "network_per_kwh": "The network's part of it"}


@styled
def voltage(result: ResultData) -> Figure:
    """Draw the band of AC voltages, and below it the highest loading if the network has ratings."""
    # A network without ratings has a loading of zero everywhere.
    if result.slots["highest_loading_percent"].to_numpy().any():
        figure, (upper, lower) = panels([(1, 2.5), (1, 1.5)])
        _draw_loading(lower, result)
    else:
        figure, (upper,) = panels([(1, 2.5)])
    edges = time_axis(upper, result.horizon)
    for prefix, colour, name in drawn_schedules(result):
        low = result.slots[prefix + "lowest_voltage_pu"]
        high = result.slots[prefix + "highest_voltage_pu"]
        band(upper, edges, low, high, color=colour, alpha=0.14)
        steps(upper, edges, low, color=colour, label=name)
        steps(upper, edges, high, color=colour, linewidth=0.8)
        collapsed = low.isna().to_numpy()
        if collapsed.any():
            share_of_height = np.where(collapsed, 1.0, 0.0)
            shade = {"color": colour, "alpha": 0.3, "transform": upper.get_xaxis_transform(), "label": "Collapse"}
            band(upper, edges, np.zeros(len(low)), share_of_height, **shade)
    _draw_voltage_limits(upper, result.about.vmin, result.about.vmax)
    upper.set(title="AC voltage, lowest to highest bus", ylabel="pu")
    legend(upper)
    return figure


def _draw_voltage_limits(axes: Axes, vmin: float, vmax: float) -> None:
    """Draw the nearer limit, and the other if it is near too. A far one would flatten the band, so it is only named."""
    bottom, top = axes.get_ylim()
    distances = {vmin: bottom - vmin, vmax: vmax - top}
    farthest_drawn = max(top - bottom, min(distances.values()))
    label = f"Limits {vmin:g} and {vmax:g}"
    for limit, distance in distances.items():
        if distance <= farthest_drawn:
            axes.axhline(limit, label=label, **LIMIT_LINE)
            label = None


def _draw_loading(axes: Axes, result: ResultData) -> None:
    edges = time_axis(axes, result.horizon)
    for prefix, colour, _ in drawn_schedules(result):
        steps(axes, edges, result.slots[prefix + "highest_loading_percent"], color=colour)
    axes.axhline(100, **LIMIT_LINE)
    axes.set(title="Most loaded line or transformer", ylabel="% of rating")
    _, top = axes.get_ylim()
    axes.set_ylim(0, 1.05 * max(top, 100))


@styled
def schedules(result: ResultData, aggregator: str | None = None, most: int = 300) -> Figure:
    """Draw a heat map of the power of at most `most` sessions, which are evenly spaced in the order of arrival."""
    schedule = result.solution.schedule
    ordered = _sessions_by_arrival(result, aggregator)
    places = np.linspace(0, len(ordered) - 1, min(len(ordered), max(most, 1)))
    shown = ordered[places.round().astype(int)]
    named = len(shown) <= _MOST_NAMED_SESSIONS

    figure, (axes,) = panels([(1, 3.4)], right=1.1, left=1.3 if named else 0.85)
    edges = time_axis(axes, result.horizon)
    sample = f"{len(shown):,} of {len(ordered):,}" if len(shown) < len(ordered) else f"{len(shown):,}"
    where = f" at {literal(aggregator, 30)}" if aggregator else ""
    axes.set_title(f"Schedules of {sample} sessions{where}")
    if not len(shown):
        remark(axes, "There are no sessions.")
        return figure

    power_kw = _power_matrix(schedule, shown, result.horizon.slots)
    # One fast charger must not wash out the colours of a fleet of slow ones.
    active_kw = np.abs(power_kw[np.abs(power_kw) > _IDLE_KW])
    highest_kw = float(np.quantile(active_kw, 0.995)) if len(active_kw) else 1.0
    lowest_kw = 0.0
    shades = [_IDLE_SHADE, *_CHARGING_SHADES]
    if (power_kw < -_IDLE_KW).any():
        lowest_kw = -highest_kw
        shades = [*_DISCHARGING_SHADES, *shades]
    image = axes.imshow(
        power_kw,
        cmap=LinearSegmentedColormap.from_list("power", shades),
        aspect="auto",
        interpolation="none",
        vmin=lowest_kw,
        vmax=highest_kw,
        extent=(edges[0], edges[-1], len(shown) + 0.5, 0.5),
    )
    axes.grid(False)
    if named:
        axes.set_yticks(np.arange(len(shown)) + 1, [literal(name, 14) for name in schedule.session_id[shown]])
    else:
        axes.set_ylabel("Sessions, by arrival")
    figure.colorbar(image, axes.inset_axes((1.02, 0, 0.018, 1)), label="kW (grey: plugged in, idle)")
    return figure


def _sessions_by_arrival(result: ResultData, aggregator: str | None) -> Ints:
    """Return the sessions of one aggregator or of all, by their first slot and then by the length of their stay."""
    schedule = result.solution.schedule
    sessions = np.arange(len(schedule.first_slot))
    if aggregator is not None:
        (index,) = aggregator_indices(result, [aggregator])
        sessions = sessions[(result.sessions["aggregator"] == result.solution.aggregators[index]).to_numpy()]
    stay_slots = np.diff(schedule.offset)[sessions]
    return sessions[np.argsort(schedule.first_slot[sessions] * (result.horizon.slots + 1) + stay_slots)]


def _power_matrix(schedule: Schedule, sessions: Ints, slots: int) -> Floats:
    """Return the power of some sessions as [session, slot], with NaN where a car is not plugged in."""
    power_kw = np.full((len(sessions), slots), np.nan)
    for row, session in enumerate(sessions):
        own_kw = schedule.power_kw[schedule.offset[session] : schedule.offset[session + 1]]
        first = schedule.first_slot[session]
        power_kw[row, first : first + len(own_kw)] = own_kw
    return power_kw


@styled
def prices(result: ResultData) -> Figure:
    """Draw the energy price, and a panel for each price by which the agents coordinated."""
    columns = [name for name in _PRICE_TITLES if name in result.aggregators]
    figure, (top, *others) = panels([(1, 1.5)] * (1 + len(columns)))
    edges = time_axis(top, result.horizon)
    slots = result.slots
    unit = literal(f"{result.about.currency}/kWh", 20)
    steps(top, edges, slots["import_per_kwh"], color=INK, label="Import")
    if not np.allclose(slots["import_per_kwh"], slots["export_per_kwh"]):
        steps(top, edges, slots["export_per_kwh"], color=SERIES[1], label="Export")
        legend(top)
    top.set(title="Energy price", ylabel=unit)
    for axes, name in zip(others, columns, strict=True):
        # Where no limit binds the price is round-off, which the axis would magnify. Adding zero turns -0.0 into 0.0.
        values = aggregator_profiles(result, name).round(7) + 0.0
        by_aggregator(axes, time_axis(axes, result.horizon), values, result.solution.aggregators)
        axes.set(title=_PRICE_TITLES[name], ylabel=unit)
        legend(axes)
    return figure


@styled
def profile(result: ResultData, name: str) -> Figure:
    """Draw a column of the table `aggregators`, and its total if it is a quantity that adds up."""
    known = [column for column in result.aggregators if column not in ("aggregator", "bus", "time")]
    if name not in known:
        raise SettingError(f"the result has no profile {name!r}; it has {', '.join(map(str, known))}")
    words, unit = split_unit(name, result.about.currency)
    values = aggregator_profiles(result, name)
    values = np.where(np.isfinite(values), values, np.nan)
    present = np.flatnonzero(np.isfinite(values).any(axis=1))
    adds_up = name.endswith(("_kw", "_kwh", "_kvar")) and "_per_" not in name
    if adds_up and len(present) > 1:
        figure, (total, axes) = panels([(1, 1.5), (1, 1.5)])
        steps(total, time_axis(total, result.horizon), np.nansum(values, axis=0), color=PLANNED)
        total.set(title=f"{literal(words, 40)}, in all", ylabel=literal(unit))
    else:
        figure, (axes,) = panels([(1, 1.5)])
    names = [result.solution.aggregators[index] for index in present]
    by_aggregator(axes, time_axis(axes, result.horizon), values[present], names)
    axes.set(title=f"{literal(words, 30)}, by aggregator", ylabel=literal(unit))
    legend(axes)
    return figure
