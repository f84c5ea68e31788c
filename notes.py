"""Notes are sentences for the user. A warning is a note that needs action, and travels among the others."""

from collections.abc import Iterable


class WarningNote(str):
    """A note that needs action, because the result is not what the user asked for or would assume.

    It goes wherever a note goes, and a result lists it in `warnings` as well as in `notes`.
    """

    __slots__ = ()


def reworded(note: str, text: str) -> str:
    """Return `text`, as a warning if `note` is one. Every operation on a string gives a plain one."""
    return WarningNote(text) if isinstance(note, WarningNote) else text


def warnings_among(notes: Iterable[str]) -> tuple[str, ...]:
    """Return the notes that are warnings, once each and as plain strings."""
    return tuple(dict.fromkeys(str(note) for note in notes if isinstance(note, WarningNote)))


def with_warnings(notes: Iterable[str], warnings: Iterable[str]) -> tuple[str, ...]:
    """Return the notes with those in `warnings` marked again, after a file has kept both as plain text."""
    marked = set(warnings)
    return tuple(WarningNote(note) if note in marked else note for note in notes)


def labelled(notes: Iterable[str]) -> list[tuple[str, str]]:
    """Return each note after its label for a terminal. Warnings come last, where the eye rests."""
    in_order = sorted(notes, key=lambda note: isinstance(note, WarningNote))
    return [("Warning: " if isinstance(note, WarningNote) else "Note: ", note) for note in in_order]
