"""What the proximal step of an aggregator or of the DSO returns."""

from typing import NamedTuple

from ..arrays import Floats


class ProxResult(NamedTuple):
    """The flexible load that minimises an agent's cost plus the squared distance from a point, within its limits."""

    flexible_kw: Floats
    price_per_kwh: Floats
    """The marginal cost at that load, limits included."""
    dual_value: float
    """The agent's part of the lower bound at that price. Infinite if no load at all meets the limits."""
    margin_price: float
    """What a unit of margin inside the limits costs."""
