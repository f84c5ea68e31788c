"""Prices and load over clock changes, gaps and resampling, and the messages for what is ambiguous."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridchorus.errors import DataError, InputError, SettingError
from gridchorus.scenario.horizon import Horizon
from gridchorus.scenario.readers.load import read_load
from gridchorus.scenario.readers.prices import read_prices
from gridchorus.scenario.readers.weather import read_weather
from gridchorus.scenario.series import TimeSeries
from gridchorus.scenario.tables.options import TableOptions

BERLIN = "Europe/Berlin"
CHANGES = [
    (BERLIN, "2024-03-30"),
    (BERLIN, "2024-10-26"),
    ("America/New_York", "2024-11-02"),
    ("America/Santiago", "2024-04-05"),  # changes at midnight
    ("Australia/Lord_Howe", "2024-10-05"),  # by half an hour
]


@pytest.fixture
def save(tmp_path):
    def write(*lines):
        path = tmp_path / "file.csv"
        path.write_text("\n".join(lines), encoding="utf-8")
        return path

    return write


def naive(times):
    return times.tz_convert("UTC").tz_localize(None).to_numpy()


def layouts(edges):
    start, end = edges[:-1], edges[1:]
    wall, step = start.tz_localize(None), edges[1] - edges[0]
    number = pd.Series(1, start).groupby(wall.date).cumsum()
    return {
        "starts": ("time", wall.astype(str)),
        "offsets": ("time", start.astype(str)),
        "ends on the new clock": ("interval end", end.tz_localize(None).astype(str)),
        "ends on the old clock": ("interval end", (wall + step).astype(str)),
        "both": ("from,to", [f"{a:%d.%m.%Y %H:%M},{b:%d.%m.%Y %H:%M}" for a, b in zip(start, end, strict=True)]),
        "range": ("time", [f"{a:%Y-%m-%d %H:%M} - {a + step:%Y-%m-%d %H:%M}" for a in wall]),
        "clocks": ("date,from,to", [f"{a:%Y-%m-%d,%H:%M},{b:%H:%M}" for a, b in zip(start, end, strict=True)]),
        "periods": ("date,period", [f"{a:%Y-%m-%d},{n}" for a, n in number.items()]),
    }


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(("zone", "day"), CHANGES)
def test_every_layout_gives_the_same_over_a_clock_change(save, zone, day, newest_first):
    edges = pd.date_range(day, pd.Timestamp(day) + pd.Timedelta(days=3), freq="30min", tz=zone)
    for layout, (header, stamps) in layouts(edges).items():
        lines = [f"{stamp},{value}" for value, stamp in enumerate(stamps, 1)]
        series = read_load(save(f"{header},kWh", *lines[:: -1 if newest_first else 1]), TableOptions(timezone=zone))
        assert np.array_equal(series.start, naive(edges[:-1])) and np.array_equal(series.end, naive(edges[1:])), layout
        assert np.array_equal(series.columns["kWh"], 2 * np.arange(1, len(edges))), layout


def test_a_file_in_winter_time_is_not_taken_for_clock_time(save):
    lines = [f"{time},5" for time in pd.date_range("2024-03-31", periods=24, freq="h")]
    with pytest.raises(InputError, match=r"line 4 .*load\.stamp_timezone=Etc/GMT-1 "):
        read_load(save("time,kW", *lines), TableOptions(timezone=BERLIN))
    assert len(read_load(save("time,kW", *lines), TableOptions(timezone=BERLIN, drop_skipped_hour=True))) == 23
    assert len(read_load(save("time (CET),kW", *lines))) == 24


def test_the_resolution_may_change_and_gaps_stay_gaps(save):
    times = [*pd.date_range("2025-09-30", periods=24, freq="h"), *pd.date_range("2025-10-01", periods=96, freq="15min")]
    del times[10]
    series = read_load(save("time (UTC),kWh", *(f"{time},1" for time in times)))
    hourly = series.resample(pd.date_range("2025-09-30", periods=49, freq="h").to_numpy())["kWh"]
    assert np.array_equal(hourly, [1] * 10 + [np.nan] + [1] * 13 + [4] * 24, equal_nan=True)
    with pytest.raises(InputError, match=r"2 of its 48 slots, the first at 2025-09-30 12:00 CEST"):
        series.on(Horizon(pd.Timestamp("2025-09-30", tz="UTC"), 48, 30, BERLIN))


@settings(max_examples=50)
@given(st.lists(st.tuples(st.integers(1, 90), st.floats(-1e3, 1e3)), min_size=1, max_size=30), st.integers(1, 120))
def test_resampling_matches_a_mean_over_minutes(pieces, step):
    minutes, values = map(np.array, zip(*pieces, strict=True))
    edges = np.concatenate([[0], np.cumsum(minutes)]).astype("M8[m]").astype("M8[ns]")
    slots = minutes.sum() // step + 1
    found = TimeSeries(edges[:-1], edges[1:], {"kw": values}).resample((np.arange(slots + 1) * step).astype("M8[m]"))
    by_minute = np.concatenate([np.repeat(values, minutes), np.full(slots * step - minutes.sum(), np.nan)])
    assert np.allclose(found["kw"], by_minute.reshape(slots, step).mean(axis=1), equal_nan=True)


def test_export_price_and_carbon(save):
    header = "time (UTC),Import (ct/kWh),Feed-in (EUR/MWh),CO2 (g/kWh)"
    series = read_prices(save(header, "2024-01-01 00:00,30,80,400", "2024-01-01 01:00,-2,80,300"))
    assert series.to_frame().to_dict("list") == {
        "price_per_kwh": [0.3, -0.02],
        "export_per_kwh": [0.08, 0.08],
        "carbon_kg_per_kwh": [0.4, 0.3],
    }


def test_a_data_frame_reads_like_a_file():
    times = pd.date_range("2024-10-27", periods=25, freq="h", tz=BERLIN)
    series = read_load(pd.Series(np.arange(25) + 0.125, times), TableOptions(unit="kW"))
    assert np.array_equal(series.start, naive(times))
    assert np.array_equal(series.columns["value"], np.arange(25) + 0.125)


def test_conditions_are_labels_and_not_averaged(save):
    series = read_weather(
        save(
            "time (UTC),Summary",
            *(f"2024-01-01 0{hour}:00,{sky}" for hour, sky in enumerate(["Rain", "Fog", "Sun", "Rain"])),
        )
    )
    code = series.resample(np.array(["2024-01-01T01", "2024-01-01T04"], "M8[ns]"))["condition"]
    assert series.categories["condition"][int(code[0])] == "Sun"


def test_files_that_disagree_are_not_joined(tmp_path):
    for name, price in (("a", 1), ("b", 2)):
        (tmp_path / f"{name}.csv").write_text(f"time,EUR/MWh\n2024-01-01T00:00Z,{price}\n2024-01-01T01:00Z,5")
    with pytest.raises(InputError, match=r"b\.csv and an earlier file give different values"):
        read_prices(tmp_path / "*.csv")


@pytest.mark.parametrize(
    ("lines", "key", "value"),
    [
        (["time,EUR/MWh", "2024-02-01 00:00,50", "2024-02-01 01:00,60"], "timezone", "UTC"),
        (["time (UTC),EUR/MWh", "01/02/2024 00:00,50", "01/02/2024 01:00,60"], "day_first", True),
        (["time (UTC),price", "2024-02-01 00:00,50", "2024-02-01 01:00,60"], "unit", "EUR/MWh"),
        (["time (UTC),A [€/MWh],B [€/MWh]", "2024-02-01 00:00,1,50", "2024-02-01 01:00,1,60"], "column", "B"),
        (
            ["time (UTC),zone,€/MWh", *(f"2024-02-01 0{h}:00,{z},{50 + 10 * h}" for h in (0, 1) for z in "AB")],
            "where",
            {"zone": "b"},
        ),
        (["time (UTC);€/MWh", "2024-02-01 00:00;50", "2024-02-01 01:00;60.000"], "decimal", "point"),
        (["time (UTC),€/MWh", "2024-032-00,50", "2024-032-01,60"], "date_format", "%Y-%j-%H"),
        (["time (UTC),€/MWh", "2024-02-01 00:00,50"], "interval_minutes", 60),
    ],
)
def test_an_ambiguity_names_the_key_that_settles_it(save, lines, key, value):
    with pytest.raises(InputError, match=rf"file\.csv: .*prices\.{key}"):
        read_prices(save(*lines))
    series = read_prices(save(*lines), TableOptions(**{key: value}))
    assert (series.start[0], series.columns["price_per_kwh"][0]) == (np.datetime64("2024-02-01"), 0.05)


@settings(max_examples=80)
@given(
    day=st.sampled_from(["2024-03-30", "2024-10-26", "2024-02-03", "2023-12-31"]),
    date=st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d %b %Y", "%Y%m%d", "%a, %d %B %Y"]),
    clock=st.sampled_from(["%H:%M", "%H:%M:%S", "%I:%M %p", "%H:%M%z", "%H:%M %Z"]),
    stamps=st.sampled_from([("start",), ("end",), ("start", "end")]),
    apart=st.booleans(),
    unit=st.sampled_from([("W", 1000), ("kW", 1), ("MW", 0.001), ("Wh", 250), ("kWh per interval", 0.25)]),
    mark=st.sampled_from(["", "n/a", "-", "NULL", "-999", "#N/A"]),
    form=st.sampled_from([{}, {"sep": ";", "decimal": ","}, {"sep": "\t", "quoting": 1}, {"decimal": ","}]),
)
def test_any_way_of_saving_load(tmp_path_factory, day, date, clock, stamps, apart, unit, mark, form):
    edges = pd.date_range(day, periods=193, freq="15min", tz=BERLIN)
    power_kw = np.random.default_rng(0).integers(5, 5000, 192) / 10
    power_kw[7] = np.nan
    columns = {}
    for side in stamps:
        times = edges[:-1] if side == "start" else edges[1:]
        spellings = {"date": date, "time": clock} if apart else {"time": f"{date} {clock}"}
        columns |= {f"{side} {part}": times.strftime(spelling) for part, spelling in spellings.items()}
    path = tmp_path_factory.getbasetemp() / "saved.csv"
    pd.DataFrame(columns | {f"Load [{unit[0]}]": power_kw * unit[1]}).to_csv(path, index=False, na_rep=mark, **form)
    series = read_load(path, TableOptions(timezone=BERLIN))
    assert np.array_equal(series.start, naive(edges[:-1])) and np.array_equal(series.end, naive(edges[1:]))
    assert np.allclose(list(series.columns.values()), [power_kw], equal_nan=True)


@pytest.mark.parametrize(
    "options",
    [
        {"encoding": "klingon"},
        {"separator": "ab"},
        {"header_row": 9},
        {"decimal": "dot"},
        {"where": {"zone": "A"}},
        {"timezone": "Europe/Atlantis"},
        {"stamps": "middle"},
        {"unit": "furlongs"},
        {"interval_minutes": -1},
    ],
)
def test_a_wrong_option_is_a_setting_error(save, options):
    path = save("time (UTC),EUR/MWh", "2024-02-01 00:00,50", "2024-02-01 01:00,60")
    with pytest.raises(SettingError, match=rf"file\.csv: prices\.{next(iter(options))} "):
        read_prices(path, TableOptions(**options))


@pytest.mark.parametrize("text", ["", "<html>", '{"a": [', "time,EUR/MWh\n2024-02-01 00:00,50\n2024-02-01 01:00,60"])
def test_a_file_that_cannot_be_used_is_a_data_error(save, text):
    with pytest.raises(DataError, match=r"file\.csv: "):
        read_prices(save(text))
