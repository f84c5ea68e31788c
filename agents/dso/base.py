"""What the compiled and the cvxpy form of the DSO's problem share."""

from dataclasses import dataclass
from typing import NamedTuple

from ...arrays import Floats
from ...network.model import NetworkEquations
from ..terms.base import DSOTerm
from ..terms.views import DSOData


@dataclass(eq=False)
class DSOModel:
    """The DSO's terms, its network, and how strictly the limits are held at present."""

    data: DSOData
    terms: tuple[DSOTerm, ...]
    network: NetworkEquations
    widening: Floats | float = 0.0
    """How far each of the network's limits has been relaxed, as [column, limit]."""
    term_widening: Floats | float = 0.0
    """The same for the terms' own limits, as one vector."""
    elastic_price: float | None = None
    """If set, the limits are elastic: they cost half this price on each squared excess, for each kWh of the size."""


class DSOStep(NamedTuple):
    """The solution of the DSO's proximal step. Arrays are [point, column]."""

    flexible_kw: Floats
    price_per_kwh: Floats
    cost: float
    limit_price: float
    """The sum of the limits' multipliers, for an hour."""
    worst_excess: float
    """The largest excess over a limit that is moved inwards by the margin."""
