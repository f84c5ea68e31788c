"""Sites, and the fleet's envelope."""

import numpy as np
import pytest
from flexibility_cases import by_hand, powers
from numpy.testing import assert_allclose

import gridchorus as gc

IDLE = {"target_kwh": 10, "discharge_kw": 0}
BATTERY = dict(battery_kwh=10.0, battery_kw=4.0, battery_efficiency=1.0, min_soc=0.0, max_soc=1.0)


def test_sunshine_goes_to_the_car_the_battery_and_the_grid_before_it_is_curtailed():
    site = gc.Site(pv_kw=12.0, pv_share=[1, 0], export_kw=2.0, battery_wear_per_kwh=0.01, **BATTERY)
    day = dict(sell=0.1, base_kw=[1, 6], cars={"target_kwh": 11, "discharge_kw": 0}, ev="none")
    result = by_hand([0.3, 0.3], **day, aggregator=site)
    table = result.tables["site"][["ev_kw", "battery_kw", "curtailed_kw", "meter_kw", "battery_kwh"]]
    assert_allclose(table, [[1, 4, 4, -2, 9], [0, -4, 0, 2, 5]], atol=2e-3)
    assert result.metrics["site_cost"] == pytest.approx(2 * 0.3 - 2 * 0.1, abs=1e-3)
    assert result.objective == pytest.approx(0.4 + 8 * 0.01, abs=1e-4)
    assert_allclose(result.buses["other_kw"], [-4, -4], atol=2e-3)


@pytest.mark.parametrize(("curtail", "meter_kw"), [(True, 0), (False, -10)])
def test_pv_is_curtailed_at_a_negative_price_if_it_may_be(curtail, meter_kw):
    site = gc.Site(pv_kw=10.0, pv_share=1.0, curtail=curtail)
    result = by_hand([0.1], sell=-0.05, cars=IDLE, ev="none", aggregator=site)
    assert_allclose(result.tables["site"]["meter_kw"], meter_kw, atol=2e-3)


def test_the_battery_keeps_fast_chargers_within_the_connection_and_pays_for_its_losses_and_rate():
    # 6 kW take 7.5 kWh out of the battery, 2.5 of them above 0.5 C. Putting them back takes 7.5 / 0.8 in three hours.
    battery = BATTERY | dict(battery_kw=8.0, battery_efficiency=0.8, initial_soc=1.0)
    site = gc.Site(fast_chargers=2, fast_charger_use=[0.5, 0, 0, 0], import_kw=44.0, **battery)
    result = by_hand([0.1] * 4, cars=IDLE, ev="none", aggregator=site)
    power = result.tables["site"]["battery_kw"]
    assert_allclose([power[0], power[1:].sum()], [-6, 9.375], atol=2e-3)
    assert result.objective == pytest.approx(0.1 * (44 + 9.375) + 12.5 * 0.02175 + 2.5 * 0.024, abs=1e-4)


def test_matching_draws_the_cars_to_the_sun():
    site = gc.Site(pv_kw=3.0, pv_share=[1, 1 / 3], curtail=False, matching_per_kwh=0.1)
    result = by_hand([0.1, 0.1], base_kw=[5, 9], ev="none", aggregator=site)
    assert_allclose(powers(result), [3, 1], atol=0.02)


def test_a_connection_that_is_too_small_is_reported():
    result = by_hand([0.1], cars=IDLE, aggregator=gc.Site(fast_chargers=1, fast_charger_use=1.0, import_kw=44.0))
    assert result.status == "infeasible"
    assert_allclose(result.violations["excess"], 6, atol=1e-3)
    assert any("counts twice" in note for note in result.notes)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"pv_kw": 5.0}, "site.pv_kw needs the sunshine"),
        ({"sell_per_kwh": 0.2}, "would sell for more than it buys"),
        ({"buy_per_kwh": [0.1, 0.2, 0.3]}, "one for each of the 2 slots; it has 3"),
        ({"fast_chargers": 1, "fast_charger_use": 30}, "a share from 0 to 1"),
    ],
)
def test_a_site_that_does_not_fit_the_day_is_refused(keys, message):
    with pytest.raises(gc.InputError, match=message):
        by_hand([0.1, 0.1], aggregator=gc.Site(**keys))


def test_the_envelope_of_one_car_of_each_class():
    # The first needs 6 kWh and has half an hour to spare. The others need 4 kWh in three hours, and the last has V2G.
    cars = dict(target_kwh=[16, 14, 14], discharge_kw=[0, 0, 4], min_kwh=8, max_kwh=16)
    table = by_hand([0.3, 0.2, 0.1, 0.1], stays=[(0, 2), (0, 3), (0, 3)], cars=cars).envelope.set_index("class")
    expected = {
        "urgent": ([0, 0, 0, 0], [4, 4, 0, 0], [2, 6, 6, 6], [4, 6, 6, 6]),
        "deferrable": ([0, 0, 0, 0], [4, 4, 4, 0], [0, 0, 4, 4], [4, 4, 4, 4]),
        "controllable": ([-4, -4, -4, 0], [4, 4, 4, 0], [-2, 0, 4, 4], [4, 6, 4, 4]),
    }
    for name, bounds in expected.items():
        assert_allclose(table.loc[name, ["lowest_kw", "highest_kw", "lowest_kwh", "highest_kwh"]].T, bounds)


@pytest.mark.parametrize("fleet", ["workplace", "apartments", "commercial"])
def test_ngos_building(fleet):
    result = gc.plan({"experiment": "ngo2022", "fleet": fleet, "forecast": "perfect"})
    site, envelope = result.tables["site"], result.tables["envelope"]
    assert (result.status, len(result.sessions), len(site)) == ("optimal", 1000, 96)
    assert site["meter_kw"].abs().max() <= 3000 + 1e-6
    assert site["battery_kwh"].between(1000 - 1e-3, 4750 + 1e-3).all()
    assert site["battery_kwh"].iloc[-1] >= 2500 - 1e-3
    assert result.metrics["unmet_kwh"] == 0
    assert_allclose(envelope.groupby("time")["planned_kw"].sum(), site["ev_kw"], atol=1e-6)
    for unit in ("kw", "kwh"):
        bounds = envelope[[f"lowest_{unit}", f"planned_{unit}", f"highest_{unit}"]]
        assert np.diff(bounds).min() > -1e-6


def test_two_terms_at_one_aggregator_report_its_equipment_once():
    pv = dict(pv_kw=12.0, pv_share=[1, 0], export_kw=2.0)
    battery = dict(battery_wear_per_kwh=0.01, **BATTERY)
    day = dict(sell=0.1, base_kw=[1, 6], cars=IDLE, ev="none")
    one = by_hand([0.3, 0.3], **day, aggregator=gc.Site(**pv, **battery))
    two = by_hand([0.3, 0.3], **day, aggregator=[gc.Site(**pv), gc.Site(weight=0, **battery)])
    for name in ("pv_kwh", "curtailed_kwh", "site_battery_discharged_kwh"):
        assert two.metrics[name] == pytest.approx(one.metrics[name], abs=2e-3) and one.metrics[name] > 1
    assert_allclose(two.tables["site"].drop(columns="time"), one.tables["site"].drop(columns="time"), atol=2e-3)
