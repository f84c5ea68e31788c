"""A refusal names every key that a file leaves open, and with those keys the file is read."""

import io
import re
import shlex

import pandas as pd
import pytest
from table_layouts import SHAPE, A, B, C, blocks, columns, days, lines

from gridchorus.app.cli.main import main

WINDY = [0.02, -0.4, 0.9, 1.1, 0.3, 0.01]


def cheap(header, values):
    return lines(header, lambda t, n, **_: f"{t}Z,{values[n - 1]}", len(values))


def stays(header, *cells):
    return "\n".join([header, *cells])


UTC = "load.timezone=UTC"
# Each has a file, the keys that it needs, and the total of its last column as read.
QUESTIONS = {
    "a cheap day on a market": (cheap("time,Day-ahead price", WINDY), "prices.unit=EUR/MWh", 0.00193),
    "a cheap day with a peak": (cheap("time,price", [*WINDY, 14]), "prices.unit=EUR/MWh", 0.01593),
    "a cheap day below any floor": (cheap("time,Price (EUR)", [*WINDY, -3]), "prices.unit=EUR/MWh", -0.00107),
    "a cheap day in euros": (cheap("time,Price (EUR)", [0.9, 1.2, 1.4]), "prices.unit=EUR/MWh", 0.0035),
    "a cheap day from zero": (cheap("time,price", [0, 0.9, 1.2, 1.9]), "prices.unit=EUR/MWh", 0.004),
    "a block of reactive energy": (
        blocks("Time,Usage (kWh)", "Time,Reactive (kVArh)"),
        f"\"load.column='Usage kWh'\" {UTC}",
        A[:6].sum(),
    ),
    "all about prices": (
        lines("time,zone,price", "{t:%d/%m/%Y %H:%M},N,{a}\n{t:%d/%m/%Y %H:%M},S,{b}", start="2024-02-01"),
        "prices.day_first=true prices.unit=EUR/MWh prices.column=S prices.timezone=UTC",
        B[:24].sum() / 1000,
    ),
    "series with two labels": (
        lines("time,node,part,$/MWh", "{t}Z,N,all,{a}\n{t}Z,N,loss,{b}\n{t}Z,S,all,{c}\n{t}Z,S,loss,{d}"),
        "\"prices.column='S all'\"",
        C[:24].sum() / 1000,
    ),
    "two scopes": (
        columns(**{"Market Demand": A + B, "Province Demand": A}),
        f"load.column=Province load.unit=kW {UTC}",
        A[:24].sum(),
    ),
    "demand and supply": (columns(demand_kw=A, wind_kw=B), f"load.column=demand_kw {UTC}", A[:24].sum()),
    "a house and its plugs": (
        columns(Aggregate_kW=A + B + C, Plug1_kW=B, Plug2_kW=C),
        f"load.column=Aggregate {UTC}",
        (A + B + C)[:24].sum(),
    ),
    "a total with losses": (
        columns(Hill_kW=A, Dale_kW=B, Town_kW=1.06 * (A + B)),
        f"load.column=Town {UTC}",
        1.06 * (A + B)[:24].sum(),
    ),
    "one inside another": (columns(Island_kW=A + C / 20, Mainland_kW=A), f"load.column=Mainland {UTC}", A[:24].sum()),
    "a total, or a third zone": (
        columns(Hill_kW=SHAPE, Dale_kW=2 * SHAPE, Town_kW=3 * SHAPE),
        f"load.column=[Hill,Dale,Town] {UTC}",
        3 * SHAPE.sum(),
    ),
    "a forecast in rows": (
        lines("time,type,kW", "{t}Z,Measured,{a}\n{t}Z,Forecast,{b}"),
        "load.column=Measured",
        A[:24].sum(),
    ),
    "overlapping rows that do add up": (
        lines("time,zone,kW", "{t}Z,Grid,{a}\n{t}Z,Quay,{b}"),
        "load.column=[Grid,Quay]",
        B[:24].sum(),
    ),
    "intervals or series": (
        days([f"c{n}" for n in range(1, 49)]),
        f"load.interval_minutes=30 load.unit=kW {UTC}",
        A[:96].sum(),
    ),
    "intervals with odd numbers": (
        days([str(600 + 3 * n) for n in range(24)]),
        f"load.interval_minutes=60 load.unit=kW {UTC}",
        A[:48].sum(),
    ),
    "series with odd numbers": (
        days([str(600 + 3 * n) for n in range(24)]),
        f"load.interval_minutes=1440 load.unit=kW {UTC}",
        A[23] + A[47],
    ),
    "a short running total": (
        lines("time,kWh", lambda t, n, **_: f"{t}Z,{52000 + 2 * n}", 6),
        "load.cumulative=true",
        10,
    ),
    "running totals in rows": (
        lines("time,meter,Reading (kWh)", lambda t, n, **_: f"{t}Z,M1,{n}\n{t}Z,M2,{90 + 2 * n}", 6),
        "load.cumulative=true",
        10,
    ),
    "a contract's power": (
        lines("Contracted power: 9 kW\ntime,consumption", "{t}Z,{a}", 6, 30),
        "load.unit=kWh",
        2 * A[:6].sum(),
    ),
    "points between semicolons": (lines("time;Last [kW]", "{t}Z;{n}.250", 3), "load.decimal=comma", 6750),
    "two units in rows": (
        lines("time,Read type,Unit,usage", "{t}Z,Mean power,kW,{a}\n{t}Z,Metered,Wh,{b}"),
        "load.where.Unit=kW",
        A[:24].sum(),
    ),
    "all about a log": (
        stays("Plug in,Duration,Energy", "01/02/2024 10:00,17,500", "01/02/2024 12:00,18,700"),
        "fleet.day_first=true fleet.unit=Wh fleet.units.duration=min fleet.timezone=UTC",
        1.2,
    ),
    "a month, or a night": (
        stays("Plug in,Plug out,kWh", "2024-04-03T22:00Z,2024-05-03T06:00Z,9"),
        "fleet.swapped_dates=true",
        9,
    ),
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_the_keys_that_a_refusal_names_mend_it(tmp_path, capsys, name):
    text, answers, total = QUESTIONS[name]
    path = tmp_path / "file.csv"
    path.write_text(text, encoding="utf-8")
    answers = shlex.split(answers)
    kind = answers[0].partition(".")[0]
    assert main(["inspect", str(path), "--csv", "--kind", kind]) == 2
    message = capsys.readouterr().err
    for answer in answers:
        assert re.search(rf"{re.escape(answer.partition('=')[0])}\b", message), message
    assert main(["inspect", str(path), "--csv", *answers]) == 0
    assert pd.read_csv(io.StringIO(capsys.readouterr().out)).iloc[:, -1].sum() == pytest.approx(total, rel=1e-4)


def test_a_printed_where_key_can_be_pasted(tmp_path, capsys):
    path = tmp_path / "file.csv"
    path.write_text(lines("time,Read type,usage", "{t}Z,Mean power (kW),{a}\n{t}Z,Metered (kWh),{b}"))
    assert main(["inspect", str(path), "--csv"]) == 2
    (key,) = re.findall(r'"load\.where\..*"', capsys.readouterr().err)
    assert main(["inspect", str(path), "--csv", *shlex.split(key)]) == 0
    assert pd.read_csv(io.StringIO(capsys.readouterr().out))["load_kw"].tolist() == A[:24].tolist()
