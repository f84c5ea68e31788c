"""Checkpoints, and going on from them."""

import json
import signal
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from cases import assert_batteries_hold, horizon_of, sessions_of
from pages import blocks, shell_in_process

import gridchorus as gc
from gridchorus.agents.objectives.selection import Objectives
from gridchorus.agents.objectives.site import Site
from gridchorus.app.cli.main import main
from gridchorus.coordination.admm import checkpoint
from gridchorus.coordination.model.algorithm import Saving
from gridchorus.coordination.model.fingerprint import differing_parts, fingerprint_of
from gridchorus.coordination.model.links import Links
from gridchorus.coordination.model.population import EVS
from gridchorus.coordination.model.problem import Problem
from gridchorus.coordination.solve import solve
from gridchorus.network.feeder import Feeder
from gridchorus.scenario.scenario import Aggregators, BaseLoad, Prices, Scenario

FORMAT_1 = Path(__file__).parents[2] / "fixtures" / "checkpoint_format_1"
"""Three iterations of `written_out_problem`. Later releases must go on reading it, so it is never written again."""
FORMAT_1_SITE = FORMAT_1.with_name("checkpoint_format_1_site")
"""The same for `written_out_site`."""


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


def test_a_killed_launcher_is_resumed_by_the_command(clean, tmp_path, request):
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
    request.getfixturevalue("check_run")(out)


def written_out_problem():
    """Three cars behind one line. No number comes from a generator, a reader or a default."""
    horizon, line = horizon_of(6), np.array([0.0, 1.0])
    feeder = Feeder(
        parent=np.array([-1, 0]),
        resistance=line / 512,
        reactance=line / 1024,
        gain=np.ones(2),
        node_shunt_kva=np.zeros(2, complex),
        upper_shunt_kva=np.zeros(2, complex),
        lower_shunt_kva=np.zeros(2, complex),
        upper_rating_kva=np.full(2, np.inf),
        lower_rating_kva=np.full(2, np.inf),
        transformer_kva=np.zeros(2),
        limited=line > 0,
        vmin=0.98,
        vmax=1.05,
        node_name=("bus 0", "bus 1"),
        branch_name=("", "line 0-1"),
        bus=np.arange(2),
        bus_node=np.arange(2),
    )
    base_kw, price = np.array([[8.0, 6, 3, 2, 2, 5]]), np.array([0.4, 0.3, 0.2, 0.1, 0.15, 0.35])
    scenario = Scenario(
        horizon,
        Aggregators(("street",), np.array([1]), np.array([10.0])),
        sessions_of(horizon, [0, 1, 2], [5, 6, 6]),
        BaseLoad(np.array([1]), np.array([0]), base_kw, base_kw / 4),
        Prices(price, price),
    )
    ev = (gc.Cost(weight=2.0), gc.Wear(weight=2.0, per_kwh=0.015, quadratic_per_kwh=0.025))
    return Problem(scenario, feeder, Objectives(ev, (gc.PeakShaving(weight=0.03),), ()), "lossy")


def test_a_stored_checkpoint_of_format_1_resumes_to_the_central_optimum():
    problem = written_out_problem()
    stored = checkpoint.load(FORMAT_1, problem)
    assert len(stored.history) == 3
    assert np.abs(stored.start.network_price).max() > 0
    solution = solve(problem, saving=Saving(resume=FORMAT_1))
    assert solution.status == "optimal"
    assert "Resumed from a checkpoint after iteration 3." in solution.notes
    assert [row.objective for row in solution.history[:3]] == [row.objective for row in stored.history]
    assert solution.objective == pytest.approx(solve(problem, gc.Central()).objective, rel=2e-4)
    assert_batteries_hold(problem, solution)


def written_out_site():
    """The same street with a battery, and with more PV than it may export."""
    problem = written_out_problem()
    site = Site(
        pv_kw=30.0,
        pv_share=(0.0, 0.25, 1.0, 0.75, 0.25, 0.0),
        battery_kwh=8.0,
        battery_kw=3.0,
        battery_wear_per_kwh=0.005,
        export_kw=2.0,
        sell_discount=0.5,
    )
    return replace(problem, objectives=replace(problem.objectives, ev=problem.objectives.ev[1:], aggregator=(site,)))


def test_a_stored_checkpoint_with_a_site_resumes_to_the_central_optimum():
    problem = written_out_site()
    stored = checkpoint.load(FORMAT_1_SITE, problem)
    solution = solve(problem, saving=Saving(resume=FORMAT_1_SITE))
    assert solution.status == "optimal"
    assert "Resumed from a checkpoint after iteration 3." in solution.notes
    assert [row.objective for row in solution.history[:3]] == [row.objective for row in stored.history]
    # The release that wrote the checkpoint went on from it to these objectives.
    assert [row.objective for row in solution.history[3:6]] == pytest.approx([2.643396, 1.978700, 1.889730], abs=1e-6)
    assert solution.objective == pytest.approx(solve(problem, gc.Central()).objective, rel=2e-4)
    assert_batteries_hold(problem, solution)


def test_a_silent_site_keeps_the_stored_schedule_of_each_device():
    with np.load(FORMAT_1_SITE / checkpoint.STATE) as file:
        stored_kw = {"battery_kw": file["device_0"], "curtailed_kw": file["device_1"]}
    solution = solve(written_out_site(), links=Links(silent={"street": 3}), saving=Saving(resume=FORMAT_1_SITE))
    for name, power_kw in stored_kw.items():
        assert np.abs(power_kw).max() > 1
        np.testing.assert_allclose(solution.details[name], [power_kw], atol=1e-9)


def test_a_setting_that_a_later_release_adds_counts_only_once_it_is_set():
    @dataclass(frozen=True)
    class PeakShaving(gc.PeakShaving):
        added: float = 1.0

    def having(term):
        problem = written_out_problem()
        return replace(problem, objectives=replace(problem.objectives, aggregator=(term,)))

    assert len(checkpoint.load(FORMAT_1, having(PeakShaving(weight=0.03))).history) == 3
    with pytest.raises(gc.InputError, match="differs in: objectives"):
        checkpoint.load(FORMAT_1, having(PeakShaving(weight=0.03, added=2.0)))


def test_a_run_whose_term_has_a_sequence_for_a_default_resumes_from_its_own_config(tmp_path):
    keys = {"scale": 0.1, "horizon.step_minutes": 120, "forecast": "perfect", "ev": ["cost", "rate_wear"]}
    gc.plan(keys, coordination={"max_iterations": 2}, out=tmp_path)
    resumed = gc.plan({"coordination.max_iterations": 3}, resume=tmp_path)
    assert "Resumed from a checkpoint after iteration 2." in resumed.notes


def test_a_stored_hash_of_a_copied_default_is_still_accepted():
    def having(c_rates):
        return replace(written_out_problem(), objectives=Objectives((gc.RateWear(c_rates=tuple(c_rates)),), (), ()))

    stored = fingerprint_of(having([0.5, 1.0, 2.0]))
    stored["objectives"] = "0135f7c64e13fc6c2778ee13d6797ece363f4e075ddba1c48bee9113f9459c0e"
    assert differing_parts(having([0.5, 1.0, 2.0]), stored) == []
    assert differing_parts(having([0.5, 1.0, 3.0]), stored) == ["objectives"]


def test_the_commands_of_the_manual_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cut, resumed, lossy = (line for block in blocks("cluster.md", "bash") for line in block.splitlines())
    assert main(cut.partition(" || ")[0].split()[1:]) == 3
    shell_in_process(f"{resumed}\n{lossy}")
    assert "Resumed from a checkpoint after iteration 4." in gc.load_run("runs/cut").notes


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
    by_population = checkpoint.load(tmp_path, problem).start.power_kw
    assert np.abs(stopped.other_kw).max() > 1
    np.testing.assert_allclose([by_population[EVS + 1 + row] for row in range(5)], stopped.other_kw, atol=1e-9)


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
        "weather": replace(problem, scenario=replace(scenario, ambient_c=scenario.ambient_c + 1)),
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
    assert sorted(path.name for path in saved.parent.iterdir()) == [".gridchorus-record", saved.name]
    assert saved.read_bytes() == before


def test_a_folder_with_no_checkpoint_is_refused(tmp_path):
    with pytest.raises(gc.InputError, match="holds no checkpoint"):
        gc.plan(resume=tmp_path)
    with pytest.raises(gc.InputError, match="does not exist"):
        gc.plan(resume=tmp_path / "missing")
