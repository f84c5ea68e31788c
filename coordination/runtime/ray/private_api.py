"""Every use of Ray's private parts. Check each function against a new release before widening the pin on Ray.

The head process and the probe import this module, so it imports nothing else of the package, and Ray only on use.
"""

import json
import logging
from dataclasses import dataclass
from typing import Any

LOOPBACK = "127.0.0.1"


@dataclass(frozen=True)
class ClusterFacts:
    """What a cluster's head says about the cluster."""

    ray_version: str
    python_version: str
    node_addresses: dict[str, str]
    """The address of each living node by its id, with the head first."""


def start_head(folder: str, cpus: int) -> str:
    """Start a head node that contacts nothing beyond loopback and keeps its files in `folder`. Return its address."""
    import ray._private.utils
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    class HeadWithoutApiServer(Node):
        """The API server is the process that asks cloud metadata servers, even with the dashboard off."""

        def start_api_server(self, **_: object) -> None:
            pass

    # Without the dashboard's packages a node's agent serves no HTTP and starts in a third of the time.
    ray._private.utils.get_dashboard_dependency_error = lambda: ImportError("not wanted")
    # These two are passed apart because Ray annotates them as text.
    no_monitoring: dict[str, Any] = {
        "include_log_monitor": False,
        "_system_config": {"enable_metrics_collection": False, "task_events_report_interval_ms": 0},
    }
    parameters = RayParams(
        node_ip_address=LOOPBACK,
        num_cpus=cpus,
        num_gpus=0,
        temp_dir=folder,
        no_monitor=True,
        include_dashboard=False,
        **no_monitoring,
    )
    head = HeadWithoutApiServer(
        parameters, head=True, shutdown_at_exit=False, spawn_reaper=False, ray_init_cluster=True
    )
    return head.gcs_address


def init(head_address: str, node_address: str) -> None:
    """Call `ray.init` with the present token, and with both addresses taken as they are."""
    import ray
    from ray._private import ray_constants
    from ray._raylet import AuthenticationTokenLoader, Config  # pyright: ignore[reportAttributeAccessIssue]

    # Ray reads its mode and token once, and they may have changed since an earlier connection.
    Config.initialize("")
    AuthenticationTokenLoader.instance().reset_cache()
    # Otherwise Ray swaps 127.0.0.1 for the outward address, which it finds by opening a socket to the internet.
    was_enabled = ray_constants.ENABLE_RAY_CLUSTER
    ray_constants.ENABLE_RAY_CLUSTER = False
    try:
        ray.init(head_address, logging_level=logging.ERROR, log_to_driver=False, _node_ip_address=node_address)
    finally:
        ray_constants.ENABLE_RAY_CLUSTER = was_enabled


def free_resources_by_node() -> dict[str, dict[str, float]]:
    """Return, by node id, the resources that no task or actor has reserved."""
    from ray._private.state import available_resources_per_node

    return available_resources_per_node()


def ping(actor: Any) -> Any:
    """Return a future that is ready once an actor has finished the calls that it was sent before."""
    return actor.__ray_ready__.remote()


def local_node_ids() -> set[str]:
    """Return the ids of the Ray nodes that run on this machine, found by reading every process's command line."""
    from ray._private import services

    return set(services.find_node_ids())


def local_cluster_address() -> str:
    """Return the address that `auto` stands for, or raise `ConnectionError` if no cluster runs on this machine."""
    from ray._private import services

    return str(services.get_ray_address_from_environment("auto", None))


def cluster_facts(head_address: str) -> ClusterFacts:
    """Ask a head about its cluster without joining it. A wrong or missing token raises Ray's `AuthenticationError`."""
    from ray._private.authentication.authentication_token_setup import ensure_token_if_auth_enabled
    from ray._raylet import GcsClient  # pyright: ignore[reportAttributeAccessIssue]

    ensure_token_if_auth_enabled(create_token_if_missing=False)
    client = GcsClient(address=head_address)
    metadata = json.loads(client.internal_kv_get(b"CLUSTER_METADATA", namespace=b"cluster"))
    living = [node for node in client.get_all_node_info().values() if node.state == node.ALIVE]
    living.sort(key=lambda node: not node.is_head_node)
    return ClusterFacts(
        ray_version=metadata["ray_version"],
        python_version=metadata["python_version"],
        node_addresses={node.node_id.hex(): node.node_manager_address for node in living},
    )
