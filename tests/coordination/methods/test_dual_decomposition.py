"""Dual decomposition against the central optimum, and what it delivers when it has not converged."""

import numpy as np
import pytest
from cases import assert_batteries_hold

import gridchorus as gc
from gridchorus.coordination.model.algorithm import Saving
from gridchorus.coordination.model.evaluate import evaluate
from gridchorus.coordination.model.links import Links
from gridchorus.coordination.solve import solve

DAY = {"horizon.step_minutes": 60, "network.vmin": 0.978, "forecast": "perfect", "scale": 0.1}


@pytest.fixture(scope="module")
def problem():
    return gc.study(DAY).problem


def test_it_reaches_the_central_optimum_and_no_bound_is_above_it(problem):
    optimum = solve(problem, gc.Central()).objective
    solution = solve(problem, gc.DualDecomposition())
    assert solution.status == "optimal" and solution.objective == pytest.approx(optimum, rel=1e-4)
    assert np.nanmax([row.lower_bound for row in solution.history]) <= optimum * (1 + 1e-7)
    assert_batteries_hold(problem, solution)


def test_means_of_charging_and_discharging_are_schedules_that_the_batteries_can_follow():
    problem = gc.study(DAY | {"fleet.v2g_share": 1.0, "ev": "cost"}).problem
    solution = solve(problem, gc.DualDecomposition(step=1.0, max_iterations=12))
    assert solution.status == "iteration_limit" and solution.schedule.power_kw.min() < -0.1
    assert_batteries_hold(problem, solution)
    assert solution.layer_objectives == pytest.approx(evaluate(problem, solution.schedule))


def test_a_resumed_run_goes_on_with_the_same_prices_and_means(problem, tmp_path):
    whole = solve(problem, gc.DualDecomposition(tolerance=1e-12, max_iterations=9))
    solve(problem, gc.DualDecomposition(tolerance=1e-12, max_iterations=4), saving=Saving(folder=tmp_path))
    resumed = solve(problem, gc.DualDecomposition(tolerance=1e-12, max_iterations=9), saving=Saving(resume=tmp_path))
    np.testing.assert_allclose(resumed.schedule.power_kw, whole.schedule.power_kw, atol=1e-5)


def test_a_silent_aggregator_keeps_its_schedule(problem):
    early = solve(problem, gc.DualDecomposition(max_iterations=3))
    late = solve(problem, gc.DualDecomposition(max_iterations=8), links=Links(silent={early.aggregators[1]: 3}))
    np.testing.assert_allclose(late.ev_kw[1], early.ev_kw[1], atol=1e-9)
    assert not np.allclose(late.ev_kw[0], early.ev_kw[0])


def test_limits_that_cannot_be_met_are_proved_so():
    solution = solve(gc.study(DAY | {"network.vmin": 0.995}).problem, gc.DualDecomposition(step=300, max_iterations=30))
    assert solution.status == "infeasible" and "may find a smaller one" in " ".join(solution.notes)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"coordination.step": 0}, "coordination.step must be positive"),
        ({"coordination.decay": 2}, "coordination.decay must be from 0 to 1"),
        ({"coordination.tolerance": 2}, "coordination.tolerance must be"),
        ({"links.max_staleness": 2}, "waits for every shard"),
        ({"aggregator": "reserve"}, "averaged reserve"),
    ],
)
def test_what_it_cannot_do_is_refused(keys, message):
    with pytest.raises(gc.SettingError, match=message):
        gc.plan(DAY | {"coordination": "dual_decomposition"} | keys)
