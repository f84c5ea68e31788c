"""The inputs that a network is given."""

from dataclasses import replace

import numpy as np
import pytest
from forecasting_cases import ZONE, synthetic_inputs

from gridchorus.forecasting.calendar import calendar_of, holiday_region
from gridchorus.forecasting.features import Features
from gridchorus.forecasting.record import Cases, weather_on
from gridchorus.forecasting.settings import ForecastSettings
from gridchorus.forecasting.training import draw_cases, split_history
from gridchorus.scenario.series import TimeSeries


@pytest.fixture(scope="module")
def record():
    return split_history(*synthetic_inputs(320), ZONE, 60, ForecastSettings(), (0.7, 0.15)).record


@pytest.mark.parametrize("kind", ["ensemble", "thesis"])
def test_no_training_input_depends_on_load_from_its_origin_on(record, kind):
    # Around both clock changes, where a day back on the clock is 23 or 25 hours.
    changes = np.flatnonzero(np.diff(record.calendar.offset_minutes))
    assert len(changes) == 2
    for origin in [200, *(change + shift for change in changes for shift in (-23, -5, 0, 1, 2, 20))]:
        cases = Cases(np.zeros(192, int), np.full(192, origin), origin + np.arange(192))
        other = replace(record, load_kw=np.where(np.arange(record.load_kw.shape[1]) < origin, record.load_kw, 1e6))
        before = Features(record, kind, True)(cases)
        after = Features(other, kind, True)(cases)
        np.testing.assert_array_equal(before.values, after.values)
        np.testing.assert_array_equal(before.base_kw, after.base_kw)


def test_training_cases_stay_in_their_part_and_after_their_origin(record):
    cases = draw_cases(record, 1000, 2000, 5000, np.random.default_rng(0))
    assert cases.slot.min() == 1000 and cases.slot.max() == 1999 and np.all(cases.origin <= cases.slot)


def test_the_thesis_inputs_are_those_of_its_table(record):
    slot = int(np.searchsorted(record.edges, np.datetime64("2024-07-03T16:00")))
    inputs = Features(record, "thesis", True)(Cases(*np.array([[0], [slot - 6], [slot]])))
    celsius, *lags = inputs.values[0, :5]
    assert celsius == pytest.approx(record.weather["temperature_c"][slot])
    wanted = record.load_kw[0, slot - 24 * np.array([1, 2, 3, 7])]
    np.testing.assert_allclose(inputs.base_kw + inputs.scale_kw * lags, wanted, rtol=1e-5)
    # Summer, week 27, Wednesday, and 18:00 on Berlin's clock.
    assert inputs.values[0, 5:].tolist() == [3, 27, 3, 19, 37]


def test_holidays_follow_the_local_date():
    assert [holiday_region(None, zone)[0] for zone in ("Australia/Sydney", ZONE, "UTC")] == ["AU-NSW", "DE", "none"]
    starts = np.array(["2024-10-02T21:30", "2024-10-02T22:00", "2024-10-03T22:00"], "M8[ns]")
    assert calendar_of(starts, ZONE, "DE").holiday.tolist() == [False, True, False]


def test_dew_point_and_condition_index():
    edges = np.datetime64("2024-01-01", "ns") + np.arange(4) * np.timedelta64(1, "h")
    columns = {"temperature_c": [20, 10, 30], "humidity_percent": [50, 100, 70], "condition": [1, 0, 2]}
    labels = {"condition": ("Rain, Partially cloudy", "Clear", "Overcast")}
    series = TimeSeries(edges[:-1], edges[1:], {k: np.array(v, float) for k, v in columns.items()}, categories=labels)
    weather = weather_on(series, edges)
    np.testing.assert_allclose(weather["dew_point_c"], [9.3, 10, 23.9], atol=0.1)
    assert weather["condition"].tolist() == [1, 6, 3]
