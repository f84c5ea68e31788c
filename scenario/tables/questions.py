"""Gathers all that a table leaves open into one refusal, so that the user can set every key at once."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from ...errors import InputError
from .table import OpenQuestionError, Table

T = TypeVar("T")

_MOST_QUESTIONS = 8


def interpreted(table: Table, interpret: Callable[[Table], T]) -> T:
    """Return what `interpret` makes of a table. If it asks for a key, the refusal has its later questions too."""
    try:
        return interpret(table)
    except OpenQuestionError as error:
        # Without its traceback, the error keeps none of the arrays of the failed attempt alive.
        first = error.with_traceback(None)
    causes = [str(first)]
    trial = first.trial
    while trial and len(causes) < _MOST_QUESTIONS:
        changes = {
            key: getattr(table.options, key) | value if isinstance(value, dict) else value
            for key, value in trial.items()
        }
        table = replace(table, options=replace(table.options, **changes), notes=[], roles={})
        try:
            interpret(table)
            break
        except OpenQuestionError as error:
            cause = str(error).removeprefix(f"{table.path}: ")
            if any(cause in earlier for earlier in causes):
                break
            causes.append(f"Also, {cause}")
            trial = error.trial
        except InputError:  # This may be the fault of an answer that was only tried.
            break
    first.args = (" ".join(causes),)
    raise first
