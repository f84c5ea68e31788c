"""Session logs: one result from every way of saving them, and an account of every row."""

import bz2
import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridchorus.errors import InputError
from gridchorus.scenario.readers.session_log import read_session_log
from gridchorus.scenario.tables.options import TableOptions

OSLO = TableOptions(timezone="Europe/Oslo")


def clean(count):
    random = np.random.default_rng(1)
    arrival = pd.Timestamp("2024-05-10") + pd.to_timedelta(random.integers(0, 40_000, count), "min")
    departure = arrival + pd.to_timedelta(random.integers(60, 4000, count), "min")
    energy = random.integers(100, 6000, count) / 100
    return pd.DataFrame({"Station": "Tromsø", "Start": arrival, "End": departure, "Energy (kWh)": energy})


def assert_same(log, frame):
    assert np.array_equal(log.arrival, frame["Start"] - pd.Timedelta(hours=2))
    assert np.array_equal(log.departure, frame["End"] - pd.Timedelta(hours=2))
    assert np.allclose(log.energy_kwh, frame["Energy (kWh)"])


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("logs") / "log.dat"

    def read(content, options=OSLO):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_session_log(path, options)

    return read


@settings(max_examples=60)
@given(
    count=st.sampled_from([40, 450]),  # either side of the size at which the fast reader takes over
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    dates=st.sampled_from(
        [
            "%Y-%m-%dT%H:%M:%S",
            "%d/%m/%Y %H:%M",
            "%m/%d/%y %I:%M %p",
            "%d.%m.%Y %H.%M",
            "%d-%b-%Y %H:%M",
            "%B %d, %Y %H:%M",
        ]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Charging report, May\n\n", "Site;North\nFrom;2024-05-10\nTo;2024-06-10\n\n"]),
    case=st.sampled_from([str, str.upper, str.lower]),
    order=st.permutations(range(4)),
    quoting=st.sampled_from([0, 1]),
    pack=st.sampled_from([bytes, gzip.compress, bz2.compress]),
)
def test_any_way_of_saving_text(
    read, count, separator, decimal, dates, encoding, line_end, title, case, order, quoting, pack
):
    frame = clean(count)
    saved = frame.iloc[:, order].rename(columns=case)
    text = title + saved.to_csv(
        sep=separator, decimal=decimal, date_format=dates, index=False, quoting=quoting, lineterminator="\n"
    )
    log = read(pack(text.replace("\n", line_end).encode(encoding)))
    assert_same(log, frame)
    assert set(log.charger) == {"Tromsø"}
    assert log.row[-1] == text.count("\n")


def test_workbooks_parquet_archives_and_frames(read):
    frame = clean(30)
    book = io.BytesIO()
    archive = io.BytesIO()
    split = frame.assign(Start=frame["Start"].dt.date, **{"Start time": frame["Start"].dt.time, "End": None})
    split["Duration"] = frame["End"] - frame["Start"]
    with pd.ExcelWriter(book, engine="openpyxl") as writer:
        pd.DataFrame({"About": ["A report"]}).to_excel(writer, sheet_name="Cover")
        split.to_excel(writer, sheet_name="Sessions", startrow=2, startcol=1)
    with zipfile.ZipFile(archive, "w") as file:
        file.writestr("log.csv", frame.to_csv())
    zoned = frame.assign(**{name: frame[name].dt.tz_localize("Europe/Oslo") for name in ("Start", "End")})
    for content in (book.getvalue(), archive.getvalue(), frame.to_parquet(), split.to_parquet(), zoned.to_parquet()):
        assert_same(read(content), frame)
    assert_same(read_session_log(zoned), frame)


def test_every_row_is_accounted_for(read):
    log = read(
        """start,end,kwh
2024-05-01 18:00,2024-05-04 07:00,10
2024-05-01 18:00,,10
2024-05-01 18:00,2024-05-01 18:00,10
2024-05-01 18:00,2024-05-01 17:00,10

2024-05-01 18:00,2024-05-01 19:00,n/a
2024-05-01 18:00,2024-05-01 19:00,about 5
2024-05-01 18:00,2024-05-01 19:00,-3
0014-05-01 18:00,0014-05-01 19:00,3
2024-05-32 18:00,2024-05-01 19:00,3
2024-05-01 18:00,2024-05-01 19:00,3,5
2024-05-01 18:00,2024-05-01 19:00,9999
2024-05-02 18:00,2024-05-02 19:00,4"""
    )
    assert (log.row.tolist(), log.rows_read) == ([2, 14], 12)
    once = ["no end", "no duration", "an end before the start", "negative energy", "an impossible year", "no start"]
    once += ["more cells than the header", "more energy than any charger gives"]
    assert log.left_out == dict.fromkeys(once, 1) | {"no energy": 2}
    notes = " ".join(log.notes)
    assert "looks damaged" in notes and "line 8 ('about 5')" in notes and "over 48 hours" in notes


def test_the_repeated_and_the_skipped_hour(read):
    log = read(
        """start,end,kwh,duration_min
2024-10-27 02:50,2024-10-27 02:10,1,20
2024-10-27 02:30,2024-10-27 04:00,1,90
2024-10-27 02:30,2024-10-27 04:00,1,150
2024-03-31 01:30,2024-03-31 03:30,1,60"""
    )
    assert ((log.departure - log.arrival) / np.timedelta64(1, "m")).tolist() == [20, 90, 150, 60]


def test_optional_columns(read):
    log = read(
        """arrival,departure,Bus,Charger,Battery capacity (Wh),SoC start (%),Target SoC (%),Max power (kW),V2G
2024-05-01 18:00,2024-05-01 19:00,671.0,7,60000,30,80,11,yes
2024-05-01 18:00,2024-05-02 07:00,,8,40000,50,100,,no"""
    )
    assert (log.bus.tolist(), log.charger.tolist(), log.v2g.tolist()) == (["671", ""], ["7", "8"], [1, 0])
    assert np.allclose([log.battery_kwh, log.arrival_soc, log.energy_kwh], [[60, 40], [0.3, 0.5], [30, 20]])
    assert np.array_equal(log.charge_kw, [11, np.nan], equal_nan=True)
    assert any("more energy than their rating" in note for note in log.notes)


def test_every_guess_can_be_overridden(read):
    options = TableOptions(
        encoding="cp1250", separator="!", header_row=0, decimal="comma", unit="Wh", missing=["0"], day_first=False
    )
    options.stamp_timezone = "UTC+2"
    options.units = {"duration": "min"}
    options.columns = {"arrival": "1+2", "duration": "3", "energy": "4", "group": "5"}
    log = read("01/02/2024!18:00!5!1.500!Łódź\n01/02/2024!18:00!0!900!Łódź".encode("cp1250"), options)
    assert (log.arrival[0], log.departure[0]) == (np.datetime64("2024-01-02T16:00"), np.datetime64("2024-01-02T16:05"))
    assert (log.energy_kwh.tolist(), log.group.tolist(), log.left_out) == ([1.5], ["Łódź"], {"no end": 1})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("start,end,kwh\n", "no rows"),
        ("start,end,kwh\n01/02/2024 10:00,01/02/2024 11:00,5", r"line 2 .*fleet\.day_first"),
        ("start,end,kwh\n13/02/2024 10:00,02/13/2024 11:00,5", "the day comes first on line 2 .* but the month"),
        ("start,end,kwh\n2024-02-01 10:00 IST,2024-02-01 11:00 IST,5", "'IST' is no clear time zone"),
        ("start,end,kwh\n2024-02-01,2024-02-02,5", "no time of day"),
        ("start,kwh\n2024-02-01 10:00,5", r"fleet\.columns\.departure"),
        ("start,end\n2024-02-01 10:00,2024-02-01 11:00", r"fleet\.columns\.energy"),
        ("start,end,kwh\n" + 3 * "2024-02-01 10:00,2024-02-01 11:00,5,5\n", "more cells than the header"),
        ('start,end,kwh\n"' + 3 * "2024-02-01 10:00,2024-02-01 11:00,5\n", "line 2 opens a quotation mark"),
        ('{"_items": [{"kWhDelivered": 1},', "cut short"),
        ("<!DOCTYPE html><html>", "web page"),
        (gzip.compress(b"start,end,kwh\n" * 99, mtime=0)[:-9], "damaged"),
        (bytes(range(256)) * 9, "not a table"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_refusals_name_the_file_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=rf"log\.dat: .*{message}"):
        read(content)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_too_large_is_refused_with_its_need(read, pack):
    with pytest.raises(InputError, match=r"need about 0\.\d+ GB.*fleet\.max_memory_gb"):
        read(pack(b"2024-02-01 10:00,2024-02-01 11:00,5\n" * 300_000), TableOptions(max_memory_gb=0.01))
