"""The embedded Ray: its numbers, its actors' deaths, and what it leaves behind."""

import contextlib
import ipaddress
import logging
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
from dataclasses import dataclass, replace
from pathlib import Path

import namespaces
import numpy as np
import psutil
import pytest

import gridchorus as gc
from gridchorus.coordination.model.links import Links
from gridchorus.coordination.runtime.ray import pool as ray_pool
from gridchorus.coordination.solve import solve
from gridchorus.errors import ClusterError, TermError

COMMAND = [str(Path(sys.executable).with_name("gridchorus")), "run", "forecast=perfect"]
ISOLATED = [] if namespaces.why_not() else ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]


@pytest.fixture(scope="module")
def runtime():
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("RAY_ADDRESS", raising=False)
        with gc.RayRuntime(shards=2) as started:
            yield started


@pytest.fixture(scope="module")
def study():
    return gc.study({"network.vmin": 0.978}, forecast="perfect")


@pytest.fixture(scope="module")
def clean(study):
    return solve(study.problem)


def with_ev_term(problem, term):
    return replace(problem, objectives=replace(problem.objectives, ev=(*problem.objectives.ev, term)))


def signal_once(runtime, layer, number, iteration=6):
    def callback(row):
        if row.iteration == iteration:
            os.kill(next(placement.pid for placement in runtime.seats() if placement.layer == layer), number)

    return callback


@pytest.mark.parametrize("links", [Links(), Links(0.2, 3, seed=1)], ids=["perfect", "lossy"])
def test_ray_gives_the_numbers_of_local(runtime, study, links):
    there = solve(study.problem, runtime=runtime, links=links)
    here = solve(study.problem, links=links)
    assert there.status == "optimal"
    assert len(there.history) == len(here.history)
    np.testing.assert_allclose(there.schedule.power_kw, here.schedule.power_kw, atol=1e-6)


def test_every_kind_of_agent_is_an_actor_and_actors_serve_the_next_run(runtime, study):
    seen = []
    for _ in range(2):
        solve(study.problem, runtime=runtime, callback=lambda row: seen.append(runtime.seats()) or True)
    assert sorted(placement.layer for placement in seen[0]) == ["aggregator", "dso", "ev", "ev"]
    assert len({placement.pid for placement in seen[0]} - {os.getpid()}) == 4
    assert seen[0] == seen[1]
    assert runtime.seats() == []


def test_one_agent_per_actor(runtime):
    two_cars = {"fleet.size": 2, "network.aggregators": ["675"], "horizon.edges": "cut"}
    problem = gc.study(two_cars, forecast="perfect").problem
    placements = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(runtime, "shards", None)
        patch.setattr(runtime, "one_agent_per_actor", True)
        solution = solve(problem, runtime=runtime, callback=lambda row: placements.append(runtime.seats()))
    assert sum(placement.layer == "ev" for placement in placements[0]) == 2
    assert solution.objective == pytest.approx(solve(problem).objective)


def test_the_asynchronous_loop_ends_at_the_optimum(runtime, study, clean):
    solution = solve(study.problem, runtime=runtime, links=Links(max_staleness=3))
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(clean.objective, rel=2e-4)


@dataclass(frozen=True)
class FailsInActors(gc.EVTerm):
    """No actor can import this module, so the class has to travel."""

    error: type = gc.InputError
    launcher: int = os.getpid()

    def coefficients(self, data):
        if os.getpid() != self.launcher:
            raise self.error("not here")
        return super().coefficients(data)


@pytest.mark.parametrize("error", [gc.InputError, ZeroDivisionError])
def test_an_error_in_an_actor_arrives_as_itself(runtime, study, error):
    with pytest.raises(error) as caught:
        solve(with_ev_term(study.problem, FailsInActors(error=error)), runtime=runtime)
    assert (caught.type, str(caught.value)) == (error, "not here")
    assert solve(study.problem, runtime=runtime).status == "optimal"


def test_a_term_that_cannot_travel_is_refused(runtime, study):
    with pytest.raises(TermError, match="cannot be sent to an actor"):
        solve(with_ev_term(study.problem, FailsInActors(error=threading.Lock())), runtime=runtime)


def test_a_node_with_another_release_is_refused(runtime, study, monkeypatch):
    monkeypatch.setattr(ray_pool, "package_version", lambda: "0.0.1")
    monkeypatch.setattr(runtime, "shards", 3)
    with pytest.raises(ClusterError, match=f"node 127.0.0.1 has gridchorus {gc.__version__}, and this is 0.0.1"):
        solve(study.problem, runtime=runtime)


def test_each_kind_of_actor_is_replaced_when_killed(runtime, study, clean, tmp_path, request, caplog):
    caplog.set_level(logging.INFO, logger=ray_pool.__name__)
    kills = [
        signal_once(runtime, layer, signal.SIGKILL, 4 * n) for n, layer in enumerate(("ev", "aggregator", "dso"), 1)
    ]
    result = gc.plan(study, runtime=runtime, out=tmp_path, callback=lambda row: any(kill(row) for kill in kills))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(clean.objective, rel=2e-4)
    assert re.findall(r"the (\w+) actor on 127.0.0.1 died", " ".join(result.notes)) == ["EV", "aggregator", "DSO"]
    assert re.findall(r"Lost the (\w+) actor on 127.0.0.1", caplog.text) == ["EV", "aggregator", "DSO"]
    assert "Spawned the DSO actor on 127.0.0.1" in caplog.text
    request.getfixturevalue("check_run")(tmp_path)


def test_a_frozen_actor_is_replaced(runtime, study, clean, monkeypatch):
    monkeypatch.setattr(runtime, "timeout_seconds", 3.0)
    solution = solve(study.problem, runtime=runtime, callback=signal_once(runtime, "aggregator", signal.SIGSTOP))
    assert solution.objective == pytest.approx(clean.objective, rel=2e-4)
    assert "did not answer within runtime.timeout_seconds=3" in solution.notes[0]


def own_environment(home):
    """A user with an empty home and no settings for Ray."""
    home.mkdir()
    kept = {key: value for key, value in os.environ.items() if not key.startswith(("RAY_", "XDG_"))}
    return kept | {"HOME": str(home), "MPLCONFIGDIR": str(home.parent / "matplotlib")}


def wait_until(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE or not process.is_running()
    except psutil.NoSuchProcess:
        return True


@pytest.mark.skipif(not shutil.which("strace"), reason="strace is not installed")
def test_the_default_run_stays_on_loopback_says_nothing_of_ray_and_leaves_home_alone(tmp_path):
    trace = tmp_path / "trace"
    home = tmp_path / "home"
    strace = ["strace", "-f", "--seccomp-bpf", "-qq", "-o", trace, "-e", "trace=bind,connect,sendto,sendmsg,sendmmsg"]
    # strace waits for the last descendant, so its return also shows that none is left.
    done = subprocess.run(
        [*ISOLATED, *strace, *COMMAND, f"out={tmp_path / 'run'}"],
        env=own_environment(home),
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert (done.returncode, done.stderr) == (0, "")
    found = re.findall(r'(\w+)\(\d+, .*?(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"', trace.read_text())
    assert {"bind", "connect"} <= {call for call, _ in found}
    addresses = {ipaddress.ip_address(address.removeprefix("::ffff:")) for _, address in found}
    assert [address for address in addresses if not address.is_loopback] == []
    assert list(home.iterdir()) == []


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_no_process_or_file_outlives_the_launcher(tmp_path, number):
    out = tmp_path / "run"
    endless = ["links.loss=0.9999", "coordination.max_iterations=1000000", "checkpoint.seconds=0"]
    launcher = subprocess.Popen(
        [*ISOLATED, *COMMAND, *endless, f"out={out}"],
        env=own_environment(tmp_path / "home"),
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        wait_until(lambda: (out / "checkpoint" / "state.npz").exists() or launcher.poll() is not None)
        descendants = psutil.Process(launcher.pid).children(recursive=True)
        folder = Path(
            next(process for process in descendants if "head_process" in str(process.cmdline())).cmdline()[-2]
        )
        assert len(descendants) > 6
        os.killpg(launcher.pid, number)
        _, said = launcher.communicate(timeout=120)
    finally:
        with contextlib.suppress(ProcessLookupError):
            launcher.kill()
    wait_until(lambda: all(map(is_gone, descendants)) and not folder.exists(), 30)
    if number == signal.SIGINT:
        assert launcher.returncode == 130
        assert said.split("\n")[1:] == [f"To go on: gridchorus run resume={out}", "gridchorus: interrupted.", ""]
    assert gc.plan(resume=out, runtime="local", links={"loss": 0}).status == "optimal"
