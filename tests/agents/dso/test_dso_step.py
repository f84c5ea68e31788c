from dataclasses import replace

import numpy as np
import pytest
from cases import study_problem

from gridchorus.agents.dso import convex as dso_convex
from gridchorus.agents.dso.problem import DSOProblem
from gridchorus.agents.terms.dso import Losses, SubstationFlattening, VoltageDeviation
from gridchorus.network.balanced import tree_qp_limits as tree_limits
from gridchorus.network.balanced.distflow import DistFlow
from gridchorus.network.balanced.power_flow import solve_power_flow

EVERY_TERM = (VoltageDeviation(), Losses(), SubstationFlattening(0.01))


def grid_of(network, **changes):
    problem = study_problem(network=network, horizon__hours=8, horizon__step_minutes=120, fleet__size=10)
    return replace(problem.grid, **changes), problem.scenario.aggregators.size_kw[:, None]


@pytest.mark.parametrize("model", ["lossy", "alpha", "linear"])
@pytest.mark.parametrize("network", ["ieee13", "case33bw", "cigre_lv"])
def test_tree_takes_the_same_step_as_cvxpy(network, model):
    grid, size = grid_of(network, terms=EVERY_TERM, model=model)
    problem, random = DSOProblem(grid), np.random.default_rng(1)
    for direction in (1, -1, 1):
        # Wishes far beyond the limits, in both directions, and some aggregators with nothing plugged in.
        compliance = size * random.uniform(1, 20, (len(size), 4)) * (random.random((len(size), 4)) < 0.8)
        centre = direction * size * random.uniform(0, 6, compliance.shape) * (compliance > 0)
        choice = problem.prox(centre, compliance, 1e-4)
        power, price, _, limit_price, _ = dso_convex.prox(problem, centre, compliance, 1e-4)
        assert limit_price > 0
        np.testing.assert_allclose(choice.flexible_kw / size, power / size, atol=2e-3)
        np.testing.assert_allclose(choice.price_per_kwh, price, atol=2e-3 * np.abs(price).max())
        assert choice.margin_price == pytest.approx(limit_price * grid.data.step_hours, rel=1e-2)
        problem.linearise_at(choice.flexible_kw)


@pytest.mark.parametrize("network", ["case33bw", "cigre_lv"])
def test_interior_point_and_active_set_agree(network, monkeypatch):
    grid, size = grid_of(network)
    wish = (3 * size * np.ones(4), size * np.full(4, 5.0), 1e-4)
    expected = DSOProblem(grid).prox(*wish)
    monkeypatch.setattr("gridchorus.agents.dso.problem.solve_within_limits", tree_limits.solve_within_limits.py_func)
    monkeypatch.setattr(tree_limits, "_mend_active_set", lambda *_: False)
    found = DSOProblem(grid).prox(*wish)
    assert expected.margin_price > 0
    np.testing.assert_allclose(found.flexible_kw / size, expected.flexible_kw / size, atol=1e-5)


def voltage_error(model, linearise_at):
    grid, size = grid_of("ieee13")
    data = grid.data
    extra = np.zeros(data.base_kw.shape)
    extra[:, grid.node] = 0.5 * size.T
    flow = DistFlow(data.feeder, model, data.base_kw, data.base_kvar)
    flow.linearise_at(linearise_at * extra)
    modelled = np.sqrt(flow._linear_state(data.base_kw + extra)[..., 2])
    return modelled - solve_power_flow(data.feeder, data.base_kw + extra, data.base_kvar).voltage_pu


def test_lossy_model_is_exact_at_its_last_load_and_close_nearby():
    assert np.abs(voltage_error("lossy", 1.0)).max() < 1e-10
    assert np.abs(voltage_error("lossy", 0.9)).max() < 1e-5


def test_lossless_model_flatters_the_voltage_and_alpha_does_better():
    linear, alpha = voltage_error("linear", 1.0), voltage_error("alpha", 1.0)
    assert linear.min() > -1e-12
    assert linear.max() > 3e-4
    assert np.abs(alpha).max() < linear.max()
