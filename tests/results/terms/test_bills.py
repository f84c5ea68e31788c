"""What cars and meters pay, against bills worked out by hand."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from cases import horizon_of, sessions_of
from flexibility_cases import by_hand, powers
from hypothesis import given, settings
from hypothesis import strategies as st

import gridchorus as gc
from gridchorus import extend
from gridchorus.agents.storage.device import Cars
from gridchorus.agents.terms.slots import slots_in_window
from gridchorus.scenario.horizon import Horizon
from gridchorus.scenario.scenario import Prices

CHARGES = {"discharge_kw": 0}
METER = {"ev": "none", "aggregator": "energy_cost"}


@pytest.mark.parametrize("home_kw", [0.5, 1.5])
def test_energy_that_goes_into_the_home_saves_the_import_price(home_kw):
    result = by_hand([0.3, 0.1, 0.1], 0.02, base_kw=home_kw, ev=["cost", gc.V2H(home_kw=home_kw)])
    cost = 0.1 * (4 + home_kw) - 0.3 * home_kw
    assert (result.metrics["cost"], result.sessions.cost[0], result.objective) == pytest.approx([cost] * 3, abs=1e-4)
    assert result.metrics["meter_cost"] == pytest.approx(cost + 0.5 * home_kw, abs=1e-4)
    assert result.comparison.uncoordinated["cost"] == pytest.approx(1.2)


def test_the_meter_nets_the_cars_against_generation():
    result = by_hand([0.3, 0.3, 0.2], 0.05, base_kw=[0, -5, 1], cars=CHARGES, **METER)
    (bill,) = result.tables["meter_bills"].itertuples()
    assert (bill.imported_kwh, bill.exported_kwh, bill.peak_kw) == pytest.approx((1, 1, 1), abs=1e-3)
    assert (bill.import_cost, bill.export_payment, bill.meter_cost) == pytest.approx((0.2, 0.05, 0.15), abs=1e-4)
    uncoordinated = 4 * 0.3 - 5 * 0.05 + 0.2
    assert result.comparison.loc["meter_cost"].tolist() == pytest.approx([0.15, uncoordinated], abs=1e-4)
    assert bill.uncoordinated_meter_cost == pytest.approx(uncoordinated)


@dataclass(frozen=True)
class Boiler(extend.Device):
    """It needs 1 kWh, at up to 1 kW."""

    def units(self, aggregators):
        return extend.Units.all_day(aggregators, rating_kw=1.0)

    def model(self, data):
        power = cp.Variable(len(data.units.slot))
        return extend.DeviceModel(power, constraints=[power >= 0, power <= 1, cp.sum(power) == 1])


def test_the_meter_has_a_sites_prices_and_all_that_is_behind_it():
    site = gc.Site(weight=2, pv_kw=8, pv_share=[0, 1], buy_per_kwh=0.5, sell_per_kwh=0.1)
    result = by_hand([0.3, 0.3], base_kw=1, cars=CHARGES, ev="none", aggregator=["energy_cost", site], devices=Boiler())
    assert result.metrics["meter_cost"] == pytest.approx(0.5 - 0.1 * (8 - 1 - 4 - 1), abs=1e-4)


@pytest.mark.parametrize(
    "window", [{"hours": (1, 3)}, {"hours": (1.5, 2.25), "days": "weekdays"}, {"window": [0, 1, 1, 0]}]
)
def test_a_demand_charge_counts_only_in_its_window_and_is_on_the_bill(window):
    # A kW of peak costs 2.4 / 6 = 0.4. Over both hours of the window, it would save only 0.25.
    charge = gc.DemandCharge(weight=2.4, **window)
    cars = {"target_kwh": 13, **CHARGES}
    result = by_hand([0.3, 0.1, 0.15, 0.25], base_kw=[9, 1, 2, 9], cars=cars, aggregator=charge, coordination="central")
    assert powers(result) == pytest.approx([0, 1, 0, 2], abs=1e-3)
    energy = 9 * 0.3 + 2 * 0.1 + 2 * 0.15 + 11 * 0.25
    assert result.comparison.loc["demand_charge"].tolist() == pytest.approx([0.8, 0.8], abs=1e-3)
    assert result.metrics["meter_cost"] == pytest.approx(energy + 0.8, abs=1e-3)


def test_a_window_that_the_horizon_misses_costs_nothing_and_says_so():
    result = by_hand([0.1, 0.2], aggregator=gc.DemandCharge(days=["sat", "Sunday"]))
    assert result.metrics["demand_charge"] == 0
    assert result.warnings == ("No slot lies in the window of demand_charge, so it has no effect.",)


def test_a_window_runs_over_midnight_on_the_local_clock():
    # The clock goes back in the night to Sunday, so it shows 02:00 twice.
    horizon = Horizon.local("2024-10-26T20:00", "Europe/Berlin", hours=12, step_minutes=60)
    assert horizon.times.hour[slots_in_window(horizon, 22, 3, (6, 7))].tolist() == [22, 23, 0, 1, 2, 2]
    assert horizon.times.hour[slots_in_window(horizon, 22, 3, (6,))].tolist() == [22, 23]


@pytest.mark.parametrize(
    "wrong",
    [{"hours": [17]}, {"hours": [3, 3]}, {"hours": [17, 25]}, {"days": "mo-fr"}, {"window": [1, 2]}, {"window": [1]}],
)
def test_a_wrong_window_is_named(wrong):
    with pytest.raises(gc.SettingError, match=f"demand_charge.{next(iter(wrong))}"):
        by_hand([0.1, 0.2], aggregator=gc.DemandCharge(**wrong))


BUY = [0.2, 0.05, 0.2]
SELL = 0.08
"""Export pays more than import in the second hour."""
NO_EXPORT = gc.ConnectionCap(export_kw=[9, 0, 9])


@pytest.mark.parametrize(
    ("keys", "meter_cost"),
    [
        ({"base_kw": 1, "cars": CHARGES}, 0.45 + 0.2),
        ({"base_kw": 1, "cars": CHARGES, "coordination": "central"}, 0.45 + 0.2),
        ({"base_kw": 1, "cars": CHARGES, "aggregator": "site", "devices": Boiler()}, 0.45 + 0.25),
        ({"base_kw": 4}, 1.8 + 0.2),
        ({"base_kw": 0, "aggregator": ["energy_cost", NO_EXPORT]}, 0.2),
        ({"base_kw": [0, -6, 0], "cars": CHARGES}, -0.16),
        ({"base_kw": [0, -2, 0], "cars": CHARGES | {"target_kwh": 11}}, -0.08),
        ({"base_kw": [0, -2, 0], "cars": CHARGES, "stays": [(2, 3)]}, 0.8 - 0.16),
        ({"cars": {"initial_kwh": 0, "target_kwh": 4}, "stays": [(1, 3)]}, 0.2),
    ],
    ids=["imports", "central", "boiler", "v2g within load", "barred", "exports", "little room", "away", "empty"],
)
def test_a_feed_in_price_above_import_is_planned_where_the_meter_runs_one_way(keys, meter_cost):
    result = by_hand(BUY, SELL, **METER | keys)
    assert result.status == "optimal"
    assert (result.metrics["meter_cost"], result.objective) == pytest.approx([meter_cost] * 2, abs=1e-4)


@pytest.mark.parametrize(
    "keys",
    [
        {"base_kw": 1},
        {"base_kw": -2, "cars": CHARGES},
        {"base_kw": -4.5, "cars": CHARGES, "devices": Boiler()},
        {"cars": CHARGES, "aggregator": gc.Site(battery_kwh=10)},
        {"base_kw": 1, "cars": {"target_kwh": 10, **CHARGES}, "aggregator": gc.Site(pv_kw=5, pv_share=1)},
    ],
    ids=["v2g", "surplus", "boiler", "battery", "curtailed pv"],
)
def test_it_is_refused_with_its_slots_where_the_meter_can_run_both_ways(keys):
    with pytest.raises(gc.SettingError, match=r"in 1 of the 3 slots \(2024-03-04 01:00 to 02:00, UTC time\)"):
        by_hand(BUY, SELL, **METER | keys)


def test_no_car_earns_a_feed_in_price_by_charging_and_discharging_at_once():
    for coordination in ("single_loop", "central"):
        result = by_hand(BUY, SELL, coordination=coordination)
        assert (result.objective, result.metrics["cost"]) == pytest.approx((0.2, 0.2), abs=1e-4)


@settings(max_examples=8)
@given(st.integers(0, 999))
def test_no_schedule_of_a_car_leaves_its_range_of_power(seed):
    random = np.random.default_rng(seed)
    horizon = horizon_of(4)
    arrival = random.uniform(0, 2, 12)
    columns = {name: random.uniform(0, 6, 12) for name in ("initial_kwh", "target_kwh")}
    columns |= {"max_kwh": 6, "discharge_kw": random.choice([0, 4], 12), "discharge_efficiency": 1}
    cars = Cars()
    day = extend.DeviceData(horizon, Prices(np.ones(4), np.ones(4)), None)
    data = replace(day, units=cars.on_slots(sessions_of(horizon, arrival, arrival + 2, **columns), day))
    everywhere = np.ones(4, dtype=bool)
    lowest, highest = cars.power_range_kw(data, everywhere)
    exact_lowest, exact_highest = extend.Device.power_range_kw(cars, data, everywhere)
    assert (lowest <= exact_lowest + 1e-4).all() and (highest >= exact_highest - 1e-4).all()
    assert (highest < data.units.connected_kw - 0.1).any()


@dataclass(frozen=True)
class Levy(gc.AggregatorTerm):
    line: str = "levy_cost"
    per_kwh: float = 0.5

    def meter_lines(self, data, load_kw):
        return {self.line: self.per_kwh * float(load_kw.sum())}


@dataclass(frozen=True)
class Rebate(gc.EVTerm):
    def cost_adjustment(self, data, metered):
        return -0.01 * data.batteries.total(metered.charged_kwh)


def test_a_users_terms_change_the_bills_of_a_plan_and_of_its_baseline():
    result = by_hand([0.2, 0.1], cars=CHARGES, ev=["cost", Rebate()], aggregator=Levy())
    expected = pd.DataFrame([[0.36, 0.76], [2.4, 2.8], [2, 2]], index=["cost", "meter_cost", "levy_cost"])
    np.testing.assert_allclose(result.comparison.loc[expected.index], expected, atol=1e-4)
    assert result.sessions.uncoordinated_cost[0] == pytest.approx(0.76)


@pytest.mark.parametrize("term", [Levy(line="meter_cost"), Levy(line="cost"), Levy(per_kwh=np.inf)])
def test_a_wrong_line_on_a_meters_bill_is_refused(term):
    with pytest.raises(gc.TermError, match=r"line|bills cost"):
        by_hand([0.2, 0.1], aggregator=term)
