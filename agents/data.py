"""What every agent knows of the day, and what an aggregator knows of itself."""

from dataclasses import dataclass, field

from ..arrays import Floats
from ..scenario.horizon import Horizon
from ..scenario.scenario import Prices


@dataclass(frozen=True)
class Day:
    """The slots and the prices, which every agent knows."""

    horizon: Horizon
    prices: Prices

    @property
    def step_hours(self) -> float:
        """The length of a slot."""
        return self.horizon.step_hours


@dataclass(frozen=True)
class AggregatorData(Day):
    """One aggregator. Profiles are by slot."""

    name: str
    size_kw: float
    """The nominal peak of the load that it serves."""
    base_kw: Floats
    """Its uncontrollable load."""
    pv_share: Floats | None
    """What PV can give, as a share of its peak, where the weather says."""
    load_range_kw: tuple[Floats, Floats] | None = field(default=None, kw_only=True)
    """Bounds on the load that its units and caps allow. They are known only where export pays more than import."""
    first_slot_share: float = field(default=1.0, kw_only=True)
    """The share of the first slot that is still to come when the plan is made."""
