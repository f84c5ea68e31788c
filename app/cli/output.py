"""What every command shares in how it answers: exit statuses, error lines and the log."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ...errors import SettingError

OK = 0
CRASHED = 1
"""What Python exits with after an error that nothing catches."""
BAD_INPUT = 2
NOT_MET = 3
"""The files are written, but limits cannot be met or the run did not converge."""
INTERRUPTED = 130
BROKEN_PIPE = 141

_LOG_VARIABLE = "GRIDCHORUS_LOG"
_LOG_LEVELS = {"info": logging.INFO, "debug": logging.DEBUG}


def printable(text: str) -> str:
    """Return text with spaces for its control characters, but for line breaks. A file must not steer the terminal."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() or letter == "\n" else " " for letter in text)


def print_error(message: str) -> None:
    """Print the line that reports bad input."""
    print(f"gridchorus: error: {printable(message)}", file=sys.stderr)


class _StderrHandler(logging.Handler):
    """Prints records to `sys.stderr` as it is at that moment, since a progress bar puts its own stream there."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            print(printable(self.format(record)), file=sys.stderr, flush=True)
        except Exception:
            self.handleError(record)


@contextmanager
def showing_log() -> Iterator[None]:
    """Show the package's log on stderr at the level that `GRIDCHORUS_LOG` names. Without it, show none."""
    name = os.environ.get(_LOG_VARIABLE, "")
    if name and name.lower() not in _LOG_LEVELS:
        raise SettingError(f"{_LOG_VARIABLE}={name} is not known. Choose from {', '.join(_LOG_LEVELS)}.")
    logger = logging.getLogger(__name__.partition(".")[0])
    earlier_level = logger.level
    # With no handler at all, Python would print warnings.
    handler = _StderrHandler() if name else logging.NullHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(name)s: %(message)s"))
    logger.addHandler(handler)
    logger.setLevel(_LOG_LEVELS.get(name.lower(), earlier_level))
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(earlier_level)
