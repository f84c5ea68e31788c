"""Made-up files in the layouts of publishers, each with what it must give, worked out from how it was written."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pandas as pd

DAY = "2024-01-15"
RANDOM = np.random.default_rng(5)
A, B, C, D = RANDOM.integers(100, 900, (4, 400)) / 10
"""Four series with nothing in common."""


@dataclass
class Layout:
    text: str
    values: object
    """The total in kW, or the price per MWh, or the temperature, in each interval."""
    first: str = DAY
    minutes: int = 60
    kind: str = "load"
    options: dict = field(default_factory=lambda: {"timezone": "UTC"})


def lines(header, row, count=24, minutes=60, start=DAY, zone=None):
    """In `row`, `t` and `e` are an interval's ends, `n` counts from 1, and `a` to `d` are the series' values."""
    edges = pd.date_range(start, periods=count + 1, freq=f"{minutes}min", tz=zone)
    body = []
    for i in range(count):
        values = {"t": edges[i], "e": edges[i + 1], "n": i + 1, "a": A[i], "b": B[i], "c": C[i], "d": D[i]}
        body.append(row(**values) if callable(row) else row.format(**values))
    return "\n".join([header, *body])


def columns(count=24, **series):
    times = pd.date_range(DAY, periods=count, freq="h", name="time")
    return pd.DataFrame({name: values[:count] for name, values in series.items()}, times).round(4).to_csv()


def days(headings, first="date", lead="{}", count=2, total=False):
    """A row for each of `count` days, with the values of A under the headings."""
    rows = [",".join([first, *headings] + ["Total kWh"] * total)]
    for number, values in enumerate(A[: count * len(headings)].reshape(count, -1)):
        cells = [lead.format(f"2024-01-{15 + number}"), *map(str, values)]
        rows.append(",".join(cells + [f"{values.sum():.1f}"] * total))
    return "\n".join(rows)


def in_zone(zone, **options):
    return {"timezone": zone, **options}


KW = in_zone("UTC", unit="kW")
HALF_HOURS = pd.date_range(DAY, periods=49, freq="30min")
AUTUMN = {"start": "2024-10-27", "zone": "Europe/Berlin", "count": 25}
SPRING = {"start": "2024-03-31", "zone": "Europe/Berlin", "count": 23}
BERLIN = in_zone("Europe/Berlin")


def half_hours(headings, **more):
    return Layout(days(list(headings), **more), A[:96], minutes=30, options=KW)


DAY_ROWS = {
    "decimal starts": half_hours(f"{n / 2}" for n in range(48)),
    "decimal ends": half_hours(f"{n / 2:g}" for n in range(1, 49)),
    "from zero": half_hours(f"hh_{n}" for n in range(48)),
    "clocks with no colon": half_hours(HALF_HOURS[1:].strftime("%H%M")),
    "clocks with a point": half_hours(HALF_HOURS[:-1].strftime("%H.%M")),
    "clocks as names": half_hours(HALF_HOURS[:-1].strftime("h_%H_%M")),
    "minutes": half_hours(str(30 * n) for n in range(48)),
    "ranges": half_hours(f"{t:%H:%M}-{e:%H:%M}" for t, e in pairwise(HALF_HOURS)),
    "an unnamed date": half_hours((str(n) for n in range(1, 49)), first=""),
    "a day's total": half_hours((f"Interval {n}" for n in range(1, 49)), total=True),
    "a stated length": half_hours((f"V{n:02}" for n in range(1, 49)), first="Date,Interval length", lead="{},30"),
    "a unit in each": Layout(days([f"kWh_{n}" for n in range(1, 49)], total=True), 2 * A[:96], minutes=30),
    "a unit after clocks": Layout(days(list(HALF_HOURS[:-1].strftime("%H:%M (kWh)"))), 2 * A[:96], minutes=30),
    "quarters": Layout(days([f"Q{n}" for n in range(1, 97)]), A[:192], minutes=15, options=KW),
    "hours and quarters": Layout(
        days([f"H{h}Q{q}" for h in range(1, 25) for q in range(1, 5)]), A[:192], minutes=15, options=KW
    ),
    "hour ranges": Layout(days([f"{n:02}-{n + 1:02}" for n in range(24)]), A[:48], options=KW),
    "twelve hours": Layout(days([f"{(n - 1) % 12 + 1} {'AP'[n // 12]}M" for n in range(24)]), A[:48], options=KW),
    "calendar columns": Layout(
        days([f"h{n}" for n in range(1, 25)], first="year,month,day", lead="2024,1,15", count=1), A[:24], options=KW
    ),
    "import and export": Layout(
        days([f"{side} kWh {n}" for side in ("import", "export") for n in range(1, 25)], count=1), A[:24] - A[24:48]
    ),
    "flags between": Layout(
        "date," + ",".join(f"kWh {n},Flag {n}" for n in range(1, 25))
        + f"\n{DAY}," + ",".join(f"{a},A" for a in A[:24]),
        A[:24],
    ),
    "a repeated hour's own column": Layout(
        "Day,Hour 1,Hour 2,Hour 3A,Hour 3B," + ",".join(f"Hour {n}" for n in range(4, 25))
        + "\n2024-10-26," + ",".join(map(str, [*A[:3], "", *A[3:24]]))
        + "\n2024-10-27," + ",".join(map(str, A[24:49])),
        A[:49],
        first="2024-10-25T22:00",
        options=in_zone("Europe/Berlin", unit="kW"),
    ),
    "homes, which are no intervals": Layout(
        days([f"home_{n}" for n in range(1, 25)]), A[:48].reshape(2, 24).sum(axis=1), minutes=1440, options=KW
    ),
    "buses, which are no intervals": Layout(
        days([str(600 + 3 * n) for n in range(30)]), A[:60].reshape(2, 30).sum(axis=1), minutes=1440, options=KW
    ),
    "a column a day": Layout(
        "\n".join(["time,2024-01-15,2024-01-16", *(f"{n}:00,{A[n]},{A[24 + n]}" for n in range(24))]),
        A[:48],
        options=KW,
    ),
    "a date in the title": Layout(
        "Market results;Issued 14/01/2024 13:05;Delivery 15/01/2024\n\n;" + ";".join(map(str, range(1, 25)))
        + "\nNorth price (EUR/MWh);" + ";".join(map(str, A[:24]))
        + "\nSouth price (EUR/MWh);" + ";".join(map(str, B[:24]))
        + "\nVolume (MWh);" + ";".join(map(str, C[:24])),
        B[:24],
        kind="prices",
        options=in_zone("UTC", column="South price (EUR/MWh)"),
    ),
}  # fmt: skip


def prices(text, values=A[:24], **more):
    return Layout(text, values, kind="prices", **more)


def marked(mark, row):
    """An autumn day in which `h` is the hour's start and `m` the mark, in the second pass of the repeated hour."""
    return lambda t, n, a, **_: row.format(t=t, h=t.hour, he=t.hour + 1, m=mark if n == 4 else "", a=a)


def autumn(header, row):
    return prices(lines(header, row, **AUTUMN), A[:25], first="2024-10-26T22:00", options=BERLIN)


def quarter_row(t, a, **_):
    return f"{t:%Y-%m-%d},{t.hour + 1},{t.minute // 15 + 1},{a}"


def quarters(header, row):
    def spelt(t, a, **_):
        return f"{row.format(t=t, he=t.hour + 1, q=t.minute // 15 + 1)},{a}"

    return prices(lines(f"{header},EUR/MWh", spelt, 96, 15), A[:96], minutes=15)


QUARTERS = "Date,Hour,Interval,Price (EUR/MWh)"
HOURS = {
    "no-break spaces": prices(lines("Date,Hours,EUR/MWh", "{t:%d-%m-%Y},{t:%H}\u00a0-\u00a0{e:%H},{a}")),
    "under no header": prices(lines("Date,,EUR/MWh", "{t:%Y-%m-%d},{t.hour}-{n},{a}")),
    "with a word": prices(lines("Datum;Stunde;EUR/MWh", "{t:%d.%m.%Y};{t.hour} - {n} Uhr;{a}")),
    "with points": prices(lines("Dato;Time;EUR/MWh", "{t:%d.%m.%Y};{t:%H.%M}-{e:%H.%M};{a}")),
    "with no colons": prices(lines("Date,Period,EUR/MWh", "{t:%Y-%m-%d},{t:%H%M}-{e:%H%M},{a}")),
    "beside the date": prices(lines("Dato/klokkeslett,EUR/MWh", "{t:%Y-%m-%d} Kl. {t:%H}-{e:%H},{a}")),
    "clocks under Hours": prices(lines("Date,Hours,EUR/MWh", "{t:%Y-%m-%d},{t:%H:%M} - {e:%H:%M},{a}")),
    "a date above": prices(lines("Delivery day: 2024-01-15\n\nHour,EUR/MWh", "{n},{a}")),
    "a morning from hour 1": prices(lines("Date,Hour,EUR/MWh", "{t:%Y-%m-%d},{n},{a}", 6), A[:6]),
    "ranges in autumn": autumn("Date,Hours,EUR/MWh", marked("", "{t:%Y-%m-%d},{h:02} - {he:02},{a}")),
    "ranges in spring": prices(
        lines("Date,Hours,EUR/MWh", marked("", "{t:%Y-%m-%d},{h:02} - {he:02},{a}"), **SPRING),
        A[:23],
        first="2024-03-30T23:00",
        options=BERLIN,
    ),
    "DST": autumn("time,EUR/MWh", marked(" DST", "{t:%Y-%m-%d %H:%M}{m},{a}")),
    "DST in brackets": autumn("Date,Hour Ending,EUR/MWh", marked(" (DST)", "{t:%Y-%m-%d},{he:02}:00{m},{a}")),
    "a star": autumn("Date,HE,EUR/MWh", marked("*", "{t:%Y-%m-%d},{he}{m},{a}")),
    "an X": autumn("Date,Hour Ending,EUR/MWh", marked("X", "{t:%Y-%m-%d},{he:02}{m},{a}")),
    "a letter in the clock": autumn("Datum;Zeit;EUR/MWh", marked("B", "{t:%d.%m.%Y};{h:02}{m}:00;{a}")),
    "a letter in a range": autumn("Date,Hours,EUR/MWh", marked("b", "{t:%Y-%m-%d},{h:02}{m} - {he:02}{m},{a}")),
    "quarters": prices(lines(QUARTERS, quarter_row, 96, 15), A[:96], minutes=15),
    "one hour's quarters": prices(lines(QUARTERS, quarter_row, 4, 15), A[:4], minutes=15),
    "quarters in autumn": prices(
        lines(QUARTERS, quarter_row, minutes=15, **AUTUMN | {"count": 100}),
        A[:100],
        first="2024-10-26T22:00",
        minutes=15,
        options=BERLIN,
    ),
    "quarters in spring": prices(
        lines(QUARTERS, quarter_row, minutes=15, **SPRING | {"count": 92}),
        A[:92],
        first="2024-03-30T23:00",
        minutes=15,
        options=BERLIN,
    ),
    "twelfths before the hour": prices(
        lines("Date,Interval,Hour,$/MWh", lambda t, a, **_: f"{DAY},{t.minute // 5 + 1},{t.hour + 1},{a}", 36, 5),
        A[:36],
        minutes=5,
    ),
    "halves from zero": prices(
        lines("Date,Hour,Period,$/MWh", lambda t, a, **_: f"{DAY},{t.hour},{t.minute // 30},{a}", 48, 30),
        A[:48],
        minutes=30,
    ),
    "periods through the day": prices(
        lines("Date,Hour,Period,$/MWh", "{t:%Y-%m-%d},{t.hour},{n},{a}", 96, 15), A[:96], minutes=15
    ),
    "quarters of an hour's end": quarters("Date,Hour Ending,Interval", "{t:%Y-%m-%d},{he:02}:00,{q}"),
    "quarters of a stamp": quarters("Hour start,Interval", "{t:%Y-%m-%d %H}:00,{q}"),
    "quarters of a range": quarters("Date,Hours,Quarter", "{t:%Y-%m-%d},{t:%H} - {he:02},{q}"),
    "lettered quarters": quarters("Date,Hour,Quarter", "{t:%Y-%m-%d},HE{he:02},Q{q}"),
    "quarters by their minute": quarters("Date,Hour,Interval", "{t:%Y-%m-%d},{t.hour},{t.minute}"),
    "minutes of numbered hours": quarters("Date,Hour,Minute", "{t:%Y-%m-%d},{he},{t.minute}"),
    "a season's name": autumn("Zeit;EUR/MWh", marked(" (Winterzeit)", "{t:%d.%m.%Y %H:%M}{m};{a}")),
    "a quarter of the year": prices(lines("Date,Quarter,Hour,$/MWh", "{t:%Y-%m-%d},1,{n},{a}")),
    "each meter's tariff period": Layout(lines("time,meter,period,kW", "{t},M1,1,{a}\n{t},M2,2,{b}"), (A + B)[:24]),
    "a month under Period": prices(lines("time,Period,$/MWh", "{t},{t:%Y-%m},{a}")),
}


def weather(text, first=DAY, **more):
    return Layout(text, A[:24] / 10, first=first, kind="weather", options=in_zone("Europe/Oslo"), **more)


def temperatures(header, stamp="{t}", **more):
    return lines(header, lambda t, e, n, a, **_: f"{stamp.format(t=t, e=e, n=n)},{a / 10:.2f}", **more)


CUSTOMS = {
    "an offset in seconds": weather(
        temperatures("lat,lon,utc_offset_seconds,timezone\n60,10,7200,Europe/Oslo\n\ntime,temp (°C)"),
        "2024-01-14T22:00",
    ),
    "an offset over a clock change": weather(
        temperatures("lat,lon,utc_offset_seconds,timezone\n6,1,3600,Europe/Oslo\n\ntime,temp", start="2024-03-31"),
        "2024-03-30T23:00",
    ),
    "a zone as a number": weather(
        temperatures("Source,Lat,Local Time Zone,Time Zone\nSat,34,-7,-8\ntime,Temperature"), "2024-01-15T08:00"
    ),
    "an offset in hours": weather(temperatures("# UTC offset (h): 5.5\ntime,Temperature"), "2024-01-14T18:30"),
    "a bare offset": weather(temperatures("Offset: +03:00\ntime,Temperature"), "2024-01-14T21:00"),
    "an offset in a sentence": weather(temperatures("Standard time (UTC+10)\ntime,Temperature"), "2024-01-14T14:00"),
    "the offset of the export": weather(
        temperatures("Made on 1 July 2024 at 10:15 UTC+2\ntime,Temperature"), "2024-01-14T23:00"
    ),
    "a German station": weather(temperatures("STATIONS_ID,MESS_DATUM,TT_10", "7,{t:%Y%m%d%H%M}")),
    "a Dutch station": weather(temperatures("STN,YYYYMMDD,HH,Temperature", "260,{t:%Y%m%d},{n}")),
    "a reanalysis": weather(temperatures("valid_time,t2m")),
    "below a legend": weather(
        temperatures("month,year\n" + "".join(f"{n},2010\n" for n in range(1, 13)) + "time(UTC),RH,T2m", "{t},50")
    ),
    "ends by a statement": Layout(lines("Stamps mark the end of each hour\ntime,kWh", "{e},{a}", 6), A[:6]),
    "the end of a bill": Layout(lines("Billing period ending 2024-01-31\ntime,kWh", "{t},{a}", 6), A[:6]),
    "a French meter": Layout(
        lines(
            "PRM;Date de début;Date de fin;Unité;Horodate;Valeur",
            "1;2024-01-15 00:00:00;2024-01-15 23:59:00;kW;{e};{a}",
            8,
            30,
        ),
        A[:8],
        minutes=30,
    ),
    "New York in real time": prices(
        lines("Time Stamp,Name,PTID,LBMP ($/MWHr)", "{e:%m/%d/%Y %H:%M},WEST,7,{a}", 24, 5),
        first="2024-01-15T05:00",
        minutes=5,
        options={},
    ),
    "Iberia with no header": prices(
        lines("MARGINALPDBC;", "{t:%Y;%m;%d};{n};{b};{a};") + "\n*",
        first="2024-01-14T23:00",
        options={"column": "Spain"},
    ),
    "a price headed MW": prices(
        lines("START_GMT,OPR_HR,ITEM,POS,MW,GROUP", "{t},{n},LMP,{t.day},{a},1"), options={"unit": "USD/MWh"}
    ),
    "a market's prices per kWh": prices(lines("time,spot price", lambda t, a, **_: f"{t},{a / 1000:.4f}")),
    "a tariff's prices": prices(lines("time,price", "{t},0.3"), np.full(24, 300)),
    "kilo watt hours": Layout(lines("Start,Usage KiloWattHours", "{t},{a}"), A[:24]),
    "mega watts": Layout(lines("Start,Load (mega watts)", "{t},{a}"), 1000 * A[:24]),
}


def with_stray(row, header="time,kWh"):
    return lines(header, "{t},{a}", 12, 30).replace(f"\n{DAY} 02:00", f"\n{row}\n{DAY} 02:00")


def blocks(*headers, count=6):
    return "\n\n".join(
        lines(header, "{t},{" + name + "}", count) for header, name in zip(headers, "abcd", strict=False)
    )


NET = A[:6] - B[:6]
ROWS_AND_COLUMNS = {
    "a stray row": Layout(with_stray(f"{DAY} 01:41:07,Null"), 2 * A[:12], minutes=30),
    "a stray zero": Layout(with_stray(f"{DAY} 01:45:00,0"), 2 * A[:12], minutes=30),
    "a stray price": prices(with_stray(f"{DAY} 01:32:00,", "time,EUR/MWh"), A[:12], minutes=30),
    "remarks": Layout(lines("time,kW,,", lambda t, n, a, **_: f"{t},{a},,{'checked' * (n % 2)}"), A[:24]),
    "remarks beyond the header": Layout(lines("time,kW", lambda t, n, a, **_: f"{t},{a},{'late' * (n % 2)}"), A[:24]),
    "values with no name": Layout(lines("time,", "{t},{a}"), A[:24], options=KW),
    "channels": Layout(lines("Suffix,time,kWh", "E1,{t},{a}\nB1,{t},{b}", 6), NET),
    "a bill's columns": Layout(lines("time,IMPORT (kWh),EXPORT (kWh),COST", "{t},{a},{b},$0.20", 6), NET),
    "sums at the side": Layout(lines("time;kW;;", "{t};{a};;{b}"), A[:24]),
    "blocks": Layout(blocks("Time,Delivered (kWh)", "Time,Received (kWh)"), NET),
    "blocks in two cases": Layout(blocks("TIME,IMPORT KWH", "Time,Export kWh"), NET),
    "long blocks": Layout(blocks("Time,Import kWh", "Time,Export kWh", count=390), (A - B)[:390]),
    "titled blocks": Layout(blocks("Consumption\nTime,kWh", "Generation\nTime,kWh"), NET),
    "a block for each meter": Layout(blocks(*(f"Meter {n}\nTime,kWh" for n in "123")), (A + B + C)[:6]),
    "a block for each day": Layout(
        "\n".join(lines(f"Day {n}\nTime,kWh", "{t},{a}", start=f"2024-01-{15 + n}") for n in (0, 1)), np.tile(A[:24], 2)
    ),
    "delivered and received": Layout(columns(6, **{"kWh delivered": A, "kWh received": B}), NET),
    "to and from the grid": Layout(columns(6, **{"Received from grid kWh": A, "Delivered to grid kWh": B}), NET),
}

SHAPE = 2 + np.sin(np.arange(24) / 4)
SUMS = {
    "a region": Layout(columns(COAST=A, EAST=B, WEST=C, TEXAS=A + B + C), (A + B + C)[:24], options=KW),
    "the total first": Layout(columns(6, Country=A + B, North=A, South=B), (A + B)[:6], options=KW),
    "a rounded total": Layout(columns(Mains=(A + B).round(), Oven=A, Heater=B), (A + B)[:24], options=KW),
    "a main meter": Layout(columns(m1_kw=A + B + C, m2_kw=A, m3_kw=B, m4_kw=C), (A + B + C)[:24]),
    "subtotals": Layout(
        columns(Ash=A, Birch=B, Cedar=C, Elm=D, Up=A + B, Down=C + D, Land=A + B + C + D),
        (A + B + C + D)[:24],
        options=KW,
    ),
    "in rows": Layout(
        lines("time,zone,kW", lambda t, a, b, **_: f"{t},North,{a}\n{t},South,{b}\n{t},ISO,{a + b:.1f}"), (A + B)[:24]
    ),
    "a name that ends in net": Layout(
        columns(DE_load=A + B, DE_amprion_load=A, DE_tennet_load=B), (A + B)[:24], options=KW
    ),
    "zones": Layout(columns(North=A, South=B, Market_Street=C), (A + B + C)[:24], options=KW),
    "homes of one shape": Layout(columns(home_1_kw=SHAPE, home_2_kw=2 * SHAPE, home_3_kw=3 * SHAPE), 6 * SHAPE),
    "two sizes of one shape": Layout(columns(flats_kw=SHAPE, works_kw=5 * SHAPE), 6 * SHAPE),
    "load and cars": Layout(columns(load_kw=A, ev_kw=B), (A + B)[:24]),
}

LAYOUTS = {
    f"{group}: {name}": layout
    for group, layouts in {
        "a row a day": DAY_ROWS,
        "hours": HOURS,
        "customs": CUSTOMS,
        "rows and columns": ROWS_AND_COLUMNS,
        "sums": SUMS,
    }.items()
    for name, layout in layouts.items()
}
