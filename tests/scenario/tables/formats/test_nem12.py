"""NEM12, in files that are written here."""

import zipfile

import numpy as np
import pandas as pd
import pytest

from gridchorus.errors import DataError, SettingError
from gridchorus.scenario.readers.inspection import inspect_table
from gridchorus.scenario.readers.load import read_load
from gridchorus.scenario.readers.prices import read_prices
from gridchorus.scenario.tables.options import TableOptions


def channel(suffix="E1", unit="kWh", minutes=30, nmi="NMI0000001"):
    return f"200,{nmi},E1B1,1,{suffix},N1,M7,{unit},{minutes},"


def day(value, count=48, date="20250701", quality="A", updated="20250705030000"):
    return f"300,{date},{','.join([str(value)] * count)},{quality},,,{updated},"


@pytest.fixture
def nem12(tmp_path):
    def write(*records, start=("100,NEM12,202507050300,MDP,RETAILER",), end=("900",)):
        path = tmp_path / "meter.csv"
        path.write_text("\r\n".join([*start, *records, *end]))
        return path

    return write


def test_a_day_is_in_market_time_whatever_the_place(nem12):
    series = read_load(nem12(channel(), day(0.5, date="20250115")), TableOptions(timezone="Australia/Sydney"))
    assert series.start[0] == np.datetime64("2025-01-14T14:00") and len(series) == 48
    assert series.columns["NMI0000001 (kW)"].tolist() == [1.0] * 48


@pytest.mark.parametrize(
    ("unit", "minutes", "value"),
    [("Wh", 15, 500), ("MWH", 30, 0.001), ("KW", 5, 2), ("kwh", 60, 2), ("kWh", 30, "1.000")],
)
def test_every_unit_and_interval_gives_the_same_power(nem12, unit, minutes, value):
    frame = inspect_table(nem12(channel(unit=unit, minutes=minutes), day(value, 1440 // minutes))).to_frame()
    assert frame.load_kw.to_numpy() == pytest.approx(np.full(1440 // minutes, 2.0))


def test_each_nmi_is_its_imports_less_its_exports(nem12):
    path = nem12(
        *(channel("E1"), day(1), channel("E2"), day(2), channel("B1", minutes=15), day(0.25, 96)),
        *(channel("Q1", "kVArh"), day(9), "400,1,48,A,,", channel("F1"), day(1.01), channel("N1"), day(2.5)),
        *(channel("B1", nmi="NMI0000002"), day(4), "500,O,S1,20250705030000,"),
    )
    series = read_load(path)
    assert {name: set(kw) for name, kw in series.columns.items()} == {"NMI0000001 (kW)": {5}, "NMI0000002 (kW)": {-8}}
    assert any("F1" in note and "Q1 (kVArh)" in note for note in series.notes)
    assert set(read_load(path, TableOptions(sheet="E1+E2")).columns["NMI0000001 (kW)"]) == {6}
    assert list(read_load(path, TableOptions(column="NMI0000002")).columns) == ["NMI0000002 (kW)"]
    with pytest.raises(SettingError, match="the channels are NMI0000001 E1"):
        read_load(path, TableOptions(sheet="E9"))


def test_a_meter_may_change_its_interval_and_gain_pv(nem12):
    later = {"date": "20250702"}
    series = read_load(
        nem12(channel(), day(1), channel(minutes=15), day(1, 96, **later), channel("B1"), day(1, **later))
    )
    assert series.columns["NMI0000001 (kW)"].tolist() == [2.0] * 48 + [2.0] * 96
    assert any("begin late" in note for note in series.notes)


def test_intervals_without_a_reading_are_missing_and_not_zero(nem12):
    path = nem12(channel(), day(1, quality="V"), "400,1,2,A,,", "400,3,5,N,,", "400,6,48,S14,0,")
    series = read_load(path)
    assert len(series) == 45 and series.start[2] - series.end[1] == pd.Timedelta(minutes=90)
    assert any("43 of 48" in note for note in series.notes)


def test_the_later_update_of_a_day_stands(nem12):
    series = read_load(nem12(channel(), day(3, updated="20250709000000"), day(1)))
    assert set(series.columns["NMI0000001 (kW)"]) == {6}


def test_a_portals_file_has_no_header_and_comes_in_a_zip(nem12, tmp_path):
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        archive.write(nem12(channel(), day(1), channel("B1"), day(1), start=(), end=()), "meter.csv")
    series = read_load(tmp_path / "download.zip", TableOptions(sheet="E1"))
    assert set(series.columns["NMI0000001 (kW)"]) == {2} and any("cut short" in note for note in series.notes)


@pytest.mark.parametrize(
    ("records", "cause"),
    [
        ((channel(), day(1, 47)), "line 3, the day does not have the 48 values"),
        ((channel(), day(1, 96)), "line 3, the day does not have the 48 values"),
        ((channel(), day(1, date="20251301")), "line 3"),
        ((channel(), day(1, date="250701")), "YYYYMMDD"),
        ((day(1),), "line 2, a 300 record comes before"),
        ((channel(), day(1), "400,40,49,A"), "line 4, a 400 record"),
        ((channel(minutes=7), day(1)), "length of an interval"),
        ((channel(unit=""), day(1)), r"load\.unit"),
        ((channel("71"), day(1)), r"load\.sheet"),
        ((channel("Q1", "kvarh"), day(1)), "no readings of active energy"),
    ],
)
def test_faults_are_named(nem12, records, cause):
    with pytest.raises(DataError, match=cause):
        inspect_table(nem12(*records))


def test_the_named_keys_mend(nem12):
    series = read_load(nem12(channel("71", unit="kWh"), day(500)), TableOptions(unit="Wh", sheet="71"))
    assert set(series.columns["NMI0000001 (kW)"]) == {1}


def test_meter_data_is_not_taken_for_prices(nem12):
    with pytest.raises(DataError, match="NEM12 that holds load, and not prices"):
        read_prices(nem12(channel(), day(1)))
