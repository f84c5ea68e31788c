"""Sets the penalties and the margin, and adapts them."""

import math
from dataclasses import replace

from ..agents.messages import Tuning
from .algorithms import Admm
from .team import Round

_FALLBACK_PER_KWH = 0.05
"""Where no term says how large prices are."""
_LARGEST_MARGIN = 1e-4
_MARGIN_SHARE = 0.3
"""Of the tolerance, that holding the limits tighter may cost."""
P = dict(every=5, power=0.5, bias=1.0, first=1.0, ratio=1.0, band=1.5, sep=0)


class Tuner:
    def __init__(self, settings: Admm, price_per_kwh: float) -> None:
        self._settings = settings
        penalty = settings.penalty or P["first"] * price_per_kwh or _FALLBACK_PER_KWH
        # The thesis's order has three blocks, for which over-relaxation is not known to converge.
        relaxation = 1.0 if getattr(settings, "order", "") == "thesis" else settings.relaxation
        self.first = self.tuning = Tuning(
            penalty, settings.dso_penalty or P["ratio"] * penalty, relaxation, _LARGEST_MARGIN
        )
        self._seen = []

    def learn(self, latest: Round, allowed: float) -> None:
        """`allowed` is the tolerance, in money."""
        tuning = self.tuning
        margin = min(
            _LARGEST_MARGIN, 2 * tuning.margin + 1e-9, _MARGIN_SHARE * allowed / max(latest.margin_price, 1e-300)
        )
        self.tuning = tuning = replace(tuning, margin=margin)
        self._seen.append(latest)
        if not self._settings.adaptive or len(self._seen) < P["every"]:
            return

        def factor(a, b):
            f = (P["bias"] * math.sqrt((a + 1e-300) / (b + 1e-300))) ** P["power"]
            return 1.0 if 1 / P["band"] < f < P["band"] else min(max(f, 0.1), 10)

        s = self._seen[len(self._seen) // 2 :]
        me, ve = sum(r.ev_link.mismatch for r in s), sum(r.ev_link.movement for r in s)
        md, vd = sum(r.dso_link.mismatch for r in s), sum(r.dso_link.movement for r in s)
        f = g = factor(me + md, ve + vd)
        if P["sep"]:
            f, g = factor(me, ve), factor(md, vd)
        self.tuning = replace(tuning, ev_penalty=tuning.ev_penalty * f, dso_penalty=tuning.dso_penalty * g)
        self._seen = []

    def reset(self) -> None:
        self.tuning, self._seen = replace(self.first, margin=1e-5), []
