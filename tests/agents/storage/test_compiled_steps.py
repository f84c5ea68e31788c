"""The compiled steps against the terms' cvxpy forms, on seeded random fleets."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from storage_cases import awkward_fleet, random_profile, take_step

from gridchorus.agents.objectives.battery import V2H, RateWear, V2GOffer
from gridchorus.agents.objectives.ev import Cost, Wear
from gridchorus.agents.objectives.reserve import Headroom
from gridchorus.agents.storage import reserve_solver
from gridchorus.agents.storage.banded_qp import ITERATION_LIMIT
from gridchorus.agents.storage.convex import ConvexStorageSolver
from gridchorus.agents.storage.reserve_solver import ReserveSolver, kernel_takes
from gridchorus.agents.storage.solver import CompiledSolver
from gridchorus.errors import SolverError

SEEDS = st.integers(0, 2**32)
PENALTIES = st.sampled_from([0.01, 0.2, 5.0])


def assert_same_step(kernel, reference, random, penalty):
    shift = random_profile(random, kernel.data)
    price = random_profile(random, kernel.data)
    step = take_step(kernel, shift, price, penalty)
    expected = take_step(reference, shift, price, penalty)
    np.testing.assert_allclose(kernel.power, reference.power, atol=3e-3)
    np.testing.assert_allclose(kernel.state, reference.state, atol=6e-3)
    np.testing.assert_allclose(step.power_kw, expected.power_kw, atol=0.1)
    np.testing.assert_allclose(step.state_kw, expected.state_kw, atol=0.1)
    assert step.totals.cost == pytest.approx(expected.totals.cost, abs=3e-3)
    assert kernel.bound(price).value == pytest.approx(reference.bound(price).value, abs=1e-4)


@settings(max_examples=25)
@given(
    seed=SEEDS,
    penalty=PENALTIES,
    terms=st.sampled_from(
        [
            (Cost(), RateWear()),
            (Cost(), Wear(), RateWear(3.0, fade_percent=(0.01, 0.02, 0.05), c_rates=(0.2, 1.5), max_soc=0.9)),
            (Cost(), RateWear(), V2H(home_kw=9.0)),
            (Cost(), RateWear(), V2GOffer(spread_per_kwh=0.1, energy_kwh=3.0)),
        ]
    ),
)
def test_rate_wear_takes_the_same_step_as_cvxpy(seed, penalty, terms):
    random = np.random.default_rng(seed)
    data = awkward_fleet(random, most_kw=36, cars=8)
    assert_same_step(CompiledSolver(data, terms), ConvexStorageSolver(data, terms), random, penalty)


@settings(max_examples=40)
@given(
    seed=SEEDS,
    penalty=PENALTIES,
    terms=st.sampled_from([(Cost(),), (Cost(), Wear()), (Cost(), V2H(home_kw=2.0)), (Cost(), V2GOffer())]),
    headroom=st.builds(
        Headroom,
        st.sampled_from([0.0, 0.002, 0.1]),
        st.booleans(),
        st.sampled_from([0.0, 5.0, 15.0, 40.0, 600.0]),
        st.sampled_from([0.0, 0.1, 1.0]),
    ),
    reserve=st.sampled_from([True, True, True, False]),
)
def test_reserve_takes_the_same_step_as_cvxpy(seed, penalty, terms, headroom, reserve):
    random = np.random.default_rng(seed)
    data = awkward_fleet(random, cars=8, cases=3)
    if reserve:
        terms = (*terms, headroom)
    assert kernel_takes(data, terms, reserve)
    assert_same_step(ReserveSolver(data, terms), ConvexStorageSolver(data, terms, reserve), random, penalty)


def test_the_reserve_kernel_leaves_a_price_that_rises_with_power_to_cvxpy():
    data = awkward_fleet(np.random.default_rng(0), most_kw=36, cars=8)
    assert not kernel_takes(data, (RateWear(), Headroom()), True)
    assert kernel_takes(data, (RateWear(c_rates=(5.0, 6.0, 7.0)), Headroom()), True)


@pytest.mark.parametrize("seed", range(6))
def test_an_unfinished_reserve_step_is_refused_or_keeps_the_limits_and_the_bound(seed, monkeypatch):
    random = np.random.default_rng(seed)
    data = awkward_fleet(random, cars=2, cases=3)
    terms = (Cost(), Wear(), Headroom(symmetric=seed % 2 == 0))
    price = random_profile(random, data)
    least = ConvexStorageSolver(data, terms, holds_reserve=True).bound(price).value
    solver = ReserveSolver(data, terms)
    batteries = solver.limits
    results = []
    check = solver._check
    monkeypatch.setattr(solver, "_check", lambda result: (check(result), results.append(result)))
    for limit in range(30):
        monkeypatch.setattr(reserve_solver, "MAX_ITERATIONS", limit)
        try:
            bound = solver.bound(price)
        except SolverError:
            continue
        assert bound.value <= least + 1e-6
        power = solver.prox(solver.by_entry(price), 0.0).power
        assert (power <= batteries.charge_limit + 1e-4).all()
        assert (power >= -batteries.discharge_limit - 1e-4).all()
    assert 0 < len(results) < 60
    assert any(result.status == ITERATION_LIMIT for result in results)


def test_a_reserve_step_that_cannot_reach_the_final_energy_raises():
    data = awkward_fleet(np.random.default_rng(0), cases=3)
    out_of_reach = data.units.max_kwh + 1
    data = replace(data, units=replace(data.units, final_min_kwh=out_of_reach, final_max_kwh=out_of_reach))
    zero = np.zeros((1, 3, data.horizon.slots))
    with pytest.raises(SolverError, match="an EV cannot meet the limits of the terms"):
        take_step(ReserveSolver(data, (Cost(), Headroom())), zero, zero, 0.2)


@pytest.mark.parametrize("price", [np.nan, np.inf])
def test_a_reserve_step_at_a_price_that_is_not_finite_raises(price):
    data = awkward_fleet(np.random.default_rng(0), cases=3)
    solver = ReserveSolver(data, (Cost(), Headroom()))
    with np.errstate(invalid="ignore"), pytest.raises(SolverError, match="failed numerically"):
        solver.bound(np.full((1, 3, data.horizon.slots), price))
