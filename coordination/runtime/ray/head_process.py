"""The child process that owns an embedded Ray. Its arguments are a temporary folder and a number of CPUs.

It prints `address HOST:PORT` or `error REASON`. When its standard input closes, it ends all of Ray and removes the
folder. That happens however the launcher ends, even by SIGKILL. It must lead a session of its own. To start fast, it
imports nothing of this package but `private_api`.
"""

import contextlib
import os
import shutil
import signal
import sys
import threading

import psutil

from . import private_api

_STDIN = 0
_STDOUT = 1
_STDERR = 2
_KILL_ROUNDS = 10

_shutdown_lock = threading.Lock()


def main(folder: str, cpus: int) -> None:
    """Start Ray and report its address, then wait for the launcher to end or to send SIGTERM."""

    def watch_launcher() -> None:
        while os.read(_STDIN, 1):
            pass
        _shut_down(folder)

    signal.signal(signal.SIGTERM, lambda *_: _shut_down(folder))
    watcher = threading.Thread(target=watch_launcher, daemon=True)
    watcher.start()
    # Nothing that Ray prints may reach the pipe on which the launcher expects the answer.
    to_launcher = os.fdopen(os.dup(_STDOUT), "w")
    os.dup2(_STDERR, _STDOUT)
    try:
        address = private_api.start_head(folder, cpus)
        print(f"address {address}", file=to_launcher, flush=True)
        watcher.join()
    except Exception as error:
        print(f"error {error!r}", file=to_launcher, flush=True)
    finally:
        _shut_down(folder)


def _shut_down(folder: str) -> None:
    """Kill all of Ray's processes, remove its folder and exit. A second caller blocks until the exit."""
    _shutdown_lock.acquire()
    this_process = psutil.Process()
    for _ in range(_KILL_ROUNDS):
        # Workers whose raylet has died are no longer descendants, but they are still in this session.
        processes = set(this_process.children(recursive=True))
        processes.update(filter(_in_this_session, psutil.process_iter()))
        processes.discard(this_process)
        killed = [process for process in processes if _kill(process)]
        if not killed:
            break
        psutil.wait_procs(killed, timeout=0.05)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


def _in_this_session(process: psutil.Process) -> bool:
    try:
        return hasattr(os, "getsid") and os.getsid(process.pid) == os.getpid()
    except OSError:
        return False


def _kill(process: psutil.Process) -> bool:
    """Kill a process, and return whether it was still alive."""
    with contextlib.suppress(psutil.Error):
        if process.status() != psutil.STATUS_ZOMBIE:
            process.kill()
            return True
    return False


if __name__ == "__main__":
    main(folder=sys.argv[1], cpus=int(sys.argv[2]))
