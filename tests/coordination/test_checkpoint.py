"""Checkpoints, and going on from them."""

import json
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import gridchorus as gc
from gridchorus.agents.site import Site
from gridchorus.app.cli import main
from gridchorus.coordination import checkpoint
from gridchorus.coordination.solve import solve
from gridchorus.coordination.supervisor import Saving


@pytest.fixture(scope="module")
def study():
    return gc.study({"network.vmin": 0.978}, forecast="perfect")


@pytest.fixture(scope="module")
def clean(study):
    return solve(study.problem)


@pytest.fixture
def saved(study, tmp_path):
    solve(study.problem, gc.SingleLoop(max_iterations=4), saving=Saving(tmp_path))
    return tmp_path / checkpoint.STATE


def resume(problem, state):
    return solve(problem, saving=Saving(resume=state.parent))


def rewrite(state, change):
    with np.load(state) as file:
        arrays = dict(file)
    facts = json.loads(arrays["facts"].tobytes())
    change(facts, arrays)
    np.savez(state, **arrays | {"facts": np.frombuffer(json.dumps(facts).encode(), np.uint8)})


def test_a_killed_launcher_is_resumed_by_the_command(clean, tmp_path, check_run):
    out = tmp_path / "run"
    script = f"""
import os, signal, gridchorus as gc
gc.plan({{"network.vmin": 0.978, "checkpoint.seconds": 0}}, forecast="perfect", out={str(out)!r},
        callback=lambda row: row.iteration == 8 and os.kill(os.getpid(), signal.SIGKILL))
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    assert not (out / "summary.json").exists()
    assert main(["run", f"out={out}", "runtime=local"]) == 2
    assert main(["run", f"resume={out}"]) == 0
    result = gc.load_run(out)
    assert result.objective == pytest.approx(clean.objective, rel=2e-4)
    assert list(result.history.objective[:8]) == pytest.approx([row.objective for row in clean.history[:8]])
    assert result.iterations < 8 + len(clean.history)
    assert "Resumed from a checkpoint after iteration 8." in result.notes
    assert not (out / "checkpoint").exists()
    with pytest.raises(gc.InputError, match="has finished"):
        gc.plan(resume=out)
    check_run(out)


def test_an_interrupt_saves_at_once(study, clean, tmp_path):
    def interrupt(row):
        if row.iteration == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gc.plan(study, out=tmp_path / "run", callback=interrupt)
    result = gc.plan(resume=tmp_path / "run", out=tmp_path / "other")
    assert "Resumed from a checkpoint after iteration 5." in result.notes
    assert result.objective == pytest.approx(clean.objective, rel=2e-4)
    assert (np.diff(result.history.seconds) > 0).all()


def test_a_run_at_its_iteration_limit_goes_on_with_a_higher_one(study, tmp_path):
    assert gc.plan(study, coordination={"max_iterations": 3}, out=tmp_path).status == "iteration_limit"
    with pytest.raises(gc.InputError, match=r"Raise coordination\.max_iterations"):
        gc.plan(study, coordination={"max_iterations": 3}, resume=tmp_path)
    assert gc.plan(study, resume=tmp_path).status == "optimal"


def test_devices_go_on_from_their_own_schedules(study, tmp_path):
    objectives = replace(study.problem.objectives, aggregator=(Site(battery_kwh=100.0, battery_wear_per_kwh=0.001),))
    problem = replace(study.problem, objectives=objectives)
    stopped = solve(problem, gc.SingleLoop(max_iterations=4), saving=Saving(tmp_path))
    devices = checkpoint.load(tmp_path, problem).start.device_kw
    assert np.abs(stopped.other_kw).max() > 1
    np.testing.assert_allclose([devices[row] for row in range(5)], stopped.other_kw, atol=1e-9)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[:9000] + bytes([data[9000] ^ 1]) + data[9001:],
        lambda data: b"not a checkpoint",
    ],
)
def test_a_damaged_checkpoint_is_refused_by_name(study, saved, damage):
    saved.write_bytes(damage(saved.read_bytes()))
    with pytest.raises(gc.InputError, match=f"{saved} is damaged"):
        resume(study.problem, saved)


@pytest.mark.parametrize("power", [np.zeros(3), np.array([{"needs": "pickle"}])])
def test_arrays_that_do_not_fit_or_need_pickle_are_refused(study, saved, power):
    rewrite(saved, lambda facts, arrays: arrays.update(power_kw=power))
    with pytest.raises(gc.InputError, match="is damaged"):
        resume(study.problem, saved)


def test_a_later_format_is_refused(study, saved):
    rewrite(saved, lambda facts, arrays: facts.update(format_version=99))
    with pytest.raises(gc.InputError, match="format_version 99"):
        resume(study.problem, saved)


def test_another_scenario_is_refused_with_what_differs(study, saved):
    problem, scenario = study.problem, study.scenario
    others = {
        "sessions": replace(problem, scenario=replace(scenario, sessions=scenario.sessions.take(slice(1, None)))),
        "network": replace(problem, model="linear"),
        "objectives": replace(problem, objectives=replace(problem.objectives, ev=(gc.Cost(), gc.Wear(weight=2.0)))),
    }
    for part, other in others.items():
        with pytest.raises(gc.InputError, match=f"{saved} is from another scenario. It differs in: {part}$"):
            resume(other, saved)


def test_a_failed_write_keeps_the_earlier_checkpoint_and_the_run(study, saved, monkeypatch):
    def full_disk(file, **arrays):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(np, "savez", full_disk)
    solution = solve(study.problem, saving=Saving(saved.parent, seconds=0))
    assert solution.status == "optimal"
    assert sum("No space left" in note for note in solution.notes) == 1
    assert list(saved.parent.iterdir()) == [saved]
    assert saved.read_bytes() == before


def test_a_folder_with_no_checkpoint_is_refused(tmp_path):
    with pytest.raises(gc.InputError, match="holds no checkpoint"):
        gc.plan(resume=tmp_path)
    with pytest.raises(gc.InputError, match="does not exist"):
        gc.plan(resume=tmp_path / "missing")
