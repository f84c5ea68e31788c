"""The process that owns an embedded Ray: `python ray_keeper.py FOLDER CPUS`, in a session of its own.

It prints the address, and ends all of Ray and removes the folder when its standard input closes. That happens
however the launcher ends, even by SIGKILL. It is run as a script and imports nothing of this package.
"""

import contextlib
import os
import shutil
import signal
import sys
import threading
from typing import Any

import psutil

_ending = threading.Lock()


def _start(folder: str, cpus: int) -> str:
    import ray._private.utils
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    class Head(Node):
        def start_api_server(self, **_: object) -> None:
            """This process is the one that asks cloud metadata servers, even with the dashboard off."""

    # Without the dashboard's packages a node's agent serves no HTTP and starts in a third of the time.
    ray._private.utils.get_dashboard_dependency_error = lambda: ImportError("not wanted")
    # Ray annotates these two as text.
    quiet: dict[str, Any] = {
        "include_log_monitor": False,
        "_system_config": {"enable_metrics_collection": False, "task_events_report_interval_ms": 0},
    }
    settings = RayParams(
        node_ip_address="127.0.0.1",
        num_cpus=cpus,
        num_gpus=0,
        temp_dir=folder,
        no_monitor=True,
        include_dashboard=False,
        **quiet,
    )
    return Head(settings, head=True, shutdown_at_exit=False, spawn_reaper=False, ray_init_cluster=True).gcs_address


def _end(folder: str) -> None:
    _ending.acquire()
    me = psutil.Process()
    for _ in range(10):
        # Workers whose raylet has died are no longer descendants, but they are still in this session.
        family = {*me.children(recursive=True), *filter(_in_this_session, psutil.process_iter())} - {me}
        living = [process for process in family if _kill(process)]
        if not living:
            break
        psutil.wait_procs(living, timeout=0.05)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


def _in_this_session(process: psutil.Process) -> bool:
    try:
        return hasattr(os, "getsid") and os.getsid(process.pid) == os.getpid()
    except OSError:
        return False


def _kill(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.Error):
        if process.status() != psutil.STATUS_ZOMBIE:
            process.kill()
            return True
    return False


def main(folder: str, cpus: int) -> None:
    def watch() -> None:
        while os.read(0, 1):
            pass
        _end(folder)

    signal.signal(signal.SIGTERM, lambda *_: _end(folder))
    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    answer = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    try:
        print(f"address {_start(folder, cpus)}", file=answer, flush=True)
        watcher.join()
    except Exception as error:
        print(f"error {error!r}", file=answer, flush=True)
    finally:
        _end(folder)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
