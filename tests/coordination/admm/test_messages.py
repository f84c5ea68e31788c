"""Noisy and rounded messages, and their record."""

import numpy as np
import pandas as pd
import pytest
from cases import assert_batteries_hold
from pages import skip_reports

import gridchorus as gc
from gridchorus.coordination.model.evaluate import evaluate
from gridchorus.coordination.model.links import Links
from gridchorus.coordination.solve import solve

DAY = {"horizon.step_minutes": 60, "network.vmin": 0.978, "forecast": "perfect", "scale": 0.1}
RECORDED = DAY | {"coordination.record": True, "coordination.max_iterations": 6}


@pytest.fixture(scope="module")
def problem():
    return gc.study(DAY).problem


@pytest.fixture(scope="module")
def optimum(problem):
    return solve(problem, gc.Central()).objective


@pytest.mark.parametrize(
    ("method", "links"),
    [
        (gc.SingleLoop(max_iterations=30), Links(noise_kw=0.5)),
        (gc.SingleLoop(max_iterations=20), Links(noise_kw=1000)),
        (gc.SingleLoop(max_iterations=20), Links(loss=0.2, max_delay=1, noise_kw=3, quantise_kw=2)),
        (gc.SingleLoop(max_iterations=20, order="thesis"), Links(quantise_kw=5)),
        (gc.Nested(max_iterations=20), Links(noise_kw=3)),
        (gc.DualDecomposition(max_iterations=20), Links(noise_kw=3, loss=0.2)),
        (gc.DualDecomposition(max_iterations=20), Links(noise_kw=1000)),
    ],
)
def test_distortion_falsifies_neither_status_nor_bound_nor_objective(problem, optimum, method, links):
    solution = solve(problem, method, links=links)
    assert solution.status == "iteration_limit"
    assert not any(row.lower_bound > optimum for row in solution.history)
    assert links.noise_kw > 100 or solution.lower_bound <= optimum
    assert solution.layer_objectives == pytest.approx(evaluate(problem, solution.schedule))
    assert_batteries_hold(problem, solution)


def test_slight_noise_is_certified_and_more_does_not_drive_the_penalty_up(problem, optimum):
    slight = solve(problem, links=Links(noise_kw=1e-3))
    assert slight.status == "optimal" and slight.objective == pytest.approx(optimum, rel=1e-4)
    more = solve(problem, gc.SingleLoop(max_iterations=50), links=Links(noise_kw=0.1))
    assert more.penalty < 2 * more.history[0].ev_penalty and more.objective == pytest.approx(optimum, rel=2e-3)


def test_noise_has_its_size_and_its_seed_and_the_folder_passes_the_checker(tmp_path, check_run):
    keys = RECORDED | {"links.noise_kw": 0.2, "network.vmin": 0.95}
    result = gc.plan(keys)
    iterates = result.iterates
    for name in ("from_evs_state_kw", "to_dso_target_kw", "from_dso_power_kw"):
        assert (iterates[f"received_{name}"] - iterates[name]).std() == pytest.approx(0.2, rel=0.1)
    assert iterates.received_to_evs_price_per_kwh.equals(iterates.to_evs_price_per_kwh)
    assert gc.plan(keys).objective == result.objective != gc.plan(keys | {"links.seed": 5}).objective
    folder = result.save(tmp_path / "run", report=False)
    pd.testing.assert_frame_equal(gc.load_run(folder).iterates, iterates)
    check_run(folder)


def test_rounding_gives_the_nearest_multiple():
    iterates = gc.plan(RECORDED | {"links.quantise_kw": 0.5}).iterates
    received_kw = iterates.received_from_evs_state_kw
    assert (received_kw % 0.5 == 0).all() and (received_kw - iterates.from_evs_state_kw).abs().max() <= 0.25 + 1e-9


@pytest.mark.parametrize("value", [-1, np.inf, np.nan])
@pytest.mark.parametrize("key", ["links.noise_kw", "links.quantise_kw"])
def test_a_size_that_is_none_is_refused(key, value):
    with pytest.raises(gc.SettingError, match=key):
        gc.plan(DAY | {key: value})


@pytest.mark.parametrize("coordination", ["single_loop", "thesis", "nested", "exchange"])
def test_the_record_has_each_forms_messages(coordination):
    result = gc.plan(RECORDED | {"coordination": coordination})
    iterates = result.iterates
    assert iterates.index.names == ["iteration", "aggregator", "time"]
    assert iterates.index.unique("iteration").tolist() == result.history.iteration.tolist()
    planned_kw = result.aggregators.set_index(["aggregator", "time"]).ev_kw
    last_kw = iterates.from_evs_power_kw.loc[result.iterations]
    np.testing.assert_allclose(last_kw[planned_kw.index], planned_kw, atol=1e-9)
    if coordination == "exchange":
        assert not iterates.filter(like="dso").columns.size
    else:
        assert iterates.from_dso_power_kw.isna().any() == (coordination == "nested")


def test_recording_changes_nothing_and_is_off_by_default():
    plain = gc.plan(RECORDED | {"coordination.record": False})
    assert plain.iterates is None and plain.objective == gc.plan(RECORDED).objective
    central = gc.plan(RECORDED | {"coordination": "central"})
    assert central.iterates is None and "coordination.record had no effect" in " ".join(central.warnings)
    with pytest.raises(gc.SettingError, match="record belongs to a single plan"):
        gc.operate(RECORDED)


def test_reserve_adds_the_axis_of_cases():
    result = gc.plan(RECORDED | {"aggregator": "reserve", "coordination.max_iterations": 3})
    power_kw = result.iterates.from_evs_power_kw.loc[3].unstack("case")
    held_kw = result.aggregators.set_index(["aggregator", "time"]).reserve_up_kw
    assert held_kw.max() > 0
    np.testing.assert_allclose((power_kw.planned - power_kw.lowest)[held_kw.index], held_kw, atol=1e-5)


def test_the_record_goes_through_a_fault_and_begins_anew_after_a_resume(tmp_path, monkeypatch):
    skip_reports(monkeypatch)
    cut = gc.plan(RECORDED | {"links.silent": {"675": 3}, "out": str(tmp_path / "run")})
    assert cut.iterates.index.unique("iteration").tolist() == [1, 2, 3, 4, 5, 6]
    resumed = gc.plan({"resume": str(tmp_path / "run"), "coordination.max_iterations": 8})
    assert resumed.iterates.index.unique("iteration").tolist() == [7, 8]
    assert "iterates begin at iteration 7" in " ".join(resumed.notes)
