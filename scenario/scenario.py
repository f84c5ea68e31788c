"""Everything that is to be scheduled, on the slots of one horizon."""

from dataclasses import dataclass

from ..arrays import Floats, Ints
from .horizon import Horizon
from .sessions import Sessions


@dataclass(frozen=True)
class Aggregators:
    """One entry an aggregator."""

    name: tuple[str, ...]
    bus: Ints
    """Index of the pandapower bus."""
    size_kw: Floats
    """Nominal peak of the load it serves. Shares out totals and normalises its objective terms."""

    def __len__(self) -> int:
        return len(self.name)


@dataclass(frozen=True)
class BaseLoad:
    """Uncontrollable load net of PV. Profiles are [row, slot]; several rows may share a bus."""

    bus: Ints
    aggregator: Ints
    """The aggregator that serves the row, or -1."""
    power_kw: Floats
    """What the plan assumes: the forecast."""
    reactive_kvar: Floats
    low_kw: Floats | None = None
    """With `high_kw`, the band of load for which the DSO holds its limits."""
    high_kw: Floats | None = None
    actual_kw: Floats | None = None
    """What really happens, where it is known. No agent sees it."""
    low_kvar: Floats | None = None
    """With `high_kvar`, the reactive power at the band's edges, where it differs from the forecast's."""
    high_kvar: Floats | None = None

    @property
    def band(self) -> dict[str, "BaseLoad"]:
        """The edges that there are, `high` and `low`, each as a load of its own."""
        edges = {"high": (self.high_kw, self.high_kvar), "low": (self.low_kw, self.low_kvar)}
        return {
            name: BaseLoad(self.bus, self.aggregator, kw, self.reactive_kvar if kvar is None else kvar)
            for name, (kw, kvar) in edges.items()
            if kw is not None
        }


@dataclass(frozen=True)
class Prices:
    """One entry a slot."""

    import_per_kwh: Floats
    export_per_kwh: Floats
    carbon_kg_per_kwh: Floats | None = None
    currency: str = "$"


@dataclass(frozen=True)
class Scenario:
    """Sessions lie within the horizon."""

    horizon: Horizon
    aggregators: Aggregators
    sessions: Sessions
    load: BaseLoad
    prices: Prices
    ambient_c: Floats | None = None
    notes: tuple[str, ...] = ()
    """What the user should know about how the input was read: defaults taken, rows left out, stays cut."""
    pv_share: Floats | None = None
    """By slot: what PV can give, as a share of its peak. It is for sites; the base load has its own PV in it."""
