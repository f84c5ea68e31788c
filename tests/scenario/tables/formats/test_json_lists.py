"""Which of a JSON document's lists is read."""

import json

import pytest

from gridchorus.errors import DataError, SettingError
from gridchorus.scenario.readers.inspection import inspect_table
from gridchorus.scenario.readers.load import read_load
from gridchorus.scenario.readers.prices import read_prices
from gridchorus.scenario.tables.options import TableOptions


def hours(*values, first=0, name="price_per_kwh"):
    return [{"time": f"2025-07-01T{first + hour:02}:00Z", name: value} for hour, value in enumerate(values)]


@pytest.fixture
def saved(tmp_path):
    def write(document):
        path = tmp_path / "answer.json"
        path.write_text(json.dumps(document))
        return path

    return write


def prices(path, **options):
    return read_prices(path, TableOptions(**options)).columns["price_per_kwh"].tolist()


def test_one_of_several_lists_with_times_must_be_chosen(saved):
    path = saved({"data": [{"today": hours(0.1, 0.2, 0.3), "tomorrow": hours(0.4, 0.5, first=3)}]})
    with pytest.raises(DataError, match=r"data\.today \(3 records\), data\.tomorrow \(2 records\).*prices\.sheet"):
        prices(path)
    assert prices(path, sheet="tomorrow") == [0.4, 0.5]
    assert prices(path, sheet="data.today+tomorrow") == [0.1, 0.2, 0.3, 0.4, 0.5]
    assert prices(path, reader_version=1) == [0.1, 0.2, 0.3]
    with pytest.raises(SettingError, match="the lists of the JSON are"):
        prices(path, sheet="yesterday")


def test_a_longer_list_without_times_is_passed_over_with_a_note(saved):
    series = read_prices(saved({"links": [{"rel": rel} for rel in "abcd"], "rates": hours(0.1, 0.2)}))
    assert len(series) == 2 and any("'rates' was read, and not links" in note for note in series.notes)


def test_lists_inside_records_are_all_read_with_their_labels(saved):
    meters = [{"meter": name, "readings": hours(kw, kw, name="load_kw")} for name, kw in (("shop", 1.0), ("flat", 2.0))]
    columns = read_load(saved(meters)).columns
    assert {name: kw.tolist() for name, kw in columns.items()} == {"shop": [1, 1], "flat": [2, 2]}
    days = [{"date": "2025-07-01", "hours": hours(0.1, 0.2, first=first)} for first in (0, 2)]
    assert prices(saved({"days": days})) == [0.1, 0.2, 0.1, 0.2]


def test_a_summary_beside_its_own_list_must_be_chosen(saved):
    days = [{"date": f"2025-07-0{n + 1}", "mean_price": 0.3, "hours": hours(0.1, 0.5, first=2 * n)} for n in range(2)]
    with pytest.raises(DataError, match=r"top \(2 records\), hours \(4 records\)"):
        prices(saved(days))


def test_a_lone_session_is_not_taken_for_its_periods(saved):
    periods = [{"start": f"2025-07-01T{hour}:00Z", "tariff": 1} for hour in (10, 11)]
    session = {"start": "2025-07-01T10:00Z", "end": "2025-07-01T15:00Z", "energy_kwh": 9.5, "periods": periods}
    for document in (session, [session], {"data": [session]}, {"data": session}):
        assert inspect_table(saved(document), kind="fleet").to_frame().energy_kwh.tolist() == [9.5]
