"""The fleet's charging rules hold in operation."""

import numpy as np
import pandas as pd
import pytest

import gridchorus as gc

START = pd.Timestamp("2025-06-02", tz="UTC")


def operate(wanted_kwh, keys, columns=(), **more):
    """Operate four hours of lossless 10 kW cars behind a meter, with no surprises."""
    stay = {"arrival": START, "departure": START + pd.Timedelta(hours=4)}
    fleet = pd.DataFrame({"energy_kwh": wanted_kwh, "charge_kw": 10.0, **stay, **dict(columns)})
    settings = {
        "forecast": "perfect",
        "network": "none",
        "load": "none",
        "prices": "flat",
        "horizon.start": "2025-06-02T00:00",
        "horizon.timezone": "UTC",
        "horizon.hours": 24,
        "horizon.step_minutes": 60,
        "fleet.mode": "replay",
        "fleet.charge_efficiency": 1,
        "operation.step_seconds": 900,
        "operation.departure_error_minutes": 0,
        "operation.departure_margin_minutes": 0,
    }
    return gc.operate(settings | keys, fleet=fleet, **{"aggregator": "none"} | more)


def test_shares_of_the_whole_need_stay_equal_through_the_replans():
    keys = {"fleet.shortage": "share"}
    result = operate([32, 8, 20], keys, {"priority": [1, 1, 2]}, aggregator=gc.ConnectionCap(import_kw=10))
    np.testing.assert_allclose(result.sessions.shortfall_kwh, [12.8, 3.2, 4], atol=0.3)
    assert result.metrics["peak_kw"] <= 10 + 1e-6


def test_a_car_without_v2g_takes_energy_above_its_target():
    keys = {"fleet.above_target": True, "fleet.above_target_per_kwh": 0.5}
    result = operate([5], keys, {"battery_kwh": 40, "arrival_soc": 0.5})
    assert result.metrics["charged_kwh"] == pytest.approx(20, abs=0.05)


def test_the_simulated_cars_taper():
    keys = {"fleet.taper_soc": 0.6, "operation.policy": "uncoordinated"}
    result = operate([25], keys, {"battery_kwh": 100, "arrival_soc": 0.74})
    # Each quarter of an hour closes a 21st of the 36 kWh to the taper's end.
    assert result.metrics["charged_kwh"] == pytest.approx(36 * (1 - (20 / 21) ** 16))
