"""Short supply, energy above the target, power that falls near full and linked stays, on days worked by hand."""

import json

import numpy as np
import pandas as pd
import pytest
from pages import skip_reports

import gridchorus as gc
from gridchorus.app.cli.main import main

START = pd.Timestamp("2025-06-02", tz="UTC")
SHARE = {"fleet.shortage": "share"}
TENTH = {"forecast": "perfect", "scale": 0.1, "horizon.step_minutes": 60}


@pytest.fixture(autouse=True)
def no_reports(monkeypatch):
    skip_reports(monkeypatch)


def log(*stays, **columns):
    """Each stay is (arrival in hours, departure, kWh), at 10 kW."""
    arrival, departure, energy_kwh = np.transpose(stays)
    times = {"arrival": arrival, "departure": departure}
    table = pd.DataFrame({name: START + pd.to_timedelta(hours, "h") for name, hours in times.items()})
    ids = [f"s{row}" for row in range(len(table))]
    return table.assign(**{"session_id": ids, "energy_kwh": energy_kwh, "charge_kw": 10.0, **columns})


def depot(fleet, prices, keys=(), base_kw=0.0, **more):
    """Plan lossless cars that minimise cost behind a meter, with one price an hour."""
    index = pd.date_range(START, periods=len(prices), freq="h")
    settings = {
        "forecast": "perfect",
        "network": "none",
        "horizon.start": "2025-06-02T00:00",
        "horizon.timezone": "UTC",
        "horizon.hours": len(prices),
        "horizon.step_minutes": 60,
        "fleet.mode": "replay",
        "fleet.min_soc": 0,
        "fleet.charge_efficiency": 1,
        "fleet.discharge_efficiency": 1,
        **dict(keys),
    }
    tables = {
        "fleet": fleet,
        "load": pd.DataFrame({"load_kw": base_kw}, index, dtype=float),
        "prices": pd.DataFrame({"price_per_kwh": prices}, index, dtype=float),
    }
    return gc.plan(settings, **tables | {"ev": "cost", "aggregator": "none", "dso": "none"} | more)


@pytest.mark.parametrize("price", [0.0, 0.002, 0.3, 40.0, -0.1])
def test_drivers_behind_one_fuse_get_equal_shares_at_any_price(price):
    wanted = np.array([36, 12, 6, 6])
    fleet = log(*[(0, 4, kwh) for kwh in wanted])
    result = depot(fleet, price * np.array([1, 0.5, 2, 1]), SHARE, aggregator=gc.ConnectionCap(import_kw=9))
    assert (result.status, result.ok, len(result.violations)) == ("curtailed", True, 0)
    assert result.gap <= 1e-4
    np.testing.assert_allclose(result.sessions.charged_kwh, 0.6 * wanted, atol=0.05)
    assert any("to hold the limits" in warning for warning in result.warnings)


def test_priority_divides_the_share_that_is_missed_and_others_lose_nothing():
    fleet = log((0, 4, 30), (0, 4, 30), (4, 8, 30), priority=[1, 3, 0.1])
    result = depot(fleet, [0.1] * 4 + [0.9] * 4, SHARE, aggregator=gc.ConnectionCap(import_kw=10))
    np.testing.assert_allclose(result.sessions.shortfall_kwh, [15, 5, 0], atol=0.05)
    assert result.sessions.shortfall_kwh.iloc[2] == 0


def test_shares_are_of_what_drivers_want_even_where_a_charger_is_too_slow():
    result = depot(log((0, 2, 40), (0, 2, 8)), [0.2] * 2, SHARE, aggregator=gc.ConnectionCap(import_kw=6))
    np.testing.assert_allclose(result.sessions.charged_kwh, [10, 2], atol=0.05)


@pytest.mark.parametrize(
    "terms",
    [
        {"aggregator": gc.DemandCharge(weight=50)},
        {"aggregator": gc.PeakShaving(weight=500)},
        {"ev": [gc.Cost(weight=1e4)]},
    ],
)
def test_no_cost_leaves_a_driver_short(terms):
    fleet = log((0, 1, 9.5), *[(1, 24, 20)] * 3)
    result = depot(fleet, [0.3] + [0.01] * 23, SHARE, **terms)
    assert (result.status, result.metrics["charged_kwh"]) == ("optimal", pytest.approx(69.5))


def test_sharing_changes_nothing_on_a_day_with_enough():
    plain = gc.plan(TENTH)
    shared = gc.plan(TENTH | SHARE)
    assert (shared.status, shared.iterations, shared.warnings) == ("optimal", plain.iterations, ())
    assert shared.objective == pytest.approx(plain.objective, rel=1e-9)


def test_an_infeasible_run_names_the_key_and_sharing_cannot_mend_the_base_load():
    fleet = log((0, 3, 20))
    cap = gc.ConnectionCap(import_kw=5)
    assert "fleet.shortage=share" in depot(fleet, [0.2] * 3, aggregator=cap).reason
    result = depot(fleet, [0.2] * 3, SHARE, base_kw=[1, 7, 1], aggregator=cap)
    assert result.status == "infeasible" and "fleet.shortage" not in result.reason
    np.testing.assert_allclose(result.slots.ev_kw, [4, 0, 4], atol=0.02)


def test_a_limit_of_a_term_names_the_key_too_and_is_held_by_sharing():
    hot = {"dso": gc.TransformerAgeing(substation_kva=5, cap_c=110), "weather": "synthetic"}
    fleet = log((0, 4, 38))
    assert "fleet.shortage=share" in depot(fleet, [0.2] * 4, **hot).reason
    result = depot(fleet, [0.2] * 4, SHARE, **hot)
    assert (result.status, result.metrics["hottest_spot_c"]) == ("curtailed", pytest.approx(110, abs=0.05))


def test_a_surplus_goes_in_above_the_target_where_a_cap_or_its_value_asks():
    car = log((0, 3, 2), battery_kwh=20, arrival_soc=0.5)
    cap = {"base_kw": -4, "aggregator": gc.ConnectionCap(export_kw=1)}
    assert "fleet.above_target=true" in depot(car, [0.2] * 3, **cap).reason
    above = {"fleet.above_target": True}
    assert depot(car, [0.2] * 3, above, **cap).metrics["charged_kwh"] == pytest.approx(9, abs=0.01)
    assert depot(car, [0.2, 0.05, 0.2], above).metrics["charged_kwh"] == pytest.approx(2)
    valued = depot(car, [0.2, 0.05, 0.2], above | {"fleet.above_target_per_kwh": 0.1})
    np.testing.assert_allclose(valued.slots.ev_kw, [0, 10, 0], atol=1e-3)


@pytest.mark.parametrize("pv_kw", [4, 6, 7, 9])
def test_a_load_that_a_cap_pins_does_not_drive_the_penalty_up_without_end(pv_kw):
    car = log((1, 5, 5), battery_kwh=60, arrival_soc=0.4)
    keys = {"fleet.above_target": True}
    result = depot(car, [0.2] * 6, keys, base_kw=[0, *[-pv_kw] * 4, 0], aggregator=gc.ConnectionCap(export_kw=2))
    assert (result.status, result.metrics["charged_kwh"]) == ("optimal", pytest.approx(4 * (pv_kw - 2), abs=0.01))
    assert result.history.ev_penalty.max() < 100


TAPER = {"fleet.taper_soc": 0.6, "fleet.taper_share": 0.2}
"""With 100 kWh and 10 kW, the power at E kWh is at most (110 - E) / 5, so an hour closes a sixth of that distance."""


def test_power_falls_near_full_in_the_plan_and_in_the_baselines():
    car = log((0, 3, 15), battery_kwh=100, arrival_soc=0.74)
    result = depot(car, [0.3, 0.1, 0.1], TAPER)
    # Backwards from 89 kWh, the distances are 21, 25.2 and 30.24, and the dear hour makes up the rest from 36.
    np.testing.assert_allclose(result.slots.ev_kw, [5.76, 5.04, 4.2], atol=2e-3)
    np.testing.assert_allclose(result.slots.uncoordinated_ev_kw, [6, 5, 4], atol=1e-9)
    constant = depot(car, [0.3, 0.1, 0.1], TAPER, coordination="constant")
    np.testing.assert_allclose(constant.slots.ev_kw, [5.76, 5.04, 4.2], atol=1e-6)


def test_a_target_that_the_taper_puts_out_of_reach_is_reported():
    result = depot(log((0, 2, 15), battery_kwh=100, arrival_soc=0.74), [0.3, 0.1], TAPER)
    assert (result.status, result.sessions.shortfall_kwh[0]) == ("optimal", pytest.approx(4))


def van(**columns):
    """It arrives with 20 of 50 kWh and leaves with 40, comes back with 10, and leaves with 40."""
    return log((0, 2.5, 20), (3, 8, 30), **{"vehicle": "van", "battery_kwh": 50, "arrival_soc": [0.4, 0.2], **columns})


DEAR_FIRST = [0.5] * 3 + [0.1] * 5


@pytest.mark.parametrize("coordination", ["single_loop", "central"])
def test_a_dear_stop_gives_only_what_the_trip_needs(coordination, tmp_path, check_run):
    result = depot(van(), DEAR_FIRST, coordination=coordination, out=str(tmp_path))
    assert (result.status, result.warnings) == ("optimal", ())
    stays = result.sessions
    np.testing.assert_allclose(stays.charged_kwh, [10, 40], atol=0.01)
    np.testing.assert_allclose(stays.initial_kwh, [20, 0], atol=0.01)
    assert result.about.uncoordinated_metrics["cost"] == pytest.approx(13)
    check_run(tmp_path)


def test_skipping_a_stop_on_an_assumed_battery_and_losing_a_priority_are_warnings():
    result = depot(log((0, 2, 10), (3, 8, 10), vehicle="v1", priority=["high", "low"]), DEAR_FIRST)
    np.testing.assert_allclose(result.sessions.charged_kwh, [0, 20], atol=0.01)
    for advice in ("fleet.link_stays=false", "fleet.columns.priority"):
        assert any(advice in warning for warning in result.warnings)


def test_a_cheap_stop_fills_the_battery_for_a_dear_one():
    result = depot(van(charge_kw=20), [0.1] * 3 + [0.5] * 5)
    np.testing.assert_allclose(result.sessions.charged_kwh, [30, 20], atol=0.01)


@pytest.mark.parametrize(
    ("columns", "keys", "reason"),
    [
        ({"aggregator": ["north", "south"]}, {}, "another aggregator"),
        ({"charge_kw": [7, 10]}, {}, "needs all its time"),
        ({}, SHARE, "a shortage could deny"),
    ],
)
def test_stays_that_cannot_be_linked_keep_their_targets_and_say_why(columns, keys, reason):
    result = depot(van(**columns), DEAR_FIRST, keys)
    assert result.sessions.charged_kwh[1] == pytest.approx(30)
    assert any("Session s1 is not linked" in note and reason in note for note in result.notes)


def test_linked_stays_share_a_shortage_as_one_need():
    fleet = pd.concat([van(arrival_soc=[0.4, 0.6], energy_kwh=[20, 10]), log((0, 8, 10), session_id="car")])
    result = depot(fleet, [0.2] * 8, SHARE, aggregator=gc.ConnectionCap(import_kw=2.5))
    np.testing.assert_allclose(result.sessions.shortfall_kwh, [0, 15, 5], atol=0.05)


def vehicles(count=12):
    """Return a log in the order of time, in which each vehicle comes three times."""
    random = np.random.default_rng(0)
    arrival = (random.uniform(0, 2, (3, count)) + np.array([[0], [8], [16]])).ravel()
    stays = zip(arrival, arrival + 5.5, random.uniform(4, 18, 3 * count), strict=True)
    return log(*stays, vehicle=[f"v{row}" for row in range(count)] * 3, v2g=[True, False] * (3 * count // 2))


LOGGED = {"fleet.mode": "replay", "horizon.start": "2025-06-02T00:00", "horizon.timezone": "UTC"}
KINDS = {
    "share": SHARE | {"fleet.size": 150},
    "above target": {"fleet.above_target": True, "fleet.above_target_per_kwh": 0.16},
    "taper": {"fleet.taper_soc": 0.6, "network.vmin": 0.975},
    "linked": LOGGED | {"fleet": vehicles()},
    "all": LOGGED | SHARE | {"fleet": vehicles(48), "fleet.taper_soc": 0.7, "network.vmin": 0.975},
}


@pytest.fixture(scope="module")
def ray():
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("RAY_ADDRESS", raising=False)
        with gc.RayRuntime(shards=2) as runtime:
            yield runtime


def test_each_kind_of_plan_equals_central_and_is_the_same_on_ray(ray, tmp_path, check_run):
    plain = gc.plan(TENTH).objective
    for name, keys in KINDS.items():
        local = gc.plan(TENTH | keys, out=str(tmp_path / name))
        central = gc.plan(TENTH | keys, coordination="central")
        on_ray = gc.plan(TENTH | keys, runtime=ray)
        status = "curtailed" if "fleet.shortage" in keys else "optimal"
        assert (local.status, central.status, on_ray.status) == (status,) * 3, name
        assert local.objective == pytest.approx(central.objective, rel=1e-4), name
        assert on_ray.objective == pytest.approx(local.objective, rel=1e-4), name
        assert abs(local.objective / plain - 1) > 3e-4, name
        assert not any("cvxpy" in note for note in local.notes), name
        check_run(tmp_path / name)


def test_five_times_the_cars_end_curtailed_inside_the_limits_and_export(tmp_path, check_run):
    keys = "runtime=local forecast=perfect fleet.size=1500 fleet.v2g=false fleet.shortage=share"
    assert main(["run", *keys.split(), f"out={tmp_path / 'run'}"]) == 0
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert summary["status"] == "curtailed" and summary["gap"] <= 1e-4 and summary["warnings"]
    assert summary["metrics"]["lowest_voltage_pu"] >= summary["vmin"] - 1e-6
    check_run(tmp_path / "run")
    assert main(["export", str(tmp_path / "run"), "--out", str(tmp_path / "profiles"), "--ocpp", "1.6"]) == 0


def test_a_checkpoint_knows_the_rules(tmp_path):
    keys = TENTH | KINDS["share"]
    assert gc.plan(keys | {"coordination.max_iterations": 40}, out=str(tmp_path)).status == "iteration_limit"
    with pytest.raises(gc.InputError, match="charging rules"):
        gc.plan({"fleet.shortage": "break_limits"}, resume=str(tmp_path))
    resumed = gc.plan({"coordination.max_iterations": 1000}, resume=str(tmp_path))
    assert (resumed.status, resumed.objective) == ("curtailed", pytest.approx(gc.plan(keys).objective, rel=1e-4))


@pytest.mark.parametrize("prices", [[0, 0, 0, 0], [0, 0, 0.3, 0.3], [0.1, -0.1, 0.3, 0.3]])
def test_a_day_that_costs_nothing_has_a_small_gap(prices, tmp_path):
    result = depot(log((0, 4, 20)), prices, out=str(tmp_path))
    assert (result.status, result.objective) == ("optimal", pytest.approx(0, abs=1e-4))
    assert result.gap <= 1e-4
    assert gc.load_run(tmp_path).gap == result.gap


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"fleet.shortage": "shared"}, "Choose from break_limits, share"),
        ({"fleet.shortfall_per_kwh": 3}, "needs fleet.shortage=share"),
        ({"fleet.above_target_per_kwh": 0.1}, "needs fleet.above_target=true"),
        ({"fleet.taper_soc": 80}, "fleet.taper_soc must be"),
    ],
)
def test_bad_rules_are_refused_by_name(keys, message):
    with pytest.raises(gc.SettingError, match=message):
        gc.plan(keys)
