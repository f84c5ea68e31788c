"""Forecasts of a horizon: their accuracy, what they may not know, and what is refused."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from forecasting_cases import NOISE_KW, ZONE, between, changed, day, forecast_load, quick, rmse, synthetic_inputs
from hypothesis import given, settings
from hypothesis import strategies as st

from gridchorus.errors import InputError
from gridchorus.forecasting.forecast import prepare_forecaster
from gridchorus.forecasting.settings import ForecastSettings
from gridchorus.scenario.horizon import Horizon
from gridchorus.scenario.series import TimeSeries


def same(one, other):
    return all(np.array_equal(getattr(one, name), getattr(other, name)) for name in ("power_kw", "low_kw", "high_kw"))


def test_the_error_nears_the_noise_and_the_band_holds_its_share_on_each_side(forecaster):
    days = [forecaster.forecast(day().later(n)) for n in range(50)]
    power = np.hstack([one.power_kw for one in days])
    low = np.hstack([one.low_kw for one in days])
    high = np.hstack([one.high_kw for one in days])
    actual = np.hstack([one.actual_kw for one in days])
    assert np.sqrt(np.mean((power - actual) ** 2)) < 1.4 * NOISE_KW
    assert 0.01 < np.mean(actual > high) < 0.1
    assert 0.01 < np.mean(actual < low) < 0.1


@pytest.mark.parametrize(
    "chosen",
    [quick(), quick(model="thesis", effort=0.02), quick(method="yesterday")],
    ids=["ann", "thesis", "yesterday"],
)
def test_changing_the_future_changes_neither_training_nor_forecast(chosen):
    load, weather = synthetic_inputs()
    horizon = day(hours=72)
    chosen = replace(chosen, confidence=0.9)
    other = changed(load, load.start >= horizon.edges[0], 1e4)
    assert same(forecast_load(load, weather, horizon, chosen), forecast_load(other, weather, horizon, chosen))


@settings(max_examples=25)
@given(st.integers(0, 20 * 288), st.integers(0, 200), st.sampled_from([5, 15, 30, 45, 60]), st.booleans())
def test_a_refresh_reads_nothing_that_ends_after_its_moment(forecaster, start, later, step_minutes, ann):
    first = pd.Timestamp("2024-03-20", tz="UTC") + pd.Timedelta(minutes=5 * start)
    horizon = Horizon(first, 48, step_minutes, ZONE)
    now = first + pd.Timedelta(minutes=5 * later)
    if not ann:
        forecaster = prepare_forecaster(forecaster.load, None, horizon, quick(method="yesterday", confidence=0.9))
    other = replace(forecaster, load=changed(forecaster.load, forecaster.load.end > now.to_datetime64(), -1e4))
    forecast = forecaster.forecast(horizon, now)
    assert same(forecast, other.forecast(horizon, now))
    assert np.all(forecast.low_kw <= forecast.power_kw) and np.all(forecast.power_kw <= forecast.high_kw)


def test_a_refresh_holds_what_was_measured_and_follows_a_surprise(forecaster):
    horizon = day()
    now = horizon.start + pd.Timedelta(hours=6)
    forecast = forecaster.forecast(horizon, now)
    assert np.array_equal(forecast.power_kw[:, :6], forecast.actual_kw[:, :6])
    assert np.array_equal(forecast.high_kw[:, :6], forecast.low_kw[:, :6])
    assert not np.array_equal(forecast.power_kw[:, 6:], forecaster.forecast(horizon).power_kw[:, 6:])
    with pytest.raises(InputError, match="time zone"):
        forecaster.forecast(horizon, now.tz_localize(None))


@pytest.mark.parametrize("start", ["2024-03-31T00:00", "2024-10-27T00:00"])
def test_the_evening_peak_stays_at_six_on_the_clock_when_it_changes(forecaster, start):
    load, weather = synthetic_inputs(320)
    horizon = day(start, hours=48)
    forecast = replace(forecaster, load=load, weather=weather).forecast(horizon)
    peaks = [first + forecast.power_kw[0, first : first + 24].argmax() for first in (0, 24)]
    assert [horizon.times[peak].hour for peak in peaks] == [18, 18]


def test_finer_slots_keep_the_energy_of_the_meters(forecaster):
    fine = forecaster.forecast(day(step_minutes=5)).power_kw
    np.testing.assert_allclose(fine.reshape(1, 24, 12).mean(axis=2), forecaster.forecast(day()).power_kw)


def test_a_week_of_five_minute_slots():
    load, weather = synthetic_inputs(45, step_minutes=5)
    forecast = forecast_load(load, weather, day("2024-02-05T12:00", 168, 5), quick(hidden=[16], effort=0.3))
    assert forecast.power_kw.shape == (1, 2016) and forecast.low_kw is None
    assert rmse(forecast) < 2 * NOISE_KW


def test_one_model_serves_many_profiles_of_any_size(forecaster):
    load = forecaster.load
    sizes = np.geomspace(1e-3, 1e5, 500)
    columns = {f"bus {n}": size * load.columns["homes"] for n, size in enumerate(sizes)}
    many = replace(forecaster, load=replace(load, columns=columns)).forecast(day())
    np.testing.assert_allclose(many.power_kw, sizes[:, None] * forecaster.forecast(day()).power_kw, rtol=1e-4)


def test_training_takes_a_sample_of_many_profiles_and_constant_ones_stay_constant():
    load, weather = synthetic_inputs(40)
    columns = {str(n): load.columns["homes"] * n for n in range(100)} | {"flat": np.full(len(load), 7.0)}
    forecast = forecast_load(replace(load, columns=columns), weather, day("2024-02-05T12:00"), quick(confidence=0.95))
    np.testing.assert_allclose(forecast.high_kw[[0, -1]], np.broadcast_to([[0], [7]], (2, 24)), atol=0.05)
    assert any("64 of the 101" in note for note in forecast.notes)


def test_the_seed_decides_the_model():
    def with_seed(seed):
        return forecast_load(*synthetic_inputs(), day(), quick(), seed)

    first = with_seed(1)
    assert same(first, with_seed(1)) and not same(first, with_seed(2))


def test_gaps_are_bridged_and_reported():
    load, weather = synthetic_inputs()
    load = changed(
        load, between(load, "2024-02-01", "2024-02-04") | between(load, "2024-04-09", "2024-04-10T10"), np.nan
    )
    weather = changed(weather, between(weather, "2024-03-01", "2024-03-12"), np.nan)
    weather = changed(weather, between(weather, "2024-04-10T15", "2024-04-10T17"), np.nan)
    forecast = forecast_load(load, weather, day(), quick(effort=0.5, hidden=[32]))
    notes = " ".join(forecast.notes)
    assert "lacks 72 of" in notes and "lacks 34 values in the week" in notes
    assert "missing in 264 slots of the history" in notes and "missing in 2 slots of the horizon" in notes
    assert rmse(forecast) < 2.5 * NOISE_KW


def test_weather_that_ends_before_the_horizon_is_left_out():
    load, weather = synthetic_inputs()
    forecast = forecast_load(load, changed(weather, weather.start >= day().edges[0], np.nan), day(), quick())
    assert same(forecast, forecast_load(load, None, day(), quick()))
    assert any("temperature_c" in note for note in forecast.notes)


def test_a_horizon_past_the_files_end_has_no_actual_load(forecaster):
    load = forecaster.load
    forecast = replace(forecaster, load=changed(load, load.start >= day().edges[0], np.nan)).forecast(day())
    assert forecast.actual_kw is None and same(forecast, forecaster.forecast(day()))


@pytest.mark.parametrize(
    ("start", "method", "message"),
    [
        ("2024-01-11T01:00", "ann", "load.csv has 10 days .* at least 28"),
        ("2023-12-01T00:00", "ann", "has 0 days"),
        ("2024-06-01T00:00", "ann", "8 days ahead"),
        ("2024-01-01T12:00", "yesterday", "needs a day of load"),
        ("2023-12-01T00:00", "yesterday", "no load before"),
        ("2024-06-01T00:00", "perfect", "does not cover"),
    ],
)
def test_too_little_load_is_refused_with_what_is_needed(start, method, message):
    with pytest.raises(InputError, match=message):
        forecast_load(*synthetic_inputs(), day(start), quick(method=method))


def test_the_least_history_is_enough_and_is_called_short():
    forecast = forecast_load(*synthetic_inputs(), day("2024-01-29T01:00"), quick(effort=1))
    assert rmse(forecast) < 3 * NOISE_KW and "from 28 days of load" in forecast.notes[-1]


def test_an_empty_profile_is_named(forecaster):
    load = forecaster.load
    load = replace(load, columns=load.columns | {"new bus": np.full(len(load), np.nan)})
    with pytest.raises(InputError, match=r"'new bus' has 0\.0 days"):
        replace(forecaster, load=load).forecast(day())


@pytest.mark.parametrize(
    "bad",
    [
        {"method": "arima"},
        {"model": "big"},
        {"confidence": 95},
        {"confidence": float("nan")},
        {"hidden": []},
        {"members": 0},
        {"effort": -1},
        {"holidays": "ZZ"},
        {"holidays": "DE-XX"},
        {"path": "nowhere.safetensors"},
    ],
)
def test_a_bad_setting_is_named(bad):
    with pytest.raises(InputError, match=f"forecast.{next(iter(bad))}"):
        forecast_load(*synthetic_inputs(), day(), quick(**bad))


def test_yesterday_and_perfect_by_hand():
    start = np.datetime64("2024-01-01", "ns") + np.arange(8) * np.timedelta64(12, "h")
    load = TimeSeries(start, start + np.timedelta64(12, "h"), {"a": np.array([1, 2, 3, np.nan, 5, 6, 7, 8.0])})
    horizon = Horizon(pd.Timestamp("2024-01-03", tz="UTC"), 4, 720, "UTC")
    yesterday = forecast_load(load, None, horizon, ForecastSettings("yesterday"))
    assert yesterday.power_kw.tolist() == [[3, 2, 3, 2]] and "earlier day" in yesterday.notes[0]
    perfect = forecast_load(load, None, horizon, ForecastSettings("perfect", confidence=0.99))
    assert perfect.low_kw.tolist() == perfect.high_kw.tolist() == perfect.actual_kw.tolist() == [[5, 6, 7, 8]]
