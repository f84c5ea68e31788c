"""The compiled steps against the terms' cvxpy forms, on seeded random fleets."""

import cvxpy as cp
import numpy as np
import pytest
from cases import horizon_of, sessions_of
from hypothesis import given, settings
from hypothesis import strategies as st

from gridchorus.agents.devices.batteries import batteries_of
from gridchorus.agents.storage.banded_qp import AT_MOST, EQUAL, SQUARED, begin, empty_rows, minimise, put
from gridchorus.agents.storage.convex import ConvexCohort
from gridchorus.agents.storage.reserve_solver import ReserveCohort, kernel_takes
from gridchorus.agents.storage.solver import CompiledCohort
from gridchorus.agents.terms.battery import V2H, RateWear, V2GOffer
from gridchorus.agents.terms.ev import Cost, Wear
from gridchorus.agents.terms.reserve import Headroom
from gridchorus.agents.terms.views import EVData
from gridchorus.scenario.scenario import Prices

SEEDS, PENALTIES = st.integers(0, 2**32), st.sampled_from([0.01, 0.2, 5.0])


def awkward_fleet(random, most_kw, cars=8):
    """Batteries of 12 kWh, with part slots, starts outside the bounds or above the target, and targets out of reach."""
    horizon = horizon_of(int(random.integers(1, 14)), int(random.choice([10, 15, 60])))
    hours = horizon.slots * horizon.step_hours
    arrival = random.uniform(0, 0.6 * hours, cars) * (random.random(cars) < 0.7)
    sessions = sessions_of(
        horizon,
        arrival,
        np.minimum(arrival + random.uniform(0.02, 1.5 * hours, cars), hours),
        charge_kw=random.uniform(2, most_kw, cars),
        discharge_kw=random.uniform(1, most_kw, cars) * (random.random(cars) < 0.7),
        charge_efficiency=random.uniform(0.8, 1, cars),
        discharge_efficiency=random.uniform(0.8, 1, cars),
        initial_kwh=random.uniform(1, 14, cars),
        target_kwh=random.uniform(4, 13, cars),
        min_kwh=3,
        max_kwh=12,
    )
    bought = random.normal(0.1, 0.15, horizon.slots)
    return EVData(horizon, Prices(bought, bought - random.choice([0, 0.05])), batteries_of(sessions, horizon))


def assert_same_step(kernel, reference, random, penalty):
    columns = len(kernel.power) * kernel.data.horizon.slots
    shift, price = random.normal(0, 0.3, (2, 1, columns))
    sums, expected_sums = np.zeros((2, 2, 1, columns))
    step = kernel.step(shift, price, penalty, 1.7, sums)
    expected = reference.step(shift, price, penalty, 1.7, expected_sums)
    np.testing.assert_allclose(kernel.power, reference.power, atol=3e-3)
    np.testing.assert_allclose(kernel.state, reference.state, atol=6e-3)
    np.testing.assert_allclose(sums, expected_sums, atol=0.1)
    assert step.cost == pytest.approx(expected.cost, abs=3e-3)
    assert kernel.bound(price).cost == pytest.approx(reference.bound(price).cost, abs=1e-4)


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
    data = awkward_fleet(random, most_kw=36)
    assert_same_step(CompiledCohort(data, terms), ConvexCohort(data, terms), random, penalty)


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
    data, terms = awkward_fleet(random, most_kw=11), (*terms, headroom) if reserve else terms
    assert kernel_takes(data, terms, reserve)
    assert_same_step(ReserveCohort(data, terms), ConvexCohort(data, terms, None, 3, reserve), random, penalty)


def test_the_reserve_kernel_leaves_a_price_that_rises_with_power_to_cvxpy():
    data = awkward_fleet(np.random.default_rng(0), most_kw=36)
    assert not kernel_takes(data, (RateWear(), Headroom()), True)
    assert kernel_takes(data, (RateWear(c_rates=(5.0, 6.0, 7.0)), Headroom()), True)


@settings(max_examples=20)
@given(seed=SEEDS)
def test_the_banded_solver_finds_clarabels_optimum(seed):
    random = np.random.default_rng(seed)
    size = int(random.integers(3, 30))
    inside, linear, rows = random.normal(size=size), random.normal(size=size), empty_rows(4 * size)
    kinds = np.append(np.full(size, SQUARED), random.choice([AT_MOST, EQUAL, SQUARED], 2 * size, p=[0.7, 0.1, 0.2]))
    matrix = np.vstack([np.eye(size), np.zeros((2 * size, size))])
    for row in matrix[size:]:
        row[random.integers(size - 2) :][:3] = random.normal(size=3)
    room = random.choice([0, 0.5], len(kinds)) * (kinds == AT_MOST)
    bound = np.where(kinds == SQUARED, random.uniform(0.1, 2, len(kinds)), matrix @ inside + room)
    for kind, limit, row in zip(kinds, bound, matrix, strict=True):
        begin(rows, kind, limit)
        for column in random.permutation(np.flatnonzero(row)):
            put(rows, column, row[column])
    found, x = np.empty(size), cp.Variable(size)
    gap, breach = minimise(rows, linear, found)

    cost = linear @ x + cp.square(matrix @ x) @ (bound * (kinds == SQUARED)) / 2
    excess = matrix @ x - bound
    rules = [cp.multiply(kinds == AT_MOST, excess) <= 0, cp.multiply(kinds == EQUAL, excess) == 0]
    cp.Problem(cp.Minimize(cost), rules).solve(cp.CLARABEL)
    np.testing.assert_allclose(found, x.value, atol=1e-3)
    assert max(gap, breach) < 1e-6
