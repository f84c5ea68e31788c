"""Wear by C-rate, V2H, V2G offers and price risk, each on a day worked by hand."""

import numpy as np
import pytest
from flexibility_cases import SMALL, by_hand, powers
from numpy.testing import assert_allclose

import gridchorus as gc

EMPTY_10_KWH = dict(charge_kw=20, discharge_kw=0, initial_kwh=0, target_kwh=8, max_kwh=10)
# A kWh in one direction is half a cycle of it: 300 × 0.0145% / 2 up to 0.5 C, and 300 × 0.016% / 2 up to 1 C.
GENTLE, BRISK = 0.02175, 0.024


@pytest.mark.parametrize(
    ("second_price", "power_kw", "wear"),
    [(0.101, [5, 3], 8 * GENTLE), (0.11, [8, 0], 5 * GENTLE + 3 * BRISK)],
)
def test_a_car_exceeds_half_a_c_only_if_the_price_pays_for_the_wear(second_price, power_kw, wear):
    result = by_hand([0.1, second_price], cars=EMPTY_10_KWH, ev=["cost", "rate_wear"])
    assert_allclose(powers(result), power_kw, atol=1e-3)
    assert result.metrics["wear_cost"] == pytest.approx(wear, abs=1e-5)
    assert not any("cvxpy" in note for note in result.notes)


@pytest.mark.parametrize(
    ("rating_kw", "slots", "cycled_kwh", "wear"),
    [
        (100, 8, 200, 8.70),
        (100, 8, 200 * 0.0127 / 0.0145, 7.62),
        (400, 2, 200, 60_000 * (0.0145 / 4 + 0.016 / 4 + 0.0182 / 2) / 100),
    ],
    ids=["a full cycle at 0.5 C", "0.0127% of its health", "a full cycle at 2 C"],
)
def test_the_wear_of_sarkers_200_kwh_battery(rating_kw, slots, cycled_kwh, wear):
    battery = dict(charge_kw=rating_kw, discharge_kw=rating_kw, initial_kwh=200, target_kwh=200, max_kwh=200)
    cars = battery | {"min_kwh": 200 - cycled_kwh}
    result = by_hand([1.0] * slots + [0.0] * slots, step_minutes=15, cars=cars, ev=["cost", "rate_wear"])
    assert result.metrics["wear_cost"] == pytest.approx(wear, abs=2e-3)


def test_wear_counts_the_energy_on_the_batterys_side():
    result = by_hand([0.1], cars=EMPTY_10_KWH | {"charge_efficiency": 0.8}, ev="rate_wear")
    assert_allclose(powers(result), [10], atol=1e-6)
    assert result.objective == pytest.approx(5 * GENTLE + 3 * BRISK)


def test_v2h_covers_the_home_at_the_import_price_and_exports_nothing():
    home = gc.V2H(home_kw=[1.5, -2.0, 1.0])
    result = by_hand([0.5, 0.6, 0.1], sell=0.05, cars={"target_kwh": 10}, ev=["cost", home, gc.Wear(1, 0.001, 0)])
    assert_allclose(powers(result), [-1.5, 0, 1.5], atol=1e-3)
    assert result.objective == pytest.approx(1.5 * (0.1 - 0.5) + 3 * 0.001, abs=1e-5)


def test_a_home_follows_its_aggregators_base_load_by_default():
    # A home is 2.5 kW of the aggregator's 10.
    result = by_hand([0.5, 0.1], base_kw=[8, 4], cars={"target_kwh": 10}, ev=["cost", "v2h", gc.Wear(1, 0.001, 0)])
    assert_allclose(powers(result), [-2, 2], atol=1e-3)


@pytest.mark.parametrize(("most_kwh", "sold"), [(None, [4, 0, 2]), (5.0, [4, 0, 1]), (0.0, [0, 0, 0])])
def test_a_seller_sells_its_offer_where_the_price_is_above_its_own_and_a_buyer_never(most_kwh, sold):
    offer = gc.V2GOffer(price_per_kwh=0.2, energy_kwh=most_kwh)
    result = by_hand([0.3, 0.1, 0.25], stays=[(0, 3)] * 2, cars={"initial_kwh": [20, 10]}, ev=["cost", offer])
    assert_allclose(powers(result), [*-np.array(sold), 0, 4, 0], atol=1e-3)
    figures = [result.metrics[name] for name in ("offered_kwh", "sold_kwh", "seller_payment")]
    assert_allclose(figures, [sum(sold), sum(sold), 0.2 * sum(sold)], atol=1e-3)
    assert any("No car has energy to offer" in note for note in result.notes) == (most_kwh == 0)


def test_owners_prices_are_spread_evenly():
    keys = {"fleet.size": 400, "fleet.seller_share": 1.0, "prices": "flat", "prices.per_kwh": 0.09, "scale": 3}
    offer = gc.V2GOffer(price_per_kwh=0.06, spread_per_kwh=0.09)
    # The flat price has no spread from which to take the first penalty.
    result = gc.plan(SMALL | keys, ev=["cost", offer], aggregator="none", dso="none")
    figures = result.metrics
    assert (result.status, figures["unmet_kwh"]) == ("optimal", 0)
    assert figures["sold_kwh"] / figures["offered_kwh"] == pytest.approx(1 / 3, abs=0.07)
    assert figures["seller_payment"] / figures["sold_kwh"] == pytest.approx(0.075, abs=0.003)


@pytest.mark.parametrize(
    ("risk", "power_kw", "premium"),
    [
        (gc.PriceRisk(band_per_kwh=0.05, budget_hours=1), [2, 2], 0.1),
        (gc.PriceRisk(band_per_kwh=0.05, budget_hours=1.5), [2, 2], 0.15),
        (gc.PriceRisk(band_per_kwh=0.005, budget_hours=1), [4, 0], 0.02),
        (gc.PriceRisk(band=0.5, budget_hours=24), [4, 0], 0.2),
        (gc.PriceRisk(budget_hours=0), [4, 0], 0),
    ],
    ids=["one bad hour", "and half of another", "a band below the saving", "every hour bad", "none"],
)
def test_price_risk_spreads_a_purchase_when_few_hours_can_be_bad(risk, power_kw, premium):
    result = by_hand([0.1, 0.11], aggregator=risk)
    assert_allclose(powers(result), power_kw, atol=2e-3)
    assert result.metrics["price_risk_cost"] == pytest.approx(premium, abs=1e-4)
    assert result.objective == pytest.approx(np.dot(power_kw, [0.1, 0.11]) + premium, abs=1e-5)


def test_an_export_risks_a_lower_price():
    result = by_hand([0.4], sell=0.2, base_kw=-10, aggregator=gc.PriceRisk(band=0.5))
    assert result.metrics["price_risk_cost"] == pytest.approx(6 * 0.1)


@pytest.mark.parametrize(
    ("term", "keys", "message"),
    [
        (gc.RateWear, {"fade_percent": (0.02, 0.01, 0.03, 0.04)}, "fade_percent must be finite.*never fall"),
        (gc.RateWear, {"c_rates": (1.0,)}, "one value more than the 1"),
        (gc.RateWear, {"max_soc": 0}, "rate_wear.max_soc"),
        (gc.V2H, {"home_peak_kw": -1}, "v2h.home_peak_kw"),
        (gc.V2GOffer, {"price_per_kwh": float("nan")}, "v2g_offer.price_per_kwh"),
        (gc.PriceRisk, {"budget_hours": -1}, "price_risk.budget_hours"),
        (gc.Reserve, {"risk": 0.0}, "reserve.risk"),
        (gc.Reserve, {"deployment": 10}, "reserve.deployment must be a share"),
        (gc.Site, {"initial_soc": 0.1}, "site.initial_soc"),
        (gc.Site, {"battery_kw": 5}, "no battery without site.battery_kwh"),
        (gc.TransformerAgeing, {"substation_kva": 0}, "substation_kva must be above zero"),
        (gc.TransformerAgeing, {"oil_exponent": 0.4}, "where convexity ends"),
    ],
)
def test_a_bad_setting_is_refused_by_name(term, keys, message):
    with pytest.raises(gc.InputError, match=message):
        term(**keys)
