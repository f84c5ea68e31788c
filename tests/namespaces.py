"""A Ray cluster whose machines are Linux namespaces, joined by a bridge and with no route out.

Each machine has its own network, processes and home folder, so what a test writes there is seen by no other.
"""

import os
import secrets
import shutil
import subprocess
import sys
from pathlib import Path

RAY = str(Path(sys.executable).with_name("ray"))
HEAD = "10.77.0.1"
ADDRESS = f"{HEAD}:6379"
_UNSHARE = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
_PRIVATE = "/var/tmp"


def why_not():
    """Return why this machine cannot make such a cluster, or None if it can."""
    if not sys.platform.startswith("linux") or os.geteuid() != 0:
        return "network namespaces need Linux and root"
    for tool in ("ip", "unshare", "nsenter"):
        if not shutil.which(tool):
            return f"{tool} is not installed (iproute2, util-linux)"
    trial = subprocess.run([*_UNSHARE, "ip", "link", "add", "name", "eth0", "type", "bridge"], capture_output=True)
    if trial.returncode:
        return "this container may not create namespaces and bridges"
    return None


class Machine:
    """A set of namespaces that lives until `destroy`, or until the test's process ends and so closes its input."""

    home = _PRIVATE

    def __init__(self, ip, environment):
        self.ip = ip
        self.environment = environment
        # With this file in its home, Ray's head does not ask cloud metadata servers where it is.
        setup = f"mount -t tmpfs none {_PRIVATE} && echo '{{}}' > {_PRIVATE}/ray_bootstrap_config.yaml"
        self._holder = subprocess.Popen(
            [*_UNSHARE, "sh", "-c", f"{setup} && ip link set lo up && echo up && cat"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        assert self._holder.stdout.readline() == b"up\n"
        self.pid = self._holder.pid

    def start(self, *command, **variables):
        spaces = f"/proc/{self.pid}/ns"
        enter = [f"--net={spaces}/net", f"--mount={spaces}/mnt", f"--pid={spaces}/pid_for_children"]
        return subprocess.Popen(
            ["nsenter", *enter, "env", "-C", self.home, *map(str, command)],
            env=self.environment | variables,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def run(self, *command, given="", **variables):
        return finish(self.start(*command, **variables), given)

    def write(self, name, text):
        self.run("tee", name, given=text)

    def destroy(self):
        if self._holder.poll() is None:
            self._holder.kill()
            self._holder.communicate()


def finish(process, given=""):
    """Send a process its input, wait for it to succeed, and return its output."""
    try:
        output, _ = process.communicate(given, timeout=400)
    finally:
        process.kill()
    assert process.returncode == 0, output
    return output


class Cluster:
    """A head and two workers with one CPU each. The workers are labelled site=north and site=south."""

    def __init__(self):
        self.machines = []
        self.environment = {key: value for key, value in os.environ.items() if not key.startswith("RAY_")} | {
            "HOME": _PRIVATE,
            "TMPDIR": _PRIVATE,
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_health_check_period_ms": "1000",
        }

    def add_machine(self):
        number = len(self.machines) + 1
        machine = Machine(f"10.77.0.{number}", self.environment)
        self.machines.append(machine)
        hub = ["nsenter", f"--net=/proc/{self.machines[0].pid}/ns/net", "ip"]
        if number == 1:
            subprocess.run([*hub, "link", "add", "name", "eth0", "type", "bridge"], check=True)
        else:
            peer = ["peer", "name", "eth0", "netns", str(machine.pid)]
            subprocess.run([*hub, "link", "add", f"to{number}", "type", "veth", *peer], check=True)
            subprocess.run([*hub, "link", "set", f"to{number}", "master", "eth0", "up"], check=True)
        machine.run("sh", "-c", f"ip address add {machine.ip}/24 dev eth0 && ip link set eth0 up")
        return machine

    def start(self):
        self.head = self.add_machine()
        self.north = self.add_machine()
        self.south = self.add_machine()

        def node(machine, *options):
            shared = ["--num-cpus=1", "--num-gpus=0", "--object-store-memory=200000000", "--disable-usage-stats"]
            line = " ".join([RAY, "start", f"--node-ip-address={machine.ip}", *shared, *options])
            # Ray's daemons would hold our pipe open.
            return machine.start("sh", "-c", f"{line} > start.log 2>&1 || {{ cat start.log; exit 1; }}")

        finish(node(self.head, "--head", "--include-dashboard=True"))
        workers = [
            node(self.north, f"--address={ADDRESS}", "--labels=site=north"),
            node(self.south, f"--address={ADDRESS}", "--labels=site=south", """--resources='{"depot": 1}'"""),
        ]
        for worker in workers:
            finish(worker)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for machine in self.machines:
            machine.destroy()
