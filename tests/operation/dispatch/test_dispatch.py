"""The dispatchers keep their cars' limits, and each follows its own rule."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from operation_cases import cars, later, random_cars
from scipy.optimize import minimize

from gridchorus.errors import SettingError
from gridchorus.operation.dispatch.fair import Fair
from gridchorus.operation.dispatch.rules import EarliestDeadline, LaxityGroups, LeastLaxity, ScheduleFollowing
from gridchorus.operation.dispatch.state import sum_by_aggregator
from gridchorus.operation.dispatch.switching import SwitchingCosts, allocate

DISPATCHERS = [ScheduleFollowing, LaxityGroups, EarliestDeadline, LeastLaxity, Fair]


@pytest.mark.parametrize("kind", DISPATCHERS)
@given(seed=st.integers(0, 10**6), count=st.integers(0, 30), regulating=st.booleans())
@settings(max_examples=60)
def test_cars_stay_within_their_limits_and_meet_a_reachable_setpoint(kind, seed, count, regulating):
    rng = np.random.default_rng(seed)
    state = replace(random_cars(rng, count), regulating=regulating)
    fleet = state.sessions
    setpoint = rng.uniform(-20, 60, 3)
    power = kind().dispatch(state, setpoint)

    assert (power <= fleet.charge_kw + 1e-9).all() and (power >= -fleet.discharge_kw - 1e-9).all()
    least, _, most = state.limits()
    reachable = np.clip(
        setpoint, sum_by_aggregator(fleet.aggregator, least, 3), sum_by_aggregator(fleet.aggregator, most, 3)
    )
    error = sum_by_aggregator(fleet.aggregator, power, 3) - reachable
    assert error.max() < 1e-6
    assert error.min() > (-3 if kind is Fair else -1e-6)
    if not regulating:
        assert (power >= np.minimum(state.planned_kw, 0) - 1e-9).all()


@pytest.mark.parametrize("kind", DISPATCHERS)
def test_an_aggregator_is_dispatched_as_if_it_were_alone(kind):
    state = random_cars(np.random.default_rng(1), 40)
    own = state.sessions.aggregator == 0
    parts = {name: getattr(state, name)[own] for name in ("stored_kwh", "measured_kw", "planned_kw")}
    alone = replace(state, sessions=state.sessions.take(own), **parts)
    assert kind().dispatch(state, [30, 10, 50])[own] == pytest.approx(kind().dispatch(alone, [30]), abs=1e-6)


def test_the_baselines_serve_cars_in_their_own_orders():
    state = cars(departure=[2, 4, 8], need_kwh=[3, 26, 7])
    assert EarliestDeadline().dispatch(state, [10]) == pytest.approx([7, 3, 0])
    assert LeastLaxity().dispatch(state, [10]) == pytest.approx([3, 7, 0])


def test_laxity_groups_put_urgent_then_empty_cars_first_and_scale_the_marginal_group():
    state = cars(
        departure=[1.2, 10, 10, 10],
        need_kwh=[7, 5, 5, 5],
        initial_kwh=[20.0, 7, 8, 50],
        target_kwh=[27.0, 12, 13, 55],
        charge_kw=[7.0, 4, 8, 7],
    )
    assert LaxityGroups().dispatch(state, [13]) == pytest.approx([7, 2, 4, 0])


def test_schedule_following_is_the_optimum_of_its_quadratic_program():
    import cvxpy as cp

    state = random_cars(np.random.default_rng(2), 25, aggregators=1)
    _, urgent, most = state.limits()
    setpoint = 0.6 * urgent.sum() + 0.4 * most.sum()
    power = cp.Variable(25)
    cost = 0.7 * cp.sum_squares(power - state.measured_kw) + cp.sum_squares(power - state.planned_kw)
    cp.Problem(cp.Minimize(cost), [power >= urgent, power <= most, cp.sum(power) == setpoint]).solve(cp.CLARABEL)
    assert ScheduleFollowing(0.7).dispatch(state, [setpoint]) == pytest.approx(power.value, abs=1e-4)


@pytest.mark.parametrize("kind", [ScheduleFollowing, LaxityGroups, Fair])
def test_a_car_that_cannot_wait_comes_first_but_gives_way_to_the_setpoint(kind):
    state = cars(departure=[1, 10], need_kwh=[7, 7], planned_kw=[0, 7])
    assert kind().dispatch(state, [7]) == pytest.approx([7, 0])
    assert kind().dispatch(state, [3]) == pytest.approx([3, 0])


@pytest.mark.parametrize("seed", range(6))
def test_the_fair_allocation_matches_a_search_of_all_switch_positions(seed):
    rng = np.random.default_rng(seed)
    centre = rng.uniform(0, 5, 4)
    weight = rng.uniform(1.5, 2, 4)
    off = rng.uniform(0, 30, 4)
    wanted = rng.uniform(2, 20)
    best = np.inf

    def cost(power):
        return (wanted - power.sum()) ** 2 + np.where(power > 0, weight * (power - centre) ** 2, off).sum()

    for on in map(np.array, itertools.product([0, 1], repeat=4)):
        if 2 * on.sum() <= wanted:
            within = {"type": "ineq", "fun": lambda power: wanted - power.sum()}
            best = min(best, minimize(cost, 2.0 * on, bounds=np.outer(on, [2, 7]), constraints=within, tol=1e-10).fun)
    costs = SwitchingCosts(
        preferred_kw=centre, weight=weight, low_kw=np.full(4, 2.0), high_kw=np.full(4, 7.0), off_cost=off
    )
    power = allocate(costs, np.zeros(4, bool), wanted, 1.0, 6)
    assert cost(power) == pytest.approx(best, rel=1e-5)


def test_fair_keeps_the_minimum_power_and_switches_far_less_than_least_laxity():
    rng = np.random.default_rng(3)
    first = cars(rng.uniform(5, 6, 30), rng.uniform(15, 25, 30), step_seconds=10)
    setpoints = 70 + 25 * np.sin(np.arange(200) / 8) + rng.normal(0, 4, 200)
    played = {}
    for dispatcher in (Fair(), LeastLaxity()):
        state = first
        powers = []
        for setpoint in setpoints:
            powers.append(dispatcher.dispatch(state, [setpoint]))
            state = later(state, 10, powers[-1])
        played[type(dispatcher)] = np.array(powers)
    switchings = {kind: np.diff(powers > 0, axis=0).sum() for kind, powers in played.items()}
    assert not ((played[Fair] > 0) & (played[Fair] < 1.4 - 1e-9)).any()
    assert np.abs(played[Fair].sum(axis=1) - setpoints).mean() < 0.05 * setpoints.mean()
    assert switchings[Fair] < switchings[LeastLaxity] / 3


def test_fair_lets_a_weak_charger_and_a_nearly_full_car_draw_less_than_the_minimum():
    state = cars(departure=[10, 10], need_kwh=[5, 0.01], charge_kw=[1.0, 7.0])
    assert Fair().dispatch(state, [5]) == pytest.approx([1.0, 0.6])


def test_fair_stays_below_a_setpoint_that_cannot_give_every_urgent_car_the_minimum():
    rng = np.random.default_rng(1)
    state = random_cars(rng, 26)
    setpoint = rng.uniform(-20, 60, 3)
    power = Fair().dispatch(state, setpoint)
    assert sum_by_aggregator(state.sessions.aggregator, power, 3)[1] <= setpoint[1] + 1e-6


def test_fair_shares_scarce_power_in_proportion_to_need():
    state = cars([10, 10], [30, 15])
    fair = Fair()
    for _ in range(20):
        state = later(state, 60, fair.dispatch(state, [6]))
    assert state.measured_kw == pytest.approx([4, 2], abs=0.05)


def test_fair_leaves_a_reacting_car_alone_unless_the_setpoint_falls_below_it():
    state = cars([10], [30], step_seconds=5)
    fair = Fair(lock_seconds=20)
    powers = []
    for setpoint in (4, 7, 7, 7, 7, 2):
        powers.append(fair.dispatch(state, [setpoint])[0])
        state = later(state, 5, np.array(powers[-1:]))
    assert powers[1:4] == [powers[0]] * 3
    assert powers[4] > 6.5 and powers[5] == pytest.approx(2)


def test_bad_setpoints_and_settings_are_named():
    with pytest.raises(SettingError, match="aggregator 0 is not finite"):
        LeastLaxity().dispatch(cars([1], [1]), [np.nan])
    with pytest.raises(SettingError, match="aggregator 2, but there are only 1"):
        LeastLaxity().dispatch(cars([1], [1], aggregator=2), [1])
    with pytest.raises(SettingError, match="binaries"):
        Fair(binaries=40)
