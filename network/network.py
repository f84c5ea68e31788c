"""A network ready for a study: its feeder, its own loads, and where the aggregators sit."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..arrays import Floats, Ints
from .feeder import Feeder

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet


@dataclass(frozen=True)
class LoadPoints:
    """One entry for each bus that has load or generation, with nominal sizes to which profiles are scaled."""

    name: tuple[str, ...]
    """Unique. An aggregator takes the name of its load point."""
    bus: Ints
    peak_kw: Floats
    """Nominal peak of consumption."""
    kvar_per_kw: Floats
    generation_kw: Floats
    """Nominal peak of the static generators."""
    homes: Floats
    """How many homes the load stands for."""


@dataclass(frozen=True)
class ProfileMix:
    """A few profiles, and how much of each load point's nominal power follows each."""

    name: tuple[str, ...]
    shapes: Floats
    """[time, profile], per unit of nominal power."""
    shares: Floats
    """[load point, profile]."""


@dataclass(frozen=True)
class Network:
    """What `load_network` returns."""

    name: str
    net: "pandapowerNet"
    """As scheduled, without loads and static generators."""
    feeder: Feeder
    loads: LoadPoints
    aggregated: Ints
    """Indices of the load points that have an aggregator."""
    fleet_size: int
    """The number of EVs in the network's standard study."""
    notes: tuple[str, ...] = ()
    profiles: tuple[ProfileMix, ProfileMix] | None = None
    """Of consumption and of generation, where the network comes with its own. Read them with `standard_profiles`."""
