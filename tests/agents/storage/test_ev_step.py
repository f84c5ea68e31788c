"""The compiled step of a single case, against cvxpy and against schedules that are known."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
from cases import horizon_of, sessions_of
from hypothesis import given, settings
from hypothesis import strategies as st
from storage_cases import awkward_fleet, random_profile, take_step

from gridchorus.agents.devices.batteries import batteries_of
from gridchorus.agents.devices.units import DeviceData
from gridchorus.agents.messages import PLANNED
from gridchorus.agents.objectives.ev import ChargeEarly, Cost, Wear
from gridchorus.agents.storage.convex import ConvexStorageSolver
from gridchorus.agents.storage.solver import CompiledSolver
from gridchorus.agents.terms.base import EVTerm
from gridchorus.agents.terms.coefficients import EVCoefficients, Surcharge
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


TERMS = [(Cost(),), (Cost(), Wear()), (Cost(2.0), Wear(per_kwh=0.0), ChargeEarly()), (Cost(), Steep(0.7))]


@settings(max_examples=40)
@given(seed=st.integers(0, 2**32), terms=st.sampled_from(TERMS), penalty=st.sampled_from([0.01, 0.2, 5.0]))
def test_kernel_takes_the_same_step_as_cvxpy(seed, terms, penalty):
    random = np.random.default_rng(seed)
    data = awkward_fleet(random)
    shift = random_profile(random, data)
    price = random_profile(random, data)
    kernel = CompiledSolver(data, terms)
    reference = ConvexStorageSolver(data, terms)
    step = take_step(kernel, shift, price, penalty)
    expected = take_step(reference, shift, price, penalty)

    np.testing.assert_allclose(kernel.schedule_kw(), reference.schedule_kw(), atol=0.02)
    np.testing.assert_allclose(step.power_kw, expected.power_kw, atol=0.05)
    np.testing.assert_allclose(step.state_kw, expected.state_kw, atol=0.05)
    assert step.totals.cost == pytest.approx(expected.totals.cost, abs=2e-3)
    assert step.totals.squared_step == pytest.approx(expected.totals.squared_step, rel=2e-3, abs=1e-3)
    assert kernel.bound(price).value == pytest.approx(reference.bound(price).value, abs=1e-4)


def answer(prices, terms=TERMS[0], stay=None, **car):
    """Return the schedule and the totals of one car, under a penalty too small to matter."""
    horizon = horizon_of(len(prices))
    prices = np.array(prices, dtype=float)
    arrival_h, departure_h = stay or (0, len(prices))
    batteries = batteries_of(sessions_of(horizon, [arrival_h], [departure_h], **car), horizon)
    solver = CompiledSolver(DeviceData(horizon=horizon, prices=Prices(prices, prices), units=batteries), terms)
    zero = np.zeros((1, 1, len(prices)))
    step = take_step(solver, zero, zero, penalty=1e-6, relaxation=1.0)
    return solver.schedule_kw()[PLANNED], step.totals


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
    assert step.simultaneous == 1
    np.testing.assert_allclose(power, [1 / 0.8], atol=1e-6)


def test_a_subclass_that_changes_the_cost_leaves_the_compiled_path():
    class Doubled(Cost):
        def cost(self, view):
            return 2 * super().cost(view)

    assert Cost().compiled
    assert not Doubled().compiled
