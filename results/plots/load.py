"""The plot of the load on the feeder and by aggregator."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...arrays import Floats
from ..data import ResultData, aggregator_profiles
from ..labels import schedule_name
from ..tables import BEFORE
from .selection import aggregator_indices, drawn_schedules, load_limits
from .style import (
    BASE,
    INK,
    LIMIT,
    NARROW_TICKS,
    PLANNED,
    UNCOORDINATED,
    WIDE_TICKS,
    band,
    legend,
    limit_by_slot,
    literal,
    panels,
    power_unit,
    steps,
    styled,
    time_axis,
)

_SMALL_PANELS = 6
_MOST_SCATTERED_PEAKS = 200


@styled
def load(result: ResultData, aggregators: Sequence[str] | None = None) -> Figure:
    """Draw the feeder's load above a small panel for each chosen aggregator."""
    names = result.solution.aggregators
    chosen = _largest_aggregators(result) if aggregators is None else aggregator_indices(result, aggregators)
    columns = [name for name in ("base_kw", "load_kw", BEFORE + "load_kw") if name in result.aggregators]
    profiles = {name: aggregator_profiles(result, name) for name in columns}
    # The peaks of all aggregators take the last panel where exactly one is left.
    shows_peaks = aggregators is None and len(chosen) == _SMALL_PANELS - 1
    small = len(chosen) + 1 if shows_peaks else len(chosen)
    across = 2 if small in (2, 4) else min(small, 3)
    rows = math.ceil(small / max(across, 1))
    figure, (top, *others) = panels([(1, 2.5)] + [(across, 1.3)] * rows)

    _draw_load(top, result, {name: result.slots[name].to_numpy() for name in columns}, wide=True)
    top.set_title("Load on the feeder" if result.about.has_feeder else "Total load")
    legend(top)
    for axes, index in zip(others, chosen, strict=False):
        caps_kw = {name: values[index] for name, values in load_limits(result).items()}
        _draw_load(
            axes, result, {name: values[index] for name, values in profiles.items()}, wide=False, caps_kw=caps_kw
        )
        axes.set_title(f"Aggregator {literal(names[index], 20)}", fontsize=9)
    if shows_peaks:
        _draw_peaks(others[len(chosen)], result, profiles)
    for axes in others[small:]:
        axes.remove()
    return figure


def _largest_aggregators(result: ResultData) -> list[int]:
    """Return all aggregators if they fit, or else the capped ones and those with the most EV energy, less a panel."""
    count = len(result.solution.aggregators)
    if count <= _SMALL_PANELS:
        return list(range(count))
    energy = np.abs(aggregator_profiles(result, "ev_kw")).sum(axis=1)
    uncapped = np.ones(count, dtype=bool)
    for limit_kw in load_limits(result).values():
        uncapped &= np.isinf(limit_kw).all(axis=1)
    return np.lexsort((-energy, uncapped))[: _SMALL_PANELS - 1].tolist()


def _draw_load(
    axes: Axes, result: ResultData, profiles: dict[str, Floats], wide: bool, caps_kw: dict[str, Floats] | None = None
) -> None:
    """Draw base load, each schedule's load and the caps. `profiles` are by slot, under the names of their columns."""
    edges = time_axis(axes, result.horizon, WIDE_TICKS if wide else NARROW_TICKS)
    scale, unit = power_unit(*profiles.values())
    base = profiles["base_kw"] / scale
    band(axes, edges, np.zeros_like(base), base, color=BASE, label="Base load")
    band(axes, edges, base, profiles["load_kw"] / scale, color=PLANNED, alpha=0.16)
    width = 1.5 if wide else 1.1
    for prefix, colour, name in drawn_schedules(result):
        steps(axes, edges, profiles[prefix + "load_kw"] / scale, color=colour, label=name, linewidth=width)
    for name, cap_kw in (caps_kw or {}).items():
        _draw_cap(axes, edges, cap_kw / scale, name)
    axes.set_ylabel(unit)


def _draw_cap(axes: Axes, edges: Floats, cap: Floats, name: str) -> None:
    """Draw a connection cap by slot, and name it at the end of the last slot that has one."""
    capped = np.flatnonzero(np.isfinite(cap))
    if not len(capped):
        return
    limit_by_slot(axes, edges, cap)
    last = int(capped[-1])
    share_of_width = (last + 1) / len(cap)
    transform = axes.get_yaxis_transform()
    # The name stands on the side that the load keeps away from.
    side = "bottom" if name == "cap" else "top"
    if side == "top":
        axes.update_datalim([(edges[0], cap[last])])
        axes.set_ymargin(0.18)
    axes.text(share_of_width, float(cap[last]), name, color=LIMIT, ha="right", va=side, transform=transform)


def _draw_peaks(axes: Axes, result: ResultData, profiles: dict[str, Floats]) -> None:
    """Set every aggregator's peak beside its peak under uncoordinated charging, or else under base load alone."""
    compared = BEFORE + "load_kw" in profiles
    before = profiles[BEFORE + "load_kw" if compared else "base_kw"].max(axis=1)
    after = profiles["load_kw"].max(axis=1)
    reference = "Uncoordinated" if compared else "Base load"
    colour = UNCOORDINATED if compared else INK
    scale, unit = power_unit(before, after)
    axes.set_title(f"Peaks of all {len(after):,}", fontsize=9)
    if len(after) < _SMALL_PANELS:
        places = np.arange(len(after))
        axes.bar(places - 0.2, before / scale, width=0.4, color=UNCOORDINATED if compared else BASE)
        axes.bar(places + 0.2, after / scale, width=0.4, color=PLANNED)
        axes.set_xticks(places, [literal(name, 5) for name in result.solution.aggregators])
        axes.set_ylabel(unit)
        axes.xaxis.grid(False)
        return
    if len(after) <= _MOST_SCATTERED_PEAKS:
        axes.scatter(before / scale, after / scale, s=12, c=PLANNED, alpha=0.6, linewidths=0)
        axes.axline((0, 0), slope=1, color=colour, linewidth=1, label="No change")
        axes.set(xlabel=f"{reference} ({unit})", ylabel=f"{literal(schedule_name(result.about))} ({unit})")
        axes.legend(loc="upper left", handlelength=1, borderaxespad=0.1)
    else:
        # Sizes differ too much for points on one scale.
        percent = 100 * after[before > 0] / before[before > 0]
        axes.hist(np.clip(percent, 0, 400), bins=30, color=PLANNED)
        axes.axvline(100, color=colour, linewidth=1)
        axes.set(xlabel=f"% of {reference.lower()}", ylabel="Aggregators")
    axes.locator_params(axis="x", nbins=4)
