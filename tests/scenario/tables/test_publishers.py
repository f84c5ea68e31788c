"""Layouts of many publishers, filled with made-up values. What each must give was worked out by hand."""

import json

import numpy as np
import pandas as pd
import pytest

from gridchorus.scenario.readers.inspection import inspect_table
from gridchorus.scenario.tables.options import TableOptions


def read(tmp_path, text, **options):
    path = tmp_path / "file.csv"
    path.write_text(text, encoding="utf-8")
    return inspect_table(path, TableOptions(**options))


def utc(text):
    return np.datetime64(text, "ns")


# Each is a stay from 25 March 2019, 17:30 to 07:00 the next day, that took 12.5 kWh.
LOGS = {
    "a Californian city": """\
Station Name,MAC Address,Start Date,Start Time Zone,End Date,End Time Zone,Transaction Date (Pacific Time),\
Total Duration (hh:mm:ss),Charging Time (hh:mm:ss),Energy (kWh),GHG Savings (kg),Gasoline Savings (gallons),Fee
CITY / LOT 1,000D:6F00:015A,3/25/2019 10:30,PDT,3/26/2019 0:00,PDT,3/26/2019 0:01,13:30:00,2:04:00,12.5,5.25,1.57,0""",
    "a Scottish council": """\
_id,CP ID,Connector,Start Date,Start Time,End Date,End Time,Total kWh,Site,Model
1,50231,1,2019-03-25T00:00:00,17:30,2019-03-26T00:00:00,07:00,12.5,High Street,Triple""",
    "a duration only": """\
SDR ID,Site,CP ID,Connector Type,Currency,Amt,Consum(kWh),Duration,Start
77,Quay,5001,Type 2,GBP,3.1,12.5,13:30:00,25/03/2019 17:30""",
    "a workplace study": """\
sessionId,kwhTotal,dollars,created,ended,startTime,endTime,chargeTimeHrs,weekday,userId,stationId
13,12.5,0,2019-03-25 17:30:00,2019-03-26 07:00:00,17,7,13.5,Mon,35,58""",
    "OCPP meter values": """\
transaction_id,id_tag,start_timestamp,stop_timestamp,meter_start,meter_stop
9,AB12,2019-03-25T18:30:00.000+01:00,2019-03-26T08:00:00.000+01:00,1204000,1216500""",
    "German": """\
Ladepunkt;Beginn;Ende;Ladedauer;Energiemenge [Wh];Kosten [€]
LP 1;25.03.19 17:30 Uhr;26.03.19 07:00 Uhr;2h 10min;12.500,0;4,10""",
    "French": """\
ID PDC local;Date/heure début recharge;Date/heure fin recharge;Durée (sec);L'énergie (Wh)
FR*1;25 mars 2019 17h30;26 mars 2019 07h00;48600;12 500""",
    "Dutch": "Starttijd;Eindtijd;Verbruik (kWh)\n25-03-2019 17:30;26-03-2019 07:00;12,5",
    "Spanish": "Fecha inicio;Hora inicio;Fecha fin;Hora fin;Energía\nlun, 25 mar 2019;17:30;mar, 26 mar 2019;7:00;12,5",
    "Finnish": "Aloitusaika;Lopetusaika;Energia (kWh)\n25.3.2019 klo 17.30;26.3.2019 klo 7.00;12,5",
    "Korean": "충전소,충전시작시각,충전종료시각,충전량\n가,2019-03-25 오후 5:30:00,2019-03-26 오전 7:00:00,12.5",
    "Chinese": "订单号,开始时间,结束时间,电量(kWh)\n1,2019年3月25日 17:30,2019年3月26日 07:00,12.5",
    "an unknown language": "Ibẹrẹ,Ipari,kWh\n2019-03-25 17:30,2019-03-26 07:00,12.5",
    "twelve hours": 'Plug In,Plug Out,Energy\n"Mar 25, 2019 5:30 PM","Mar 26, 2019 7:00 AM",12.5 kWh',
    "one date": "Date,Start,End,kWh\n2019-03-25,17:30,07:00,12.5",
    "plugged and charging": """\
Charge start,Charge end,Plug in,Plug out,Energy requested (kWh),Energy (kWh)
2019-03-25 23:00,2019-03-26 02:00,2019-03-25 17:30,2019-03-26 07:00,30,12.5""",
    "local and UTC": """\
start_local,end_local,start_utc,end_utc,energy_wh
2019-03-25 18:30,2019-03-26 08:00,2019-03-25 17:30,2019-03-26 07:00,12500""",
    "Unix times": "start,stop,kwh\n1553535000000,1553583600000,12.5",
    "serial numbers": "Arrival,Departure,kWh\n43549.7291666667,43550.2916666667,12.5",
    "compact": "start,end,kwh\n20190325173000,20190326070000,12.5",
    "minutes": "Start,Duration (min),Energy (kWh)\n2019-03-25 17:30,810,12.5",
    "seconds": "Start,Time connected (s),Energy (kWh)\n2019-03-25 17:30,48600,12.5",
    "words": "Start,Time connected,Energy (kWh)\n2019-03-25 17:30,13h 30m,12.5",
    "ISO duration": "Start,Duration,Energy (kWh)\n2019-03-25 17:30,PT13H30M,12.5",
    "grouped header": ",Start,,End,,\nId,Date,Time,Date,Time,kWh\n1,2019-03-25,17:30,2019-03-26,07:00,12.5",
    "named zone": "start,end,kwh\n2019-03-25 18:30 Europe/Oslo,2019-03-26 08:00 Europe/Oslo,12.5",
    "JavaScript": """\
start,end,kwh
Mon Mar 25 2019 18:30:00 GMT+0100 (CET),Tue Mar 26 2019 08:00:00 GMT+0100 (CET),12.5""",
    "ctime": "start,end,kwh\nMon Mar 25 17:30:00 2019,Tue Mar 26 07:00:00 2019,12.5",
    "units in cells": "ChargeStart,ChargeStop,Quantity,UnitCost\n2019-03-25 17:30,2019-03-26 07:00,12.5 kwh,0.45/kwh",
    "renamed units": "ev,t_dep,t_arr,car_k_wh,consumed_k_wh\n1,2019-03-26 07:00,2019-03-25 17:30,40,1.25E+01",
    "a column of offsets": "start,end,utc_offset,kwh\n2019-03-25 23:00,2019-03-26 12:30,5.5,12.5",
    "JSON lines": 2 * '{"start": "2019-03-25T17:30Z", "end": "2019-03-26T07:00Z", "energy": {"kwh": 12.5}}\n',
}


@pytest.mark.parametrize("layout", LOGS)
def test_session_logs(tmp_path, layout):
    log = read(tmp_path, LOGS[layout], timezone="UTC").content
    assert (log.arrival[0], log.departure[0]) == (utc("2019-03-25T17:30"), utc("2019-03-26T07:00"))
    assert log.energy_kwh[0] == pytest.approx(12.5)


def rows(header, row, count=24, minutes=60):
    """In `row`, `a` and `b` are an interval's ends from 15 January 2024 on, `n` counts from 1, and `v` is 40 + n."""
    edges = pd.date_range("2024-01-15", periods=count + 1, freq=f"{minutes}min")
    hour = pd.Timedelta(hours=1)
    lines = [
        row.format(a=edges[i], b=edges[i + 1], u=edges[i] - hour, n=i + 1, v=41 + i, unix=edges[i].value // 10**9)
        for i in range(count)
    ]
    return "\n".join([header, *lines])


# Each starts at midnight on the stated clock with 41 per MWh, then 42, ...
PRICES = {
    "Nord Pool": (
        rows(
            "Delivery Start (CET);Delivery End (CET);NO1 Price (EUR)",
            "{a:%d.%m.%Y %H:%M:%S};{b:%d.%m.%Y %H:%M:%S};{v},00",
        ),
        {},
        -1,
    ),
    "Nord Pool's archive": (
        rows(
            "Elspot Prices in EUR/MWh;;;\nData was last updated 31-01-2024;;;\n;Hours;SYS;Oslo",
            "{a:%d-%m-%Y};{a:%H} - {b:%H};9,5;{v},00",
        ),
        {"timezone": "Europe/Oslo", "column": "oslo"},
        -1,
    ),
    "Energinet": (
        rows(
            "HourUTC;HourDK;PriceArea;SpotPriceDKK;SpotPriceEUR",
            "{u:%Y-%m-%d %H:%M};{a:%Y-%m-%d %H:%M};DK1;300,5;{v},0",
        ),
        {"column": "SpotPriceEUR"},
        -1,
    ),
    "SMARD's older export": (
        rows(
            "Datum;Anfang;Ende;Deutschland/Luxemburg [€/MWh] Originalauflösungen",
            "{a:%d.%m.%Y};{a:%H:%M};{b:%H:%M};{v},00",
        ),
        {},
        -1,
    ),
    "SMARD in English": (
        rows(
            "Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions",
            "{a:%b %d, %Y %I:%M %p};{b:%b %d, %Y %I:%M %p};{v}.00",
        ),
        {},
        -1,
    ),
    "Energy-Charts": (
        rows('Date (GMT+1),Day Ahead Auction (DE-LU)\n,"Price (EUR/MWh, EUR/tCO2)"', "{a:%Y-%m-%dT%H:%M}+01:00,{v}"),
        {},
        -1,
    ),
    "a British retailer": (
        rows(
            "valid_from,valid_to,value_exc_vat,value_inc_vat", "{a:%Y-%m-%dT%H:%M:%SZ},{b:%Y-%m-%dT%H:%M:%SZ},1,{v}e-1"
        ),
        {"unit": "p/kWh"},
        0,
    ),
    "settlement periods": (
        rows("Settlement Date,Settlement Period,Price (£/MWh)", "{a:%d/%m/%Y},{n},{v}", 48, 30),
        {"timezone": "Europe/London"},
        0,
    ),
    "hour ending": (
        rows(
            "Delivery Date,Hour Ending,Repeated Hour Flag,Settlement Point,Settlement Point Price",
            "{a:%m/%d/%Y},{n:02}:00,N,HB_WEST,{v}",
        ),
        {"timezone": "America/Chicago", "unit": "USD/MWh"},
        6,
    ),
    "nodes in rows": (
        rows(
            "Time Stamp,Name,PTID,LBMP ($/MWHr),Marginal Cost Losses ($/MWHr)",
            "{a:%m/%d/%Y %H:%M},WEST,7,{v},1\n{a:%m/%d/%Y %H:%M},NORTH,8,5,1",
        ),
        {"timezone": "America/New_York", "column": "west"},
        5,
    ),
    "Italian": (rows("Data;Ora;PUN (€/MWh)", "{a:%Y%m%d};{n};{v},00"), {"timezone": "Europe/Rome"}, -1),
    "Japanese": (
        rows("受渡日,時刻コード,システムプライス(円/kWh)", "{a:%Y/%m/%d},{n},0.0{v}", 48, 30),
        {"timezone": "Asia/Tokyo"},
        -9,
    ),
    "cents": (rows("Zeit;Preis (ct/kWh)", "{a:%d.%m.%Y %H:%M}-{b:%H:%M};{v}e-1"), {"timezone": "Europe/Vienna"}, -1),
    "JSON in Unix time": (
        json.dumps(
            {
                "data": [
                    {"start_timestamp": 1705276800000 + 3600000 * i, "marketprice": 41 + i, "unit": "Eur/MWh"}
                    for i in range(24)
                ]
            }
        ),
        {},
        0,
    ),
    "stated above": (rows("Time zone: UTC\nPrices in EUR/MWh\n\ntime,price", "{a},{v}"), {}, 0),
    "an unnamed index": (rows(",price_eur_per_mwh", "{a}+00:00,{v}"), {}, 0),
}


@pytest.mark.parametrize("layout", PRICES)
def test_prices(tmp_path, layout):
    text, options, hours_behind = PRICES[layout]
    series = read(tmp_path, text, **options).content
    first = utc("2024-01-15") + np.timedelta64(hours_behind, "h")
    assert (series.start[0], series.end[-1]) == (first, first + np.timedelta64(24, "h"))
    assert series.columns["price_per_kwh"] == pytest.approx((41 + np.arange(len(series))) / 1000)


def day_rows(first, heads, *leads):
    values = ",".join(str((41 + i) / 2) for i in range(48))
    return "\n".join([f"{first},{','.join(heads)}", *(f"{lead},{values}" for lead in leads)])


ENDS = [f"{(i // 2) % 24}:{30 * (i % 2):02}" for i in range(1, 49)]
# Each is a day in UTC whose total is 41 kW, then 42, ...
LOADS = {
    "watts": rows("timestamp,Power (W)", "{a},{v}000"),
    "megawatts": rows("Date/Time,Demand MW", "{a},0.0{v}"),
    "energy at ends": rows("Interval End,Consumption (kWh)", "{b},{v}"),
    "a row of units": rows("time,load,voltage\n,kW,V", "{a},{v},230"),
    "a column of units": rows(
        "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST",
        "Electric usage,{a:%Y-%m-%d},{a:%H:%M},{a:%H}:59,{v},kWh,$0.20",
    ),
    "import and export": rows("Zeit;Bezug [kW];Einspeisung [kW];Blindleistung [kvar]", "{a};{v}e0;0;3"),
    "load and PV": rows("time,load_kw,pv_kw", "{a},1{v},100"),
    "calendar columns": rows("Year,Month,Day,Hour,Load (kW)", "{a.year},{a.month},{a.day},{a.hour},{v}"),
    "buses": rows("time,671,675\n,kW,kW", "{a},{n},40"),
    "with a total": rows("time,Home A (kW),Home B (kW),Total (kW)", "{a},{n},40,{v}"),
    "meters in rows": rows(
        "LCLid,stdorToU,DateTime,KWH/hh (per half hour)", "M1,Std,{a}.0000000,{n}\nM2,Std,{a}.0000000,40"
    ),
    "forecast beside": rows(
        '"Time (UTC)","Day-ahead Total Load Forecast [MW]","Actual Total Load [MW]"',
        '"{a:%d.%m.%Y %H:%M} - {b:%d.%m.%Y %H:%M}","1","0.0{v}"',
    ),
    "a day a row": day_rows("kWh in each half hour\nCustomer,Postcode,Category,date", ENDS, "1,2076,GC,15-Jan-2024"),
    "numbered intervals": day_rows("Consumption in kWh\nDate", [str(n) for n in range(1, 49)], "2024-01-15"),
    "a running total": "time,Meter reading (kWh)\n"
    + "\n".join(
        f"{time},{9000 + sum(range(41, 41 + i))}"
        for i, time in enumerate(pd.date_range("2024-01-15", periods=25, freq="h"))
    ),
    "Spanish hours": rows("CUPS;Fecha;Hora;Consumo_kWh;Metodo_obtencion", "ES01;{a:%d/%m/%Y};{n};{v},000;R"),
    "channels in rows": rows("MPRN,Read Value,Read Type,End Time", "100,1{v},Import (kW),{b}\n100,100,Export (kW),{b}"),
    "a footer": rows("Date,Time,kW", "{a:%Y-%m-%d},{a:%H%M},{v}") + "\nTotal,,1260",
    "spaces": rows("date time load_kw", "{a:%Y-%m-%d} {a:%H:%M} {v}"),
}


@pytest.mark.parametrize("layout", LOADS)
def test_loads(tmp_path, layout):
    found = read(tmp_path, LOADS[layout], timezone="UTC")
    series = found.content
    assert found.kind == "load"
    assert (series.start[0], series.end[-1]) == (utc("2024-01-15"), utc("2024-01-16"))
    assert sum(series.columns.values()) == pytest.approx(41 + np.arange(len(series)))


# Each is a day in UTC at 10 °C, with a wind of 5 m/s.
WEATHER = {
    "a forecast service": rows(
        "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n52.5,13.4,38.0,0,GMT,GMT\n\n"
        "time,temperature_2m (°C),apparent_temperature (°C),wind_speed_10m (km/h),wind_direction_10m (°)",
        "{a:%Y-%m-%dT%H:%M},10,7,18,200",
    ),
    "an airport": rows("station,valid (UTC),tmpf,dwpf,relh,sknt", "DSM,{a:%Y-%m-%d %H:%M},50,41,70,9.7192"),
    "kelvin": rows("dt,temp,temp_min,wind_speed,weather_description", "{unix},283.15,280,5,light rain"),
    "German": rows("STATIONS_ID;MESS_DATUM (UTC);QN_9;TT_TU;RF_TU;FF;eor", "  44;{a:%Y%m%d%H};  3;  10.0;  -999;5;eor"),
    "a satellite service": rows(
        "-BEGIN HEADER-\nTimes are in UTC\n-END HEADER-\nYEAR,MO,DY,HR,T2M,WS10M",
        "{a.year},{a.month},{a.day},{a.hour},10,5",
    ),
    "JSON columns": json.dumps(
        {
            "timezone": "GMT",
            "hourly_units": {"time": "iso8601", "temperature_2m": "°F", "wind_speed_10m": "m/s"},
            "hourly": {
                "time": [f"2024-01-15T{hour:02}:00" for hour in range(24)],
                "temperature_2m": [50] * 24,
                "wind_speed_10m": [5] * 24,
            },
        }
    ),
}


@pytest.mark.parametrize("layout", WEATHER)
def test_weather(tmp_path, layout):
    series = read(tmp_path, WEATHER[layout]).content
    assert (series.start[0], series.end[-1]) == (utc("2024-01-15"), utc("2024-01-16"))
    assert series.columns["temperature_c"] == pytest.approx(10)
    assert series.columns["wind_m_per_s"] == pytest.approx(5, rel=1e-4)
