"""Moves the aggregators' setpoints until the feeder can carry them, judged by exact power flows."""

import logging
from typing import NamedTuple

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...network.balanced.power_flow import Flow, solve_power_flow
from ...network.feeder import Feeder
from ...network.limits import LIMIT_KINDS, OVERLOAD, OVERVOLTAGE, UNDERVOLTAGE, limit_excess

logger = logging.getLogger(__name__)

_TOLERANCE = 1e-6
"""An excess up to this counts as none."""
_NEAR_ENOUGH = 20 * _TOLERANCE
"""A search ends at a point that is less than this inside its limit."""
_COLLAPSED = 10.0
"""The excess over every limit where the voltage collapses."""
_BENDS_TRIED = 8
_MOST_REFINEMENTS = 12


def excess(feeder: Feeder, flow: Flow, margin_pu: float = 0.0, margin_loading: float = 0.0) -> Floats:
    """Return `limit_excess` of a power flow, as [slot, kind, node], with every limit far exceeded in a collapse."""
    values = limit_excess(feeder, flow.voltage_pu, flow.loading, margin_pu, margin_loading)
    values[~flow.solved] = _COLLAPSED
    return values


def paths(feeder: Feeder, nodes: Ints) -> Bools:
    """Return as [node, aggregator] whether a node lies on the way from an aggregator's node to its substation."""
    on_path = np.zeros((len(feeder), len(nodes)), dtype=bool)
    on_path[nodes, np.arange(len(nodes))] = True
    for node in np.flatnonzero(feeder.parent >= 0)[::-1]:
        on_path[feeder.parent[node]] |= on_path[node]
    return on_path


class _NodeLoad(NamedTuple):
    """The base load at each node."""

    power_kw: Floats
    reactive_kvar: Floats


class _BrokenLimit(NamedTuple):
    """One limit that the setpoints break, and how they must move to mend it."""

    kind: int
    node: int
    collapsed: bool
    """Whether the voltage collapses, in which case the kind and the node tell nothing."""
    needs_more_load: bool
    weight: Floats
    """How much each aggregator's power matters to the limit."""


class Curtailment:
    """Moves aggregators' setpoints until the feeder is within its limits, each by as much as it matters.

    Args:
        feeder: The feeder and its limits.
        nodes: The node of each aggregator.
        margin_pu: How far inside the voltage limits the setpoints end.
        margin_loading: How far below the ratings they end, as a share of the rating.
    """

    def __init__(self, feeder: Feeder, nodes: Ints, margin_pu: float = 0.0, margin_loading: float = 0.0) -> None:
        self._feeder = feeder
        self._nodes = nodes
        self._margin_pu = margin_pu
        self._margin_loading = margin_loading
        self._on_path = paths(feeder, nodes)
        # As [node, aggregator], this is the resistance of the part of their paths to the substation that they share.
        self._shared_resistance = np.zeros(self._on_path.shape)
        for node in np.flatnonzero(feeder.parent >= 0):
            branch = np.where(self._on_path[node], feeder.resistance[node], 0.0)
            self._shared_resistance[node] = self._shared_resistance[feeder.parent[node]] + branch

    def limit(
        self, base_kw: Floats, base_kvar: Floats, wanted_kw: Floats, down_kw: list[Floats], up_kw: list[Floats]
    ) -> Floats:
        """Return setpoints by aggregator that mend the broken limits, the worst first.

        A limit that the last stage cannot mend is left broken.

        Args:
            base_kw: The base load by node.
            base_kvar: Its reactive power.
            wanted_kw: The setpoints to start from.
            down_kw: The powers to which the setpoints may be lowered, in stages. Each is used up before the next.
            up_kw: The powers to which they may be raised against overvoltage and reverse overload, likewise.
        """
        base = _NodeLoad(base_kw, base_kvar)
        power_kw = wanted_kw
        exceeded, flows_back = self._check(base, power_kw)
        given_up = np.zeros(exceeded.shape, dtype=bool)
        lowered = np.zeros(len(power_kw), dtype=bool)
        for _ in range(4 * len(power_kw) + 4):
            broken = self._worst_limit(np.where(given_up, -1, exceeded), flows_back)
            if broken is None:
                break
            for stage_kw in up_kw if broken.needs_more_load else down_kw:
                room_kw = _room_kw(broken, stage_kw - power_kw, lowered)
                if room_kw.any() and exceeded[broken.kind, broken.node] > _TOLERANCE:
                    lowered |= room_kw < 0
                    power_kw = self._search(base, power_kw, room_kw, broken)
                    exceeded, flows_back = self._check(base, power_kw)
            if exceeded[broken.kind, broken.node] > _TOLERANCE:
                given_up[broken.kind, broken.node] = True
                logger.debug("The setpoints cannot mend the %s at node %d", LIMIT_KINDS[broken.kind], broken.node)
        return power_kw

    def _worst_limit(self, exceeded: Floats, flows_back: Bools) -> _BrokenLimit | None:
        """Return the limit with the greatest of these excesses, which are [kind, node], or None if none is broken."""
        kind, node = map(int, np.unravel_index(np.argmax(exceeded), exceeded.shape))
        if exceeded[kind, node] <= _TOLERANCE:
            return None
        collapsed = bool(exceeded[kind, node] == _COLLAPSED)
        if collapsed:
            weight = np.ones(len(self._nodes))
            needs_more_load = False
        elif kind == OVERLOAD:
            weight = self._on_path[node].astype(float)
            needs_more_load = bool(flows_back[node])
        else:
            weight = self._shared_resistance[node]
            needs_more_load = kind == OVERVOLTAGE
        return _BrokenLimit(kind=kind, node=node, collapsed=collapsed, needs_more_load=needs_more_load, weight=weight)

    def _search(self, base: _NodeLoad, power_kw: Floats, room_kw: Floats, broken: _BrokenLimit) -> Floats:
        """Return the first point within the limit on the path `power + room * min(1, t * weight)`, or its end."""
        # The path bends where an aggregator runs out of room. Between bends the excess is almost linear.
        bends = np.unique(1 / broken.weight[room_kw != 0])
        tried = np.unique(np.linspace(0, len(bends) - 1, _BENDS_TRIED).astype(int))
        steps = np.concatenate([[0], bends[tried]])
        found_kw = power_kw
        for _ in range(_MOST_REFINEMENTS):
            points_kw = power_kw + room_kw * np.minimum(1, steps[:, None] * broken.weight)
            all_limits = self._excess(self._power_flow(base, points_kw))
            if broken.collapsed:
                exceeded = all_limits[:, UNDERVOLTAGE].max(axis=1)
            else:
                exceeded = all_limits[:, broken.kind, broken.node]
            inside = np.flatnonzero(exceeded <= _TOLERANCE)
            if not len(inside):
                return points_kw[-1]
            first = inside[0]
            found_kw = points_kw[first]
            if first == 0 or exceeded[first] > -_NEAR_ENOUGH:
                break
            # The next points crowd around where a straight line between these two crosses the limit.
            crossing = float(exceeded[first - 1] / (exceeded[first - 1] - exceeded[first]))
            shares = np.unique(
                np.clip([0, 0.5, crossing - 0.02, crossing - 0.002, crossing, crossing + 0.002, 1], 0, 1)
            )
            steps = steps[first - 1] + (steps[first] - steps[first - 1]) * shares
        return found_kw

    def _check(self, base: _NodeLoad, power_kw: Floats) -> tuple[Floats, Bools]:
        """Return the excess of one set of setpoints as [kind, node], and where power flows towards the substation."""
        flow = self._power_flow(base, power_kw[None])
        return self._excess(flow)[0], flow.power_kw[0] < 0

    def _excess(self, flow: Flow) -> Floats:
        return excess(self._feeder, flow, self._margin_pu, self._margin_loading)

    def _power_flow(self, base: _NodeLoad, points_kw: Floats) -> Flow:
        """Solve one power flow for each row of setpoints, which are [point, aggregator]."""
        load_kw = np.repeat(base.power_kw[None], len(points_kw), axis=0)
        np.add.at(load_kw.T, self._nodes, points_kw.T)
        return solve_power_flow(self._feeder, load_kw, np.repeat(base.reactive_kvar[None], len(points_kw), axis=0))


def _room_kw(broken: _BrokenLimit, to_stage_kw: Floats, lowered: Bools) -> Floats:
    """Return how far each setpoint may move towards a stage: only in the direction that helps, and where it matters."""
    matters = broken.weight > 0
    if broken.needs_more_load:
        # An aggregator that was lowered for one limit is not raised for another.
        return np.where(matters & ~lowered, np.maximum(to_stage_kw, 0), 0.0)
    return np.where(matters, np.minimum(to_stage_kw, 0), 0.0)
