"""What the controller takes the base load to be: its forecast, corrected by the latest meter readings."""

from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...scenario.scenario import BaseLoad, Scenario
from ..grid.supervision import RowLoad
from .measurement import Measurement
from .replanning import window

_ERROR_HOURS = 3.0
"""The time constant with which a re-plan expects the forecast's present error to fade."""


def base_by_aggregator(scenario: Scenario, rows: Floats) -> Floats:
    """Sum base-load rows, [row] or [row, slot], by the aggregator that serves them."""
    # Rows that no aggregator serves have the index -1, and so end up in a spare last row.
    summed = np.zeros((len(scenario.aggregators) + 1, *rows.shape[1:]))
    np.add.at(summed, scenario.load.aggregator, rows)
    return summed[:-1]


class LoadEstimator:
    """Keeps the load forecast of a committed horizon, and each row's latest measured error.

    Attributes:
        forecast: The latest forecast. It may be replaced by a newer one of the same shape.
    """

    def __init__(self, outlook: Scenario) -> None:
        self.forecast = outlook.load
        self._outlook = outlook
        self._edges = outlook.horizon.edges
        self._error_kw = np.zeros(len(outlook.load.bus))
        self._error_kvar = np.zeros(len(outlook.load.bus))

    def observe(self, now: Measurement) -> None:
        """Hold the readings against the forecast for the step in which they were taken."""
        slot = int(np.searchsorted(self._edges, now.time, "left")) - 1
        if slot < 0:
            return
        if now.base_kw is not None:
            error_kw = now.base_kw - self.forecast.power_kw[:, slot]
            np.copyto(self._error_kw, error_kw, where=np.isfinite(now.base_kw))
        if now.base_kvar is not None:
            error_kvar = now.base_kvar - self.forecast.reactive_kvar[:, slot]
            np.copyto(self._error_kvar, error_kvar, where=np.isfinite(now.base_kvar))

    def present(self, slot: int) -> RowLoad:
        """Return the load of the present slot: its forecast plus the whole error."""
        return RowLoad(
            power_kw=self.forecast.power_kw[:, slot] + self._error_kw,
            reactive_kvar=self.forecast.reactive_kvar[:, slot] + self._error_kvar,
        )

    def band(self, slots: slice, margin: float) -> tuple[RowLoad, RowLoad]:
        """Return the lowest and the highest load to allow for in some slots, of which the first is the present one.

        They lie beyond the forecast's own band by `margin`, which is a share of each row's peak.
        """
        forecast = self.forecast
        margin_kw = margin * np.abs(forecast.power_kw).max(axis=1)
        low_kw = forecast.power_kw if forecast.low_kw is None else forecast.low_kw
        high_kw = forecast.power_kw if forecast.high_kw is None else forecast.high_kw
        reactive_kvar = self.present(slots.start).reactive_kvar
        lowest = RowLoad(low_kw[:, slots].min(axis=1) - margin_kw + self._error_kw, reactive_kvar)
        highest = RowLoad(high_kw[:, slots].max(axis=1) + margin_kw + self._error_kw, reactive_kvar)
        return lowest, highest

    def outlook_from(self, slot: int) -> Scenario:
        """Return the outlook from a slot on, with the latest forecast plus the present error as it fades."""
        rest = window(replace(self._outlook, load=self.forecast), slice(slot, None))
        hours_ahead = (np.arange(rest.horizon.slots) + 1) * rest.horizon.step_hours
        fading = np.exp(-hours_ahead / _ERROR_HOURS)
        load = _shifted(rest.load, np.outer(self._error_kw, fading), np.outer(self._error_kvar, fading))
        return replace(rest, load=load)


def _shifted(load: BaseLoad, shift_kw: Floats, shift_kvar: Floats) -> BaseLoad:
    """Return a forecast and its band, moved by [row, slot] amounts."""
    return replace(
        load,
        power_kw=load.power_kw + shift_kw,
        reactive_kvar=load.reactive_kvar + shift_kvar,
        low_kw=None if load.low_kw is None else load.low_kw + shift_kw,
        high_kw=None if load.high_kw is None else load.high_kw + shift_kw,
        low_kvar=None if load.low_kvar is None else load.low_kvar + shift_kvar,
        high_kvar=None if load.high_kvar is None else load.high_kvar + shift_kvar,
    )
