"""Coordinates at which to draw a feeder."""

import json
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Floats
from .feeder import Feeder

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

_LEAST_LOCATED_SHARE = 0.6
"""A network's own coordinates are used if they give at least this share of its buses a place of their own."""


def layout(feeder: Feeder, net: "pandapowerNet | None" = None) -> Floats:
    """Return positions as [node, (x, y)], to be drawn with a line from each node to its parent.

    They are the buses' own coordinates where `net` has a usable set. Otherwise they form a tree with the substations on
    the left, in which no lines cross.
    """
    if net is not None:
        positions = _stated_positions(feeder, net)
        if positions is not None:
            return positions
    return _tree_positions(feeder)


def _stated_positions(feeder: Feeder, net: "pandapowerNet") -> Floats | None:
    """Return the buses' own coordinates, or None if a substation or too many buses have none.

    A node without coordinates takes those of its parent.
    """
    if "geo" not in net.bus:
        return None
    positions = np.full((len(feeder), 2), np.nan)
    # In reverse, so that of coupled buses the first one places their node.
    for node, geo in zip(feeder.bus_node[::-1], net.bus.geo.loc[feeder.bus[::-1]], strict=True):
        point = json.loads(geo) if isinstance(geo, str) else geo
        if isinstance(point, dict) and point.get("type") == "Point" and np.ndim(point["coordinates"]) == 1:
            positions[node] = np.resize(point["coordinates"], 2)
    located = np.isfinite(positions[:, 0])
    distinct_places = len(np.unique(positions[located], axis=0))
    places_needed = max(2, _LEAST_LOCATED_SHARE * len(np.unique(feeder.bus_node)))
    if not located[feeder.parent < 0].all() or distinct_places < places_needed:
        return None
    for node in np.flatnonzero(~located):
        positions[node] = positions[feeder.parent[node]]
    return positions


def _tree_positions(feeder: Feeder) -> Floats:
    """Return positions with a column for each depth and a row for each leaf.

    The child with the largest subtree continues in the row of its parent, and the others open rows of their own.
    """
    parent = feeder.parent.tolist()
    nodes = len(feeder)
    subtree_size = [1] * nodes
    children: list[list[int]] = [[] for _ in range(nodes)]
    for node in reversed(range(nodes)):
        if parent[node] >= 0:
            subtree_size[parent[node]] += subtree_size[node]
            children[parent[node]].append(node)

    x = np.zeros(nodes)
    y = np.zeros(nodes)
    row = 0
    pending = np.flatnonzero(feeder.parent < 0)[::-1].tolist()
    while pending:
        node = pending.pop()
        if parent[node] >= 0:
            x[node] = x[parent[node]] + 1
        y[node] = -row
        if children[node]:
            pending += sorted(children[node], key=lambda child: subtree_size[child])
        else:
            row += 1
    return np.column_stack([x, y])
