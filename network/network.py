"""A network ready for a study: its feeder, its own loads, and where the aggregators sit."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from ..arrays import Floats, Ints
from .feeder import Feeder
from .names import bus_names

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet


@dataclass(frozen=True)
class LoadPoints:
    """The buses that have active or reactive power or an aggregator, with the sizes to which profiles are scaled."""

    name: tuple[str, ...]
    """The unique name of the bus. An aggregator takes the name of its load point."""
    bus: Ints
    """The pandapower index of the bus, in ascending order."""
    peak_kw: Floats
    """Nominal peak of consumption."""
    kvar_per_kw: Floats
    """The reactive power that goes with each kW of consumption."""
    generation_kw: Floats
    """Nominal peak of the static generators."""
    homes: Floats
    """How many homes the load stands for."""
    fixed_kvar: Floats | float = 0.0
    """The reactive power that is drawn at all times, because no consumption goes with it."""

    def kvar_at(self, share: float) -> Floats:
        """Return the reactive power while each point consumes this share of its nominal peak."""
        return share * self.peak_kw * self.kvar_per_kw + self.fixed_kvar


@dataclass(frozen=True)
class ProfileMix:
    """A few profiles, and how much of each load point's nominal power follows each."""

    name: tuple[str, ...]
    shapes: Floats
    """[time, profile], per unit of nominal power."""
    shares: Floats
    """[load point, profile]."""


class ProfileMixes(NamedTuple):
    """The profiles that the load points' consumption follows, and those that their generation follows."""

    load: ProfileMix
    generation: ProfileMix


@dataclass(frozen=True)
class Network:
    """A checked radial network with its loads and the places of its aggregators, as `load_network` returns it."""

    name: str
    net: "pandapowerNet"
    """The pandapower network as it is scheduled, without loads and static generators."""
    feeder: Feeder
    loads: LoadPoints
    aggregated: Ints
    """Indices of the load points that have an aggregator."""
    fleet_size: int
    """The number of EVs in the network's standard study."""
    notes: tuple[str, ...] = ()
    """Sentences on what was assumed, changed or left out."""
    profiles: ProfileMixes | None = None
    """The network's own profiles, if it comes with any. Read them with `standard_profiles`."""
    has_feeder: bool = True
    """False for `network=none`, whose one node only adds up the meters. No voltage or loading of it means anything."""

    @property
    def bus_names(self) -> dict[int, str]:
        """The unique name of each supplied bus, by its index."""
        names = bus_names(self.net)
        return {bus: names[bus] for bus in self.feeder.bus.tolist()}
