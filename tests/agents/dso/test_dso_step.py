from dataclasses import replace

import numpy as np
import pytest
from cases import study_problem

from gridchorus.agents.dso.convex import convex_step
from gridchorus.agents.dso.problem import DSOProblem
from gridchorus.agents.objectives.dso import Losses, SubstationFlattening, VoltageDeviation
from gridchorus.network.balanced import tree_qp_limits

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
        # Points far beyond the limits, in both directions, and some aggregators with nothing plugged in.
        step_size = size * random.uniform(1, 20, (len(size), 4)) * (random.random((len(size), 4)) < 0.8)
        point = direction * size * random.uniform(0, 6, step_size.shape) * (step_size > 0)
        step = problem.prox(point, step_size, 1e-4)
        power, price, _, limit_price, _ = convex_step(problem, point, step_size, 1e-4)
        assert limit_price > 0
        np.testing.assert_allclose(step.flexible_kw / size, power / size, atol=2e-3)
        np.testing.assert_allclose(step.price_per_kwh, price, atol=2e-3 * np.abs(price).max())
        assert step.margin_price == pytest.approx(limit_price * grid.data.step_hours, rel=1e-2)
        problem.linearise_at(step.flexible_kw)


@pytest.mark.parametrize("network", ["case33bw", "cigre_lv"])
def test_interior_point_and_active_set_agree(network, monkeypatch):
    grid, size = grid_of(network)
    arguments = (3 * size * np.ones(4), size * np.full(4, 5.0), 1e-4)
    expected = DSOProblem(grid).prox(*arguments)
    uncompiled = tree_qp_limits.solve_within_limits.py_func
    monkeypatch.setattr("gridchorus.network.balanced.prox.solve_within_limits", uncompiled)
    monkeypatch.setattr(tree_qp_limits, "_active_set", lambda *_: False)
    found = DSOProblem(grid).prox(*arguments)
    assert expected.margin_price > 0
    np.testing.assert_allclose(found.flexible_kw / size, expected.flexible_kw / size, atol=1e-5)


@pytest.mark.parametrize("compiled", [True, False])
def test_cases_may_have_an_axis_of_their_own(compiled, monkeypatch):
    if not compiled:
        monkeypatch.setattr("gridchorus.network.balanced.distflow.DistFlow.compiled_prox", lambda *_: None)
    grid, size = grid_of("ieee13", cases=3)
    point = size * np.random.default_rng(0).uniform(0, 3, (len(size), 12))
    step_size = size * np.full(12, 5.0)
    shape = (len(size), 3, 4)
    folded = DSOProblem(grid).prox(point, step_size, 1e-4)
    apart = DSOProblem(grid).prox(point.reshape(shape), step_size.reshape(shape), 1e-4)
    np.testing.assert_array_equal(apart.flexible_kw, folded.flexible_kw.reshape(shape))
    np.testing.assert_array_equal(apart.price_per_kwh, folded.price_per_kwh.reshape(shape))
    assert DSOProblem(grid).linearise_at(point.reshape(shape)) == DSOProblem(grid).linearise_at(point)
