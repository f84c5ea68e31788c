"""The errors that a user can cause and mend."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, setting or argument cannot be used. The message names it and the cause."""


def nearest(word: object, known: Iterable[str]) -> str:
    """A sentence, with a space before it, that offers the known word most like a mistyped one. Empty if none is."""
    close = get_close_matches(str(word), list(known), n=1)
    return f" Did you mean {close[0]}?" if close else ""
