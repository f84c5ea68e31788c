"""Turns a pandapower network into a radial feeder."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError
from ..feeder import Feeder
from ..names import labels, listed
from .circuit import Branch, Circuit, circuit_of

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet


@dataclass
class _Forest:
    """The points of a circuit, in the order in which a search from the substations reaches them."""

    point: list[int] = field(default_factory=list)
    parent: list[int] = field(default_factory=list)
    feeding: list[list[Branch]] = field(default_factory=list)
    """The branches from the parent: several if they run in parallel, none at a substation."""
    node: dict[int, int] = field(default_factory=dict)

    def add(self, point: int, parent: int, feeding: list[Branch]) -> None:
        self.node[point] = len(self.point)
        self.point.append(point)
        self.parent.append(parent)
        self.feeding.append(feeding)

    def path(self, node: int) -> list[int]:
        """From a node up to its substation."""
        nodes = [node]
        while self.parent[nodes[-1]] >= 0:
            nodes.append(self.parent[nodes[-1]])
        return nodes


def to_feeder(net: "pandapowerNet", vmin: float, vmax: float) -> Feeder:
    """The supplied part of a network. Loads and generators are no part of a feeder.

    Nodes are in depth-first order, so each subtree is contiguous. Raises `InputError` for a mesh.
    """
    circuit = circuit_of(net)
    in_service = net.bus.in_service.to_numpy(bool) & circuit.supplied[circuit.bus_point]
    point_of = dict(zip(net.bus.index[in_service].tolist(), circuit.bus_point[in_service].tolist(), strict=True))
    grids = net.ext_grid[net.ext_grid.in_service & net.ext_grid.bus.isin(point_of)]
    source_pu = {point_of[bus]: voltage for bus, voltage in zip(grids.bus, grids.vm_pu, strict=True)}
    forest = _search(circuit, list(source_pu))

    nodes = len(forest.point)
    impedance, shunt = np.zeros(nodes, complex), np.zeros((nodes, 2), complex)
    gain, rating_kva, transformer_kva = np.ones(nodes), np.full((nodes, 2), np.inf), np.zeros(nodes)
    node_shunt_kva, branch_name = circuit.shunt_kva[forest.point], [""] * nodes
    for node, feeding in enumerate(forest.feeding):
        if not feeding:
            gain[node], branch_name[node] = source_pu[forest.point[node]] ** 2, "the external grid"
            continue
        branch = feeding[0]
        if len(feeding) > 1:
            branch, rest = _in_parallel(feeding)
            node_shunt_kva[[forest.parent[node], node]] += np.conj(rest)
        impedance[node], gain[node], shunt[node] = branch.impedance, branch.ratio**2, branch.shunt
        rating_kva[node], transformer_kva[node] = branch.rating_kva, branch.transformer_kva
        branch_name[node] = branch.name

    bus = np.array(sorted(point_of), dtype=np.int64)
    bus_node = np.array([forest.node[point_of[index]] for index in bus.tolist()], dtype=np.int64)
    bus_labels = labels(net, "bus")
    node_name = [
        f"the {'star point' if name.endswith('(hv winding)') else 'open end'} of {name}" for name in branch_name
    ]
    for index, node in zip(bus[::-1].tolist(), bus_node[::-1].tolist(), strict=True):
        node_name[node] = bus_labels[index]
    # Grid models often surround a busbar with auxiliary switching nodes; the busbar is the name that people know.
    for index in net.bus.index[in_service & (net.bus.type == "b").fillna(False).to_numpy(bool)][::-1]:
        node_name[forest.node[point_of[index]]] = bus_labels[index]
    parent = np.array(forest.parent, dtype=np.int64)
    return Feeder(
        parent=parent,
        resistance=np.real(impedance).copy(),
        reactance=np.imag(impedance).copy(),
        gain=gain,
        node_shunt_kva=node_shunt_kva,
        upper_shunt_kva=shunt[:, 0].conj(),
        lower_shunt_kva=shunt[:, 1].conj(),
        upper_rating_kva=rating_kva[:, 0].copy(),
        lower_rating_kva=rating_kva[:, 1].copy(),
        transformer_kva=transformer_kva,
        limited=np.isin(np.arange(nodes), bus_node) & (parent >= 0),
        vmin=vmin,
        vmax=vmax,
        node_name=tuple(node_name),
        branch_name=tuple(branch_name),
        bus=bus,
        bus_node=bus_node,
    )


def _search(circuit: Circuit, sources: list[int]) -> _Forest:
    neighbours: dict[int, dict[int, list[Branch]]] = defaultdict(lambda: defaultdict(list))
    for branch in circuit.branches:
        first, second = branch.ends
        if first == second:
            raise InputError(
                f"the network is not radial: closed switches join both ends of {branch.name}. "
                "Open one of them or take the branch out of service"
            )
        neighbours[first][second].append(branch)
        neighbours[second][first].append(branch)

    forest, substations = _Forest(), set(sources)
    pending: list[tuple[int, int, list[Branch]]] = [(source, -1, []) for source in reversed(sources)]
    while pending:
        point, parent, feeding = pending.pop()
        if feeding and (point in forest.node or point in substations):
            raise _mesh_error(forest, parent, feeding[0], forest.node.get(point))
        forest.add(point, parent, feeding)
        above = forest.point[parent] if feeding else None
        for other, branches in reversed(neighbours[point].items()):
            if other != above:
                pending.append((other, forest.node[point], [branch.starting_at(point) for branch in branches]))
    return forest


def _mesh_error(forest: _Forest, node: int, closing: Branch, reached: int | None) -> InputError:
    near, far = forest.path(node), [] if reached is None else forest.path(reached)
    shared = set(near) & set(far)

    def branches(path: list[int]) -> list[str]:
        return [forest.feeding[step][0].name for step in path if step not in shared and forest.feeding[step]]

    names = [*branches(near[::-1]), closing.name, *branches(far)]
    return InputError(
        f"the network is not radial: these branches {'form a loop' if shared else 'join two external grids'}: "
        f"{listed(names, 60)}. Open a switch on one of them or take it out of service"
    )


def _in_parallel(branches: list[Branch]) -> tuple[Branch, tuple[complex, complex]]:
    """One branch for several between the same points, and the admittance that is left over at either end.

    The sum of the two-ports is exact. Its shunts are split so that the current at each end of the merged branch is a
    fixed multiple of the current in the member that takes the largest share for its rating.
    """
    names = " and ".join(branch.name for branch in branches)
    if any(abs((branch.shift_degree - branches[0].shift_degree + 180) % 360 - 180) > 1e-9 for branch in branches):
        raise InputError(f"the network is not radial: {names} form a loop, and shift the phase by different angles")
    series = np.array([1 / branch.impedance for branch in branches])
    ratios = np.array([branch.ratio for branch in branches])
    mutual = series * ratios
    weakest = int(np.argmax(np.abs(mutual) / [min(branch.rating_kva) for branch in branches]))
    member, multiple = branches[weakest], mutual.sum() / mutual[weakest]
    shunt = np.array(member.shunt) * multiple
    total = np.sum([branch.shunt for branch in branches], axis=0)
    # Unequal ratios drive a circulating current, which the ends see as shunts.
    total += [mutual @ (ratios - member.ratio), mutual @ (1 / ratios - 1 / member.ratio)]
    merged = Branch(
        f"{member.name} (one of {len(branches)} in parallel)",
        member.ends,
        member.impedance / multiple,
        member.ratio,
        member.shift_degree,
        tuple(shunt),
        (member.rating_kva[0] * abs(multiple), member.rating_kva[1] * abs(multiple)),
        sum(branch.transformer_kva for branch in branches),
    )
    return merged, tuple(total - shunt)
