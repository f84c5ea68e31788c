"""The launcher's side of its two child processes: the head process of an embedded Ray, and the probe of a cluster."""

import json
import os
import re
import secrets
import shutil
import site
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

from ....errors import ClusterError, SettingError
from ..local import cores
from .actor import ONE_THREAD

_RUN_MODULE = (
    "import json, runpy, sys; sys.path[:] = json.loads(sys.argv.pop(1)); "
    "runpy.run_module(sys.argv.pop(1), run_name='__main__')"
)
"""Like `python -m`, but on the launcher's import path, so that the child finds the same copy of this package."""

_ANSWER_SECONDS = 6
_LONGEST_FOLDER = 36
"""Ray adds about 68 characters for its sockets, whose paths may have 104."""
_TOKEN_VARIABLES = ("RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH")
_FAULTS = {
    "none_running": "no Ray cluster is running on this machine. Start one with `ray start`, or give HOST:PORT",
    "unreachable": "the cluster cannot be reached ({detail}). Give the address that `ray start --head` printed",
    "not_ray": "what listens there does not answer as a Ray head ({detail}). The head's port is 6379 by default",
    "token": (
        "token authentication failed. Put the head's token (`ray get-auth-token`) in RAY_AUTH_TOKEN, "
        "or set RAY_AUTH_MODE=disabled if the cluster was started with it"
    ),
    "version": "the cluster's versions differ: {detail}. Install the same on every machine",
    "no_local_node": (
        "this machine is not a node of the cluster. "
        "Join it with `ray start --address={address} --num-cpus=0`, or launch with `ray job submit`"
    ),
}


class EmbeddedRay:
    """A Ray on loopback, in a temporary folder that is also its home. Creating it starts the head process."""

    def __init__(self) -> None:
        environment = dict(os.environ)
        environment.pop("RAY_ADDRESS", None)
        environment.pop("RAY_REDIS_ADDRESS", None)
        environment |= _ensure_token()
        self.folder = _make_short_folder()
        environment |= ONE_THREAD
        environment |= {
            "MKL_NUM_THREADS": "1",
            "HOME": self.folder,
            "PYTHONUSERBASE": site.getuserbase(),
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        }
        self._process = _start_child("head_process", self.folder, str(cores()), environment=environment)

    def await_address(self) -> str:
        """Wait until Ray has started, and return its head's address."""
        kind, _, answer = _read_line(self._process).partition(" ")
        if kind != "address":
            raise ClusterError(f"Ray did not start ({answer or 'no reason given'}). runtime=local needs no Ray")
        return answer

    def stop(self) -> None:
        """End all of Ray's processes and remove the folder."""
        # A forked child may hold the pipe open, so closing it is not enough.
        self._process.terminate()
        self._process.communicate()
        shutil.rmtree(self.folder, ignore_errors=True)


def probe_cluster(address: str, key: str) -> tuple[str, str]:
    """Return the head's HOST:PORT and this node's address, once it is known that joining will work.

    `key` is the setting or variable that gave the address, for the message of an error.
    """
    if address != "auto" and not _is_host_and_port(address):
        hint = ". To launch from outside the cluster, use `ray job submit`" if "://" in address else ""
        raise SettingError(f"{key} must be HOST:PORT of the cluster's head, or auto, not {address!r}{hint}")
    answer = _run_probe(address)
    if "fault" in answer:
        cause = _FAULTS[answer["fault"]].format(address=address, detail=answer.get("detail"))
        raise ClusterError(f"{key}={address}: {cause}")
    return answer["address"], answer["node"]


def _is_host_and_port(address: str) -> bool:
    match = re.fullmatch(r"[^/\s]+:(?P<port>\d{1,5})", address)
    return match is not None and int(match["port"]) < 65536


def _run_probe(address: str) -> dict[str, str]:
    """Return the probe's answer. It has a few seconds to give one after it has said that it is ready."""
    with _start_child("probe", address) as probe:
        timer = threading.Timer(_ANSWER_SECONDS, probe.kill)
        try:
            import ray  # noqa: F401 (while the probe does the same)

            while _read_line(probe) != "ready" and probe.poll() is None:
                pass
            timer.start()
            assert probe.stdout
            answers = [line for line in probe.stdout if line.startswith("{")]
        finally:
            timer.cancel()
            probe.kill()
    if not answers:
        return {"fault": "not_ray", "detail": f"silent for {_ANSWER_SECONDS} s"}
    return json.loads(answers[-1])


def _start_child(module: str, *arguments: str, environment: dict[str, str] | None = None) -> "subprocess.Popen[str]":
    """Run a module of this folder in a session of its own, with pipes to its input and output."""
    import_path = json.dumps([str(entry) for entry in sys.path])
    # -P keeps files in the working folder from shadowing the modules that the first line imports.
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _RUN_MODULE, import_path, f"{__package__}.{module}", *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        env=environment,
        start_new_session=True,
    )


def _read_line(process: "subprocess.Popen[str]") -> str:
    assert process.stdout
    return process.stdout.readline().strip()


def _make_short_folder() -> str:
    """Make a temporary folder, under /tmp if the usual place would give Ray's sockets too long a path."""
    too_long = len(tempfile.gettempdir()) + len("/gc-12345678") > _LONGEST_FOLDER
    parent = "/tmp" if too_long and Path("/tmp").is_dir() else None
    return tempfile.mkdtemp(prefix="gc-", dir=parent)


def _ensure_token() -> dict[str, str]:
    """Return the variables that give Ray the user's token, or a new one if the user has none.

    A token keeps the machine's other users out. Left to itself, Ray would write one into the home folder.
    """
    if not any(os.environ.get(name) for name in _TOKEN_VARIABLES):
        usual = Path(os.path.expanduser("~/.ray/auth_token"))  # noqa: PTH111 (Path raises if there is no home)
        if os.access(usual, os.R_OK):
            return {"RAY_AUTH_TOKEN_PATH": str(usual)}
        # It stays set: Ray's threads outlive a shutdown, and abort the process if their token goes.
        os.environ["RAY_AUTH_TOKEN"] = secrets.token_hex(32)
    return {name: os.environ[name] for name in _TOKEN_VARIABLES if name in os.environ}
