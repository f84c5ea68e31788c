"""This process's one connection to Ray: to an embedded instance on loopback, or to a cluster."""

import atexit
import logging
import os
import signal
import sys
import threading
import warnings

from ....errors import SettingError
from ..placement import Node
from . import private_api
from .children import EmbeddedRay, probe_cluster

logger = logging.getLogger(__name__)


class _SharedConnection:
    """Ray allows a process one connection, so runtimes share it and the last one to leave ends it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._address: str | None = None
        self._embedded_ray: EmbeddedRay | None = None
        # This stays false if the user's program called `ray.init`, whose connection is not ours to end.
        self._joined = False

    @property
    def embedded(self) -> bool:
        """Whether the connection is to a Ray that this process has started for itself."""
        return self._embedded_ray is not None

    def open(self, address: str | None) -> None:
        """Connect, or share the open connection.

        With no address, use the Ray that this process has already joined, else RAY_ADDRESS, else an embedded one.
        """
        with self._lock:
            if self._users and address not in (None, self._address):
                raise SettingError(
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
        """Undo one `open`, and disconnect if it was the last."""
        with self._lock:
            self._users -= 1
            if not self._users:
                self._disconnect()

    def _connect(self, given: str | None) -> None:
        """Connect to `self._address`. `given` is the address that the runtime itself was given, if any."""
        # In Jupyter, importing Ray asks for a widget for progress bars that are never shown.
        warnings.filterwarnings("ignore", "IProgress not found")
        existing = _existing_address()
        if existing is not None:
            if given not in (None, "auto", existing):
                raise SettingError(f"runtime.address={given}: this process has already joined the Ray at {existing}")
            logger.info("Using the Ray at %s, which this process had already joined", existing)
            return
        if self._address in (None, "local"):
            self._embedded_ray = EmbeddedRay()
            atexit.register(self._disconnect)
            logger.info("Starting an embedded Ray in %s", self._embedded_ray.folder)
            import ray  # noqa: F401 (while the head process starts)

            head_address = self._embedded_ray.await_address()
            node_address = private_api.LOOPBACK
        else:
            head_address, node_address = probe_cluster(self._address, "runtime.address" if given else "RAY_ADDRESS")
        self._joined = True
        _join(head_address, node_address)
        logger.info("Joined the Ray at %s from node %s", head_address, node_address)

    def _disconnect(self) -> None:
        """Leave Ray if this connection joined it, and end it if it is embedded."""
        atexit.unregister(self._disconnect)
        joined = self._joined
        embedded_ray = self._embedded_ray
        self._joined = False
        self._embedded_ray = None
        try:
            if joined:
                import ray

                ray.shutdown()
                logger.info("Left Ray")
        finally:
            if embedded_ray:
                embedded_ray.stop()


connection = _SharedConnection()


def living_nodes() -> list[Node]:
    """Return the living nodes of the connected cluster, with the launcher's first."""
    import ray

    free_by_node = private_api.free_resources_by_node()
    launcher_id = ray.get_runtime_context().get_node_id()
    nodes: list[Node] = []
    for entry in ray.nodes():
        if not entry["Alive"]:
            continue
        resources: dict[str, float] = entry["Resources"]
        free = free_by_node.get(entry["NodeID"], resources)
        node = Node(
            id=entry["NodeID"],
            address=entry["NodeManagerAddress"],
            cpus=free.get("CPU", 0),
            memory_bytes=resources.get("memory", 0),
            labels=entry["Labels"],
            resources=resources,
        )
        nodes.append(node)
    return sorted(nodes, key=lambda node: (node.id != launcher_id, node.address, node.id))


def _existing_address() -> str | None:
    """Return the address of the Ray that this process has joined, if it has, without paying for Ray's import."""
    if "ray" not in sys.modules:
        return None
    import ray

    return ray.get_runtime_context().gcs_address if ray.is_initialized() else None


def _join(head_address: str, node_address: str) -> None:
    """Join Ray, and restore the handlers of SIGTERM and of uncaught errors that it replaces."""
    sigterm_handler = signal.getsignal(signal.SIGTERM)
    excepthook = sys.excepthook
    try:
        private_api.init(head_address, node_address)
    finally:
        sys.excepthook = excepthook
        if sigterm_handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, sigterm_handler)
