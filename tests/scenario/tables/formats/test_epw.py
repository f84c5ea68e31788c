"""EnergyPlus weather files, written here."""

import numpy as np
import pandas as pd
import pytest

import gridchorus as gc
from gridchorus.errors import DataError
from gridchorus.scenario.readers.inspection import inspect_table
from gridchorus.scenario.readers.weather import read_weather
from gridchorus.scenario.tables.options import TableOptions


def row(year=2019, month=7, day=1, hour=1, minute=60, celsius=20.0, sun=300, wind=4.0, cover=5, visibility=12.0):
    sunshine = f"0,0,350,{sun},700,80,0,0,0,0"
    sky = f"180,{wind},{cover},2,{visibility},77777,9,999999999,0,0.1,0,88,0.2,0,0"
    return f"{year},{month},{day},{hour},{minute},?9?9?9,{celsius},9.0,55,100000,{sunshine},{sky}"


@pytest.fixture
def epw(tmp_path):
    def write(rows, zone=-5.0, per_hour=1):
        header = [f"LOCATION,Town,ST,USA,Station,123456,40.0,-75.0,{zone},10.0", "DESIGN CONDITIONS,0"]
        header += ["TYPICAL/EXTREME PERIODS,0", "GROUND TEMPERATURES,0", "HOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0"]
        header += ["COMMENTS 1,Made up", "COMMENTS 2,", f"DATA PERIODS,1,{per_hour},Data,Monday, 1/ 1,12/31"]
        path = tmp_path / "town.epw"
        path.write_text("\n".join([*header, *rows]) + "\n")
        return path

    return write


@pytest.mark.parametrize(("zone", "first"), [(-5.0, "2019-07-01T05:00"), (5.5, "2019-06-30T18:30")])
def test_an_hour_names_its_end_on_standard_time(epw, zone, first):
    series = read_weather(
        epw([row(hour=hour) for hour in range(1, 25)], zone), TableOptions(timezone="America/New_York")
    )
    assert series.start[0] == np.datetime64(first) and series.end[-1] - series.start[0] == pd.Timedelta(days=1)
    assert {name: values[0] for name, values in series.columns.items()} == {
        "temperature_c": 20,
        "dew_point_c": 9,
        "humidity_percent": 55,
        "cloud_percent": 50,
        "wind_m_per_s": 4,
        "visibility_km": 12,
        "irradiance_w_per_m2": 300,
    }


def test_codes_for_missing_values_are_no_weather(epw):
    missing = row(hour=2, celsius=99.9, sun=9999, wind=999, cover=99, visibility=9999)
    frame = inspect_table(epw([row(), missing])).to_frame()
    assert frame.iloc[1].dropna().index.tolist() == ["time", "dew_point_c", "humidity_percent"]


def test_rows_may_divide_the_hour(epw):
    series = read_weather(epw([row(minute=30), row(minute=60), row(hour=2, minute=30)], per_hour=2))
    assert series.step_minutes == 30 and series.columns["irradiance_w_per_m2"].tolist() == [300] * 3


def test_a_real_year_runs_on_over_new_year(epw):
    series = read_weather(epw([row(2019, 12, 31, 24), row(2020, 1, 1, 1)]))
    assert series.end[0] == series.start[1] == np.datetime64("2020-01-01T05:00") and not series.typical_year


def test_a_typical_year_becomes_one_year_and_serves_any(epw):
    """Its temperature is the day of the month."""
    times = pd.date_range("2001-01-01", periods=24 * 62, freq="h")
    years = {1: 1996, 2: 2008, 3: 1987}
    path = epw([row(years[time.month], time.month, time.day, time.hour + 1, celsius=time.day) for time in times], 0)
    series = read_weather(path)
    assert len(series) == len(times) and (series.start[1:] == series.end[:-1]).all()
    keys = {"horizon.start": "2028-02-28T00:00", "horizon.timezone": "UTC", "horizon.hours": 72, "fleet.size": 2}
    ambient_c = gc.study(keys, weather=path, forecast="perfect").scenario.ambient_c
    assert ambient_c[::48].tolist() == [28, 28, 1]
    assert gc.study(keys | {"weather.typical_year": False}, weather=path, forecast="perfect").scenario.ambient_c is None


@pytest.mark.parametrize(
    ("rows", "zone", "cause"),
    [
        ([row(), "2019,7,1"], 0, "line 10 is cut short"),
        ([row(hour=0)], 0, "line 9 has no possible date"),
        ([row()], "", "LOCATION"),
        ([], 0, "no rows"),
    ],
)
def test_faults_are_named(epw, rows, zone, cause):
    with pytest.raises(DataError, match=cause):
        read_weather(epw(rows, zone))
