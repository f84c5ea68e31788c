"""A transformer's hot spot and loss of life by IEEE C57.91, as a term of the DSO (Sarker 2016, chapter 3)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...errors import SettingError, nearest
from ..terms.base import DSOTerm
from ..terms.limit import Limit
from ..terms.outcomes import DSOOutcome, Findings, FindingsTable
from ..terms.views import DSOData, DSOView

if TYPE_CHECKING:
    from cvxpy import Expression

STANDARD_AMBIENT_C = 30.0
"""The daily mean for which the standard rates a transformer."""
HOURS_A_YEAR = 8760

_B = 15000.0
"""The standard's ageing rate constant, in K."""
_REFERENCE_K = 383.0
_ZERO_C = 273.0
_COLDEST_C = 20.0
_TANGENT_STEP_C = 2.0
"""Tangents this far apart understate the ageing by less than 1% above 60 °C, and next to nothing ages below."""
_HOTTEST_C = 220.0
_SIZE_C = 100.0
"""An excess of 1 °C over the cap weighs like 1% over a rating."""


def ageing_factor(hot_spot_c: Floats) -> Floats:
    """Return the hours of life that an hour uses. It is 1 at 110 °C."""
    return np.exp(_B / _REFERENCE_K - _B / (hot_spot_c + _ZERO_C))


class Transformers(NamedTuple):
    """The transformers that a term covers, and what it has had to assume about them."""

    name: tuple[str, ...]
    node: Ints
    """The node whose arriving power each carries."""
    rating_kva: Floats
    notes: tuple[str, ...]


@dataclass(frozen=True)
class TransformerAgeing(DSOTerm):
    """The price of each transformer, times the share of its life that the horizon uses up.

    Attributes:
        weight: The factor on the cost.
        substation_kva: The rating of a transformer at each substation. If no other carries load, the default is the
            aggregators' nominal peak.
        transformers: The names of those of the network's own that count. By default, all.
        price_per_kva: The price of a new transformer.
        life_hours: Its life at a hot spot of 110 °C.
        cap_c: The limit on the hot spot, or None for none.
        ambient_c: One value, or one a slot. The default is the weather's, or without any the standard's 30 °C.
        oil_rise_c: The rise of the top oil over the air, at the rated load.
        hot_spot_rise_c: The rise of the hot spot over the top oil, at the rated load.
        oil_minutes: The oil's time constant.
        winding_minutes: The winding's time constant.
        oil_exponent: The standard's n, from 0.5 to 2.
        winding_exponent: The standard's m, from 0.5 to 2.
        loss_ratio: The losses of the rated load over those at no load.

    Raises:
        SettingError: If a setting is out of range, or at the start of a run if a transformer's name is not known.
    """

    substation_kva: float | None = None
    transformers: tuple[str, ...] | None = None
    price_per_kva: float = 166.1
    life_hours: float = 180_000.0
    cap_c: float | None = 140.0
    ambient_c: Any = None
    oil_rise_c: float = 56.0
    hot_spot_rise_c: float = 24.0
    oil_minutes: float = 90.0
    winding_minutes: float = 7.0
    oil_exponent: float = 0.9
    winding_exponent: float = 0.8
    loss_ratio: float = 6.0

    def __post_init__(self) -> None:
        positive = ("substation_kva", "life_hours", "oil_minutes", "winding_minutes")
        self.refuse_negative("weight", "price_per_kva", "cap_c", "oil_rise_c", "hot_spot_rise_c", "loss_ratio")
        self.refuse_negative(*positive)
        for setting in positive:
            if getattr(self, setting) == 0:
                raise SettingError(f"{self.name}.{setting} must be above zero")
        for setting in ("oil_exponent", "winding_exponent"):
            if not 0.5 <= (value := getattr(self, setting)) <= 2:
                raise SettingError(f"{self.name}.{setting} must be from 0.5, where convexity ends, to 2, not {value!r}")

    @property
    def needs_feeder(self) -> bool:
        return self.substation_kva is None

    def covered(self, data: DSOData) -> Transformers:
        """Return the transformers that count."""
        feeder = data.feeder
        names = {feeder.branch_name[node]: node for node in np.flatnonzero(feeder.transformer_kva)}
        if self.transformers is not None:
            for name in self.transformers:
                if name not in names:
                    hint = nearest(name, list(names)) or f" It has: {', '.join(list(names)[:10]) or 'none'}."
                    raise SettingError(f"{self.name}.transformers: the network has no {name!r}.{hint}")
            names = {name: names[name] for name in self.transformers}
        rating = list(feeder.transformer_kva[list(names.values())])
        notes = ()
        # Parents come first, so one pass backwards gathers what each node carries.
        carried = np.abs(data.base_kw).max(axis=0)
        for node in np.flatnonzero(feeder.parent >= 0)[::-1]:
            carried[feeder.parent[node]] += carried[node]
        roots = np.flatnonzero(feeder.parent < 0)
        each = self.substation_kva
        if each is None and not (self.transformers or carried[list(names.values())].any()):
            each = data.size_kw / len(roots)
            notes = (
                f"No transformer of the network carries base load, so the substation is taken to have one of "
                f"{each:,.0f} kVA, the aggregators' nominal peak (dso.{self.name}.substation_kva).",
            )
        if each is not None:
            names |= {f"substation at {feeder.node_name[root]}": root for root in roots}
            rating += [each] * len(roots)
        if self.ambient_c is None and data.ambient_c is None:
            notes += (
                f"Without a temperature for every slot, transformers stand in air of {STANDARD_AMBIENT_C:g} °C "
                f"(dso.{self.name}.ambient_c).",
            )
        return Transformers(
            name=tuple(names), node=np.array(list(names.values())), rating_kva=np.array(rating), notes=notes
        )

    def ambient(self, data: DSOData) -> Floats:
        """Return the air's temperature in each slot, in °C."""
        if self.ambient_c is not None:
            return self.by_slot("ambient_c", data, least=-100)
        return np.full(data.horizon.slots, STANDARD_AMBIENT_C) if data.ambient_c is None else data.ambient_c

    def hot_spot_c(
        self, loading: Floats, ambient_c: Floats, step_minutes: float, start_c: tuple[float, float] | None = None
    ) -> Floats:
        """Return the hot spots at the end of each slot, as [slot, transformer], by the standard's recursion.

        Args:
            loading: [slot, transformer], as shares of the rating.
            ambient_c: The air's temperature by slot.
            step_minutes: The length of a slot.
            start_c: The rises of the oil and the hot spot before the first slot. Without them the horizon repeats.
        """
        ratio = self.loss_ratio
        total = np.zeros(loading.shape) + np.reshape(ambient_c, (-1, 1))
        oil = self.oil_rise_c * ((ratio * loading**2 + 1) / (ratio + 1)) ** self.oil_exponent
        winding = self.hot_spot_rise_c * np.abs(loading) ** (2 * self.winding_exponent)
        for part, (ultimate, minutes) in enumerate(((oil, self.oil_minutes), (winding, self.winding_minutes))):
            kept = np.exp(-step_minutes / minutes)
            rise = _lag(len(loading), kept)[-1] @ ultimate if start_c is None else start_c[part]
            for slot, aim in enumerate(ultimate):
                rise = aim + kept * (rise - aim)
                total[slot] += rise
        return total

    def cost(self, view: DSOView) -> Expression:
        import cvxpy as cp

        units = self.covered(view)
        hot_spot = self._convex_hot_spot_c(view, units)
        top = _HOTTEST_C if self.cap_c is None else min(self.cap_c + 2 * _TANGENT_STEP_C, _HOTTEST_C)
        points = np.arange(_COLDEST_C, max(top, _COLDEST_C + 1), _TANGENT_STEP_C)
        value = ageing_factor(points)
        slope = value * _B / (points + _ZERO_C) ** 2
        # `pos` gives each temperature one variable, which all of its tangents then share.
        warmth = cp.reshape(cp.pos(hot_spot - _COLDEST_C), (-1, 1), order="C")
        tangents = warmth @ slope[None] + (value - slope * (points - _COLDEST_C))[None]
        price = np.tile(units.rating_kva, view.horizon.slots) * self.price_per_kva / self.life_hours
        return view.step_hours * (cp.max(tangents, axis=1) @ price)

    def own_limits(self, view: DSOView) -> list[Limit]:
        if self.cap_c is None:
            return []
        units = self.covered(view)
        cap = Limit(
            name="hot_spot",
            value=self._convex_hot_spot_c(view, units),
            highest=self.cap_c,
            size=_SIZE_C,
            unit="°C",
            elements=units.name,
            reason="The schedule takes a transformer above its temperature cap (dso.transformer_ageing.cap_c).",
        )
        return [cap]

    def findings(self, outcome: DSOOutcome) -> Findings:
        """The figures come from the exact recursion. A life is that of a transformer whose every day is this one."""
        import pandas as pd

        horizon = outcome.horizon
        units = self.covered(outcome)
        ambient_c = self.ambient(outcome)
        loading = np.hypot(outcome.power_kw, outcome.reactive_kvar)[:, units.node] / units.rating_kva
        hot_spot_c = self.hot_spot_c(loading, ambient_c, horizon.step_minutes)
        factor = ageing_factor(hot_spot_c)
        used_hours = factor.sum(axis=0) * horizon.step_hours
        cost = used_hours / self.life_hours * self.price_per_kva * units.rating_kva
        by_transformer = {
            "transformer": units.name,
            "rating_kva": units.rating_kva,
            "highest_loading_percent": 100 * loading.max(axis=0),
            "hottest_spot_c": hot_spot_c.max(axis=0),
            "cap_c": np.nan if self.cap_c is None else self.cap_c,
            "loss_of_life_hours": used_hours,
            "ageing_cost": cost,
            # Other causes end a transformer's life at about its rated one, however cool it runs.
            "life_years": self.life_hours / HOURS_A_YEAR / np.maximum(factor.mean(axis=0), 1),
        }
        unit, slot = np.divmod(np.arange(hot_spot_c.size), horizon.slots)
        by_slot = {
            "transformer": np.array(units.name, dtype=object)[unit],
            "time": horizon.times[slot],
            "ambient_c": ambient_c[slot],
            "loading_percent": 100 * loading.T.ravel(),
            "hot_spot_c": hot_spot_c.T.ravel(),
            "ageing_factor": factor.T.ravel(),
        }
        transformers = FindingsTable(
            frame=pd.DataFrame(by_transformer),
            compared=("highest_loading_percent", "hottest_spot_c", "loss_of_life_hours", "ageing_cost", "life_years"),
            title="Transformers",
            text="Life is at most the rated one, if every day were this.",
        )
        hot_spots = FindingsTable(pd.DataFrame(by_slot), compared=("loading_percent", "hot_spot_c", "ageing_factor"))
        return Findings(
            metrics={
                "hottest_spot_c": hot_spot_c.max(),
                "loss_of_life_hours": used_hours.max(),
                "ageing_cost": cost.sum(),
            },
            tables={"transformers": transformers, "hot_spots": hot_spots},
            notes=units.notes,
        )

    def _convex_hot_spot_c(self, view: DSOView, units: Transformers) -> Expression:
        """Return the hot spots as a convex [slot, transformer] expression."""
        import cvxpy as cp

        slots = view.horizon.slots
        ratio = self.loss_ratio
        shape = (slots, len(units.node))
        per_kva = np.tile(1 / units.rating_kva, slots)
        flows = [
            cp.multiply(per_kva, cp.vec(flow[:, units.node], order="C")) for flow in (view.power_kw, view.reactive_kvar)
        ]
        losses = cp.norm(cp.vstack([*(ratio**0.5 * flow for flow in flows), np.ones(len(per_kva))]), axis=0)
        oil = self.oil_rise_c * cp.power(losses / (ratio + 1) ** 0.5, 2 * self.oil_exponent)
        winding = self.hot_spot_rise_c * cp.power(cp.norm(cp.vstack(flows), axis=0), 2 * self.winding_exponent)
        hot_spot: Any = np.repeat(self.ambient(view)[:, None], len(units.node), axis=1)
        for ultimate, minutes in ((oil, self.oil_minutes), (winding, self.winding_minutes)):
            lag = _lag(slots, np.exp(-view.horizon.step_minutes / minutes))
            hot_spot = cp.Constant(np.where(lag > 1e-9, lag, 0.0)) @ cp.reshape(ultimate, shape, order="C") + hot_spot
        return hot_spot


def _lag(slots: int, kept: float) -> Floats:
    """Return the matrix from ultimate to actual rises, over a horizon that repeats."""
    weights = kept ** ((np.arange(slots)[:, None] - np.arange(slots)) % slots)
    return weights / weights.sum(axis=1, keepdims=True)
