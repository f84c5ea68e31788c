from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
from cases import horizon_of, sessions_of
from hypothesis import given, settings
from hypothesis import strategies as st

from gridchorus.agents.devices.batteries import batteries_of
from gridchorus.agents.storage.convex import ConvexCohort
from gridchorus.agents.storage.solver import CompiledCohort
from gridchorus.agents.terms.base import EVTerm
from gridchorus.agents.terms.coefficients import EVCoefficients, Surcharge
from gridchorus.agents.terms.ev import ChargeEarly, Cost, Wear
from gridchorus.agents.terms.views import EVData
from gridchorus.scenario.scenario import Prices


@dataclass(frozen=True)
class Steep(EVTerm):
    """Dearer above 3 kW, and for charging also above 1 kW."""

    def cost(self, view):
        share = view.batteries.share
        above = 0.05 * cp.pos(view.charge_kw - 3 * share) + 0.08 * cp.pos(view.discharge_kw - 3 * share)
        return view.step_hours * cp.sum(above + 0.02 * cp.pos(view.charge_kw - share))

    def coefficients(self, data):
        return EVCoefficients(surcharges=(Surcharge(3.0, 0.05, 0.08), Surcharge(1.0, 0.02)))


def awkward_fleet(random, cars=12):
    """Part slots, one-slot stays, starts outside the bounds or above the target, and targets out of reach."""
    horizon = horizon_of(int(random.integers(1, 16)), int(random.choice([15, 60])))
    hours = horizon.slots * horizon.step_hours
    arrival = random.uniform(0, 0.6 * hours, cars)
    sessions = sessions_of(
        horizon,
        arrival,
        np.minimum(arrival + random.uniform(0.02, 1.2 * hours, cars), hours),
        charge_kw=random.uniform(2, 11, cars),
        discharge_kw=random.uniform(1, 11, cars) * (random.random(cars) < 0.7),
        charge_efficiency=random.uniform(0.8, 1, cars),
        discharge_efficiency=random.uniform(0.8, 1, cars),
        initial_kwh=random.uniform(1, 14, cars),
        target_kwh=random.uniform(4, 12, cars),
        min_kwh=3,
        max_kwh=12,
    )
    bought = random.normal(0.1, 0.15, horizon.slots)
    return EVData(horizon, Prices(bought, bought - random.choice([0, 0.05])), batteries_of(sessions, horizon))


TERMS = [(Cost(),), (Cost(), Wear()), (Cost(2.0), Wear(per_kwh=0.0), ChargeEarly()), (Cost(), Steep(0.7))]


@settings(max_examples=40)
@given(seed=st.integers(0, 2**32), terms=st.sampled_from(TERMS), penalty=st.sampled_from([0.01, 0.2, 5.0]))
def test_kernel_takes_the_same_step_as_cvxpy(seed, terms, penalty):
    random = np.random.default_rng(seed)
    data = awkward_fleet(random)
    shift, price = random.normal(0, 0.3, (2, 1, data.horizon.slots))
    kernel, reference = CompiledCohort(data, terms), ConvexCohort(data, terms)
    sums, expected_sums = np.zeros((2, 2, 1, data.horizon.slots))
    step, expected = (
        kernel.step(shift, price, penalty, 1.7, sums),
        reference.step(shift, price, penalty, 1.7, expected_sums),
    )

    np.testing.assert_allclose(kernel.power_kw(), reference.power_kw(), atol=0.02)
    np.testing.assert_allclose(sums, expected_sums, atol=0.05)
    assert step.cost == pytest.approx(expected.cost, abs=2e-3)
    assert step.squared_step == pytest.approx(expected.squared_step, rel=2e-3, abs=1e-3)
    assert kernel.bound(price).cost == pytest.approx(reference.bound(price).cost, abs=1e-4)


def answer(prices, terms=TERMS[0], **car):
    """The schedule of one car that is plugged in throughout, under a penalty too small to matter."""
    horizon, prices = horizon_of(len(prices)), np.array(prices, dtype=float)
    stay = car.pop("stay", (0, len(prices)))
    cohort = CompiledCohort(
        EVData(horizon, Prices(prices, prices), batteries_of(sessions_of(horizon, stay[:1], stay[1:], **car), horizon)),
        terms,
    )
    zero = np.zeros((1, len(prices)))
    step = cohort.step(zero, zero, 1e-6, 1.0, np.zeros((2, *zero.shape)))
    return cohort.power_kw(), step


def test_a_car_sells_down_to_its_floor_and_buys_back_with_both_losses():
    # 2 kWh above the floor sell as 1.6; the 6 kWh up to the target then take 4 + 3.5 from the grid.
    power, step = answer([1.0, 0.1, 0.2], min_kwh=8, charge_efficiency=0.8, discharge_efficiency=0.8)
    np.testing.assert_allclose(power, [-1.6, 4, 3.5], atol=1e-6)
    assert step.cost == pytest.approx(-1.6 + 0.4 + 0.7)


def test_a_part_slot_has_its_share_of_the_rating():
    power, _ = answer([0.1, 0.3, 0.2], stay=(0.75, 2.5), discharge_kw=0)
    np.testing.assert_allclose(power, [1, 1, 2], atol=1e-6)


def test_a_car_that_cannot_reach_its_target_charges_flat_out():
    np.testing.assert_allclose(answer([5.0, 9.0], target_kwh=30)[0], [4, 4], atol=1e-6)


def test_a_car_above_its_target_may_sell_down_to_it_but_need_not():
    np.testing.assert_allclose(answer([1.0, 1.0], initial_kwh=20)[0].sum(), -6, atol=1e-6)
    np.testing.assert_allclose(answer([1.0, 1.0], (Cost(), Wear(per_kwh=2.0)), initial_kwh=20)[0], 0, atol=1e-6)


def test_waste_at_a_negative_price_is_flagged_and_not_delivered():
    power, step = answer([-1.0], target_kwh=11, charge_efficiency=0.8, discharge_efficiency=0.8)
    assert step.wasteful == 1
    np.testing.assert_allclose(power, [1 / 0.8], atol=1e-6)


def test_a_subclass_that_changes_the_cost_leaves_the_compiled_path():
    class Doubled(Cost):
        def cost(self, view):
            return 2 * super().cost(view)

    assert Cost().compiled
    assert not Doubled().compiled
