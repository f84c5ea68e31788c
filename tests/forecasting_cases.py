"""Small synthetic loads whose noise, and so whose best possible forecast, is known."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gridchorus.forecasting.forecast import prepare_forecaster
from gridchorus.forecasting.settings import ForecastSettings
from gridchorus.scenario.horizon import Horizon
from gridchorus.scenario.series import TimeSeries

ZONE = "Europe/Berlin"
NOISE_KW = 2.0


def synthetic_inputs(days=120, step_minutes=60, first="2024-01-01", seed=0):
    """Return load that follows the clock, weekends and the cold, plus white noise, and its weather."""
    step = np.timedelta64(step_minutes, "m")
    start = np.datetime64(first, "ns") + np.arange(days * 1440 // step_minutes) * step
    clock = pd.DatetimeIndex(start, tz="UTC").tz_convert(ZONE)
    hour = (clock.hour + clock.minute / 60).to_numpy()
    random = np.random.default_rng(seed)
    celsius = np.interp(np.arange(len(start)) * step_minutes / 1440, np.arange(days + 1), random.normal(8, 4, days + 1))
    peak_kw = 30 * np.exp(-0.5 * ((hour - 18) / 1.5) ** 2)
    weekend_kw = np.where(clock.dayofweek >= 5, 8, 0)
    load_kw = 40 + peak_kw + weekend_kw + 1.5 * (16 - celsius) + random.normal(0, NOISE_KW, len(start))
    return (
        TimeSeries(start, start + step, {"homes": load_kw}, "load.csv"),
        TimeSeries(start, start + step, {"temperature_c": celsius}, "weather.csv"),
    )


def day(start="2024-04-10T12:00", hours=24, step_minutes=60):
    return Horizon.local(start, ZONE, hours, step_minutes)


def quick(**changes):
    return ForecastSettings(**{"effort": 0.1, "members": 2, "hidden": [8], "cache": False} | changes)


def forecast_load(load, weather, horizon, *settings):
    return prepare_forecaster(load, weather, horizon, *settings).forecast(horizon)


def changed(series, where, value):
    return replace(series, columns={name: np.where(where, value, old) for name, old in series.columns.items()})


def between(series, first, last):
    return (series.start >= np.datetime64(first)) & (series.start < np.datetime64(last))


def rmse(forecast):
    return np.sqrt(np.mean((forecast.power_kw - forecast.actual_kw) ** 2))
