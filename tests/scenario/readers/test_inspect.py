"""What `gridchorus inspect` says about a file."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridchorus.app.cli.main import main
from gridchorus.errors import InputError
from gridchorus.scenario.readers.inspection import inspect_table
from gridchorus.scenario.tables.options import TableOptions

LOG = "Station;Start;End;kWh\n=cmd\x1b[2J;01/02/2024 18:00;01/02/2024 21:00;7,5\nB;01/02/2024 19:00;;3\n"


@pytest.fixture
def run(tmp_path, capsys):
    def run(text, *arguments):
        path = tmp_path / "file.csv"
        path.write_text(text, encoding="utf-8")
        return main(["inspect", str(path), *arguments]), *capsys.readouterr()

    return run


def test_csv_is_in_utc_and_safe_to_open(run):
    status, out, err = run(LOG, "--csv", "--timezone", "Europe/Oslo", "fleet.day_first=true")
    assert (status, out) == (
        0,
        "arrival,departure,energy_kwh,charger\n2024-02-01T17:00:00Z,2024-02-01T20:00:00Z,7.5,'=cmd [2J\n",
    )
    assert "1 with no end (first line 3)" in err


def test_prices_as_csv(run):
    _, out, _ = run("time,Price (EUR/MWh)\n2024-01-01T00:00+01:00,58.39\n2024-01-01T01:00+01:00,-1", "--csv")
    assert out == "time,price_per_kwh\n2023-12-31T23:00:00Z,0.05839\n2024-01-01T00:00:00Z,-0.001\n"


def test_only_the_table_needs_a_zone(run):
    status, out, _ = run(LOG, "day_first=true")
    assert status == 0 and "2024-02-01 18:00 to 2024-02-01 21:00 on the file's own clock" in out
    status, out, err = run(LOG, "day_first=true", "--csv")
    assert (status, out) == (2, "") and "fleet.timezone" in err


def test_a_network_is_described(data, capsys):
    assert main(["inspect", str(data / "networks/matpower/case69_bus.csv")]) == 0
    assert "0.9092 pu at bus 65" in capsys.readouterr().out


SAMPLES = [
    [
        ["start", "end", "kwh", "duration", "soc start"],
        *([f"2024-03-31 0{n}:10", f"2024-03-31 1{n}:00", "5.5", "9:50", "30"] for n in range(4)),
    ],
    [
        ["time", "price (EUR/MWh)", "zone"],
        *([f"27.10.2024 0{n}:00 - 27.10.2024 0{n + 1}:00", "5,5", "DE"] for n in (0, 1, 2, 2, 3)),
    ],
    [["date", "hour", "load_kwh", "pv_kw"], *(["2024-01-15", str(n), "5", "1"] for n in range(1, 5))],
    [["dt", "temp", "weather"], *([str(1705276800 + 3600 * n), "5", "rain"] for n in range(4))],
    [["time", "regd"], *([f"00:00:0{n}", "0.5"] for n in range(4))],
]
ODD = [
    "",
    "-",
    "x",
    "0",
    "-1",
    "1e999",
    "1e18",
    "1.234",
    "1,2,3",
    "24:00",
    "99:99",
    "9999-12-31 23:59",
    "0001-01-01",
    "13/13/13",
    '"',
    "٣",
    "²",
    "5 kW",
    "2024-01-01T00:00+99",
    "end",
]


@settings(max_examples=int(__import__("os").environ.get("N", 150)))
@given(
    st.sampled_from(SAMPLES),
    st.lists(st.tuples(st.integers(0, 5), st.integers(0, 4), st.sampled_from(ODD), st.booleans()), max_size=3),
    st.integers(1, 6),
)
def test_a_spoilt_file_is_read_or_refused_but_never_crashes(tmp_path_factory, sample, changes, length):
    rows = [list(row) for row in sample[:length]]
    for line, place, text, to_the_end in changes:
        for row in rows[line : None if to_the_end else line + 1]:
            row[place % len(row)] = text
    path = tmp_path_factory.getbasetemp() / "spoilt.csv"
    path.write_text("\n".join(";".join(row) for row in rows), encoding="utf-8")
    with contextlib.suppress(InputError):
        found = inspect_table(path, TableOptions(timezone="Europe/Berlin"))
        assert not np.isinf(found.to_frame().select_dtypes("number")).any(axis=None)
