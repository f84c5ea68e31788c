"""This process's one connection to Ray: to an embedded instance on loopback, or to a cluster."""

import atexit
import json
import logging
import os
import re
import secrets
import shutil
import signal
import site
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ....errors import InputError
from ..local import cores

_ANSWER_SECONDS = 6
_LONGEST_FOLDER = 36
"""Ray adds about 68 characters for its sockets, whose paths may have 104."""
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"), "1")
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


class _Connection:
    """Ray allows a process one connection, so runtimes share it and the last one to leave ends it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._address: str | None = None
        self._keeper: subprocess.Popen[str] | None = None
        self._ours = False

    @property
    def embedded(self) -> bool:
        return self._keeper is not None

    def open(self, address: str | None) -> None:
        """With no address: the Ray that this process has already joined, else RAY_ADDRESS, else an embedded one."""
        with self._lock:
            if self._users and address not in (None, self._address):
                raise InputError(
                    f"runtime.address={address}: this process already uses {self._address or 'another Ray'}. "
                    "Close that runtime first"
                )
            if not self._users:
                self._address = address or os.environ.get("RAY_ADDRESS") or None
                try:
                    self._connect(address)
                except BaseException:
                    self._disconnect()
                    raise
            self._users += 1

    def close(self) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._disconnect()

    def _connect(self, given: str | None) -> None:
        # In Jupyter, importing Ray asks for a widget for progress bars that are never shown.
        warnings.filterwarnings("ignore", "IProgress not found")
        if "ray" in sys.modules:
            import ray

            if ray.is_initialized():
                joined = ray.get_runtime_context().gcs_address
                if given not in (None, "auto", joined):
                    raise InputError(f"runtime.address={given}: this process has already joined the Ray at {joined}")
                return
        if self._address in (None, "local"):
            self._keeper = _start_keeper()
            atexit.register(self._disconnect)
            import ray

            kind, _, answer = _line(self._keeper).partition(" ")
            if kind != "address":
                raise InputError(f"Ray did not start ({answer or 'no reason given'}). runtime=local needs no Ray")
            self._ours = True
            _join(answer, "127.0.0.1")
        else:
            found = _probe(self._address, "runtime.address" if given else "RAY_ADDRESS")
            self._ours = True
            _join(*found)

    def _disconnect(self) -> None:
        atexit.unregister(self._disconnect)
        ours, keeper, self._ours, self._keeper = self._ours, self._keeper, False, None
        try:
            if ours:
                import ray

                ray.shutdown()
        finally:
            if keeper:
                # A forked child may hold the pipe open, so closing it is not enough.
                keeper.terminate()
                keeper.communicate()
                shutil.rmtree(keeper.args[-2], ignore_errors=True)  # pyright: ignore[reportIndexIssue, reportArgumentType]


connection = _Connection()


def _script(name: str, *arguments: str, environment: dict[str, str] | None = None) -> "subprocess.Popen[str]":
    # -P keeps this folder's modules from shadowing the standard library's.
    return subprocess.Popen(
        [sys.executable, "-P", str(Path(__file__).with_name(name)), *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        env=environment,
        start_new_session=True,
    )


def _line(process: "subprocess.Popen[str]") -> str:
    assert process.stdout
    return process.stdout.readline().strip()


def _start_keeper() -> "subprocess.Popen[str]":
    environment = {key: value for key, value in os.environ.items() if key not in ("RAY_ADDRESS", "RAY_REDIS_ADDRESS")}
    short = len(tempfile.gettempdir()) + len("/gc-12345678") <= _LONGEST_FOLDER or not Path("/tmp").is_dir()
    token = _token()
    folder = tempfile.mkdtemp(prefix="gc-", dir=None if short else "/tmp")
    environment |= _ONE_THREAD | token
    environment |= {
        "HOME": folder,
        "PYTHONUSERBASE": site.getuserbase(),
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    }
    return _script("head_process.py", folder, str(cores()), environment=environment)


def _token() -> dict[str, str]:
    """A token keeps the machine's other users out. Left to itself, Ray would write one into the home folder."""
    if not (os.environ.get("RAY_AUTH_TOKEN") or os.environ.get("RAY_AUTH_TOKEN_PATH")):
        usual = Path(os.path.expanduser("~/.ray/auth_token"))  # noqa: PTH111 (Path raises if there is no home)
        if os.access(usual, os.R_OK):
            return {"RAY_AUTH_TOKEN_PATH": str(usual)}
        # It stays set: Ray's threads outlive a shutdown, and abort the process if their token goes.
        os.environ["RAY_AUTH_TOKEN"] = secrets.token_hex(32)
    return {key: os.environ[key] for key in ("RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH") if key in os.environ}


@contextmanager
def _addresses_as_given() -> Iterator[None]:
    """Otherwise Ray swaps 127.0.0.1 for the outward address, which it finds by opening a socket to the internet."""
    from ray._private import ray_constants

    before, ray_constants.ENABLE_RAY_CLUSTER = ray_constants.ENABLE_RAY_CLUSTER, False
    try:
        yield
    finally:
        ray_constants.ENABLE_RAY_CLUSTER = before


def _probe(address: str, key: str) -> tuple[str, str]:
    """The head's HOST:PORT and this node's address, once it is known that joining will work."""
    if address != "auto" and not (re.fullmatch(r"[^/\s]+:\d{1,5}", address) and int(address.split(":")[-1]) < 65536):
        hint = ". To launch from outside the cluster, use `ray job submit`" if "://" in address else ""
        raise InputError(f"{key} must be HOST:PORT of the cluster's head, or auto, not {address!r}{hint}")
    with _script("probe.py", address) as probe:
        timer = threading.Timer(_ANSWER_SECONDS, probe.kill)
        try:
            import ray  # noqa: F401 (while the probe does the same)

            while _line(probe) != "ready" and probe.poll() is None:
                pass
            timer.start()
            assert probe.stdout
            lines = [line for line in probe.stdout if line.startswith("{")]
        finally:
            timer.cancel()
            probe.kill()
    answer = json.loads(lines[-1]) if lines else {"fault": "not_ray", "detail": f"silent for {_ANSWER_SECONDS} s"}
    if "fault" in answer:
        cause = _FAULTS[answer["fault"]].format(address=address, detail=answer.get("detail"))
        raise InputError(f"{key}={address}: {cause}")
    return answer["address"], answer["node"]


def _join(address: str, node: str) -> None:
    import ray
    from ray._raylet import AuthenticationTokenLoader, Config  # pyright: ignore[reportAttributeAccessIssue]

    # Ray reads its mode and token once, and they may have changed since an earlier connection.
    Config.initialize("")
    AuthenticationTokenLoader.instance().reset_cache()
    on_term, on_error = signal.getsignal(signal.SIGTERM), sys.excepthook
    try:
        with _addresses_as_given():
            ray.init(address, logging_level=logging.ERROR, log_to_driver=False, _node_ip_address=node)
    finally:
        sys.excepthook = on_error
        if on_term is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, on_term)
