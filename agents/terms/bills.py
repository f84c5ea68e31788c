"""Asks a term for its part in the bills of cars and meters, and checks the answer."""

from collections.abc import Mapping
from numbers import Real

import numpy as np

from ...arrays import Floats
from ...errors import TermError
from ..data import AggregatorData
from ..plugins import blaming
from .base import AggregatorTerm, EVTerm
from .outcomes import Metered
from .views import EVData


def checked_bill_lines(term: EVTerm, cars: EVData, metered: Metered) -> dict[str, Floats]:
    """Return a term's lines, each with one finite amount a car, or say what is wrong with them."""
    with blaming(f"bill_lines of the term {term.name}"):
        lines = term.bill_lines(cars, metered)
    if not isinstance(lines, Mapping):
        raise TermError(f"bill_lines of the term {term.name} must return a dict of lines, not {lines!r}")
    for name, amounts in lines.items():
        _check_by_car(amounts, cars, f"the line {name} of the term {term.name}")
    return dict(lines)


def checked_adjustment(term: EVTerm, cars: EVData, metered: Metered) -> Floats:
    """Return what a term adds to the cost of each car's energy, or say what is wrong with it."""
    what = f"cost_adjustment of the term {term.name}"
    with blaming(what):
        amounts = term.cost_adjustment(cars, metered)
    _check_by_car(amounts, cars, what)
    return amounts


def checked_meter_lines(term: AggregatorTerm, data: AggregatorData, load_kw: Floats) -> dict[str, float]:
    """Return a term's lines on a meter's bill, each one finite amount, or say what is wrong with them."""
    what = f"meter_lines of the term {term.name}"
    with blaming(what):
        lines = term.meter_lines(data, load_kw)
    if not (
        isinstance(lines, Mapping) and all(isinstance(each, Real) and np.isfinite(each) for each in lines.values())
    ):
        raise TermError(f"{what} must return a dict with one finite amount for each line, not {lines!r}")
    return dict(lines)


def _check_by_car(amounts: Floats, cars: EVData, what: str) -> None:
    if np.shape(amounts) != (len(cars.batteries),) or not np.isfinite(amounts).all():
        raise TermError(f"{what} must hold one finite amount for each car")
