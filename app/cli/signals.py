"""Turns Ctrl-C and SIGTERM into `KeyboardInterrupt`, at a moment when that is safe."""

import os
import signal
import threading
from types import FrameType

_IMPORT_SYSTEM = "<frozen importlib._bootstrap>"
_RETRY_SECONDS = 0.01


def handle_interrupts() -> None:
    """Treat SIGTERM as Ctrl-C, so that Ray's processes end too. A Ctrl-C that the caller ignores stays ignored."""
    signal.signal(signal.SIGTERM, _interrupt)
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt)


def _interrupt(number: int, frame: FrameType | None) -> None:
    # An exception there may be swallowed with the import lock held, and the thread that imports Ray then never ends.
    if frame is None or frame.f_code.co_filename != _IMPORT_SYSTEM:
        raise KeyboardInterrupt
    retry = threading.Timer(_RETRY_SECONDS, os.kill, (os.getpid(), number))
    retry.daemon = True
    retry.start()
