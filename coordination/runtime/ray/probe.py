"""Asks a Ray cluster about itself: `python ray_probe.py ADDRESS` prints a line when ready, then one of JSON.

Ray retries a bad address for minutes and cannot be interrupted, so this is a process that the launcher can end.
It is run as a script and imports nothing of this package.
"""

import json
import os
import platform
import socket
import sys

_CONNECT_SECONDS = 3


def _ask(address: str) -> dict[str, str]:
    import ray
    from ray._private import services
    from ray._private.authentication.authentication_token_setup import ensure_token_if_auth_enabled
    from ray._raylet import GcsClient  # pyright: ignore[reportAttributeAccessIssue]
    from ray.exceptions import AuthenticationError

    # Before the launcher's clock starts: on a busy machine, reading every process's command line takes seconds.
    running = services.find_node_ids()
    print("ready", flush=True)
    try:
        if address == "auto":
            address = str(services.get_ray_address_from_environment(address, None))
    except ConnectionError:
        return {"fault": "none_running"}
    try:
        host, _, port = address.rpartition(":")
        socket.create_connection((host.strip("[]"), int(port)), _CONNECT_SECONDS).close()
    except OSError as error:
        return {"fault": "unreachable", "detail": error.strerror or str(error)}
    try:
        ensure_token_if_auth_enabled(create_token_if_missing=False)
        client = GcsClient(address=address)
        cluster = json.loads(client.internal_kv_get(b"CLUSTER_METADATA", namespace=b"cluster"))
        nodes = client.get_all_node_info().values()
    except AuthenticationError:
        return {"fault": "token"}
    theirs = f"Ray {cluster['ray_version']} on Python {cluster['python_version']}"
    ours = f"Ray {ray.__version__} on Python {platform.python_version()}"
    minor = os.environ.get("RAY_DEFAULT_PYTHON_VERSION_MATCH_LEVEL") == "minor"
    if theirs != ours and not (minor and theirs.rpartition(".")[0] == ours.rpartition(".")[0]):
        return {"fault": "version", "detail": f"it runs {theirs}, and this is {ours}"}
    here = [node for node in nodes if node.state == node.ALIVE and node.node_id.hex() in running]
    if not here:
        return {"fault": "no_local_node"}
    return {"address": address, "node": max(here, key=lambda node: node.is_head_node).node_manager_address}


if __name__ == "__main__":
    try:
        answer = _ask(sys.argv[1])
    except Exception as error:
        answer = {"fault": "not_ray", "detail": str(error).strip().partition("\n")[0]}
    print(json.dumps(answer), flush=True)
    os._exit(0)
