"""Time-of-use tariffs: their prices on the local clock, and their faults."""

import numpy as np
import pandas as pd
import pytest

from gridchorus.errors import InputError
from gridchorus.scenario.horizon import Horizon
from gridchorus.scenario.readers.tariff import read_tariff

TARIFF = """
timezone: Europe/Oslo
unit: øre/kWh
price: 50
export: 10
holidays: [2024-12-25]
periods:
  - {name: winter peak, from: 17:00, to: 20:15, days: weekdays, months: nov-mar, price: 200, export: 30}
  - {name: night, from: 22:00, to: 6:00, price: 20}
"""


def on_day(tmp_path, day, text=TARIFF):
    path = tmp_path / "tariff.yaml"
    path.write_text(text, encoding="utf-8")
    edges = pd.date_range(day, pd.Timestamp(day) + pd.Timedelta(days=1), freq="h", tz="Europe/Oslo")
    horizon = Horizon(edges[0].tz_convert("UTC"), len(edges) - 1, 60, "UTC")
    return read_tariff(path).series(horizon.edges[0], horizon.edges[-1], "UTC").on(horizon)


def test_a_winter_weekday(tmp_path):
    found = on_day(tmp_path, "2024-12-18")
    assert found["price_per_kwh"] == pytest.approx([0.2] * 6 + [0.5] * 11 + [2] * 3 + [0.875, 0.5, 0.2, 0.2])
    assert found["export_per_kwh"][16:18] == pytest.approx([0.1, 0.3])


@pytest.mark.parametrize(
    ("day", "night_hours"),
    [("2024-12-25", 6), ("2024-12-21", 6), ("2024-06-19", 6), ("2024-03-31", 5), ("2024-10-27", 7)],
)
def test_days_without_the_peak_follow_the_local_clock(tmp_path, day, night_hours):
    assert np.allclose(on_day(tmp_path, day)["price_per_kwh"], [0.2] * night_hours + [0.5] * 16 + [0.2] * 2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("price: 50", "", "no period covers 06:00 on a Monday in January"),
        ("price: 50", "prize: 50", "unknown key 'prize'"),
        ("20:15", "25:00", "'winter peak', to must be a time"),
        ("weekdays", "workdays", "days has 'workdays'"),
        ("price: 20}", "price: low}", "'night', price must be a number"),
        ("periods:", "periods:\n  - {price: 1}", "'winter peak' never applies"),
        ("Europe/Oslo", "Oslo", "no time zone"),
        ("unit:", "format_version: 2\nunit:", "format_version is 2"),
    ],
)
def test_faults_are_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        on_day(tmp_path, "2024-12-18", TARIFF.replace(old, new))
