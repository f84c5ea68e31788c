"""Turns a pandapower network into a radial feeder."""

import logging
from typing import TYPE_CHECKING

import numpy as np

from ..feeder import Feeder
from ..names import labels
from .circuit import FIRST_END, SECOND_END, Circuit, circuit_of, merge_parallel
from .topology import radial_forest

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

logger = logging.getLogger(__name__)


def to_feeder(net: "pandapowerNet", vmin: float, vmax: float) -> Feeder:
    """Return the supplied part of a network, with voltage limits in pu. Loads and generators are no part of a feeder.

    Nodes are in depth-first order, so each subtree is contiguous.

    Raises:
        DataError: The network is meshed, or its electrical data give no circuit.
    """
    circuit = circuit_of(net)
    point_of_bus = _supplied_buses(net, circuit)
    grids = net.ext_grid[net.ext_grid.in_service & net.ext_grid.bus.isin(point_of_bus)]
    substation_pu = {point_of_bus[bus]: voltage_pu for bus, voltage_pu in zip(grids.bus, grids.vm_pu, strict=True)}
    forest = radial_forest(circuit.branches, list(substation_pu))

    nodes = len(forest.point)
    impedance = np.zeros(nodes, complex)
    gain = np.ones(nodes)
    node_shunt_kva = circuit.shunt_kva[forest.point]
    end_admittance = np.zeros((nodes, 2), complex)
    end_rating_kva = np.full((nodes, 2), np.inf)
    transformer_kva = np.zeros(nodes)
    branch_name = []
    for node, feeding in enumerate(forest.feeding):
        if not feeding:
            gain[node] = substation_pu[forest.point[node]] ** 2
            branch_name.append("the external grid")
            continue
        branch = feeding[0]
        if len(feeding) > 1:
            branch, leftover_admittance = merge_parallel(feeding)
            node_shunt_kva[[forest.parent[node], node]] += np.conj(leftover_admittance)
        impedance[node] = branch.impedance
        gain[node] = branch.ratio**2
        end_admittance[node] = branch.shunt
        end_rating_kva[node] = branch.rating_kva
        transformer_kva[node] = branch.transformer_kva
        branch_name.append(branch.name)

    node_of_bus = {bus: forest.node_of[point_of_bus[bus]] for bus in sorted(point_of_bus)}
    bus_node = np.array(list(node_of_bus.values()), dtype=np.int64)
    parent = np.array(forest.parent, dtype=np.int64)
    logger.debug("%d supplied buses became %d nodes below %d substations", len(bus_node), nodes, len(substation_pu))
    return Feeder(
        parent=parent,
        resistance=np.real(impedance).copy(),
        reactance=np.imag(impedance).copy(),
        gain=gain,
        node_shunt_kva=node_shunt_kva,
        upper_shunt_kva=end_admittance[:, FIRST_END].conj(),
        lower_shunt_kva=end_admittance[:, SECOND_END].conj(),
        upper_rating_kva=end_rating_kva[:, FIRST_END].copy(),
        lower_rating_kva=end_rating_kva[:, SECOND_END].copy(),
        transformer_kva=transformer_kva,
        limited=np.isin(np.arange(nodes), bus_node) & (parent >= 0),
        vmin=vmin,
        vmax=vmax,
        node_name=_node_names(net, node_of_bus, branch_name),
        branch_name=tuple(branch_name),
        bus=np.array(list(node_of_bus), dtype=np.int64),
        bus_node=bus_node,
    )


def _supplied_buses(net: "pandapowerNet", circuit: Circuit) -> dict[int, int]:
    """Return the circuit's point for each bus that is in service and supplied."""
    supplied = net.bus.in_service.to_numpy(bool) & circuit.supplied[circuit.bus_point]
    return dict(zip(net.bus.index[supplied].tolist(), circuit.bus_point[supplied].tolist(), strict=True))


def _node_names(net: "pandapowerNet", node_of_bus: dict[int, int], branch_name: list[str]) -> tuple[str, ...]:
    """Name each node after its first busbar, else after its bus of the lowest index, else after its branch."""
    # Grid models often surround a busbar with auxiliary switching nodes; the busbar is the name that people know.
    is_busbar = (net.bus.type == "b").fillna(False).to_numpy(bool)
    busbars = [bus for bus in net.bus.index[is_busbar].tolist() if bus in node_of_bus]
    bus_labels = labels(net, "bus")
    bus_label_of_node: dict[int, str] = {}
    for bus in [*busbars, *sorted(node_of_bus)]:
        bus_label_of_node.setdefault(node_of_bus[bus], bus_labels[bus])

    names = []
    for node, branch in enumerate(branch_name):
        if node in bus_label_of_node:
            names.append(bus_label_of_node[node])
        elif branch.endswith("(hv winding)"):
            names.append(f"the star point of {branch}")
        else:
            names.append(f"the open end of {branch}")
    return tuple(names)
