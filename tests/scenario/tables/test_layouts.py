"""Layouts that are easy to misread, and their near misses, which must be read as they stand."""

import numpy as np
import pandas as pd
import pytest
from table_layouts import LAYOUTS, A, B, columns, days, lines

from gridchorus.errors import DataError
from gridchorus.scenario.readers.inspection import inspect_table
from gridchorus.scenario.readers.load import read_load
from gridchorus.scenario.readers.prices import read_prices
from gridchorus.scenario.readers.session_log import read_session_log
from gridchorus.scenario.tables.options import TableOptions


@pytest.fixture
def save(tmp_path):
    def save(text):
        path = tmp_path / "file.csv"
        path.write_text(text, encoding="utf-8")
        return path

    return save


def in_utc(**options):
    return TableOptions(timezone="UTC", **options)


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_is_recognised_and_read(save, name):
    layout = LAYOUTS[name]
    found = inspect_table(save(layout.text), TableOptions(**layout.options))
    series = found.content
    assert found.kind == layout.kind
    edges = np.datetime64(layout.first, "ns") + np.arange(len(layout.values) + 1) * np.timedelta64(layout.minutes, "m")
    assert np.array_equal(series.start, edges[:-1]) and np.array_equal(series.end, edges[1:])
    if layout.kind == "load":
        values = sum(series.columns.values())
    else:
        values = series.columns["temperature_c"] if layout.kind == "weather" else 1000 * series.columns["price_per_kwh"]
    assert values == pytest.approx(layout.values, abs=1e-3)


def test_a_damaged_stamp_near_the_top_is_no_header(save):
    series = read_load(save(lines("time,kW", lambda t, n, **_: f"{'lost' if n == 4 else t},{n}")), in_utc())
    assert series.columns["kW"].tolist() == [n for n in range(1, 25) if n != 4]


def test_a_missing_value_on_the_grid_stays_missing(save):
    series = read_load(save(lines("time,kW", lambda t, n, **_: f"{t},{'' if n == 3 else n}", 12, 30)), in_utc())
    assert np.isnan(series.columns["kW"]).tolist() == [n == 2 for n in range(12)]


@pytest.mark.parametrize("row", ["{t},{n},5", "{t},Mill Lane, Leeds,{a}"], ids=["decimal comma", "comma in a name"])
def test_values_that_slipped_under_a_padded_header_are_refused(save, row):
    header, sound = ("time,kW,", "") if row.endswith("5") else ("time,site,kW,", "\n2024-01-16 00:00,Quay,1.5,")
    with pytest.raises(DataError, match="more cells than the header"):
        read_load(save(lines(header, row) + sound), in_utc())


def test_frames_with_plain_names_are_read_as_they_stand():
    times = pd.date_range("2024-01-15", periods=24, freq="h", tz="UTC")
    frame = pd.DataFrame({"north_kw": A[:24], "south_kw": A[:24] + 5}, times)
    assert sum(read_load(frame).columns.values()) == pytest.approx(2 * A[:24] + 5)
    for name in ("price", "spot_price"):
        prices = pd.DataFrame({name: [0.08, -0.02, 0.3] * 8}, times)
        assert read_prices(prices).columns["price_per_kwh"][:3] == pytest.approx([0.08, -0.02, 0.3])


def damaged(time):
    return f"{time:%Y-%d-%m %H:%M}" if time.day <= 12 else f"{time:%Y-%m-%d %H:%M}"


def log_text(arrival, hours, spell):
    return "\n".join(["start,end,kWh", *(f"{spell(t)},{spell(t + pd.Timedelta(hours=hours))},5" for t in arrival)])


@pytest.mark.parametrize("spell", [damaged, str], ids=["swapped", "sound"])
@pytest.mark.parametrize(
    ("first", "count", "step", "hours", "shuffled"),
    [
        ("2024-03-01 20:00", 20, "D", 11, False),
        ("2024-03-01 20:00", 20, "D", 11, True),
        ("2024-01-02 09:00", 40, "3D", 2, False),  # No stay crosses midnight, but the rows are in order.
        ("2024-06-08 09:00", 10, "D", 2, True),  # The days form one run.
    ],
)
def test_swapped_dates_in_a_log(save, spell, first, count, step, hours, shuffled):
    arrival = pd.date_range(first, periods=count, freq=step)
    if shuffled:
        arrival = arrival[np.random.default_rng(0).permutation(count)]
    log = read_session_log(save(log_text(arrival, hours, spell)), in_utc())
    assert np.array_equal(log.arrival, arrival) and np.all(log.departure - log.arrival == np.timedelta64(hours, "h"))
    assert any("swapped back" in note for note in log.notes) == (spell is damaged)


@pytest.mark.parametrize(("first", "count"), [("2024-03-11", 4), ("2023-01-01", 365)])
def test_swapped_dates_in_a_series(save, first, count):
    times = pd.date_range(first, periods=4 * count, freq="6h")
    series = read_load(save("\n".join(["time,kW", *(f"{damaged(t)},{n}" for n, t in enumerate(times))])), in_utc())
    assert np.array_equal(series.start, times) and series.columns["kW"].tolist() == list(range(len(times)))


@pytest.mark.parametrize("dates", [["01-01", "02-01", "03-01", "04-01"], ["01-15", "04-01", "07-01", "10-01"]])
def test_typical_days_are_not_taken_for_swapped(save, dates):
    times = [f"2024-{date} {hour:02}:00" for date in dates for hour in range(24)]
    series = read_load(save("\n".join(["time,kW", *(f"{time},1" for time in times)])), in_utc())
    assert np.array_equal(series.start, pd.to_datetime(times))


def test_years_with_no_century(save):
    log = read_session_log(save("start,end,kWh\n0016-02-29 22:00,0016-03-01 06:00,5"), in_utc())
    assert (log.arrival[0], log.departure[0]) == (np.datetime64("2016-02-29T22"), np.datetime64("2016-03-01T06"))


STAYS = ["2024-01-15 18:00,2024-01-16 07:00", "2024-01-16 09:00,2024-01-16 11:30"]


@pytest.mark.parametrize(
    ("header", "readings"),
    [
        ("startValue,stopValue", ["41000,53500", "53500,61000"]),  # as large as a spreadsheet's dates
        ("Anfangsstand,Endstand", ["100.5,113", "7,14.5"]),
        ("Initial reading,Final reading", ["1000,13500", "0,7500"]),
        ("Start kWh,End kWh", ["100.5,113", "7,14.5"]),
        ("soc_start_value,soc_end_value,counter_before,counter_after", ["20,80,1,13.5", "30,50,2,9.5"]),
    ],
)
def test_meter_readings_with_no_word_for_them(save, header, readings):
    found = inspect_table(
        save("\n".join([f"from,to,{header}", *map(",".join, zip(STAYS, readings, strict=True))])), in_utc()
    )
    assert found.kind == "fleet" and found.content.energy_kwh == pytest.approx([12.5, 7.5])


@pytest.mark.parametrize("header", ["start_odometer,end_odometer", "start_hour,end_hour", "start_price,end_price"])
def test_other_pairs_are_no_meter_readings(save, header):
    with pytest.raises(DataError, match=r"fleet\.columns\.energy"):
        read_session_log(save("\n".join([f"from,to,{header}", *(f"{stay},7,18" for stay in STAYS)])), in_utc())


@pytest.mark.parametrize(
    ("text", "options", "total"),
    [
        (columns(North=A, South=B, Country=A + B), {"unit": "kW"}, 2 * (A + B)[:24].sum()),
        (columns(ND=A, TSD=A + 1), {"unit": "kW"}, (2 * A + 1)[:24].sum()),
        (columns(**{"kWh delivered": A, "kWh received": B}), {}, (A + B)[:24].sum()),
        (lines("Start,Usage KiloWattHours", "{t},{a}"), {}, A[:24].sum() / 1000),
        (days([f"{n / 2}" for n in range(48)]), {"unit": "kW"}, A[:96].sum()),
    ],
    ids=["total", "overlap", "received", "unit", "decimal hours"],
)
def test_the_first_rules_still_give_what_they_gave(save, text, options, total):
    series = read_load(save(text), in_utc(reader_version=1, **options))
    assert sum(series.columns.values()).sum() == pytest.approx(total)
