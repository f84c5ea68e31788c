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


@styled
def forecast_plot(evaluation: ForecastEvaluation, column: int | None = None) -> Figure:
    """One profile's median and worst week, then the error of all profiles by how far ahead the slot lay."""
    column = int(evaluation.column[0]) if column is None else column
    own = np.flatnonzero(evaluation.column == column)
    # A slot that several forecasts cover is drawn from the latest, which comes first.
    own = own[np.unique(evaluation.time[own], return_index=True)[1]]
    week = (evaluation.time[own] - evaluation.time[own[0]]) // np.timedelta64(7, "D")
    weeks = [own[week == number] for number in np.unique(week)]
    weeks = [cases for cases in weeks if 2 * len(cases) > max(map(len, weeks))]
    weeks.sort(key=lambda cases: np.mean((evaluation.forecast_kw["ann"] - evaluation.actual_kw)[cases] ** 2))
    shown = {"median week": weeks[(len(weeks) - 1) // 2], "worst week": weeks[-1]} if weeks[1:] else {"test": weeks[0]}

    figure, axes = panels([(1, 2.0)] * len(shown) + [(1, 1.5)])
    for panel, (title, cases) in zip(axes, shown.items(), strict=False):
        _week(panel, evaluation, cases)
        panel.set_title(f"{literal(evaluation.columns[column], 32)}: {title}")
    per, unit = power_unit(evaluation.actual_kw)
    for method, forecast_kw in evaluation.forecast_kw.items():
        squares = pd.Series((forecast_kw - evaluation.actual_kw) ** 2).groupby(evaluation.lead_hours // 1)
        # The 25th hour of the one long day in a year would be a mean of one forecast.
        error = pd.Series(squares.mean()).loc[4 * squares.size() > squares.size().max()] ** 0.5 / per
        axes[-1].plot(error.index + 0.5, error, color=_COLOURS[method], label=LABELS[method])
    axes[-1].set(title="Error by lead", ylabel=f"RMSE, {unit}", ylim=(0, None), xlim=(0, None))
    axes[-1].set_xlabel(f"Hours after the forecast is made, at {evaluation.scores['made_at']}")
    legend(axes[-1])
    return figure


@styled
def regression_plot(evaluation: ForecastEvaluation) -> Figure:
    """Forecast against measured load for each method, with the least-squares line and the correlation R."""
    figure, axes = panels([(len(evaluation.forecast_kw), 2.45)])
    per, unit = power_unit(evaluation.actual_kw)
    actual = evaluation.actual_kw / per
    ends = np.array([actual.min(), actual.max()]) + np.array([-0.05, 0.05]) * (np.ptp(actual) or 1)
    drawn = np.random.default_rng(0).permutation(len(actual))[:10_000]
    for panel, (method, forecast_kw) in zip(axes, evaluation.forecast_kw.items(), strict=True):
        forecast = forecast_kw / per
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


def _week(axes: Axes, evaluation: ForecastEvaluation, cases: np.ndarray) -> None:
    step = np.timedelta64(evaluation.model.design.step_minutes, "m")
    slot = (evaluation.time[cases] - evaluation.time[cases[0]]) // step
    times = evaluation.time[cases[0]] + np.arange(slot[-1] + 1) * step
    per, unit = power_unit(evaluation.actual_kw)

    def spread(values_kw: Floats) -> Floats:
        """With NaN in gaps, so that no line is drawn across them."""
        values = np.full(len(times), np.nan)
        values[slot] = values_kw[cases] / per
        return values

    x = date2num(times)
    low, high = spread(evaluation.low_kw), spread(evaluation.high_kw)
    axes.fill_between(x, low, high, color=PLANNED, alpha=0.2, linewidth=0, label="90% band")
    axes.plot(x, spread(evaluation.forecast_kw["ann"]), color=PLANNED, linewidth=1.2, label="ANN")
    axes.plot(x, spread(evaluation.actual_kw), color=INK, linewidth=0.9, label="Measured")
    axes.set_ylabel(f"Load, {unit}")
    mark_times(axes, pd.DatetimeIndex(times, tz="UTC").tz_convert(evaluation.model.design.timezone))
    legend(axes)
