"""Coordinates at which to draw a feeder."""

import json
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Floats
from .feeder import Feeder

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet


def layout(feeder: Feeder, net: "pandapowerNet | None" = None) -> Floats:
    """[node, (x, y)], to be drawn with a line from each node to its parent.

    The buses' own coordinates where `net` has a usable set. Otherwise a tree with the substations on the left, in
    which no lines cross.
    """
    positions = None if net is None else _stated(feeder, net)
    return _tree(feeder) if positions is None else positions


def _stated(feeder: Feeder, net: "pandapowerNet") -> Floats | None:
    positions = np.full((len(feeder), 2), np.nan)
    if "geo" in net.bus:
        for node, geo in zip(feeder.bus_node[::-1], net.bus.geo.loc[feeder.bus[::-1]], strict=True):
            point = json.loads(geo) if isinstance(geo, str) else geo
            if isinstance(point, dict) and point.get("type") == "Point" and np.ndim(point["coordinates"]) == 1:
                positions[node] = np.resize(point["coordinates"], 2)
    known = np.isfinite(positions[:, 0])
    buses = len(np.unique(feeder.bus_node))
    if not known[feeder.parent < 0].all() or len(np.unique(positions[known], axis=0)) < max(2, 0.6 * buses):
        return None
    for node in np.flatnonzero(~known):
        positions[node] = positions[feeder.parent[node]]
    return positions


def _tree(feeder: Feeder) -> Floats:
    """Each node continues in the row of its parent if it leads to the most nodes, and else opens rows of its own."""
    parent, nodes = feeder.parent.tolist(), len(feeder)
    size, children = [1] * nodes, [[] for _ in range(nodes)]
    for node in reversed(range(nodes)):
        if parent[node] >= 0:
            size[parent[node]] += size[node]
            children[parent[node]].append(node)
    positions, row = np.zeros((nodes, 2)), 0
    pending = np.flatnonzero(feeder.parent < 0)[::-1].tolist()
    while pending:
        node = pending.pop()
        positions[node] = positions[parent[node], 0] + 1 if parent[node] >= 0 else 0, -row
        pending += sorted(children[node], key=size.__getitem__)
        row += not children[node]
    return positions
