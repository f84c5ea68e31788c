import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from cases import horizon_of
from flexibility_cases import SMALL, by_hand, powers
from numpy.testing import assert_allclose
from scipy.stats import binom

import gridchorus as gc
from gridchorus.agents.objectives.reserve_bids import early_slot, market_hours, safe_bid_kw
from gridchorus.agents.terms.views import Holdings
from gridchorus.scenario.horizon import Horizon
from gridchorus.scenario.readers.regulation import RegulationSignal


def sure(**keys):
    """No driver leaves early."""
    return gc.Reserve(stay_probability=1.0, **keys)


def bids(result):
    return result.tables["reserve"][["bid_up_kw", "bid_down_kw"]].to_numpy().T


def test_a_car_holds_what_its_charging_leaves_of_its_rating():
    # 4 kWh in two hours take 2 of the 4 kW. The reserve earns 0.02 an hour, and its wear is 0.002 × 2² / 4.
    result = by_hand([0.1, 0.1], aggregator=sure())
    assert_allclose(powers(result), 2, atol=0.02)
    assert_allclose(bids(result), 2, atol=0.02)
    assert result.metrics["reserve_payment"] == pytest.approx(0.08, abs=1e-5)
    assert result.objective == pytest.approx(0.4 - 0.08 + 2 * 0.002, abs=1e-5)


@pytest.mark.parametrize(("discharge_kw", "up_kw"), [(4, 5), (0, 1)])
def test_unequal_reserves_reach_both_ends_of_the_charger(discharge_kw, up_kw):
    result = by_hand([0.1], cars={"target_kwh": 11, "discharge_kw": discharge_kw}, aggregator=sure(symmetric=False))
    assert_allclose(bids(result), [[up_kw], [3]], atol=1e-3)


@pytest.mark.parametrize(
    ("keys", "bid_kw"),
    [({"deployment": 0.0}, 2), ({"deployment": 0.2}, 1.25), ({"deployment": 0.0, "sustain_minutes": 60}, 0.5)],
)
@pytest.mark.parametrize("bound", [{"max_kwh": 10.5}, {"min_kwh": 9.5}], ids=["nearly full", "nearly empty"])
def test_the_battery_has_room_for_the_call(keys, bid_kw, bound):
    # 0.5 kWh last a quarter of an hour at 2 kW. With a fifth of the other 45 minutes they must last 24 minutes.
    result = by_hand([0.1], cars={"target_kwh": 10} | bound, aggregator=sure(**keys))
    assert_allclose(bids(result), bid_kw, atol=1e-3)


@pytest.mark.parametrize(("step_minutes", "second", "bid_kw"), [(30, 0.5, 4), (60, 0.5, 0), (30, 0.0, 0)])
def test_two_cars_cover_an_hour_between_them_only_in_slots_that_they_fill(step_minutes, second, bid_kw):
    day = dict(stays=[(0, 0.5), (second, second + 0.5)], step_minutes=step_minutes, cars={"target_kwh": 10})
    assert_allclose(bids(by_hand([0.1] * (60 // step_minutes), **day, aggregator=sure())), bid_kw, atol=1e-3)


def test_a_full_call_stays_within_the_connection():
    result = by_hand([0.1], base_kw=5, cars={"target_kwh": 11}, aggregator=[sure(), gc.ConnectionCap(import_kw=7.5)])
    assert_allclose(bids(result), 1.5, atol=1e-3)


def test_market_hours_are_those_of_the_local_clock():
    assert market_hours(Horizon.local("2025-01-15T11:30", "Asia/Kathmandu", 2, 15)).tolist() == [0, 2, 6]


def test_early_departures_follow_cais_table_6_5():
    chance = (np.arange(1000) + 0.5) / 1000
    assert_allclose(0.1 * np.bincount(early_slot(chance, np.full(1000, 4))) / 1000, [0.01, 0.02, 0.03, 0.04])


@pytest.mark.parametrize(("cars", "kw", "stay"), [(208, 50, 0.9), (1000, 7, 0.7)])
def test_the_margin_is_the_binomial_quantile_of_those_who_have_left(cars, kw, stay):
    held = Holdings(np.zeros(cars, np.int64), 10 * np.arange(cars + 1), np.full((2, 10 * cars), float(kw)))
    gone = (1 - stay) * np.cumsum(np.arange(1, 11)) / 55
    bid = safe_bid_kw(horizon_of(10), held, stay, 0.005)
    assert_allclose(bid / kw, np.tile(cars - binom.ppf(0.995, cars, gone), (2, 1)), atol=0.004 * cars + 1)


def extremes(result):
    """Pandapower's lowest and highest voltage and highest loading, if all cars go to one end of their reserve."""
    net = pp.from_json_string(result.network_json)
    rows = result.schedule.merge(result.sessions[["session_id", "bus"]])
    buses = result.buses.set_index(["time", "bus"])
    held = rows.groupby(["time", "bus"])[["reserve_up_kw", "reserve_down_kw"]].sum().reindex(buses.index, fill_value=0)
    planned, kvar = buses.base_kw + buses.ev_kw + buses.other_kw, buses.base_kvar.unstack()
    pp.create_loads(net, kvar.columns, 0.0)
    found = []
    for power in (planned - held.reserve_up_kw, planned + held.reserve_down_kw):
        for time, load_kw in power.unstack().iterrows():
            net.load["p_mw"], net.load["q_mvar"] = load_kw.to_numpy() / 1e3, kvar.loc[time].to_numpy() / 1e3
            pp.runpp(net, numba=False)
            voltage = net.res_bus.vm_pu.drop(net.ext_grid.bus)
            loading = np.nanmax([*net.res_line.loading_percent, *net.res_trafo.loading_percent])
            found.append((voltage.min(), voltage.max(), loading))
    low, high, loading = np.transpose(found)
    return low.min(), high.max(), loading.max()


RESERVE = SMALL | {"aggregator": "reserve", "coordination.tolerance": 1e-3}
TIGHT = RESERVE | {"network.vmin": 0.975, "network.vmax": 1.0005}


@pytest.fixture(scope="module")
def bound():
    return gc.plan(TIGHT)


def test_a_full_call_either_way_is_inside_limits_that_bind(bound):
    low, high, loading = extremes(bound)
    assert bound.status == "optimal"
    assert not any("cvxpy" in note for note in bound.notes)
    assert 0.975 - 1e-6 <= low < 0.975 + 1e-4
    assert 1.0005 - 1e-4 < high <= 1.0005 + 1e-6
    assert loading <= 100
    reported = [bound.metrics[f"{end}_voltage_on_call_pu"] for end in ("lowest", "highest")]
    assert_allclose(reported, [low, high], atol=1e-6)


def test_reserve_that_ignores_the_feeder_is_not_called_optimal():
    blind = gc.plan(TIGHT, coordination="exchange")
    assert blind.metrics["lowest_voltage_on_call_pu"] < 0.974
    assert blind.metrics["highest_voltage_on_call_pu"] > 1.001
    assert blind.status != "optimal"
    assert blind.violations["case"].nunique() > 1


def test_the_bid_is_hourly_and_below_what_is_held():
    table = gc.plan(RESERVE | {"horizon.step_minutes": 30, "network": "building", "fleet.size": 12}).aggregators
    hours = table.groupby(["aggregator", table.time.dt.floor("h")], observed=True)
    for side in ("up", "down"):
        assert (hours[f"bid_{side}_kw"].nunique() == 1).all()
        assert (hours[f"bid_{side}_kw"].max() <= hours[f"reserve_{side}_kw"].min() + 1e-9).all()
        assert 0 < table[f"bid_{side}_kw"].sum() < 0.95 * table[f"reserve_{side}_kw"].sum()


@pytest.mark.parametrize(
    ("call", "bounds", "final_kwh", "refused_kwh"),
    [(0.5, {}, 9.5, 0), (-1.0, {}, 14, 0), (1.0, {"min_kwh": 8.5}, 8.5, 0.5)],
)
def test_a_steady_call_moves_the_battery_until_it_reaches_a_bound(call, bounds, final_kwh, refused_kwh):
    # The plan is 1 kW for an hour, with 3 kW on call.
    plan = by_hand([0.1], cars={"target_kwh": 11} | bounds, aggregator=sure())
    result = gc.follow_signal(plan, RegulationSignal(np.full(43_200, call), 2.0, 0.0))
    (car,) = result.tables["regulation_by_session"].itertuples()
    assert_allclose([car.final_kwh, car.refused_kwh], [final_kwh, refused_kwh], atol=1e-3)
    assert result.metrics["unmet_after_signal_kwh"] == pytest.approx(max(11 - final_kwh, 0), abs=1e-3)
    assert result.metrics["signal_followed_percent"] == pytest.approx(100 * (1 - refused_kwh / 3), abs=0.05)
    assert any("reached a bound" in note for note in result.notes) == bool(refused_kwh)


def test_a_day_of_regd_leaves_every_battery_within_its_bounds_unaided(bound, data):
    """The replay here has no stop at the bounds, so only the planned headroom keeps the batteries inside."""
    path = data / "regulation" / "pjm_regd_2020-07-16_2s.csv"
    result, by_hour = gc.follow_signal(bound, path), pd.read_csv(path)["regd"].to_numpy().reshape(24, -1)
    rows = bound.schedule.merge(bound.sessions[["session_id", "aggregator"]]).merge(
        bound.aggregators, on=["aggregator", "time"], suffixes=("", "_all")
    )
    share = (rows.bid_up_kw / rows.reserve_up_kw_all).fillna(0)
    calls = by_hour[rows.time.dt.hour] * (share * rows.reserve_up_kw).to_numpy()[:, None]
    power, shortfall = rows.power_kw.to_numpy()[:, None] - calls, []
    for car in bound.sessions.itertuples():
        own = power[rows.session_id == car.session_id].ravel()
        gain = np.where(own > 0, own * car.charge_efficiency, own / car.discharge_efficiency) / 1800
        stored = car.initial_kwh + gain.cumsum()
        assert car.min_kwh - 1e-4 <= stored.min() <= stored.max() <= car.max_kwh + 1e-4
        shortfall.append(max(car.target_kwh - stored[-1], 0))
    assert np.abs(calls).max() > 1
    assert_allclose(result.tables["regulation_by_session"]["shortfall_kwh"], shortfall, atol=1e-3)
    assert result.metrics["unmet_after_signal_kwh"] == pytest.approx(sum(shortfall), abs=1e-2)
    assert result.metrics["signal_followed_percent"] == pytest.approx(100, abs=1e-3)


def test_a_baseline_has_no_figures_of_reserve():
    assert "reserve_payment" not in by_hand([0.1], aggregator=sure(), coordination="constant").metrics
    assert pd.isna(by_hand([0.1], aggregator=sure()).comparison.loc["reserve_payment", "uncoordinated"])


def test_a_plan_without_reserve_has_no_signal_to_follow_and_no_plot():
    result = by_hand([0.1])
    with pytest.raises(gc.InputError, match="aggregator=reserve"):
        gc.follow_signal(result, RegulationSignal(np.zeros(2), 2.0, 0.0))
    with pytest.raises(gc.InputError, match="aggregator=reserve"):
        result.plot.reserve()
