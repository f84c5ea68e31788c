"""The child process that checks whether a cluster can be joined. Its argument is the head's address, or `auto`.

Ray retries a bad address for minutes and cannot be interrupted, so the check runs in a process that the launcher can
end. It prints `ready`, and then a line of JSON with either `address` and `node`, or `fault` and perhaps `detail`.
To start fast, it imports nothing of this package but `private_api`.
"""

import json
import os
import platform
import socket
import sys

from . import private_api

_CONNECT_SECONDS = 3


def main(address: str) -> None:
    """Print the answer for an address, and exit without waiting for Ray's threads."""
    try:
        answer = _check(address)
    except Exception as error:
        answer = {"fault": "not_ray", "detail": str(error).strip().partition("\n")[0]}
    print(json.dumps(answer), flush=True)
    os._exit(0)


def _check(address: str) -> dict[str, str]:
    """Return the addresses of the head and of this machine's node, or the first fault that prevents joining."""
    import ray
    from ray.exceptions import AuthenticationError

    # This comes before the launcher's clock starts, because on a busy machine it takes seconds.
    local_node_ids = private_api.local_node_ids()
    print("ready", flush=True)

    if address == "auto":
        try:
            address = private_api.local_cluster_address()
        except ConnectionError:
            return {"fault": "none_running"}
    host, _, port = address.rpartition(":")
    try:
        socket.create_connection((host.strip("[]"), int(port)), _CONNECT_SECONDS).close()
    except OSError as error:
        return {"fault": "unreachable", "detail": error.strerror or str(error)}
    try:
        cluster = private_api.cluster_facts(address)
    except AuthenticationError:
        return {"fault": "token"}

    theirs = f"Ray {cluster.ray_version} on Python {cluster.python_version}"
    ours = f"Ray {ray.__version__} on Python {platform.python_version()}"
    if not _versions_match(theirs, ours):
        return {"fault": "version", "detail": f"it runs {theirs}, and this is {ours}"}
    for node_id, node_address in cluster.node_addresses.items():
        if node_id in local_node_ids:
            return {"address": address, "node": node_address}
    return {"fault": "no_local_node"}


def _versions_match(theirs: str, ours: str) -> bool:
    """Compare two texts that end in Python's version, without its patch level if Ray is set to ignore that."""
    if os.environ.get("RAY_DEFAULT_PYTHON_VERSION_MATCH_LEVEL") == "minor":
        return theirs.rpartition(".")[0] == ours.rpartition(".")[0]
    return theirs == ours


if __name__ == "__main__":
    main(sys.argv[1])
