"""Asks an EV term for its lines on the cars' bills."""

from collections.abc import Mapping

import numpy as np

from ...arrays import Floats
from ...errors import TermError
from ..plugins import blaming
from .base import EVTerm
from .outcomes import Metered
from .views import EVData


def checked_bill_lines(term: EVTerm, cars: EVData, metered: Metered) -> dict[str, Floats]:
    """Return a term's lines, each with one finite amount a car, or say what is wrong with them."""
    with blaming(f"bill_lines of the term {term.name}"):
        lines = term.bill_lines(cars, metered)
    if not isinstance(lines, Mapping):
        raise TermError(f"bill_lines of the term {term.name} must return a dict of lines, not {lines!r}")
    for name, amounts in lines.items():
        if np.shape(amounts) != (len(cars.batteries),) or not np.isfinite(amounts).all():
            raise TermError(f"the line {name} of the term {term.name} must hold one finite amount for each car")
    return dict(lines)
