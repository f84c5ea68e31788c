"""The compiled steps under each charging rule, against cvxpy on random fleets."""

from dataclasses import replace

import numpy as np
import pytest
from cases import horizon_of, sessions_of
from hypothesis import given, settings
from hypothesis import strategies as st
from storage_cases import random_profile, take_step

from gridchorus.agents.data import Day
from gridchorus.agents.objectives.battery import RateWear
from gridchorus.agents.objectives.ev import ChargeEarly, Cost, Wear
from gridchorus.agents.shard import Batch
from gridchorus.agents.storage.convex import ConvexStorageSolver
from gridchorus.agents.storage.device import Cars
from gridchorus.agents.storage.rules import ShortfallPrice
from gridchorus.agents.storage.shooting_solver import ShootingSolver
from gridchorus.agents.storage.solver import CompiledSolver
from gridchorus.scenario.rules import ChargingRules
from gridchorus.scenario.scenario import Prices, Scenario
from gridchorus.scenario.vehicles import linked_stays

TERMS = [(Cost(),), (Cost(), Wear()), (Cost(), ChargeEarly()), (Cost(), RateWear())]


def random_batch(random, terms, share, above, taper, linked):
    """Return cars of 12 kWh with three stays each, at a price of shortfall that the signals often exceed."""
    horizon = horizon_of(int(random.integers(3, 24)), int(random.choice([15, 60])))
    vehicles = 5
    stays = 3 * vehicles
    times = np.sort(random.uniform(0, horizon.hours, (vehicles, 6))) + np.arange(6) / 1000
    times *= horizon.hours / (horizon.hours + 0.01)
    initial_kwh = random.uniform(2, 9, stays)
    sessions = sessions_of(
        horizon,
        times[:, ::2].ravel(),
        times[:, 1::2].ravel(),
        charge_kw=random.uniform(2, 22, stays),
        discharge_kw=np.where(random.random(stays) < 0.6, random.uniform(1, 11, stays), 0.0),
        charge_efficiency=random.uniform(0.8, 1, stays),
        discharge_efficiency=random.uniform(0.8, 1, stays),
        initial_kwh=initial_kwh,
        target_kwh=np.minimum(initial_kwh + random.uniform(-1, 7, stays), 12),
        min_kwh=3,
        max_kwh=12,
    )
    vehicle = np.repeat(np.arange(vehicles).astype(str).astype(object), 3)
    sessions = replace(sessions, vehicle=vehicle, priority=random.uniform(0.5, 3, stays))
    rules = ChargingRules(
        shortage="share" if share else "break_limits",
        above_target=above,
        above_target_per_kwh=random.choice([0, 0.1]) if above else 0.0,
        taper_soc=random.uniform(0.2, 0.9) if taper else None,
    )
    bought = random.normal(0.1, 0.15, horizon.slots)
    prices = Prices(bought, bought - random.choice([0, 0.05]))
    if linked:
        links = linked_stays(Scenario(horizon, None, sessions, None, prices, rules=rules))
        run = -1 - np.arange(stays)
        run[links.index] = np.cumsum(~links.continues)
        sessions = replace(sessions, vehicle=run)
    cars = Cars(terms=terms, rules=rules, shortfall_price=ShortfallPrice(0.15, 0.5) if share else None, linked=linked)
    return cars, Batch(cars, sessions).data(Day(horizon, prices))


@settings(max_examples=60)
@given(
    seed=st.integers(0, 2**32),
    terms=st.sampled_from(TERMS),
    penalty=st.sampled_from([0.01, 0.2, 5.0]),
    switches=st.tuples(*[st.booleans()] * 4),
)
def test_the_kernels_take_the_same_step_as_cvxpy(seed, terms, penalty, switches):
    random = np.random.default_rng(seed)
    cars, data = random_batch(random, terms, *switches)
    shift = random_profile(random, data)
    price = random_profile(random, data)
    kernel = cars.solver(data)
    assert type(kernel) is (ShootingSolver if any(switches[2:]) else CompiledSolver)
    reference = ConvexStorageSolver(data, terms)
    step = take_step(kernel, shift, price, penalty)
    expected = take_step(reference, shift, price, penalty)

    np.testing.assert_allclose(kernel.schedule_kw(), reference.schedule_kw(), atol=0.05)
    assert step.totals.cost == pytest.approx(expected.totals.cost, abs=4e-3)
    assert kernel.bound(price).value == pytest.approx(reference.bound(price).value, abs=2e-4)
    if not step.totals.simultaneous:
        # A trace of both directions at once is not counted, and is not in the schedule.
        assert kernel.cost(kernel.schedule_kw()[0]) == pytest.approx(step.totals.cost, abs=1e-4)
