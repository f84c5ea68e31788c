"""Models saved by earlier releases still open, and forecast what they did then. Never rewrite their files.

Each was trained on `inputs()` before `HORIZON`, with `forecast.hidden=[8]`. `forecast.csv` holds what it forecast.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from forecasting_cases import ZONE, day, forecast_load

from gridchorus.forecasting.settings import ForecastSettings
from gridchorus.scenario.series import TimeSeries

FOLDER = Path(__file__).parents[1] / "fixtures" / "model_format_1"
HORIZON = day("2024-03-30T12:00", hours=48, step_minutes=30)
"""It has a clock change and a public holiday."""


def inputs():
    """Synthetic load with a gap, and every kind of weather. By formula, since numpy's random streams may change."""
    step = np.timedelta64(30, "m")
    count = np.arange(500 * 48)
    start = np.datetime64("2022-11-25", "ns") + count * step
    clock = pd.DatetimeIndex(start, tz="UTC").tz_convert(ZONE)
    hour = (clock.hour + clock.minute / 60).to_numpy()
    days = count / 48
    cloud = 50 + 45 * np.sin(1.3 * days)
    weather = {
        "temperature_c": 12 - 10 * np.cos(days / 58) + 6 * np.sin(0.9 * days) - 3 * np.cos(hour / 24 * 2 * np.pi),
        "humidity_percent": 60 + 25 * np.sin(0.7 * days),
        "cloud_percent": cloud,
        "wind_m_per_s": 4 + 3 * np.sin(2.1 * days),
        "visibility_km": 20 + 9 * np.sin(1.7 * days),
        "irradiance_w_per_m2": (900 - 7 * cloud) * np.maximum(-np.cos(2 * np.pi * days), 0),
        "condition": cloud // 34,
    }
    load_kw = 50 + 30 * np.exp(-(((hour - 18) / 2) ** 2)) + np.where(clock.dayofweek >= 5, 8, 0) + 2 * np.sin(count**2)
    load_kw += np.abs(weather["temperature_c"] - 18) - 0.03 * weather["irradiance_w_per_m2"]
    load_kw[-520:-510] = np.nan
    labels = {"condition": ("Clear", "Partly cloudy", "Rain")}
    return (
        TimeSeries(start, start + step, {"homes": load_kw}, "load.csv"),
        TimeSeries(start, start + step, weather, "weather.csv", categories=labels),
    )


@pytest.mark.parametrize("kind", ["ensemble", "thesis"])
def test_a_model_of_format_1_forecasts_what_it_did(kind):
    saved = ForecastSettings(path=str(FOLDER / f"{kind}.safetensors"), confidence=0.95)
    forecast = forecast_load(*inputs(), HORIZON, saved)
    pinned = pd.read_csv(FOLDER / "forecast.csv")
    for name in ("power_kw", "low_kw", "high_kw"):
        np.testing.assert_allclose(getattr(forecast, name)[0], pinned[f"{kind}_{name}"], atol=2e-3)
    assert np.std(forecast.power_kw - forecast.actual_kw) < np.std(forecast.actual_kw) / 3
