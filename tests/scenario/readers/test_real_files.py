"""Every real file, against counts and totals taken without the project's readers."""

import csv
import datetime as dt
import json
from email.utils import parsedate_to_datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pages import skip_reports

from gridchorus.app.cli.main import main
from gridchorus.errors import InputError
from gridchorus.scenario.readers.load import read_load
from gridchorus.scenario.readers.prices import read_prices
from gridchorus.scenario.readers.regulation import read_regulation
from gridchorus.scenario.readers.session_log import read_session_log
from gridchorus.scenario.readers.weather import read_weather
from gridchorus.scenario.tables.options import TableOptions


def records(path, separator=","):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file, delimiter=separator))


def number(text):
    return float(text.replace(",", "."))


def seconds(times):
    return times.astype("M8[s]").astype(int).tolist()


def assert_unbroken(series, first, count, minutes):
    edges = np.datetime64(first, "ns") + np.arange(count + 1) * np.timedelta64(minutes, "m")
    assert np.array_equal(series.start, edges[:-1]) and np.array_equal(series.end, edges[1:])


@pytest.mark.parametrize(
    ("name", "separator", "start", "end", "energy", "form", "zone", "left_out"),
    [
        (
            "norway_apartments_2021",
            ";",
            "Start_plugin",
            "End_plugout",
            "El_kWh",
            "%d.%m.%Y %H:%M",
            "Europe/Oslo",
            {"no end": 34, "no duration": 17},
        ),
        (
            "uk_dft_domestic_2017_sample",
            ",",
            "StartDate StartTime",
            "EndDate EndTime",
            "Energy",
            "%Y-%m-%d %H:%M:%S",
            "Europe/London",
            {},
        ),
        (
            "elaadnl_open_transactions_2019",
            ";",
            "UTCTransactionStart",
            "UTCTransactionStop",
            "TotalEnergy",
            "%d/%m/%Y %H:%M",
            "UTC",
            {},
        ),
    ],
)
def test_session_tables(data, name, separator, start, end, energy, form, zone, left_out):
    path = data / "sessions" / f"{name}.csv"
    rows = records(path, separator)

    def time(row, columns):
        text = " ".join(row[column] for column in columns.split())
        return None if text == "NA" else dt.datetime.strptime(text, form).replace(tzinfo=ZoneInfo(zone)).timestamp()

    kept = [row for row in rows if time(row, end) not in (None, time(row, start))]
    # A file that says it is in UTC stays so, whatever the local clock is.
    log = read_session_log(path, TableOptions(timezone="Europe/Amsterdam" if zone == "UTC" else zone))
    assert (log.rows_read, log.left_out) == (len(rows), left_out)
    assert seconds(log.arrival) == [time(row, start) for row in kept]
    assert seconds(log.departure) == [time(row, end) for row in kept]
    assert log.energy_kwh.tolist() == [number(row[energy]) for row in kept]


def test_acn_data(data):
    path = data / "sessions/acn_office001.json"
    items = json.loads(path.read_text())["_items"]
    log = read_session_log(path)
    assert (len(log), log.timezone) == (1481, "America/Los_Angeles")
    assert seconds(log.arrival) == [parsedate_to_datetime(item["connectionTime"]).timestamp() for item in items]
    assert seconds(log.departure) == [parsedate_to_datetime(item["disconnectTime"]).timestamp() for item in items]
    assert log.energy_kwh.tolist() == [item["kWhDelivered"] for item in items]
    assert np.sum(~np.isnat(log.declared_departure)) == sum(bool(item["userInputs"]) for item in items)


def test_three_years_of_aemo_join_up(data):
    series = read_prices(data / "prices/aemo")
    assert_unbroken(series, "2010-06-30T14:00", 52608, 30)
    prices = [float(row["RRP"]) for path in sorted((data / "prices/aemo").iterdir()) for row in records(path)]
    assert np.allclose(series.columns["price_per_kwh"] * 1000, prices) and series.currency == "AUD"


@pytest.mark.parametrize(
    ("name", "separator", "header", "column", "first", "count", "minutes"),
    [
        ("entsoe_DE-LU_2024_old_export", ",", "Day-ahead Price [EUR/MWh]", None, "2023-12-31T23:00", 8784, 60),
        ("entsoe_FI_2025-03_new_export_15min", ",", "Day-ahead Price (EUR/MWh)", None, "2025-02-28T23:00", 2972, 15),
        ("smard_2017_hourly", ";", "DE/AT/LU [€/MWh] Originalauflösungen", "DE/AT/LU", "2016-12-31T23:00", 8760, 60),
    ],
)
def test_european_prices(data, name, separator, header, column, first, count, minutes):
    path = data / "prices" / f"{name}.csv"
    series = read_prices(path, TableOptions(column=column))
    assert_unbroken(series, first, count, minutes)
    prices = [np.nan if row[header] == "-" else number(row[header]) for row in records(path, separator) if row[header]]
    assert np.allclose(series.columns["price_per_kwh"] * 1000, prices, equal_nan=True) and series.currency == "EUR"


def test_smard_asks_for_a_zone_that_has_prices(data):
    for column in (None, "Deutschland/Luxemburg"):
        with pytest.raises(InputError, match=r"prices\.column.*DE/AT/LU"):
            read_prices(data / "prices/smard_2017_hourly.csv", TableOptions(column=column))


@pytest.mark.parametrize(("name", "total"), [("consumption", "consumption_53_kW"), ("pv", "pv_53_kW")])
def test_homes_on_the_clock_add_up_to_the_total_in_standard_time(data, name, total):
    path = data / f"load/ausgrid_53homes_{name}_Wh.csv.gz"
    series = read_load(path, TableOptions(timezone="Australia/Sydney"))
    assert_unbroken(series, "2010-06-30T14:00", 52608, 30)
    energy_wh = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(1, 54)).sum(axis=0)
    assert [power_kw.sum() / 2 for power_kw in series.columns.values()] == pytest.approx(energy_wh / 1000)
    expected = [float(row[total]) for row in records(data / "load/ausgrid_totals_aest_30min.csv")]
    assert np.allclose(sum(series.columns.values()), expected, atol=2e-3)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ausgrid_53homes_total_30min", TableOptions(timezone="Australia/Sydney")),
        ("ausgrid_53homes_total_30min", TableOptions(timezone="Australia/Sydney", column="netload_kW")),
        ("ausgrid_totals_aest_30min", TableOptions(column="netload_53_kW")),
    ],
)
def test_totals(data, name, options):
    series = read_load(data / f"load/{name}.csv", options)
    assert_unbroken(series, "2010-06-30T14:00", 52608, 30)
    expected = [float(row["netload_53_kW"]) for row in records(data / "load/ausgrid_totals_aest_30min.csv")]
    assert np.allclose(list(series.columns.values()), [expected], atol=2e-3)


def test_weather_files_merge(data):
    series = read_weather(data / "weather", TableOptions(timezone="Etc/GMT-10"))
    assert_unbroken(series, "2010-06-30T14:00", 52608, 30)
    station, satellite = map(records, sorted((data / "weather").iterdir()))
    for name, rows, header, scale in [
        ("temperature_c", station, "air_temperature_in_degrees_c", 1),
        ("humidity_percent", station, "relative_humidity_in_percentage", 1),
        ("wind_m_per_s", station, "wind_speed_in_km_h", 3.6),
        ("clear_sky", station, "ceilometer_sky_clear_flag", 1),
        ("cloud_percent", satellite, "cloud_opacity", 1),
    ]:
        assert np.allclose(series.columns[name] * scale, [float(row[header]) for row in rows])


def test_regulation_signal(data):
    path = data / "regulation/pjm_regd_2020-07-16_2s.csv"
    found = read_regulation(path)
    assert (found.step_seconds, found.start_seconds) == (2, 0)
    assert found.signal.tolist() == [float(row["regd"]) for row in records(path)]


SYDNEY = "load.timezone=Australia/Sydney horizon.timezone=Australia/Sydney"
RUNS = {
    "acn_office001.json": "load.path=D/load/ausgrid_totals_aest_30min.csv load.column=netload_300_kW "
    "prices.path=D/prices/aemo/*2013*.csv weather=file weather.path=D/weather weather.timezone=Etc/GMT-10 "
    "horizon.start=2013-05-15T00:00",
    "uk_dft_domestic_2017_sample.csv": "prices.path=D/prices/smard_2017_hourly.csv prices.column=DE/AT/LU "
    "fleet.timezone=Europe/London horizon.timezone=Europe/Berlin horizon.start=2017-10-28T12:00",
    "elaadnl_open_transactions_2019.csv": "prices.path=D/prices/entsoe_DE-LU_2024_old_export.csv fleet.v2g=true "
    "fleet.timezone=Europe/Amsterdam horizon.timezone=Europe/Berlin horizon.start=2024-05-11T12:00",
    "norway_apartments_2021.csv": "prices.path=D/prices/entsoe_FI_2025-03_new_export_15min.csv "
    "fleet.timezone=Europe/Oslo horizon.timezone=Europe/Helsinki horizon.start=2025-03-29T12:00",
    "ausgrid_53homes_consumption_Wh.csv.gz": SYDNEY,
    "ausgrid_53homes_pv_Wh.csv.gz": SYDNEY,
    "ausgrid_53homes_total_30min.csv": SYDNEY,
}


@pytest.mark.parametrize("file", RUNS)
def test_every_file_drives_a_run(file, data, check_run, tmp_path, monkeypatch):
    skip_reports(monkeypatch)
    keys = (
        f"{RUNS[file]} {'load.path=D/load' if file.startswith('ausgrid') else 'fleet.path=D/sessions'}/{file}".split()
    )
    keys += [
        f"{key.partition('.')[0]}=file" for key in keys if key.startswith(("load.path", "prices.path", "fleet.path"))
    ]
    keys = [key.replace("=D/", f"={data}/") for key in keys]
    assert main(["run", *keys, "fleet.size=30", "forecast=yesterday", "runtime=local", f"out={tmp_path / 'run'}"]) == 0
    status, sessions = check_run(tmp_path / "run").split()[:2]
    assert status == "optimal," and 20 <= int(sessions) <= 60
