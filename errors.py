"""The errors that a user can cause or mend. All derive from `InputError`, so one `except` clause catches them."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A run cannot go on with what it was given. The message names the file, setting or argument, and the cause."""


class SettingError(InputError):
    """A config key, a flag or an argument is unknown, has a wrong value, or does not go with another."""


class DataError(InputError):
    """An input table, network or signal cannot be read, or what it holds cannot be used."""


class StorageError(InputError):
    """A run folder, checkpoint, model or export cannot be written, or cannot be read back."""


class TermError(InputError):
    """An objective term, or another class of the user's, is not convex, contradicts itself, or raised an error."""


class SolverError(InputError):
    """A convex problem has no solution, or the solver failed on it."""


class ClusterError(InputError):
    """Ray did not start or cannot be reached, its nodes cannot host the run, or its actors keep dying."""


def nearest(word: object, known: Iterable[str]) -> str:
    """Return a sentence, with a space before it, that offers the known word most like a mistyped one, if any is."""
    close = get_close_matches(str(word), list(known), n=1)
    return f" Did you mean {close[0]}?" if close else ""
