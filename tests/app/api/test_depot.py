"""A depot behind one meter, from its files to its chargers' profiles."""

import pandas as pd
import pytest

import gridchorus as gc
from gridchorus.scenario.readers.inspection import inspect_table
from gridchorus.scenario.tables.options import TableOptions

DEPOT = {
    "network": "none",
    "load": "none",
    "forecast": "perfect",
    "horizon.start": "2025-03-03T00:00",
    "horizon.timezone": "UTC",
    "horizon.hours": 3,
    "horizon.step_minutes": 60,
    "fleet.mode": "now",
    "fleet.shortage": "share",
}


def vans(**columns):
    return pd.DataFrame({"departure": "2025-03-03T02:00Z", "energy_kwh": [12, 12], "charge_kw": 22} | columns)


@pytest.mark.parametrize("base_kw", [0.0, 4.0])
def test_a_cap_holds_in_the_minutes_that_remain_of_the_first_slot(base_kw, tmp_path):
    load = pd.Series(base_kw, pd.date_range("2025-03-03", periods=3, freq="h", tz="UTC"), name="load_kw")
    keys = DEPOT | {"horizon.now": "2025-03-03T00:45"}
    result = gc.plan(keys, fleet=vans(), load=load, aggregator=gc.ConnectionCap(import_kw=10))
    assert result.status == "curtailed"
    assert result.metrics["charged_kwh"] == pytest.approx(1.25 * (10 - base_kw), abs=0.01)
    gc.export(result, tmp_path, csv=True)
    setpoints_kw = pd.read_csv(tmp_path / "schedule.csv").groupby("time").setpoint_kw.sum()
    assert setpoints_kw.tolist() == pytest.approx([10 - base_kw] * 2, abs=0.02)


@pytest.mark.parametrize(
    ("columns", "warns"),
    [
        ({"chargeBoxId": "CP1"}, True),
        ({"charger": "CP1", "connector": [0, 1]}, True),
        ({"charger": "CP1", "connector": [1, 2]}, False),
        ({"Charger Number": ["CP1", "CP2"]}, False),
        ({"charger": "CP1", "arrival": ["2025-03-03T00:00Z", "2025-03-03T02:00Z"]}, False),
        ({}, False),
    ],
)
def test_two_cars_at_one_connector_bring_a_warning(columns, warns, tmp_path):
    fleet = vans(departure=["2025-03-03T02:00Z", "2025-03-03T03:00Z"], **columns)
    done = gc.export(gc.plan(DEPOT, fleet=fleet, coordination="constant"), tmp_path, ocpp="1.6")
    assert any("connector 1 of charger CP1" in warning for warning in done.warnings) == warns
    assert ("CP1" in (tmp_path / "index.csv").read_text()) == bool(columns)


def test_a_flat_load_in_a_row_a_day_is_no_identifier(tmp_path):
    path = tmp_path / "meter.csv"
    path.write_text(f"Date,{','.join(map(str, range(1, 49)))}\n2024-01-15{',0.5' * 48}\n")
    frame = inspect_table(path, TableOptions(timezone="UTC", unit="kWh"), "load").to_frame()
    assert frame.load_kw.tolist() == [1] * 48
