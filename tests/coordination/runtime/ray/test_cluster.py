"""A head and two workers, each started with `ray start` on a machine of its own: see namespaces.py."""

import json
import os
import socket
import subprocess
import sys

import namespaces
import numpy as np
import pytest
from namespaces import ADDRESS, RAY, Cluster, finish

import gridchorus as gc

OWN_TERM = """
from dataclasses import dataclass
import gridchorus as gc
import own_helper

@dataclass(frozen=True)
class OwnWear(gc.Wear):
    def coefficients(self, data):
        return own_helper.same(super().coefficients(data))
"""

LAUNCHER = """
import json, sys
import gridchorus as gc
from own_terms import OwnWear

study = gc.study({"network.vmin": 0.978}, forecast="perfect", ev=[gc.Cost(), OwnWear()])

def plan(runtime, out=None, pause_at=None):
    placements = []
    def watch(row):
        placements.append([(each.layer, each.aggregators, each.node_address) for each in runtime.seats()])
        if row.iteration == pause_at:
            print("ANSWER null", flush=True)
            input()
    result = gc.plan(study, runtime=runtime, out=out, callback=watch, checkpoint={"seconds": 0})
    answer = {"status": result.status, "objective": result.objective, "iterations": result.iterations,
              "power": result.solution.schedule.power_kw.tolist(), "notes": result.notes,
              "first": placements[0], "last": placements[-1]}
    print("ANSWER", json.dumps(answer), flush=True)

with gc.RayRuntime(sys.argv[1], pin_dso="site=north") as runtime:
    plan(runtime)
    runtime.pin_dso = None
    plan(runtime, sys.argv[2] + "/spread", pause_at=5)
    runtime.pin = {"675": "depot"}
    plan(runtime, sys.argv[2] + "/pinned", pause_at=3)
"""

JOIN = """
import sys, gridchorus as gc
try:
    gc.RayRuntime(sys.argv[1]).start()
except gc.InputError as error:
    print(error)
"""

OLDER_RAY = """
import json
from ray._raylet import GcsClient
client = GcsClient(address="10.77.0.1:6379")
key = b"CLUSTER_METADATA"
facts = json.loads(client.internal_kv_get(key, namespace=b"cluster")) | {"ray_version": "2.0.0"}
client.internal_kv_put(key, json.dumps(facts).encode(), True, namespace=b"cluster")
"""


def answer_of(launcher):
    said = []
    for line in launcher.stdout:
        if line.startswith("ANSWER "):
            return json.loads(line.removeprefix("ANSWER "))
        said.append(line)
    pytest.fail("".join(said))


def go_on(launcher):
    print(file=launcher.stdin, flush=True)
    return answer_of(launcher)


def nodes_of(placements, layer):
    return {address for kind, _, address in placements if kind == layer}


def test_three_nodes_give_the_result_of_local_and_outlive_their_workers(tmp_path, request):
    if reason := namespaces.why_not():
        pytest.skip(reason)
    local = gc.plan({"network.vmin": 0.978}, forecast="perfect")
    with Cluster() as cluster:
        cluster.start()
        head, north, south = cluster.machines
        assert "default" not in head.run("ip", "route")
        head.write("own_terms.py", OWN_TERM)
        head.write("own_helper.py", "def same(value):\n    return value\n")
        head.write("launch.py", LAUNCHER)
        assert "own_terms.py" not in north.run("ls")
        launcher = head.start(sys.executable, "launch.py", ADDRESS, tmp_path)

        whole = answer_of(launcher)
        assert nodes_of(whole["first"], "ev") == nodes_of(whole["first"], "aggregator") == {head.ip, north.ip, south.ip}
        assert nodes_of(whole["first"], "dso") == {north.ip}
        assert whole["iterations"] == local.iterations
        np.testing.assert_allclose(whole["power"], local.solution.schedule.power_kw, atol=1e-6)

        # While that launcher is in the middle of a run, a submitted job uses the cluster for a sweep.
        answer_of(launcher)
        job = ["gridchorus", "run", "forecast=perfect", "runtime.shards=1", "runtime.pin_dso=site=south", "--multirun"]
        submit = [RAY, "job", "submit", "--address=http://127.0.0.1:8265", "--"]
        head.run(*submit, *job, "seed=1,2", f"out={tmp_path / 'job'}")
        assert list(gc.load_sweep(tmp_path / "job").status) == ["optimal", "optimal"]

        north.destroy()
        spread = go_on(launcher)
        assert spread["status"] == "optimal"
        assert spread["objective"] == pytest.approx(local.objective, rel=2e-4)
        assert nodes_of(spread["first"], "dso") == {head.ip}
        assert nodes_of(spread["last"], "ev") == {head.ip, south.ip}
        assert any(f"actor on {north.ip} died" in note for note in spread["notes"])

        answer_of(launcher)
        south.destroy()
        pinned = go_on(launcher)
        assert {address for kind, names, address in pinned["first"] if "675" in names and kind != "dso"} == {south.ip}
        assert pinned["status"] == "optimal"
        assert any(note.startswith("675 fell silent after iteration 3") for note in pinned["notes"])
        finish(launcher)

        def refusal(machine, **variables):
            return machine.run(sys.executable, "-c", JOIN, ADDRESS, **variables)

        assert "token authentication failed" in refusal(head, RAY_AUTH_TOKEN="0" * 64)
        assert "this machine is not a node of the cluster" in refusal(cluster.add_machine())
        head.run(sys.executable, "-c", OLDER_RAY)
        assert "versions differ: it runs Ray 2.0.0" in refusal(head)
    for run in ("spread", "pinned"):
        request.getfixturevalue("check_run")(tmp_path / run)


def refusal_of(address):
    """In a process of its own, since this one may be using an embedded Ray."""
    command = [sys.executable, "-c", JOIN, address]
    environment = os.environ | {"RAY_AUTH_TOKEN": "0" * 64}
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120).stdout


def test_a_port_that_is_closed_or_not_rays_is_an_error_and_no_hang():
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{port.getsockname()[1]}"
        assert f"runtime.address={address}: the cluster cannot be reached" in refusal_of(address)
        port.listen()
        assert "does not answer as a Ray head" in refusal_of(address)


@pytest.mark.parametrize("form", ["{port}", "ray://127.0.0.1:{port}", "127.0.0.1:99999"])
def test_what_is_no_address_is_refused(form):
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        assert "must be HOST:PORT" in refusal_of(form.format(port=port.getsockname()[1]))
