"""Cost under a price band with a budget of bad slots (Sarker 2016, 5.18-5.22)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arrays import Floats
from ..data import AggregatorData
from ..terms.base import AggregatorTerm
from ..terms.outcomes import AggregatorOutcome, Findings
from ..terms.views import AggregatorView

if TYPE_CHECKING:
    from cvxpy import Expression


@dataclass(frozen=True)
class PriceRisk(AggregatorTerm):
    """The most that the bill at the aggregator's meter can grow if prices turn against it in some of the slots.

    It comes on top of the bill at the expected prices, which another term holds.

    Attributes:
        weight: The factor on the cost.
        band: By how much a price may be off, as a share of it.
        band_per_kwh: The same as a price, in place of `band`: one value, or one a slot.
        budget_hours: For how long in all prices may be at the bad edge: the budget Γ times the length of a slot.

    Raises:
        SettingError: If a setting is negative or not a finite number.
    """

    band: float = 0.15
    band_per_kwh: Any = None
    budget_hours: float = 6.0

    def __post_init__(self) -> None:
        self.refuse_negative("weight", "band", "budget_hours")

    def cost(self, view: AggregatorView) -> Expression | float:
        import cvxpy as cp

        dearer, cheaper = self._bands(view)
        budget = self._budget(view)
        if not budget:
            return 0.0
        exposed = cp.maximum(cp.multiply(dearer, view.load_kw), -cp.multiply(cheaper, view.load_kw))
        whole = int(budget)
        part = budget % 1
        mix = [(share, count) for share, count in ((1 - part, whole), (part, whole + 1)) if share and count]
        return view.step_hours * sum(share * cp.sum_largest(exposed, count) for share, count in mix)

    def premium(self, data: AggregatorData, load_kw: Floats) -> float:
        """Return the cost of a load that is given by slot, before the weight."""
        dearer, cheaper = self._bands(data)
        worst_first = np.sort(np.maximum(dearer * load_kw, -cheaper * load_kw))[::-1]
        return data.step_hours * float(worst_first @ np.clip(self._budget(data) - np.arange(len(load_kw)), 0, 1))

    def findings(self, outcome: AggregatorOutcome) -> Findings:
        return Findings(metrics={"price_risk_cost": self.premium(outcome, outcome.load_kw)})

    def _budget(self, data: AggregatorData) -> float:
        return min(round(self.budget_hours / data.step_hours, 9), data.horizon.slots)

    def _bands(self, data: AggregatorData) -> tuple[Floats, Floats]:
        """Return by how much buying may get dearer, and selling cheaper."""
        if self.band_per_kwh is not None:
            band = self.by_slot("band_per_kwh", data, least=0)
            return band, band
        return self.band * np.abs(data.prices.import_per_kwh), self.band * np.abs(data.prices.export_per_kwh)
