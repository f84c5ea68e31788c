"""The plot of how a run converged, and the logarithmic panels by iteration that it is made of."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from ...agents.tolerances import LIMIT_TOLERANCE
from ..data import ResultData
from .style import LIMIT, SERIES, legend, panels, remark, styled

_SMALLEST_DRAWN = 1e-12
_MOST_MARKED_POINTS = 60


@styled
def convergence(result: ResultData) -> Figure:
    """Draw the residuals, the gap, the worst violation and the penalties, by iteration."""
    history = result.history
    if not len(history):
        figure, (axes,) = panels([(1, 0.6)])
        remark(axes, "This run has no iterations.")
        axes.set_axis_off()
        return figure
    figure, (residuals, gap, violation, penalties) = panels([(2, 2.0), (2, 1.4)])
    iteration = history["iteration"].to_numpy()
    first, second = SERIES[:2]

    log_curve(residuals, iteration, history["primal_residual"], first, "Primal")
    log_curve(residuals, iteration, history["dual_residual"], second, "Dual")

    objective = history["objective"].to_numpy()
    size = max(abs(result.objective), _SMALLEST_DRAWN)
    # Breaking a limit lowers the objective, which must not look like accuracy.
    within = (history["worst_violation"].to_numpy() <= LIMIT_TOLERANCE) & (result.about.model_status != "infeasible")
    best_bound = np.where(within, np.fmax.accumulate(history["lower_bound"].to_numpy()), np.nan)
    log_curve(gap, iteration, abs(objective - result.objective) / size, first, "To the end")
    log_curve(gap, iteration, (objective - best_bound) / size, second, "Certified")

    log_curve(violation, iteration, history["worst_violation"], LIMIT)

    log_curve(penalties, iteration, history["ev_penalty"], first, "EV link")
    log_curve(penalties, iteration, history["dso_penalty"], second, "DSO link")
    if penalties.lines:
        # The two are often equal.
        penalties.lines[-1].set_linestyle("--")

    titles = {
        residuals: "Residuals",
        gap: "Relative gap",
        violation: "Worst violation (pu or share)",
        penalties: "Penalties (per kWh)",
    }
    for axes, title in titles.items():
        finish_log_panel(axes, title, last_iteration=iteration[-1])
        legend(axes)
    return figure


def log_curve(axes: Axes, iteration: np.ndarray, values: Any, colour: object, label: str | None = None) -> None:
    """Draw values by iteration. Zero has no place on a logarithmic axis, and leaves a gap."""
    values = np.asarray(values, float)
    drawn = np.isfinite(values) & (values > _SMALLEST_DRAWN)
    if drawn.any():
        marker = "o" if np.count_nonzero(drawn) <= _MOST_MARKED_POINTS else ""
        shown = np.where(drawn, values, np.nan)
        axes.plot(iteration, shown, color=colour, label=label, marker=marker, markersize=2.5, linewidth=1.2)


def finish_log_panel(axes: Axes, title: str, last_iteration: int) -> None:
    """Scale a panel to whole powers of ten around its curves, or say that it has none."""
    if axes.lines:
        scale_to_powers_of_ten(axes, *axes.dataLim.intervaly)
    else:
        remark(axes, "None")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.set(title=title, xlabel="Iteration", xlim=(0, last_iteration + max(0.02 * last_iteration, 0.5)))


def scale_to_powers_of_ten(axes: Axes, low: float, high: float) -> None:
    """Make the vertical axis logarithmic, between the whole powers of ten around two values."""
    axes.set_yscale("log")
    axes.set_ylim(10 ** np.floor(np.log10(low) - 0.05), 10 ** np.ceil(np.log10(high) + 0.05))
    axes.yaxis.set_major_locator(LogLocator(numticks=5))
    axes.yaxis.set_major_formatter(FuncFormatter(_power_of_ten))
    axes.yaxis.set_minor_locator(NullLocator())


def _power_of_ten(value: float, _position: int) -> str:
    """Label a tick in plain text, since setting powers as mathematics takes longer than the rest of the plot."""
    return f"{value:g}" if 0.01 <= value < 1e4 else f"1e{np.log10(value):.0f}"
