"""Pictures of a forecaster's test split."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.figure import Figure

from ...arrays import Floats
from ...forecasting.scoring import ForecastEvaluation
from ...results.plots.style import INK, PLANNED, UNCOORDINATED, legend, literal, mark_times, panels, power_unit, styled

LABELS = {"ann": "ANN", "yesterday": "Yesterday", "last_week": "Last week"}
_COLOURS = {"ann": PLANNED, "yesterday": UNCOORDINATED, "last_week": "#6b7280"}
_MAX_POINTS = 10_000


@styled
def forecast_plot(evaluation: ForecastEvaluation, column: int | None = None) -> Figure:
    """Draw one profile's median and worst week, then the error of all profiles by how far ahead the slot lay."""
    if column is None:
        column = int(evaluation.column[0])
    weeks = _weeks_to_show(evaluation, column)
    figure, axes = panels([(1, 2.0)] * len(weeks) + [(1, 1.5)])
    *week_panels, lead_panel = axes
    for panel, (title, cases) in zip(week_panels, weeks.items(), strict=True):
        _draw_week(panel, evaluation, cases)
        panel.set_title(f"{literal(evaluation.columns[column], 32)}: {title}")
    _draw_error_by_lead(lead_panel, evaluation)
    return figure


def _weeks_to_show(evaluation: ForecastEvaluation, column: int) -> dict[str, np.ndarray]:
    """Return the cases of a profile's median and worst week by title, among the weeks that are over half full."""
    own = np.flatnonzero(evaluation.column == column)
    # A slot that several forecasts cover is drawn from the latest, which comes first.
    _, latest = np.unique(evaluation.time[own], return_index=True)
    own = own[latest]
    week = (evaluation.time[own] - evaluation.time[own[0]]) // np.timedelta64(7, "D")
    weeks = [own[week == number] for number in np.unique(week)]
    fullest = max(map(len, weeks))
    weeks = [cases for cases in weeks if 2 * len(cases) > fullest]
    if len(weeks) == 1:
        return {"test": weeks[0]}
    error_kw = evaluation.forecast_kw["ann"] - evaluation.actual_kw
    weeks.sort(key=lambda cases: np.mean(error_kw[cases] ** 2))
    return {"median week": weeks[(len(weeks) - 1) // 2], "worst week": weeks[-1]}


def _draw_error_by_lead(axes: Axes, evaluation: ForecastEvaluation) -> None:
    """Draw each method's RMSE in each hour after the forecast is made."""
    kw_per_unit, unit = power_unit(evaluation.actual_kw)
    for method, forecast_kw in evaluation.forecast_kw.items():
        squares = pd.Series((forecast_kw - evaluation.actual_kw) ** 2).groupby(evaluation.lead_hours // 1)
        # The 25th hour of the one long day in a year would be a mean of one forecast.
        common = 4 * squares.size() > squares.size().max()
        error = pd.Series(squares.mean()).loc[common] ** 0.5 / kw_per_unit
        axes.plot(error.index + 0.5, error, color=_COLOURS[method], label=LABELS[method])
    axes.set(title="Error by lead", ylabel=f"RMSE, {unit}", ylim=(0, None), xlim=(0, None))
    axes.set_xlabel(f"Hours after the forecast is made, at {evaluation.scores['made_at']}")
    legend(axes)


@styled
def regression_plot(evaluation: ForecastEvaluation) -> Figure:
    """Draw forecast against measured load for each method, with the least-squares line and the correlation R."""
    figure, axes = panels([(len(evaluation.forecast_kw), 2.45)])
    kw_per_unit, unit = power_unit(evaluation.actual_kw)
    actual = evaluation.actual_kw / kw_per_unit
    ends = np.array([actual.min(), actual.max()]) + np.array([-0.05, 0.05]) * (np.ptp(actual) or 1)
    drawn = np.random.default_rng(0).permutation(len(actual))[:_MAX_POINTS]
    for panel, (method, forecast_kw) in zip(axes, evaluation.forecast_kw.items(), strict=True):
        forecast = forecast_kw / kw_per_unit
        panel.plot(actual[drawn], forecast[drawn], ".", color=_COLOURS[method], markersize=2, alpha=0.25)
        panel.plot(ends, ends, color=INK, linewidth=0.8, linestyle="--", label="Exact")
        title = LABELS[method]
        if np.ptp(actual) > 0 and np.ptp(forecast) > 0:
            slope, offset = np.polyfit(actual, forecast, 1)
            line = f"y = {slope:.2f}x {'-' if offset < 0 else '+'} {abs(offset):.3g}"
            panel.plot(ends, slope * ends + offset, color=INK, linewidth=1.2, label=line)
            title += f", R = {np.corrcoef(actual, forecast)[0, 1]:.3f}"
        panel.set(title=title, xlabel=f"Measured, {unit}", ylabel=f"Forecast, {unit}", xlim=ends, ylim=ends)
        panel.legend(loc="upper left")
    return figure


def _draw_week(axes: Axes, evaluation: ForecastEvaluation, cases: np.ndarray) -> None:
    """Draw the measured load of some cases, with the ANN's forecast and its band."""
    step = np.timedelta64(evaluation.model.design.step_minutes, "m")
    slot = (evaluation.time[cases] - evaluation.time[cases[0]]) // step
    times = evaluation.time[cases[0]] + np.arange(slot[-1] + 1) * step
    kw_per_unit, unit = power_unit(evaluation.actual_kw)

    def by_slot(values_kw: Floats) -> Floats:
        """Return the values by slot, with NaN in gaps, so that no line is drawn across them."""
        values = np.full(len(times), np.nan)
        values[slot] = values_kw[cases] / kw_per_unit
        return values

    x = date2num(times)
    low = by_slot(evaluation.low_kw)
    high = by_slot(evaluation.high_kw)
    axes.fill_between(x, low, high, color=PLANNED, alpha=0.2, linewidth=0, label="90% band")
    axes.plot(x, by_slot(evaluation.forecast_kw["ann"]), color=PLANNED, linewidth=1.2, label="ANN")
    axes.plot(x, by_slot(evaluation.actual_kw), color=INK, linewidth=0.9, label="Measured")
    axes.set_ylabel(f"Load, {unit}")
    mark_times(axes, pd.DatetimeIndex(times, tz="UTC").tz_convert(evaluation.model.design.timezone))
    legend(axes)
