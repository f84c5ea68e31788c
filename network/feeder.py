"""A radial feeder as plain arrays."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Complexes, Floats, Ints
from ..errors import DataError


@dataclass(frozen=True)
class Feeder:
    """A forest of nodes, each with the branch that feeds it. Parents come before their children.

    Per unit on a base of 1 kVA and each node's nominal voltage, so that power is in kW and kvar. From the parent, a
    branch is a shunt, an ideal transformer, a series impedance and another shunt. A shunt's value is the complex
    power it consumes at 1 pu. A substation has no parent and no branch.
    """

    parent: Ints
    """The index of each node's parent, or -1 at a substation."""
    resistance: Floats
    reactance: Floats
    gain: Floats
    """The squared voltage behind the ideal transformer, over the parent's. At a substation, its squared voltage."""
    node_shunt_kva: Complexes
    """The shunts of the node itself, without those of its branches."""
    upper_shunt_kva: Complexes
    """The branch's shunt at the parent's end."""
    lower_shunt_kva: Complexes
    """The branch's shunt at the node's end."""
    upper_rating_kva: Floats
    """The current allowed at the parent's end, as apparent power at 1 pu. Infinite where there is no rating."""
    lower_rating_kva: Floats
    """The same at the node's end."""
    transformer_kva: Floats
    """The nameplate rating of the branch if it is a transformer, else zero."""
    limited: Bools
    """Whether the voltage limits apply. They do not at a substation, or at the open end of a line."""
    vmin: float
    vmax: float
    node_name: tuple[str, ...]
    """What messages call each node, such as `bus 652`."""
    branch_name: tuple[str, ...]
    """What messages call each node's branch, such as `line 684-652`."""
    bus: Ints
    """The sorted pandapower indices of the supplied buses."""
    bus_node: Ints
    """The node of each entry of `bus`. Coupled buses share one."""

    def __len__(self) -> int:
        return len(self.parent)

    @property
    def shunt_kva(self) -> Complexes:
        """The sum of the shunts at each node, the ends of its branches included."""
        total = self.node_shunt_kva + self.lower_shunt_kva
        fed = self.parent >= 0
        np.add.at(total, self.parent[fed], self.upper_shunt_kva[fed])
        return total

    @property
    def watched(self) -> Bools:
        """The nodes whose voltages are reported: those that have limits, or all if none has."""
        return self.limited if self.limited.any() else np.ones(len(self), bool)

    def nodes_of(self, buses: Ints) -> Ints:
        """Return the node of each pandapower bus, or raise a `DataError` if one is not supplied."""
        unknown = np.setdiff1d(buses, self.bus)
        if len(unknown):
            raise DataError(f"the network has no supplied bus with index {', '.join(map(str, unknown[:10]))}")
        return self.bus_node[np.searchsorted(self.bus, buses)]

    def by_node(self, buses: Ints, profiles: Floats) -> Floats:
        """Sum [row, slot] profiles, each at a bus, into [slot, node]."""
        total = np.zeros((len(self), profiles.shape[1]))
        np.add.at(total, self.nodes_of(buses), profiles)
        return np.ascontiguousarray(total.T)
