"""What a file says in words of its clock and its columns."""

import pandas as pd
import pytest

from gridchorus.errors import DataError
from gridchorus.notes import warnings_among
from gridchorus.scenario.readers.inspection import inspect_table
from gridchorus.scenario.tables.options import TableOptions


def read(tmp_path, header, cells, kind="load", **options):
    path = tmp_path / "table.csv"
    path.write_text("\n".join([header, *(f"2024-07-15 {hour:02}:00,{cells(hour)}" for hour in range(12))]))
    return inspect_table(path, TableOptions(**{"timezone": "America/Toronto"} | options), kind)


@pytest.mark.parametrize(
    ("header", "utc_hour"),
    [
        ("Date/Time (LST)", 5),
        ("Times are local standard time\ntime", 5),
        ("Dates (month/day/year): 07/15/2024 through 07/15/2024 in UTC\ntime", 0),
        ("All Hours are Eastern Standard Time (EST)\ntime", 5),
        ("Date made: 2024-08-01 10:15 in UTC\ntime", 4),
        ("Hours of use in HVAC\ntime", 4),
    ],
)
def test_a_clock_in_words(tmp_path, header, utc_hour):
    for version, hour in ((None, utc_hour), (1, 4)):
        options = {"reader_version": version} if version else {}
        frame = read(tmp_path, f"{header},load (kW)", lambda hour: 3 + hour % 3, **options).to_frame()
        assert frame.time[0] == pd.Timestamp(2024, 7, 15, hour, tz="UTC")


def test_a_building_beside_its_submeters_is_refused(tmp_path):
    with pytest.raises(DataError, match=r"submeters\. Set load\.column"):
        read(tmp_path, "time,Building (kW),HVAC (kW),Lifts (kW)", lambda hour: f"{90 + hour % 5},{hour % 4},{hour % 3}")


def test_a_constant_beside_named_loads_brings_a_warning(tmp_path):
    found = read(tmp_path, "time,Office,Lights,Pump", lambda hour: f"{2 + hour % 4},5,{6 - hour % 5}", unit="kW")
    assert any("'Lights' never changes" in warning for warning in warnings_among(found.notes))


def test_an_abbreviated_humidity(tmp_path):
    frame = read(tmp_path, "time,Temp (°C),Rel Hum (%)", lambda hour: f"{15 + hour},55", "weather").to_frame()
    assert frame.humidity_percent[0] == 55
